"""Alpha-bell: the decomposer and its kernels."""

from .decomposer import AlphaBell

__all__ = ["AlphaBell"]

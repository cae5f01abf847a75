"""A background over a noise floor, and the diagnosis of any background."""

from .decomposer import Robust

__all__ = ["Robust"]

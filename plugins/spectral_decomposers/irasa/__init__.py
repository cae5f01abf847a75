"""IRASA: the decomposer, our engine with its kernels, and the engine that calls yasa."""

from .decomposer import Irasa

__all__ = ["Irasa"]

"""FOOOF: the decomposer, and the engine that calls the fooof package."""

from .decomposer import Fooof

__all__ = ["Fooof"]

"""Censored regression."""

from .decomposer import Censored

__all__ = ["Censored"]

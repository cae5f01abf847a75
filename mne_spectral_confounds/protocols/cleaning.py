"""Automatic cleaning as a protocol. It lives in `signals`, where any protocol can build on it."""

from ..signals.preprocessing.cleaning import clean_raw

__all__ = ["clean_raw"]

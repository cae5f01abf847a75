"""Our warning class, and the wording of messages."""

import warnings
from collections.abc import Collection, Iterable
from importlib import import_module
from inspect import currentframe
from types import ModuleType
from typing import Any


class SpectralWarning(UserWarning):
    """Some rows could not be measured, or there is reason to doubt their numbers."""


def warn(message: str) -> None:
    """Issue a `SpectralWarning` that points at the caller's own line."""
    frame, level = currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("mne_spectral_confounds"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SpectralWarning, stacklevel=level)


def listing(items: Iterable[Any], most: int = 6) -> str:
    """Return the first few items as text, for a message."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not one of ``choices``."""
    if value not in list(choices):
        raise ValueError(f"{name}={value!r} is unknown. Choose from {list(choices)}.")


def require(module: str, extra: str) -> ModuleType:
    """Import a module of an optional extra, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which comes with the {extra!r} extra. "
            f'In your clone of mne-spectral-confounds, run: pip install ".[{extra}]"'
        ) from error

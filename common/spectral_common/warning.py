"""Our two classes of warning, issued so that they point at the user's own line."""

import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from inspect import currentframe
from typing import Any

_OWN_PACKAGES = (
    "mne_spectral_confounds",
    "spectral_common",
    "spectral_decomposers",
    "spectral_sem",
)


class SpectralWarning(UserWarning):
    """Some rows could not be measured, or there is reason to doubt their numbers."""


class StatisticsWarning(UserWarning):
    """A result was computed, but there is reason to doubt it."""


def warn(message: str, category: type[Warning] = SpectralWarning) -> None:
    """Issue a warning, by default one about a recording or its spectra."""
    frame, level = currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_statistics(message: str) -> None:
    """Issue a warning about a table or a statistic."""
    warn(message, StatisticsWarning)


def announce(cautions: Sequence[str], notes: Sequence[str] = ()) -> tuple[str, ...]:
    """Issue the cautions as one `StatisticsWarning`, and return them ahead of the notes."""
    if cautions:
        warn_statistics(" ".join(cautions))
    return (*cautions, *notes)


def quietly() -> AbstractContextManager[Any]:
    """Hold back the warnings of statistics whose results repeat them as notes or a status."""
    return warnings.catch_warnings(action="ignore", category=StatisticsWarning)

"""Turn users' columns and arguments into numbers, or say what is wrong with them."""

import difflib
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterable
from contextlib import AbstractContextManager
from inspect import currentframe
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Seed = int | np.random.Generator | None

MAX_RESAMPLES = 1_000_000


class StatisticsWarning(UserWarning):
    """A result was computed, but there is reason to doubt it."""


def warn(message: str) -> None:
    """Issue a `StatisticsWarning` that points at the caller's own line."""
    frame, level = currentframe(), 1
    own = ("spectral_sem", "mne_spectral_confounds")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in own:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, StatisticsWarning, stacklevel=level)


def quietly() -> AbstractContextManager[Any]:
    """Hold back the warnings of statistics whose results repeat them as notes or a status."""
    return warnings.catch_warnings(action="ignore", category=StatisticsWarning)


def _key(name: object) -> str:
    return " ".join(unicodedata.normalize("NFC", str(name)).split()).casefold()


def _words(name: object) -> str:
    return re.sub(r"[ _]+", " ", _key(name))


def find_column(table: pd.DataFrame, name: Any) -> Any:
    """Return the label of the column ``name``, overlooking case, spaces and underscores."""
    if isinstance(name, str | int) and table.columns.is_unique and name in table.columns:
        return name
    matches = [label for label in table.columns if label == name]
    matches = matches or [label for label in table.columns if _key(label) == _key(name)]
    matches = matches or [label for label in table.columns if _words(label) == _words(name)]
    if len(matches) == 1:
        return matches[0]
    source = table.attrs.get("source", "The table")
    if matches:
        raise ValueError(f"{source} has more than one column {name!r}: {matches}. Rename one.")
    labels = [str(label) for label in table.columns]
    close = difflib.get_close_matches(str(name), labels, n=1)
    hint = f"Did you mean {close[0]!r}?" if close else f"Its columns are {listing(labels)}."
    raise ValueError(f"{source} has no column {name!r}. {hint}")


def as_numbers(values: Any, name: str) -> Floats:
    """Return one-dimensional values as floats, NaN where missing; refuse text and infinity."""
    if np.ndim(values) != 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {np.shape(values)}.")
    given = pd.Series(values).reset_index(drop=True)
    if given.dtype.kind in "mMc":
        raise ValueError(f"{name} must hold plain numbers, not {given.dtype}. Convert it first.")
    numbers = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    wrong = np.flatnonzero(~np.isfinite(numbers) & given.notna().to_numpy())
    if len(wrong):
        more = f" (and {len(wrong) - 1} more)" if len(wrong) > 1 else ""
        raise ValueError(
            f"{name} holds {str(given[wrong[0]])!r} in data row {wrong[0] + 1}{more}, which is "
            "not a finite number. Correct it, or leave the cell empty."
        )
    return numbers


def numeric_column(table: pd.DataFrame, name: Any) -> Floats:
    """Return a column as floats, with errors that name the file, the column and the row."""
    label = find_column(table, name)
    source = table.attrs.get("source")
    return as_numbers(table[label], f"Column {label!r}" + (f" of {source}" if source else ""))


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not one of ``choices``."""
    if value not in list(choices):
        raise ValueError(f"{name}={value!r} is unknown. Choose from {list(choices)}.")


def check_share(name: str, value: float) -> None:
    """Refuse a probability or confidence level outside (0, 1)."""
    if not 0 < value < 1:
        raise ValueError(f"{name}={value!r} must lie between 0 and 1, as in 0.05 or 0.95.")


def check_count(name: str, value: int, *, least: int = 1, most: int = MAX_RESAMPLES) -> None:
    """Refuse a count that is no whole number from ``least`` to ``most``."""
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        raise ValueError(f"{name}={value!r} must be a whole number from {least} to {most:,}.")


def listing(items: Iterable[Any], most: int = 12) -> str:
    """Return the first few items as text, for a message."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more

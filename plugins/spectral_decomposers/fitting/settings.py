"""Check the settings of a frozen decomposer, and store them as plain Python values.

Each function takes the decomposer and a setting's name. Call them from ``__post_init__``.
"""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from spectral_common.checks import is_number


def check_word(decomposer: Any, name: str, choices: Collection[str]) -> None:
    """Require one of a few words."""
    value = getattr(decomposer, name)
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"{name}={value!r} must be {' or '.join(map(repr, choices))}.")


def check_size(decomposer: Any, name: str, meaning: str) -> None:
    """Require a finite number, 0 or more. ``meaning`` gives its unit and an example."""
    value = getattr(decomposer, name)
    if not (is_number(value) and 0 <= value < math.inf):
        raise ValueError(f"{name}={value!r} must be a finite number, 0 or more, {meaning}.")
    object.__setattr__(decomposer, name, float(value))


def check_interval(decomposer: Any, name: str, meaning: str, floor: float = 0.0) -> None:
    """Require two finite, rising numbers above ``floor``."""
    value = getattr(decomposer, name)
    pair = tuple(value) if np.iterable(value) else ()
    if not (len(pair) == 2 and all(map(is_number, pair)) and floor < pair[0] < pair[1] < math.inf):
        raise ValueError(
            f"{name}={value!r} must be two finite numbers with {floor:g} < low < high, {meaning}."
        )
    object.__setattr__(decomposer, name, (float(pair[0]), float(pair[1])))


def check_peak_heights(decomposer: Any) -> None:
    """Check ``min_peak_height`` and ``peak_threshold``."""
    check_size(decomposer, "min_peak_height", "in log10 power above the background, such as 0.1")
    check_size(decomposer, "peak_threshold", "in standard deviations, such as 2")


def check_peak_settings(decomposer: Any) -> None:
    """Check those two, ``peak_width_limits`` and ``max_n_peaks``."""
    check_peak_limits(decomposer)
    check_peak_heights(decomposer)


def check_peak_limits(decomposer: Any) -> None:
    """Check ``peak_width_limits`` and ``max_n_peaks``."""
    check_interval(decomposer, "peak_width_limits", "in Hz, such as (1, 8)")
    count = decomposer.max_n_peaks
    if not (is_number(count) and count >= 0 and (count == math.inf or count == int(count))):
        raise ValueError(
            f"max_n_peaks={count!r} must be a whole number, 0 or more, or inf for no limit."
        )
    object.__setattr__(decomposer, "max_n_peaks", math.inf if count == math.inf else int(count))

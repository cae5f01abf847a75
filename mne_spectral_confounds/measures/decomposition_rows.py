"""Take rows out of a decomposition, and join several."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectral_decomposers.contract import Decomposition, Floats

from .storage import PARAMETERS

_ARRAYS = (*PARAMETERS, "aperiodic", "model")


def take_rows(parts: Decomposition, rows: NDArray[np.intp]) -> Decomposition:
    """Return these rows, in this order, with their peaks."""
    first, last = (np.searchsorted(parts.peak_rows, rows, side) for side in ("left", "right"))
    counts = last - first
    peaks = np.arange(counts.sum()) + np.repeat(last - counts.cumsum(), counts)
    arrays: dict[str, Any] = {
        name: values[rows] for name in _ARRAYS if (values := getattr(parts, name)) is not None
    }
    return Decomposition(
        **arrays,
        peaks=parts.peaks[peaks],
        peak_rows=np.repeat(np.arange(len(rows)), counts),
        extras={name: values[rows] for name, values in parts.extras.items()},
    )


def join_rows(each: Sequence[Decomposition]) -> Decomposition:
    """Return the rows of one after another. What only some have is NaN in the others."""
    sizes = [len(parts.exponent) for parts in each]

    def joined(members: Sequence[Floats | None]) -> Any:
        like = next((values for values in members if values is not None), None)
        if like is None:
            return None
        return np.concatenate(
            [
                np.full((size, *like.shape[1:]), np.nan) if values is None else values
                for size, values in zip(sizes, members, strict=True)
            ]
        )

    starts = np.cumsum([0, *sizes[:-1]])
    extras = dict.fromkeys(name for parts in each for name in parts.extras)
    return Decomposition(
        **{name: joined([getattr(parts, name) for parts in each]) for name in _ARRAYS},
        peaks=np.concatenate([parts.peaks for parts in each]),
        peak_rows=np.concatenate([p.peak_rows + n for p, n in zip(each, starts, strict=True)]),
        extras={name: joined([parts.extras.get(name) for parts in each]) for name in extras},
    )


def blank_rows(count: int) -> Decomposition:
    """Return rows that have no values."""
    arrays: dict[str, Any] = {name: np.full(count, np.nan) for name in PARAMETERS}
    return Decomposition(**arrays)

"""Find the stretches of a recording that are clean and unbroken."""

from collections.abc import Sequence

import numpy as np
from mne.io import BaseRaw
from numpy.typing import NDArray

Range = tuple[int, int]

# MNE's joins and bad spans, EEGLAB's cuts, and BrainVision's restarts.
_BREAKS = ("bad", "edge", "boundary", "new segment")


class TooLittleData(ValueError):
    """No clean stretch of the recording is long enough for what was asked."""


def clean_spans(raw: BaseRaw, tmin: float | None = None, tmax: float | None = None) -> list[Range]:
    """Return the ranges of samples, stop excluded, that hold no bad span and no join.

    ``tmin`` and ``tmax`` are seconds from the first sample, both included, as in MNE.
    """
    sfreq = raw.info["sfreq"]
    first, last = sample_range(raw.n_times, sfreq, tmin, tmax)
    marks = raw.annotations
    breaks = []
    for onset, duration, text in zip(marks.onset, marks.duration, marks.description, strict=True):
        label = text.strip().lower()
        if label.startswith(_BREAKS):
            # The duration of EEGLAB's boundary is that of data which are no longer there.
            length = 0.0 if label.startswith("boundary") else np.nan_to_num(duration)
            start = (onset - raw.first_time) * sfreq
            breaks.append((_nearest(start), _nearest(start + length * sfreq)))
    spans = []
    for start, stop in [*sorted(breaks), (last, last)]:
        if min(start, last) > first:
            spans.append((first, min(start, last)))
        first = max(first, stop)
    return spans


def _nearest(sample: float) -> int:
    """Round half up, since EEGLAB puts a cut halfway between two samples."""
    return int(np.floor(sample + 0.501))


def sample_range(
    n_times: int, sfreq: float, tmin: float | None, tmax: float | None, start: float = 0.0
) -> Range:
    """Return the samples from ``tmin`` to ``tmax`` of data whose first one lies at ``start``."""
    end = start + n_times / sfreq
    low = start if tmin is None else tmin
    high = end if tmax is None or tmax == np.inf else tmax
    slack = 0.5 / sfreq
    if not start - slack <= low < high <= end + slack:
        raise ValueError(
            f"tmin={tmin} and tmax={tmax} must be in rising order and within the data, "
            f"{start:g} to {end:g} s."
        )
    first = max(0, round((low - start) * sfreq))
    return first, min(n_times, round((high - start) * sfreq) + 1)


def intersect(spans: Sequence[Range], others: Sequence[Range]) -> list[Range]:
    """Return the parts of ``others`` that lie within ``spans``, which are sorted and disjoint."""
    starts, stops = np.reshape(spans, (-1, 2)).T
    return [
        (int(max(start, starts[index])), int(min(stop, stops[index])))
        for start, stop in others
        for index in range(np.searchsorted(stops, start, "right"), np.searchsorted(starts, stop))
    ]


def window_runs(good: NDArray[np.bool_], size: int, step: int) -> list[Range]:
    """Return the ranges of samples that the runs of good windows cover."""
    edges = np.flatnonzero(np.diff(good, prepend=False, append=False)).reshape(-1, 2)
    return [(int(first) * step, (int(last) - 1) * step + size) for first, last in edges]

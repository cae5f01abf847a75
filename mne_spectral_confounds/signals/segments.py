"""Find the stretches of a recording that are clean and unbroken."""

import re
from collections.abc import Sequence

import numpy as np
from mne.io import BaseRaw
from numpy.typing import NDArray

from spectral_common.wording import listing

Range = tuple[int, int]

# Bad spans, and the marks of a join or a restart: those of MNE, EEGLAB, BrainVision, ANT and BIDS
# data sets. The duration of EEGLAB's boundary is that of data which are no longer there.
_BREAKS = (
    *("bad", "edge", "boundary", "new segment", "dc correction", "dc reset"),
    *("discontinuity", "impedance", "recording resumed", "recording paused", "recording restart"),
)
_ARTEFACTS = """
    artifact artefact blink blinks eye eog ecg emg muscle move movement noise flat peak data span
    interval userdefined min max gradient amplitude lowactivity acq skip check stop epoch trial
""".split()


class UnusableRecording(ValueError):
    """A recording cannot give what was asked, for the reason in the message."""


class TooLittleData(UnusableRecording):
    """No clean stretch of the recording is long enough for what was asked."""


def clean_spans(raw: BaseRaw, tmin: float | None = None, tmax: float | None = None) -> list[Range]:
    """Return the ranges of samples, stop excluded, that hold no bad span and no marked join.

    ``tmin`` and ``tmax`` are seconds from the first sample, both included, as in MNE.
    """
    sfreq, marks = raw.info["sfreq"], raw.annotations
    breaks = []
    for onset, duration, text in zip(marks.onset, marks.duration, marks.description, strict=True):
        if is_break(text):
            length = 0.0 if _plain(text).startswith("boundary") else np.nan_to_num(duration)
            start = (onset - raw.first_time) * sfreq
            breaks.append((_nearest(start), _nearest(start + length * sfreq)))
    return without([sample_range(raw.n_times, sfreq, tmin, tmax)], sorted(breaks))


def is_break(text: str) -> bool:
    """Return whether an annotation marks a bad span or a join."""
    return _plain(text).startswith(_BREAKS)


def doubtful_breaks(raw: BaseRaw) -> list[str]:
    """Return a sentence that names the bad spans and joins whose labels may be conditions'."""
    labels = dict.fromkeys(map(str, raw.annotations.description))
    doubtful = [text for text in labels if is_break(text) and not _is_plainly_a_break(text)]
    if not doubtful:
        return []
    return [
        f"By how their names begin, the annotations {listing(map(repr, doubtful), 6)} were taken "
        "for bad spans or joins, and their data were left out. If one is a condition, rename it."
    ]


def _is_plainly_a_break(text: str) -> bool:
    """Tell ``BAD_blink``, ``bad segment`` and ``boundary`` from ``bad_feedback``."""
    words = re.findall(r"[^\W\d]+", _plain(text))
    in_capitals = re.match(r"(?:Comment/)?(?:BAD|EDGE)(?![A-Z])", text.strip())
    return bool(in_capitals) or set(words) <= {*" ".join(_BREAKS).split(), *_ARTEFACTS}


def _plain(text: str) -> str:
    # A BrainVision file gives every label a type, and a free one the type "Comment".
    return text.strip().lower().removeprefix("comment/").replace("_", " ")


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


def without(spans: Sequence[Range], others: Sequence[Range]) -> list[Range]:
    """Return the parts of ``spans`` outside ``others``, which are sorted; an empty one cuts too."""
    gaps, first = [], 0
    for start, stop in [*others, (max((stop for _, stop in spans), default=0), 0)]:
        gaps += [(first, start)] if start > first else []
        first = max(first, stop)
    return intersect(gaps, spans)


def merged(ranges: Sequence[Range]) -> list[Range]:
    """Return the samples that any of the ranges holds, as sorted ranges that do not touch."""
    spans: list[Range] = []
    for start, stop in sorted(ranges):
        if spans and start <= spans[-1][1]:
            spans[-1] = (spans[-1][0], max(stop, spans[-1][1]))
        elif stop > start:
            spans.append((start, stop))
    return spans


def n_samples(ranges: Sequence[Range]) -> int:
    """Return the total length of the ranges."""
    return sum(stop - start for start, stop in ranges)

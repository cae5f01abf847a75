"""Find the stretches of a recording that hold no bad span and no join."""

import re

import numpy as np
from mne.io import BaseRaw

from spectral_common.wording import listing

from .sample_ranges import Range, sample_range, without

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

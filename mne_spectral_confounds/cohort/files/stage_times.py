"""Lay a hypnogram's stages on its recording, by the clock or by their length, never by a guess."""

from pathlib import Path

import mne
import numpy as np

from spectral_common.warning import warn
from spectral_decomposers.contract import Floats

from ...signals.events.labels import sleep_stage
from ...signals.headers.edf_header import EDF_ENDINGS
from .scorings import Scoring, start_of_edf

_EPOCH = 30.0  # s
_OTHER_EPOCHS = (20, 15, 10, 5, 4, 2, 1)  # s
_DAY = 86_400
_SMALLEST_TIME_ZONE = 900  # s
_REMEDY = "Give it the columns onset, duration and stage, in seconds from the recording's start"


def stage_times(scoring: Scoring, raw: mne.io.BaseRaw, path: Path) -> tuple[Floats, Floats]:
    """Return each stage's onset from the recording's first sample, and its duration.

    Raises a ValueError that says why, where the file does not settle them.
    """
    if scoring.onsets is None:
        durations, delay = _filling(scoring, raw, path)
        return np.cumsum(durations) - durations + delay, durations
    onsets, durations = scoring.onsets, _durations(scoring, scoring.onsets, path)
    end = float(np.max(np.where(np.isfinite(durations), onsets + durations, onsets)))
    by_the_clock = _by_the_clock(raw, path)
    onsets = onsets + (_by_length(end, raw, path) if by_the_clock is None else by_the_clock)
    if not ((onsets < raw.duration) & (onsets + durations >= 0)).any():
        raise ValueError(f"none of its stages lies within the recording's {raw.duration:g} s")
    if scoring.is_table:
        _check_unit(onsets, durations, raw)
    if (scored := float(np.max(onsets + durations))) < raw.duration - 2 * _EPOCH:
        warn(f"{path.name} ends at {scored:g} s, and its recording at {raw.duration:g} s.")
    return onsets, durations


def _filling(scoring: Scoring, raw: mne.io.BaseRaw, path: Path) -> tuple[Floats, float]:
    """Return the durations and the delay with which stages that have no onsets fill a recording."""
    count, given = len(scoring.labels), scoring.durations
    if given is None:
        readings = [(np.full(count, _EPOCH), _EPOCH, "")]
        readings += [
            (np.full(count, float(x)), x, f"By their number, they were taken to last {x} s")
            for x in _OTHER_EPOCHS
        ]
        said = f"its {count} stages do not fill the recording's {raw.duration:g} s with epochs"
    else:
        readings = [(given, _EPOCH, "")]
        if (np.diff(given) > 0).all():  # Visbrain gives the end of each stage under this name
            readings += [
                (np.diff(given, prepend=0), _EPOCH, "Its durations were read as their ends")
            ]
        said = f"its stages last {given.sum():g} s, and the recording {raw.duration:g} s"
    for durations, slack, note in readings:
        if (delay := _delay_that_fits(durations.sum(), slack, raw, path)) is not None:
            if note:
                warn(f"{path.name} gives its stages no onsets. {note}.")
            return durations, delay
    raise ValueError(f"{said}, so it is not known where they begin. {_REMEDY}")


def _delay_that_fits(end: float, slack: float, raw: mne.io.BaseRaw, path: Path) -> float | None:
    """Return where times must count from to end with the recording, which may have been cropped."""
    if abs(end - raw.duration) < slack:
        return 0.0
    if abs(end - raw.first_time - raw.duration) < slack:
        warn(
            f"{path.name} is as long as the recording was before its first {raw.first_time:g} s "
            "were cropped, and its stages were moved by that."
        )
        return -raw.first_time
    return None


def _by_length(end: float, raw: mne.io.BaseRaw, path: Path) -> float:
    """Return the delay of times that state no start. Only a cropped recording leaves a doubt."""
    if raw.first_time < 1:
        return 0.0
    if (delay := _delay_that_fits(end, _EPOCH, raw, path)) is None:
        raise ValueError(
            f"the recording's first {raw.first_time:g} s were cropped, and the stages, which end "
            f"at {end:g} s, may count from before or after that. Give them in an events.tsv, with "
            "onsets from the file's first sample"
        )
    return delay


def _by_the_clock(raw: mne.io.BaseRaw, path: Path) -> float | None:
    """Return how many seconds after the first sample an EDF hypnogram starts, if both say so.

    Only the time of day counts, since dates are often changed to protect the patient. Midnight
    is what a file states that has no time.
    """
    began, its_start = raw.info["meas_date"], start_of_edf(path)
    ours = began and began.hour * 3600 + began.minute * 60 + began.second
    if not (ours and its_start):
        return None
    after_start = (its_start - ours + _DAY / 2) % _DAY - _DAY / 2
    delay = after_start - raw.first_time
    is_edf = Path(raw.filenames[0] or "").suffix.lower() in EDF_ENDINGS
    if not is_edf and min(abs(after_start), abs(delay)) >= _SMALLEST_TIME_ZONE:
        raise ValueError(
            f"it starts {after_start:+g} s from the recording, whose clock may be that of another "
            "time zone. Give the stages in an events.tsv, with onsets from the file's first sample"
        )
    if abs(delay) >= 1:
        warn(
            f"{path.name} starts {delay:+g} s from the recording, and its stages were moved by "
            "that."
        )
    return delay


def _durations(scoring: Scoring, onsets: Floats, path: Path) -> Floats:
    """Return the stated durations, or else the times until the next stage."""
    steps, given = np.diff(onsets), scoring.durations
    if given is None:
        if (steps <= 0).any():
            raise ValueError("its onsets do not rise, and it has no column duration")
        in_epochs = len(steps) > 1 and np.allclose(steps, steps[0]) and steps[0] <= _EPOCH
        return np.r_[steps, steps[0] if in_epochs else np.inf]
    if not scoring.is_table:
        return given
    stages = np.array([bool(sleep_stage(x)) or x.lstrip("-").isdigit() for x in scoring.labels])
    order = np.flatnonzero(stages)[np.argsort(onsets[stages], kind="stable")]
    labels = np.array(scoring.labels)[order]

    def overlap(lengths: Floats) -> bool:
        spill = (onsets + lengths)[order][:-1] - onsets[order][1:]
        return bool((lengths < 0).any() or ((spill > 1) & (labels[:-1] != labels[1:])).any())

    if not overlap(given):
        return given
    if overlap(given - onsets):
        raise ValueError(f"its stages overlap. {_REMEDY}")
    warn(f"The durations in {path.name} would overlap, and were read as the stages' ends.")
    return given - onsets


def _check_unit(onsets: Floats, durations: Floats, raw: mne.io.BaseRaw) -> None:
    """Refuse times that seem to count epochs, minutes, samples or milliseconds."""
    last = float(onsets.max())
    too_late = last > 20 * raw.duration
    too_early = len(onsets) > 2 and last < raw.duration / 20 and np.median(durations) < 10
    if too_late or too_early:
        raise ValueError(
            f"its last onset is {last:g}, and the recording lasts {raw.duration:g} s. {_REMEDY}"
        )

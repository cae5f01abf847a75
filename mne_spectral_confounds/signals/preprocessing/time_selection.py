"""Choose the samples of a recording that a preparation asks for."""

from collections.abc import Sequence

from mne.io import BaseRaw

from spectral_common.warning import warn
from spectral_common.wording import counted, series

from ..events.states import NO_MARKS, find_eyes, find_state
from ..sample_ranges import Range, intersect, sample_range, without
from .settings import Preparation, Record

WHOLE = "whole recording"

_NOT_REST = {
    "hyperventilation": "hyperventilation",
    "photic": "photic stimulation",
    "drowsy": "drowsiness",
}


def choose_samples(
    raw: BaseRaw, preparation: Preparation, within: Sequence[Range] | None, record: Record
) -> list[Range]:
    """Return the samples of the wanted times and state, with their bad spans still in."""
    sfreq, state = raw.info["sfreq"], preparation.state
    ranges = [sample_range(raw.n_times, sfreq, preparation.tmin, preparation.tmax)]
    record.source = WHOLE
    if state is not None:
        as_blocks = preparation.blocks is not None
        marked, how = find_eyes(raw, state, preparation.labels, marked_only=as_blocks)
        ranges = intersect(marked, ranges)
        record.source = _blocks_in_words(state, how, len(ranges)) if as_blocks else how
        record.methods["state"] = (
            "The whole recording was used, as the state of the eyes was not marked."
            if how == NO_MARKS
            else f"The data {how} were used."
        )
    elif preparation.labels:
        warn("labels has no effect, since no state is chosen: the whole recording is used.")
    if preparation.blocks is not None:
        cut = round(preparation.blocks * sfreq)
        ranges = [(start + cut, stop - cut) for start, stop in ranges if stop - start > 2 * cut]
        ranges = _resting(raw, ranges, preparation, record) if state else ranges
    ranges = ranges if within is None else intersect(ranges, within)
    record.chosen = [(start / sfreq, stop / sfreq) for start, stop in ranges]
    return ranges


def _blocks_in_words(state: str, how: str, count: int) -> str:
    if how == NO_MARKS:
        return WHOLE
    block = f"{state.replace('_', '-')} block"
    return counted(count, block) if count else f"no {block}"


def _resting(
    raw: BaseRaw, ranges: list[Range], preparation: Preparation, record: Record
) -> list[Range]:
    left_out = []
    for state, words in _NOT_REST.items():
        if (rest := without(ranges, find_state(raw, state, preparation.labels))) != ranges:
            ranges = rest
            left_out.append(words)
            record.flags.append(f"{state}_left_out")
    if left_out:
        record.methods["state"] += f" Marked {series(left_out)} was left out."
    return ranges

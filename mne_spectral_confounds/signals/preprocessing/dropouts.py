"""Find in the signal what no annotation marks: dead channels, dropouts and restarts."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from spectral_decomposers.contract import OK, Floats, Span

from ..sample_ranges import Range, window_runs
from .spans import pieces

FLAT, NON_FINITE, ZERO = "flat", "non_finite", "zero"
STEP_CHANNELS = 8  # a step that is common to all channels shows in any few of them

_JUMP = 6  # times the usual change from one sample to the next, in robust standard deviations
_SHIFT = 4  # times the standard deviation of the signal beside the step
_SIDE_SECONDS, _RISE_SECONDS = 0.2, 0.05

Mask = NDArray[np.bool_]


def channel_faults(spans: Sequence[Span], types: Sequence[str]) -> NDArray[np.object_]:
    """Return ``"ok"``, `FLAT`, `NON_FINITE` or `ZERO` (exactly, throughout) for each row."""
    ends = np.array([(p.min(axis=1), p.max(axis=1)) for span in spans for p in pieces(span)])
    with np.errstate(invalid="ignore"):
        swing = (ends[:, 1] - ends[:, 0]).max(axis=0)
    finite = np.isfinite(swing)
    faults = np.full(len(swing), OK, dtype=object)
    for kind in set(types):
        alike = np.equal(types, kind) & finite
        faults[alike & (swing <= 1e-10 * swing[alike].max(initial=0))] = FLAT
    faults[~ends.any(axis=(0, 1))] = ZERO
    faults[~finite] = NON_FINITE
    return faults


def find_dropouts(
    ranges: Sequence[Range], spans: Sequence[Span], sfreq: float, watched: Mask
) -> tuple[list[Range], Mask]:
    """Return the seconds in which a watched channel is constant or missing, and the dead rows.

    A channel that is silent for most of the time is dead, and costs only itself.
    """
    size = round(sfreq)
    silent = [np.hstack([_silent_seconds(p, size) for p in pieces(span, size)]) for span in spans]
    dead = watched & (np.hstack(silent).mean(axis=1) > 0.5)
    dropouts = [
        (first + start, min(first + stop, last))
        for (first, last), seconds in zip(ranges, silent, strict=True)
        for start, stop in window_runs(seconds[watched & ~dead].any(axis=0), size, size)
    ]
    return dropouts, dead


def _silent_seconds(piece: Floats, size: int) -> Mask:
    starts = np.arange(0, piece.shape[1], size)
    high, low = (extreme.reduceat(piece, starts, axis=1) for extreme in (np.maximum, np.minimum))
    whole = starts + size <= piece.shape[1]  # a few last samples may well be equal
    return ~np.isfinite(high) | ~np.isfinite(low) | ((high == low) & whole)


def find_steps(
    ranges: Sequence[Range], spans: Sequence[Span], rows: Sequence[int], sfreq: float
) -> list[Range]:
    """Return the samples over which most of these rows jump to a new level and stay there.

    An amplifier leaves such a step when it restarts. A step between two neighbouring samples is an
    empty range. One channel alone cannot tell a restart from a fault of its electrode.
    """
    side, rise = round(_SIDE_SECONDS * sfreq), max(1, round(_RISE_SECONDS * sfreq))
    steps: list[Range] = []
    for (first, _), span in zip(ranges, spans, strict=True) if len(rows) > 1 else ():
        for start, stop in _common_jumps(span, rows, rise):
            if start < side // 2 or span.shape[1] - stop < side // 2:
                continue
            before = span[:, max(0, start - side) : start][rows]
            after = span[:, stop : stop + side][rows]
            with np.errstate(invalid="ignore"):
                shift = np.abs(after.mean(axis=1) - before.mean(axis=1))
                scatter = np.maximum(before.std(axis=1), after.std(axis=1))
            if np.sum(shift > _SHIFT * scatter) > len(rows) / 2:
                steps.append((first + start, first + stop))
    return steps


def _common_jumps(span: Span, rows: Sequence[int], rise: int) -> list[Range]:
    """Return the brief stretches in which most rows change far faster than they usually do."""
    samples, position, previous = [], 0, None
    for piece in pieces(span):
        data = piece[rows]
        with np.errstate(invalid="ignore"):
            change = np.abs(np.diff(data, prepend=data[:, :1] if previous is None else previous))
        some = np.sort(change[:, :: max(1, change.shape[1] // 251)])
        usual = 1.48 * some[:, [some.shape[1] // 2]]
        jumping = (change > _JUMP * usual).sum(axis=0, dtype=np.uint8) > len(rows) / 2
        samples.append(position + np.flatnonzero(jumping))
        position, previous = position + piece.shape[1], data[:, -1:]
    found = np.concatenate(samples)
    groups = np.split(found, np.flatnonzero(np.diff(found) > rise) + 1) if len(found) else []
    # A filter spreads a step over several samples, and makes it ring on both sides.
    return [(int(group[0]), int(group[-1])) for group in groups if np.ptp(group) <= 2 * rise]

"""Stretches of signal that are read on demand, so that a long recording stays on disk."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import mne
import numpy as np

from spectral_decomposers.contract import Floats, Span

from ..sample_ranges import Range, intersect

Instance: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs

_IN_MEMORY = 2**25  # values kept after one reading; a longer recording is read again on demand
_PIECE = 2**21  # values read at once


@dataclass(frozen=True)
class LazySpan:
    """A span whose samples come from ``read(start, stop)``."""

    read: Callable[[int, int], Floats]
    shape: tuple[int, ...]

    def __getitem__(self, key: tuple[slice, slice], /) -> Floats:
        start, stop, _ = key[1].indices(self.shape[1])
        return self.read(start, stop)[key[0]]


@dataclass(frozen=True)
class StackedEpochs:
    """A span whose rows are the channels of one epoch after another, joined only if it is read."""

    epochs: Sequence[Span]

    @property
    def shape(self) -> tuple[int, ...]:
        """Rows and samples."""
        n_channels, n_samples = self.epochs[0].shape
        return len(self.epochs) * n_channels, n_samples

    @cached_property
    def _joined(self) -> Floats:
        return np.concatenate([epoch[:, :] for epoch in self.epochs])

    def __getitem__(self, key: tuple[slice, slice], /) -> Floats:
        return self._joined[key]


def each_epoch(span: Span, n_epochs: int) -> Sequence[Span]:
    """Return the epochs of a span whose rows are the channels of one epoch after another."""
    if isinstance(span, StackedEpochs):
        return span.epochs
    return list(span[:, :].reshape(n_epochs, -1, span.shape[1]))


def part(span: Span, start: int, stop: int) -> Span:
    """Return some of a span's samples."""
    if isinstance(span, np.ndarray):
        return span[:, start:stop]
    return LazySpan(lambda a, b: span[:, start + a : start + b], (span.shape[0], stop - start))


def mixed(span: Span, mix: Callable[[Floats], Floats], n_rows: int) -> Span:
    """Return a span whose rows ``mix`` makes from those of another, sample by sample."""
    return LazySpan(lambda start, stop: mix(span[:, start:stop]), (n_rows, span.shape[1]))


def first_rows(span: Span, n_rows: int) -> Span:
    """Return a span without its further rows."""
    if isinstance(span, np.ndarray):
        return span[:n_rows]
    return mixed(span, lambda data: data[:n_rows], n_rows)


def at_once(span: Span, size: int) -> int:
    """Return how many stretches of ``size`` samples to read from a span at a time."""
    return max(1, _PIECE // (span.shape[0] * size))


def pieces(span: Span, multiple_of: int = 1) -> Iterator[Floats]:
    """Yield a span in consecutive pieces of bounded size."""
    length = multiple_of * at_once(span, multiple_of)
    for start in range(0, span.shape[1], length):
        yield span[:, start : start + length]


def loaded(spans: Sequence[Span]) -> list[Span]:
    """Return the spans as arrays if they are small, and otherwise as they are."""
    if sum(span.shape[0] * span.shape[1] for span in spans) > _IN_MEMORY:
        return list(spans)
    return [span[:, :] for span in spans]


def narrowed(
    ranges: Sequence[Range], spans: Sequence[Span], wanted: Sequence[Range]
) -> tuple[list[Range], list[Span]]:
    """Return the wanted parts of spans that lie at ``ranges``, with their own ranges."""
    kept, starts = intersect(ranges, wanted), [start for start, _ in ranges]
    owners = np.searchsorted(starts, [start for start, _ in kept], "right") - 1
    return kept, [
        part(spans[owner], start - starts[owner], stop - starts[owner])
        for owner, (start, stop) in zip(owners, kept, strict=True)
    ]


def read_raw_spans(raw: mne.io.BaseRaw, rows: Sequence[int], ranges: Sequence[Range]) -> list[Span]:
    """Return these channels of a Raw over each range."""

    def read(start: int, stop: int) -> Floats:
        return _real(raw.get_data(list(rows), start, stop, verbose="error"))

    whole = LazySpan(read, (len(rows), raw.n_times))
    return loaded([part(whole, start, stop) for start, stop in ranges])


def read_epoch_spans(epochs: mne.BaseEpochs, rows: Sequence[int], samples: Range) -> list[Span]:
    """Return these channels and samples of each epoch."""
    if epochs.preload and list(rows) == list(range(rows[0], rows[-1] + 1)):  # spares a copy
        data = epochs.get_data(copy=False, verbose="error")[:, rows[0] : rows[-1] + 1]
        data.flags.writeable = False
    else:
        data = epochs.get_data(list(rows), verbose="error")
    return list(_real(data)[..., slice(*samples)])


def _real(data: Floats) -> Floats:
    if np.iscomplexobj(data):
        raise ValueError("The recording is complex, as after apply_hilbert(); use the signal.")
    return data

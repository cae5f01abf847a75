"""Band power in the time domain, and its running ratio (Bussalb et al., equations 1 and 2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from spectral_decomposers.contract import Floats

from ....signals.preprocessing.clean_signal import CleanSignal
from ....signals.preprocessing.spans import narrowed
from ....signals.sample_ranges import Range, intersect

Edges = tuple[float, float]

# An alpha peak may lie only 1 Hz above theta: at order 4, 7% of its power would count as theta.
_ORDER = 12


@dataclass(frozen=True)
class RunningAverage:
    """The mean power of ``n_epochs`` epochs of ``seconds``, one every ``step`` seconds.

    An average passes over rejected data, but never leaves its unbroken span.
    """

    seconds: float
    step: float
    n_epochs: int

    @property
    def shortest(self) -> float:
        """The seconds that one average takes."""
        return self.seconds + (self.n_epochs - 1) * self.step

    def usable_runs(self, prepared: CleanSignal) -> list[list[Range]]:
        """Return the clean runs of each span that holds at least one average."""
        by_span = [intersect([span], prepared.runs) for span in prepared.ranges]
        counts = [sum(len(self._starts(run, prepared.sfreq)) for run in runs) for runs in by_span]
        return [runs for runs, count in zip(by_span, counts, strict=True) if count >= self.n_epochs]

    def ratio(
        self, prepared: CleanSignal, channels: Sequence[str], low: Edges, high: Edges
    ) -> pd.DataFrame:
        """Return each average's end ``time`` in seconds, and its ratio at each channel."""
        rows = [prepared.info["ch_names"].index(name) for name in channels]
        sfreq, parts = prepared.sfreq, []
        size = round(self.seconds * sfreq)
        for runs in self.usable_runs(prepared):
            powers, ends = [], []
            for run, span in zip(*narrowed(prepared.ranges, prepared.spans, runs), strict=True):
                first = self._starts(run, sfreq)
                energy = np.cumsum(_band_pass(span[:, :][rows], sfreq, (low, high)) ** 2, -1)
                energy = np.pad(energy, ((0, 0), (0, 0), (1, 0)))
                powers.append(energy[..., first + size] - energy[..., first])
                ends.append(run[0] + first + size)
            means = sliding_window_view(np.concatenate(powers, -1), self.n_epochs, -1).mean(axis=-1)
            times = np.concatenate(ends)[self.n_epochs - 1 :] / sfreq
            parts.append(np.vstack([times, means[0] / means[1]]))
        return pd.DataFrame(np.hstack(parts).T, columns=["time", *channels])

    def _starts(self, run: Range, sfreq: float) -> np.ndarray:
        """Return the first sample of each epoch that lies wholly in a run, from its start."""
        room, step = run[1] - run[0] - round(self.seconds * sfreq), self.step * sfreq
        return np.rint(step * np.arange(room // step + 1)).astype(int)


def _band_pass(signals: Floats, sfreq: float, bands: tuple[Edges, ...]) -> Floats:
    """Return (n_bands, n_channels, n_times), with a Butterworth's gain and no delay.

    The cosine transform mirrors the stretch at its ends, so nothing outside it can ring in.
    """
    terms = fft.dct(signals)
    freqs = np.maximum(np.arange(terms.shape[1]), 0.5) * sfreq / (2 * terms.shape[1])
    away = np.array([(freqs**2 - low * high) / (freqs * (high - low)) for low, high in bands])
    return fft.idct(terms / np.sqrt(1 + away ** (2 * _ORDER))[:, np.newaxis])

"""Filter and resample spans, each alone, so that nothing rings across a join."""

from dataclasses import dataclass

import mne
import numpy as np
import scipy  # which loads its fft on first use

from spectral_common.wording import series
from spectral_decomposers.contract import Floats, Span
from spectral_decomposers.welch import detrended

from ..headers.passband import Passband
from .spans import LazySpan, pieces


def line_frequencies(line_freq: float | None) -> tuple[float, ...]:
    """Return the mains frequency, or both if it is unknown."""
    return (line_freq,) if line_freq else (50.0, 60.0)


@dataclass(frozen=True)
class Filter:
    """MNE's default zero-phase FIR filter, whose gain is flat up to both edges (in Hz).

    ``notch`` also stops the mains frequency, where that lies above the low-pass.
    """

    highpass: float | None = None
    lowpass: float | None = None
    notch: bool = False

    def describe(self) -> str:
        """Return a sentence for a methods section."""
        parts = ["notch-filtered at the line frequency"] if self.notch else []
        parts += [f"high-passed at {self.highpass:g} Hz"] if self.highpass else []
        parts += [f"low-passed at {self.lowpass:g} Hz"] if self.lowpass else []
        return f"Signals were {series(parts)} (zero-phase FIR)." if parts else ""

    def possible_at(self, sfreq: float, line_freq: float | None) -> "Filter":
        """Return this filter without the parts that lie beyond the Nyquist frequency."""
        lowpass = self.lowpass if self.lowpass and self.lowpass < sfreq / 2 - 1 else None
        return Filter(self.highpass, lowpass, bool(self._lines(sfreq, line_freq)))

    def narrow(self, passband: Passband) -> Passband:
        """Return what is left of a passband."""
        return max(passband[0], self.highpass or 0), min(passband[1], self.lowpass or np.inf)

    def apply(self, span: Span, sfreq: float, line_freq: float | None) -> Span:
        """Return the filtered span. Any piece of it is read with a margin that holds the filter."""
        lines, mean = self._lines(sfreq, line_freq), 0.0
        margin = round(sfreq * (1 + (3.3 if lines else 0.0) + 3.3 / (self.highpass or np.inf)))
        if self.highpass:  # the filter leaves a part in 500 of an amplifier's offset
            mean = sum(piece.sum(axis=1, keepdims=True) for piece in pieces(span)) / span.shape[1]

        def read(start: int, stop: int) -> Floats:
            first = max(0, start - margin)
            data = np.nan_to_num(span[:, first : stop + margin] - mean, posinf=0, neginf=0)
            # A filter that is longer than a short span is harmless here: MNE mirrors the span.
            common = {"copy": False, "verbose": "error"}
            if lines:
                data = mne.filter.notch_filter(data, sfreq, lines, notch_widths=1, **common)
            if self.highpass or self.lowpass:
                data = mne.filter.filter_data(data, sfreq, self.highpass, self.lowpass, **common)
            return data[:, start - first : stop - first]

        return LazySpan(read, span.shape)

    def _lines(self, sfreq: float, line_freq: float | None) -> list[float]:
        lines = line_frequencies(line_freq) if self.notch else ()
        return [freq for freq in lines if (self.lowpass or 0) < freq < sfreq / 2 - 2]


def resample_epochs(span: Span, size: int, new_size: int) -> Span:
    """Return a span's consecutive epochs of ``size`` samples, detrended and cut to ``new_size``.

    Dropping the highest cosine terms leaves the gain flat up to the new Nyquist frequency.
    """

    def read(start: int, stop: int) -> Floats:
        first, last = start // new_size, -(-stop // new_size)
        epochs = span[:, first * size : last * size].reshape(span.shape[0], -1, size)
        epochs = np.where(np.isfinite(epochs), epochs, np.nan)
        # Starting from the first sample leaves a constant channel exactly zero.
        epochs = detrended(epochs - epochs[..., :1], "linear")
        if new_size < size:
            epochs = scipy.fft.idct(
                scipy.fft.dct(epochs, norm="forward")[..., :new_size], norm="forward"
            )
        return epochs.reshape(len(epochs), -1)[
            :, start - first * new_size : stop - first * new_size
        ]

    return LazySpan(read, (span.shape[0], span.shape[1] // size * new_size))

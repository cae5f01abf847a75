"""Make known changes to a real recording, or to its spectra."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
import scipy  # which loads its slow submodules on first use

from spectral_decomposers.contract import OK, Floats

from ...signals.bad_spans import clean_spans
from ...signals.channels.picking import channel_types
from ...signals.preprocessing.spans import Instance
from ...signals.sample_ranges import n_samples
from ...signals.spectra.channel_spectra import ChannelSpectra
from .artefacts import donated_blinks, donated_muscle, simulate_blinks, simulate_muscle

TILT = 0.3

_ALPHA = (7.0, 13.0)
_WINDOWS = 150
_SECONDS = 120.0  # of an artefact whose spectrum alone is needed
_ARTEFACTS = {
    "blinks": (simulate_blinks, donated_blinks, (2.0, 4.0)),
    "muscle": (simulate_muscle, donated_muscle, (30.0, 40.0)),
}


@dataclass(frozen=True)
class Host:
    """The data that are changed.

    Attributes
    ----------
    spectra : ChannelSpectra
        One spectrum a channel. The changes are sized by them.
    fmax : float
        The top of the fitted range.
    inst : Raw, Epochs or None
        The loaded time series of those channels, if there are any.
    """

    spectra: ChannelSpectra
    fmax: float
    inst: Instance | None = None

    def changed(
        self, donors: Mapping[str, mne.io.BaseRaw | None], rng: np.random.Generator
    ) -> Iterator[tuple[str, Any]]:
        """Yield the name of each change, and the data with that change alone.

        Beta, the floor, blinks and muscle each triple the power where they are strongest or matter
        most: at 20 Hz, at the top of the range, at 2-4 Hz and at 30-40 Hz.
        """
        peak, knots = self._alpha_peak(), np.arange(0, self.spectra.freqs[-1] + 1, 0.5)
        scatter = rng.gamma(_WINDOWS, 1 / _WINDOWS, len(knots))
        yield "tilt", self._scaled(lambda freqs: (np.maximum(freqs, 0.5) / 10) ** -TILT)
        yield "alpha", self._scaled(lambda freqs: 1 + 3 * _bell(freqs, peak, 1.5))
        yield "beta", self._scaled(lambda freqs: 1 + 2 * _bell(freqs, 20, 4))
        yield "slowed alpha", self._slowed(peak)
        yield "floor", self._with_floor(rng)
        yield "scatter", self._scaled(lambda freqs: np.interp(freqs, knots, scatter))
        for name in _ARTEFACTS:
            if "eeg" in channel_types(self.spectra.info):
                yield name, self._with_artefact(name, donors[name], rng)

    def _level(self, low: float, high: float, power: Floats | None = None) -> Floats:
        """Return each channel's mean power in a band, or in the nearest bin of the passband."""
        freqs, (lowest, highest) = self.spectra.freqs, self.spectra.passband
        low, high = np.clip((low, high), max(lowest, freqs[0]), min(highest, freqs[-1]))
        distances = np.abs(freqs - np.clip(freqs, low, high))
        power = self.spectra.power if power is None else power
        levels = power[:, distances == distances.min()].mean(axis=1)
        return np.where(self.spectra.status == OK, levels, np.nan)

    def _alpha_peak(self) -> float:
        """Return where the channels' mean stands highest over a 1/f background."""
        freqs = np.arange(_ALPHA[0], _ALPHA[1] + 0.25, 0.5)
        heights = [np.nanmean(np.log(freq * self._level(freq, freq))) for freq in freqs]
        return float(freqs[np.argmax(heights)])

    def _scaled(
        self, gain: Callable[[Floats], Floats], origin: Callable[[Floats], Floats] | None = None
    ) -> Any:
        """Return the data with ``gain`` times the power that ``origin`` of each frequency had."""
        if self.inst is None:
            freqs, power = self.spectra.freqs, self.spectra.power
            if origin is not None:
                power = np.array([np.interp(origin(freqs), freqs, row) for row in power])
            return replace(self.spectra, power=power * gain(freqs))
        sfreq = self.inst.info["sfreq"]

        def scale(data: Floats, _: int) -> Floats:
            # A cosine transform mirrors the data at both ends, so they do not wrap around.
            spacing = sfreq / 2 / data.shape[1]
            freqs, coefficients = spacing * np.arange(data.shape[1]), scipy.fft.dct(data)
            if origin is not None:
                bins = np.round(origin(freqs) / spacing).astype(int)
                coefficients = coefficients.take(bins, axis=1, mode="clip")
            return scipy.fft.idct(coefficients * np.sqrt(gain(freqs)))

        return self._edited(scale)

    def _slowed(self, peak: float) -> Any:
        """Slide the spectrum around the peak down, and put the background back where it was."""
        ends = (peak / 2 - 1, peak + 7)
        levels = [self._level(end - 0.5, end + 0.5) for end in ends]
        exponent = np.nanmedian(np.log(levels[0] / levels[1])) / np.log(ends[1] / ends[0])

        def origin(freqs: Floats) -> Floats:
            return freqs + np.interp(freqs, (ends[0], peak - 3, peak + 1, ends[1]), (0, 2, 2, 0))

        def gain(freqs: Floats) -> Floats:
            return (np.maximum(origin(freqs), 0.5) / np.maximum(freqs, 0.5)) ** exponent

        return self._scaled(gain, origin)

    def _with_floor(self, rng: np.random.Generator) -> Any:
        floor = 2 * np.nan_to_num(self._level(0.95 * self.fmax, self.fmax))[:, np.newaxis]
        if self.inst is None:
            return replace(self.spectra, power=self.spectra.power + floor)
        size = np.sqrt(floor * self.inst.info["sfreq"] / 2)
        return self._edited(lambda data, _: data + size * rng.standard_normal(data.shape))

    def _with_artefact(
        self, name: str, donor: mne.io.BaseRaw | None, rng: np.random.Generator
    ) -> Any:
        """Add muscle or blinks to the scalp channels, sized by the power of all of them."""
        simulate, donate, band = _ARTEFACTS[name]
        freqs, scalp = self.spectra.freqs, np.equal(channel_types(self.spectra.info), "eeg")
        sfreq = max(250.0, 2 * freqs[-1]) if self.inst is None else self.inst.info["sfreq"]
        own = mne.pick_info(self.spectra.info, np.flatnonzero(scalp), verbose="error")
        n_times = round(_SECONDS * sfreq) if self.inst is None else self._n_samples()
        if donor is None:
            info = mne.create_info(own["ch_names"], sfreq, "eeg")
            for channel, known in zip(info["chs"], own["chs"], strict=True):
                channel["loc"][:] = known["loc"]
            added = simulate(info, n_times, rng)
        else:
            added = donate(donor, own["ch_names"], sfreq)[:, :n_times]
        course = np.zeros((len(scalp), added.shape[1]))
        course[scalp] = added - added.mean(axis=0) if scalp.sum() >= 8 else added
        axis, power = scipy.signal.welch(
            course, sfreq, nperseg=min(round(2 * sfreq), course.shape[1])
        )
        power = np.array([np.interp(freqs, axis, row) for row in power])
        gain = 2 * np.nansum(self._level(*band)[scalp]) / np.nansum(self._level(*band, power))
        if self.inst is None:
            return replace(self.spectra, power=self.spectra.power + gain * power)
        course = np.sqrt(gain) * np.hstack([course, course[:, ::-1]])  # repeats without a jump

        def add(data: Floats, first: int) -> Floats:
            return data + course.take(first + np.arange(data.shape[1]), axis=1, mode="wrap")

        return self._edited(add)

    def _n_samples(self) -> int:
        if isinstance(self.inst, mne.BaseEpochs):
            return len(self.inst) * len(self.inst.times)
        return n_samples(clean_spans(self.inst))

    def _edited(self, edit: Callable[[Floats, int], Floats]) -> Instance:
        """Return a copy with each clean stretch or epoch edited, given the samples before it."""
        inst = self.inst
        assert inst is not None

        def edit_all(data: Floats) -> Floats:
            if data.ndim == 3:
                return np.array([edit(epoch, n * epoch.shape[1]) for n, epoch in enumerate(data)])
            data, done = data.copy(), 0
            for start, stop in clean_spans(inst):
                data[:, start:stop] = edit(data[:, start:stop], done)
                done += stop - start
            return data

        rows = [inst.ch_names.index(name) for name in self.spectra.ch_names]
        return inst.copy().apply_function(edit_all, rows, channel_wise=False, verbose="error")


def _bell(freqs: Floats, centre: float, sd: float) -> Floats:
    return np.exp(-0.5 * ((freqs - centre) / sd) ** 2)

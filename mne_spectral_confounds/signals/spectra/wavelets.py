"""The wavelets behind a time-frequency object, which MNE's object does not remember."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from mne.time_frequency import tfr_array_morlet, tfr_array_multitaper

from spectral_decomposers.contract import Floats

from ..headers.stamps import read_stamp, write_stamp
from .provenance import stamp_origin

TRANSFORMS = {"morlet": tfr_array_morlet, "multitaper": tfr_array_multitaper}

_LOST = 0.01  # the share of a wavelet's power that may lie beyond an end of the data


@dataclass(frozen=True)
class Wavelets:
    """What ``compute_tfr`` was given: ``sfreq`` is from before decimation, as are the ends."""

    method: str
    sfreq: float
    freqs: list[float]
    n_cycles: list[float]
    options: dict[str, Any]
    start: float
    stop: float

    @classmethod
    def of(cls, tfr: Any) -> "Wavelets | None":
        """Return the wavelets of the frequencies that the object still has, if they are known."""
        known = read_stamp(tfr.info).get("wavelets")
        if not known or not np.isin(tfr.freqs, known["freqs"]).all():
            return None
        cycles = dict(zip(known["freqs"], known["n_cycles"], strict=True))
        freqs = tfr.freqs.tolist()
        wavelets = cls(**known | {"freqs": freqs, "n_cycles": [cycles[freq] for freq in freqs]})
        first, last, slack = tfr.times[0], tfr.times[-1], 0.5 / wavelets.sfreq
        if first < wavelets.start - slack or last > wavelets.stop + slack:
            # The times were shifted without a note, so the object's own ends must stand in.
            return replace(wavelets, start=float(first), stop=float(last))
        return wavelets

    @property
    def spread(self) -> Floats:
        """The standard deviation in Hz of the frequencies whose power each wavelet mixes."""
        resolution = np.divide(self.freqs, self.n_cycles)
        if self.method == "morlet":
            return resolution / np.sqrt(2)
        return resolution * self.options.get("time_bandwidth", 4.0) / np.sqrt(12)

    @property
    def gain(self) -> Floats:
        """The power that each wavelet gives for a density of 1."""
        return self._impulse_response.sum(axis=1) * self.sfreq / 2

    @property
    def half_length(self) -> Floats:
        """The seconds that each wavelet draws on, to either side."""
        response = self._impulse_response
        share = response.cumsum(axis=1) / response.sum(axis=1, keepdims=True)
        return (response.shape[1] // 2 - (share < _LOST).sum(axis=1)) / self.sfreq

    @cached_property
    def _impulse_response(self) -> Floats:
        """Ask MNE itself, since its scaling differs between methods, tapers and versions."""
        half = int(np.max(np.divide(self.n_cycles, self.freqs)) * self.sfreq) + 2
        impulse = np.zeros((1, 1, 2 * half + 1))
        impulse[..., half] = 1
        options = {"output": "power", "verbose": "error", **self.options}
        if "zero_mean" in options:  # version 0.1 kept it as a number
            options["zero_mean"] = bool(options["zero_mean"])
        transform = TRANSFORMS[self.method]
        return transform(impulse, self.sfreq, self.freqs, np.array(self.n_cycles), **options)[0, 0]


def stamp_wavelets(result: Any, inst: Any, given: Mapping[str, Any]) -> None:
    """Note with new time-frequency power its wavelets and its origin."""
    tfr = result[0] if isinstance(result, tuple) else result
    if tfr.method not in TRANSFORMS:
        return
    kinds = {"time_bandwidth": float, "zero_mean": bool}
    wavelets = Wavelets(
        method=tfr.method,
        sfreq=float(inst.info["sfreq"]),
        freqs=tfr.freqs.tolist(),
        n_cycles=(np.ones(len(tfr.freqs)) * given.get("n_cycles", 7.0)).tolist(),
        options={x: kind(given[x]) for x, kind in kinds.items() if given.get(x) is not None},
        start=float(tfr.times[0]),
        stop=float(tfr.times[-1]),
    )
    write_stamp(tfr.info, {"wavelets": asdict(wavelets)})
    stamp_origin(tfr, inst)


def stamp_shift(_: Any, tfr: Any, given: Mapping[str, Any]) -> None:
    """Move the noted ends of the data along with the times."""
    if known := read_stamp(tfr.info).get("wavelets"):
        shift = float(tfr.times[0] - given["times_before"][0])
        ends = {end: known[end] + shift for end in ("start", "stop")}
        write_stamp(tfr.info, {"wavelets": known | ends})

"""Source estimates as channels named by their vertices, and numbers as source estimates again."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np
from mne.time_frequency import EpochsSpectrumArray, SpectrumArray

from spectral_common.wording import listing
from spectral_decomposers.contract import Floats

from ..headers.stated_filters import stated_passband

_HEMISPHERES = ("lh", "rh")
_VERTEX = re.compile(r"(lh|rh|vol\d+) (\d+)")
# MNE keeps a source spectrum's frequencies as its times, so only the values tell the two apart.
_TOO_SLOW = 0.1  # s; no time series with longer steps could be fitted
_USUAL_BIN = 0.02  # Hz; only epochs of a minute or so give a spectrum finer steps


def is_source(obj: Any) -> bool:
    """Return whether this is a source estimate, or a list of them with one an epoch."""
    items = obj if isinstance(obj, list | tuple) else [obj]
    # Asking for MNE's classes would import its source modules, which are slow to load.
    return bool(items) and all(hasattr(x, "vertices") and hasattr(x, "tstep") for x in items)


def as_channels(obj: Any, inst: Any = None, unit: str | None = None) -> Any:
    """Return source time courses as a Raw or Epochs, and source spectra as MNE's spectra.

    ``inst`` is the sensors' Raw or Epochs, from which the filters, events and metadata come.
    Only a spectrum has a ``unit``.
    """
    epoched = isinstance(obj, list | tuple)
    estimates = list(obj) if epoched else [obj]
    _check_alike(estimates)
    first, data = estimates[0], np.array([estimate.data for estimate in estimates], dtype=float)
    is_spectrum = unit is not None or _holds_spectra(first, data)
    if not is_spectrum and not (data < 0).any():
        raise ValueError(
            "These time courses are never negative, so they are magnitudes, whose spectrum is "
            "not that of the current. Apply the inverse with pick_ori='normal', or use "
            "mne.minimum_norm.compute_source_psd."
        )
    info = mne.create_info(_names(first), 4 * first.times[-1] if is_spectrum else first.sfreq)
    if inst is not None:
        if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs):
            raise TypeError(f"inst must be a Raw or Epochs, got {type(inst).__name__}.")
        low, high = stated_passband(inst)[0]
        info = mne.Info({**info, "highpass": low, "lowpass": min(high, info["lowpass"])})
    trials: dict[str, Any] = {"verbose": "error"}
    if epoched:
        trials["events"] = np.c_[np.arange(len(data)), np.tile([0, 1], (len(data), 1))]
    has_trials = epoched and isinstance(inst, mne.BaseEpochs)
    if has_trials:
        if len(inst.events) != len(data):
            raise ValueError(
                f"inst has {len(inst.events)} epochs, and there are {len(data)} source estimates. "
                "Pass the Epochs that they were computed from, after drop_bad()."
            )
        present = {name: code for name, code in inst.event_id.items() if code in inst.events[:, 2]}
        trials |= {"events": inst.events, "event_id": present}
    if is_spectrum:
        kind = EpochsSpectrumArray if epoched else SpectrumArray
        # MNE builds spectra of sensors only, so the sources' own info goes in afterwards.
        sensors = mne.create_info(info["ch_names"], info["sfreq"], "eeg")
        result = kind(data if epoched else data[0], sensors, first.times, **trials)
        result.info = info
    elif epoched:
        result = mne.EpochsArray(data, info, tmin=first.tmin, **trials)
    else:
        result = mne.io.RawArray(data[0], info, verbose="error")
    if has_trials:
        result.selection, result.drop_log = inst.selection.copy(), inst.drop_log
        with mne.use_log_level("error"):
            result.metadata = inst.metadata
    return result


def label_regions(regions: Any, ch_names: Sequence[str]) -> Any:
    """Return a list of `mne.Label` as regions of the vertices among these channels."""
    if isinstance(regions, Mapping):
        return regions
    labels = regions if isinstance(regions, list | tuple) else [regions]
    if not labels or not all(isinstance(label, mne.Label) for label in labels):
        return regions
    present, named = set(ch_names), {}
    for label in labels:
        if label.name in named or not label.name:
            raise ValueError(f"Each label needs a name of its own, and one has {label.name!r}.")
        vertices = [f"{label.hemi} {vertex}" for vertex in label.vertices]
        named[label.name] = [name for name in vertices if name in present]
    if empty := [name for name, vertices in named.items() if not vertices]:
        raise ValueError(
            f"The labels {listing(empty)} hold no vertex of these data. Labels are for surface "
            "source estimates of the same subject; leave out those that are empty."
        )
    return named


def to_source_estimate(
    values: Floats,
    ch_names: Sequence[str],
    times: Floats | None,
    labels: "Sequence[mne.Label] | None",
    subject: str | None,
) -> Any:
    """Return values shaped (n_channels, n_times) at their vertices, or spread over their labels."""
    start = 0.0 if times is None else times[0]
    step = 1.0 if times is None or len(times) < 2 else times[1] - times[0]
    if labels is not None:
        by_name = {label.name: label for label in labels}
        if missing := [name for name in ch_names if name not in by_name]:
            raise ValueError(
                f"labels has none named {listing(missing)}. Name each time course as its label."
            )
        own = [by_name[name] for name in ch_names]
        return mne.labels_to_stc(own, values, start, step, subject, verbose="error")
    spaces: dict[str, dict[int, int]] = {}
    for row, name in enumerate(ch_names):
        if not (match := _VERTEX.fullmatch(name)):
            raise ValueError(f"{name!r} is no vertex. For labels' time courses, pass labels=.")
        spaces.setdefault(match[1], {})[int(match[2])] = row
    kind, order = _kind_of(spaces)
    vertices = [np.array(sorted(spaces.get(space, ())), dtype=int) for space in order]
    rows = [row for space in order for _, row in sorted(spaces.get(space, {}).items())]
    return kind(values[rows], vertices, start, step, subject)


def _check_alike(estimates: Sequence[Any]) -> None:
    first = estimates[0]
    if first.data.ndim == 3:
        raise ValueError(
            "A vector source estimate has three time courses a vertex. Project them on one "
            "direction with stc.project(), or use mne.minimum_norm.compute_source_psd."
        )
    if np.iscomplexobj(first.data):
        raise ValueError("The source estimate is complex; use the signal, or its power.")
    for other in estimates[1:]:
        same = [np.array_equal(a, b) for a, b in zip(first.vertices, other.vertices, strict=False)]
        if not (all(same) and np.array_equal(first.times, other.times)):
            raise ValueError(
                "A list of source estimates is taken as epochs, which need the same vertices and "
                "times. Fit these one by one."
            )


def _holds_spectra(estimate: Any, data: Floats) -> bool:
    """Tell spectra from time courses, which swing about zero and keep their level."""
    if estimate.tmin < 0 or estimate.tstep >= _TOO_SLOW:
        return bool(estimate.tmin >= 0)
    rows = data.reshape(-1, data.shape[-1])
    fifth = max(rows.shape[1] // 5, 1)
    start, end = rows[:, :fifth], rows[:, -fifth:]
    falls = np.mean(np.median(start, axis=1) > np.quantile(end, 0.95, axis=1)) > 0.9
    is_falling_spectrum = bool(falls and estimate.times[-1] >= 10)
    if estimate.tstep >= _USUAL_BIN:  # decibels may be negative
        return not (rows < 0).any() or is_falling_spectrum
    return is_falling_spectrum and bool((rows >= 0).all() or (rows < 0).all())


def _names(estimate: Any) -> list[str]:
    spaces = [] if isinstance(estimate, mne.VolSourceEstimate) else list(_HEMISPHERES)
    spaces += [f"vol{number}" for number in range(len(estimate.vertices) - len(spaces))]
    pairs = zip(spaces, estimate.vertices, strict=True)
    return [f"{space} {vertex}" for space, vertices in pairs for vertex in vertices]


def _kind_of(spaces: Mapping[str, Any]) -> tuple[Any, list[str]]:
    """Return the class of source estimate that has these spaces, and all its spaces in order."""
    numbers = [int(space.removeprefix("vol")) for space in spaces if space not in _HEMISPHERES]
    volumes = [f"vol{number}" for number in range(max(numbers, default=-1) + 1)]
    if not spaces.keys() & set(_HEMISPHERES):
        return mne.VolSourceEstimate, volumes
    return mne.MixedSourceEstimate if volumes else mne.SourceEstimate, [*_HEMISPHERES, *volumes]

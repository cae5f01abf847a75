"""Tie a spectrum to the recording that it was computed from."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
from mne.io import BaseRaw

from ..channels.picking import pick_channels
from ..headers.edf_header import EDF_ENDINGS
from ..headers.eeglab_epochs import locking_events
from ..headers.stamps import read_stamp, write_stamp
from ..headers.stated_filters import copy_filters, stamp_applied_filter
from ..preprocessing.spans import Instance
from .tapers import mne_taper

_OTHER_DATA = (
    "inst holds other data than this spectrum was computed from ({}). Pass exactly those data, or "
    "call fit_aperiodic on them."
)


def stamp_origin(result: Any, inst: Any) -> None:
    """Note with a spectrum or time-frequency power the filters and events of its recording."""
    is_epoched = isinstance(inst, mne.BaseEpochs)
    locked = locking_events(inst) if is_epoched else {}
    write_stamp(result.info, {"locked_to": list(locked.items())})
    copy_filters(inst, result.info)


def stamp_spectrum(spectrum: Any, inst: Any, given: Mapping[str, Any]) -> None:
    """Note with a new spectrum its origin, its times and its taper."""
    first, last = _extent(inst)
    tmin, tmax, sfreq = given.get("tmin"), given.get("tmax"), inst.info["sfreq"]
    shift = inst.first_time if isinstance(inst, BaseRaw) else 0
    start = first if tmin is None else max(first, float(tmin + shift))
    stop = last if tmax is None else min(last, float(tmax + shift))
    stamp = {
        "is_raw": isinstance(inst, BaseRaw),
        "start": start,
        "stop": stop,
        "selection": inst.selection.tolist() if isinstance(inst, mne.BaseEpochs) else [],
        "taper": mne_taper(spectrum.method, given, stop - start + 1 / sfreq, sfreq),
    }
    write_stamp(spectrum.info, stamp)
    stamp_origin(spectrum, inst)


def stamp_filter(_: Any, raw: BaseRaw, given: Mapping[str, Any]) -> None:
    """Note a filter of which the info may keep no trace.

    MNE records none that was applied to some channels only, and none that is wider than the
    narrowest in an EDF header, which may be that of a breathing belt.
    """
    picks = given.get("picks")
    if picks is not None or str(raw.filenames[0]).lower().endswith(EDF_ENDINGS):
        channels = pick_channels(raw.info, picks, exclude=())
        stamp_applied_filter(raw.info, channels, given["l_freq"], given["h_freq"])


def own_epochs(spectrum: Any, inst: Instance) -> Instance:
    """Return the epochs that a mean spectrum is of; refuse them if that is not known."""
    n_averaged = getattr(spectrum, "nave", None)
    if isinstance(inst, BaseRaw) or n_averaged in (None, len(inst.events)):
        return inst
    selection = read_stamp(spectrum.info).get("selection", ())
    if len(selection) == n_averaged == (own := np.isin(inst.selection, selection)).sum():
        return inst[own]
    counts = f"{len(inst.events)} epochs, and the spectrum is the mean of {n_averaged}"
    raise ValueError(_OTHER_DATA.format(counts))


def own_times(spectrum: Any, inst: Instance) -> dict[str, float]:
    """Return the ``tmin`` and ``tmax`` of a spectrum's own data in ``inst``; refuse other data."""
    stamp, n_averaged = read_stamp(spectrum.info), getattr(spectrum, "nave", None)
    is_raw, slack = isinstance(inst, BaseRaw), 1.5 / inst.info["sfreq"]
    if "start" not in stamp:
        return {}
    (first, last), start, stop = _extent(inst), stamp["start"], stamp["stop"]
    if stamp["is_raw"] != is_raw:  # epochs that tile a recording are the same data as it
        own, given = (stop - start) * (n_averaged or 1), last - first
        given *= 1 if is_raw else len(inst.events)
        if not 0.9 < own / given < 1 / 0.9:
            raise ValueError(_OTHER_DATA.format(f"{given:.0f} s, and the spectrum has {own:.0f} s"))
        return {}
    if abs((stop - start) - (last - first)) < slack:
        return {}
    if start < first - slack or stop > last + slack:
        times = f"{first:.4g}-{last:.4g} s, and the spectrum is of {start:.4g}-{stop:.4g} s"
        raise ValueError(_OTHER_DATA.format(times))
    shift = inst.first_time if is_raw else 0
    return {"tmin": max(start, first) - shift, "tmax": min(stop, last) - shift}


def _extent(inst: Instance) -> tuple[float, float]:
    """Return the times of the first and last sample; a Raw's count from before any cropping."""
    if not isinstance(inst, BaseRaw):
        return float(inst.tmin), float(inst.tmax)
    return float(inst.first_time), float(inst.last_samp / inst.info["sfreq"])

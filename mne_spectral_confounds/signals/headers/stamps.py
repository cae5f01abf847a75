"""Notes that travel with MNE's objects, and that MNE does not compare.

A spectrum keeps neither its file nor its times. Attributes that we add to it are lost on copy, and
``info["temp"]`` belongs to the user and counts in ``==``. Each channel does have a named constant,
its unit multiplier, which compares as a plain number and keeps its attributes when it is copied
or pickled. The note therefore goes on a copy of that constant, and follows its channel wherever it
is picked or renamed. It holds only built-in types, so a pickle opens without this package. In a
saved spectrum it is one more entry, which MNE passes over.
"""

import json
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

Stamp = Mapping[str, Any]

_FIELD, _ATTRIBUTE = "unit_mul", "spectral_confounds"
_EARLIER_PREFIX = "mne-spectral-confounds "


def write_stamp(info: mne.Info, stamp: Stamp, channels: list[int] | None = None) -> None:
    """Add these values to the note of each of these channels, or of all."""
    for index in range(len(info["chs"])) if channels is None else channels:
        channel = info["chs"][index]
        present = channel[_FIELD]
        named = FIFF.FIFF_UNITM_NONE if present == FIFF.FIFF_UNITM_NONE else present
        if hasattr(named, "__dict__"):
            channel[_FIELD] = constant = deepcopy(named)
            setattr(constant, _ATTRIBUTE, {**getattr(present, _ATTRIBUTE, {}), **stamp})


def channel_stamps(info: mne.Info) -> list[Stamp]:
    """Return each channel's note, which may be empty."""
    stamps = [getattr(channel[_FIELD], _ATTRIBUTE, {}) for channel in info["chs"]]
    if earlier := _earlier_stamps(info):
        return [{**old, **new} for old, new in zip(earlier, stamps, strict=True)]
    return stamps


def read_stamp(info: mne.Info) -> Stamp:
    """Return what the channels' notes say of the object as a whole."""
    return max(channel_stamps(info), key=len, default={})


def save_stamps(_: Any, obj: Any, given: Mapping[str, Any]) -> None:
    """Add the notes to the HDF5 file that MNE has just saved, as its h5io would write a text."""
    import h5py

    first, *others = stamps = channel_stamps(obj.info)
    shared = {key: x for key, x in first.items() if all(other.get(key) == x for other in others)}
    own = [{key: x for key, x in stamp.items() if key not in shared} for stamp in stamps]
    if any(stamps):
        text = np.frombuffer(json.dumps([shared, own]).encode(), np.uint8)
        with h5py.File(Path(given["fname"]).expanduser(), "r+") as file:
            entry = file["mnepython"].create_dataset(f"key_{_ATTRIBUTE}", data=text)
            entry.attrs["TITLE"] = "unicode"


def load_stamps(_: Any, obj: Any, given: Mapping[str, Any]) -> None:
    """Give an object that MNE has just read the notes that were saved with it."""
    if _ATTRIBUTE in given["state"]:
        shared, own = json.loads(given["state"][_ATTRIBUTE])
        for index, stamp in enumerate(own):
            write_stamp(obj.info, shared | stamp, [index])


def _earlier_stamps(info: mne.Info) -> list[Stamp]:
    """Return the notes of a spectrum that was saved when version 0.1 kept them in ``temp``."""
    text = info.get("temp")
    if not (isinstance(text, str) and text.startswith(_EARLIER_PREFIX)):
        return []
    stamp = json.loads(text.removeprefix(_EARLIER_PREFIX))
    filters, merged = stamp.pop("filters"), (info["highpass"], info["lowpass"])
    stamp["sfreq"] = stamp.get("wavelets", info)["sfreq"]
    return [
        stamp | {"stated": [filters.get(name, filters[""])], "merged": merged}
        for name in info["ch_names"]
    ]

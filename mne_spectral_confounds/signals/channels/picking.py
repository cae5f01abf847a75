"""Choose channels, and give them positions."""

import re
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from spectral_common.wording import listing

from .names import find_channels, is_bipolar, standard_names, template
from .sensors import other_sensors

ELECTRODE_TYPES = ("eeg", "seeg", "ecog", "dbs")
BRAIN_TYPES = (*ELECTRODE_TYPES, "csd", "mag", "grad")

_GROUPS = {"data": BRAIN_TYPES, "meg": ("mag", "grad")}
_UNITS = {**dict.fromkeys(ELECTRODE_TYPES, "V"), "csd": "(V/m²)", "mag": "T", "grad": "(T/m)"}


def density_unit(ch_type: str) -> str:
    """Return the unit of a channel type's power density."""
    return f"{_UNITS.get(ch_type, 'unit')}²/Hz"


def channel_types(info: mne.Info) -> list[str]:
    """Return each channel's type, many times as fast as ``info.get_channel_types``."""
    sensors = [(ch["kind"], ch["unit"], ch["coil_type"]) for ch in info["chs"]]
    examples = {sensor: index for index, sensor in enumerate(sensors)}
    types = {sensor: mne.channel_type(info, index) for sensor, index in examples.items()}
    return [types[sensor] for sensor in sensors]


def pick_channels(info: mne.Info, picks: Any = None, exclude: Any = "bads") -> list[int]:
    """Return the indices of the chosen channels.

    Parameters
    ----------
    info : mne.Info
        The recording's channels.
    picks : None, str, slice, or list of str or int
        Types, names or indices, as in MNE; None for all EEG, MEG and intracranial channels.
        A choice by type passes over ECG and the like that a file has typed as EEG. Names match
        loosely: ``O1`` finds ``EEG O1-REF``.
    exclude : "bads" or list of str
        Channels to leave out. As in MNE, a bad channel asked for by name or index stays.
    """
    names, types = info["ch_names"], channel_types(info)
    items = list(range(len(names))[picks]) if isinstance(picks, slice) else picks
    items = np.atleast_1d("data" if items is None else items).tolist()
    kinds = {"all", *_GROUPS, *mne.io.get_channel_type_constants(include_defaults=True)}
    by_type = all(isinstance(item, str) and item in kinds and item not in names for item in items)
    chosen = _of_types(names, types, items) if by_type else _listed(names, items)
    if isinstance(exclude, str) and exclude == "bads":
        unwanted = set(info["bads"] if by_type else ())
    else:
        listed = np.atleast_1d(() if exclude is None else exclude).tolist()
        unwanted = {names[index] for index in _listed(names, listed, "exclude")}
    kept = [index for index in chosen if names[index] not in unwanted]
    if not kept:
        cause = (
            "all that match are marked bad or excluded"
            if chosen
            else f"the recording has only {listing(sorted(set(types)))} channels"
        )
        if not chosen and "eeg" in types and {"eeg", "data"} & set(items):
            cause = f"by their labels, {listing(names)} are not brain channels"
        raise ValueError(f"picks={picks!r} leaves no channel: {cause}. Choose others with picks=.")
    return kept


def pick_electrodes(info: mne.Info) -> list[int]:
    """Return the good scalp channels, less bipolar pairs unless there is nothing else."""
    picks = pick_channels(info, "eeg")
    return [index for index in picks if not is_bipolar(info["ch_names"][index])] or picks


def _of_types(names: Sequence[str], types: Sequence[str], kinds: Sequence[str]) -> list[int]:
    if "all" in kinds:
        return list(range(len(names)))
    wanted = {member for kind in kinds for member in _GROUPS.get(kind, (kind,))}
    chosen = [index for index, kind in enumerate(types) if kind in wanted]
    others = other_sensors([names[index] for index in chosen if types[index] == "eeg"])
    return [index for index in chosen if names[index] not in others]


def _listed(names: Sequence[str], items: Sequence[Any], argument: str = "picks") -> list[int]:
    if all(isinstance(item, str) for item in items):
        found = find_channels(names, items)
        if missing := [item for item in items if item not in found]:
            raise ValueError(
                f"{argument} names {listing(missing)}, which the recording does not have. "
                f"Its channels are {listing(names, 25)}."
            )
        position = {name: index for index, name in enumerate(names)}
        return list(dict.fromkeys(position[label] for label in found.values()))
    if not all(type(item) is int and -len(names) <= item < len(names) for item in items):
        raise ValueError(
            f"{argument}={items!r} must be channel types, names, or indices below {len(names)}."
        )
    return list(dict.fromkeys(item % len(names) for item in items))


def left_out_note(info: mne.Info, picks: Sequence[int]) -> list[str]:
    """Return a sentence that names the brain channels that are not picked, if there are any."""
    types, kept = channel_types(info), set(picks)
    names = [n for i, n in enumerate(info["ch_names"]) if i not in kept and types[i] in BRAIN_TYPES]
    return [f"Channels left out: {listing(names)}."] if names else []


def has_position(info: mne.Info) -> NDArray[np.bool_]:
    """Return whether each channel has a position."""
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    return np.isfinite(places).all(axis=1) & places.any(axis=1)


def with_positions(info: mne.Info) -> mne.Info:
    """Return a copy whose scalp channels have a template's positions, unless some have their own.

    Labels of the 10-05 system and of EGI's 128- and 256-channel nets are known. The labels
    themselves are kept.
    """
    info = info.copy()
    scalp = np.isin(channel_types(info), ("eeg", "csd"))
    if has_position(info)[scalp].any():
        return info
    names = [name for name, keep in zip(info["ch_names"], scalp, strict=True) if keep]
    numbers = [int(name[1:]) for name in names if re.fullmatch(r"E\d+", name)]
    sites: Sequence[str | None]
    if len(numbers) > 80:
        kind, sites = f"GSN-HydroCel-{129 if max(numbers) <= 129 else 257}", names
    else:
        kind, sites = "1005", standard_names(names)
    known = template(kind).get_positions()
    places = {
        name: known["ch_pos"][site]
        for name, site in zip(names, sites, strict=True)
        if site in known["ch_pos"]
    }
    if places:
        marks = {key: known[key] for key in ("nasion", "lpa", "rpa", "coord_frame")}
        montage = mne.channels.make_dig_montage(places, **marks)
        info.set_montage(montage, on_missing="ignore", verbose="error")
    return info

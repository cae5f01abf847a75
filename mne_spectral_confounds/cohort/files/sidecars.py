"""Apply the sidecars and the hypnogram to a recording.

`mne_bids.read_raw_bids` is not used for this. It creates lock files beside the raw data, drops
the bad spans and joins marked in the file when there is an events table, and parses the whole
participants table again for each recording.
"""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import mne
import numpy as np

from spectral_common.warning import warn
from spectral_common.wording import listing, spelling

from ...signals.channels.picking import channel_types
from ...signals.errors import UnusableRecording
from ...signals.events.markers import Events
from ...signals.headers.events_table import EventsTable, read_events_table
from ...signals.headers.sidecar_tables import read_sidecar_table, unreadable
from ...signals.headers.sidecars import CHANNELS, DESCRIPTION, EVENTS, read_json
from ...signals.headers.stated_filters import stamp_filters
from ...signals.preprocessing.spans import Instance
from ..recording import Recording
from .annotations import add_annotations
from .hypnograms import HYPNOGRAM, apply_hypnogram

_TYPES = {name.upper(): name for name in ("eeg", "seeg", "ecog", "dbs", "eog", "ecg", "emg")} | {
    "HEOG": "eog",
    "VEOG": "eog",
    "TRIG": "stim",
}
_OTHER_TYPES = """
    ADC AUDIO DAC EYEGAZE FITERR GSR MISC OTHER PD PPG PUPIL REF RESP SYSCLOCK TEMP
""".split()
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_NOSE_FIRST = {"CTF", "EEGLAB", "EEGLAB-HJ", "4DBti", "KitYokogawa"}  # x to the nose, y to the left
_RIGHT_FIRST = {"CapTrak", "ElektaNeuromag", "NeuromagElektaMEGIN"}  # as in MNE's head frame


def apply_sidecars(inst: Instance, recording: Recording, *, needs_events: bool = True) -> Events:
    """Set channel types, bad channels, filters, positions and events in place.

    Returns the recording's markers. Unless it ``needs_events``, a table whose times do not fit
    is left out with a warning.
    """
    sidecars = recording.sidecars
    description = read_json(sidecars.get(DESCRIPTION, ()))
    # Some data sets write the number as text, and 0 or "n/a" where there was no mains.
    line = re.fullmatch(
        r"([1-9]\d*(?:\.\d+)?) ?(?:Hz)?", str(description.get("PowerLineFrequency"))
    )
    if line:
        inst.info["line_freq"] = float(line[1])
    if CHANNELS in sidecars:
        _set_channels(inst, sidecars[CHANNELS][-1])
    if "electrodes.tsv" in sidecars:
        _set_positions(inst, sidecars["electrodes.tsv"][-1], sidecars.get("coordsystem.json", ()))
    stamp_filters(inst.info, recording.path, sidecars)
    if not isinstance(inst, mne.io.BaseRaw):
        return Events(inst)
    table = _add_events(inst, sidecars[EVENTS][-1], needs_events) if EVENTS in sidecars else None
    if HYPNOGRAM in sidecars:
        apply_hypnogram(inst, sidecars[HYPNOGRAM])
    seconds = inst.n_times / inst.info["sfreq"]
    if description.get("RecordingType") == "epoched":
        length = description.get("EpochLength")
        if not isinstance(length, int | float) or length <= 0:
            raise UnusableRecording("its sidecar calls it epoched but gives no EpochLength")
        joins = np.arange(length, seconds - length / 2, length)
        inst.annotations.append(inst.first_time + joins, 0.0, "EDGE boundary")
    elif isinstance(said := description.get("RecordingDuration"), int | float) and (
        seconds < 0.99 * said - 1
    ):
        warn(f"The file holds {seconds:g} s, but its sidecar says {said:g} s. Is it complete?")
    return Events(inst, table)


def _set_channels(inst: Instance, path: Path) -> None:
    if (table := read_sidecar_table(path, "name")) is None:
        warn(f"{path.name} is empty.")
        return
    names = table.text(table.find("name")).tolist()
    kinds, statuses = (table.labels(table.find(column)) for column in ("type", "status"))
    rows = {name: row for row, name in enumerate(names) if name}
    if twice := [name for row, name in enumerate(names) if name and rows[name] != row]:
        said = {(x, kinds[row], statuses[row]) for row, x in enumerate(names) if x in twice}
        if len(said) > len(set(twice)):
            raise UnusableRecording(f"{path.name} lists {listing(twice, 3)} twice, differently")
    current = dict(zip(inst.ch_names, channel_types(inst.info), strict=True))
    unlisted = [name for name, kind in current.items() if name not in rows and kind != "stim"]
    absent = [name for name in rows if name not in current]
    if unlisted and absent:
        raise UnusableRecording(
            f"{path.name} names the channels {listing(absent, 3)} where the file has "
            f"{listing(unlisted, 3)}, so their types and status are unknown: correct the names"
        )
    types, bads = {}, set(inst.info["bads"])
    for name in current.keys() & rows.keys():
        kind = spelling(kinds[rows[name]]).upper()
        if kind not in ("", "HLU") and not kind.startswith("MEG"):
            types[name] = _TYPES.get(kind, "misc")
            if kind not in _TYPES and kind not in _OTHER_TYPES:
                warn(f"{path.name} has the unknown type {kind!r}, which was taken for no EEG.")
        if (status := spelling(statuses[rows[name]])) == "bad":
            bads.add(name)
        elif status == "good":
            bads.discard(name)
        elif status:
            raise UnusableRecording(
                f"{path.name} gives {name} the status {status!r}: write good, bad or n/a"
            )
    if changes := {name: kind for name, kind in types.items() if kind != current[name]}:
        _leave_out_of_projectors(inst.info, changes)
        inst.set_channel_types(changes, on_unit_change="ignore")
    inst.info["bads"] = [name for name in inst.ch_names if name in bads]


def _leave_out_of_projectors(info: mne.Info, names: Collection[str]) -> None:
    """Take channels that are no EEG after all out of the average reference and other projectors."""
    for projector in info["projs"]:
        vectors = projector["data"]
        kept = [place for place, name in enumerate(vectors["col_names"]) if name not in names]
        vectors["col_names"] = [vectors["col_names"][place] for place in kept]
        vectors["data"], vectors["ncol"] = vectors["data"][:, kept], len(kept)
    info["projs"][:] = [item for item in info["projs"] if item["data"]["ncol"]]


def _set_positions(inst: Instance, path: Path, systems: Sequence[Path]) -> None:
    """Take scalp positions from a table whose axes are known. Only the maps depend on them."""
    own = [item for item in systems if item.name.split("_")[:-1] == path.name.split("_")[:-1]]
    system = read_json(own or systems)
    name, scale = (
        system.get("EEGCoordinateSystem"),
        _METRES.get(system.get("EEGCoordinateUnits", "")),
    )
    if name not in _NOSE_FIRST | _RIGHT_FIRST or scale is None:
        return
    eeg = {inst.ch_names[index] for index in mne.pick_types(inst.info, eeg=True, exclude=())}
    table = read_sidecar_table(path, "name")
    if table is None or not (titles := list(filter(None, map(table.find, "xyz"))))[2:]:
        return
    try:
        places = scale * np.column_stack([table.numbers(title) for title in titles])
    except ValueError as error:
        warn(f"The electrodes' positions were not used: {unreadable(path, error)}.")
        return
    positions = {
        label: (-y, x, z) if name in _NOSE_FIRST else (x, y, z)
        for label, (x, y, z) in zip(table.text(table.find("name")).tolist(), places, strict=True)
        if label in eeg and not np.isnan(x + y + z)
    }
    if positions:
        montage = mne.channels.make_dig_montage(positions, coord_frame="head")
        inst.set_montage(montage, on_missing="ignore")


def _add_events(raw: mne.io.BaseRaw, path: Path, is_needed: bool) -> EventsTable | None:
    """Add the labelled rows to the annotations, and return the table if it can be used."""
    if (table := read_events_table(path)) is None:
        warn(f"{path.name} is empty.")
        return None
    if fault := table.wrong_times(raw.duration):
        if is_needed or table.breaks:
            raise UnusableRecording(fault)
        warn(f"The events were not used, as {fault}.")
        return None
    for note in table.omissions(raw.duration):
        warn(note)
    rows, known = table.names != "", {*table.names.tolist(), *table.labels.tolist()}
    times = table.onsets[rows], table.durations[rows]
    add_annotations(raw, *times, table.names[rows], source=path.name, supersedes=known.__contains__)
    return table

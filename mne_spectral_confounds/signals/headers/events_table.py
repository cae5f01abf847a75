"""Read ``events.tsv``: the times of its rows, their label, and their other columns."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mne.io import BaseRaw
from numpy.typing import NDArray

from spectral_common.wording import counted, listing
from spectral_decomposers.contract import Floats

from ..bad_spans import is_break
from ..errors import UnusableRecording
from .sidecar_tables import SidecarTable, name_and_unit, read_sidecar_table, unreadable
from .sidecars import EVENTS, Sidecars

_LABEL_COLUMNS = ("trial type", "stim type", "value")  # the first that is filled names the events
_TIME_COLUMNS = ("onset", "duration", "sample")
# A recording may have been stopped before its experiment, but not by more than this factor.
_LATEST = 1.5
_LONGEST = 20  # milliseconds or samples make a duration at least this many times too long


@dataclass(frozen=True, eq=False)
class EventsTable:
    """The rows that have an onset. Times are in seconds from the recording's first sample.

    Attributes
    ----------
    labels : array of str
        Each row's trial type, or its value if the table has no trial types. It may be empty.
    names : array of str
        The same, but ``type/value`` where a type has several values, as mne-bids names them.
    columns : dict of str to array of str
        Every column that holds no time.
    without_onset : int
        How many labelled rows have no onset.
    has_lone_na : bool
        Whether ``NA`` was taken for a missing trial type, though it might name a condition.
    """

    file_name: str
    onsets: Floats
    durations: Floats
    labels: NDArray[np.str_]
    names: NDArray[np.str_]
    columns: dict[str, NDArray[np.str_]]
    without_onset: int = 0
    has_lone_na: bool = False

    @property
    def breaks(self) -> frozenset[str]:
        """The labels that mark a bad span or a join."""
        return frozenset(filter(is_break, set(self.labels.tolist())))

    def wrong_times(self, seconds: float) -> str | None:
        """Return why these cannot be the times of a recording of this length, if they cannot."""
        if not len(self.onsets):
            return None
        ends, lasting = self.onsets + self.durations, self.durations > 0
        overrunning = lasting & (self.onsets < seconds) & (ends > _LATEST * seconds + 1)
        if self.onsets.max() > _LATEST * seconds + 1:
            fault = f"its last onset is {self.onsets.max():g}"
        elif ends.max() > _LONGEST * seconds or overrunning.sum() > max(1, lasting.sum() / 4):
            fault = f"its events last until {ends.max():g}"
        else:
            return None
        return (
            f"its sidecar {self.file_name} does not fit the recording: {fault}, and the recording "
            f"lasts {seconds:g} s. Give onsets and durations in seconds from the file's first "
            "sample, not in milliseconds or samples"
        )

    def omissions(self, seconds: float) -> list[str]:
        """Return a sentence on the rows that mark nothing in a recording of this length."""
        notes = []
        if self.without_onset:
            events = counted(self.without_onset, "event")
            notes.append(f"{self.file_name} has {events} without an onset, which were left out.")
        if self.has_lone_na:
            notes.append(
                f"{self.file_name} has the trial type NA, which was taken for a missing value. If "
                "it is a condition, rename it."
            )
        if count := int((self.onsets > seconds + 1).sum()):
            notes.append(
                f"{self.file_name} has {counted(count, 'event')} after the recording's end at "
                f"{seconds:g} s, the last at {self.onsets.max():g} s. Is the recording complete?"
            )
        return notes


def read_events_table(path: Path) -> EventsTable | None:
    """Return the table, or None if the file is empty. Refuse one that cannot be understood."""
    if (table := read_sidecar_table(path, "onset")) is None:
        return None
    try:
        onsets, durations = _times(table)
    except ValueError as error:
        raise unreadable(path, error) from error
    labels, names = _labels_and_names(table)
    timed = ~np.isnan(onsets)
    titles = [title for title in table.columns if name_and_unit(title)[0] not in _TIME_COLUMNS]
    return EventsTable(
        file_name=path.name,
        onsets=onsets[timed],
        durations=durations[timed],
        labels=labels[timed],
        names=names[timed],
        columns={title: table.labels(title)[timed] for title in titles},
        without_onset=int((~timed & (labels != "")).sum()),
        has_lone_na=table.columns_with("NA") == [table.find("trial type")] and "NA" not in labels,
    )


def unused_bad_spans(raw: BaseRaw, sidecars: Sidecars) -> list[str]:
    """Return a sentence if ``events.tsv`` marks bad spans that the Raw's annotations lack."""
    for path in sidecars.get(EVENTS, ())[-1:]:
        with suppress(UnusableRecording, OSError):
            mentions_bad = b"bad" in path.read_bytes().replace(b"\0", b"").lower()
            if mentions_bad and (table := read_events_table(path)):
                marked = set(table.names[table.durations > 0].tolist())
                if lacking := sorted(filter(is_break, marked - set(raw.annotations.description))):
                    return [
                        f"{path.name} marks the bad spans {listing(lacking, 4)}, but this "
                        "recording does not. mne_bids.read_raw_bids reads them with it."
                    ]
    return []


def _times(table: SidecarTable) -> tuple[Floats, Floats]:
    onsets = table.seconds(table.find("onset") or "onset")
    title = table.find("duration")
    durations = np.nan_to_num(table.seconds(title)) if title else np.zeros(len(onsets))
    if (durations < 0).any():
        row = int(np.argmax(durations < 0)) + 1
        raise ValueError(f"The duration in data row {row} is negative.")
    return onsets, durations


def _labels_and_names(table: SidecarTable) -> tuple[NDArray[np.str_], NDArray[np.str_]]:
    columns = [table.labels(table.find(name)) for name in _LABEL_COLUMNS]
    values = columns[-1].tolist()
    types = next((column for column in columns if any(column)), columns[0]).tolist()
    # EEGLAB's export puts its joins in the value column, beside a trial type or none.
    labels = [
        value if value == "boundary" or (not kind and is_break(value)) else kind
        for kind, value in zip(types, values, strict=True)
    ]
    for title in table.columns if "" in labels else ():  # MNE's own export has a "description"
        cells = table.labels(title).tolist()
        bad = [cell if cell.startswith(("BAD_", "BAD ")) else "" for cell in cells]
        labels = [label or cell for label, cell in zip(labels, bad, strict=True)]
    values_of = defaultdict(set)
    for label, value in zip(labels, values, strict=True):
        values_of[label].add(value)
    names = [
        f"{label}/{value or 'na'}" if label and len(values_of[label]) > 1 else label
        for label, value in zip(labels, values, strict=True)
    ]
    return np.array(labels, dtype=str), np.array(names, dtype=str)

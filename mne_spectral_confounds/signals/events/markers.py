"""The markers of a recording, and the samples or epochs that a label means.

Scripts and runs both ask here, so that a label has one meaning.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import mne
import numpy as np
from mne.io import BaseRaw
from numpy.typing import NDArray

from spectral_common.wording import listing
from spectral_decomposers.contract import Floats

from ..bad_spans import clean_spans, is_break
from ..headers.events_table import EventsTable
from ..sample_ranges import Range, intersect, merged
from .axes import CONDITION, event_codes, event_names
from .labels import (
    look_alike,
    matching_names,
    quoted,
    similar_names,
    spelling_notes,
    tags,
    tidy_label,
)

Mask = NDArray[np.bool_]

CORRECTION = 0.25  # s; the most by which events.tsv is taken to correct a marker's onset
_FEW = 12
_SAME_TIME = 0.01  # s
_TRIGGER_BITS = 2**16 - 1  # BioSemi reports the amplifier's state in the higher ones


class UnknownLabel(ValueError):
    """A recording has no such condition, or has it in several columns."""


@dataclass(frozen=True, eq=False)
class Markers:
    """The markers of one column. Times are in seconds from the first sample; epochs have none.

    Attributes
    ----------
    labels : array of str
        One for each marker; empty where the column has no value.
    breaks : frozenset of str
        The labels that mark a bad span or a join, and so no condition.
    can_end : array of bool or None
        Which markers end the one before them; None for all.
    unused : tuple of str
        The names of events whose epochs were all dropped, which still are conditions.
    """

    column: str
    labels: NDArray[np.str_]
    onsets: Floats
    durations: Floats
    breaks: frozenset[str] = frozenset()
    can_end: Mask | None = None
    unused: tuple[str, ...] = ()

    @cached_property
    def conditions(self) -> list[str]:
        """The distinct labels that mark no bad span and no join."""
        names = dict.fromkeys([*self.labels.tolist(), *self.unused])
        return [name for name in names if name and name not in self.breaks]

    @property
    def any_end(self) -> Mask:
        """Which markers end a condition that lasts until the next marker."""
        ends = np.isin(self.labels, self.conditions)
        return ends if self.can_end is None else ends & self.can_end

    def matching(self, label: str) -> Mask:
        """Return which markers a label means."""
        return np.isin(self.labels, matching_names(self.conditions, label))

    def seconds_until(self, chosen: Mask, ends: Mask | None = None) -> Floats:
        """Return the time from each chosen marker to the next of ``ends``, or to any next one."""
        times = np.append(np.sort(self.onsets[self.any_end if ends is None else ends]), np.inf)
        onsets = self.onsets[chosen]
        return times[np.searchsorted(times, onsets + _SAME_TIME, "right")] - onsets


class Events:
    """The annotations, the columns of ``events.tsv`` and the trigger channels of a recording.

    For epochs, and for their spectra, they are the event names and the columns of the metadata.

    Parameters
    ----------
    obj : Raw, or anything that has epochs
        The recording. A Raw's annotations already hold the labelled rows of ``table``.
    table : EventsTable or None
        Its ``events.tsv``.
    use_columns : bool
        Whether the table's times are known to fit, so that its other columns can be used.
    """

    def __init__(
        self, obj: Any, table: EventsTable | None = None, *, use_columns: bool = True
    ) -> None:
        self._obj, self._table, self._use_columns = obj, table, use_columns
        self._notes: list[str] = []
        self._instants: list[str] = []

    @property
    def notes(self) -> list[str]:
        """What the user must know about the labels that were looked up so far."""
        notes = list(dict.fromkeys(self._notes))
        if instants := list(dict.fromkeys(self._instants)):
            notes.append(
                f"The markers {quoted(instants)} are instants, so each was taken to last until "
                "the next marker. For other times, cut epochs around them; in a run, choose with "
                "--until-next or --event-window."
            )
        return notes

    def column(self, name: str) -> Markers:
        """Return the markers of one column; ``"condition"`` means the recording's own."""
        from spectral_common.columns import same_name  # which loads pandas

        for markers in self._of_table:
            if same_name(markers.column, name):
                return markers
        if same_name(name, CONDITION) and self.own.conditions:
            return self.own
        for markers in self._triggers:
            if same_name(markers.column, name):
                return markers
        raise UnknownLabel(f"No column of its events is named {name!r}. {self.describe()}")

    def each(self, markers: Markers) -> dict[str, Mask]:
        """Return the markers of each of a column's labels."""
        self._notes += spelling_notes(markers.conditions)
        return {name: markers.labels == name for name in markers.conditions}

    def find(self, label: str, asked: Sequence[str] = ()) -> tuple[Markers, Mask]:
        """Return the markers among which ``LABEL`` or ``COLUMN=LABEL`` is, and which it means.

        ``asked`` holds all the labels that the user wants, so that none is called left out.
        """
        markers, chosen, text = self._look_up(label)
        others = [item.rpartition("=")[2] for item in asked]
        self._notes += _doubts(markers, text, others)
        return markers, chosen

    def samples(self, label: str, markers: Markers, chosen: Mask) -> list[Range]:
        """Return the samples under the chosen markers. Instants last until the next marker."""
        seconds = np.nan_to_num(markers.durations[chosen])
        if self.are_instants(markers, chosen):
            seconds = markers.seconds_until(chosen)
            self._instants.append(label)
        return covered(self._obj, markers.onsets[chosen], seconds)

    def are_instants(self, markers: Markers, chosen: Mask) -> bool:
        """Tell whether none of these markers lasts. Many systems give an instant one sample."""
        return bool(np.nan_to_num(markers.durations[chosen]).max() <= 1.5 / self._obj.info["sfreq"])

    def labels(self) -> list[str]:
        """Return each event's label, and ``COLUMN=LABEL`` in further columns of few values."""
        own = {*self.own.labels.tolist(), *self._by_trial_type.labels.tolist()}
        few = [m for m in self._of_table if len(m.conditions) <= _FEW]
        further = [markers for markers in few if not own >= set(markers.conditions)]
        named = [f"{m.column}={label}" for m in further for label in m.labels if label]
        return [*filter(None, self.own.labels.tolist()), *named]

    def describe(self) -> str:
        """Return a sentence that lists the labels."""
        columns = [markers for markers in self._columns() if markers.conditions]
        if not isinstance(self._obj, BaseRaw):
            events = f"The events are {listing(map(repr, self.own.conditions), 25) or 'unnamed'}."
            names = listing((repr(markers.column) for markers in columns), 25)
            return f"{events} The metadata columns are {names}." if names else events
        parts = [listing(self.own.conditions, 2 * _FEW)] if self.own.conditions else []
        parts += [f"in {markers.column}: {listing(markers.conditions, 6)}" for markers in columns]
        return f"The recording has {'; '.join(parts) or 'no labels'}."

    def _look_up(self, label: str) -> tuple[Markers, Mask, str]:
        """Look among the recording's own labels first, and in the other columns after."""
        if matching_names(self._by_trial_type.conditions, label):
            return self._by_trial_type, self._by_trial_type.matching(label), label
        if breaks := matching_names(sorted(self._by_trial_type.breaks), label):
            raise UnknownLabel(
                f"{breaks[0]!r} marks a bad span or a join, as every label does that begins "
                "like it, so its data are left out. If it is a condition, rename it."
            )
        column, _, value = label.partition("=")
        columns = [self.column(column)] if value else self._columns()
        text = value or label
        found = [(m, chosen) for m in columns if (chosen := m.matching(text)).any()]
        if not found and not value and (chosen := self.own.matching(label)).any():
            return self.own, chosen, label
        if not found:
            raise UnknownLabel(f"Nothing is labelled {label!r}. {self.describe()}")
        if len({tuple(m.onsets[c] if len(m.onsets) else c) for m, c in found}) > 1:
            choices = " or ".join(repr(f"{markers.column}={label}") for markers, _ in found)
            raise UnknownLabel(f"{label!r} is in several columns. Ask for {choices}.")
        return *found[0], text

    def _columns(self) -> Iterator[Markers]:
        yield from self._of_table
        yield from self._triggers  # these take reading the whole file

    @cached_property
    def own(self) -> Markers:
        """The annotations of a Raw, or the event names of epochs."""
        if not isinstance(self._obj, BaseRaw):
            return _of_events(self._obj)
        marks = self._obj.annotations
        texts = [tidy_label(text) for text in marks.description]
        labels = np.array(["" if x.lower() in ("n/a", "nan") else x for x in texts], dtype=str)
        onsets, can_end = marks.onset - self._obj.first_time, None
        if self._table is not None:
            # The file's marker of a trial that the table lists under another name ends nothing.
            of_table = np.isin(labels, self._table.names)
            can_end = of_table | (distance_to(onsets[of_table], onsets) > CORRECTION)
        breaks = frozenset(filter(is_break, set(labels.tolist())))
        return Markers(CONDITION, labels, onsets, marks.duration, breaks, can_end)

    @cached_property
    def _by_trial_type(self) -> Markers:
        """The same markers, with ``type/value`` cut back to the type: a value is no tag of it."""
        own = self.own
        if self._table is None or not isinstance(self._obj, BaseRaw):
            return own
        types = dict(zip(self._table.names.tolist(), self._table.labels.tolist(), strict=True))
        labels = np.array([types.get(name, name) for name in own.labels.tolist()], dtype=str)
        breaks = frozenset(types.get(name, name) for name in own.breaks)
        return replace(own, labels=labels, breaks=breaks)

    @cached_property
    def _of_table(self) -> list[Markers]:
        if not isinstance(self._obj, BaseRaw):
            if (metadata := self._obj.metadata) is None:
                return []
            from spectral_common.columns import read_labels

            each = {str(name): read_labels(metadata, name) for name in metadata.columns}
            return [_of_epochs(name, list(map(tidy_label, x))) for name, x in each.items()]
        if (table := self._table) is None or not self._use_columns:
            return []
        # "bad" in a column of feedback is a condition, since it takes no data away.
        breaks = table.breaks
        return [
            Markers(name, labels, table.onsets, table.durations, breaks)
            for name, labels in table.columns.items()
        ]

    @cached_property
    def _triggers(self) -> list[Markers]:
        raw, found = self._obj, []
        for index in mne.pick_types(raw.info, stim=True) if isinstance(raw, BaseRaw) else ():
            name = raw.ch_names[index]
            events = mne.find_events(
                raw,
                name,
                consecutive=True,
                shortest_event=1,
                mask=_TRIGGER_BITS,
                initial_event=True,
                verbose="error",
            )
            onsets = (events[:, 0] - raw.first_samp) / raw.info["sfreq"]
            found.append(Markers(name, events[:, 2].astype(str), onsets, np.zeros(len(events))))
        return found


def _of_events(epochs: Any) -> Markers:
    markers = _of_epochs(CONDITION, list(map(tidy_label, event_names(epochs))))
    codes = event_codes(epochs) if len(markers.labels) else {}
    unused = [tidy_label(name) for name, code in codes.items() if code not in epochs.events[:, 2]]
    return replace(markers, unused=tuple(unused))


def _of_epochs(column: str, labels: Sequence[str]) -> Markers:
    return Markers(column, np.array(labels, dtype=str), np.empty(0), np.empty(0))


def _doubts(markers: Markers, label: str, asked: Sequence[str]) -> list[str]:
    """Return a sentence if a label leaves out another spelling, or finds two meanings."""
    names, notes = markers.conditions, []
    found = matching_names(names, label)
    taken = {name for item in (label, *asked) for name in matching_names(names, item)}
    if left := [name for name in similar_names(names, label) if name not in taken]:
        notes.append(
            f"{label!r} means {quoted(found)}, and leaves out {quoted(left)}. If they are one "
            "condition, spell them alike."
        )
    if look_alike(found):
        notes.append(f"{label!r} pools {quoted(found)}, which are spelt almost alike.")
    wanted, parts = tags(label)[0], [tags(name) for name in found]
    places = {own.index(wanted) for own in parts if len(own) > 1 and wanted in own}
    if len(places) > 1 and len({len(own) for own in parts}) == 1:
        notes.append(
            f"{label!r} pools {quoted(found)}, though it stands at different places in them. "
            "If it has two meanings, name those that you want in full."
        )
    return notes


def distance_to(times: Floats, onsets: Floats) -> Floats:
    """Return how far each onset lies from the nearest of these times."""
    edges = np.concatenate([[-np.inf], np.sort(times), [np.inf]])
    after = np.searchsorted(edges, onsets)
    return np.minimum(edges[after] - onsets, onsets - edges[after - 1])


def covered(raw: BaseRaw, onsets: Floats, seconds: Floats | float) -> list[Range]:
    """Return the samples from each onset for so long. Those under two markers count once.

    One length for all gives every marker the same number of samples.
    """
    sfreq = raw.info["sfreq"]
    starts = np.round(onsets * sfreq)
    stops = np.round((onsets + seconds) * sfreq)
    stops = stops if np.ndim(seconds) else starts + np.round(seconds * sfreq)
    edges = np.clip(np.c_[starts, stops], 0, raw.n_times)
    return merged([(start, stop) for start, stop in edges.astype(int).tolist()])


def epochs_from(raw: BaseRaw, onsets: Floats, seconds: float) -> mne.Epochs | None:
    """Return the whole, unbroken trials that start at these onsets; None if there are none."""
    sfreq, clean = raw.info["sfreq"], clean_spans(raw)
    size = round(seconds * sfreq)
    trials = [(start, start + size) for start in np.unique(np.round(onsets * sfreq)).astype(int)]
    starts = [trial[0] for trial in trials if intersect(clean, [trial]) == [trial]]
    if not starts:
        return None
    events = np.array([(raw.first_samp + start, 0, 1) for start in starts])
    options = {"baseline": None, "proj": False, "reject_by_annotation": False, "preload": True}
    return mne.Epochs(raw, events, tmin=0, tmax=(size - 1) / sfreq, **options)

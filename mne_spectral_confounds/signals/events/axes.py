"""What the axes before the channels stand for: conditions or epochs, and times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from spectral_decomposers.contract import Floats

from ..headers.eeglab_epochs import locking_events
from ..headers.stamps import read_stamp

CONDITION, EVENT = "condition", "event"
AMOUNTS = ("n_trials", "n_windows", "clean_seconds")


@dataclass(frozen=True, kw_only=True, eq=False)
class ResultAxes:
    """The labels of arrays shaped ([n_conditions or n_epochs,] [n_times,] n_channels).

    Attributes
    ----------
    by_condition : bool
        Whether the spectra are means over conditions.
    columns : mapping of str to array
        What is known of each condition or epoch: its name, its `AMOUNTS` and its metadata. They
        have no axis where one was taken out of several.
    times : array or None
        In seconds.
    """

    by_condition: bool = False
    columns: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    times: Floats | None = None

    @property
    def conditions(self) -> list[str] | None:
        """The name of each condition, or that of each epoch's."""
        if CONDITION not in self.columns:
            return None
        return [str(name) for name in self.columns[CONDITION].ravel()]

    @property
    def has_condition_axis(self) -> bool:
        """Whether the first axis runs over conditions."""
        return self.by_condition and self.columns[CONDITION].ndim == 1

    def take(self, index: int | NDArray[np.intp]) -> "ResultAxes":
        """Return the labels of some conditions or epochs, or of one without its axis."""
        return replace(self, columns={k: v[index, ...] for k, v in self.columns.items()})

    def to_plain(self) -> dict[str, Any]:
        """Return the labels as JSON holds them. Metadata that are no numbers become text."""
        return {
            "by_condition": self.by_condition,
            "columns": {name: _to_plain(values) for name, values in self.columns.items()},
            "times": None if self.times is None else self.times.tolist(),
        }

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any] | None) -> "ResultAxes":
        """Return the axes that `to_plain` was given."""
        if not plain:
            return cls()
        return cls(
            by_condition=plain["by_condition"],
            columns={k: np.array(values, kind) for k, (kind, values) in plain["columns"].items()},
            times=None if plain["times"] is None else np.array(plain["times"]),
        )


def condition_axes(rows: Sequence[Mapping[str, Any]], times: Floats | None = None) -> ResultAxes:
    """Return the axes of conditions, given the name and further columns of each."""
    columns = {name: as_column([row[name] for row in rows]) for name in rows[0]}
    return ResultAxes(by_condition=True, columns=columns, times=times)


def epoch_axes(epochs: Any, selection: NDArray[np.intp]) -> ResultAxes:
    """Return the event names and the metadata of the epochs that have these numbers."""
    if epochs.events is None:
        return ResultAxes()
    rows = epoch_positions(epochs, selection)
    events = np.array(event_names(epochs), dtype=object)[rows]
    metadata = {} if epochs.metadata is None else epochs.metadata
    columns = {str(name): metadata[name].to_numpy()[rows] for name in metadata}
    if CONDITION not in columns:
        return ResultAxes(columns={CONDITION: events} | columns)
    return ResultAxes(columns={CONDITION: columns[CONDITION], EVENT: events} | columns)


def event_codes(epochs: Any) -> dict[str, int]:
    """Return the code of each event name. Spectra made from an array may have neither."""
    codes = () if epochs.events is None else np.unique(epochs.events[:, 2]).tolist()
    return epochs.event_id or {str(code): code for code in codes}


def event_names(epochs: Any) -> list[str]:
    """Return the name of the event that each epoch is locked to."""
    if epochs.events is None:
        return []
    names = {code: name for name, code in event_codes(epochs).items()}
    if isinstance(epochs, mne.BaseEpochs):
        locked = locking_events(epochs)
    else:
        locked = dict(read_stamp(epochs.info).get("locked_to", ()))
    each = zip(np.asarray(epochs.selection).tolist(), epochs.events[:, 2].tolist(), strict=True)
    return [locked.get(number) or names.get(code, str(code)) for number, code in each]


def epoch_positions(epochs: Any, selection: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return where the epochs with these numbers lie in an Epochs, or in its spectra."""
    if np.array_equal(selection, epochs.selection):
        return np.arange(len(selection))
    return np.flatnonzero(np.isin(epochs.selection, selection))


def as_column(values: Sequence[Any]) -> NDArray[Any]:
    """Return values as an array, with text as objects."""
    column = np.array(values)
    return np.array(values, dtype=object) if column.dtype.kind == "U" else column


def _to_plain(column: NDArray[Any]) -> tuple[str, Any]:
    def plain(value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, str | int | float | None):
            return value
        return None if str(value) in ("<NA>", "NaT") else str(value)

    if column.dtype.kind in "mM":
        return column.dtype.str, column.astype(np.int64).tolist()
    values = [plain(value) for value in column.ravel()]
    kind = column.dtype.str if column.dtype.kind in "biuf" else "O"
    return kind, values if column.ndim else values[0]

"""Select the columns, groups and repeated measurements that a statistic is computed on."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..checks import Floats, find_column, listing, numeric_column, warn

Columns = str | Iterable[Hashable]
Mask = NDArray[np.bool_]


def as_list(items: Any) -> list[Any]:
    """Return one name or several as a list."""
    return [items] if isinstance(items, str) or not isinstance(items, Iterable) else list(items)


def check_alpha(alpha: float) -> None:
    """Refuse an error rate that is probably a confidence level."""
    if not 0 < alpha < 0.5:
        raise ValueError(
            f"alpha={alpha!r} must lie between 0 and 0.5. For 95% intervals, pass 0.05."
        )


def coverage(alpha: float) -> str:
    """Return the confidence level that goes with ``alpha``, as in "95%"."""
    return f"{100 * (1 - alpha):.5g}%"


def varies(values: Floats) -> bool:
    """Tell whether values differ by more than rounding error, whatever their unit."""
    return len(values) > 1 and bool(np.ptp(values) > 1e-13 * np.abs(values).max())


def read_columns(table: pd.DataFrame, columns: Columns, argument: str) -> tuple[list[Any], Floats]:
    """Return the columns' labels and their values, shaped (rows, columns)."""
    names = [find_column(table, name) for name in as_list(columns)]
    if not names:
        raise ValueError(f"{argument} is empty. Name at least one column.")
    repeated = pd.Index(names)[pd.Index(names).duplicated()]
    if len(repeated):
        raise ValueError(f"{argument} names {listing(repeated)} twice. Name each column once.")
    return names, np.column_stack([numeric_column(table, name) for name in names])


def _text(label: Any) -> str:
    # One empty cell turns a column of codes into floats, and a command line gives only text.
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return "" if pd.isna(label) else str(label).strip()


def read_labels(table: pd.DataFrame, column: Hashable) -> NDArray[np.str_]:
    """Return a column of labels as text, empty where missing."""
    return np.array([_text(label) for label in table[find_column(table, column)]], dtype=str)


def levels_of(labels: NDArray[np.str_]) -> list[str]:
    """Return the distinct labels in order of appearance."""
    return [label for label in dict.fromkeys(labels.tolist()) if label]


def find_levels(
    labels: NDArray[np.str_], wanted: Any, argument: str, column: Hashable
) -> list[str]:
    """Return the wanted levels as text, having checked that each occurs."""
    found, levels = levels_of(labels), [_text(level) for level in as_list(wanted)]
    if not levels or len(set(levels)) < len(levels) or set(levels) - set(found):
        raise ValueError(
            f"{argument}={wanted!r} must name distinct values of column {column!r}, which holds "
            f"{listing(found) or 'nothing'}."
        )
    return levels


def two_levels(labels: NDArray[np.str_], levels: Sequence[Any] | None, group: str) -> list[str]:
    """Return the two groups to compare: those named, or else the only two, sorted as text."""
    found = sorted(levels_of(labels))
    chosen = found if levels is None else find_levels(labels, levels, "levels", group)
    if len(chosen) != 2:
        raise ValueError(
            f"Two groups are needed, and column {group!r} holds {listing(found) or 'nothing'}. "
            "Name two with levels=(first, second)."
        )
    return chosen


def left_out(labels: NDArray[np.str_], used: Sequence[str], column: Hashable) -> list[str]:
    """Return a note on the rows whose label is missing or is none of ``used``, if there are any."""
    others = pd.Series(labels[~np.isin(labels, used)]).value_counts(sort=False)
    parts = [f"{count} with {label or 'no value'}" for label, count in others.items()]
    return [f"Rows left out by column {column!r}: {listing(parts)}."] if parts else []


def repeated_people(
    table: pd.DataFrame, rows: ArrayLike, within: NDArray[np.str_] | None = None
) -> list[str]:
    """Return a doubt if rows that count as independent share a ``participant_id``.

    A feature table has a row for each channel and method, which would multiply the sample size.
    """
    try:
        people = read_labels(table, "participant_id")
    except ValueError:
        return []
    keys = pd.DataFrame({"person": people, "within": "" if within is None else within})
    keys = keys[np.logical_and(rows, people != "")]
    repeated = keys["person"][keys.duplicated()].unique()
    if not len(repeated):
        return []
    return [
        f"Several rows share a participant_id ({listing(repeated, 3)}) but each counts as another "
        "person, so p values and intervals cannot be trusted. Average or select one row a person."
    ]


def failed_rows(names: Iterable[Any], status: Iterable[str]) -> list[str]:
    """Return a doubt that names the rows without a result, if there are any."""
    failed = [f"{name} ({why})" for name, why in zip(names, status, strict=True) if why != "ok"]
    return [f"No result for {listing(failed, 5)}."] if failed else []


def announce(doubts: Sequence[str], notes: Sequence[str] = ()) -> tuple[str, ...]:
    """Issue the doubts as one warning, and return them ahead of the notes."""
    if doubts:
        warn(" ".join(doubts))
    return (*doubts, *notes)


def spread(
    values: Floats,
    people: NDArray[np.str_],
    labels: NDArray[np.str_],
    levels: Sequence[str],
) -> Floats:
    """Arrange (rows, measures) as (people, levels, measures), NaN where a person has no row.

    People are sorted by name. A row that names no person stays on its own, so it is counted
    among the incomplete ones.
    """
    rows = np.flatnonzero(np.isin(labels, levels))
    named = people[rows] != ""
    names, known = np.unique(people[rows][named], return_inverse=True)
    person = np.empty(len(rows), dtype=int)
    person[named], person[~named] = known, len(names) + np.arange((~named).sum())
    level = pd.Index(levels).get_indexer(labels[rows])
    twice = rows[pd.Index(person * len(levels) + level).duplicated()]
    if len(twice):
        raise ValueError(
            f"Person {str(people[twice[0]])!r} has more than one row for "
            f"{str(labels[twice[0]])!r}. Average the rows, or select one channel and method."
        )
    arranged = np.full((len(names) + (~named).sum(), len(levels), values.shape[1]), np.nan)
    arranged[person, level] = values[rows]
    return arranged

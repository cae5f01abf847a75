"""Who is in a table, who joins it from another, and who is left out of a fit and why."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spectral_common.columns import find_column, read_labels
from spectral_common.tables import TableLike, as_table, join_participants
from spectral_common.wording import listing

from ..design import PERSON, one_row_each, participant_column, read_people, refuse_matrix

_REMEDY = (
    "put repeated measures side by side in columns, fit each condition apart (fit_sem_by, --by), "
    "or name the people with cluster for errors that allow for the repeats"
)


def id_column(table: pd.DataFrame, participant: Any) -> Any:
    """Return the column that names the people, for work that cannot do without one."""
    label = participant_column(table, participant)
    if label is None:
        raise ValueError(
            f"{table.attrs.get('source', 'The table')} needs a column that identifies the "
            "participants. Name it with participant (--participant), or call it participant_id."
        )
    return label


def get_people(table: pd.DataFrame, participant: Any, cluster: Any = None) -> pd.Index:
    """Return each row's participant, else its index label.

    A person may have several rows only if all are in one cluster.
    """
    refuse_matrix(table)
    participant = "none" if participant is None else participant
    people = read_people(table, participant)
    if people is None:
        return table.index
    if people.duplicated().any() and cluster is None:
        one_row_each(table, participant, remedy=_REMEDY)
    elif people.duplicated().any():
        labels = read_labels(table, cluster)
        first = ~pd.MultiIndex.from_arrays([people, labels]).duplicated() & (labels != "")
        remedy = f"choose a cluster that holds all of a person's rows, as {cluster!r} does not"
        one_row_each(table, participant, among=first, remedy=remedy)
    return pd.Index(table[people.name]) if people.name in table.columns else table.index


@dataclass(frozen=True)
class Unmatched:
    """The people whom a join found on one side only, with the reason to give for each."""

    left: frozenset[str] = frozenset()
    left_reason: str = ""
    right: tuple[str, ...] = ()
    right_reason: str = ""

    def without_rows(self) -> pd.DataFrame:
        """Return those who have behaviour only, and so no row in the joined table."""
        return pd.DataFrame({PERSON: self.right, "reason": self.right_reason}, dtype=object)


def with_behaviour(
    table: TableLike, behaviour: TableLike | None, participant: Any
) -> tuple[pd.DataFrame, Unmatched]:
    """Return the table with the columns of ``behaviour``, if there is any."""
    table = as_table(table)
    if behaviour is None:
        return table, Unmatched()
    scores = as_table(behaviour)
    key = participant_column(table, participant)
    theirs = key if key in scores.columns else participant_column(scores)
    joined = join_participants(table, scores, left_on=key, right_on=theirs)
    return joined, Unmatched(
        frozenset(joined.attrs.pop("only_left")),
        f"not in {scores.attrs.get('source', 'the table of behaviour')}",
        tuple(joined.attrs.pop("only_right")),
        f"not in {table.attrs.get('source', 'the main table')}",
    )


def left_out(
    table: pd.DataFrame,
    people: pd.Index,
    used: NDArray[np.intp],
    columns: Sequence[Any],
    unmatched: Unmatched,
) -> pd.DataFrame:
    """Return the rows not ``used``, each with the ``columns`` it lacks and its status."""
    rows = np.setdiff1d(np.arange(len(table)), used)
    labels = np.array([find_column(table, name) for name in columns], dtype=object)
    gaps = table.iloc[rows][list(labels)].isna().to_numpy()
    status = table["status"].iloc[rows] if list(table).count("status") == 1 else [None] * len(rows)
    reasons = []
    for person, gap, note in zip(people[rows], gaps, status, strict=True):
        cause = f" ({note})" if isinstance(note, str) and note != "ok" else ""
        absent = str(person).strip() in unmatched.left
        lacks = f"no value for {listing(labels[gap], 4)}"
        reasons.append((unmatched.left_reason if absent else lacks) + cause)
    return pd.DataFrame({PERSON: list(people[rows]), "reason": reasons}, dtype=object)


def describe_dropped(dropped: pd.DataFrame) -> list[str]:
    """Return a line for each of the commonest reasons."""
    groups = dropped.drop_duplicates([PERSON, "reason"]).groupby("reason", sort=False)[PERSON]
    parts = sorted(groups, key=lambda item: -len(item[1]))
    lines = [f"Left out, {reason}: {listing(people, 6)}" for reason, people in parts[:5]]
    if others := sum(len(people) for _, people in parts[5:]):
        lines.append(f"Left out for other reasons: {others}; see the table of those dropped.")
    return lines

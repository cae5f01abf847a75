"""Who is a person. Rows that repeat within one are modelled, averaged on request, or refused."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from spectral_common.checks import Floats, as_list
from spectral_common.columns import find_column, numeric_column, read_labels
from spectral_common.tables.identity import person_columns
from spectral_common.wording import listing

PERSON = "participant_id"
Average = str | Sequence[str] | None


def participant_column(table: pd.DataFrame, participant: Any = "auto") -> Any:
    """Return the label of the column that tells people apart, or None if there is none.

    ``"auto"`` and None look for ``participant_id``, then for names such as ``subject``, ``id`` or
    ``child_id``. ``"none"`` (or False) says that each row is another person.
    """
    if participant is False:
        return None
    if participant not in (None, "auto"):
        unnamed = str(participant).lower() == "none" and participant not in table.columns
        return None if unnamed else find_column(table, participant)
    found = person_columns(table)
    groupings = {pd.factorize(read_labels(table, label))[0].tobytes() for label in found}
    if len(groupings) > 1:
        raise ValueError(
            f"{table.attrs.get('source', 'The table')} has several columns that may identify "
            f"participants: {listing(found)}. Name the right one with participant "
            "(--participant), or call it participant_id."
        )
    return found[0] if found else None


def read_people(table: pd.DataFrame, participant: Any = "auto") -> pd.Series | None:
    """Return each row's person as text, empty where missing; None if nothing names people.

    An index with a name such as ``subject`` serves as a column does.
    """
    levels = [name for name in table.index.names if name is not None and name not in table]
    if levels:
        table = table.reset_index(levels)
    column = participant_column(table, participant)
    return None if column is None else pd.Series(read_labels(table, column), name=column)


def named_people(
    table: pd.DataFrame, participant: Any = "auto", among: ArrayLike | None = None
) -> pd.Series:
    """Return `read_people` for an analysis that needs a name in every row (``among`` those)."""
    people = read_people(table, participant)
    if people is None:
        raise ValueError(
            f"{table.attrs.get('source', 'The table')} has no column that identifies participants "
            f"among {listing(table.columns)}. Name it with participant (--participant), or call it "
            "participant_id."
        )
    if len(
        nameless := np.flatnonzero((people == "") & np.asarray(True if among is None else among))
    ):
        raise ValueError(
            f"Column {people.name!r} is empty in data row {nameless[0] + 1}. Name the person, or "
            "remove the row if it is a total or a note."
        )
    return people


def refuse_matrix(table: pd.DataFrame) -> None:
    """Refuse a matrix of covariances or correlations, whose rows would count as people."""
    numbers = table.select_dtypes("number")
    if numbers.shape[1] < 3 or not 0 <= len(numbers) - numbers.shape[1] <= 3:
        return
    # Papers and SPSS put rows of means, deviations and sizes above or below the matrix.
    size, cells = numbers.shape[1], numbers.to_numpy(dtype=float, na_value=np.nan)
    for matrix in (cells[:size], cells[-size:]):
        above, below = matrix[np.triu_indices(size, 1)], matrix.T[np.triu_indices(size, 1)]
        one_triangle = {np.isnan(above).mean(), np.isnan(below).mean()} == {0, 1}
        mirrored = np.allclose(above, below, rtol=1e-3, atol=0) and len(np.unique(above)) > 1
        if (np.diag(matrix) > 0).all() and (mirrored or one_triangle):
            raise ValueError(
                f"{table.attrs.get('source', 'The table')} is a covariance or correlation matrix "
                f"of {size} variables, and its rows would count as people. Give the data that it "
                "was computed from, with one row a person."
            )


def one_row_each(
    table: pd.DataFrame,
    participant: Any = "auto",
    *,
    within: Sequence[Any] = (),
    average: Average = None,
    among: ArrayLike | None = None,
    remedy: str = "name the column to average over with average",
) -> pd.DataFrame:
    """Return the table with one row for each person and level of ``within``, or refuse it.

    Parameters
    ----------
    table : DataFrame
        It is returned as it is, unless ``average`` is given.
    participant : str
        As in `participant_column`. A row that names nobody is a person of its own.
    within : list of str
        The columns whose levels the analysis keeps apart, such as a condition.
    average : str or list of str, optional
        The columns, such as ``"ch_name"``, over which a person's rows are averaged.
    among : array of bool, optional
        The rows that the analysis uses. Others may repeat, and are not averaged in.
    remedy : str
        What the caller offers besides choosing rows, to follow "Keep one row a person, or".
    """
    refuse_matrix(table)
    people = read_people(table, participant)
    over = [] if average is None else [find_column(table, name) for name in as_list(average)]
    if people is None:
        if over:
            raise ValueError("average needs the people. Name their column with participant.")
        return table
    if not over and people.is_unique:
        return table
    apart = [find_column(table, name) for name in within]
    if needed := [label for label in over if label in (people.name, *apart)]:
        raise ValueError(f"average={needed[0]!r} is needed to tell the rows apart. Choose another.")
    counted = (people != "").to_numpy() & np.asarray(True if among is None else among)

    def units(columns: Sequence[Any]) -> NDArray[np.intp]:
        keys = [people, *(read_labels(table, label) for label in columns)]
        codes = people.groupby(keys, sort=False).ngroup().to_numpy()
        return pd.factorize(np.where(counted, codes, len(table) + np.arange(len(table))))[0]

    finest = units([*apart, *over])
    if len(repeats := np.flatnonzero(pd.Index(finest).duplicated())):
        theirs = table[finest == finest[repeats[0]]]
        raise ValueError(_on_repeats(theirs, people.iloc[repeats], remedy))
    return _averaged(table, units(apart), over) if over else table


def _on_repeats(rows: pd.DataFrame, repeated: pd.Series, remedy: str) -> str:
    """Say who repeats, and what tells the first one's ``rows`` apart."""
    first, *others = repeated.unique().tolist()
    differing = [
        repr(label)
        for label, cells in rows.items()
        if cells.dtype.kind != "f" and cells.astype(str).nunique() > 1
    ]
    return (
        f"Column {repeated.name!r} lists {first!r} more than once ({len(rows)} rows"
        + (f", which differ in {listing(differing, 5)})" if differing else ")")
        + (f", and also {listing(others, 3)}" if others else "")
        + f", but each person may count only once. Keep one row a person, or {remedy}. If that "
        "column does not name people, set participant (--participant) to one that does, or to "
        "'none' if each row is another person."
    )


def _averaged(table: pd.DataFrame, units: NDArray[np.intp], over: Sequence[Any]) -> pd.DataFrame:
    """Return one row a unit: the mean of its numbers, and the text on which its rows agree."""
    first = np.unique(units, return_index=True)[1]
    result = table.iloc[first].drop(columns=list(over))
    for label in list(result):
        cells = read_labels(table, label)
        if (differs := cells != cells[first][units]).any():
            known = pd.Series(cells[cells != ""])
            # Mostly numbers means a typing error among numbers, which must not pass unnoticed.
            if pd.to_numeric(known, errors="coerce").notna().mean() > 0.5:
                means = pd.Series(numeric_column(table, label)).groupby(units).mean()
                result[label] = means.to_numpy()
            else:
                result[label] = result[label].mask(np.bincount(units, differs) > 0)
    return result


def side_by_side(
    values: Floats, people: NDArray[np.str_], labels: NDArray[np.str_], levels: Sequence[str]
) -> Floats:
    """Arrange (rows, measures) as (people, levels, measures), NaN where a person has no row.

    The rows must have passed `one_row_each`. People are sorted by name. A row that names no
    person stays on its own, so it is counted among the incomplete ones.
    """
    rows = np.flatnonzero(np.isin(labels, levels))
    named = people[rows] != ""
    names, known = np.unique(people[rows][named], return_inverse=True)
    person = np.empty(len(rows), dtype=int)
    person[named], person[~named] = known, len(names) + np.arange((~named).sum())
    arranged = np.full((len(names) + (~named).sum(), len(levels), values.shape[1]), np.nan)
    arranged[person, pd.Index(levels).get_indexer(labels[rows])] = values[rows]
    return arranged

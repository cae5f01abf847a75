"""The rows that a model uses: chosen, complete, averaged on request, and each with its person."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spectral_common.checks import as_list
from spectral_common.columns import find_column
from spectral_common.tables import TableLike, as_table, check_has_rows, report_respelt_ids
from spectral_common.wording import listing, series

from ..design import Average, Where, matching_rows, read_people, refuse_matrix, select_rows
from . import repeats
from .coding import Values, read_numbers, read_variables
from .formula import Formula, Variable
from .outcome import (
    Outcome,
    has_trials,
    read_binomial_outcome,
    read_numeric_outcome,
    read_outcome_columns,
)


@dataclass(frozen=True)
class ModelSample:
    """A table as a formula sees it.

    Attributes
    ----------
    table, values
        All chosen rows, after any averaging, and the formula's variables in them.
    rows : array of bool
        Which of those rows are complete.
    outcome, people
        Of the complete rows. ``people`` is None if no column names them.
    given : dict
        The variables before any row was averaged or left out.
    dropped : DataFrame
        The incomplete rows.
    cautions, notes : list of str
    """

    table: pd.DataFrame
    values: Values
    rows: np.ndarray
    outcome: Outcome
    people: pd.Series | None
    given: Values
    dropped: pd.DataFrame
    cautions: list[str]
    notes: list[str]


def read_rows(table: TableLike) -> pd.DataFrame:
    """Return a table of observations, with any named index as columns."""
    table = as_table(table)
    check_has_rows(table)
    refuse_matrix(table)
    return table.reset_index([n for n in table.index.names if n is not None and n not in table])


def read_sample(
    formula: Formula,
    table: pd.DataFrame,
    family: str,
    participant: Any,
    where: Where | None,
    average: Average,
    reference: Mapping[str, Any] | None,
) -> ModelSample:
    """Return the rows for a formula; the arguments are those of `fit_model`."""
    row_numbers = np.flatnonzero(matching_rows(table, where)) + 1
    table = select_rows(table, where)
    people = read_people(table, participant)
    of_outcome = {}
    if isinstance(reference, Mapping):
        reference = {find_column(table, name): level for name, level in reference.items()}
        if formula.outcome.column in reference:
            of_outcome = {formula.outcome.column: reference.pop(formula.outcome.column)}
    values = given = read_variables(table, formula.variables, reference)
    columns = read_outcome_columns(table, formula, family, of_outcome)
    missing = _missing(table, columns | values)
    if not (counted := has_trials(table, formula)).all():
        missing["trials"] = ~counted
    rows, dropped = _complete_rows(missing, people, row_numbers)
    cautions, notes = _on_dropped(dropped, len(table)), []
    if average is not None:
        table = repeats.average_rows(table[rows], formula, participant, average)
        over = series([str(name) for name in as_list(average)])
        notes.append(f"{rows.sum():,} rows were averaged over {over} into {len(table):,}.")
        people, rows = read_people(table, participant), np.full(len(table), True)
        values = read_variables(table, formula.variables, reference)

    if family == "binomial":
        outcome = read_binomial_outcome(table, formula, columns, rows)
        observed = outcome.observed
    else:
        observed = read_numbers(table, formula.outcome)[rows]
    if people is not None:
        report_respelt_ids(people[people != ""])
        people, renamed = repeats.tell_people_apart(formula, values, rows, people, observed)
        notes += renamed
    if family != "binomial":
        person = None if people is None else repeats.number_people(people)
        outcome = read_numeric_outcome(table, formula, rows, person)
    return ModelSample(table, values, rows, outcome, people, given, dropped, cautions, notes)


def _missing(table: pd.DataFrame, values: Values) -> pd.DataFrame:
    """Return where each column that the variables use has no value."""
    missing = {}
    for variable, own in values.items():
        for column in variable.columns:
            cells = read_numbers(table, Variable(column)) if variable.arithmetic else own
            missing[str(column)] = pd.isna(cells)
    return pd.DataFrame(missing)


def _complete_rows(
    missing: pd.DataFrame, people: pd.Series | None, row_numbers: np.ndarray
) -> tuple[np.ndarray, pd.DataFrame]:
    """Return which rows have every value, and a table of the others."""
    rows = ~missing.to_numpy().any(axis=1)
    if not rows.any():
        counts = [f"{name} is missing in {n}" for name, n in missing.sum().items() if n]
        raise ValueError(f"None of the {len(rows)} rows is complete: {listing(counts)}.")
    dropped = {
        "row": row_numbers[~rows],
        "participant": None if people is None else people.to_numpy()[~rows],
        "missing": [", ".join(missing.columns[row]) for row in missing.to_numpy()[~rows]],
    }
    return rows, pd.DataFrame(dropped)


def _on_dropped(dropped: pd.DataFrame, n_rows: int) -> list[str]:
    if dropped.empty:
        return []
    names = [
        (f"{person} in " if person else "") + f"data row {row} (no {missing})"
        for row, person, missing in dropped.to_numpy().tolist()
    ]
    return [
        f"{len(dropped):,} of {n_rows:,} rows have a missing value and were left out: "
        f"{listing(names, 5)}."
    ]

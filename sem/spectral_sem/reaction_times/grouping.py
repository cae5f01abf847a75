"""Tell which rows are trials, and to which cell of the design each belongs."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spectral_common.checks import Floats, as_list, check_choice
from spectral_common.columns import (
    VALUE_LABELS,
    find_column,
    numeric_column,
    read_labels,
    same_name,
)
from spectral_common.tables import report_respelt_ids
from spectral_common.tables.exports import NO_RESPONSE, is_jspsych
from spectral_common.tables.identity import may_name_people
from spectral_common.warning import warn_statistics
from spectral_common.wording import listing

from ..design import PERSON, Where, matching_rows, participant_column
from .files import SOURCE, TrialTable
from .trials import NO_CELL, Mask, find_scores, marked, one_response, score

Reasons = NDArray[np.object_]


@dataclass(frozen=True)
class TrialColumns:
    """What the columns of a table of trials mean; see `fit_exgauss_table`."""

    rt: Any
    by: Sequence[Any]
    correct: str | Sequence[str] | None
    exclude: str | None
    where: Where | None
    press: str | None

    def __post_init__(self) -> None:
        check_choice("press", self.press, (None, "first", "last"))
        if self.correct is not None and len(self._scoring) not in (1, 2):
            raise ValueError(
                f"correct={self.correct!r} must name one column of 1 and 0, or two: the response "
                "and the right answer."
            )

    @property
    def _scoring(self) -> list[Any]:
        return [] if self.correct is None else as_list(self.correct)

    @property
    def names(self) -> list[Any]:
        """The columns that are used besides the times."""
        marks = [] if self.exclude is None else [self.exclude]
        return [*self.by, *self._scoring, *marks, *(self.where or ())]

    def prepare(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return one file's table with its times as numbers, having checked its other columns."""
        table = table.copy(deep=False)
        rt = find_column(table, self.rt)
        for name in self.names:
            _find(table, name)
        if table[rt].dtype.kind == "O":
            cells = one_response(table, rt, self.press)
            table[rt] = cells.mask(cells.isin(NO_RESPONSE))
        table[rt] = numeric_column(table, rt)
        if len(self._scoring) == 2:
            response = find_column(table, self._scoring[0])
            table[response] = one_response(table, response, self.press)
        elif self._scoring:
            _restore_marks(table, self._scoring[0])
        # Tried on each file alone, so that a wrong cell is named by its row there.
        if self._scoring:
            score(table, self._scoring)
        if self.exclude is not None:
            _restore_marks(table, self.exclude)
            marked(table, self.exclude)
        return table

    def sort_rows(
        self, trials: TrialTable, keys: pd.DataFrame
    ) -> tuple[Floats, Mask, Mask, Reasons]:
        """Return each row's time, whether it is excluded, whether correct, and any of `NO_CELL`."""
        table = trials.table
        times = numeric_column(table, self.rt)
        excluded = np.zeros(len(table), dtype=bool)
        if self.exclude is not None:
            excluded = marked(table, self.exclude)
        scores = find_scores(table, self._scoring, times) if self._scoring else np.ones(len(table))
        unscored = np.isnan(scores) & ~excluded
        tests = [
            ~matching_rows(table, self.where),
            unscored & ~(times > 0),
            unscored,
            keys.isna().any(axis=1).to_numpy(),
        ]
        outside = np.select(tests, NO_CELL, "").astype(object)
        if (lost := (outside == "unlabelled") & ~excluded & ~np.isnan(times)).any():
            warn_statistics(
                f"{lost.sum()} trials were left out because {' or '.join(map(repr, keys))} is "
                f"empty: {_name_rows(trials, lost)}."
            )
        if (lost := outside == "unscored").any():
            warn_statistics(
                f"{lost.sum()} rows have a time but nothing in {self._scoring[-1]!r}, as "
                "instruction screens do, and were left out of the fits and of accuracy: "
                f"{_name_rows(trials, lost)}. If they are errors, score them."
            )
        _warn_of_absent(trials, keys, outside)
        return times, excluded, scores == 1, outside


def _restore_marks(table: pd.DataFrame, name: Any) -> None:
    """Put back the 1 and 0 that an SPSS or Stata file has labelled, in whatever language."""
    label = find_column(table, name)
    codes = table.attrs.get(VALUE_LABELS, {}).get(label)
    if codes and set(codes.values()) <= {0, 1}:
        table[label] = numeric_column(table, label)


def _name_rows(trials: TrialTable, chosen: Mask) -> str:
    rows = np.flatnonzero(chosen).tolist()
    if trials.files is None:
        return f"data rows {listing(row + 1 for row in rows)}"
    return listing(map(trials.place, rows), 4)


def _warn_of_absent(trials: TrialTable, keys: pd.DataFrame, outside: Reasons) -> None:
    """Name the people, or the files, that would otherwise be missing from the result unsaid."""
    if trials.files is not None:
        names = trials.table[SOURCE]
    elif len(keys.columns) and may_name_people(keys.columns[0]):
        names = keys.iloc[:, 0].mask(outside == "not_chosen")
    else:
        return
    if absent := sorted(set(names.dropna()) - set(names[outside == ""]), key=str):
        warn_statistics(f"No row of {listing(absent)} counts as a trial, so none was fitted.")


def _find(table: pd.DataFrame, name: Any) -> Any:
    """Return a column's label; a pattern's {participant} fills the column participant_id."""
    stands_in = same_name(name, "participant") and PERSON in table.columns
    if stands_in and not any(same_name(name, label) for label in table.columns):
        return PERSON
    return find_column(table, name)


def cell_labels(
    trials: TrialTable, by: Sequence[Any], rt: Any, *, taken: Collection[str]
) -> pd.DataFrame:
    """Return the columns that define the cells; ``taken`` are the names of the result's own."""
    table = trials.table
    labels = [_find(table, name) for name in by]
    if trials.files is not None and not _keeps_people_apart(table, labels):
        labels = [PERSON, *(name for name in labels if not may_name_people(name, surely=True))]
    for label in (*labels, rt):
        if [*labels, rt].count(label) > 1:
            raise ValueError(f"Column {label!r} is named twice in rt and by. Name it once.")
        if label in (taken if label != rt else ("data_row", "reason")):
            raise ValueError(f"The result has its own column {label!r}. Rename yours.")
        if label != rt and table[label].isna().all():
            raise ValueError(f"Column {label!r} is empty in every trial that counts.")
    keys = table[labels].reset_index(drop=True)
    _warn_of_pooled_people(table, labels)
    for label in labels:
        if participant_column(keys[[label]]) is not None:
            report_respelt_ids(keys[label])
            continue
        spellings: dict[str, Any] = {}
        for level in keys[label].dropna().unique():
            first = spellings.setdefault(str(level).strip().casefold(), level)
            if first != level:
                warn_statistics(
                    f"Column {label!r} holds both {first!r} and {level!r}, which were fitted "
                    "apart. If they mean the same, spell them alike."
                )
                break
    return keys


def _keeps_people_apart(table: pd.DataFrame, labels: list[Any]) -> bool:
    """Tell whether one of the columns, such as a file's own Subject, has a value a person."""
    return PERSON in labels or any(
        may_name_people(label, surely=True) and table.groupby(label)[PERSON].nunique().max() == 1
        for label in labels
    )


def _warn_of_pooled_people(trials: pd.DataFrame, by: list[Any]) -> None:
    """Warn if a cell holds several people, whose differences would pass for sigma and tau."""
    try:
        person = participant_column(trials)
    except ValueError:  # several candidates, among which `by` chooses
        return
    if person is None or person in by or trials[person].is_unique:
        return
    cells = trials[person].groupby([trials[label] for label in by] or np.zeros(len(trials)))
    if (cells.nunique() > 1).any():
        warn_statistics(
            f"The trials of different people (column {person!r}) were pooled, which inflates sigma "
            "and tau. To fit each person, name that column first in by (--by)."
        )


def warn_of_pooling(trials: TrialTable, cell: NDArray[np.intp], kept: Mask) -> None:
    """Warn if the fitted trials of a cell come from several files, or from unlike screens."""
    table = trials.table

    def mixed(column: str) -> list[str]:
        labels = pd.Series(read_labels(table, column)[kept])
        several = labels.groupby(cell[kept]).transform("nunique") > 1
        return [label or "nothing" for label in labels[several].unique()]

    if trials.files is not None and (files := mixed(SOURCE)):
        warn_statistics(
            f"Several files were pooled for one person: {listing(files, 6)}. To fit them apart, "
            f"add {SOURCE} to by (--by), or session if the pattern has it. If they are different "
            "people, say with pattern (--pattern) which part of a path names the person."
        )
    if is_jspsych(table.columns):
        for column in ("task", "trial_type"):
            if column in table.columns and (kinds := mixed(column)):
                warn_statistics(
                    f"Screens of several kinds were fitted together: column {column!r} holds "
                    f"{listing(kinds)}. Choose the trials with where (--where {column}=...)."
                )
                return

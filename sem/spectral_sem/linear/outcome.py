"""What a model predicts: numbers, or hits out of trials."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spectral_common.checks import Floats
from spectral_common.columns import holds_categories, varies
from spectral_common.wording import listing

from .coding import Values, keep_rows, read_numbers, read_variables
from .formula import PERSON_PARTS, Formula, Variable

FAMILIES = ("gaussian", "binomial")
_BINOMIAL = "family='binomial' (--family binomial)"
# R takes the later word in the alphabet for a hit, which would make "incorrect" one.
_HITS = {"yes", "y", "true", "correct", "right", "hit", "success", "seen", "detected", "remembered"}
_TOTAL = re.compile(r"n|(n_?|num_?)?(trials?|items?|total)|size", re.IGNORECASE)


@dataclass(frozen=True)
class Outcome:
    """The outcome in the rows used. In a binomial model, ``values`` are hits out of ``trials``."""

    name: str
    values: Floats
    trials: Floats | None = None
    cautions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def observed(self) -> Floats:
        """The numbers, or the proportions of hits."""
        return self.values if self.trials is None else self.values / self.trials

    @property
    def counts(self) -> bool:
        """Whether a row can stand for several trials."""
        return self.trials is not None and bool(self.trials.max() > 1)


def read_outcome_columns(
    table: pd.DataFrame, formula: Formula, family: str, reference: Mapping[Any, Any]
) -> Values:
    """Return the outcome's columns untransformed, or refuse those that do not suit the family."""
    outcome = formula.outcome
    plain = formula.misses is None and outcome.function in (None, "factor")
    if plain and (outcome.function == "factor" or holds_categories(table[outcome.column])):
        factor = Variable(outcome.column, "factor")
        labels = pd.Categorical(read_variables(table, [factor], reference)[factor])
        if family == "binomial":
            return {factor: _hits_last(table, outcome, labels, chosen=bool(reference))}
        if len(labels.categories) == 2 and (outcome.function or not _has_numbers(table, outcome)):
            raise ValueError(
                f"The outcome {outcome.name} holds two categories, {listing(labels.categories)}. "
                f"Fit it with {_BINOMIAL}."
            )
        if outcome.function:
            raise ValueError(f"The outcome must be a number, not {outcome.name}.")
    if reference:
        raise ValueError(
            f"reference names the outcome {outcome.name}, which is read as numbers. Leave it out."
        )
    if family == "gaussian" and formula.misses is not None:
        raise ValueError(f"cbind(hits, misses) is an outcome for {_BINOMIAL}. Add that.")
    if family == "binomial" and outcome.function in ("scale", *PERSON_PARTS):
        raise ValueError(f"A binomial outcome is 0 or 1, which {outcome.name} is not.")
    columns = [Variable(column) for part in formula.outcomes for column in part.columns]
    return {variable: read_numbers(table, variable) for variable in columns}


def _has_numbers(table: pd.DataFrame, outcome: Variable) -> bool:
    """Tell whether categories can be read as numbers, as truth values and labelled codes can."""
    try:
        read_numbers(table, outcome)
    except ValueError:
        return False
    return True


def _hits_last(
    table: pd.DataFrame, outcome: Variable, labels: pd.Categorical, chosen: bool
) -> pd.Categorical:
    levels = list(labels.categories)
    if len(levels) > 2:
        raise ValueError(
            f"A binomial outcome has two categories, and {outcome.name} holds "
            f"{listing(map(repr, levels), 6)}. Recode the others, or leave their cells empty."
        )
    if chosen or isinstance(table[outcome.column].dtype, pd.CategoricalDtype):
        return labels
    return labels.reorder_categories(sorted(levels, key=lambda level: level.casefold() in _HITS))


def has_trials(table: pd.DataFrame, formula: Formula) -> np.ndarray:
    """Return which rows do not count 0 hits and 0 misses."""
    if formula.misses is None:
        return np.full(len(table), True)
    return np.any([read_numbers(table, part) != 0 for part in formula.outcomes], axis=0)


def read_numeric_outcome(
    table: pd.DataFrame, formula: Formula, rows: np.ndarray, person: np.ndarray | None
) -> Outcome:
    """Return the outcome of a linear model, with a caution if it is really a binary one."""
    variable = formula.outcome
    kept = keep_rows({variable: read_numbers(table, variable)}, rows, person)
    values, cautions = np.asarray(kept[variable]), []
    if len(distinct := np.unique(values)) == 2:
        cautions.append(
            f"{variable.name} is only ever {distinct[0]:g} or {distinct[1]:g}, but was fitted as "
            f"a normal outcome, whose predictions can lie beyond both. Use {_BINOMIAL}."
        )
    return Outcome(variable.name, values, cautions=tuple(cautions))


def read_binomial_outcome(
    table: pd.DataFrame, formula: Formula, columns: Values, rows: np.ndarray
) -> Outcome:
    """Return each row's hits and trials; ``columns`` come from `read_outcome_columns`."""
    name, labels = formula.outcome.name, next(iter(columns.values()))
    if formula.misses is not None:
        outcome = _counted(table, formula.outcome, formula.misses, rows)
    elif isinstance(labels, pd.Categorical):
        hits = labels.codes[rows].astype(float)
        label = f"{formula.outcome.column} = {labels.categories[-1]}"
        note = f"The probabilities and odds are those of {label}."
        outcome = Outcome(label, hits, np.ones(len(hits)), notes=(note,))
    else:
        hits = read_numbers(table, formula.outcome)
        _check_binary(name, hits, rows)
        outcome = Outcome(name, hits[rows], np.ones(rows.sum()))
    if outcome.observed[0] in (0, 1) and not varies(outcome.observed):
        raise ValueError(f"{name} has the same result in every complete trial. Check the column.")
    return outcome


def _check_binary(name: str, hits: Floats, rows: np.ndarray) -> None:
    wrong = np.flatnonzero(rows & ~np.isin(hits, (0, 1)))
    if not len(wrong):
        return
    if len(np.unique(hits[rows])) == 2:
        remedy = f"If its two values are codes, write factor({name}): the higher is then a hit."
    elif len(wrong) < rows.sum() / 2 and (hits[wrong] % 1 == 0).all():
        remedy = "If that code means no response, leave its cells empty or name it as missing."
    else:
        remedy = "For counts or proportions, give the numbers of trials as cbind(hits, misses)."
    raise ValueError(
        f"A binomial outcome is 0 or 1, and {name} is {hits[wrong[0]]:g} in data row "
        f"{wrong[0] + 1}. {remedy}"
    )


def _counted(table: pd.DataFrame, first: Variable, second: Variable, rows: np.ndarray) -> Outcome:
    counts = []
    for variable in (first, second):
        numbers = read_numbers(table, variable)
        # A proportion times the number of trials is a whole number only to rounding error.
        wrong = np.flatnonzero(rows & ((numbers < -1e-6) | (abs(numbers - numbers.round()) > 1e-6)))
        if len(wrong):
            raise ValueError(
                f"cbind(hits, misses) takes counts, and {variable.name} is {numbers[wrong[0]]:g} "
                f"in data row {wrong[0] + 1}. Give whole numbers of trials, none below 0."
            )
        counts.append(np.abs(numbers[rows].round()))
    hits, misses = counts
    cautions = []
    like_total = _TOTAL.fullmatch(second.name) or not varies(misses)
    if like_total and (misses >= hits).all():
        cautions.append(
            f"{second.name} was read as the number of misses. If it is the number of trials, "
            f"write cbind({first.name}, {second.name} - {first.name})."
        )
    return Outcome(first.name, hits, hits + misses, tuple(cautions))

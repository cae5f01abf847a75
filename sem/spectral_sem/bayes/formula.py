"""From a table to the scaled matrices of the model (Gelman et al. 2008)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spectral_common.checks import Floats, as_list
from spectral_common.columns import as_label, find_column, levels_of, numeric_column, read_labels
from spectral_common.warning import warn_statistics
from spectral_common.wording import listing

from ..design import named_people

MAX_OUTCOMES = 12
MAX_TERMS = 40
MAX_LEVELS = 12


@dataclass(frozen=True)
class DataSet:
    """The complete rows of a data set in their own units; categories are 0/1 columns."""

    outcomes: Floats
    inputs: Floats
    people: NDArray[np.intp]
    n_dropped: int

    @property
    def n_people(self) -> int:
        """The number of participants."""
        return int(self.people.max()) + 1


@dataclass(frozen=True)
class BayesFormula:
    """What is modelled.

    ``levels`` has each predictor's categories, the reference first, or None for a number. An input
    is a numeric predictor or one further category, and a term is a product of inputs.
    """

    outcomes: list[str]
    levels: dict[str, list[str] | None]
    terms: dict[str, tuple[int, ...]]

    def read(self, table: pd.DataFrame, participant: Any) -> DataSet:
        """Return the rows of a table that have every value."""
        outcomes = np.column_stack([numeric_column(table, name) for name in self.outcomes])
        inputs = np.column_stack([_inputs(table, *item) for item in self.levels.items()])
        people = _people(table, participant)
        keep = np.isfinite(np.hstack([outcomes, inputs])).all(axis=1) & (people >= 0)
        n_dropped = int((~keep).sum())
        if len(np.unique(people[keep])) < 3:
            raise ValueError(
                f"Fewer than 3 participants have all of {listing([*self.outcomes, *self.levels])}."
            )
        if n_dropped:
            warn_statistics(
                f"{n_dropped} of {len(table)} rows have a missing value and were left out."
            )
        return DataSet(outcomes[keep], inputs[keep], pd.factorize(people[keep])[0], n_dropped)

    def matrix(self, inputs: Floats) -> Floats:
        """Return the design matrix, shaped (rows, terms)."""
        return np.column_stack([inputs[:, list(t)].prod(axis=1) for t in self.terms.values()])


@dataclass(frozen=True)
class Scaling:
    """Centres and units: two standard deviations, or the step between a binary input's values."""

    outcome_centres: Floats
    outcome_units: Floats
    input_centres: Floats
    input_units: Floats

    @classmethod
    def of(cls, data_sets: Sequence[DataSet]) -> "Scaling":
        """Return the scaling of these data sets taken together."""
        y = np.vstack([data.outcomes for data in data_sets])
        x = np.vstack([data.inputs for data in data_sets])
        units = [np.ptp(v) if len(np.unique(v)) == 2 else 2 * v.std(ddof=1) for v in x.T]
        return cls(y.mean(axis=0), 2 * y.std(axis=0, ddof=1), x.mean(axis=0), np.array(units))

    def apply(self, formula: BayesFormula, data: DataSet) -> tuple[Floats, Floats]:
        """Return the scaled design matrix and outcomes."""
        x = formula.matrix((data.inputs - self.input_centres) / self.input_units)
        return x, (data.outcomes - self.outcome_centres) / self.outcome_units

    def to_own_units(self, formula: BayesFormula, coefficients: Floats) -> Floats:
        """Return coefficients (..., terms, outcomes) as an unscaled, uncentred model has them."""
        terms = list(formula.terms.values())
        expansion = np.zeros((len(terms), len(terms)))
        for (row, part), (column, whole) in product(enumerate(terms), repeat=2):
            if set(part) <= set(whole):
                shift = np.prod(-self.input_centres[[i for i in whole if i not in part]])
                expansion[row, column] = shift / np.prod(self.input_units[list(whole)])
        own = expansion @ coefficients * self.outcome_units
        own[..., 0, :] += self.outcome_centres
        return own

    def per_own_unit(self, formula: BayesFormula) -> Floats:
        """Return the factors, shaped (terms, outcomes), that standardise such coefficients."""
        return formula.matrix(self.input_units[None]).T / self.outcome_units


def make_formula(
    table: pd.DataFrame,
    outcomes: str | Sequence[str],
    predictors: str | Sequence[str],
    reference: Mapping[str, Any] | None,
) -> BayesFormula:
    """Resolve the names of a model against its first data set."""
    names = [find_column(table, name) for name in as_list(outcomes)]
    if not 1 <= len(names) <= MAX_OUTCOMES or len(set(names)) < len(names):
        raise ValueError(f"outcomes={names} must be 1 to {MAX_OUTCOMES} different columns.")
    products = [_factors(table, name) for name in as_list(predictors)]
    if not products:
        raise ValueError("predictors is empty. Name at least one column, such as the group.")
    if reference is not None and not isinstance(reference, Mapping):
        raise TypeError(f"reference={reference!r} must be a mapping, as in {{'group': 'young'}}.")
    first = {find_column(table, name): as_label(level) for name, level in (reference or {}).items()}
    used = list(dict.fromkeys(name for factors in products for name in factors))
    if stray := [name for name in first if name not in used]:
        raise ValueError(f"reference names {listing(stray)}, which is not among the predictors.")
    if both := [name for name in used if name in names]:
        raise ValueError(f"{listing(both)} cannot be both an outcome and a predictor.")
    levels = {name: _levels(table, name, first.get(name)) for name in used}

    labels: list[str] = []
    places = {}
    for name, found in levels.items():
        added = [str(name)] if found is None else [f"{name}[{level}]" for level in found[1:]]
        places[name] = range(len(labels), len(labels) + len(added))
        labels += added
    terms: dict[str, tuple[int, ...]] = {"(Intercept)": ()}
    for factors in products:
        for size in range(1, len(factors) + 1):
            for subset in combinations(factors, size):
                for term in product(*(places[name] for name in subset)):
                    terms[":".join(labels[i] for i in sorted(term))] = tuple(sorted(term))
                    if len(terms) > MAX_TERMS:
                        raise ValueError(f"predictors give more than {MAX_TERMS} terms, the limit.")
    return BayesFormula(names, levels, terms)


def check_estimable(formula: BayesFormula, data: DataSet) -> None:
    """Refuse a first data set that leaves part of the model undetermined."""
    needed = len(formula.terms) + len(formula.outcomes) + 1
    if len(data.people) < needed:
        raise ValueError(f"This model needs {needed} complete rows; there are {len(data.people)}.")
    inputs = [name for name, term in formula.terms.items() if len(term) == 1]
    inputs.sort(key=formula.terms.__getitem__)
    values = np.hstack([data.outcomes, data.inputs])
    for name, column in zip([*formula.outcomes, *inputs], values.T, strict=True):
        if np.ptp(column) == 0:
            raise ValueError(f"{name} is the same in every complete row. Leave it out.")
    both = np.hstack(Scaling.of([data]).apply(formula, data))
    left_over = np.abs(np.diag(np.linalg.qr(both, mode="r"))) / np.sqrt(len(both))
    for name, size in zip([*formula.terms, *formula.outcomes], left_over, strict=True):
        if size < 1e-6:
            raise ValueError(f"{name} follows exactly from the other columns. Leave it out.")


def _factors(table: pd.DataFrame, name: str) -> list[str]:
    parts = [name] if name in table.columns else str(name).split("*")
    return list(dict.fromkeys(find_column(table, part) for part in parts))


def _levels(table: pd.DataFrame, name: str, reference: str | None) -> list[str] | None:
    column = table[name].dropna()
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = list(map(as_label, column.cat.remove_unused_categories().cat.categories))
    elif column.dtype.kind in "fiub" and reference is None:
        return None
    else:
        levels = sorted(levels_of(read_labels(table, name)))
        n_numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").notna().sum()
        # Ages with an "89+" among them are faulty numbers, not categories.
        if reference is None and (2 < n_numbers < len(levels) or n_numbers > MAX_LEVELS):
            return None
    if not 2 <= len(levels) <= MAX_LEVELS:
        raise ValueError(
            f"Predictor {name!r} must have 2 to {MAX_LEVELS} categories, but has {len(levels)}: "
            f"{listing(levels, 5)}."
        )
    if reference is not None and reference not in levels:
        raise ValueError(f"reference {reference!r} is not in column {name!r}: {listing(levels)}.")
    return sorted(levels, key=lambda level: level != reference)


def _inputs(table: pd.DataFrame, name: str, levels: list[str] | None) -> Floats:
    if levels is None:
        return numeric_column(table, name)[:, None]
    labels = read_labels(table, name)
    if unknown := sorted(set(levels_of(labels)).difference(levels)):
        raise ValueError(
            f"Column {name!r} holds {listing(map(repr, unknown))}, but the first data set had "
            f"{listing(map(repr, levels))}. Use the same labels in every data set."
        )
    dummies = (labels[:, None] == np.array(levels[1:])).astype(float)
    dummies[labels == ""] = np.nan
    return dummies


def _people(table: pd.DataFrame, participant: Any) -> NDArray[np.intp]:
    """Return each row's person as a number, or -1 if it names nobody."""
    if participant in (False, "none"):
        return np.arange(len(table))
    try:
        people = named_people(table, participant, among=False)
    except ValueError as error:
        raise ValueError(f"{error} Pass participant=False if each row is another person.") from None
    return pd.factorize(people.where(people != ""))[0]

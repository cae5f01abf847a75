"""From a table's columns to numbers and categories, and from those to a design matrix."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from spectral_common.checks import Floats
from spectral_common.columns import (
    find_column,
    find_levels,
    holds_categories,
    numeric_column,
    read_labels,
    varies,
)
from spectral_common.wording import listing

from .arithmetic import TRANSFORMS, Arithmetic, spell
from .formula import GROUPING, PERSON_PARTS, Term, Variable, term_name, variables_of

MAX_COLUMNS = 1_000

# Each variable's rows: floats, NaN where missing, or categories with the reference level first.
Values = dict[Variable, Floats | pd.Categorical]


def read_variables(
    table: pd.DataFrame, variables: Iterable[Variable], reference: Mapping[str, Any] | None = None
) -> Values:
    """Read variables from a table; ``reference`` maps columns to the level that comes first."""
    if reference is not None and not isinstance(reference, Mapping):
        raise TypeError(f"reference={reference!r} must be a mapping, as in {{'group': 'young'}}.")
    first = {find_column(table, name): level for name, level in (reference or {}).items()}
    values: Values = {}
    unused = set(first)
    for variable in variables:
        if variable.function == GROUPING:
            values[variable] = _categories(table, variable.column, None)
        elif variable.function == "factor" or _holds_categories(table, variable):
            values[variable] = _categories(table, variable.column, first.get(variable.column))
            unused.discard(variable.column)
        else:
            try:
                values[variable] = read_numbers(table, variable)
            except ValueError as error:
                if (
                    variable != Variable(variable.column)
                    or table[variable.column].dtype.kind != "O"
                ):
                    raise
                hint = f"If it holds categories, write factor({variable.name})."
                raise ValueError(f"{error} {hint}") from None
    if unused:
        raise ValueError(
            f"reference names {listing(sorted(map(str, unused)))}, which is no categorical "
            "predictor of this formula. Write factor(x) to treat numbers as categories."
        )
    return values


def _holds_categories(table: pd.DataFrame, variable: Variable) -> bool:
    return variable == Variable(variable.column) and holds_categories(table[variable.column])


def read_numbers(table: pd.DataFrame, variable: Variable) -> Floats:
    """Return a numeric variable. `keep_rows` applies the functions that depend on other rows."""
    if variable.function in PERSON_PARTS and holds_categories(table[variable.column]):
        raise ValueError(
            f"{variable.name} needs numbers, and {spell(variable.column)} holds categories. Use "
            "it as it is, or code two categories as 0 and 1."
        )
    given = {column: numeric_column(table, column) for column in variable.columns}
    missing = np.isnan(list(given.values())).any(axis=0)
    numbers = np.where(missing, np.nan, calculate(variable, given))
    wrong = np.flatnonzero(~np.isfinite(numbers) & ~missing)
    if len(wrong):
        cells = listing(f"{column[wrong[0]]:g}" for column in given.values())
        raise ValueError(
            f"{variable.name} does not exist for {cells} in data row {wrong[0] + 1} ({len(wrong)} "
            f"such rows in all). Correct them, or use {listing(map(spell, given))} as it is."
        )
    return numbers


def calculate(variable: Variable, numbers: dict[Any, Any]) -> Any:
    """Return a variable's arithmetic and transform, for the numbers of its columns."""
    if variable.function in TRANSFORMS:
        return Arithmetic(variable.function, (variable.argument,)).evaluate(numbers)
    return variable.argument.evaluate(numbers)


def _categories(table: pd.DataFrame, column: Any, reference: Any) -> pd.Categorical:
    """Return a column's labels, with levels in the column's own order or else in R's."""
    given = table[column]
    codes, distinct = pd.factorize(given, sort=isinstance(given.dtype, pd.CategoricalDtype))
    labels = read_labels(pd.DataFrame({"level": distinct}), "level")
    first = [] if reference is None else find_levels(labels, [reference], "reference", column)
    levels = list(dict.fromkeys(filter(None, labels.tolist())))
    if not isinstance(given.dtype, pd.CategoricalDtype):
        if pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").notna().all():
            levels.sort(key=float)
        else:
            levels.sort(key=lambda level: (level.casefold(), level.swapcase()))
    levels.sort(key=lambda level: level not in first)
    # A missing value has the code -1, and so takes the last place.
    places = np.append(pd.Index(levels).get_indexer(labels), -1)
    if pd.api.types.infer_dtype(given) == "boolean":
        levels = [level.upper() for level in levels]
    return pd.Categorical.from_codes(places[codes], levels)


def keep_rows(values: Values, rows: Any, person: np.ndarray | None = None) -> Values:
    """Return some rows, without the levels that they lack, and scaled where the formula asks.

    ``within`` and ``between`` need ``person``, a code for each row that is kept.
    """
    kept: Values = {}
    for variable, column in values.items():
        part = column[rows]
        if isinstance(part, pd.Categorical):
            part = part.remove_unused_categories()
        elif variable.function == "scale" and varies(part):
            part = (part - part.mean()) / part.std(ddof=1)
        elif variable.function in PERSON_PARTS:
            part = _person_part(variable, part, person)
        kept[variable] = part
    return kept


def _person_part(variable: Variable, numbers: Floats, person: np.ndarray | None) -> Floats:
    """Return each row's distance from its person's mean, or that mean."""
    if person is None:
        raise ValueError(
            f"{variable.name} needs the people. Name their column with participant (--participant)."
        )
    means = group_means(numbers, person)[person]
    is_within = variable.function == "within"
    part = numbers - means if is_within else means
    if np.ptp(part) <= 1e-10 * np.abs(numbers).max():
        reason = "is the same in all rows of a person" if is_within else "has one mean in everyone"
        raise ValueError(
            f"{variable.argument.text} {reason}, so {variable.name} has no effect to estimate. "
            "Leave it out."
        )
    return part


def group_means(numbers: Floats, groups: np.ndarray) -> Floats:
    """Return the mean of each group, for groups that are numbered from 0."""
    return np.bincount(groups, numbers) / np.bincount(groups)


def same_groups(first: np.ndarray, second: np.ndarray) -> bool:
    """Tell whether two sets of codes from 0 divide the rows alike."""
    return bool(first.max() == second.max() == cell_codes([first, second]).max())


def cell_codes(columns: Sequence[Any]) -> np.ndarray:
    """Return a code from 0 for each combination of the columns' values."""
    codes = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes


@dataclass(frozen=True)
class Coding:
    """How terms become columns, with R's treatment contrasts and R's names.

    Attributes
    ----------
    terms : tuple
        The terms, in the order of their columns.
    levels : dict
        The levels of each categorical variable, the reference first.
    in_full : frozenset
        The (term, variable) pairs in which the reference level has a column too.
    """

    terms: tuple[Term, ...]
    levels: dict[Variable, list[str]]
    in_full: frozenset[tuple[Term, Variable]]

    @classmethod
    def of(cls, terms: Sequence[Term], values: Values) -> "Coding":
        """Return the coding of terms for these rows."""
        levels = {
            variable: list(column.categories)
            for variable in variables_of(terms)
            if isinstance(column := values[variable], pd.Categorical)
        }
        in_full = set()
        for place, term in enumerate(terms):
            for variable in levels.keys() & set(term):
                # The reference level needs a column unless an earlier term stands in for it.
                rest = set(term) - {variable}
                if rest and not any(rest <= set(earlier) for earlier in terms[:place]):
                    in_full.add((term, variable))
        if () not in terms:
            pairs = [(term, variable) for term in terms for variable in term if variable in levels]
            in_full.update(pairs[:1])
        coding = cls(tuple(terms), levels, frozenset(in_full))
        if sum(widths := coding._widths()) > MAX_COLUMNS:
            widest = term_name(terms[widths.index(max(widths))])
            raise ValueError(
                f"The model has {sum(widths):,} coefficients, most of them for "
                f"{widest}; the limit is {MAX_COLUMNS:,}. A column "
                "with that many levels belongs in a random term, as in (1 | participant_id)."
            )
        return coding

    def _suffixes(self, term: Term, variable: Variable) -> list[str]:
        if variable not in self.levels:
            return [""]
        return self.levels[variable][0 if (term, variable) in self.in_full else 1 :]

    def _widths(self) -> list[int]:
        return [
            int(np.prod([len(self._suffixes(term, variable)) for variable in term], dtype=float))
            for term in self.terms
        ]

    @property
    def owners(self) -> np.ndarray:
        """For each column, the place of its term."""
        return np.repeat(np.arange(len(self.terms)), self._widths())

    @property
    def names(self) -> list[str]:
        """The columns as R names them, as in ``grouppatient:age``."""
        return [
            ":".join(variable.name + level for variable, level in column) or "(Intercept)"
            for column in self.parts
        ]

    @property
    def parts(self) -> list[list[tuple[Variable, str]]]:
        """For each column, its variables with their levels; a number's level is empty."""
        return [
            list(zip(term, levels[::-1], strict=True))
            for term in self.terms
            for levels in product(*(self._suffixes(term, variable) for variable in term[::-1]))
        ]

    def matrix(self, values: Values, n_rows: int, sum_to_zero: bool = False) -> Floats:
        """Return the design matrix, shaped (rows, columns)."""
        blocks = []
        for term in self.terms:
            block = np.ones((n_rows, 1))
            for variable in term:
                column = values[variable]
                if isinstance(column, pd.Categorical):
                    contrasts = np.eye(len(self.levels[variable]))
                    if (term, variable) not in self.in_full:
                        contrasts = contrasts[:, 1:]
                        contrasts[0] = -1 if sum_to_zero else 0
                    own = contrasts[column.codes]
                else:
                    own = column[:, None]
                block = (own[:, :, None] * block[:, None, :]).reshape(n_rows, -1)
            blocks.append(block)
        return np.hstack(blocks)

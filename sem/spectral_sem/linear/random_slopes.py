"""Which random slopes a model lacks, and the random terms to advise (Barr et al. 2013).

Each fixed term needs a slope for the part of it that varies within people: ``group:condition``
needs one for ``condition``, and ``condition:region`` one for that interaction itself.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from spectral_common.wording import series

from .coding import Coding, cell_codes, same_groups
from .estimation.random_effects import build_blocks
from .formula import GROUPING, PERSON_PARTS, RandomTerm, Term, Variable, term_name
from .model import Model

# A predictor that varies within no more than this share of people is one of the person.
_FEW = 0.1
# With fewer people for each of a factor's correlated slopes, its F test is too liberal.
_PEOPLE_FOR_EACH_SLOPE = 10
_MOST_SLOPES = 12


@dataclass(frozen=True)
class Repeats:
    """A model's rows as repeats of people: ``person`` has a code for each, from ``grouping``.

    ``counts`` says that each row sums up several trials.
    """

    model: Model
    person: np.ndarray
    grouping: Term
    counts: bool = False

    def people_varying(self, variable: Variable) -> np.ndarray:
        """Return the people in whose rows a variable takes more than one value."""
        first = np.unique(self._cells((variable,)), return_index=True)[1]
        return np.flatnonzero(np.bincount(self.person[first]) > 1)

    @cached_property
    def within(self) -> list[Variable]:
        """The predictors that vary within more than a few people."""
        few = _FEW * (np.bincount(self.person) > 1).sum()
        return [v for v in self.model.formula.predictors if len(self.people_varying(v)) > few]

    @cached_property
    def lacking(self) -> list[Term]:
        """The within-person parts of the fixed terms that have no random slope."""
        parts = [tuple(v for v in term if v in self.within) for term in self.model.coding.terms]
        distinct = sorted(dict.fromkeys(filter(None, parts)), key=len)
        return [term for term in distinct if not self._has_slope(term) and not self._spanned(term)]

    def _cells(self, variables: Term) -> np.ndarray:
        return cell_codes([self.person, *(self.model.values[v] for v in variables)])

    def _n_levels(self, variable: Variable) -> int:
        """Return a factor's levels, 2 for a number with just two values, and else 0."""
        values = self.model.values[variable]
        if isinstance(values, pd.Categorical):
            return len(values.categories)
        return 2 if np.isin(values, (values.min(), values.max())).all() else 0

    def _meaning(self, variable: Variable) -> Any:
        """Return what is equal for variables that give a person the same slope."""
        if self._n_levels(variable):
            return variable.argument, "levels"
        shifted = variable.function in (None, "I", "scale", *PERSON_PARTS)
        inner = variable.argument.text
        return inner if shifted else f"{variable.function}({inner})"

    def _has_slope(self, term: Term) -> bool:
        factors = tuple(variable for variable in term if self._n_levels(variable))
        for part in self.model.effects:
            # An effect for each person and cell, as in (1 | participant_id:condition), serves too.
            if same_groups(part.groups, self.person):
                needed = {self._meaning(variable) for variable in term}
            elif factors and same_groups(part.groups, self._cells(factors)):
                needed = {self._meaning(variable) for variable in term if variable not in factors}
            else:
                continue
            for slope in part.term.terms:
                others = [variable for variable in slope if self._meaning(variable) not in needed]
                in_full = all((slope, variable) in part.coding.in_full for variable in others)
                if in_full and needed <= set(map(self._meaning, slope)):
                    return True
        return False

    def _spanned(self, term: Term) -> bool:
        """Tell whether slopes of other columns, such as a factor's dummies, amount to a term's."""
        own = [p.columns for p in self.model.effects if same_groups(p.groups, self.person)]
        if not own or self._width(term) > sum(columns.shape[1] for columns in own):
            return False
        coding = Coding((term,), self.model.coding.levels, frozenset())
        wanted = coding.matrix(self.model.values, len(self.person))
        slopes = np.hstack(own)
        left = wanted - slopes @ np.linalg.lstsq(slopes, wanted, rcond=1e-9)[0]
        return bool(np.linalg.norm(left) < 1e-8 * np.linalg.norm(wanted))

    def _width(self, term: Term) -> int:
        return prod(max(self._n_levels(variable) - 1, 1) for variable in term)

    def _is_replicated(self, term: Term) -> bool:
        """Tell whether the rows hold more than the term's effects, so that it can have a slope."""
        if self.counts or not all(map(self._n_levels, term)):
            return True
        cells = self._cells(term)
        return bool(np.mean(np.bincount(cells)[cells] > 1) > 0.5)

    @cached_property
    def _present(self) -> list[RandomTerm]:
        return [p.term for p in self.model.effects if same_groups(p.groups, self.person)]

    def _random_terms(self, added: list[Term]) -> list[RandomTerm]:
        """Return the person's random terms with more slopes.

        A factor with too many levels for correlated slopes gets an effect for each of its cells.
        """
        slopes = list(dict.fromkeys(t for part in self._present for t in part.terms)) or [()]
        n_people, by_cell = self.person.max() + 1, []
        for term in added:
            factors = [variable for variable in term if variable in self.model.coding.levels]
            width = self._width(term)
            too_wide = width > max(2, n_people / _PEOPLE_FOR_EACH_SLOPE)
            if factors and (too_wide or sum(map(self._width, slopes)) + width > _MOST_SLOPES):
                numbers = tuple(variable for variable in term if variable not in factors)
                cells = tuple(Variable(variable.column, GROUPING) for variable in factors)
                by_cell.append(RandomTerm((numbers,), self.grouping + cells))
            else:
                slopes.append(term)
        return [RandomTerm(tuple(sorted(slopes, key=len)), self.grouping), *by_cell]

    def _can_be_fitted(self, added: list[Term]) -> bool:
        terms = self._random_terms(added)
        sizes = np.bincount(self.person)
        if sum(map(self._width, terms[0].terms)) > np.median(sizes[self.person]):
            return False
        values = {Variable(v.column, GROUPING): own for v, own in self.model.values.items()}
        values |= {variable: pd.Categorical(self.person) for variable in self.grouping}
        constant = np.full((len(self.person), 1), len(self.person) ** -0.5)
        try:
            build_blocks(terms, values | self.model.values, constant, counts=self.counts)
        except ValueError:
            return False
        return True

    @cached_property
    def advisable(self) -> list[Term]:
        """Those of the lacking slopes that these rows can carry."""
        wanted = [term for term in self.lacking if self._is_replicated(term)]
        if not wanted or self._can_be_fitted(wanted):
            return wanted
        kept: list[Term] = []
        for term in wanted:
            if self._can_be_fitted([*kept, term]):
                kept.append(term)
        return kept

    def cautions(self) -> list[str]:
        """Name the slopes that the model should have, and how to write them."""
        cautions, group = [], term_name(self.grouping)
        if self.advisable:
            advised = self._random_terms(self.advisable)
            replaced = " + ".join(term.name for term in self._present) or f"the fixed term {group}"
            several = len(self.advisable) > 1
            cautions.append(
                f"{series([term_name(term) for term in self.advisable])} "
                f"{'vary' if several else 'varies'} within {group}, and the model takes "
                f"{'their effects' if several else 'its effect'} to be the same in everyone. If "
                "people differ in that, the p values are too small. "
                f"Write {' + '.join(term.name for term in advised)} in place of {replaced}."
            )
            if len(advised) > 1 and not self.model.binomial:
                cautions[-1] += (
                    " With so many levels this has to assume sphericity, and without it p stays "
                    "too small. If all predictors are factors, prefer fit_anova, which corrects it."
                )
        left = [t for t in self.lacking if t not in self.advisable and self._is_replicated(t)]
        if left:
            cautions.append(
                f"There are too few rows within {group}, or too many effects, for a random slope "
                f"of {series([term_name(term) for term in left])}. If people differ in that "
                "effect, its p value is too small."
            )
        return cautions

    def notes(self) -> list[str]:
        """Name the factors whose test rests on sphericity, having one row for each cell."""
        names = [
            term_name(term)
            for term in self.lacking
            if self._width(term) > 1 and not self._is_replicated(term)
        ]
        if not names or self.model.binomial:
            return []
        return [
            f"The F test of {series(names)} assumes sphericity, which fit_anova tests and "
            "corrects for."
        ]

"""What a reader must know before trusting a fit."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, stdtr

from spectral_common.wording import listing, series

from .coding import Values, cell_codes, group_means
from .estimation.estimability import near_copies
from .estimation.estimates import Estimates
from .formula import Variable, term_name
from .model import Model
from .outcome import Outcome
from .results.summaries import dispersion, random_variance

_FEW_LEVELS = 5
# A z test on fewer people than this can reject in over 6% of studies, where it should in 5%.
_FEW_FOR_Z = 50
# With this standard deviation of the log odds, most people are at 0% or 100%.
_HUGE_SD = 10


def fit_cautions(model: Model, estimates: Estimates) -> list[str]:
    """Return the reasons to doubt the numbers."""
    cautions = []
    if not estimates.converged:
        cautions.append(
            "The fit did not converge, so its numbers cannot be trusted. Simplify the random terms."
        )
    for part, singular in zip(model.effects, estimates.singular, strict=True):
        if singular and len(part.names) == 1:
            cautions.append(
                f"The fit is singular: the variance of {part.term.name} is estimated as 0, so the "
                "results and their degrees of freedom are those of a model without it."
            )
        elif singular:
            cautions.append(
                f"The fit is singular: {part.term.name} has a variance of 0 or a perfect "
                "correlation, so the data cannot tell all its effects apart. Do not "
                "interpret its variances; the tests of the fixed effects can still be used."
            )
    few = {term_name(p.term.group): p.n_levels for p in model.effects if p.n_levels < _FEW_LEVELS}
    cautions += [
        f"{name} has only {count} levels, too few to estimate a variance well. Consider making it "
        "a fixed effect."
        for name, count in few.items()
    ]
    return cautions + near_copies(model.coding, model.matrix)


def on_overdispersion(model: Model, estimates: Estimates, outcome: Outcome) -> list[str]:
    """Return a caution if counts vary more than a binomial model allows."""
    cautions = []
    ratio, df = dispersion(model, estimates, outcome)
    if outcome.counts and ratio > 1 and chdtrc(df, ratio * df) < 0.05:
        cautions.append(
            f"The counts show overdispersion: they vary {ratio:.1f} times as much as binomial "
            "counts would, so the standard errors and p values are too small. Add the random "
            "slopes that are lacking, or give each row a random intercept, as in (1 | row) with "
            "a column that numbers the rows."
        )
    return cautions


def note_few_for_z(model: Model) -> list[str]:
    """Say how liberal a binomial model's tests can be with few levels of a grouping."""
    few = {term_name(p.term.group): p.n_levels for p in model.effects if p.n_levels < _FEW_FOR_Z}
    # Between two groups, z is about a t whose variance is divided by n, and not by n - 2.
    return [
        f"With only {n} levels of {name}, a z test at 5% can give about "
        f"{2 * stdtr(n - 2, -1.96 * np.sqrt(1 - 2 / n)):.0%} false findings."
        for name, n in few.items()
        if n > 2
    ]


def on_separation(model: Model, estimates: Estimates, outcome: Outcome) -> list[str]:
    """Name the levels or cells in which every trial has one result, or else the predictors."""
    separated = estimates.separated
    if not separated.any():
        if random_variance(model, estimates) < _HUGE_SD**2:
            return []
        return [
            "There is separation within the random terms: their effects predict almost every "
            "trial, so their variances run towards infinity and the estimates mean nothing. There "
            "are too few hits or misses for this model; simplify the random terms."
        ]
    places: list[str] = []
    for term in model.coding.terms:
        if term and all(variable in model.coding.levels for variable in term) and not places:
            cell = cell_codes([model.values[variable] for variable in term])
            shares, first = (
                group_means(outcome.observed, cell),
                np.unique(cell, return_index=True)[1],
            )
            pure = np.isin(shares, (0, 1)) & (group_means(separated, cell) == 1)
            places = [
                " with ".join(f"{v.name} = {model.values[v][row]}" for v in term)
                for row in first[pure]
            ]
    if places:
        cause = f"every trial of {listing(places, 4)} has the same result"
    else:
        names = series([variable.name for variable in model.formula.predictors])
        cause = f"the result of {separated.sum():,} rows follows exactly from {names}"
    return [
        f"There is separation: {cause}. Some odds ratios are then 0 or infinite, and their "
        "estimates, errors and Wald tests mean nothing. Test the term with compare_models "
        "(--compare), merge levels, or leave it out."
    ]


def check_binomial_variation(model: Model, outcome: Outcome) -> None:
    """Refuse an outcome that belongs to a grouping, whose variance would then be infinite."""
    for part in model.effects:
        shares = group_means(outcome.observed, part.groups)
        if np.isin(shares, (0, 1)).all():
            group = term_name(part.term.group)
            raise ValueError(
                f"The outcome does not vary within {group}, which is complete separation. Keep "
                f"one row for each {group}, and leave out the random term."
            )


def on_levels(values: Values, used: Values, reference: bool = True) -> list[str]:
    """Return cautions on levels that no complete row has, or that may be another one mistyped.

    ``used`` has the rows that were fitted, and ``reference`` says that the first level matters.
    """
    cautions = []
    for variable, column in used.items():
        if not isinstance(column, pd.Categorical):
            continue
        kept, name = list(column.categories), variable.name if reference else variable.column
        cautions += [
            f"No complete row has {name} = {level}, so the model lacks that level"
            + (f" and takes {kept[0]} as the reference." if reference and place == 0 else ".")
            for place, level in enumerate(pd.Categorical(values[variable]).categories)
            if level not in kept
        ]
        folded = pd.Index([level.casefold() for level in kept])
        if alike := list(pd.Index(kept)[folded.duplicated(keep=False)]):
            cautions.append(
                f"{name} holds {listing(map(repr, alike))}, which count as different "
                "levels. If they are one, spell them alike."
            )
    return cautions


def tests_at_zero(model: Model, anova_type: int) -> tuple[list[str], list[str]]:
    """Return cautions and notes on terms that are tested where a covariate is 0.

    It is a caution if 0 lies outside the covariate's values.
    """
    tested: dict[Variable, dict[str, None]] = {}
    for term in filter(None, model.coding.terms):
        for other in model.coding.terms:
            if set(term) < set(other) and not model.ignores(term, other, anova_type):
                for variable in other:
                    if variable not in term and variable not in model.coding.levels:
                        tested.setdefault(variable, {})[term_name(term)] = None
    cautions, notes = [], []
    for variable, terms in tested.items():
        values = np.asarray(model.values[variable])
        kind = "Wald" if model.binomial else "F"
        text = f"The {kind} test of {series(list(terms))} holds where {variable.name} is 0"
        if values.min() <= 0 <= values.max():
            notes.append(f"{text}.")
        else:
            cautions.append(
                f"{text}, which is outside these data. To test at its mean, centre it with scale()."
            )
    return cautions, notes


def coding_notes(model: Model) -> list[str]:
    """Name the reference levels, and numbers that look like codes of categories."""
    in_full = model.coding.in_full
    references = {
        f"{variable.name} = {model.coding.levels[variable][0]}": None
        for term in model.coding.terms
        for variable in term
        if variable in model.coding.levels and (term, variable) not in in_full
    }
    notes = [f"Reference levels: {listing(references)}."] if references else []
    for variable in model.formula.predictors:
        values = model.values[variable]
        if variable == Variable(variable.column) and not isinstance(values, pd.Categorical):
            distinct = np.unique(values)
            if 2 < len(distinct) <= 6 and (distinct == distinct.round()).all():
                notes.append(
                    f"{variable.name} is fitted as a straight line. If its {len(distinct)} values "
                    f"are categories, write factor({variable.name})."
                )
    return notes

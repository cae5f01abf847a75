"""A fit's variances, each person's effects, standardised coefficients and measures of fit."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from spectral_common.checks import Floats

from ..coding import Values
from ..estimation.estimates import Estimates
from ..formula import term_name
from ..model import Model
from ..outcome import Outcome


def with_odds_ratios(tests: pd.DataFrame) -> pd.DataFrame:
    """Add the odds ratio and its interval to tests of log odds."""
    with np.errstate(over="ignore"):
        ratios = np.exp(tests[["est", "ci_lower", "ci_upper"]])
    return tests.join(ratios.set_axis(["odds_ratio", "or_lower", "or_upper"], axis="columns"))


def coefficients(
    model: Model, estimates: Estimates, outcome: Outcome, alpha: float
) -> pd.DataFrame:
    """Return each coefficient's test, any odds ratio, and its standardised value."""
    table = pd.DataFrame(
        {"term": model.coding.names} | estimates.test(model.to_coefficients, alpha)
    )
    if model.binomial:
        table = with_odds_ratios(table)
    scores = standardised(model, estimates, outcome, alpha)
    return table.assign(std=scores["est"], std_se=scores["se"])


def random_effects(model: Model, estimates: Estimates) -> pd.DataFrame:
    """Return the variances, then the covariances, of each random term, and last any residual."""
    rows: list[tuple[Any, ...]] = []
    for part, covariance in zip(model.effects, estimates.random, strict=True):
        group, sd = term_name(part.term.group), np.sqrt(np.diag(covariance))
        rows += [
            (group, name, None, s**2, s, np.nan) for name, s in zip(part.names, sd, strict=True)
        ]
        for first, second in combinations(range(len(sd)), 2):
            value, scale = covariance[first, second], sd[first] * sd[second]
            correlation = value / scale if scale else np.nan
            rows.append((group, part.names[first], part.names[second], value, np.nan, correlation))
    if not model.binomial:
        rows.append(("Residual", None, None, estimates.sigma**2, estimates.sigma, np.nan))
    return pd.DataFrame(rows, columns=["group", "term", "with_term", "variance", "sd", "r"])


def person_effects(model: Model, estimates: Estimates) -> pd.DataFrame:
    """Return the predicted random effects: one row for each term and level of a grouping."""
    fixed = dict(zip(model.coding.names, model.to_coefficients @ estimates.weights, strict=True))
    rows = []
    for part, (effects, errors) in zip(model.effects, estimates.predicted, strict=True):
        first = np.unique(part.groups, return_index=True)[1]
        labels = [model.values[variable][first] for variable in part.term.group]
        levels = [":".join(cell) for cell in zip(*labels, strict=True)]
        # With an effect for each level of a factor, no single coefficient is the fixed counterpart.
        matched = set(part.names) <= set(fixed)
        rows += [
            (
                term_name(part.term.group),
                level,
                name,
                est,
                se,
                fixed[name] + est if matched else np.nan,
            )
            for name, own, own_errors in zip(part.names, effects.T, errors.T, strict=True)
            for level, est, se in zip(levels, own, own_errors, strict=True)
        ]
    return pd.DataFrame(rows, columns=["group", "level", "term", "est", "se", "total"])


def standardised(
    model: Model, estimates: Estimates, outcome: Outcome, alpha: float
) -> pd.DataFrame:
    """Return the coefficients that z-scores of the outcome and numeric predictors would give.

    A binomial outcome stays in log odds. Where centring would change the model, as it does one
    without an intercept, the numbers are only divided by their standard deviations.
    """
    n_rows = len(model.basis)

    def coordinates(centred: bool) -> tuple[Floats, bool]:
        values: Values = dict(model.values)
        for variable in model.formula.predictors:
            if not isinstance(own := values[variable], pd.Categorical):
                values[variable] = (own - own.mean() if centred else own) / own.std(ddof=1)
        matrix = model.coding.matrix(values, n_rows)
        found = model.basis.T @ matrix
        return found, bool(np.allclose((found**2).sum(axis=0), (matrix**2).sum(axis=0), rtol=1e-9))

    columns, centred = coordinates(centred=True)
    centred = centred and () in model.coding.terms
    rows = np.linalg.inv(columns if centred else coordinates(centred=False)[0]).astype(float)
    if model.binomial:
        return pd.DataFrame(estimates.test(rows, alpha))
    mean = outcome.values.mean() if centred else 0.0
    shifted = replace(estimates, weights=estimates.weights - mean * model.basis.sum(axis=0))
    return pd.DataFrame(shifted.test(rows / outcome.values.std(ddof=1), alpha))


def fit_measures(
    model: Model, estimates: Estimates, outcome: Outcome, n_people: float
) -> dict[str, float]:
    """Return the sizes, the likelihood and the share of variance that is explained."""
    n_rows, n_fixed = model.basis.shape
    n_parameters = model.n_parameters
    measures = {
        "n_rows": n_rows,
        "n_people": n_people,
        "n_parameters": n_parameters,
        "loglik": float(estimates.loglik),
        "aic": float(2 * n_parameters - 2 * estimates.loglik),
        "bic": float(np.log(n_rows) * n_parameters - 2 * estimates.loglik),
    }
    if not model.binomial:
        measures["sigma"] = float(estimates.sigma)
    elif outcome.counts:
        measures["dispersion"] = dispersion(model, estimates, outcome)[0]
    if model.binomial or model.effects:
        return measures | _marginal_and_conditional(model, estimates, outcome)
    # As in R, a model without an intercept is compared with predicting 0.
    centred = () in model.coding.terms
    total = ((outcome.values - (outcome.values.mean() if centred else 0)) ** 2).sum()
    r2 = float(1 - (estimates.residuals**2).sum() / total)
    adjusted = 1 - (1 - r2) * (n_rows - 1 if centred else n_rows) / (n_rows - n_fixed)
    return measures | {"r2": r2, "r2_adjusted": adjusted}


def _marginal_and_conditional(
    model: Model, estimates: Estimates, outcome: Outcome
) -> dict[str, float]:
    """Return R squared of the fixed and of all effects (Nakagawa and Schielzeth; Johnson 2014)."""
    # Weighting by the trials gives counts the value that their single trials would have.
    weights = None if outcome.trials is None else outcome.trials.astype(int)
    fixed = float(np.cov(model.basis @ estimates.weights, fweights=weights))
    random = random_variance(model, estimates, weights)
    total = fixed + random + (np.pi**2 / 3 if model.binomial else estimates.sigma**2)
    return {"r2_marginal": float(fixed / total), "r2_conditional": float((fixed + random) / total)}


def random_variance(model: Model, estimates: Estimates, weights: Any = None) -> float:
    """Return the variance that all random effects together give a row, on average."""
    total = 0.0
    for part, covariance in zip(model.effects, estimates.random, strict=True):
        columns = part.coding.matrix(model.values, len(model.basis))
        total += np.average((columns @ covariance * columns).sum(axis=1), weights=weights)
    return float(total)


def pearson_residuals(estimates: Estimates, outcome: Outcome) -> Floats:
    """Return a binomial model's residuals in units of their standard deviations."""
    p = outcome.observed - estimates.residuals
    return estimates.residuals / np.sqrt(np.maximum(p * (1 - p), 1e-15) / outcome.trials)


def dispersion(model: Model, estimates: Estimates, outcome: Outcome) -> tuple[float, int]:
    """Return Pearson's chi-square over its degrees of freedom, and those."""
    df = len(model.basis) - model.n_parameters
    squares = (pearson_residuals(estimates, outcome) ** 2).sum()
    return (float(squares / df) if df > 0 else np.nan), df

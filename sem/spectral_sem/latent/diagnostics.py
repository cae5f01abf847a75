"""Where a model misfits, and how reliable its scales are."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
from scipy.special import ndtr

from spectral_common.checks import Floats

from .estimation import corrections, moments
from .estimation.estimates import Estimation
from .estimation.groups import Patterns
from .estimation.least_squares import LeastSquares
from .estimation.likelihood import PATH, THRESHOLD, Implied, place_parameters
from .estimation.polychoric import bivariate_cdf
from .estimation.standardisation import standardising_factors
from .model.specification import SemParameter
from .model.syntax import Term

_AT_ONCE = 300  # candidates whose information is computed together


def _candidates(fit: Estimation) -> Iterator[SemParameter]:
    """Yield the fixed parameters, and the absent ones that it is usual to consider."""
    variables, terms = fit.variables, fit.syntax.terms
    ordered = {row.lhs for row in fit.parameters if row.op == "|"}
    indicators = [n for n in variables.observed if any(t.op == "=~" and t.rhs == n for t in terms)]
    structural = dict.fromkeys(n for t in terms if t.op == "~" for n in (t.lhs, t.rhs))
    modelled = variables.observed[: fit.n_modelled]
    absent = [Term(f, "=~", name) for f, name in product(variables.latent, indicators)]
    absent += [
        Term(a, "~~", b) for own in (modelled, variables.latent) for a, b in combinations(own, 2)
    ]
    absent += [
        Term(a, "~", b)
        for a, b in permutations(structural, 2)
        if a not in variables.predictors and b not in ordered
    ]
    present = {Term(row.lhs, row.op, row.rhs).key for row in fit.parameters}
    absent = list({term.key: term for term in absent if term.key not in present}.values())
    yield from (row for row in fit.parameters if row.free < 0 and not np.isnan(row.value))
    for group, term in product(range(len(fit.samples)), absent):
        yield SemParameter(term.lhs, term.op, term.rhs, group, "", -1, 0.0)


def _score_tests(fit: Estimation, candidates: list[SemParameter], inverse: Floats) -> Floats:
    """Return each candidate's index, expected change, and standardised expected change."""
    n, chosen = fit.likelihood.n_free, set(candidates)
    rows = [row for row in fit.parameters if row not in chosen]
    rows += [replace(row, free=n + k) for k, row in enumerate(candidates)]
    # Thresholds and scales must keep the order of the variables.
    places = {(row.lhs, row.op, row.rhs, row.group): k for k, row in enumerate(fit.parameters)}
    rows.sort(key=lambda row: places.get((row.lhs, row.op, row.rhs, row.group), len(places)))
    blocks = place_parameters(rows, fit.variables, fit.samples, fit.units)
    numbers = np.concatenate([block.free for block in blocks])
    own = np.argsort(numbers)[-len(candidates) :]
    units = np.concatenate([block.unit for block in blocks])[own]
    theta = np.append(fit.solution.theta, [row.value for row in candidates] / units)
    wider = replace(fit.likelihood, blocks=blocks)
    models = wider.implied(theta)
    gradient, information = wider.derivatives_at(models)
    shared, whole = information[n:, :n], np.diag(information)[n:]
    left = whole - (shared @ inverse * shared).sum(axis=1)
    # With no information left, the model would not be identified with that parameter.
    change = (gradient[n:] - shared @ inverse @ gradient[:n]) / np.where(
        left > 1e-8 * whole, left, np.nan
    )
    factors = np.concatenate([standardising_factors(model) for model in models])[own]
    return np.column_stack([change**2 * left, change * units, change * factors])


def modification_indices(fit: Estimation) -> pd.DataFrame:
    """Return the score test of each parameter that could be freed, the largest first."""
    candidates = list(_candidates(fit))
    inverse = fit.constraints.invert(fit.solution, fit.expected)
    names = [(row.lhs, row.op, row.rhs, fit.samples[row.group].name) for row in candidates]
    tests = np.empty((len(candidates), 3))
    with np.errstate(all="ignore"):
        for k in range(0, len(candidates), _AT_ONCE):
            tests[k : k + _AT_ONCE] = _score_tests(fit, candidates[k : k + _AT_ONCE], inverse)
    table = pd.DataFrame(names, columns=["lhs", "op", "rhs", "group"])
    table = table.assign(mi=tests[:, 0], epc=tests[:, 1], sepc_all=tests[:, 2]).dropna(subset="mi")
    return table.sort_values("mi", ascending=False, kind="stable", ignore_index=True)


def statistics_of(fit: Estimation) -> list[Term]:
    """Return the names of one group's sample statistics, in the order of their vector."""
    names = fit.variables.observed
    if not isinstance(fit.likelihood, LeastSquares):
        pairs = zip(*np.triu_indices(len(names)), strict=True)
        return [Term(n, "~1", "") for n in names] + [
            Term(names[i], "~~", names[j]) for i, j in pairs
        ]
    owners, is_threshold, first, second = fit.likelihood.layout
    ranks = np.arange(len(owners)) - np.searchsorted(owners, owners) + 1
    return [
        *(
            Term(names[i], "|", f"t{rank}") if ordered else Term(names[i], "~1", "")
            for i, ordered, rank in zip(owners, is_threshold, ranks, strict=True)
        ),
        *(Term(y, "~", x) for y, x in product(names[: fit.n_modelled], fit.variables.covariates)),
        *(Term(names[i], "~~", names[j]) for i, j in zip(first, second, strict=True)),
    ]


def _sampling(fit: Estimation) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield each group's covariance of the statistics, Jacobian, and pull on the gradient."""
    if fit.options.estimator in ("MLM", "WLSMV"):
        yield from ((own.covariance, own.jacobian, own.pull) for own in fit.moment_fits)
        return
    given = corrections.given_moments(len(fit.variables.observed), fit.n_modelled)
    for sample, model in zip(fit.samples, fit.implied, strict=True):
        group = corrections.unrestricted(sample, fit.robust)
        inverse = corrections.inverse_given(group, given)
        jacobian = moments.jacobian(model, fit.likelihood.n_free)
        weights = moments.expected_information(sample.patterns, *model.observed)
        yield inverse @ group.products @ inverse, jacobian, jacobian.T @ weights


def _residual_errors(fit: Estimation) -> Floats:
    """Return the standard errors of all residuals; NaN for those that must be zero."""
    groups, bread = list(_sampling(fit)), fit.constraints.invert(fit.solution, fit.expected)
    estimates = bread @ np.sum([pull @ own @ pull.T for own, _, pull in groups], axis=0) @ bread
    errors = []
    for own, jacobian, pull in groups:
        absorbed = ((2 * own @ pull.T @ bread - jacobian @ estimates) * jacobian).sum(axis=1)
        variances = np.diag(own) - absorbed
        errors.append(np.sqrt(np.where(variances > 1e-9 * np.diag(own).max(), variances, np.nan)))
    found = np.concatenate(errors)
    return np.where(_is_reproduced(fit), np.nan, found) if fit.options.fiml else found


def _is_reproduced(fit: Estimation) -> np.ndarray:
    """Tell which moments the model would fit exactly, had no value been missing.

    Their residuals and errors are both next to nothing, and the ratio means nothing.
    """
    pairs = []
    for sample, model in zip(fit.samples, fit.implied, strict=True):
        complete = Patterns.complete(len(sample.rows), *model.observed)
        jacobian = moments.jacobian(model, fit.likelihood.n_free)
        pairs.append((jacobian, moments.information(complete, *model.observed) @ jacobian))
    bread = fit.constraints.invert(fit.solution, np.sum([d.T @ pull for d, pull in pairs], axis=0))
    leverages = np.concatenate([(d @ bread * pull).sum(axis=1) for d, pull in pairs])
    return np.abs(leverages - 1) < 1e-7


def residuals(fit: Estimation) -> pd.DataFrame:
    """Return each sample statistic beside the implied one."""
    terms, place = statistics_of(fit), {name: k for k, name in enumerate(fit.variables.observed)}
    i = np.array([place[term.lhs] for term in terms])
    j = np.array([place[term.rhs if term.op in ("~", "~~") else term.lhs] for term in terms])
    power = np.array([{"~~": 1, "~": -1}.get(term.op, 0) for term in terms])
    unit, parts = fit.units[i] * fit.units[j] ** power, []
    for k, (sample, model) in enumerate(zip(fit.samples, fit.implied, strict=True)):
        spread, upper = np.sqrt(np.diag(sample.covariance)), np.triu_indices(len(place))
        if isinstance(fit.likelihood, LeastSquares):
            summary = fit.likelihood.summaries[k]
            observed, implied = summary.values, fit.likelihood.statistics(model)
            spread[: fit.n_modelled] = np.sqrt(np.diag(summary.covariance))
        else:
            observed = np.append(sample.mean, sample.covariance[upper])
            implied = np.append(model.observed[0], model.observed[1][upper])
        gap = observed - implied
        columns = {
            **{name: [getattr(term, name) for term in terms] for name in ("lhs", "op", "rhs")},
            "group": sample.name,
            "observed": observed * unit,
            "implied": implied * unit,
            "residual": gap * unit,
            "cor": gap / (spread[i] * spread[j] ** power),
            "z": gap,
        }
        parts.append(pd.DataFrame(columns))
    table = pd.concat(parts, ignore_index=True)
    table["z"] /= _residual_errors(fit) if len(place) <= moments.MAX_COLUMNS else np.nan
    return table[fit.means | (table.op != "~1")].reset_index(drop=True)


def _variance_of_sum(model: Implied, items: np.ndarray, covariance: Floats, units: Floats) -> float:
    """Return the variance that a part of the items' covariance gives to their sum.

    For ordered items it is the sum of their category numbers (Green and Yang 2009).
    """
    block = model.block
    is_ordered = np.isin(items, block.ordered)
    if not is_ordered.all():
        return np.nan if is_ordered.any() else float(units[items] @ covariance @ units[items])
    cuts = (block.kind == THRESHOLD) & np.isin(block.row, items)
    owners, own = block.row[cuts], np.searchsorted(items, block.row[cuts])
    spread = np.sqrt(np.diag(model.covariance))[owners]
    z = (model.values[cuts] - model.mean[owners]) / spread
    correlations = covariance[np.ix_(own, own)] / np.outer(spread, spread)
    both = bivariate_cdf(z[:, None], z[None], np.clip(correlations, -1 + 1e-14, 1 - 1e-14))
    return float(both.sum() - ndtr(z).sum() ** 2)


def omega(fit: Estimation) -> pd.DataFrame:
    """Return McDonald's omega for the sum of each factor's observed indicators."""
    rows, p = [], len(fit.variables.observed)
    for sample, model in zip(fit.samples, fit.implied, strict=True):
        block = model.block
        loadings, own = np.zeros((block.size, block.size)), (block.kind == PATH) & block.is_loading
        loadings[block.row[own], block.column[own]] = model.values[own]
        for factor, name in enumerate(fit.variables.latent, p):
            items = np.sort(block.row[own & (block.column == factor) & (block.row < p)])
            if len(items) < 2:
                continue
            theirs = loadings[items]
            by_factor, by_all, total = (
                _variance_of_sum(model, items, part, fit.units)
                for part in (
                    np.outer(theirs[:, factor], theirs[:, factor])
                    * model.covariance[factor, factor],
                    theirs @ model.covariance @ theirs.T,
                    model.covariance[np.ix_(items, items)],
                )
            )
            rows.append((name, sample.name, by_factor / total, by_all / total))
    return pd.DataFrame(rows, columns=["factor", "group", "omega", "omega_total"])

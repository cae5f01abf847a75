"""Fit a logistic regression, with or without random terms, and find separation."""

import warnings
from dataclasses import replace

import numpy as np
from scipy.special import expit, gammaln

from spectral_common.checks import Floats

from .estimates import Estimates
from .laplace import fit_laplace, invert_information
from .random_effects import Blocks


def fit_binomial(blocks: Blocks | None, basis: Floats, hits: Floats, trials: Floats) -> Estimates:
    """Fit each row's hits out of its trials, on an orthonormal basis of the fixed effects."""
    estimates = _fit_plain(basis, hits, trials)
    if blocks is not None:
        estimates = fit_laplace(blocks, basis, hits, trials, estimates)
    orders = gammaln(trials + 1) - gammaln(hits + 1) - gammaln(trials - hits + 1)
    return replace(estimates, loglik=float(estimates.loglik + orders.sum()))


def _fit_plain(basis: Floats, hits: Floats, trials: Floats) -> Estimates:
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    # Its warnings are about separation, for which there is an exact test below.
    with warnings.catch_warnings(action="ignore"):
        model = GLM(hits / trials, basis, Binomial(), var_weights=trials, hasconst=False)
        fit = model.fit(maxiter=25)
    logits = basis @ fit.params
    p = expit(logits)
    separated = _separated_rows(basis, hits, trials, logits)
    return Estimates(
        weights=fit.params,
        covariance=invert_information(basis.T * (trials * p * (1 - p)) @ basis),
        sigma=np.nan,
        loglik=float(hits @ logits - trials @ np.logaddexp(0, logits)),
        residuals=hits / trials - p,
        converged=bool(fit.converged or separated.any()),
        binomial=True,
        separated=separated,
    )


def _separated_rows(basis: Floats, hits: Floats, trials: Floats, logits: Floats) -> np.ndarray:
    """Return the rows that the fixed effects can predict perfectly (Albert and Anderson 1984).

    The likelihood then has no maximum: some direction raises the logits of hits and lowers those
    of misses, and does the opposite to none. A linear programme looks for that direction.
    """
    extreme = (np.abs(logits) > 10) & ((hits == 0) | (hits == trials))
    if not extreme.any():
        return extreme
    from scipy.optimize import linprog

    # The direction must leave the other rows as they are, since their logits stayed finite.
    others = basis[~extreme]
    sizes, directions = np.linalg.eigh(others.T @ others)
    free = directions[:, sizes < 1e-12]
    separated = np.zeros_like(extreme)
    if free.size:
        gains = np.where(hits[extreme, None] > 0, 1, -1) * (basis[extreme] @ free)
        gains /= np.abs(gains).max()
        best = linprog(-gains.sum(axis=0), -gains, np.zeros(len(gains)), bounds=(-1, 1))
        if best.success and -best.fun > 1e-6:
            separated[extreme] = np.abs(gains).max(axis=1) > 1e-6
    return separated

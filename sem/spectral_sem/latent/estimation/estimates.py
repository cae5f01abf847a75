"""A model with its data and solution: what follows from it, and what is wrong with it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spectral_common.checks import Floats
from spectral_common.wording import listing

from ..model.options import SemOptions
from ..model.specification import SemParameter, Variables
from ..model.syntax import Syntax
from . import moments
from .constraints import Constraints
from .groups import GroupData
from .least_squares import LeastSquares
from .likelihood import Implied, Likelihood
from .scoring import Solution


@dataclass(frozen=True)
class Estimation:
    """A model, its data and its solution, in scaled units."""

    syntax: Syntax
    variables: Variables
    parameters: list[SemParameter]
    samples: list[GroupData]
    units: Floats
    likelihood: Likelihood
    constraints: Constraints
    solution: Solution
    options: SemOptions

    @property
    def means(self) -> bool:
        """Whether the model has intercepts."""
        return bool(self.options.meanstructure)

    @property
    def robust(self) -> bool:
        """Whether errors and tests do without the normal distribution."""
        return self.options.estimator != "ML"

    @property
    def n_modelled(self) -> int:
        """The number of observed variables that are not taken as given."""
        return self.likelihood.blocks[0].n_modelled

    @cached_property
    def npar(self) -> int:
        """The number of free parameters, less the equality constraints."""
        return self.likelihood.n_free - self.constraints.count(self.solution.theta, self.expected)

    @cached_property
    def implied(self) -> list[Implied]:
        """Each group's implied moments."""
        return self.likelihood.implied(self.solution.theta)

    @cached_property
    def expected(self) -> Floats:
        """The expected information."""
        return self.likelihood.derivatives(self.solution.theta)[1]

    @cached_property
    def df(self) -> int:
        """The degrees of freedom."""
        if isinstance(self.likelihood, LeastSquares):
            return sum(len(summary.values) for summary in self.likelihood.summaries) - self.npar
        given = self.n_moments(len(self.variables.covariates))
        return self.n_moments(len(self.variables.observed)) - given - self.npar

    def n_moments(self, n_variables: int) -> int:
        """Return how many means, variances and covariances so many variables have."""
        return len(self.samples) * n_variables * (n_variables + 1 + 2 * self.means) // 2

    @cached_property
    def undetermined(self) -> Floats:
        """Each free parameter's share in what the data leave open."""
        return self.constraints.undetermined(self.solution.theta, self.expected)

    @cached_property
    def identified(self) -> bool:
        """Whether the data determine every parameter at the solution."""
        return self.df >= 0 and not self.undetermined.any()

    @property
    def usable(self) -> bool:
        """Whether standard errors and tests mean anything."""
        return self.solution.converged and self.identified

    @cached_property
    def bread(self) -> Floats:
        """The inverse information: observed for FIML and MLR, as in lavaan, else expected."""
        information = self.expected
        if self.options.fiml or self.options.estimator == "MLR":
            information = self.likelihood.derivatives(self.solution.theta, observed=True)[1]
        return self.constraints.invert(self.solution, information)

    @cached_property
    def meat(self) -> Floats:
        """The sampling covariance of the gradient, as the people's own values show it."""
        if self.options.estimator in ("MLM", "WLSMV"):
            return moments.gradient_covariance(self.moment_fits)
        scores = self.likelihood.scores(self.solution.theta, self.samples)
        return scores.T @ scores

    @cached_property
    def covariance(self) -> Floats:
        """The sampling covariance of the free parameters; NaN unless the fit is usable."""
        if not self.usable:
            return np.full_like(self.expected, np.nan)
        return self.bread @ self.meat @ self.bread if self.robust else self.bread

    @cached_property
    def moment_fits(self) -> list[moments.MomentFit]:
        """Each group as a fit to its moments; only for complete data."""
        own = self.likelihood
        if isinstance(own, LeastSquares):
            jacobians = map(own.jacobian, self.implied)
            return list(
                map(moments.MomentFit, self.samples, own.influences, own.weights, jacobians)
            )
        return [
            moments.MomentFit(
                sample,
                moments.influence(sample, self.n_modelled, self.means),
                moments.expected_information(sample.patterns, *model.observed),
                moments.jacobian(model, own.n_free),
            )
            for sample, model in zip(self.samples, self.implied, strict=True)
        ]

    def place(self, group: int) -> str:
        """Return the words that name a group in a message."""
        return f" in group {self.samples[group].name!r}" if len(self.samples) > 1 else ""


def find_problems(fit: Estimation) -> list[str]:
    """Return what makes the solution untrustworthy, the gravest first."""
    problems = []
    if not fit.solution.converged:
        contradiction = " Its constraints may also contradict each other."
        problems.append(
            "The fit has not converged: do not use these estimates. Look for a factor whose "
            "indicators barely correlate, or simplify the model."
            + (contradiction if fit.syntax.constraints else "")
        )
    if not fit.identified:
        shares = fit.undetermined
        involved = [row for row in fit.parameters if row.free >= 0 and shares[row.free] > 1e-3]
        involved.sort(key=lambda row: -round(shares[row.free], 3))
        count = (
            f" It has {-fit.df} more parameter(s) than the data have moments." if fit.df < 0 else ""
        )
        problems.append(
            "The model is not identified: the data cannot determine "
            f"{listing(dict.fromkeys(map(str, involved)), 6)}.{count} Fix a parameter or add "
            "indicators."
        )
    if problems:
        return problems
    names = fit.variables.names
    for group, model in enumerate(fit.implied):
        variances = np.diag(model.residual)
        spread = np.sqrt(np.where(variances > 0, variances, 1.0))
        sizes, directions = np.linalg.eigh(model.residual / np.outer(spread, spread))
        if (variances < 0).any():
            negative = [repr(names[i]) for i in np.flatnonzero(variances < 0)]
            problems.append(
                f"Negative variance for {listing(negative)}{fit.place(group)} (a Heywood case): "
                "the model may be wrong, or the sample too small for it."
            )
        elif sizes[0] < -1e-8:
            involved_names = [repr(names[i]) for i in np.flatnonzero(abs(directions[:, 0]) > 0.1)]
            problems.append(
                f"Impossible correlations among {listing(involved_names)}{fit.place(group)}: their "
                "covariance matrix is not positive definite. Two factors may be one."
            )
    return problems


def factor_scores(fit: Estimation, n_rows: int) -> Floats:
    """Return regression scores in the factors' own units; NaN for rows that were left out."""
    p = len(fit.variables.observed)
    scores = np.full((n_rows, len(fit.variables.latent)), np.nan)
    for model, sample in zip(fit.implied, fit.samples, strict=True):
        mean, covariance = model.observed
        inverses, _ = sample.patterns.invert(covariance)
        for inverse, own in zip(inverses, sample.members, strict=True):
            z = np.nan_to_num(sample.values[own] - mean) @ inverse
            scores[sample.rows[own]] = model.mean[p:] + z @ model.covariance[:p, p:]
    return scores * fit.units[p:]

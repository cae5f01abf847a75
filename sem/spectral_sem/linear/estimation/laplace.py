"""Fit a binomial mixed model by Laplace's approximation, as lme4's ``glmer`` does.

The parameters are the Cholesky factors of the random effects' covariances, as in `mixed`, and the
fixed effects. The approximation is the penalised deviance at the random effects' modes, plus the
log determinant of its curvature. Its gradient is exact, and costs about as much as its value.
statsmodels has no such fit: its BinomialBayesMixedGLM puts priors on the parameters, and knows no
correlation between random effects.

A first stage searches over the variances alone, with the fixed effects among the modes. glmer then
looks for the modes from that stage's logits. Where a second step barely lowers the penalised
deviance it stops, and keeps the curvature from before that step. We take the curvature at the same
place, because standard errors would otherwise differ from glmer's by about 1%.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import entr, expit

from spectral_common.checks import Floats

from .estimates import Estimates
from .random_effects import Blocks, is_singular, standard_steps

_MAX_STEPS = 100
# glmer's default tolPwrss: the share of the penalised deviance that counts as barely lowering it.
_BARELY = 1e-7
# A Hessian from differences cannot tell less than this share of its largest curvature from none.
_FLAT = 1e-4

Objective = Callable[[Floats], tuple[float, Floats]]


class _Counts:
    """The rows' hits out of their trials, and the design that they are fitted with."""

    def __init__(self, blocks: Blocks, basis: Floats, hits: Floats, trials: Floats) -> None:
        self.blocks, self.basis, self.hits, self.trials = blocks, basis, hits, trials
        self.transposed = blocks.matrix.T
        self.to_gram = _gram_map(blocks)

    def deviance(self, logits: Floats) -> float:
        """Return minus twice the log-likelihood, without the binomial coefficients."""
        totals = np.maximum(logits, 0) + np.log1p(np.exp(-np.abs(logits)))
        return float(2 * (self.trials @ totals - self.hits @ logits))

    @property
    def least_deviance(self) -> float:
        """That of a model with a probability for each row."""
        shares = self.hits / self.trials
        return float(2 * self.trials @ (entr(shares) + entr(1 - shares)))


def _gram_map(blocks: Blocks) -> sparse.csc_array:
    """Return the matrix that takes the rows' weights to the blocks' weighted cross-products."""
    size = blocks.gram.shape[-1]
    columns = np.hstack([part.columns for part in blocks.effects])
    slots = zip(blocks.effects, blocks.slots, strict=True)
    places = np.hstack([own[part.groups] for part, own in slots])
    n_rows, width = columns.shape
    first, second = np.transpose(list(product(range(width), repeat=2)))
    entries = (columns[:, first] * columns[:, second]).ravel()
    targets = (places[:, first] * size + places[:, second] % size).ravel()
    starts = np.arange(n_rows + 1) * width**2
    return sparse.csc_array((entries, targets, starts), (blocks.gram.size, n_rows))


class _Quadratic:
    """The penalised deviance near given logits, for random effects that are scaled to SD 1."""

    def __init__(self, data: _Counts, factor: sparse.csr_array, logits: Floats) -> None:
        self.data, self.factor, self.logits = data, factor, logits
        self.probabilities = expit(logits)
        self.residuals = data.hits - data.trials * self.probabilities
        self.variances = data.trials * self.probabilities * (1 - self.probabilities)
        self.gram = (data.to_gram @ self.variances).reshape(data.blocks.gram.shape)
        self.curvature = data.blocks.between_factors(factor.T, self.gram)
        self.curvature += np.eye(self.gram.shape[-1])

    def move(self, effects: Floats, weights: Floats) -> Floats:
        """Return the logits of random and fixed effects."""
        return self.data.blocks.matrix @ (self.factor @ effects) + self.data.basis @ weights

    def _gather(self, by_row: Floats) -> Floats:
        sums = self.factor.T @ (self.data.transposed @ by_row)
        return sums.reshape(*self.gram.shape[:2], -1)

    @cached_property
    def fixed(self) -> tuple[np.ndarray, Floats]:
        """How the random effects make up for each fixed one, and the covariance of the fixed."""
        weighted = self.variances[:, None] * self.data.basis
        shared = self._gather(weighted)
        offsets = np.linalg.solve(self.curvature, shared).reshape(-1, shared.shape[-1])
        information = self.data.basis.T @ weighted - shared.reshape(offsets.shape).T @ offsets
        return offsets, invert_information(information)

    def solve(self, by_row: Floats, joint: bool, penalty: Floats | float = 0) -> list[np.ndarray]:
        """Return Newton's step of the random effects and, if ``joint``, of the fixed ones."""
        slope = self._gather(by_row).ravel() - penalty
        effects = np.linalg.solve(self.curvature, slope.reshape(len(self.gram), -1, 1)).ravel()
        if not joint:
            return [effects, np.zeros(self.data.basis.shape[1])]
        offsets, covariance = self.fixed
        weights = covariance @ (by_row @ self.data.basis - slope @ offsets)
        return [effects - offsets @ weights, weights]


@dataclass(frozen=True)
class _Modes:
    """The most likely effects, and the penalised deviance at and around them."""

    effects: Floats
    weights: Floats
    value: float
    around: _Quadratic


class _LaplaceDeviance:
    """Minus twice the approximate log-likelihood. Each search for modes starts from the last."""

    def __init__(self, data: _Counts, weights: Floats) -> None:
        self.data, self.n_variances = data, len(data.blocks.patterns)
        self.effects, self.weights = np.zeros(data.blocks.matrix.shape[1]), weights

    def modes(self, parameters: Floats) -> _Modes:
        """Find the modes. If ``parameters`` lacks the fixed effects, they are among the modes."""
        data, joint = self.data, len(parameters) == self.n_variances
        factor = data.blocks.factor(parameters[: self.n_variances])
        effects, weights = self.effects, self.weights if joint else parameters[self.n_variances :]
        logits = data.blocks.matrix @ (factor @ effects) + data.basis @ weights
        value = data.deviance(logits) + effects @ effects
        for _ in range(_MAX_STEPS):
            around = _Quadratic(data, factor, logits)
            step, fixed_step = around.solve(around.residuals, joint, effects)
            change = around.move(step, fixed_step)
            if max(np.abs(step).max(), np.abs(change).max()) < 1e-10:
                break
            for share in 0.5 ** np.arange(40):
                moved, logits = effects + share * step, around.logits + share * change
                trial = data.deviance(logits) + moved @ moved
                if trial <= value + 1e-9 * (1 + abs(value)):
                    break
            effects, weights, value = moved, weights + share * fixed_step, trial
        self.effects, self.weights = effects, weights
        return _Modes(effects, weights, float(value), around)

    def one_step(self, modes: _Modes, anchor: Floats) -> tuple[_Quadratic, Floats, Floats]:
        """Return the deviance around ``anchor``, and the effects and logits one step from it."""
        start = _Quadratic(self.data, modes.around.factor, anchor)
        fixed = self.data.basis @ modes.weights
        effects, _ = start.solve(start.residuals + start.variances * (anchor - fixed), joint=False)
        return start, effects, start.move(effects, modes.weights)

    def one_step_suffices(self, parameters: Floats, anchor: Floats) -> bool:
        """Tell whether one step from ``anchor`` comes as near to the modes as glmer asks."""
        modes = self.modes(parameters)
        _, effects, logits = self.one_step(modes, anchor)
        excess = self.data.deviance(logits) + effects @ effects - modes.value
        return bool(excess < _BARELY * (modes.value - self.data.least_deviance))

    def at(self, parameters: Floats, anchor: Floats | None = None) -> tuple[float, Floats]:
        """Return the value and the gradient, with the curvature one step from any ``anchor``."""
        data, blocks, modes = self.data, self.data.blocks, self.modes(parameters)
        start, effects, end = modes.around, modes.effects, modes.around
        if anchor is not None:
            start, effects, logits = self.one_step(modes, anchor)
            end = _Quadratic(data, start.factor, logits)
        inverse, size = np.linalg.inv(end.curvature), end.gram.shape[-1]

        # The determinant depends on each row's logit through its variance, and the logits
        # depend on the parameters both directly and through the effects.
        leverages = data.to_gram.T @ blocks.between_factors(end.factor, inverse).ravel()
        by_logit = leverages * end.variances * (1 - 2 * end.probabilities)
        by_effect, by_weight = start.solve(by_logit, joint=len(parameters) == self.n_variances)
        by_logit -= start.variances * start.move(by_effect, by_weight)
        left = start.residuals - start.variances * (end.logits - start.logits)
        direct = end.gram @ (end.factor @ inverse.reshape(-1, size)).reshape(inverse.shape)
        rows, columns, owners = blocks.factor_entries
        by_entry = (
            2 * direct.reshape(-1, size)[rows, columns % size]
            + (data.transposed @ by_logit)[rows] * effects[columns]
            + (data.transposed @ left)[rows] * by_effect[columns]
            - 2 * (data.transposed @ modes.around.residuals)[rows] * modes.effects[columns]
        )
        by_fixed = (by_logit - 2 * modes.around.residuals) @ data.basis
        gradient = np.append(np.bincount(owners, by_entry), by_fixed)[: len(parameters)]
        return float(modes.value + np.linalg.slogdet(end.curvature)[1].sum()), gradient


class _Search:
    """A search from ``start``, along ``steps`` that are each about one standard error long."""

    def __init__(self, objective: Objective, start: Floats, steps: Floats) -> None:
        self.objective, self.start, self.steps = objective, start, steps
        origin = np.zeros(len(start))
        self.found = minimize(self.at, origin, jac=True, method="BFGS", options={"gtol": 1e-4})

    @property
    def parameters(self) -> Floats:
        """The optimum."""
        return self.start + self.steps @ self.found.x

    @property
    def learnt_steps(self) -> Floats:
        """Better steps for a search that goes on from here."""
        sizes, directions = np.linalg.eigh(self.found.hess_inv)
        return self.steps @ directions * np.sqrt(np.clip(sizes, 1e-2, 1e2))

    def at(self, point: Floats) -> tuple[float, Floats]:
        value, gradient = self.objective(self.start + self.steps @ point)
        return value, gradient @ self.steps

    def hessian(self, point: Floats) -> Floats:
        here, width = self.at(point)[1], 1e-4
        rows = np.array([self.at(point + step)[1] - here for step in width * np.eye(len(point))])
        return (rows + rows.T) / (2 * width)

    def confirm(self) -> Floats:
        """Go on if the search ended short of a minimum, and return the Hessian at the end."""
        hessian = self.hessian(self.found.x)
        curvatures, directions = np.linalg.eigh(hessian)
        if np.abs(self.found.jac).max() < 1e-3 and curvatures[0] > -1e-3:
            # One step of Newton's brings a variance on the boundary to 0.
            steps = standard_steps(hessian, flat=_FLAT)
            self.found.x -= steps.T @ (steps @ self.found.jac) / 2
            return hessian
        # A variance of 0 is always a stationary point, which only the curvature leads out of.
        away, options = self.found.x + 0.1 * directions[:, 0], {"gtol": 1e-5, "maxiter": 50}
        self.found = minimize(
            self.at, away, jac=True, hess=self.hessian, method="trust-exact", options=options
        )
        return self.hessian(self.found.x)


def _find_optimum(deviance: _LaplaceDeviance, separated: bool) -> _Search:
    """Return the last search, whose steps keep the variances and the fixed effects apart."""
    blocks = deviance.data.blocks
    theta = 0.5 * blocks.start
    steps = np.diag([0.4 / np.sqrt(part.n_levels) for part in blocks.effects for _ in part.pairs])
    if separated:  # the fixed effects have no mode
        modes = deviance.modes(np.append(theta, deviance.weights))
    else:
        first = _Search(deviance.at, theta, steps)
        theta, steps, modes = first.parameters, first.learnt_steps, deviance.modes(first.parameters)
    variances, directions = np.linalg.eigh(modes.around.fixed[1])
    steps = block_diag(steps, directions * np.sqrt(np.minimum(variances, 1e4 * variances[0]) / 2))
    search = _Search(deviance.at, np.append(theta, modes.weights), steps)
    anchor = modes.around.logits
    if not separated and deviance.one_step_suffices(search.parameters, anchor):
        return _Search(partial(deviance.at, anchor=anchor), search.parameters, steps)
    return search


def fit_laplace(
    blocks: Blocks, basis: Floats, hits: Floats, trials: Floats, plain: Estimates
) -> Estimates:
    """Fit counts of hits, starting from the ``plain`` fit without random terms."""
    deviance = _LaplaceDeviance(_Counts(blocks, basis, hits, trials), plain.weights)
    count, separated = deviance.n_variances, bool(plain.separated.any())
    search = _find_optimum(deviance, separated)
    hessian = search.confirm()
    theta, modes = search.parameters[:count], deviance.modes(search.parameters)

    # As in glmer, the errors allow for the variances being estimated. Under separation the
    # likelihood has no curvature to give them.
    shared = standard_steps(hessian[:count, :count], flat=_FLAT) @ hessian[:count, count:]
    profiled = hessian[count:, count:] - shared.T @ shared / 2
    curved = bool(np.linalg.eigvalsh(profiled)[0] > 0)
    if curved and not separated:
        to_weights = search.steps[count:, count:]
        covariance = 2 * to_weights @ np.linalg.solve(profiled, to_weights.T)
    else:
        covariance = modes.around.fixed[1]

    factor = modes.around.factor
    spread = blocks.between_factors(factor, np.linalg.inv(modes.around.curvature))
    factors = blocks.term_factors(np.where(np.abs(theta) < 1e-4, 0, theta))
    return Estimates(
        weights=modes.weights,
        covariance=covariance,
        sigma=np.nan,
        loglik=-search.found.fun / 2,
        residuals=hits / trials - modes.around.probabilities,
        random=blocks.covariances(factors),
        singular=tuple(map(is_singular, factors)),
        converged=bool(np.abs(search.found.jac).max() < 1e-3 and (curved or separated)),
        predicted=blocks.by_level(factor @ modes.effects, spread),
        binomial=True,
        separated=plain.separated,
    )


def invert_information(information: Floats) -> Floats:
    """Return the covariance, which is huge but finite where the data hold no information."""
    sizes, directions = np.linalg.eigh(information)
    return directions / np.maximum(sizes, 1e-12 * max(sizes[-1], 1e-3)) @ directions.T

"""The normal likelihood of a model and its exact derivatives.

Variables follow ``x = intercepts + paths @ x + residuals`` (McArdle and McDonald 1984). Every
variable is divided by a unit near its standard deviation, and fixed values and equalities are
converted with it, so that the model stays the user's own while the numbers stay near one.

A parameter changes the covariance matrix by ``u v' + v u'`` and the means by ``u w``. Working
with those vectors instead of one matrix a parameter is what makes the information cheap.

The bootstrap passes many draws at once, as a leading axis of the parameters and of the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from spectral_common.checks import Floats

from ..model.specification import SemParameter, Variables
from .groups import GroupData, Patterns, independent_sums

PATH, COVARIANCE, INTERCEPT, THRESHOLD, SCALE = range(5)
_KINDS = {"=~": PATH, "~": PATH, "~~": COVARIANCE, "~1": INTERCEPT, "|": THRESHOLD, "~*~": SCALE}
Integers = NDArray[np.intp]


@dataclass(frozen=True)
class Block:
    """Where one group's parameters sit in its matrices; each array has one item a parameter."""

    n_modelled: int  # the observed variables but the covariates, which follow them
    n_observed: int
    size: int
    kind: Integers
    row: Integers
    column: Integers
    is_loading: NDArray[np.bool_]
    free: Integers  # position among the free parameters, or -1
    weight: Floats  # the fixed value, or the multiple of the free parameter
    unit: Floats  # scaled value times unit is the value in the user's units

    def values(self, theta: Floats) -> Floats:
        """Return the scaled value of each parameter."""
        return self.weight * np.where(self.free >= 0, theta[..., self.free], 1.0)

    @cached_property
    def is_variance(self) -> NDArray[np.bool_]:
        """Which parameters are variances."""
        return (self.kind == COVARIANCE) & (self.row == self.column)

    @cached_property
    def is_given(self) -> NDArray[np.bool_]:
        """Which parameters are the sample's own means and covariances of the covariates."""
        return (self.row >= self.n_modelled) & (self.row < self.n_observed)

    @cached_property
    def ordered(self) -> Integers:
        """The variables that stand behind ordered categories."""
        return self.row[self.kind == SCALE]

    @cached_property
    def is_remainder(self) -> NDArray[np.bool_]:
        """Which parameters are those variables' residual variances: what their scale leaves."""
        return self.is_variance & np.isin(self.row, self.ordered)

    def to_free(self, n_free: int, derivatives: Floats) -> Floats:
        """Turn derivatives by this group's free terms (last axis) into those by ``theta``."""
        free = self.free >= 0
        total = np.zeros((n_free, *derivatives.shape[-2::-1]))
        np.add.at(total, self.free[free], (derivatives * self.weight[free]).T)
        return total.T


class Implied:
    """What one group's model implies for all its variables, observed ones first."""

    def __init__(self, block: Block, values: Floats) -> None:
        n_kinds = SCALE + 1 if len(block.ordered) else INTERCEPT + 1
        matrices = np.zeros((*values.shape[:-1], n_kinds, block.size, block.size))
        matrices[..., block.kind, block.row, block.column] = values
        half, identity = matrices[..., COVARIANCE, :, :], np.eye(block.size)
        self.block, self.values = block, values
        self.residual = half + half.mT - half * identity
        self.effects = np.linalg.inv(identity - matrices[..., PATH, :, :])
        self.covariance = self.effects @ self.residual @ self.effects.mT
        self.mean = (self.effects @ matrices[..., INTERCEPT, :, :]).sum(axis=-1)
        if len(block.ordered):
            self._fill_remainders()

    def _fill_remainders(self) -> None:
        """Give each ordered variable the variance 1 / scale**2, given the covariates."""
        block, own = self.block, self.block.ordered
        shortfall = self.values[block.kind == SCALE] ** -2 - self.conditional_covariance()[own, own]
        self.residual[own, own] += shortfall
        self.covariance[own, own] += shortfall
        remainders = np.diag(self.residual)[block.row]
        self.values = np.where(block.is_remainder, remainders, self.values)

    @property
    def observed(self) -> tuple[Floats, Floats]:
        """The means and covariances of the observed variables."""
        p = self.block.n_observed
        return self.mean[..., :p], self.covariance[..., :p, :p]

    def is_possible(self) -> NDArray[np.bool_]:
        """Tell whether there is no negative variance and no impossible correlation."""
        return np.linalg.eigvalsh(self.residual)[..., 0] > -1e-8

    @property
    def covariates(self) -> slice:
        """Where the covariates are among the variables."""
        return slice(self.block.n_modelled, self.block.n_observed)

    def given_covariates(self, covariances: Floats) -> Floats:
        """Take from (variables, any) covariances the part that runs through the covariates."""
        return covariances - self.effects[:, self.covariates] @ covariances[self.covariates]

    def conditional_covariance(self) -> Floats:
        """Return the covariances among people who have the same covariates."""
        return self.given_covariates(self.covariance)

    @cached_property
    def directions(self) -> tuple[Floats, Floats, Floats]:
        """``u`` and ``v``, shaped (variables, free terms), and ``w``."""
        block, free = self.block, self.block.free >= 0
        kind, column = block.kind[free], block.column[free]
        is_path = kind == PATH
        share = (kind == COVARIANCE) * np.where(block.is_variance[free], 0.5, 1.0)
        v = np.where(is_path, self.covariance[..., column], self.effects[..., column] * share)
        w = np.where(is_path, self.mean[..., column], kind == INTERCEPT)
        u: Floats = np.asarray(self.effects[..., block.row[free]], dtype=float)
        return u, v, w


def get_units(parameters: list[SemParameter], variables: Variables, observed: Floats) -> Floats:
    """Return the unit of every variable; a latent one takes it from what sets its scale."""
    units = dict(zip(variables.observed, observed, strict=True))
    fixed = [row for row in parameters if row.free < 0 and abs(row.value) > 0]
    variances = [row for row in fixed if row.op == "~~" and row.lhs == row.rhs]
    loadings = [row for row in fixed if row.op == "=~"]
    marked = {row.lhs for row in loadings}
    for row in variances:
        if row.lhs not in marked:
            units.setdefault(row.lhs, abs(row.value) ** 0.5)
    for _ in variables.latent:
        for row in loadings:
            if row.rhs in units:
                units.setdefault(row.lhs, units[row.rhs] / abs(row.value))
    for row in parameters:
        if row.op == "=~":
            units.setdefault(row.lhs, units.get(row.rhs, 1.0))
    return np.array([units[name] for name in variables.names])


def place_parameters(
    parameters: list[SemParameter], variables: Variables, samples: list[GroupData], units: Floats
) -> list[Block]:
    """Place the parameters of each group, in scaled units."""
    place = {name: i for i, name in enumerate(variables.names)}
    first_unit: dict[int, float] = {}
    n_observed = len(variables.observed)
    sizes = n_observed - len(variables.covariates), n_observed, len(place)
    blocks = []
    for group, sample in enumerate(samples):
        own = [row for row in parameters if row.group == group]
        cells, weights, scales = [], [], []
        for row in own:
            kind, i = _KINDS[row.op], place[row.lhs]
            j = place[row.rhs] if kind in (PATH, COVARIANCE) else i
            i, j = (j, i) if row.op == "=~" else (i, j)
            unit = units[i] * (1 / units[j], units[j], 1.0, 1.0, 1.0)[kind]
            if row.free >= 0:
                weight = first_unit.setdefault(row.free, unit) / unit
            elif np.isnan(row.value):
                weight = sample.mean[i] if kind == INTERCEPT else sample.covariance[i, j]
            else:
                weight = row.value / unit
            cells.append((kind, i, j, row.free))
            weights.append(weight)
            scales.append(unit)
        kinds, rows, columns, free = np.array(cells).T
        is_loading = np.array([row.op == "=~" for row in own])
        numbers = np.array(weights), np.array(scales)
        blocks.append(Block(*sizes, kinds, rows, columns, is_loading, free, *numbers))
    return blocks


def weighted_moments(
    patterns: Patterns, mean: Floats, covariance: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return, by pattern, the inverse covariance and the data's two moments weighted by it."""
    inverse, _ = patterns.invert(covariance)
    first = (inverse @ (patterns.means - mean[..., None, :])[..., None])[..., 0]
    return inverse, first, inverse @ patterns.scatter(mean) @ inverse


@dataclass(frozen=True)
class Likelihood:
    """A model with its data, as a function of the free parameters ``theta``."""

    blocks: Sequence[Block]
    data: Sequence[Patterns]

    @cached_property
    def n_free(self) -> int:
        """The length of ``theta``."""
        return int(max(block.free.max() for block in self.blocks)) + 1

    def implied(self, theta: Floats) -> list[Implied]:
        """Return each group's implied moments."""
        return [Implied(block, block.values(theta)) for block in self.blocks]

    def value(self, theta: Floats) -> float:
        """Return the log-likelihood; minus infinity where the model implies no distribution."""
        try:
            with np.errstate(all="ignore"):
                pairs = zip(self.implied(theta), self.data, strict=True)
                total = sum(patterns.loglik(*model.observed) for model, patterns in pairs)
        except np.linalg.LinAlgError:
            return -np.inf
        return total if np.isfinite(total) else -np.inf

    def derivatives(self, theta: Floats, *, observed: bool = False) -> tuple[Floats, Floats]:
        """Return the gradient, and the expected or observed information."""
        return self.derivatives_at(self.implied(theta), observed=observed)

    def derivatives_at(
        self, models: Sequence[Implied], *, observed: bool = False
    ) -> tuple[Floats, Floats]:
        """Return `derivatives` from what each group's model implies."""
        n, draws = self.n_free, models[0].values.shape[:-1]
        gradient, information = np.zeros((*draws, n)), np.zeros((*draws, n, n))
        for model, patterns in zip(models, self.data, strict=True):
            slope, curvature = _derivatives(model, patterns, observed)
            gradient += model.block.to_free(n, slope)
            information += model.block.to_free(n, model.block.to_free(n, curvature).mT)
        return gradient, (information + information.mT) / 2

    def scores(self, theta: Floats, samples: Sequence[GroupData]) -> Floats:
        """Return the gradient of each person, or of each cluster, as one row."""
        parts = []
        for model, sample in zip(self.implied(theta), samples, strict=True):
            mean, covariance = model.observed
            u, v, w = model.directions
            u, v = u[: len(mean)], v[: len(mean)]
            inverses, _ = sample.patterns.invert(covariance)
            terms = np.empty((len(sample.rows), len(w)))
            for inverse, own in zip(inverses, sample.members, strict=True):
                z = np.nan_to_num(sample.values[own] - mean) @ inverse
                terms[own] = (z @ u) * (z @ v + w) - (u * (inverse @ v)).sum(axis=0)
            parts.append(model.block.to_free(self.n_free, terms))
        return independent_sums(samples, parts)


def _derivatives(model: Implied, patterns: Patterns, observed: bool) -> tuple[Floats, Floats]:
    block = model.block
    all_u, all_v, w = model.directions
    u, v = all_u[..., : block.n_observed, :], all_v[..., : block.n_observed, :]
    inverses, firsts, seconds = weighted_moments(patterns, *model.observed)
    counts = patterns.counts[..., None, None]
    by_covariance = (counts * (seconds - inverses)).sum(axis=-3)
    by_mean = (patterns.counts[..., None, :] @ firsts @ u)[..., 0, :]
    gradient = (u * (by_covariance @ v)).sum(axis=-2) + by_mean * w
    ww = w[..., :, None] * w[..., None, :]
    information = np.zeros_like(ww)
    for k in range(len(patterns.present)):
        n, inverse = counts[..., k, :, :], inverses[..., k, :, :]
        left = u.mT @ inverse
        uu, uv, vv = left @ u, left @ v, v.mT @ inverse @ v
        if not observed:
            information += n * (uu * (vv + ww) + uv * uv.mT)
            continue
        first, second = firsts[k], seconds[k]
        middle = second - inverse / 2
        left = u.T @ middle
        cross = uv * (left @ v).T + ((first @ u)[:, None] * uv.T + (first @ v)[:, None] * uu) * w
        information += n * (uu * (v.T @ middle @ v + ww) + vv * (left @ u) + cross + cross.T)
    if observed:
        # Only paths bend the implied moments: second derivatives without one are zero.
        free = block.free >= 0
        is_path, column = block.kind[free] == PATH, block.column[free]
        uu = u.T @ by_covariance @ u
        uv = u.T @ by_covariance @ v + np.outer(by_mean, w)
        chained = all_u[column] * uv
        bend = (uu * all_v[column] + chained) * is_path[:, None]
        bend += bend.T
        both = np.outer(is_path, is_path)
        information -= bend - both * uu * model.covariance[np.ix_(column, column)]
    return gradient, information

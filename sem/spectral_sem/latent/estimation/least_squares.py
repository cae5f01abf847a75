"""Diagonally weighted least squares for ordered categories, in the delta parameterisation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spectral_common.checks import Floats

from ..model.specification import Variables, check_size
from .groups import GroupData, UnusableData
from .likelihood import SCALE, THRESHOLD, Block, Implied, Integers, Likelihood
from .polychoric import Summary, linear_margin, probit_margin, summarise

MAX_CATEGORIES = 20
MAX_VARIABLES = 60


def summarise_groups(
    samples: list[GroupData], variables: Variables, ordered: Sequence[str]
) -> tuple[list[GroupData], list[Summary], dict[str, int]]:
    """Return the groups with the moments behind the categories, and the counts of thresholds."""
    check_size("observed variables for WLSMV", len(variables.observed), MAX_VARIABLES)
    names = variables.observed[: len(variables.observed) - len(variables.covariates)]
    categories = {
        name: np.unique(np.concatenate([sample.values[:, k] for sample in samples]))
        for k, name in enumerate(names)
        if name in ordered
    }
    for name, own in categories.items():
        check_size(f"categories in the ordered column {name!r}", len(own), MAX_CATEGORIES)
    groups, summaries = [], []
    for sample in samples:
        place = f" in group {sample.name!r}" if len(samples) > 1 else ""
        covariates, margins = sample.values[:, len(names) :], []
        for name, values in zip(names, sample.values.T, strict=False):
            if name not in categories:
                margins.append(linear_margin(name, values, covariates))
                continue
            if len(absent := np.flatnonzero(~np.isin(categories[name], values))):
                raise UnusableData(
                    f"Category {absent[0] + 1} of {len(categories[name])} in {name!r} is empty"
                    f"{place}, so a threshold is unknown. Merge it with a neighbouring category."
                )
            codes = np.searchsorted(categories[name], values)
            margins.append(probit_margin(name, codes, covariates, place))
        with np.errstate(all="ignore"):
            summaries.append(summarise(margins, covariates.shape[1], place))
        groups.append(_with_latent_moments(sample, summaries[-1]))
    return groups, summaries, {name: len(own) - 1 for name, own in categories.items()}


def _with_latent_moments(sample: GroupData, summary: Summary) -> GroupData:
    p = len(summary.covariance)
    effects = np.vstack([summary.slopes, np.eye(len(sample.mean) - p)])
    n = len(sample.rows)
    mean = effects @ sample.mean[p:]
    covariance = effects @ sample.covariance[p:, p:] @ effects.T * n / (n - 1)  # as lavaan does
    mean[:p] += summary.intercepts
    covariance[:p, :p] += summary.covariance
    return replace(sample, mean=mean, covariance=covariance)


class StatisticOwners(NamedTuple):
    """The variables to which each statistic of a `Summary` belongs."""

    owners: Integers  # of each threshold or intercept
    is_threshold: np.ndarray
    first: Integers  # of each covariance
    second: Integers

    @classmethod
    def of(cls, block: Block) -> "StatisticOwners":
        """Return the layout for a group's model."""
        continuous = np.setdiff1d(np.arange(block.n_modelled), block.ordered)
        owners = np.sort(np.append(block.row[block.kind == THRESHOLD], continuous))
        i, j = np.triu_indices(block.n_modelled)
        kept = (i != j) | np.isin(i, continuous)
        return cls(owners, np.isin(owners, block.ordered), i[kept], j[kept])


@dataclass(frozen=True)
class LeastSquares(Likelihood):
    """Minus half the weighted sum of squares, which takes the place of the log-likelihood."""

    summaries: Sequence[Summary]

    @cached_property
    def layout(self) -> StatisticOwners:
        """The layout of the statistics, which is the same in every group."""
        return StatisticOwners.of(self.blocks[0])

    @cached_property
    def influences(self) -> list[Floats]:
        """Each group's influences, for a sampling covariance that divides by N - 1."""
        sizes = [len(summary.influence) for summary in self.summaries]
        pairs = zip(self.summaries, sizes, strict=True)
        return [summary.influence * np.sqrt(n / (n - 1)) for summary, n in pairs]

    @cached_property
    def weights(self) -> list[Floats]:
        """Each group's weights: one over the sampling variance of each statistic."""
        return [1 / (influence**2).sum(axis=0) for influence in self.influences]

    def _scaling(self, model: Implied) -> tuple[Floats, Floats]:
        """Return each variable's scale, and its power in each statistic (statistics, variables)."""
        block, layout = model.block, self.layout
        scales, own = np.ones(block.n_modelled), np.eye(block.n_modelled)
        scales[block.ordered] = model.values[block.kind == SCALE]
        of_slopes = own.repeat(block.n_observed - block.n_modelled, axis=0)
        return scales, np.vstack(
            [own[layout.owners], of_slopes, own[layout.first] + own[layout.second]]
        )

    def statistics(self, model: Implied) -> Floats:
        """Return what a group's model implies for the statistics."""
        block, layout, given = model.block, self.layout, model.covariates
        slopes = model.effects[: block.n_modelled, given]
        locations = (model.mean[: block.n_modelled] - slopes @ model.mean[given])[layout.owners]
        thresholds = model.values[block.kind == THRESHOLD]
        locations[layout.is_threshold] = thresholds - locations[layout.is_threshold]
        covariances = model.conditional_covariance()[layout.first, layout.second]
        scales, powers = self._scaling(model)
        unscaled = np.concatenate([locations, slopes.ravel(), covariances])
        return unscaled * np.exp(powers @ np.log(scales))

    def jacobian(self, model: Implied) -> Floats:
        """Return the derivatives of `statistics` by the free parameters."""
        block, layout, given = model.block, self.layout, model.covariates
        u, v, w = model.directions
        along = np.linalg.solve(model.covariance[given, given], v[given])
        locations = u[layout.owners] * (w - model.mean[given] @ along)
        free = block.free >= 0
        own = np.flatnonzero(block.kind == THRESHOLD)[:, None] == np.flatnonzero(free)
        locations[layout.is_threshold] = own - locations[layout.is_threshold]
        slopes = (u[: block.n_modelled, None] * along).reshape(-1, len(w))
        v, i, j = model.given_covariates(v), layout.first, layout.second
        scales, powers = self._scaling(model)
        found = np.vstack([locations, slopes, u[i] * v[j] + v[i] * u[j]])
        found *= np.exp(powers @ np.log(scales))[:, None]
        is_scale = block.kind[free] == SCALE
        scaled = block.row[free][is_scale]
        found[:, is_scale] = self.statistics(model)[:, None] * powers[:, scaled] / scales[scaled]
        return block.to_free(self.n_free, found)

    def residuals(self, models: Sequence[Implied]) -> list[Floats]:
        """Return each group's statistics minus the implied ones."""
        pairs = zip(self.summaries, models, strict=True)
        return [summary.values - self.statistics(model) for summary, model in pairs]

    def value(self, theta: Floats) -> float:
        """Return minus half the test statistic."""
        try:
            with np.errstate(all="ignore"):
                pairs = zip(self.weights, self.residuals(self.implied(theta)), strict=True)
                total = -sum(float(weights @ residuals**2) for weights, residuals in pairs) / 2
        except np.linalg.LinAlgError:
            return -np.inf
        return total if np.isfinite(total) else -np.inf

    def derivatives_at(
        self, models: Sequence[Implied], *, observed: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the gradient and the expected information, which stands for the observed too."""
        gradient, information = np.zeros(self.n_free), np.zeros((self.n_free, self.n_free))
        for model, weights, gaps in zip(models, self.weights, self.residuals(models), strict=True):
            jacobian = self.jacobian(model)
            gradient += (weights * gaps) @ jacobian
            information += (jacobian.T * weights) @ jacobian
        return gradient, information

"""An effect on the parts of a sum, and each part's share of it, with bootstrap intervals."""

import numpy as np
import pandas as pd

from spectral_common.checks import Floats
from spectral_common.columns import varies
from spectral_sem.design import COVARIATE, LEVEL, Design
from spectral_sem.inference import resampling
from spectral_sem.inference.adjusted import Regression, residuals

LEAST = 3  # people on a side for an interval
VALUE, SHARE = ["estimate", "ci_lower", "ci_upper"], ["share", "share_lower", "share_upper"]


def split_effect(
    people: pd.DataFrame, names: list[str], design: Design, alpha: float, count: int, seed: int
) -> tuple[pd.DataFrame, tuple[int, ...]]:
    """Return the effect on each column, with its share of the last one; and the sample sizes."""
    resampling.check_resamples(count, len(people), len(names))
    if design.adjust and design.is_effect:
        return _split_adjusted(people, names, design, alpha, count, seed)
    values = people[names].to_numpy()
    if design.adjust:
        values = residuals(values, design.terms(people, names).nuisance)
    if design.group is not None:
        sides = [values[people[LEVEL] == level] for level in design.levels]
        sides = [sides[0] - sides[1]] if design.paired else [sides[0], -sides[1]]
        if not all(map(len, sides)):
            raise ValueError(f"Nobody has a value for one side of {design.name}.")
    else:
        x = values[:, -1] if design.covariate is None else people[COVARIATE].to_numpy()
        if not varies(x):
            what = "The ratio" if design.covariate is None else f"covariate={design.covariate!r}"
            raise ValueError(f"{what} must vary between people, and {len(x)} have a value.")
        x, values = (x - x.mean())[:, np.newaxis], values - values.mean(axis=0)
        sides = [np.hstack([x, x**2, values, x * values])]
    sizes = tuple(map(len, sides))

    def statistic(means: Floats) -> Floats:
        if design.group is not None:
            return means
        mean, square, (plain, crossed) = means[0], means[1], np.split(means[2:], 2)
        spread = square - mean**2
        scale = 1 - 1 / sizes[0] if design.covariate is None else spread
        return (crossed - mean * plain) / np.where(spread > 1e-12 * square, scale, np.nan)

    value = statistic(np.sum([side.mean(axis=0) for side in sides], axis=0)[:, np.newaxis])[:, 0]
    draws, tail = None, np.nan
    if min(sizes) >= LEAST:
        means = [
            np.hstack([side.T @ c for c in resampling.bootstrap_counts(n, count, seed + i)]) / n
            for i, (side, n) in enumerate(zip(sides, sizes, strict=True))
        ]
        draws = statistic(np.sum(means, axis=0))
        df = min(sizes) - 1 - (design.group is None)
        tail = resampling.expanded_tail(alpha, df, df / min(sizes))
    return _with_shares(names, value, draws, tail), sizes


def _split_adjusted(
    people: pd.DataFrame, names: list[str], design: Design, alpha: float, count: int, seed: int
) -> tuple[pd.DataFrame, tuple[int, ...]]:
    fit = Regression.fit(design, people, names)
    if fit.status[-1] != "ok":
        raise ValueError(f"{design.name} cannot be split: {fit.status[-1]}.")
    effect = fit.terms.effect
    two = design.group is not None and not design.paired
    sizes = (int(effect.sum()), int((1 - effect).sum())) if two else (len(effect),)
    draws = fit.draws(count, seed) if min(sizes) >= LEAST else None
    return _with_shares(names, fit.estimate, draws, alpha / 2), sizes


def _with_shares(
    names: list[str], value: Floats, draws: Floats | None, tail: float
) -> pd.DataFrame:
    """Return the estimates with their limits, and shares if the total is shown not to be 0."""
    numbers = np.full((len(names), 6), np.nan)
    numbers[:, 0] = value
    shown = abs(value[-1]) > 1e-9 * np.abs(value).max(initial=1e-3)
    if draws is not None:
        numbers[:, 1:3] = np.transpose(resampling.percentile_limits(draws, tail))
        if shown := shown and numbers[-1, 1] * numbers[-1, 2] > 0:
            shares = draws / np.where(draws[-1] == 0, np.nan, draws[-1])
            numbers[:, 4:] = np.transpose(resampling.percentile_limits(shares, tail))
    if shown:
        numbers[:, 3] = value / value[-1]
    return pd.DataFrame(numbers, pd.Index(names, name="part"), VALUE + SHARE)

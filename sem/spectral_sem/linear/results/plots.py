"""Marginal means over the data, and checks of the residuals."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from spectral_common.checks import Floats
from spectral_common.figures import COLOURS, GREY, get_axes, literal
from spectral_common.wording import coverage

from ..coding import cell_codes, group_means, read_numbers
from ..estimation.estimates import Estimates
from ..formula import Variable, term_name
from ..model import Model
from ..outcome import Outcome
from .means import find_predictor
from .summaries import pearson_residuals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS = {"s": 10, "alpha": 0.35, "linewidths": 0}
_BINS = {"s": 16, "alpha": 0.8, "linewidths": 0}


def _categories(model: Model, column: Any) -> pd.Categorical | None:
    found = [
        model.values[variable] for variable in model.coding.levels if variable.column == column
    ]
    return pd.Categorical(found[0]) if found else None


def choose_predictors(model: Model, of: Any, by: Any) -> tuple[Any, Any]:
    """Return the columns along the axis and in colour; either may be None."""
    if of is None and by is None:
        for term in model.coding.terms:
            factors = [variable for variable in term if variable in model.coding.levels]
            if len(term) == 2 and factors:
                return next(v.inputs[0] for v in term if v != factors[0]), factors[0].column
    by = None if by is None else find_predictor(model, by)
    if by is not None and _categories(model, by) is None:
        raise ValueError(f"by={by!r} must be categorical. Put a number along the axis, with of.")
    if of is not None:
        return find_predictor(model, of), by
    candidates = [*model.coding.levels, *model.formula.predictors]
    others = [variable.inputs[0] for variable in candidates if variable.inputs[0] != by]
    return (others[0], by) if others else (by, None)


def values_to_plot(model: Model, data: pd.DataFrame, column: Any) -> dict[Any, Any]:
    """Return the ``at`` that draws a line through a numeric predictor's range."""
    if _categories(model, column) is not None:
        return {}
    values = read_numbers(data, Variable(column))
    return {column: np.linspace(values.min(), values.max(), 40)}


def plot_fit(
    model: Model,
    data: pd.DataFrame,
    outcome: Outcome,
    estimates: Estimates,
    means: pd.DataFrame | None,
    of: Any,
    by: Any,
    alpha: float,
    axes: Any,
) -> "Figure":
    """Draw the three panels. The first columns of ``means`` hold ``of`` and ``by``."""
    figure, (effect, spread, quantiles) = get_axes(axes, 1, 3, size=(4.2, 3.8))
    name = literal(outcome.name.replace("`", ""))
    label = f"Probability of {name}" if model.binomial else name
    if means is None:
        effect.hist(outcome.observed, bins="auto", color=COLOURS[0])
        effect.set(xlabel=name, ylabel="Rows", title="The outcome")
    else:
        plot_means(effect, means, *_data_points(model, data, outcome, of, by))
        title = f"Marginal means, {coverage(alpha)} intervals"
        effect.set(ylabel=label, title=title)
    fitted, residuals = outcome.observed - estimates.residuals, estimates.residuals
    if outcome.trials is not None:
        _plot_binned_residuals(spread, fitted, residuals, outcome.trials)
        _plot_binomial_check(quantiles, model, estimates, outcome)
        return figure
    spread.axhline(0, color=GREY, linewidth=0.8)
    spread.scatter(fitted, residuals, color="black", **_DOTS)
    spread.set(xlabel=f"Fitted {name}", ylabel="Residual", title="Is the spread even?")
    _plot_quantiles(quantiles, residuals, "Residual", "Are the residuals normal?")
    return figure


def _plot_quantiles(panel: Any, values: Floats, label: str, title: str) -> None:
    normal = ndtri((np.arange(len(values)) + 0.5) / len(values))
    ends = normal[[0, -1]]
    panel.plot(ends, values.mean() + ends * values.std(), color=GREY, linewidth=0.8)
    panel.scatter(normal, np.sort(values), color="black", **(_DOTS if len(values) > 60 else _BINS))
    panel.set(xlabel="Normal quantile", ylabel=label, title=title)


def _bins(values: Floats, count: int) -> np.ndarray:
    """Return codes of about equally full bins, in rising order; equal values share a bin."""
    edges = np.quantile(values, np.linspace(0, 1, count + 1)[1:-1])
    return np.unique(np.searchsorted(edges, values), return_inverse=True)[1]


def _by_trials(values: Floats, bins: np.ndarray, trials: Floats) -> Floats:
    return np.bincount(bins, values * trials) / np.bincount(bins, trials)


def _plot_binned_residuals(panel: Any, fitted: Floats, residuals: Floats, trials: Floats) -> None:
    """Single hits and misses show nothing, so rows with a like prediction are pooled."""
    bins = _bins(fitted, int(np.clip(np.sqrt(trials.sum()) / 2, 2, 30)))
    x = _by_trials(fitted, bins, trials)
    chance = 2 * np.sqrt(
        _by_trials(fitted * (1 - fitted), bins, trials) / np.bincount(bins, trials)
    )
    panel.fill_between(x, -chance, chance, color=GREY, alpha=0.25, linewidth=0)
    panel.axhline(0, color=GREY, linewidth=0.8)
    panel.scatter(x, _by_trials(residuals, bins, trials), color="black", **_BINS)
    title = "Are most bins within 2 errors?"
    panel.set(xlabel="Fitted probability", ylabel="Observed minus fitted", title=title)


def _plot_binomial_check(panel: Any, model: Model, estimates: Estimates, outcome: Outcome) -> None:
    if model.effects:
        part = model.effects[0]
        label = literal(f"{part.names[0]} by {term_name(part.term.group)}".replace("`", ""))
        _plot_quantiles(panel, estimates.predicted[0][0][:, 0], label, "Are the effects normal?")
    else:
        panel.axhline(0, color=GREY, linewidth=0.8)
        residuals = pearson_residuals(estimates, outcome)
        panel.scatter(np.arange(len(residuals)) + 1, residuals, color="black", **_DOTS)
        panel.set(xlabel="Row used", ylabel="Pearson residual", title="Does a row stand out?")


def _data_points(
    model: Model, data: pd.DataFrame, outcome: Outcome, of: Any, by: Any
) -> tuple[pd.DataFrame, Floats]:
    """Return the dots' predictors and heights. Single trials are pooled, by bin or by person."""
    along = _categories(model, of)
    cells = pd.DataFrame({of: read_numbers(data, Variable(of)) if along is None else along})
    if by is not None:
        cells[by] = _categories(model, by)
    if outcome.trials is None or outcome.counts:
        return cells, outcome.observed
    colours = [] if by is None else [cells[by]]
    if along is None:
        x = cells[of].to_numpy()
        pools = cell_codes([_bins(x, int(np.clip(len(x) // 20, 2, 12))), *colours])
        cells[of] = group_means(x, pools)[pools]
    else:
        pools = cell_codes([along, *colours, *(part.groups for part in model.effects[:1])])
    return cells.iloc[np.unique(pools, return_index=True)[1]], group_means(outcome.observed, pools)


def plot_means(panel: Any, means: pd.DataFrame, cells: pd.DataFrame, observed: Floats) -> None:
    """Draw means and their intervals over the data.

    The first column of ``means`` and of ``cells`` goes along the axis. If ``cells`` has a second,
    that of both gives the colours.
    """
    first, by = cells.iloc[:, 0].array, cells.columns[-1]
    along = first if isinstance(first, pd.Categorical) else None
    colours = pd.Categorical(cells[by]) if cells.shape[1] > 1 else None
    levels = [None] if colours is None else list(colours.categories)
    width = 0.6 / len(levels)
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(observed)) * width
    handles = []
    for place, (level, colour) in enumerate(zip(levels, cycle(COLOURS), strict=False)):
        own = means if colours is None else means[means.iloc[:, 1] == level]
        rows = slice(None) if colours is None else colours.codes == place
        if along is None:
            x, at = np.asarray(first), own.iloc[:, 0]
            panel.fill_between(at, own.ci_lower, own.ci_upper, color=colour, alpha=0.2, linewidth=0)
            handles += panel.plot(at, own["mean"], color=colour)
        else:
            shift = (place - (len(levels) - 1) / 2) * width
            x, at = along.codes + shift + jitter, np.arange(len(own)) + shift
            panel.vlines(at, own.ci_lower, own.ci_upper, color=colour, linewidth=2.2)
            line = "" if colours is None else "-"
            handles += panel.plot(
                at, own["mean"], f"o{line}", color=colour, markeredgecolor="black"
            )
        dots = _DOTS if len(observed) > 40 else _BINS
        panel.scatter(x[rows], observed[rows], color=colour, **dots)
    panel.set_xlabel(literal(cells.columns[0]))
    if along is not None:
        names = [literal(level) for level in along.categories]
        panel.set_xticks(range(len(names)), names)
        panel.set_xlim(-0.5, len(names) - 0.5)
    if colours is not None:
        panel.legend(handles, list(map(literal, levels)), title=literal(by), fontsize="small")

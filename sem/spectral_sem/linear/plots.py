"""Marginal means over the data, and checks of the residuals."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from spectral_common.figures import COLOURS, GREY, get_axes, literal
from spectral_common.wording import coverage

from .coding import read_numbers
from .formula import Variable
from .means import find_predictor
from .model import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS = {"s": 10, "alpha": 0.35, "linewidths": 0}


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
                return next(v.column for v in term if v != factors[0]), factors[0].column
    by = None if by is None else find_predictor(model, by)
    if by is not None and _categories(model, by) is None:
        raise ValueError(f"by={by!r} must be categorical. Put a number along the axis, with of.")
    if of is not None:
        return find_predictor(model, of), by
    candidates = [*model.coding.levels, *model.formula.predictors]
    others = [variable.column for variable in candidates if variable.column != by]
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
    fitted: pd.Series,
    residuals: pd.Series,
    means: pd.DataFrame | None,
    of: Any,
    by: Any,
    alpha: float,
    axes: Any,
) -> "Figure":
    """Draw the three panels. The first columns of ``means`` hold ``of`` and ``by``."""
    figure, (effect, spread, quantiles) = get_axes(axes, 1, 3, size=(4.2, 3.8))
    observed = fitted.to_numpy() + residuals.to_numpy()
    outcome = literal(model.formula.outcome.name.replace("`", ""))
    if means is None:
        effect.hist(observed, bins="auto", color=COLOURS[0])
        effect.set(xlabel=outcome, ylabel="Rows", title="The outcome")
    else:
        _plot_means(effect, model, data, observed, means, of, by)
        title = f"Marginal means, {coverage(alpha)} intervals"
        effect.set(xlabel=literal(of), ylabel=outcome, title=title)

    spread.axhline(0, color=GREY, linewidth=0.8)
    spread.scatter(fitted, residuals, color="black", **_DOTS)
    spread.set(xlabel=f"Fitted {outcome}", ylabel="Residual", title="Is the spread even?")
    normal = ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
    quantiles.plot(normal[[0, -1]], normal[[0, -1]] * residuals.std(), color=GREY, linewidth=0.8)
    quantiles.scatter(normal, np.sort(residuals), color="black", **_DOTS)
    quantiles.set(xlabel="Normal quantile", ylabel="Residual", title="Are the residuals normal?")
    return figure


def _plot_means(
    panel: Any,
    model: Model,
    data: pd.DataFrame,
    observed: np.ndarray,
    means: pd.DataFrame,
    of: Any,
    by: Any,
) -> None:
    along, colours = _categories(model, of), _categories(model, by)
    levels = [None] if colours is None else list(colours.categories)
    width = 0.6 / len(levels)
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(observed)) * width
    handles = []
    for place, (level, colour) in enumerate(zip(levels, cycle(COLOURS), strict=False)):
        own = means if colours is None else means[means.iloc[:, 1] == level]
        rows = slice(None) if colours is None else colours.codes == place
        if along is None:
            x, at = read_numbers(data, Variable(of)), own.iloc[:, 0]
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
        panel.scatter(x[rows], observed[rows], color=colour, **_DOTS)
    if along is not None:
        names = [literal(level) for level in along.categories]
        panel.set_xticks(range(len(names)), names)
        panel.set_xlim(-0.5, len(names) - 0.5)
    if colours is not None:
        panel.legend(handles, list(map(literal, levels)), title=literal(by), fontsize="small")

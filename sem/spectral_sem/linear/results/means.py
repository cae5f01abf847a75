"""Marginal means, contrasts between them (Searle et al. 1980), and simple slopes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from spectral_common.checks import Floats, as_list, check_choice, is_number
from spectral_common.columns import find_column
from spectral_common.wording import listing

from ...design.rows import levels_like
from ..coding import calculate, read_numbers
from ..formula import PERSON_PARTS, Variable
from ..model import Model

MAX_MEANS = 10_000
Names = str | Sequence[str]


@dataclass(frozen=True)
class MeanGrid:
    """The cells that means are wanted for, and each one's row for `Estimates.test`."""

    cells: pd.DataFrame
    rows: Floats


def mean_grid(
    model: Model,
    data: pd.DataFrame,
    names: Sequence[Any],
    at: Mapping[str, Any] | None,
    weights: str,
    slope: Any = None,
) -> MeanGrid:
    """Return a cell for each combination of the named predictors' levels or chosen values.

    ``data`` holds the model's rows. Predictors in ``at`` that are not named come last. With a
    ``slope`` from `find_slopes`, the rows give that slope in each cell instead of the mean.
    """
    check_choice("weights", weights, ("sample", "equal"))
    if not isinstance(at, Mapping | None):
        raise TypeError(f"at={at!r} must be a mapping, as in {{'age': 60}}.")
    chosen = {find_predictor(model, name): as_list(value) for name, value in (at or {}).items()}
    columns = [find_predictor(model, name) for name in names]
    if (not columns and slope is None) or len(set(columns)) < len(columns):
        raise ValueError(f"Name one or more predictors, each once; got {list(names)}.")
    settings = {
        column: _settings(model, data, column, chosen.get(column))
        for column in dict.fromkeys([*columns, *chosen])
    }
    if np.prod([len(values) for values in settings.values()], dtype=float) > MAX_MEANS:
        raise ValueError(f"{listing(settings)} have more than {MAX_MEANS:,} cells. Name fewer.")
    cells = [dict(zip(settings, cell, strict=True)) for cell in product(*settings.values())]
    numeric = [v for v in model.formula.predictors if v not in model.coding.levels]
    sample = {name: read_numbers(data, Variable(name)) for v in numeric for name in v.inputs}
    rows = np.array([_mean_row(model, sample, cell, weights, slope) for cell in cells])
    return MeanGrid(pd.DataFrame(cells, range(len(cells))), rows @ model.to_coefficients)


def _named(model: Model, name: Any) -> list[Any]:
    """Return the inputs that a name can mean; a column stands for its within and between too."""
    predictors = model.formula.predictors
    spelt = [v for v in predictors if v.name.replace(" ", "") == str(name).replace(" ", "")]
    if spelt and spelt[0].function:
        return spelt[0].inputs
    columns = pd.DataFrame(columns=list(dict.fromkeys(c for v in predictors for c in v.columns)))
    try:
        column = spelt[0].column if spelt else find_column(columns, name)
    except ValueError:
        raise ValueError(
            f"{name!r} is no fixed predictor of this model. It has {listing(columns) or 'none'}."
        ) from None
    own = [v for v in predictors if column in v.columns]
    return list(dict.fromkeys(v.name if v.function in PERSON_PARTS else column for v in own))


def find_predictor(model: Model, name: Any) -> Any:
    """Return the input of the fixed predictor that a user names, as a column or as in a term."""
    found = _named(model, name)
    if len(found) > 1 and name not in found:
        raise ValueError(f"{name!r} can mean {' or '.join(map(str, found))}. Name one of them.")
    return name if len(found) > 1 else found[0]


def find_slopes(model: Model, name: Any) -> dict[str, Any]:
    """Return what a slope can be taken of, by its name: inputs, or a term such as ``log(x)``."""
    for variable in model.formula.predictors:
        if variable.function and variable.name.replace(" ", "") == str(name).replace(" ", ""):
            found: dict[str, Any] = {variable.name: variable}
            break
    else:
        found = {str(column): column for column in _named(model, name)}
    if any(slope in (v, v.column) for slope in found.values() for v in model.coding.levels):
        raise ValueError(
            f"{name} is categorical and has no slope. Compare its levels by contrasts."
        )
    return found


def _settings(model: Model, data: pd.DataFrame, column: Any, wanted: list[Any] | None) -> list[Any]:
    """Return a factor's levels, or a number's values: those wanted, or else its only two."""
    levels = next((own for v, own in model.coding.levels.items() if v.column == column), None)
    if levels is not None:
        return levels if wanted is None else [_level(levels, value, column) for value in wanted]
    if wanted is None:
        wanted = np.unique(read_numbers(data, Variable(column))).tolist()
        if len(wanted) > 2:
            raise ValueError(
                f"{column} is a number. Choose its values with at (--at), as in "
                f"at={{{column!r}: [{wanted[0]:.3g}, {wanted[-1]:.3g}]}}, or write factor() round "
                "it in the formula."
            )
    numbers = pd.to_numeric(pd.Series(wanted, dtype=object), errors="coerce")
    if not wanted or not np.isfinite(numbers).all():
        raise ValueError(f"at must give numbers for {column}, not {wanted}.")
    return numbers.unique().tolist()


def _level(levels: list[str], value: Any, column: Any) -> str:
    found = [value] if value in levels else levels_like(levels, value)
    if len(found) != 1:
        raise ValueError(f"{value!r} is no level of {column}, which has {listing(levels)}.")
    return found[0]


def _mean_row(
    model: Model, sample: dict[Any, Floats], cell: dict[Any, Any], weights: str, slope: Any
) -> Floats:
    """Return the average row of the design matrix, or of its slope, with every row in one cell."""
    numbers: dict[Any, Any] = {
        name: cell.get(name, own.mean() if weights == "equal" else own)
        for name, own in sample.items()
    }
    # After a tiny imaginary step, the imaginary part of any result is its derivative times that
    # step. Unlike a difference of two results, this loses no digits.
    step = 1e-20 * (sample[slope].std() if slope in sample else 1)
    if slope in sample:
        numbers[slope] = numbers[slope] + step * 1j
    factors: dict[tuple[Variable, str], Any] = {}
    for variable in model.formula.predictors:
        levels = model.coding.levels.get(variable)
        if levels is None:
            factors[variable, ""] = _transformed(variable, numbers, sample)
            if variable == slope:
                factors[variable, ""] = factors[variable, ""] + step * 1j
        elif variable.column in cell:
            factors |= {(variable, level): level == cell[variable.column] for level in levels}
        elif weights == "equal":
            factors |= {(variable, level): 1 / len(levels) for level in levels}
        else:
            codes = pd.Categorical(model.values[variable]).codes
            factors |= {(variable, level): codes == code for code, level in enumerate(levels)}
    row = np.array(
        [
            np.mean(prod((factors[part] for part in parts), start=1.0))
            for parts in model.coding.parts
        ]
    )
    return row if slope is None else row.imag / step


def _transformed(variable: Variable, numbers: dict[Any, Any], sample: dict[Any, Floats]) -> Any:
    """Return what the formula makes of chosen values of its inputs."""
    if variable.function in PERSON_PARTS:
        return numbers[variable.name]
    if not np.isfinite(
        calculate(variable, {c: np.real(numbers[c]) for c in variable.columns})
    ).all():
        raise ValueError(f"{variable.name} does not exist at those values. Choose others with at.")
    value = calculate(variable, numbers)
    if variable.function != "scale":
        return value
    own = calculate(variable, sample)
    return (value - own.mean()) / own.std(ddof=1)


def tukey_p(statistic: Floats, df: Any, n_means: int) -> Floats:
    """Return Tukey's p values for the differences between all pairs of ``n_means`` means."""
    from scipy.stats import studentized_range  # slow to import

    # Far in the tail the integral is rounding error, where Bonferroni's bound is nearly exact.
    single = 2 * stdtr(df, -np.abs(statistic))
    bound = single * n_means * (n_means - 1) / 2
    p, near = bound.copy(), bound > 1e-9
    ranges = np.sqrt(2) * np.abs(statistic)
    p[near] = studentized_range.sf(ranges[near], n_means, np.broadcast_to(df, p.shape)[near])
    return np.clip(p, single, np.minimum(bound, 1))


def contrast_grid(
    grid: MeanGrid, n_compared: int, custom: Mapping[str, Mapping] | None
) -> MeanGrid:
    """Compare the cells of a grid's first columns, apart for each cell of its other columns."""
    compared, others = grid.cells.iloc[:, :n_compared], grid.cells.iloc[:, n_compared:]
    levels = [", ".join(map(str, cell)) for cell in compared.drop_duplicates().to_numpy(object)]
    if custom is not None:
        weights = _custom_weights(custom, levels, listing(compared.columns))
    elif len(levels) < 2:
        raise ValueError(f"{listing(compared.columns)} needs two values to compare. Add one to at.")
    else:
        unit = np.eye(len(levels))
        pairs = combinations(range(len(levels)), 2)
        weights = {f"{levels[b]} minus {levels[a]}": unit[b] - unit[a] for a, b in pairs}
    # The grid's first columns change slowest.
    means = grid.rows.reshape(len(levels), -1, grid.rows.shape[1]).swapaxes(0, 1)
    cells = others.iloc[np.repeat(np.arange(len(means)), len(weights))].reset_index(drop=True)
    cells.insert(len(cells.columns), "contrast", list(weights) * len(means), allow_duplicates=True)
    rows = np.array(list(weights.values())) @ means
    # What the model holds to be zero comes out as rounding error, which must not be tested.
    size = np.abs(np.array(list(weights.values()))) @ np.linalg.norm(means, axis=-1)[..., None]
    if (null := np.linalg.norm(rows, axis=-1) <= 1e-10 * size[..., 0]).any():
        raise ValueError(
            f"The formula fixes {list(weights)[np.argwhere(null)[0, 1]]!r} at 0, so it cannot be "
            "tested. Add the term that it asks about."
        )
    return MeanGrid(cells, rows.reshape(len(cells), -1))


def _custom_weights(
    custom: Mapping[str, Mapping], levels: list[str], column: str
) -> dict[str, Floats]:
    parts = list(custom.values()) if isinstance(custom, Mapping) else []
    if not parts or not all(
        isinstance(part, Mapping) and part and all(map(is_number, part.values())) for part in parts
    ):
        raise TypeError(
            f"custom={custom!r} must give each contrast's weights by level, as in "
            "{'patients': {'AD': 0.5, 'FTD': 0.5, 'control': -1}}."
        )
    weights = {name: np.zeros(len(levels)) for name in custom}
    for name, part in custom.items():
        for level, weight in part.items():
            label = ", ".join(map(str, level)) if isinstance(level, tuple) else level
            weights[name][levels.index(_level(levels, label, column))] += weight
    return weights

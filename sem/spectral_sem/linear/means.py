"""Marginal means, and contrasts between them (Searle et al. 1980)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from spectral_common.checks import Floats, as_list, check_choice, is_number
from spectral_common.columns import find_column
from spectral_common.wording import listing

from ..design.rows import levels_like
from .coding import read_numbers
from .formula import Variable
from .model import Model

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
) -> MeanGrid:
    """Return a cell for each combination of the named predictors' levels or chosen values.

    ``data`` holds the model's rows. Predictors in ``at`` that are not named come last.
    """
    check_choice("weights", weights, ("sample", "equal"))
    if not isinstance(at, Mapping | None):
        raise TypeError(f"at={at!r} must be a mapping, as in {{'age': 60}}.")
    chosen = {find_predictor(model, name): as_list(value) for name, value in (at or {}).items()}
    columns = [find_predictor(model, name) for name in names]
    if not columns or len(set(columns)) < len(columns):
        raise ValueError(f"Name one or more predictors, each once; got {list(names)}.")
    settings = {
        column: _settings(model, data, column, chosen.get(column))
        for column in dict.fromkeys([*columns, *chosen])
    }
    if np.prod([len(values) for values in settings.values()], dtype=float) > MAX_MEANS:
        raise ValueError(f"{listing(settings)} have more than {MAX_MEANS:,} cells. Name fewer.")
    cells = [dict(zip(settings, cell, strict=True)) for cell in product(*settings.values())]
    rows = np.array([_mean_row(model, data, cell, weights) for cell in cells])
    return MeanGrid(pd.DataFrame(cells), rows @ model.to_coefficients)


def find_predictor(model: Model, name: Any) -> Any:
    """Return the column of the fixed predictor that a user names, as a column or as in a term."""
    spelt = {variable.name: variable.column for variable in model.formula.predictors}
    columns = pd.DataFrame(columns=list(dict.fromkeys(spelt.values())))
    try:
        return spelt[name] if name in spelt else find_column(columns, name)
    except ValueError:
        raise ValueError(
            f"{name!r} is no fixed predictor of this model. It has {listing(columns) or 'none'}."
        ) from None


def _settings(model: Model, data: pd.DataFrame, column: Any, wanted: list[Any] | None) -> list[Any]:
    """Return a factor's levels, or a number's values: those wanted, or else its only two."""
    levels = next((own for v, own in model.coding.levels.items() if v.column == column), None)
    if levels is not None:
        return levels if wanted is None else [_level(levels, value, column) for value in wanted]
    if wanted is None:
        wanted = np.unique(read_numbers(data, Variable(column))).tolist()
        if len(wanted) > 2:
            raise ValueError(
                f"{column} is a number. Say where you want means with at (--at), as in "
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


def _mean_row(model: Model, data: pd.DataFrame, cell: dict[Any, Any], weights: str) -> Floats:
    """Return the average row of the design matrix, with every row put into one cell."""
    factors: dict[tuple[Variable, str], Any] = {}
    for variable in model.formula.predictors:
        own, levels = model.values[variable], model.coding.levels.get(variable)
        if levels is None and variable.column in cell:
            factors[variable, ""] = _transformed(data, variable, cell[variable.column])
        elif levels is None and weights == "equal":
            mean = read_numbers(data, Variable(variable.column)).mean()
            factors[variable, ""] = _transformed(data, variable, mean)
        elif levels is None:
            factors[variable, ""] = own
        elif variable.column in cell:
            factors |= {(variable, level): level == cell[variable.column] for level in levels}
        elif weights == "equal":
            factors |= {(variable, level): 1 / len(levels) for level in levels}
        else:
            codes = pd.Categorical(own).codes
            factors |= {(variable, level): codes == code for code, level in enumerate(levels)}
    return np.array(
        [
            np.mean(prod((factors[part] for part in parts), start=1.0))
            for parts in model.coding.parts
        ]
    )


def _transformed(data: pd.DataFrame, variable: Variable, value: float) -> float:
    """Return what the formula makes of one value of a column."""
    if variable.function == "scale":
        sample = read_numbers(data, variable)
        return (value - sample.mean()) / sample.std(ddof=1)
    return read_numbers(pd.DataFrame({variable.column: [value]}), variable)[0]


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

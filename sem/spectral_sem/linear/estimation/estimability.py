"""Say why the rows cannot tell a model's terms apart, or barely can."""

from itertools import product

import numpy as np
import pandas as pd

from spectral_common.checks import Floats
from spectral_common.columns import varies
from spectral_common.wording import listing, series

from ..coding import Coding, Values
from ..formula import Term, term_name, variables_of

# The part of a column that the earlier ones must leave unexplained, as a share of its length.
_INDEPENDENT = 1e-8
_NEARLY_COPIES = 0.9


def orthonormal_basis(coding: Coding, values: Values, n_rows: int) -> tuple[Floats, Floats]:
    """Return Q and R of the design matrix, or refuse one whose columns are not independent."""
    _check_variation(coding, values)
    matrix = coding.matrix(values, n_rows)
    if n_rows <= matrix.shape[1]:
        raise ValueError(
            f"The model has {matrix.shape[1]} coefficients and only {n_rows} complete rows. "
            "Leave out some terms."
        )
    basis, triangle = np.linalg.qr(matrix)
    lengths = np.linalg.norm(matrix, axis=0)
    redundant = np.flatnonzero(np.abs(np.diag(triangle)) <= _INDEPENDENT * lengths)
    if len(redundant):
        column = redundant[0]
        weights = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
        used = np.abs(weights) * lengths[:column] > 1e-6 * lengths[column]
        sources = [coding.terms[place] for place in np.unique(coding.owners[:column][used])]
        raise ValueError(_why_redundant(coding, values, coding.owners[column], sources))
    return basis, triangle


def _check_variation(coding: Coding, values: Values) -> None:
    for variable in variables_of(coding.terms):
        column = values[variable]
        if len(column.categories) < 2 if isinstance(column, pd.Categorical) else not varies(column):
            raise ValueError(
                f"{variable.name} is {column[0]} in every complete row, so it has no effect to "
                "estimate. Leave it out."
            )


def _why_redundant(coding: Coding, values: Values, place: int, sources: list[Term]) -> str:
    term = coding.terms[place]
    name = term_name(term)
    factors = [variable for variable in term if variable in coding.levels]
    if len(factors) > 1:
        present = set(zip(*(values[factor] for factor in factors), strict=True))
        empty = [
            " with ".join(f"{f.name} = {level}" for f, level in zip(factors, cell, strict=True))
            for cell in product(*(coding.levels[factor] for factor in factors))
            if cell not in present
        ]
        if empty:
            return (
                f"{name} cannot be estimated, because of an empty cell: no complete row has "
                f"{listing(empty, 4)}. Leave out the interaction, or the rows of such a level."
            )
        if sources == [(), term]:
            return f"{name} lacks its main effects. Write {name.replace(':', ' * ')}."
    others = [term_name(source) for source in sources if source and source != term]
    if len(term) > 1 and len(factors) < len(term) and all(set(s) <= set(term) for s in sources):
        return (
            f"{name} cannot be estimated, because a slope needs two different values in every "
            "cell. Leave out the interaction."
        )
    if not others:
        return f"{name} is as good as constant beside its mean. Centre it with scale()."
    return (
        f"{name} copies {series(others)}: some or all of it follows exactly from "
        f"{'them' if len(others) > 1 else 'it'}, so their effects cannot be told apart. "
        "Leave one of them out."
    )


def near_copies(coding: Coding, matrix: Floats) -> list[str]:
    """Return a caution for each pair of columns of the table that nearly determine each other."""
    bases = {}
    for place, term in enumerate(coding.terms):
        if len(term) == 1:
            own = matrix[:, coding.owners == place][:, int((term, term[0]) in coding.in_full) :]
            bases[term[0]] = np.linalg.qr(own - own.mean(axis=0))[0]
    cautions = []
    for place, second in enumerate(bases):
        for first in list(bases)[:place]:
            shared = np.linalg.norm(bases[first].T @ bases[second], ord=2) ** 2
            if shared > _NEARLY_COPIES and first.column != second.column:
                cautions.append(
                    f"{second.name} nearly copies {first.name} (they share {shared:.0%} of their "
                    "variance), so these data can hardly tell their effects apart."
                )
    return cautions

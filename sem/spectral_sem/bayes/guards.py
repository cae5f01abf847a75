"""Notice data that the model would fit without complaint, and get wrong."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from spectral_common.checks import Floats

from .density import Parameters
from .formula import BayesFormula, DataSet

_CONFLICT = 4.0  # standard errors


def refuse_copied_rows(formula: BayesFormula, data: DataSet, deviations: Floats) -> None:
    """Refuse an outcome without variance within people, whose posterior would be improper."""
    if len(data.people) > data.n_people:
        for name, column in zip(formula.outcomes, deviations.T[len(formula.terms) :], strict=True):
            if np.abs(column).max() < 1e-9:
                raise ValueError(
                    f"{name} is the same in all rows of each participant, so these are copies and "
                    "not repeated measurements. Keep one row a participant."
                )


def refuse_reuse(data: DataSet, earlier: Sequence[DataSet]) -> None:
    """Refuse data that the posterior already holds. Identifiers cannot tell: studies reuse them."""
    rows = {row.tobytes() for row in data.outcomes}
    for number, seen in enumerate(earlier, 1):
        known = {row.tobytes() for row in seen.outcomes}
        same = np.array_equal(np.sort(data.outcomes, axis=0), np.sort(seen.outcomes, axis=0))
        # Coarse values, such as peak frequencies, coincide by chance, but then repeat as well.
        distinct = len(known) == len(seen.outcomes) and len(rows) == len(data.outcomes)
        if same or (distinct and len(rows & known) > max(10, min(len(rows), len(known)) / 2)):
            raise ValueError(
                f"These rows, or many of them, are already in data set {number} and would count "
                "twice. Pass the new people alone."
            )


def conflicting(
    theta: Floats, at: Parameters, x: Floats, y: Floats, n_people: int
) -> NDArray[np.bool_]:
    """Return which outcomes lie at another level or spread than earlier draws ``theta`` predict."""
    coefficients = theta[:, at.effects].reshape(-1, *at.shape)
    log_sds = theta[:, at.log_sds]
    residuals = y - x @ coefficients.mean(axis=0)
    spread = np.maximum(residuals.std(axis=0, ddof=1), 1e-300)
    level_variance = (x.mean(axis=0) @ coefficients).var(axis=0) + spread**2 / n_people
    level = residuals.mean(axis=0) / np.sqrt(level_variance)
    width_variance = log_sds.var(axis=0) + 0.5 / (n_people - 1)
    width = (np.log(spread) - log_sds.mean(axis=0)) / np.sqrt(width_variance)
    return np.maximum(abs(level), abs(width)) > _CONFLICT

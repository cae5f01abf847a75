"""Maximise under ``==``, ``<`` and ``>``, by the augmented Lagrangian (Nocedal and Wright 2006)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectral_common.checks import Floats

from ..model.formulas import margins
from ..model.specification import SemParameter
from ..model.syntax import Syntax
from .likelihood import Block
from .scoring import Objective, Solution, equilibrate, fisher_scoring, invert, undetermined

COMPLEX_STEP = 1e-40
# Margins are measured in standard errors, so these numbers hold in any units.
_PENALTIES = (1.0, 1e1, 1e2, 1e2, 1e3, 1e3, *[1e4] * 10)
_MET = 1e-6


@dataclass(frozen=True)
class Constraints:
    """A model's constraints, of which there may be none, as functions of ``theta``."""

    syntax: Syntax
    labels: dict[str, tuple[int, float]]  # place in theta (-1 if fixed), and its multiple or value

    @classmethod
    def of(
        cls, syntax: Syntax, parameters: list[SemParameter], blocks: Sequence[Block]
    ) -> "Constraints":
        """Find where the labels are, and refuse a constraint that no estimate can change."""
        multiples = np.concatenate([block.weight * block.unit for block in blocks])
        pairs = zip(parameters, multiples, strict=True)
        found = cls(syntax, {row.label: (row.free, own) for row, own in pairs if row.label})
        if syntax.constraints:
            unknown = np.full(max(row.free for row in parameters) + 1, np.nan)
            for constraint, margin in zip(syntax.constraints, found.margins(unknown), strict=True):
                if not np.isnan(margin):
                    raise ValueError(
                        f"The constraint {constraint} involves no free parameter. Free a "
                        "parameter that is fixed by default with NA*, as in NA*x1 + a*x1."
                    )
        return found

    @cached_property
    def is_equality(self) -> NDArray[np.bool_]:
        """Which constraints are ``==``."""
        return np.array([constraint.op == "==" for constraint in self.syntax.constraints], bool)

    @cached_property
    def _involved(self) -> list[int]:
        return sorted({free for free, _ in self.labels.values() if free >= 0})

    def margins(self, theta: NDArray[Any]) -> NDArray[Any]:
        """Return what must be zero, or not negative, with the constraints on the first axis."""
        values = {
            label: multiple * theta[..., free] if free >= 0 else multiple
            for label, (free, multiple) in self.labels.items()
        }
        with np.errstate(all="ignore"):
            return np.array(margins(self.syntax, values))

    def jacobian(self, theta: Floats) -> Floats:
        """Return the derivatives of the margins, shaped (constraints, free parameters)."""
        jacobian = np.zeros((len(self.is_equality), len(theta)))
        if len(jacobian):
            stepped = theta + 1j * COMPLEX_STEP * np.eye(len(theta))[self._involved]
            jacobian[:, self._involved] = self.margins(stepped).imag / COMPLEX_STEP
        return jacobian

    def curvature(self, theta: Floats, weights: Floats) -> Floats:
        """Return the second derivatives of a weighted sum of the margins."""
        here, bend = weights @ self.jacobian(theta), np.zeros((len(theta), len(theta)))
        for k in self._involved:
            moved = theta.copy()
            moved[k] += 1e-6
            bend[k] = (weights @ self.jacobian(moved) - here) / 1e-6
        return (bend + bend.T) / 2

    def _directions(
        self, theta: Floats, information: Floats, binding: Sequence[int] = ()
    ) -> tuple[Floats, Floats]:
        """Return the directions that the constraints forbid and allow, in equilibrated units."""
        held = [*np.flatnonzero(self.is_equality), *binding]
        slopes = np.nan_to_num(self.jacobian(theta)[held] * equilibrate(information)[1])
        lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
        _, sizes, axes = np.linalg.svd(slopes / np.where(lengths > 0, lengths, 1.0))
        rank = int((sizes > 1e-8).sum())
        return axes[:rank], axes[rank:]

    def count(self, theta: Floats, information: Floats) -> int:
        """Return the number of equalities that do not follow from the others."""
        return len(self._directions(theta, information)[0]) if self.is_equality.any() else 0

    def undetermined(self, theta: Floats, information: Floats) -> Floats:
        """Return each parameter's share in what neither the data nor an equality determines."""
        if not self.is_equality.any():
            return undetermined(information)
        forbidden, _ = self._directions(theta, information)
        return undetermined(equilibrate(information)[0] + forbidden.T @ forbidden)

    def invert(self, solution: Solution, information: Floats) -> Floats:
        """Return the inverse of the information within the directions that stay open."""
        if not (self.is_equality.any() or solution.binding):
            return invert(information)
        allowed = self._directions(solution.theta, information, solution.binding)[1]
        allowed = allowed * equilibrate(information)[1]
        return allowed.T @ np.linalg.solve(allowed @ information @ allowed.T, allowed)

    def maximise(self, objective: Objective, start: Floats) -> Solution:
        """Return the maximum that is reached from one start."""
        found = fisher_scoring(objective, start)
        if not self.syntax.constraints or not np.isfinite(found.loglik):
            return found
        # The free maximum is the better start: at ours, a product of paths has no slope.
        theta = found.theta if found.converged else start
        factors = equilibrate(objective.derivatives(theta)[1])[1]
        errors = np.linalg.norm(self.jacobian(theta) * factors, axis=1)
        errors[~(errors > 0)] = 1.0
        multipliers = np.zeros(len(errors))
        for penalty in _PENALTIES:
            penalised = _Penalised(objective, self, errors, multipliers, penalty)
            found = fisher_scoring(penalised, theta)
            theta, before, multipliers = found.theta, multipliers, penalised.pull(found.theta)
            if not found.converged and penalty == _PENALTIES[-1]:
                break
            if found.converged and np.abs(multipliers - before).max() < _MET * penalty:
                binding = ~self.is_equality & (multipliers > 0)
                theta = self._projected(theta, self.is_equality | binding, factors, errors)
                held = tuple(np.flatnonzero(binding).tolist())
                return Solution(theta, objective.value(theta), True, found.iterations, held)
        return replace(found, loglik=-np.inf, converged=False)

    def _projected(
        self, theta: Floats, held: NDArray[np.bool_], factors: Floats, errors: Floats
    ) -> Floats:
        """Close the last gap, so that a variance held at zero is not a little below it."""
        if not held.any():
            return theta
        slopes = (self.jacobian(theta) * factors / errors[:, None])[held]
        step = np.linalg.lstsq(slopes, (self.margins(theta) / errors)[held], rcond=1e-8)[0]
        theta = theta - factors * step
        return np.where(np.abs(theta) < 1e-12 * factors, 0.0, theta)


@dataclass(frozen=True)
class _Penalised:
    """The objective, lowered where constraints are broken."""

    objective: Objective
    constraints: Constraints
    errors: Floats
    multipliers: Floats
    penalty: float

    def pull(self, theta: Floats) -> Floats:
        """Return how hard each constraint pulls here, which is its next multiplier."""
        pull = self.multipliers - self.penalty * self.constraints.margins(theta) / self.errors
        return np.where(self.constraints.is_equality, pull, np.maximum(pull, 0))

    def value(self, theta: Floats) -> float:
        cost = (self.pull(theta) ** 2 - self.multipliers**2).sum() / (2 * self.penalty)
        return self.objective.value(theta) - cost if np.isfinite(cost) else -np.inf

    def derivatives(self, theta: Floats, *, observed: bool = False) -> tuple[Floats, Floats]:
        gradient, information = self.objective.derivatives(theta, observed=observed)
        pull, slopes = self.pull(theta), self.constraints.jacobian(theta) / self.errors[:, None]
        acting = slopes[self.constraints.is_equality | (pull > 0)]
        information = information + self.penalty * acting.T @ acting
        if observed:
            information -= self.constraints.curvature(theta, pull / self.errors)
        return gradient + pull @ slopes, information

"""A design as a regression on one row a person."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spectral_common.checks import Floats
from spectral_common.wording import series

_NEARLY_COPIES = 0.9


@dataclass(frozen=True, eq=False)
class Terms:
    """What `Design.terms` returns. People who lack a column of the design are left out.

    Attributes
    ----------
    people : Index
        Their names.
    outcomes : array, shape (people, measures)
        Their values, or differences if the design is paired; NaN where missing.
    effect : array, shape (people,)
        1 in the first group and 0 in the second, the covariate, or 1 for a paired difference.
    adjustments : mapping of str to array, shape (people, columns)
        The numbers of each column that is adjusted for.
    paired : bool
        Whether the constant is the effect itself.
    """

    people: pd.Index
    outcomes: Floats
    effect: Floats
    adjustments: Mapping[str, Floats]
    paired: bool

    @property
    def nuisance(self) -> Floats:
        """All that the effect is adjusted for, the constant included."""
        return self._beside(*self.adjustments)

    @property
    def sd(self) -> Floats:
        """Each outcome's standard deviation within the groups, pooled, before any adjustment."""
        outcomes = pd.DataFrame(self.outcomes)
        groups = outcomes.groupby(self.effect)
        squares = ((outcomes - groups.transform("mean")) ** 2).sum()
        return np.sqrt(squares / (outcomes.count() - groups.ngroups).clip(lower=1)).to_numpy()

    def _beside(self, *names: str) -> Floats:
        constant = np.ones((len(self.effect), int(not self.paired)))
        return np.hstack([constant, *(self.adjustments[name] for name in names)])

    def _explained(self, *names: str) -> float:
        """Return the share of the effect's column that follows from these adjustments."""
        effect = self.effect if self.paired else self.effect - self.effect.mean()
        if not effect.any():
            return 0.0
        return float(((effect @ span(self._beside(*names))) ** 2).sum() / (effect @ effect))

    def check(self, effect: Any) -> list[str]:
        """Refuse adjustments that copy the effect's column, and caution if they nearly do."""
        names, n = list(self.adjustments), len(self.effect)
        if n < (needed := span(self.nuisance).shape[1] + 3):
            raise ValueError(
                f"Adjusting for {series(names)} needs at least {needed} people who have all "
                f"values, and there are {n}. Adjust for fewer columns or categories."
            )
        for limit in (1 - 1e-12, _NEARLY_COPIES):
            if (share := self._explained(*names)) <= limit:
                continue
            guilty = [name for name in names if self._explained(name) > limit][:1] or names
            subject = f"{series(guilty)} together" if len(guilty) > 1 else series(guilty)
            verb = "copy" if len(guilty) > 1 else "copies"
            if limit > _NEARLY_COPIES:
                raise ValueError(
                    f"{subject} {verb} {effect}, so their effects cannot be told apart. Leave "
                    f"{guilty[-1]} out of adjust (--adjust)."
                )
            return [
                f"{subject} nearly {verb} {effect} ({share:.0%} of its variance), so these data "
                "can hardly tell their effects apart."
            ]
        return []


def span(matrix: Floats) -> Floats:
    """Return an orthonormal basis of the columns, whatever their units; they may be redundant."""
    lengths = np.linalg.norm(matrix, axis=0)
    if not lengths.any():
        return matrix[:, :0]
    basis, sizes, _ = np.linalg.svd(matrix[:, lengths > 0] / lengths[lengths > 0], False)
    return basis[:, sizes > 1e-10]

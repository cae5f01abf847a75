"""The repeated-measures correlation (Bakdash and Marusich 2017).

It is Pearson's correlation of two measures' distances from each person's own means. Its p value is
that of the slope in an analysis of covariance with an intercept for each person.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, fdtrc

from spectral_common.checks import Floats

from . import resampling


@dataclass(frozen=True)
class WithinSums:
    """Each person's rows, and sums of squares and products about their own means.

    People with one row have no such distances, and are left out.
    """

    sizes: np.ndarray
    xx: Floats
    xy: Floats
    yy: Floats

    @classmethod
    def of(cls, values: Floats, person: np.ndarray) -> "WithinSums":
        """Return the sums for complete (rows, 2) and each row's person."""
        _, person, sizes = np.unique(person, return_inverse=True, return_counts=True)
        centred = []
        for column in values.T:
            own = column - (np.bincount(person, column) / sizes)[person]
            centred.append(np.where(np.abs(own) > 1e-13 * np.abs(column), own, 0))
        x, y = centred
        sums = [np.bincount(person, own)[sizes > 1].astype(float) for own in (x * x, x * y, y * y)]
        return cls(sizes[sizes > 1], *sums)

    @property
    def df(self) -> int:
        """The degrees of freedom of the test."""
        return int(self.sizes.sum() - len(self.sizes) - 1)

    @property
    def r(self) -> float:
        """The correlation."""
        return float(self._correlate(np.ones((len(self.sizes), 1)))[0])

    @property
    def p(self) -> float:
        """The two-sided p value, if all people have the same slope."""
        return float(betainc(self.df / 2, 0.5, 1 - self.r**2))

    def resampled(self, n_resamples: int, seed: int) -> Floats:
        """Return the correlation in resamples of whole people."""
        batches = resampling.bootstrap_counts(len(self.sizes), n_resamples, seed)
        return np.concatenate([self._correlate(counts) for counts in batches])

    def _correlate(self, counts: Floats) -> Floats:
        scale = np.sqrt(self.xx @ counts) * np.sqrt(self.yy @ counts)
        return np.clip(self.xy @ counts / np.where(scale > 0, scale, np.nan), -1, 1)

    def slopes_differ(self) -> bool:
        """Tell whether a slope for each person fits better than a common one, at the 5% level."""
        own = self.xx > 0
        separate = (self.xy[own] ** 2 / self.xx[own]).sum()
        df1, left = own.sum() - 1, self.yy.sum() - separate
        df2, gain = self.df - df1, separate - self.r**2 * self.yy.sum()
        if min(df1, df2) < 1 or gain <= 1e-12 * separate:
            return False
        return bool(left <= 0 or fdtrc(df1, df2, gain / df1 / (left / df2)) < 0.05)

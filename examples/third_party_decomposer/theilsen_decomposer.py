"""A decomposer in a package of its own: a robust line, which narrow peaks barely move."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.stats import theilslopes

from spectral_decomposers import Decomposer, Decomposition, Spectra, check_decomposer


@dataclass(frozen=True, kw_only=True)
class TheilSen(Decomposer):
    """The median of the log-log slopes between all pairs of bins.

    Parameters
    ----------
    min_r_squared : float
        Rows that the line explains less well get the flag ``poor_line``.
    """

    name: ClassVar[str] = "theilsen"
    r_squared_covers: ClassVar[str] = "the line against log10 power, peaks included"

    min_r_squared: float = 0.5

    def __post_init__(self) -> None:
        if not 0 <= self.min_r_squared <= 1:
            raise ValueError(f"min_r_squared={self.min_r_squared!r} must be between 0 and 1.")

    def fit(self, spectra: Spectra) -> Decomposition:
        x, y = np.log10(spectra.freqs), np.log10(spectra.power)
        slope, offset = np.array([theilslopes(row, x, method="joint")[:2] for row in y]).T
        residual = y - offset[:, np.newaxis] - slope[:, np.newaxis] * x
        r_squared = 1 - np.mean(residual**2, axis=1) / y.var(axis=1)
        return Decomposition(
            exponent=-slope,
            offset=offset,
            r_squared=r_squared,
            flags={"poor_line": r_squared < self.min_r_squared},
        )


if __name__ == "__main__":
    check_decomposer(TheilSen())
    print("TheilSen keeps the contract.")

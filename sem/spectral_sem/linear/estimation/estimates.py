"""Estimated coefficients, and Wald tests of their combinations."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from spectral_common.checks import Floats


@dataclass(frozen=True)
class Estimates:
    """A fit in the orthonormal basis of the design matrix, where units play no part.

    Attributes
    ----------
    weights, covariance : ndarray
        The coefficients of the basis, and their covariance.
    sigma : float
        The residual standard deviation; NaN in a binomial model.
    loglik : float
        The log-likelihood; under REML, that of the orthonormal basis.
    residuals : ndarray
        What the fixed and the predicted random effects leave of each row.
    covariance_errors : ndarray or None
        Of a mixed model: how ``covariance`` changes with one standard error of each of the
        variance parameters, made independent. Shaped (parameters, columns, columns).
    random : tuple of ndarray
        The covariance of each random term's effects, in their own units.
    singular : tuple of bool
        Whether each of those has a variance of 0 or a perfect correlation.
    converged : bool
    predicted : tuple
        For each random term, its levels' predicted effects and their conditional standard
        deviations, both shaped (levels, effects).
    binomial : bool
        If so, ``weights`` are log odds, ``residuals`` are proportions, and tests are by z.
    separated : ndarray of bool
        Of a binomial model: the rows that the fixed effects predict perfectly.
    """

    weights: Floats
    covariance: Floats
    sigma: float
    loglik: float
    residuals: Floats
    covariance_errors: Floats | None = None
    random: tuple[Floats, ...] = ()
    singular: tuple[bool, ...] = ()
    converged: bool = True
    predicted: tuple[tuple[Floats, Floats], ...] = ()
    binomial: bool = False
    separated: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=bool))

    def degrees_of_freedom(self, rows: Floats) -> Floats:
        """Return those of each row's combination: the residual ones, or Satterthwaite's (1946)."""
        if self.covariance_errors is None:
            return np.full(len(rows), float(len(self.residuals) - len(self.weights)))
        variances = (rows @ self.covariance * rows).sum(axis=-1)
        relative_errors = (rows @ self.covariance_errors * rows).sum(axis=-1) / variances
        return 2 / (relative_errors**2).sum(axis=0)

    def test(self, rows: Floats, alpha: float) -> dict[str, Floats]:
        """Return est, se, df and t (or z), p, ci_lower and ci_upper of each row's combination."""
        est = rows @ self.weights
        se = np.sqrt((rows @ self.covariance * rows).sum(axis=-1))
        if self.binomial:
            test = {"z": est / se, "p": 2 * ndtr(-np.abs(est / se))}
            margin = ndtri(1 - alpha / 2) * se
        else:
            df = self.degrees_of_freedom(rows)
            test = {"df": df, "t": est / se, "p": 2 * stdtr(df, -np.abs(est / se))}
            margin = stdtrit(df, 1 - alpha / 2) * se
        return {"est": est, "se": se, **test, "ci_lower": est - margin, "ci_upper": est + margin}

    def chi_square(self, rows: Floats) -> float:
        """Return Wald's chi-square that all rows' combinations are 0."""
        span = np.linalg.qr(rows.T)[0]
        est = self.weights @ span
        return float(est @ np.linalg.solve(span.T @ self.covariance @ span, est))

    def test_jointly(self, rows: Floats) -> tuple[float, float]:
        """Return Wald's F that all rows' combinations are 0, and its denominator's df.

        The rows are rotated into independent t tests, whose degrees of freedom are pooled so
        that F has the right mean (Fai and Cornelius 1996).
        """
        variances, rotation = np.linalg.eigh(rows @ self.covariance @ rows.T)
        independent = rotation.T @ rows
        f = float(np.mean((independent @ self.weights) ** 2 / variances))
        df = self.degrees_of_freedom(independent)
        if np.ptp(df) < 1e-8:
            return f, float(df[0])
        if df.min() <= 2:  # such a t has no variance to match
            return f, 2.0
        return f, float(2 + 1 / np.mean(1 / (df - 2)))

"""A formula's matrices for given rows, ready for any number of outcomes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.special import chdtrc, fdtrc

from spectral_common.checks import Floats
from spectral_common.columns import varies

from .coding import Coding, Values, keep_rows
from .estimation.binomial import fit_binomial
from .estimation.estimability import orthonormal_basis
from .estimation.estimates import Estimates
from .estimation.mixed import fit_mixed
from .estimation.random_effects import Blocks, Effects, build_blocks
from .formula import Formula, Term, term_name


@dataclass(frozen=True)
class Model:
    """Everything about a model that does not depend on the outcome.

    The design matrix is ``basis @ triangle``. ``blocks`` is None without random terms.
    """

    formula: Formula
    values: Values
    coding: Coding
    basis: Floats
    triangle: Floats
    blocks: Blocks | None
    binomial: bool = False

    @property
    def effects(self) -> list[Effects]:
        """The random terms."""
        return self.blocks.effects if self.blocks else []

    @property
    def n_parameters(self) -> int:
        """The coefficients and variances; a binomial model has no residual variance."""
        residual = 0 if self.binomial else 1
        return len(self.triangle) + residual + (self.blocks.n_parameters if self.blocks else 0)

    @cached_property
    def matrix(self) -> Floats:
        """The design matrix, whose columns are ``coding.names``."""
        return self.coding.matrix(self.values, len(self.basis))

    @cached_property
    def to_coefficients(self) -> Floats:
        """The rows that turn `Estimates` into the coefficients of the design matrix."""
        return solve_triangular(self.triangle, np.eye(len(self.triangle)))

    def estimate(self, outcome: Floats, *, reml: bool = True, se: str = "standard") -> Estimates:
        """Fit one outcome that has no missing value; ``se="hc3"`` needs a model without blocks."""
        name = self.formula.outcome.name
        if not varies(outcome):
            raise ValueError(f"{name} is {outcome[0]:g} in every complete row. Check the column.")
        left = outcome - self.basis @ (self.basis.T @ outcome)
        if np.linalg.norm(left) < 1e-12 * np.linalg.norm(outcome):
            raise ValueError(
                f"{name} follows exactly from the predictors, so there is no error to test "
                "against. Leave out the predictor that copies it."
            )
        if self.blocks is None:
            return self._least_squares(outcome, se)
        estimates = fit_mixed(self.blocks, self.basis, outcome, reml)
        # The restricted likelihood depends on how the fixed effects are coded; R's coding counts.
        shift = np.log(np.abs(np.diag(self.triangle))).sum() if reml else 0.0
        return replace(estimates, loglik=estimates.loglik - shift)

    def estimate_binomial(self, hits: Floats, trials: Floats) -> Estimates:
        """Fit each row's hits out of its trials."""
        return fit_binomial(self.blocks, self.basis, hits, trials)

    def _least_squares(self, outcome: Floats, se: str) -> Estimates:
        from statsmodels.regression.linear_model import OLS

        if se == "hc3" and (self.basis**2).sum(axis=1).max() > 1 - 1e-10:
            raise ValueError(
                "se='hc3' needs at least two rows for every level and cell, and here one row "
                "alone decides a coefficient. Leave out that level, or use se='standard'."
            )
        fit = OLS(outcome, self.basis, hasconst=False).fit()
        covariance = fit.cov_HC3 if se == "hc3" else fit.cov_params()
        return Estimates(fit.params, covariance, np.sqrt(fit.scale), fit.llf, fit.resid)

    def ignores(self, term: Term, other: Term, anova_type: int) -> bool:
        """Tell whether the test of ``term`` is not adjusted for ``other``, which contains it."""
        if anova_type == 3 or not set(term) < set(other):
            return False
        # In lmerTest, unlike car, a term is not contained in its product with an unscaled number.
        if self.blocks is None or self.binomial:
            return True
        return all(
            variable in self.coding.levels or variable.function == "scale"
            for variable in set(other) - set(term)
        )

    def hypotheses(self, anova_type: int) -> dict[str, Floats]:
        """Return, for each term, the rows whose combinations are 0 if it has no effect.

        Both types test what a term's columns add to others: type II to the terms that do not
        contain it, and type III to all terms, coded to sum to zero.
        """
        terms, owners = self.coding.terms, self.coding.owners
        # In the orthonormal basis the rows number no more than the columns.
        columns = self.triangle
        if anova_type == 3:
            columns = self.basis.T @ self.coding.matrix(self.values, len(self.basis), True)
        hypotheses = {}
        for place, term in enumerate(terms):
            if term:
                kept = [t != term and not self.ignores(term, t, anova_type) for t in terms]
                others, own = columns[:, np.array(kept)[owners]], self.triangle[:, owners == place]
                basis, triangle = np.linalg.qr(np.hstack([others, own]))
                last = slice(others.shape[1], None)
                # Any rows of this span give the same F, but Satterthwaite's df depend slightly on
                # them. As in lmerTest they are the term's coefficients, taken in sequence if the
                # test ignores other terms.
                steps = triangle[last, last]
                if sum(kept) < len(terms) - 1:
                    steps = np.diag(np.diag(steps))
                hypotheses[term_name(term)] = np.linalg.solve(steps, basis.T[last])
        return hypotheses


def build_model(
    formula: Formula,
    values: Values,
    rows: np.ndarray,
    person: np.ndarray | None = None,
    trials: Floats | None = None,
) -> Model:
    """Return the model of the rows that a mask selects, or refuse one that they cannot carry.

    For each of those rows, ``person`` has a code, and in a binomial model ``trials`` a count.
    """
    values = keep_rows(values, rows, person)
    coding = Coding.of(formula.terms, values)
    basis, triangle = orthonormal_basis(coding, values, int(rows.sum()))
    counts = trials is not None and bool(trials.max() > 1)
    blocks = build_blocks(formula.random, values, basis, counts=counts) if formula.random else None
    return Model(formula, values, coding, basis, triangle, blocks, binomial=trials is not None)


def wald_tests(model: Model, estimates: Estimates, anova_type: int) -> pd.DataFrame:
    """Return each term's chi-square test in a binomial model, as R's ``car::Anova`` does."""
    terms, owners = model.coding.terms, model.coding.owners
    hypotheses = model.hypotheses(anova_type)
    chisq = np.array([estimates.chi_square(rows) for rows in hypotheses.values()])
    # A type II test is what the term adds to the joint test of the terms that contain it.
    for place, term in enumerate(filter(None, terms)):
        above = np.array([model.ignores(term, other, anova_type) for other in terms])[owners]
        if above.any():
            both = model.to_coefficients[above | (owners == terms.index(term))]
            added = estimates.chi_square(both) - estimates.chi_square(model.to_coefficients[above])
            chisq[place] = max(added, 0)
    df = np.array([len(rows) for rows in hypotheses.values()], dtype=int)
    return pd.DataFrame(
        {"term": list(hypotheses), "df": df, "chisq": chisq, "p": chdtrc(df, chisq)}
    )


def anova(hypotheses: dict[str, Floats], estimates: Estimates) -> pd.DataFrame:
    """Return each term's F test; without random terms also its sum of squares and effect size."""
    df1 = np.array([len(rows) for rows in hypotheses.values()], dtype=int)
    f, df2 = np.reshape([estimates.test_jointly(rows) for rows in hypotheses.values()], (-1, 2)).T
    table = {"term": list(hypotheses), "df1": df1, "df2": df2, "f": f, "p": fdtrc(df1, df2, f)}
    if not estimates.random:
        spans = [np.linalg.qr(rows.T)[0] for rows in hypotheses.values()]
        squares = np.array([((estimates.weights @ span) ** 2).sum() for span in spans])
        table |= {"ss": squares, "partial_eta2": squares / (squares + df2 * estimates.sigma**2)}
    return pd.DataFrame(table)

"""A fitted linear or mixed model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from spectral_common.checks import as_list, check_choice
from spectral_common.display import Result, without_formulas
from spectral_common.figures import finish
from spectral_common.wording import coverage, rounded

from ..inference.multiplicity import adjust_p
from . import manuscript, plots
from .estimates import Estimates
from .means import MeanGrid, Names, contrast_grid, mean_grid
from .model import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class ModelFit(Result):
    """The result of `fit_model`.

    Attributes
    ----------
    formula : str
    coefficients : DataFrame
        ``term`` (spelled as in R), ``est``, ``se``, ``df``, ``t``, ``p``, ``ci_lower`` and
        ``ci_upper``.
    anova : DataFrame
        ``term``, ``df1``, ``df2``, ``f`` and ``p``; without random terms also ``ss`` and
        ``partial_eta2``.
    random_effects : DataFrame
        ``group``, ``term``, ``variance`` and ``sd``, the residual last. A row that has a
        ``with_term`` gives two effects' covariance as ``variance``, and their correlation ``r``.
    fit_measures : dict
        ``n_rows``, ``n_people``, ``n_parameters``, ``loglik``, ``aic``, ``bic`` and ``sigma``;
        without random terms also ``r2`` and ``r2_adjusted``.
    fitted, residuals : Series
        Of the rows used, with the predicted random effects.
    dropped : DataFrame
        The rows left out: ``row`` (counted from 1), ``participant`` and what is ``missing``.
    cautions, notes : tuple of str
        Reasons to doubt the result, and how to read it.
    method : str
        What was fitted to how many rows and people, in a sentence.
    alpha : float
        Intervals cover ``1 - alpha``.
    """

    formula: str
    coefficients: pd.DataFrame
    anova: pd.DataFrame
    random_effects: pd.DataFrame
    fit_measures: dict[str, float]
    fitted: pd.Series
    residuals: pd.Series
    dropped: pd.DataFrame
    cautions: tuple[str, ...]
    notes: tuple[str, ...]
    method: str
    alpha: float
    _model: Model
    _estimates: Estimates
    _data: pd.DataFrame

    @property
    def singular(self) -> bool:
        """Whether a random term has a variance of 0 or a perfect correlation."""
        return any(self._estimates.singular)

    @property
    def factors(self) -> dict[Any, list[Any]]:
        """The columns that are categorical predictors, each with those that it interacts with."""
        coding = self._model.coding
        return {
            factor.column: [
                other.column
                for other in coding.levels
                if other != factor and any({factor, other} <= set(term) for term in coding.terms)
            ]
            for factor in coding.levels
        }

    def to_data_frame(self) -> pd.DataFrame:
        """Return the coefficients."""
        return self.coefficients.copy()

    def marginal_means(
        self,
        of: Names,
        *,
        by: Names = (),
        at: Mapping[str, Any] | None = None,
        weights: str = "sample",
    ) -> pd.DataFrame:
        """Return the mean that the model predicts for each level, other predictors being equal.

        Parameters
        ----------
        of, by : str or list of str
            Predictors. There is a mean for each combination of their levels.
        at : mapping, optional
            One value or several to hold a predictor at, as in ``{"age": [50, 70]}``.
        weights : {"sample", "equal"}
            ``"sample"`` averages predictions over the other predictors' values in the rows used.
            ``"equal"`` weighs the levels of other categories equally and holds numbers at their
            means, as R's emmeans does.

        Returns
        -------
        DataFrame
            The predictors, then ``mean``, ``se``, ``df``, ``ci_lower`` and ``ci_upper``, on the
            scale of the formula's outcome.
        """
        tests = self._test(self._grid(of, by, at, weights))
        return tests.drop(columns=["t", "p"]).rename(columns={"est": "mean"})

    def contrasts(
        self,
        of: Names,
        *,
        by: Names = (),
        at: Mapping[str, Any] | None = None,
        weights: str = "sample",
        custom: Mapping[str, Mapping[Any, float]] | None = None,
        adjust: str | None = "holm",
    ) -> pd.DataFrame:
        """Test the differences between marginal means: each level minus each earlier one.

        Parameters
        ----------
        of : str or list of str
            The predictors whose levels are compared.
        by : str or list of str
            Compare them apart at each level of these predictors.
        at, weights
            As in `marginal_means`.
        custom : mapping, optional
            Contrasts of your own, as in ``{"patients": {"AD": 0.5, "FTD": 0.5, "control": -1}}``.
            With several predictors in ``of``, a level is a tuple.
        adjust : {"holm", "fdr", None}
            How ``p_adjusted`` allows for all the rows returned. Intervals are not adjusted.

        Returns
        -------
        DataFrame
            The predictors of ``by`` and ``at``, ``contrast``, the columns of ``coefficients``, and
            ``p_adjusted``.
        """
        check_choice("adjust", adjust, ("holm", "fdr", None))
        if not as_list(of):
            raise ValueError("of is empty. Name the predictor whose levels you want to compare.")
        tests = self._test(contrast_grid(self._grid(of, by, at, weights), len(as_list(of)), custom))
        return tests.assign(p_adjusted=adjust_p(tests["p"].to_numpy(), adjust))

    def _grid(self, of: Names, by: Names, at: Mapping[str, Any] | None, weights: str) -> MeanGrid:
        names = [*as_list(of), *as_list(() if by is None else by)]
        return mean_grid(self._model, self._data, names, at, weights)

    def _test(self, grid: MeanGrid) -> pd.DataFrame:
        tests = pd.DataFrame(self._estimates.test(grid.rows, self.alpha))
        # A predictor may well be called t or p.
        taken = [*tests, "mean", "p_adjusted"]
        cells = grid.cells.rename(columns=lambda name: f"{name}_level" if name in taken else name)
        return pd.concat([cells, tests], axis="columns")

    def table(self, kind: str = "coefficients") -> pd.DataFrame:
        """Return ``"coefficients"`` or ``"anova"`` as rounded text, ready for a manuscript."""
        check_choice("kind", kind, ("coefficients", "anova"))
        if kind == "anova":
            return without_formulas(manuscript.anova_table(self._model.coding, self.anova))
        parts = self._model, self.coefficients, self.random_effects
        return without_formulas(manuscript.coefficient_table(*parts, self.alpha))

    def plot(
        self,
        of: str | None = None,
        by: str | None = None,
        *,
        weights: str = "sample",
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Plot the marginal means over the data, beside two checks of the residuals.

        Parameters
        ----------
        of, by : str, optional
            The predictor along the axis, and a categorical one with a colour for each level. By
            default they are the first interaction of two, or else the first categorical predictor.
        weights : {"sample", "equal"}
            As in `marginal_means`.
        axes : three Axes, optional
        show : bool
        """
        of, by = plots.choose_predictors(self._model, of, by)
        means = None
        if of is not None:
            at = plots.values_to_plot(self._model, self._data, of)
            means = self.marginal_means(of, by=() if by is None else [by], at=at, weights=weights)
        figure = plots.plot_fit(
            self._model, self._data, self.fitted, self.residuals, means, of, by, self.alpha, axes
        )
        return finish(figure, show)

    def _blocks(self) -> list[str | pd.DataFrame]:
        blocks: list[str | pd.DataFrame] = [*self.cautions, self.formula, self.method, *self.notes]
        if len(self.anova):
            blocks.append(self.anova)
        blocks += [f"Coefficients, with {coverage(self.alpha)} intervals:", self.coefficients]
        if self._model.effects:
            random = self.random_effects.dropna(axis="columns", how="all")
            return [*blocks, "Random effects:", random.map(_shown)]
        return [*blocks, f"R squared is {self.fit_measures['r2']:.3f}."]


def _shown(cell: Any) -> str:
    return "" if pd.isna(cell) else cell if isinstance(cell, str) else rounded(cell)

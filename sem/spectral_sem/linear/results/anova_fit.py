"""The result of a repeated-measures or mixed ANOVA."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from spectral_common.checks import Floats
from spectral_common.columns import find_column
from spectral_common.display import Result, without_formulas
from spectral_common.figures import finish, get_axes, literal
from spectral_common.wording import coverage

from ..coding import cell_codes, group_means
from ..formula import Term
from . import manuscript, plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CORRECTIONS = {"gg": "Greenhouse-Geisser", "hf": "Huynh-Feldt"}


@dataclass(frozen=True, repr=False, eq=False)
class AnovaFit(Result):
    """The result of `fit_anova`.

    Attributes
    ----------
    outcome : str
    anova : DataFrame
        ``term``, the uncorrected ``df1``, ``df2``, ``f`` and ``p``, then ``epsilon`` (1 where
        there is nothing to correct), ``p_corrected``, generalised eta squared ``ges``,
        ``partial_eta2``, and the sums of squares ``ss`` and ``ss_error``.
    sphericity : DataFrame
        For each ``term`` that needs sphericity: Mauchly's ``w`` and ``p``, and both corrections
        as ``epsilon_gg``, ``p_gg``, ``epsilon_hf`` and ``p_hf``. An epsilon above 1 counts as 1.
    dropped : DataFrame
        Each ``participant`` who was left out, and the cells that were ``missing``.
    cautions, notes : tuple of str
        Reasons to doubt the result, and how to read it.
    method : str
        The design and the number of people, in a sentence.
    alpha : float
        Intervals cover ``1 - alpha``.
    """

    outcome: str
    anova: pd.DataFrame
    sphericity: pd.DataFrame
    dropped: pd.DataFrame
    cautions: tuple[str, ...]
    notes: tuple[str, ...]
    method: str
    alpha: float
    _terms: tuple[Term, ...]
    _cells: pd.DataFrame
    _person: np.ndarray
    _observed: Floats

    def to_data_frame(self) -> pd.DataFrame:
        """Return the F tests."""
        return self.anova.copy()

    def table(self) -> pd.DataFrame:
        """Return the corrected F tests as rounded text, ready for a manuscript."""
        labels = manuscript.term_labels(self._terms)
        return without_formulas(manuscript.anova_table(labels, self.anova))

    @property
    def means(self) -> pd.DataFrame:
        """Each cell's ``n`` people, ``mean``, ``sd``, ``se``, ``ci_lower`` and ``ci_upper``."""
        return self._summary(*self._by_person(list(self._cells)))

    def _by_person(self, factors: list[Any]) -> tuple[pd.DataFrame, Floats]:
        """Return each person's cells of some factors, and the means over the other factors."""
        unit = cell_codes([self._person, *(self._cells[name] for name in factors)])
        first = np.unique(unit, return_index=True)[1]
        cells = self._cells[factors].iloc[first].reset_index(drop=True)
        return cells, group_means(self._observed, unit)

    def _summary(self, cells: pd.DataFrame, values: Floats) -> pd.DataFrame:
        groups = pd.Series(values).groupby([cells[name] for name in cells], observed=True)
        table = groups.agg(n="size", mean="mean", sd="std", se="sem")
        margin = stdtrit(table["n"] - 1, 1 - self.alpha / 2) * table["se"]
        table = table.assign(ci_lower=table["mean"] - margin, ci_upper=table["mean"] + margin)
        table.index.names = [f"{name}_level" if name in table else name for name in cells]
        return table.reset_index()

    def plot(
        self, of: str | None = None, by: str | None = None, *, axes: Any = None, show: bool = True
    ) -> "Figure":
        """Plot the means over each person's values, averaged over any further factors.

        Parameters
        ----------
        of, by : str, optional
            The factor along the axis, and one with a colour for each level. By default they are
            the last factor and the first.
        axes : Axes, optional
        show : bool
        """
        factors = list(self._cells)
        if of is None and by is None and len(factors) > 1:
            by = factors[0]
        colours = [] if by is None else [find_column(self._cells, by)]
        others = [name for name in factors if name not in colours] or colours
        along = others[-1] if of is None else find_column(self._cells, of)
        cells, values = self._by_person(list(dict.fromkeys([along, *colours])))
        figure, (panel,) = get_axes(axes)
        plots.plot_means(panel, self._summary(cells, values), cells, values)
        title = f"Means, {coverage(self.alpha)} intervals across people"
        panel.set(ylabel=literal(self.outcome), title=title)
        return finish(figure, show)

    def _blocks(self) -> list[str | pd.DataFrame]:
        blocks: list[str | pd.DataFrame] = [*self.cautions, self.method, *self.notes]
        blocks.append(self.anova.drop(columns=["ss", "ss_error"]))
        if len(self.sphericity):
            blocks += ["Mauchly's test of sphericity, and both corrections:", self.sphericity]
        return blocks

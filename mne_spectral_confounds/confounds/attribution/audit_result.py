"""What an audit found: its tables, its sentences and its plots."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from spectral_common.checks import as_list, check_choice
from spectral_common.display import Result
from spectral_common.figures import COLOURS, GREY, finish, get_axes, get_grid, literal
from spectral_common.wording import capital, coverage, estimate, series
from spectral_sem.inference.forest import forest

from ...measures.topomaps import NoMap, plot_map
from ..tables.wording import term

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_R = ["r", "ci_lower", "ci_upper"]


@dataclass(frozen=True, repr=False, eq=False)
class Audit(Result):
    """The result of `audit_ratios`. Every ``p_adjusted`` is Holm's.

    Attributes
    ----------
    correlations : DataFrame
        Indexed by ``channels`` (``"all"`` or a channel group), ``ratio`` and ``parameter``: ``n``,
        ``r``, ``ci_lower``, ``ci_upper``, ``p``, ``p_adjusted`` (within the channel group) and
        ``status``.
    differences : DataFrame
        Indexed by ``ratio`` and ``parameter``: whether the ratio follows the exponent more closely
        than that parameter, whatever the signs. It covers each peak's power, and the peak
        parameter with the clearest correlation.
    shares : DataFrame
        Indexed by ``ratio``: the ``share`` of the variance of people's mean log ratio that is
        aperiodic, with ``share_lower`` and ``share_upper``. It is the covariance with the log
        ratio of the background alone, over that variance, and can leave 0 to 1.
    covariates : DataFrame
        Indexed by ``covariate`` and ``measure``, with the columns of ``correlations``.
    corrections : DataFrame
        Indexed by ``covariate`` and ``ratio``: ``r_corrected``, ``r``, and their ``difference``.
    maps : DataFrame
        Each channel's mean over people.
    spatial : DataFrame
        Spearman's correlation of each ratio's map with each parameter's; NaN below 8 channels.
        It has no p, since neighbouring channels are not independent.
    people : DataFrame
        The values that were correlated.
    channel_groups : mapping
        The channels of each group.
    info : mne.Info or None
        The channels that have a position.
    alpha : float
        Intervals cover ``1 - alpha``.
    notes : tuple of str
        Cautions, and what was left out.
    adjusted_for : tuple of str
        If there are any, the correlations are partial ones, with Fisher's intervals.
    """

    correlations: pd.DataFrame
    differences: pd.DataFrame
    shares: pd.DataFrame
    covariates: pd.DataFrame
    corrections: pd.DataFrame
    maps: pd.DataFrame
    spatial: pd.DataFrame
    people: pd.DataFrame
    channel_groups: Mapping[str, list[str]]
    info: mne.Info | None
    alpha: float
    notes: tuple[str, ...]
    adjusted_for: tuple[str, ...] = ()

    @property
    def sentences(self) -> tuple[str, ...]:
        """The conclusions, one paragraph a ratio."""
        return tuple(
            " ".join([*self._follows(ratio), *self._elsewhere(ratio), *self._relations(ratio)])
            for ratio in self.shares.index
        )

    def to_data_frame(self) -> pd.DataFrame:
        """Return one row a channel group, ratio and parameter."""
        return self.correlations.reset_index()

    def _of(self, ratio: str, channels: str = "all") -> pd.DataFrame:
        return self.correlations.xs(channels).xs(ratio)

    def _clearest(self, ratio: str, channels: str = "all") -> str | None:
        """Return the best-supported correlate: a high r in a handful of people does not win."""
        table = self._of(ratio, channels)
        table = table[table["p_adjusted"] < self.alpha]
        support = np.arctanh(table["r"].abs().clip(upper=1 - 1e-12)) * np.sqrt(table["n"] - 3)
        return support.idxmax() if len(table) else None

    def _follows(self, ratio: str) -> Iterator[str]:
        table, name, best = self._of(ratio), capital(term(ratio)), self._clearest(ratio)

        def quote(parameter: str) -> str:
            row = table.loc[parameter]
            limits = f"{row['ci_lower']:z.2f} to {row['ci_upper']:z.2f}"
            fewer = f"; {row['n']} people" if row["n"] < 0.9 * len(self.people) else ""
            return f"{_the(parameter)} (r = {row['r']:z.2f}, {limits}{fewer})"

        if best is None:
            yield f"{name} follows no parameter clearly in these {len(self.people)} people."
        elif len(table) == 1:
            yield f"{name} follows {quote(best)}; there are no peaks to compare that with."
        else:
            yield f"{name} most clearly follows {quote(best)}."
            tests = self.differences.xs(ratio).dropna()
            shown = tests["p_adjusted"] < self.alpha
            if best == "exponent":
                closer = shown & (tests["difference"] > 0)
                if closer.any():
                    yield f"That is closer than {series([*map(term, tests.index[closer])])}."
                if not closer.all():
                    rivals = series([*map(quote, tests.index[~closer])])
                    yield f"It is not shown to be closer than {rivals}."
            elif best in tests.index:
                closer = shown[best] and tests.loc[best, "difference"] < 0
                doubt = "" if closer else "not shown to be "
                yield f"That is {doubt}closer than {quote('exponent')}."
        share = self.shares.loc[ratio]
        if not np.isnan(share["share"]):
            yield (
                f"The background accounts for {estimate(*share.iloc[1:], form='z.0%')} of its "
                "variance between people."
            )

    def _elsewhere(self, ratio: str) -> Iterator[str]:
        best = self._clearest(ratio)
        if best is not None and self.channel_groups:
            local = {name: self._clearest(ratio, name) for name in self.channel_groups}
            others = [
                f"{_the(found) if found else 'in doubt'} in "
                f"{series([name for name in local if local[name] == found])} channels"
                for found in dict.fromkeys(local.values())
                if found != best
            ]
            if others:
                yield f"The clearest correlate is {series(others)}."
            else:
                yield f"The same parameter leads in {series(list(local))} channels."
        spatial = self.spatial.loc[ratio].dropna()
        if (name := best or "exponent") in spatial:
            yield f"Its map correlates with that of {_the(name)} at r = {spatial[name]:z.2f}."

    def _relations(self, ratio: str) -> Iterator[str]:
        for (covariate, name), change in self.corrections.dropna().iterrows():
            if name != ratio:
                continue
            table = self.covariates.xs(covariate)
            before, after = table.loc[ratio], table.loc[f"{ratio}_corrected"]
            if min(before["p"], after["p"]) >= self.alpha:
                verdict = "no relation is shown either way"
            elif change["p"] >= self.alpha:
                verdict = "no change is shown"
            elif after["p"] >= self.alpha:
                verdict = "correction weakens the relation until it is no longer shown"
            elif before["r"] * after["r"] < 0 and before["p"] < self.alpha:
                verdict = "correction reverses the relation"
            else:
                weaker = abs(after["r"]) < abs(before["r"])
                verdict = f"correction {'weakens' if weaker else 'strengthens'} the relation"
            yield (
                f"With {covariate}, r = {estimate(*before[_R])} before correction and "
                f"{estimate(*after[_R])} after: {verdict}."
            )

    def _overview(self) -> pd.DataFrame:
        """Return the correlations over all channels, one column a ratio."""
        return pd.DataFrame(
            {
                term(ratio): {
                    term(name): estimate(*row[_R]) if row["status"] == "ok" else "n/a"
                    for name, row in self._of(ratio).iterrows()
                }
                for ratio in self.shares.index
            }
        )

    def _blocks(self) -> list[str | pd.DataFrame]:
        kind, source = ("partial ", "") if self.adjusted_for else ("", "bootstrap ")
        heading = (
            f"Spearman {kind}correlations in {len(self.people)} people, with "
            f"{coverage(self.alpha)} {source}intervals:"
        )
        return [*self.notes, heading, self._overview(), *self.sentences]

    def plot(self, channels: str = "all", axes: Any = None, show: bool = True) -> "Figure":
        """Plot each ratio's correlations with their intervals, for all channels or one group."""
        check_choice("channels", channels, ["all", *self.channel_groups])
        ratios = list(self.shares.index)
        height = 1.3 + 0.24 * len(self._of(ratios[0]))
        figure, panels = get_axes(axes, 1, len(ratios), size=(2.4 + 1.7 / len(ratios), height))
        for panel, ratio in zip(panels, ratios, strict=True):
            table = self._of(ratio, channels)
            forest(
                panel,
                [capital(term(name)) for name in table.index],
                table[_R],
                f"Spearman's r, {coverage(self.alpha)} interval",
                zero=True,
                colours=[COLOURS[0] if name == "exponent" else COLOURS[1] for name in table.index],
            )
            panel.tick_params(labelleft=panel is panels[0])
            panel.set(xlim=(-1.05, 1.05), xticks=(-1, 0, 1))
            panel.set_title(literal(capital(term(ratio))), fontsize="medium")
        return finish(figure, show)

    def plot_covariate(
        self, covariate: str | None = None, axes: Any = None, show: bool = True
    ) -> "Figure":
        """Plot each ratio against a covariate (the first by default), as it is and corrected."""
        known = list(self.corrections.index.unique("covariate"))
        if not known:
            raise ValueError("This audit has no covariate. Name one with covariates=.")
        covariate = known[0] if covariate is None else covariate
        check_choice("covariate", covariate, known)
        names = [name + ending for ending in ("", "_corrected") for name in self.shares.index]
        figure, panels = get_axes(axes, 2, len(names) // 2, size=(3.0, 2.5))
        size = 4 if len(self.people) < 500 else 1.5
        for index, (panel, name) in enumerate(zip(panels, names, strict=True)):
            people = self.people[self.people[name] > 0]
            colour = COLOURS[2] if 2 * index >= len(names) else GREY
            panel.plot(people[covariate], np.log10(people[name]), "o", c=colour, ms=size, alpha=0.6)
            panel.set(xlabel=literal(covariate), ylabel=literal(f"log10 {term(name)}"))
            row = self.covariates.xs(covariate).loc[name]
            text = f"r = {estimate(*row[_R])}" if row["status"] == "ok" else row["status"]
            panel.set_title(literal(text), fontsize="medium")
        return finish(figure, show)

    def plot_topomap(
        self,
        measures: Any = None,
        axes: Any = None,
        show: bool = True,
        *,
        ch_type: str | None = None,
    ) -> "Figure":
        """Map columns of ``maps``: by default the ratios, the exponent and each peak's power."""
        if (info := self.info) is None:
            raise NoMap("Maps need channels that have positions or standard names.")
        if ch_type is None and len(types := sorted(set(info.get_channel_types()))) > 1:
            raise NoMap(f"The channels are of the types {series(types)}. Choose one with ch_type.")
        values = self.maps.reindex(info["ch_names"])
        if measures is None:
            wanted = [*self.shares.index, "exponent", *(n for n in values if n.endswith("_pw"))]
            measures = [name for name in wanted if values[name].notna().sum() >= 3]
        for name in (measures := as_list(measures)):
            check_choice("measures", name, values.columns)
        if not measures:
            raise NoMap("A map needs 3 channels with a position and a value.")
        figure, panels = get_grid(axes, len(measures), columns=4, size=(2.5, 2.3))
        for panel, name in zip(panels, measures, strict=True):
            plot_map(values[name], info, ch_type=ch_type, axes=panel, show=False)
            panel.set_title(literal(capital(term(name, unit=True))), fontsize="medium")
        return finish(figure, show)


def _the(parameter: str) -> str:
    return "the exponent" if parameter == "exponent" else term(parameter)

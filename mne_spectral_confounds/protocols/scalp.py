"""Compare two groups or conditions over the scalp, by cluster-based permutation."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd
from scipy import special

from spectral_common.checks import Seed, check_alpha, check_count
from spectral_common.columns import find_column, numeric_column, read_labels, varies
from spectral_common.display import Result
from spectral_common.figures import finish, get_axes, literal
from spectral_common.tables import TableLike, as_table
from spectral_common.warning import announce
from spectral_common.wording import listing
from spectral_decomposers.contract import OK, Floats
from spectral_sem.design import (
    LEVEL,
    PERSON,
    Average,
    Design,
    cohens_d,
    named_people,
    note_failed,
    note_left_out,
    one_row_each,
)
from spectral_sem.inference.adjusted import Regression
from spectral_sem.inference.resampling import draw_seed

from ..measures.topomaps import plot_map
from ..signals.channels.names import standard_names
from ..signals.channels.picking import has_position, with_positions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_PEOPLE = 3
_FEWEST_CHANNELS = 4
_MOST_RESAMPLES = 100_000
_CLUSTER_COLUMNS = {"direction": object, "n_channels": int, "mass": float, "mean_d": float}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ScalpComparison(Result):
    """What `compare_scalp` returns.

    Attributes
    ----------
    channels : DataFrame
        One row an electrode: ``ch_name``, ``n_first``, ``n_second``, the ``difference`` of means,
        Cohen's ``d`` (d_z if paired), ``z`` (the normal score of its t), the number of its
        ``cluster`` or 0, that cluster's ``p_cluster``, and ``status``.
    clusters : DataFrame
        One row a cluster, the strongest first: ``cluster``, its ``direction``, ``n_channels``,
        ``mass`` (the sum of z), ``mean_d``, the two-sided ``p`` and its ``channels``.
    info : mne.Info
        Of ``channels``.
    levels : tuple of str
        Every difference is the first minus the second.
    measure, paired, alpha, n_resamples
        How the test was run.
    notes : tuple of str
        What was left out.
    scope : str
        The condition and the adjustment in words, if there are any.
    """

    channels: pd.DataFrame
    clusters: pd.DataFrame
    info: mne.Info
    levels: tuple[str, ...]
    measure: str
    paired: bool
    alpha: float
    n_resamples: int
    notes: tuple[str, ...]
    scope: str = ""

    def to_data_frame(self) -> pd.DataFrame:
        """Return one row an electrode."""
        return self.channels.copy()

    def plot(self, axes: Any = None, show: bool = True, **options: Any) -> "Figure":
        """Map Cohen's d, with significant clusters marked; ``options`` go to MNE's topomap."""
        figure, (panel,) = get_axes(axes, size=(4.2, 3.4))
        limit = self.channels["d"].abs().max()
        style = {
            "cmap": "RdBu_r",
            "vlim": (-limit, limit),
            "mask": (self.channels["p_cluster"] < self.alpha).to_numpy(),
            "mask_params": {"markersize": 5 if len(self.channels) < 70 else 3},
            "label": f"Cohen's {'d_z' if self.paired else 'd'}, {' minus '.join(self.levels)}",
        }
        plot_map(self.channels["d"], self.info, axes=panel, show=False, **style | options)
        panel.set_title(literal(self.measure + self.scope.replace(", ", "\n")))
        return finish(figure, show)

    def _blocks(self) -> list[str | pd.DataFrame]:
        found = int((self.clusters["p"] < self.alpha).sum())
        text = (
            f"{self.measure}, {' minus '.join(self.levels)}{self.scope}: {found} of "
            f"{len(self.clusters)} clusters with p below {self.alpha:g}, from up to "
            f"{self.n_resamples:,} permutations. "
            "A cluster shows that there is a difference, not at which electrodes."
        )
        shown = self.clusters.assign(
            channels=[listing(c.split(", ")) for c in self.clusters["channels"]]
        )
        return [*self.notes, text, *([shown] if len(shown) else [])]


def compare_scalp(
    table: TableLike,
    measure: str,
    *,
    group: str,
    levels: Sequence[Any] | None = None,
    paired: bool = False,
    adjust: str | Sequence[str] = (),
    within: str | Sequence[str] = (),
    conditions: Any = None,
    participant: Any = "auto",
    average: Average = None,
    info: mne.Info | None = None,
    alpha: float = 0.05,
    n_resamples: int = 5000,
    rng: Seed = 0,
) -> ScalpComparison | Any:
    """Test a difference over all electrodes at once (Maris and Oostenveld 2007), with a map of d.

    Parameters
    ----------
    table : DataFrame or path
        One row a person and ``ch_name`` (and condition, if paired), such as one
        method's rows of a feature table. Each electrode uses the people who have a value there.
    measure : str
        The column to compare.
    group : str
        The column that holds the group or condition.
    levels : pair or None
        Two values of ``group``; differences are the first minus the second. By default the only
        two there are, in alphabetical order.
    paired : bool
        Whether the same people were measured in both conditions.
    adjust : str or list of str
        Columns, numeric or categorical, to adjust for.
    within : str or list of str
        The columns of each person's conditions or sessions. The groups are compared in each
        condition, and in each change from the first one, which is the interaction.
    conditions : str, pair or None
        Just this condition of ``within``, or just the first of a pair minus the second.
    participant, average : str, optional
        Who is a person, and what to average a person's rows over, as in
        `spectral_sem.compare_groups`.
    info : mne.Info or None
        The EEG electrodes' positions. None takes them from a template, by name.
    alpha : float
        The two-sided level at which an electrode joins a cluster, and at which a cluster is marked.
    n_resamples : int
        Permutations: 100 to 100,000.
    rng : int, Generator or None
        The seed.

    Returns
    -------
    ScalpComparison
        With ``within`` and no ``conditions``, a mapping from each condition and change to one.

    Notes
    -----
    Each electrode's Welch or paired t becomes a normal score, so that electrodes with fewer people
    meet the same threshold. Neighbours come from a Delaunay triangulation. With ``adjust``, t
    is that of least squares with HC2 errors, and the signs of each person's residuals are flipped
    at all electrodes together, so that people keep their covariates (Winkler et al. 2014).
    """
    check_alpha(alpha)
    check_count("n_resamples", n_resamples, least=100, most=_MOST_RESAMPLES)
    table = as_table(table)
    design = Design.read(
        table,
        group,
        levels,
        participant=participant,
        adjust=adjust,
        within=within,
        conditions=conditions,
    )
    rows = _one_row_a_site(table, measure, design, average)
    if design.paired != paired:
        raise ValueError(
            "Nobody is in both conditions. For different people, pass paired=False."
            if paired
            else "The same people are in both groups. For repeated measures pass paired=True."
        )
    notes = note_left_out(read_labels(table, group), design.levels, group)
    return design.each(
        rows, lambda part: _compare(rows, measure, part, info, alpha, n_resamples, rng, notes)
    )


def _compare(
    table: pd.DataFrame,
    measure: str,
    design: Design,
    info: mne.Info | None,
    alpha: float,
    n_resamples: int,
    rng: Seed,
    notes: Sequence[str],
) -> ScalpComparison:
    cautions, chosen = design.cautions(table), design.levels
    names, people = _by_person(table, measure, design)
    terms = design.terms(people, names)
    sides = [terms.outcomes[terms.effect == side] for side in ([1] if design.paired else [1, 0])]
    groups = [side[np.isfinite(side).any(axis=1)] for side in sides]
    places = _positions(names, info)
    counts = np.array([np.isfinite(part).sum(axis=0) for part in groups])
    status = np.select(
        [counts.min(axis=0) < _FEWEST_PEOPLE, ~_varies(groups), ~has_position(places)],
        [f"fewer than {_FEWEST_PEOPLE} people", "constant", "no position"],
        OK,
    )
    if design.adjust:
        status = np.where(status == OK, Regression.fit(design, people, names).status, status)
    ok = status == OK
    if ok.sum() < _FEWEST_CHANNELS:
        raise ValueError(
            f"It needs {_FEWEST_CHANNELS} electrodes that have a position and values of "
            f"{_FEWEST_PEOPLE} people a group, and there are {ok.sum()}. Unknown names get their "
            "positions from a montage (info=)."
        )
    groups = [part[:, ok] for part in groups]
    channels = pd.DataFrame({"ch_name": names, "n_first": counts[0], "n_second": counts[-1]})
    channels[["difference", "d", "z"]] = np.nan
    tested, seed = mne.pick_info(places, np.flatnonzero(ok), verbose="error"), draw_seed(rng)
    if design.adjust:
        fit = Regression.fit(design, people, np.array(names)[ok].tolist())
        effect = [fit.estimate, fit.estimate / fit.terms.sd, fit.z()[0]]
        # MNE flips the signs of this table of ones, and so tells the regression which to flip.
        ones = np.ones(fit.terms.outcomes.shape)
        found = _permute([ones], lambda x: fit.z(x[:, :1].T)[0], tested, alpha, n_resamples, seed)
    else:
        effect = [*_effect(groups), _z(*groups)]
        found = _permute(groups, _z, tested, alpha, n_resamples, seed)
    channels.loc[ok, ["difference", "d", "z"]] = np.column_stack(effect)
    channels = channels.assign(cluster=0, p_cluster=np.nan, status=status.astype(object))
    members = [(np.flatnonzero(ok)[indices], p) for indices, p in found]
    members.sort(key=lambda item: (item[1], -abs(channels["z"].iloc[item[0]].sum())))
    rows = []
    for number, (indices, p) in enumerate(members, 1):
        channels.loc[indices, "cluster"], channels.loc[indices, "p_cluster"] = number, p
        own = channels.iloc[indices]
        side = f"{'higher' if own['z'].sum() > 0 else 'lower'} in {chosen[0]}"
        sizes = len(own), own["z"].sum(), own["d"].mean()
        rows.append((number, side, *sizes, p, ", ".join(own["ch_name"])))
    columns = {"cluster": int, **_CLUSTER_COLUMNS, "p": float, "channels": object}
    return ScalpComparison(
        channels=channels,
        clusters=pd.DataFrame(rows, columns=list(columns)).astype(columns),
        info=places,
        levels=chosen,
        measure=measure,
        paired=design.paired,
        alpha=alpha,
        n_resamples=n_resamples,
        notes=announce(cautions, [*notes, *note_failed(names, status)]),
        scope=design.scope,
    )


def site_names(labels: Iterable[str]) -> list[str]:
    """Return one name for each electrode, however its recordings spell it."""
    labels = list(labels)
    distinct = list(dict.fromkeys(labels))
    sites = dict(zip(distinct, standard_names(distinct), strict=True))
    return [sites[label] or label for label in labels]


def _one_row_a_site(
    table: pd.DataFrame, measure: str, design: Design, average: Average
) -> pd.DataFrame:
    """Return one row for each person, level, condition and electrode, or refuse the table."""
    site, used = (
        find_column(table, "ch_name"),
        np.isin(read_labels(table, design.group), design.levels),
    )
    named_people(table, design.participant, used)
    numeric_column(table, measure)  # an error must count the rows of the whole table
    table = table.copy(deep=False)
    table[site] = site_names(read_labels(table, site).tolist())
    return one_row_each(
        table[used],
        design.participant,
        within=[design.group, *design.within, site],
        average=average,
        remedy="name the column that tells the rows apart with within or average",
    )


def _by_person(table: pd.DataFrame, measure: str, design: Design) -> tuple[list[str], pd.DataFrame]:
    """Return the electrodes, and the table of `Design.people` with a column for each."""
    table = table[design.in_conditions(table)]
    keys = [read_labels(table, name) for name in (design.group, *design.within)]
    people = named_people(table, design.participant)
    maps = people.groupby([people, *keys]).ngroup().to_numpy()
    index = pd.MultiIndex.from_arrays([maps, read_labels(table, "ch_name")])
    wide = pd.Series(numeric_column(table, measure), index).unstack()
    firsts = table.iloc[np.unique(maps, return_index=True)[1]]
    values = replace(design, adjust=()).people(firsts, wide)
    # A covariate may differ between electrodes, and then counts with its mean over them.
    covariates = design.people(table, pd.DataFrame(index=table.index))
    return list(wide.columns), values.merge(covariates, on=[PERSON, LEVEL])


def _positions(names: list[str], info: mne.Info | None) -> mne.Info:
    places = mne.create_info(names, 1.0, "eeg")
    if info is None:
        return with_positions(places)
    info = with_positions(info)
    usable = has_position(info) & (np.array(info.get_channel_types()) == "eeg")
    spots = {
        site: channel["loc"][:3]
        for site, channel, use in zip(
            site_names(info["ch_names"]), info["chs"], usable, strict=True
        )
        if use and site in names
    }
    if spots:
        montage = mne.channels.make_dig_montage(spots, coord_frame="head")
        places.set_montage(montage, on_missing="ignore", verbose="error")
    return places


def _varies(groups: Sequence[Floats]) -> Any:
    return np.any([[varies(x[np.isfinite(x)]) for x in part.T] for part in groups], axis=0)


def _moments(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each column's count, mean and variance, overlooking NaN."""
    known = ~np.isnan(values)
    n = known.sum(axis=0)
    mean = values.sum(axis=0, where=known) / n
    return n, mean, ((values - mean) ** 2).sum(axis=0, where=known) / (n - 1)


def _effect(groups: Sequence[Floats]) -> tuple[Floats, Floats]:
    n, mean, variance = np.swapaxes([_moments(part) for part in groups], 0, 1)
    return cohens_d(list(zip(mean, variance, strict=True)), list(n))


def _z(*groups: Floats) -> Floats:
    """Return the normal score of Welch's t, or of one sample's t; 0 where there is none."""
    with np.errstate(divide="ignore", invalid="ignore"):
        n, mean, variance = np.swapaxes([_moments(part) for part in groups], 0, 1)
        shares = variance / n
        error = shares.sum(axis=0)
        t = (mean[0] - mean[1:].sum(axis=0)) / np.sqrt(error)
        df = 1 / ((shares / error) ** 2 / (n - 1)).sum(axis=0)
        z = -special.ndtri(np.maximum(special.stdtr(df, -np.abs(t)), 1e-300))
    return np.where(np.isnan(z), 0, np.copysign(z, t))


def _permute(
    groups: list[Floats],
    statistic: Callable[..., Floats],
    info: mne.Info,
    alpha: float,
    n_resamples: int,
    seed: int,
) -> list[tuple[Any, float]]:
    """Return the electrodes and the two-sided p of each cluster.

    Each sign is tested alone and its p doubled, as in FieldTrip. With ``tail=0``, MNE's test of
    independent groups keeps a permutation's highest signed cluster instead of its largest one,
    which makes p too small.
    """
    threshold, found = -special.ndtri(alpha / 2), []
    paired = len(groups) == 1
    test = (
        mne.stats.permutation_cluster_1samp_test if paired else mne.stats.permutation_cluster_test
    )
    with mne.use_log_level("error"):
        adjacency, _ = mne.channels.find_ch_adjacency(info, "eeg")
        for sign in (1, -1):
            signed = [sign * part for part in groups]
            if not (statistic(*signed) > threshold).any():
                continue
            _, clusters, p, _ = test(
                signed[0] if paired else signed,
                threshold=threshold,
                n_permutations=n_resamples,
                tail=1,
                stat_fun=statistic,
                adjacency=adjacency,
                buffer_size=None,
                rng=np.random.default_rng(seed),
            )
            found += [
                (np.sort(c[0]), min(1.0, 2 * one)) for c, one in zip(clusters, p, strict=True)
            ]
    return found

"""Correlate many pairs of columns, with intervals."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations, product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spectral_common.checks import Floats, Seed, as_list, check_alpha, check_choice, refuse_unused
from spectral_common.columns import Columns, find_column, read_columns, varies
from spectral_common.display import Result
from spectral_common.figures import finish
from spectral_common.tables import TableLike, as_table
from spectral_common.warning import announce
from spectral_common.wording import coverage

from ..design import Average, note_failed, one_row_each
from . import resampling
from .forest import forest
from .multiplicity import ADJUSTMENTS, adjust_p

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = ("spearman", "pearson")
MAX_PAIRS = 100_000
MAX_WORK = 2 * 10**10
N_RESAMPLES = 5_000
LEAST_ROWS = 4
FEW_ROWS = 20
_EXACT_ROWS = 8

Pair = tuple[int, int]


class _Scores:
    """A column's ranks or values in a resample, centred and weighted for a dot product.

    A resample only repeats rows, so its ranks follow from running totals of the counts in the
    column's own order. That spares a sort for each resample.
    """

    def __init__(self, values: Floats, method: str) -> None:
        self.ranked = method == "spearman"
        self.values = ((values - values.mean()) / values.std())[:, None]
        self.order = np.argsort(values)
        _, distinct, sizes = np.unique(values, return_inverse=True, return_counts=True)
        self.through = np.cumsum(sizes)[distinct]
        self.below = self.through - sizes[distinct]

    def __call__(self, counts: Floats, roots: Floats) -> tuple[Floats, Floats]:
        n = len(counts)
        if self.ranked:
            totals = np.zeros((n + 1, counts.shape[1]))
            np.cumsum(counts[self.order], axis=0, out=totals[1:])
            scores = totals[self.below] + totals[self.through] - n
        else:
            scores = self.values - self.values.T @ counts / n
        scores *= roots
        length = np.sqrt(np.einsum("ij,ij->j", scores, scores))
        return scores, np.where(length > 1e-12, length, np.nan)


def _weighted(
    values: Floats, pairs: Sequence[Pair], method: str, batches: Iterable[Floats]
) -> Floats:
    scorers = {column: _Scores(values[:, column], method) for column in set().union(*pairs)}
    found = []
    for counts in batches:
        roots = np.sqrt(counts)
        scored = {column: scorer(counts, roots) for column, scorer in scorers.items()}
        found.append(
            [
                np.einsum("ij,ij->j", scored[a][0], scored[b][0]) / (scored[a][1] * scored[b][1])
                for a, b in pairs
            ]
        )
    return np.clip(np.hstack(found), -1, 1)


def observed_r(values: Floats, pairs: Sequence[Pair], method: str) -> Floats:
    """Correlate pairs of the columns of (rows, columns), which must be complete and vary."""
    return _weighted(values, pairs, method, [np.ones((len(values), 1))])[:, 0]


def bootstrap_r(
    values: Floats, pairs: Sequence[Pair], method: str, n_resamples: int, seed: int
) -> Floats:
    """Return resampled correlations as (pairs, resamples), NaN where a column came out constant.

    All pairs see the same resamples, so their differences are resampled differences.
    """
    counts = resampling.bootstrap_counts(len(values), n_resamples, seed)
    return _weighted(values, pairs, method, counts)


def fisher_limits(r: Any, error: Any, tail: float) -> tuple[Any, Any]:
    """Return limits of correlations whose Fisher z has the standard error ``error``."""
    from scipy.special import ndtri

    with np.errstate(divide="ignore"):
        z = np.arctanh(r)
    return np.tanh(z + ndtri(tail) * error), np.tanh(z - ndtri(tail) * error)


def _p_values(values: Floats, pairs: Sequence[Pair], r: Floats, method: str) -> Floats:
    from scipy.special import betainc

    n = len(values)
    if method == "pearson" or n > _EXACT_ROWS:
        return betainc(n / 2 - 1, 0.5, 1 - r**2)
    from scipy.stats import rankdata  # slow to import, and seldom needed

    # The t approximation would call four people in perfect order p = 0.
    orders, p = np.array(list(permutations(range(n)))), []
    for pair in pairs:
        a, b = rankdata(values[:, pair], axis=0).T - (n + 1) / 2
        p.append(np.mean(np.abs(a[orders] @ b) >= abs(a @ b)))
    return np.array(p)


@dataclass(frozen=True, repr=False, eq=False)
class Correlations(Result):
    """The result of `correlate`.

    Attributes
    ----------
    table : DataFrame
        Indexed by ``x`` and ``y``: ``n``, ``n_dropped``, ``r``, ``ci_lower``, ``ci_upper``, the
        two-sided ``p``, ``p_adjusted`` and ``status``.
    method, interval, adjust, alpha, n_resamples
        How they were computed.
    notes : tuple of str
        Cautions, and what was left out.
    """

    table: pd.DataFrame
    method: str
    interval: str
    adjust: str | None
    alpha: float
    n_resamples: int
    notes: tuple[str, ...]

    def to_data_frame(self) -> pd.DataFrame:
        """Return one row a pair."""
        return self.table.reset_index()

    def _blocks(self) -> list[str | pd.DataFrame]:
        source = "Fisher's z" if self.interval == "fisher" else f"{self.n_resamples:,} resamples"
        adjusted = f"adjusted by {ADJUSTMENTS[self.adjust]}" if self.adjust else "not adjusted"
        return [
            *self.notes,
            f"{self.method.title()} correlations with {coverage(self.alpha)} intervals "
            f"from {source}; p is two-sided, {adjusted}.",
            self.to_data_frame(),
        ]

    def plot(self, axes: Any = None, show: bool = True) -> "Figure":
        """Plot each correlation with its interval."""
        figure, panel = forest(
            axes,
            [f"{x} with {y}" for x, y in self.table.index],
            self.table[["r", "ci_lower", "ci_upper"]],
            f"{self.method.title()} correlation with {coverage(self.alpha)} interval",
            zero=True,
        )
        panel.set_xlim(-1.03, 1.03)
        return finish(figure, show)


def read_pairs(
    table: pd.DataFrame, pairs: Iterable[Sequence[Hashable]]
) -> tuple[list[Any], Floats, list[Pair]]:
    """Return the labels and values of the columns in ``pairs``, and the pairs as positions."""
    pairs = list(pairs)
    for pair in pairs:
        if len(as_list(pair)) != 2:
            raise ValueError(f"{pair!r} must be a pair of columns, as in ('tbr', 'age').")
    labels = {name: find_column(table, name) for name in dict.fromkeys(n for p in pairs for n in p)}
    names, values = read_columns(table, dict.fromkeys(labels.values()), "pairs")
    position = {name: names.index(label) for name, label in labels.items()}
    return names, values, [(position[a], position[b]) for a, b in pairs]


def _wanted_pairs(x: Any, y: Any, pairs: Any) -> list[Any]:
    if (x is None) == (pairs is None) or (x is None and y is not None):
        raise ValueError("Name the columns either with x (and y) or with pairs.")
    if pairs is None:
        x, y = as_list(x), None if y is None else as_list(y)
        size = len(x) * (len(x) - 1) // 2 if y is None else len(x) * len(y)
        pairs = combinations(x, 2) if y is None else product(x, y)
    else:
        pairs = list(pairs)
        size = len(pairs)
    if not 1 <= size <= MAX_PAIRS:
        raise ValueError(f"The columns make {size:,} pairs; name 1 to {MAX_PAIRS:,} pairs.")
    return list(pairs)


def correlate(
    table: TableLike,
    x: Columns | None = None,
    y: Columns | None = None,
    *,
    pairs: Iterable[Sequence[Hashable]] | None = None,
    participant: Any = "auto",
    average: Average = None,
    method: str = "spearman",
    interval: str = "bootstrap",
    adjust: str | None = "holm",
    alpha: float = 0.05,
    n_resamples: int = N_RESAMPLES,
    rng: Seed = 0,
) -> Correlations:
    """Correlate columns, each pair on the rows that have both.

    Parameters
    ----------
    table : DataFrame or path
        One row a person.
    x, y : str or list of str
        Each of ``x`` is correlated with each of ``y``, or without ``y`` with the rest of ``x``.
    pairs : list of (str, str), optional
        Just these pairs, instead of ``x`` and ``y``.
    participant, average : str, optional
        Who is a person, and what to average a person's rows over, as in `compare_groups`.
    method : {"spearman", "pearson"}
        The coefficient.
    interval : {"bootstrap", "fisher"}
        Percentiles of resampled people, ranked anew in each resample; or Fisher's z, which is
        instant, with Bonett and Wright's (2000) variance for Spearman's coefficient.
    adjust : {"holm", "fdr"} or None
        How ``p_adjusted`` allows for the number of pairs.
    alpha : float
        Each interval covers ``1 - alpha``.
    n_resamples : int
        For the bootstrap: from 100 to 1,000,000.
    rng : int, Generator or None
        The seed. A pair's interval does not depend on which other pairs are asked for.

    Returns
    -------
    Correlations
        ``p`` comes from the t distribution, or for Spearman's coefficient in up to 8 people
        from all orderings. A pair with under 4 rows or a constant column is NaN with a status.
    """
    check_choice("method", method, METHODS)
    check_choice("interval", interval, ("bootstrap", "fisher"))
    check_choice("adjust", adjust, ("holm", "fdr", None))
    check_alpha(alpha)
    table, pairs = as_table(table), _wanted_pairs(x, y, pairs)
    names, values, wanted = read_pairs(table, pairs)
    used = None if average else np.any(~np.isnan(values), axis=1)
    people = one_row_each(table, participant, average=average, among=used)
    if people is not table:
        _, values = read_columns(people, names, "pairs")
    wanted = list(dict.fromkeys(wanted))
    resample = interval == "bootstrap"
    if resample:
        resampling.check_resamples(n_resamples, len(values), len(wanted), MAX_WORK)
    else:
        refuse_unused("n_resamples", n_resamples, N_RESAMPLES, "interval='bootstrap'")
    present, seed = ~np.isnan(values.T), resampling.draw_seed(rng)

    numbers, sizes = np.full((len(wanted), 4), np.nan), np.zeros(len(wanted), dtype=int)
    status = [f"fewer than {LEAST_ROWS} rows"] * len(wanted)
    for same in resampling.alike(np.packbits(present[a] & present[b]).tobytes() for a, b in wanted):
        kept = values[present[list(wanted[same[0]])].all(axis=0)]
        sizes[same] = n = len(kept)
        if n < LEAST_ROWS:
            continue
        varying = {c: varies(kept[:, c]) for c in {c for i in same for c in wanted[i]}}
        for index in same:
            constant = [names[column] for column in wanted[index] if not varying[column]]
            status[index] = f"{constant[0]} is constant" if constant else "ok"
        usable = [index for index in same if status[index] == "ok"]
        for block in resampling.blocks(usable, n_resamples if resample else 1, most=128):
            some = [wanted[index] for index in block]
            r = observed_r(kept, some, method)
            if resample:
                draws = bootstrap_r(kept, some, method, n_resamples, seed)
                limits = resampling.percentile_limits(draws, alpha / 2)
            else:
                variance = (1 + r**2 / 2 if method == "spearman" else 1) / (n - 3)
                limits = fisher_limits(r, np.sqrt(variance), alpha / 2)
            numbers[block] = np.column_stack([r, *limits, _p_values(kept, some, r, method)])

    # A column with itself is no test, and a pair in both orders is one.
    tests = {frozenset(pair): p for pair, p in zip(wanted, numbers[:, 3], strict=True)}
    tests = {pair: p for pair, p in tests.items() if len(pair) == 2}
    adjusted = dict(zip(tests, adjust_p(np.array(list(tests.values())), adjust), strict=True))
    labels = [(names[a], names[b]) for a, b in wanted]
    result = pd.DataFrame(
        {
            "n": sizes,
            "n_dropped": len(values) - sizes,
            **dict(zip(("r", "ci_lower", "ci_upper", "p"), numbers.T, strict=True)),
            "p_adjusted": [adjusted.get(frozenset(pair), np.nan) for pair in wanted],
            "status": status,
        },
        index=pd.MultiIndex(
            levels=[names, names], codes=np.transpose(wanted).tolist(), names=["x", "y"]
        ),
    )
    cautions = note_failed((f"{a} with {b}" for a, b in labels), status)
    notes = []
    if resample:
        cautions += resampling.thin_tails(n_resamples, alpha)
        if (sizes[~np.isnan(numbers[:, 0])] < FEW_ROWS).any():
            notes.append(f"With fewer than {FEW_ROWS} rows, bootstrap intervals are rough.")
    return Correlations(
        result, method, interval, adjust, alpha, n_resamples, announce(cautions, notes)
    )

"""Estimates with their intervals, one under another."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spectral_common.checks import Floats
from spectral_common.figures import COLOURS, GREY, get_axes, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = "osD^vP*X"
_HEADING = 1.4  # the room for a section's heading, in rows


def forest(
    axes: Any,
    labels: Iterable[Any],
    estimates: pd.DataFrame | Mapping[str, pd.DataFrame],
    xlabel: str,
    *,
    zero: bool = False,
    colours: Sequence[str] | None = None,
    sections: Sequence[str] | None = None,
    most_labels: int = 50,
) -> tuple["Figure", Any]:
    """Draw estimates with their intervals, and return the figure and its panel.

    Parameters
    ----------
    axes : matplotlib Axes or None
        Where to draw; None makes a figure that is high enough.
    labels : iterable
        One for each row.
    estimates : DataFrame, or mapping of them
        Three columns: a value, its lower and its upper limit. The tables of a mapping share the
        rows; each gets a colour, a marker and an entry in the legend.
    xlabel : str
        What is estimated.
    zero : bool
        Whether to draw a line at zero.
    colours : list of str or None
        One for each row of a single table.
    sections : list of str or None
        The heading that each row stands under.
    most_labels : int
        With more rows than this they are numbered, and drawn thinly.
    """
    tables = estimates if isinstance(estimates, Mapping) else {"": estimates}
    numbers = np.array([table.to_numpy(dtype=float) for table in tables.values()])
    n_series, n_rows = numbers.shape[:2]
    few = n_rows <= most_labels
    opens = np.zeros(n_rows, bool)
    if sections is not None:
        opens = np.array([row == 0 or sections[row] != sections[row - 1] for row in range(n_rows)])
    rows = np.arange(1, n_rows + 1) + _HEADING * np.cumsum(opens)
    last = rows.max(initial=0)
    height = 1.6 + last * max(0.26, 0.14 + 0.11 * n_series) if few else 6.0
    figure, (panel,) = get_axes(axes, size=(6.4, height))
    if zero:
        panel.axvline(0, color=GREY, linewidth=0.8)

    finite = np.append(numbers[np.isfinite(numbers)], 0.0)
    edges = finite.min() - 0.1 * np.ptp(finite), finite.max() + 0.1 * np.ptp(finite)
    styles = zip(tables, numbers, cycle(COLOURS), cycle(_MARKERS))
    for index, (name, own, colour, marker) in enumerate(styles):
        places = rows + 0.7 * (index - (n_series - 1) / 2) / n_series
        each = np.array([colour] * n_rows if colours is None else colours)
        size = (5 if n_series < 3 else 4) if few else 1.5
        style = {"marker": marker, "markersize": size, "label": literal(name)}
        for shade in dict.fromkeys(each.tolist()):
            _draw(panel, places[each == shade], own[each == shade], edges, shade, few, style)
    if isinstance(estimates, Mapping):
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)

    if few:
        for row in rows[np.isnan(numbers[..., 0]).all(axis=0)]:
            place = {"transform": panel.get_yaxis_transform(), "va": "center"}
            panel.text(0.02, row, "no result", color=GREY, fontsize="small", **place)
        _label_rows(panel, rows, labels, sections, opens)
    else:
        panel.set_ylabel("Row of the result")
    panel.set(xlabel=xlabel, ylim=(last + 0.6, 0.4))
    return figure, panel


def _draw(
    panel: Any,
    rows: Floats,
    numbers: Floats,
    edges: tuple[float, float],
    colour: str,
    few: bool,
    style: Mapping[str, Any],
) -> None:
    value, lower, upper = numbers.T
    # An unbounded interval runs past everything else and ends in an arrow.
    start, end = np.clip(lower, *edges), np.clip(upper, *edges)
    panel.hlines(rows, start, end, color=colour, linewidth=1.5 if few else 0.3)
    for limit, drawn, marker in ((lower, start, "<"), (upper, end, ">")):
        panel.plot(drawn[np.isinf(limit)], rows[np.isinf(limit)], marker, color=colour)
    panel.plot(value, rows, linestyle="", color=colour, **style)


def _label_rows(
    panel: Any, rows: Floats, labels: Iterable[Any], sections: Sequence[str] | None, opens: Any
) -> None:
    texts = [literal(label) for label in labels]
    if sections is None:
        panel.set_yticks(rows, texts)
        return
    headings = [literal(heading) for heading in np.array(sections)[opens]]
    panel.set_yticks(rows[opens] - 1, headings, fontsize="small", fontweight="bold")
    panel.yaxis.remove_overlapping_locs = False
    panel.set_yticks(rows, texts, minor=True, fontsize="small")
    panel.tick_params(axis="y", which="major", length=0)

"""Make room in a figure for long labels: break them into lines, and enlarge the figure."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from .fonts import LETTER, columns, drawable, give_fonts

Size = tuple[float, float]

_WIDEST = 44  # letters in a line of a row's label or a legend's entry
_PLANNED = 26  # letters of such a label for which every plot leaves room
_LONGEST = 300  # letters of a line that are shown at all
_MOST_LINES = 3  # a title that needs more than about so many gets a wider figure
_LETTER, _LINE = 0.56, 1.25  # the mean width of a letter and the height of a line, in font sizes
_MARGIN = 40  # points of a panel that its numbers and the name of an axis take


def fit_labels(figure: Any, panels: Sequence[Any], planned: Size | None) -> None:
    """Let the text of these panels be read.

    ``planned`` is the size in inches at which we made the figure, which may then grow. It is None
    for a user's figure, of which nothing but these panels is changed.
    """
    from matplotlib.text import Text

    size = 72 * (figure.get_size_inches() if planned is None else np.array(planned))
    extra = np.max([(0, 0), *(_fit_categories(panel, size) for panel in panels)], axis=0)
    for label in figure.texts if planned else ():
        label.set_text(wrap(label.get_text(), int(size[0] / _letter(label))))
    for panel in panels:
        for label in (*_names(panel), *panel.texts):
            label.set_text(drawable(label.get_text()))
    for part in [figure] if planned else panels:
        for label in part.findobj(Text):
            give_fonts(label)
    if planned:
        figure.set_size_inches(np.maximum(figure.get_size_inches(), (size + extra) / 72))

    # Laying a figure out takes a while, so it is done only if a name may be too long.
    if not any(_may_overflow(panel) for panel in panels):
        return
    if planned and (engine := figure.get_layout_engine()):
        with warnings.catch_warnings(action="ignore"):  # drawing it will say the same
            engine.execute(figure)
    extra = np.max([_fit_names(figure, panel) for panel in panels], axis=0)
    if planned:
        figure.set_size_inches(figure.get_size_inches() + extra / 72)


def wrap(text: str, width: int) -> str:
    """Break a text into lines of at most so many letters, between words where it can."""
    lines = []
    for given in text.split("\n"):
        if len(given) > _LONGEST:
            given = f"{given[: _LONGEST // 2]}…{given[-_LONGEST // 2 :]}"
        line = ""
        for word in _words(drawable(given), width):
            if line and columns((line + word).rstrip()) > width:
                lines.append(line.rstrip())
                line = ""
            line += word
        lines.append(line)
    return "\n".join(lines)


def _words(text: str, width: int) -> Iterator[str]:
    """Yield the pieces between which a line may break. Mathematics stays whole."""
    for word in re.findall(r"(?:\\\$|\$[^$]*\$|[^ _])*[ _]*", text):
        if columns(word.rstrip()) <= width or re.search(r"(?<!\\)\$", word):
            yield word
        else:
            yield from LETTER.findall(word)


def _grid(panel: Any) -> tuple[int, int]:
    """Return the numbers of columns and of rows of the panels that this is one of."""
    spec = panel.get_subplotspec()
    return spec.get_topmost_subplotspec().get_geometry()[1::-1] if spec else (1, 1)


def _fit_categories(panel: Any, size: Any) -> Size:
    """Wrap ticks and legend, and return the points by which the figure should grow."""
    n_columns, n_rows = _grid(panel)
    width, height = size / (n_columns, n_rows) - _MARGIN
    wider = higher = 0.0

    rows, entries = _rewrite_ticks(panel.yaxis, partial(wrap, width=_WIDEST)), []
    if legend := panel.get_legend():
        entries = [*legend.get_texts(), legend.get_title()]
    for label in entries:
        label.set_text(wrap(label.get_text(), _WIDEST))
    for labels in (rows, entries):
        excess = (_width(x) - min(_PLANNED * _letter(x), 0.35 * size[0]) for x in labels)
        wider += max([0.0, *excess])
    if any("\n" in label.get_text() for label in rows):
        higher = max(len(rows) * 1.15 * max(map(_height, rows)) - height, 0.0)

    if under := _rewrite_ticks(panel.xaxis, drawable):
        slot, letter = width / len(under), _letter(under[0])
        if not under[0].get_rotation() and max(map(_width, under)) > slot:
            if slot < 10 * letter:
                panel.tick_params("x", labelrotation=90)
            else:
                under = _rewrite_ticks(panel.xaxis, partial(wrap, width=int(0.85 * slot / letter)))
                higher += max(map(_height, under))
        if under[0].get_rotation():
            under = _rewrite_ticks(panel.xaxis, partial(wrap, width=_PLANNED))
            higher += max(max(map(_width, under)) - 12 * letter, 0.0)
            if any("\n" in label.get_text() for label in under):
                wider += max(len(under) * 1.15 * max(map(_height, under)) - width, 0.0)

    return wider * (1 if rows else n_columns), higher * n_rows


def _names(panel: Any) -> tuple[Any, Any, Any]:
    return panel.title, panel.xaxis.label, panel.yaxis.label


def _may_overflow(panel: Any) -> bool:
    width, height = 72 * panel.get_figure(root=True).get_size_inches() / _grid(panel)
    rooms = zip(_names(panel), (width, width, height), strict=True)
    return any(_width(label) > max(0.5 * room, 30 * _letter(label)) for label, room in rooms)


def _fit_names(figure: Any, panel: Any) -> Size:
    """Wrap the title and the axes' names, and return the points by which the figure should grow."""
    gained = [0.0, 0.0]
    for label, along in zip(_names(panel), (0, 0, 1), strict=True):
        start, end = panel.get_window_extent().get_points()[:, along]
        spare = min(start, figure.bbox.size[along] - end, _MARGIN / 2 * figure.dpi / 72)
        text, before = label.get_text(), _height(label)
        width = min(max(map(columns, text.split("\n"))), _LONGEST)
        room, narrowest = end - start + 2 * spare, max(width // _MOST_LINES, 12)
        while (excess := label.get_window_extent().size[along] - room) > 0 and width > narrowest:
            width = int(0.9 * width)
            label.set_text(wrap(text, width))
        gained[along] += max(excess, 0) * 72 / figure.dpi * _grid(panel)[along]
        gained[1 - along] += (_height(label) - before) * _grid(panel)[1 - along]
    return gained[0], gained[1]


def _rewrite_ticks(axis: Any, rewrite: Callable[[str], str]) -> list[Any]:
    """Rewrite the labels of an axis of categories, and return them. An axis of numbers has none."""
    from matplotlib.category import StrCategoryLocator
    from matplotlib.ticker import FixedLocator

    found = []
    for minor, ticker in ((False, axis.major), (True, axis.minor)):
        if not isinstance(ticker.locator, FixedLocator | StrCategoryLocator):
            continue
        texts = [label.get_text() for label in axis.get_ticklabels(minor=minor)]
        if texts != (new := list(map(rewrite, texts))):
            places = axis.get_ticklocs(minor=minor)
            axis.set_ticks(places, new[: len(places)], minor=minor)
        found += axis.get_ticklabels(minor=minor)
    return found


def _letter(label: Any) -> float:
    return _LETTER * label.get_fontsize()


def _width(label: Any) -> float:
    return _letter(label) * max(map(columns, label.get_text().split("\n")))


def _height(label: Any) -> float:
    return _LINE * label.get_fontsize() * (label.get_text().count("\n") + 1)

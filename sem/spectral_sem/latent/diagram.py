"""Path diagrams in matplotlib: indicators down both sides, the structural model between them."""

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.patches import Ellipse, FancyArrowPatch, Rectangle

from spectral_common.checks import Floats
from spectral_common.figures import COLOURS, GREY, finish, get_axes, literal
from spectral_common.fonts import columns, drawable
from spectral_common.wording import listing

from .model.specification import Variables, check_size

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Lengths are inches at a font size of 8 points.
_ROW, _LETTER, _LABEL, _FAN, _LAYER, _NODE = 0.27, 0.072, 0.42, 1.3, 2.6, 0.5
_MOST_RESIDUAL = 6
_MOST_AMONG_PREDICTORS = 3
_MOST_EDGES = 300


class _Edge(NamedTuple):
    source: str
    target: str
    op: str
    value: float
    p: float


class _Route(NamedTuple):
    points: Floats
    bend: float | None  # None for the straight pieces of a loading
    label: Floats


@dataclass(frozen=True)
class _Arrangement:
    centres: dict[str, tuple[float, float]]
    widths: dict[str, float]
    leaves: dict[str, int]  # each indicator's side: -1 left, 1 right


def _short(name: str) -> str:
    name = " ".join(name.split())
    return drawable(name if len(name) <= 40 else f"{name[:19]}…{name[-19:]}")


def _edges(rows: pd.DataFrame, column: str) -> list[_Edge]:
    drawn = rows.op.isin(["=~", "~", "~~"]) & (rows.lhs != rows.rhs) & (rows.free | (rows.est != 0))
    return [
        _Edge(*((rhs, lhs) if op == "~" else (lhs, rhs)), op, value, p)
        for lhs, op, rhs, value, p in rows[drawn][["lhs", "op", "rhs", column, "p"]].to_numpy()
    ]


def _nested_factors(edges: list[_Edge], latent: tuple[str, ...]) -> list[str]:
    own = {f: {e.target for e in edges if e.op == "=~" and e.source == f} for f in latent}
    related = {e.target for e in edges} | {e.source for e in edges if e.op != "=~"}
    return [f for f in latent if f not in related and any(own[f] < own[g] for g in latent)]


def _layers(nodes: list[str], edges: list[_Edge], owners: dict[str, list[str]]) -> dict[str, int]:
    """Put causes left of effects; without any, share the factors between two sides."""
    layer = dict.fromkeys(nodes, 0)
    directed = [e for e in edges if e.op != "~~" and e.target in layer]

    def deepen(node: str, path: tuple[str, ...]) -> None:
        for edge in directed:
            ahead = edge.source == node and edge.target not in path
            if ahead and layer[edge.target] <= layer[node]:
                layer[edge.target] = layer[node] + 1
                deepen(edge.target, (*path, edge.target))

    for node in nodes:
        if layer[node] == 0:
            deepen(node, (node,))
    if not directed:
        filled, sides = [0, 0], {}
        sizes = Counter(own[0] for own in owners.values())
        for node in reversed(nodes):
            first = next((own[0] for own in owners.values() if node in own), node)
            if first not in sides:
                sides[first] = int(filled[1] < filled[0])
                filled[sides[first]] += sizes[first] or 1
            layer[node] = sides[first]
    return layer


def _arrange(names: list[str], latent: list[str], edges: list[_Edge]) -> _Arrangement:
    structural = {n for e in edges if e.op == "~" for n in (e.source, e.target)} | set(latent)
    owners: dict[str, list[str]] = {}
    for edge in edges:
        if edge.op == "=~" and edge.target not in structural:
            owners.setdefault(edge.target, []).append(edge.source)
    nodes = latent + [name for name in names if name not in owners and name not in latent]
    layer = _layers(nodes, edges, owners)
    widths = {name: _LETTER * columns(_short(name)) + 0.16 for name in names}
    widths |= {name: max(1.25 * widths[name], 0.8) for name in latent}
    widest = max(widths[name] for name in nodes)
    step, last = max(_LAYER, widest + 1.2), max(layer.values())
    centres: dict[str, tuple[float, float]] = {}
    leaves: dict[str, int] = {}
    for side in (-1, 1):
        own = sorted((n for n in nodes if (layer[n] > 0) == (side > 0)), key=lambda n: layer[n])
        heights: dict[str, float] = {}
        y = 0.0
        for node in own:
            mine = [leaf for leaf, factors in owners.items() if factors[0] == node]
            if mine or not any(node in factors for factors in owners.values()):
                span = max(len(mine) * _ROW, _NODE + 0.25)
                top = y + (span - (len(mine) - 1) * _ROW) / 2
                heights |= {leaf: top + k * _ROW for k, leaf in enumerate(mine)}
                heights[node] = y + span / 2
                y += span + _ROW
        on_side = [leaf for leaf in heights if leaf in owners]
        labels = _LABEL * max((len(owners[leaf]) for leaf in on_side), default=0)
        width = max((widths[leaf] for leaf in on_side), default=0.0)
        x = (last * step if side > 0 else 0) + side * (widest / 2 + _FAN + labels + width / 2)
        centres |= {leaf: (x, y / 2 - heights[leaf]) for leaf in on_side}
        widths |= dict.fromkeys(on_side, width)
        leaves |= dict.fromkeys(on_side, side)
        centres |= {n: (layer[n] * step, y / 2 - heights[n]) for n in own if n in heights}
    for node in nodes:
        if node not in centres:
            y = float(np.mean([centres[leaf][1] for leaf in owners if node in owners[leaf]]))
            centres[node] = (layer[node] * step, y)
    for depth in set(layer.values()):
        column = sorted((n for n in nodes if layer[n] == depth), key=lambda n: -centres[n][1])
        wanted = np.array([centres[n][1] for n in column])
        gaps = np.arange(len(column)) * (_NODE + 0.45)
        spread = np.minimum.accumulate(wanted + gaps) - gaps
        spread += wanted.mean() - spread.mean()
        centres |= {n: (depth * step, y) for n, y in zip(column, spread, strict=True)}
    return _Arrangement(centres, widths, leaves)


def _curve(edge: _Edge, layout: _Arrangement, edges: list[_Edge]) -> _Route:
    """Return an arrow between two boxes or ellipses, bent where it would hide something."""
    start, end = (np.array(layout.centres[name]) for name in (edge.source, edge.target))
    sides = [layout.leaves.get(name, 0) for name in (edge.source, edge.target)]
    facing = 1 if sides[0] == sides[1] else -1
    start[0] += facing * sides[0] * layout.widths[edge.source] / 2
    end[0] += facing * sides[1] * layout.widths[edge.target] / 2
    span = end - start
    length = float(np.hypot(*span))
    normal = np.array([span[1], -span[0]]) / length
    twins = [e for e in edges if {e.source, e.target} == {edge.source, edge.target}]
    if abs(span[0]) < 1e-9:
        side = sides[0] or (1 if start[0] <= 0 else -1)
        bulge = side * np.sign(normal[0]) * min(0.25 + 0.25 * length, 1.1)
    else:
        others = [c for n, c in layout.centres.items() if n not in (edge.source, edge.target)]
        relative = np.reshape(others, (-1, 2)) - start
        along = relative @ span / length**2
        blocked = ((along > 0.05) & (along < 0.95) & (np.abs(relative @ normal) < 0.35)).any()
        apart = 0.25 if len(twins) > 1 else 0.0
        bulge = 0.7 if blocked else apart
    bulge += np.sign(bulge) * 0.2 * twins.index(edge)
    t = np.linspace(0, 1, 41)[:, None]
    points = start + t * span + 4 * t * (1 - t) * bulge * normal
    return _Route(points, 2 * bulge / length, points[20])


def _loading(edge: _Edge, layout: _Arrangement, edges: list[_Edge]) -> _Route:
    """Return an arrow that runs level before its indicator, so that its label is on that row."""
    loadings = [e for e in edges if e.op == "=~" and e.target in layout.leaves]
    side = layout.leaves[edge.target]
    counts = Counter(e.target for e in loadings if layout.leaves[e.target] == side)
    rank = [e.source for e in loadings if e.target == edge.target].index(edge.source)
    inward = np.array([-side, 0.0])
    end = layout.centres[edge.target] + inward * layout.widths[edge.target] / 2
    knee = end + inward * (0.2 + _LABEL * max(counts.values()))
    points = np.array([layout.centres[edge.source], knee, end])
    return _Route(points, None, end + inward * (0.15 + _LABEL * (rank + 0.5)))


def _routes(layout: _Arrangement, edges: list[_Edge]) -> list[_Route]:
    """Return every arrow, with each label slid along it to where it is clear of the others."""
    routes = [
        (_loading if e.op == "=~" and e.target in layout.leaves else _curve)(e, layout, edges)
        for e in edges
    ]
    curves = [k for k, route in enumerate(routes) if route.bend is not None]
    taken = list(layout.centres.values())
    for k in curves:
        spots = routes[k].points[10:31]
        lines = np.vstack([*(routes[j].points for j in curves if j != k), taken])
        clear = [
            np.hypot(*((spots[:, None] - things) * (0.6, 1.0)).T).min(axis=0)
            for things in (lines, np.array(taken))
        ]
        merit = np.minimum(clear[0], 0.15) + 2 * np.minimum(clear[1], 0.3)
        spot = spots[np.argmax(merit - 1e-3 * np.abs(np.arange(-10, 11)))]
        routes[k] = routes[k]._replace(label=spot)
        taken.append(tuple(spot))
    return routes


def draw(
    parameters: pd.DataFrame,
    variables: Variables,
    caption: list[str],
    problems: tuple[str, ...],
    *,
    axes: Any,
    show: bool,
    standardized: bool,
    nested: bool,
) -> "Figure":
    """Draw the path diagram of one group's ``parameters``; see `SemFit.plot`."""
    edges = _edges(parameters, "std" if standardized else "est")
    hidden = [] if nested else _nested_factors(edges, variables.latent)
    edges = [edge for edge in edges if edge.source not in hidden]
    latent = [name for name in variables.latent if name not in hidden]
    measured = {edge.target for edge in edges if edge.op == "=~"} - set(latent)
    unseen = list(hidden)
    for among, most, what in (
        (set(variables.predictors), _MOST_AMONG_PREDICTORS, "covariances of predictors"),
        (measured, _MOST_RESIDUAL, "residual covariances"),
    ):
        own = [edge for edge in edges if edge.op == "~~" and {*edge[:2]} <= among]
        if len(own) > most and not nested:
            edges = [edge for edge in edges if edge not in own]
            unseen.insert(0, f"{len(own)} {what}")
    check_size("paths and covariances to draw", len(edges), _MOST_EDGES)
    layout = _arrange([name for name in variables.names if name not in hidden], latent, edges)
    routes = _routes(layout, edges)
    points = [point for route in routes for point in route.points]
    points += [
        (x + s * layout.widths[n] / 2, y) for n, (x, y) in layout.centres.items() for s in (-1, 1)
    ]
    low, high = np.min(points, axis=0) - (0.3, 1.15), np.max(points, axis=0) + np.array([0.3, 0.55])
    margin = np.array([max(5.0 - (high[0] - low[0]), 0) / 2, 0])
    low, high = low - margin, high + margin
    figure, (panel,) = get_axes(axes, size=tuple(np.minimum(high - low, 40)))
    panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    panel.set_axis_off()
    room = figure.get_size_inches() if axes is None else panel.bbox.size / figure.dpi
    font = 8 * min(room / (high - low))
    text = {"ha": "center", "va": "center", "fontsize": font, "zorder": 4}
    colours = {name: COLOURS[k % 4] for k, name in enumerate(latent)}
    shapes = {}
    for name, (x, y) in layout.centres.items():
        width, height = layout.widths[name], 0.21 if name in layout.leaves else 0.34
        box = Rectangle((x - width / 2, y - height / 2), width, height)
        shapes[name] = panel.add_patch(Ellipse((x, y), width, _NODE) if name in latent else box)
        shapes[name].set(facecolor="white", edgecolor=colours.get(name, "black"), zorder=3)
        panel.text(x, y, literal(_short(name)), **text)
    for edge, (line, bend, spot) in zip(edges, routes, strict=True):
        colour = {"~": "black", "~~": GREY}.get(edge.op) or colours[edge.source]
        style: dict[str, Any] = {
            "color": colour,
            "linewidth": (0.6 if edge.op == "=~" else 1.1) * font / 8,
            "linestyle": "--" if edge.p >= 0.05 else "-",
        }
        if bend is None:
            panel.plot(*line[:2].T, **style)
        arrow = FancyArrowPatch(
            tuple(line[1 if bend is None else 0]),
            tuple(line[-1]),
            arrowstyle="<|-|>" if edge.op == "~~" else "-|>",
            connectionstyle=f"arc3,rad={bend or 0}",
            patchA=None if bend is None or edge.source in layout.leaves else shapes[edge.source],
            patchB=None if edge.target in layout.leaves else shapes[edge.target],
            mutation_scale=font,
            shrinkA=0,
            shrinkB=0,
            **style,
        )
        panel.add_patch(arrow)
        label = f"{edge.value:.2f}" if standardized else f"{edge.value:.3g}"
        ink = colour if bend is None else "black"
        backing = {"fc": "white", "ec": "none", "pad": font / 5}
        panel.text(*spot, label.replace("-", "\N{MINUS SIGN}"), color=ink, bbox=backing, **text)
    middle = (low[0] + high[0]) / 2
    lines = [*caption, f"Not drawn: {listing(unseen, 6)}"] if unseen else caption
    panel.text(middle, low[1] + 0.05, literal("\n".join(lines)), **text | {"va": "bottom"})
    if problems:
        problem = literal("WARNING: " + problems[0].partition(": ")[0])
        panel.text(middle, high[1] - 0.1, problem, color=COLOURS[1], weight="bold", **text)
    return finish(figure, show)

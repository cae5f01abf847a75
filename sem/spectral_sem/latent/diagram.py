"""Path diagrams in matplotlib: indicators down both sides, the structural model between them."""

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.patches import Ellipse, FancyArrowPatch, Rectangle

from ..checks import check_choice, listing
from ..figures import COLOURS, GREY, finish, get_axes, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .result import SemFit

# Lengths are inches at a font size of 8 points.
_ROW, _LETTER, _FAN, _LAYER, _NODE = 0.27, 0.072, 1.7, 2.3, 0.5


class _Edge(NamedTuple):
    source: str
    target: str
    op: str
    value: float
    p: float


@dataclass(frozen=True)
class _Layout:
    centres: dict[str, tuple[float, float]]
    widths: dict[str, float]
    leaves: dict[str, int]  # each indicator's side: -1 left, 1 right


def _short(name: str) -> str:
    name = " ".join(name.split())
    return name if len(name) <= 40 else f"{name[:19]}…{name[-19:]}"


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


def _arrange(names: list[str], latent: list[str], edges: list[_Edge]) -> _Layout:
    structural = {n for e in edges if e.op == "~" for n in (e.source, e.target)} | set(latent)
    owners: dict[str, list[str]] = {}
    for edge in edges:
        if edge.op == "=~" and edge.target not in structural:
            owners.setdefault(edge.target, []).append(edge.source)
    nodes = latent + [name for name in names if name not in owners and name not in latent]
    layer = _layers(nodes, edges, owners)
    widths = {name: _LETTER * len(_short(name)) + 0.16 for name in names}
    widths |= {name: max(1.25 * widths[name], 0.8) for name in latent}
    widest = max(widths[name] for name in nodes)
    step, last = max(_LAYER, widest + 1.2), max(layer.values())
    centres, leaves = {}, {}
    for side in (-1, 1):
        own = sorted((n for n in nodes if (layer[n] > 0) == (side > 0)), key=lambda n: layer[n])
        heights, y = {}, 0.0
        for node in own:
            mine = [leaf for leaf, factors in owners.items() if factors[0] == node]
            if mine or not any(node in factors for factors in owners.values()):
                span = max(len(mine) * _ROW, _NODE + 0.25)
                top = y + (span - (len(mine) - 1) * _ROW) / 2
                heights |= {leaf: top + k * _ROW for k, leaf in enumerate(mine)}
                heights[node] = y + span / 2
                y += span + _ROW
        on_side = [leaf for leaf in heights if leaf in owners]
        width = max((widths[leaf] for leaf in on_side), default=0.0)
        x = (side > 0) * last * step + side * (widest / 2 + _FAN + width / 2)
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
    return _Layout(centres, widths, leaves)


def _route(edge: _Edge, layout: _Layout, edges: list[_Edge]) -> tuple[Any, Any, float, Any]:
    """Return an arrow's start, end and curvature, and where its label goes."""
    start, end = (np.array(layout.centres[name]) for name in (edge.source, edge.target))
    for point, name in ((start, edge.source), (end, edge.target)):
        outward = (
            1
            if edge.op == "~~" and layout.leaves.get(edge.source) == layout.leaves.get(edge.target)
            else -1
        )
        point[0] += outward * layout.leaves.get(name, 0) * layout.widths[name] / 2
    span = end - start
    length = float(np.hypot(*span))
    normal = np.array([span[1], -span[0]]) / length
    if edge.op == "=~" and edge.target in layout.leaves:
        rank = [e.source for e in edges if e.op == "=~" and e.target == edge.target]
        offset = 0.35 + 0.4 * rank.index(edge.source)
        return start, end, 0.0, end - span * min(offset / abs(span[0]), 0.8)
    bulge = 0.0
    if abs(span[0]) < 1e-9:
        side = layout.leaves.get(edge.source, 1 if start[0] <= 0 else -1)
        bulge = side * np.sign(normal[0]) * min(0.3 + 0.13 * length, 1.0)
    else:
        others = [c for n, c in layout.centres.items() if n not in (edge.source, edge.target)]
        relative = np.reshape(others, (-1, 2)) - start
        along = relative @ span / length**2
        blocked = ((along > 0.05) & (along < 0.95) & (np.abs(relative @ normal) < 0.35)).any()
        twins = [e for e in edges if {e.source, e.target} == {edge.source, edge.target}]
        if blocked or len(twins) > 1 or edge.op == "~~":
            bulge = 0.7 if blocked else 0.25 + 0.2 * twins.index(edge)
    # Off the middle, where crossing arrows would put their labels on top of each other.
    share = 0.5 if bulge else 0.6
    return start, end, 2 * bulge / length, start + span * share + normal * bulge


def _caption(fit: "SemFit", hidden: list[str], standardized: bool, group: Any) -> str:
    lines = [f"Group: {group}"] if fit.settings["group"] is not None else []
    lines += fit._fit_lines()[:2] if fit.converged and fit.identified else []
    kind = "Standardised" if standardized else "Unstandardised"
    lines.append(f"{kind} estimates, N = {fit.fit_measures['ntotal']}; dashed: p ≥ 0.05")
    return "\n".join(lines + [f"Not drawn: {listing(hidden, 6)}"] * bool(hidden))


def draw(
    fit: "SemFit", axes: Any, show: bool, group: Any, standardized: bool, nested: bool
) -> "Figure":
    """Draw one group's path diagram; see `SemFit.plot`."""
    variables, groups = fit._estimation.variables, [s.name for s in fit._estimation.samples]
    group = groups[0] if group is None else group
    check_choice("group", group, groups)
    edges = _edges(fit.parameters[fit.parameters.group == group], "std" if standardized else "est")
    hidden = [] if nested else _nested_factors(edges, variables.latent)
    edges = [edge for edge in edges if edge.source not in hidden]
    latent = [name for name in variables.latent if name not in hidden]
    layout = _arrange([name for name in variables.names if name not in hidden], latent, edges)
    routes = [_route(edge, layout, edges) for edge in edges]
    points = [route[3] for route in routes]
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
    for edge, (start, end, curve, spot) in zip(edges, routes, strict=True):
        colour = {"~": "black", "~~": GREY}.get(edge.op) or colours[edge.source]
        arrow = FancyArrowPatch(
            tuple(start),
            tuple(end),
            arrowstyle="<|-|>" if edge.op == "~~" else "-|>",
            connectionstyle=f"arc3,rad={curve}",
            patchA=None if edge.source in layout.leaves else shapes[edge.source],
            patchB=None if edge.target in layout.leaves else shapes[edge.target],
            mutation_scale=font,
            color=colour,
            linewidth=(0.6 if edge.op == "=~" else 1.1) * font / 8,
            linestyle="--" if edge.p >= 0.05 else "-",
        )
        panel.add_patch(arrow)
        label = f"{edge.value:.2f}" if standardized else f"{edge.value:.3g}"
        panel.text(*spot, label, bbox={"fc": "white", "ec": "none", "pad": 0.6}, **text)
    middle = (low[0] + high[0]) / 2
    caption = literal(_caption(fit, hidden, standardized, group))
    panel.text(middle, low[1] + 0.05, caption, **text | {"va": "bottom"})
    if fit.problems:
        problem = literal("WARNING: " + fit.problems[0].partition(": ")[0])
        panel.text(middle, high[1] - 0.1, problem, color=COLOURS[1], weight="bold", **text)
    return finish(figure, show)

"""Maps of one number a channel."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from spectral_common.checks import check_choice
from spectral_common.figures import finish, get_axes, get_grid, literal
from spectral_common.wording import counted, listing
from spectral_decomposers.contract import Floats

from ..signals.channels.picking import has_position, with_positions
from .indexing import find_entries
from .result import SpectralResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_CHANNELS = 3
MAPPED_TYPES = ("eeg", "csd", "mag", "grad")


class NoMap(ValueError):
    """Too few channels have both a position and a value."""


def finite_mean(values: Floats, axis: int | tuple[int, ...] = 0) -> Floats:
    """Return the mean of the finite values; NaN where there are none."""
    finite = np.isfinite(values)
    count = finite.sum(axis=axis)
    return values.sum(axis=axis, where=finite) / np.where(count, count, np.nan)


def plot_result(
    result: SpectralResult, values: Floats, label: str, *, contrast: Any = None, **options: Any
) -> "Figure":
    """Map a result's values: each condition on one scale, or the difference between two."""

    def mean(index: Any) -> Floats:
        return finite_mean(values[index].reshape(-1, values.shape[-1]))

    layout = result._layout
    if contrast is not None:
        has_several = layout.has_condition_axis or result.selection is not None
        if not (has_several and isinstance(contrast, list | tuple) and len(contrast) == 2):
            raise ValueError(
                f"contrast={contrast!r} must be two conditions of a result that has several, as "
                "in contrast=('target', 'standard') after by='condition'."
            )
        first, second = (mean(find_entries(layout, len(values), key)) for key in contrast)
        title = f"{contrast[0]} minus {contrast[1]}"
        return plot_side_by_side({title: first - second}, result.info, label, True, **options)
    if layout.has_condition_axis:
        maps = {name: mean(index) for index, name in enumerate(layout.conditions or ())}
        return plot_side_by_side(maps, result.info, label, False, **options)
    return plot_map(mean(...), result.info, label=label, **options)


def plot_side_by_side(
    maps: Mapping[str, Floats],
    info: mne.Info,
    label: str,
    is_difference: bool,
    *,
    ch_type: str | None = None,
    axes: Any = None,
    show: bool = True,
    **options: Any,
) -> "Figure":
    """Draw named maps with one colour scale a channel type; that of differences is about zero."""
    table = np.array(list(maps.values()))
    info = with_positions(info)
    kinds, types = _mapped_types(finite_mean(table), info, ch_type), info.get_channel_types()
    figure, panels = get_grid(axes, len(kinds) * len(maps), columns=4, size=(3.3, 2.8))
    low, high = options.pop("vlim", (None, None))
    for number, kind in enumerate(kinds):
        own = table[:, np.equal(types, kind) & has_position(info)]
        limits = np.nanmin(own), np.nanmax(own)
        if is_difference:
            limits = -np.nanmax(np.abs(own)), np.nanmax(np.abs(own))
            options.setdefault("cmap", "RdBu_r")
        vlim = (limits[0] if low is None else low, limits[1] if high is None else high)
        style = {"label": label, "ch_type": kind, "vlim": vlim, "show": False, **options}
        for (name, values), panel in zip(maps.items(), panels[number * len(maps) :], strict=False):
            try:
                plot_map(values, info, axes=panel, **style)
            except NoMap:
                panel.set_axis_off()
                panel.text(0.5, 0.5, "No values", ha="center", transform=panel.transAxes)
            panel.set_title(
                literal(name) + (f" ({kind})" if len(kinds) > 1 else ""), fontsize="medium"
            )
    return finish(figure, show)


def plot_map(
    values: ArrayLike,
    info: mne.Info,
    *,
    label: str = "",
    ch_type: str | None = None,
    axes: Any = None,
    show: bool = True,
    colorbar: bool = True,
    **options: Any,
) -> "Figure":
    """Map values shaped ([n_epochs,] n_channels), one panel a channel type, or ``ch_type`` alone.

    A channel with no value or no position is left out, and counted under the map. ``options``
    go to `mne.viz.plot_topomap`; ``mask`` and ``names`` have one entry a channel of ``info``.
    """
    mean = finite_mean(np.atleast_2d(np.asarray(values, dtype=float)))
    info = with_positions(info)
    kinds, types = _mapped_types(mean, info, ch_type), np.array(info.get_channel_types())
    usable = has_position(info) & np.isfinite(mean)
    figure, drawn = get_axes(axes, 1, len(kinds), size=(3.9, 3.2))
    mask, names = options.pop("mask", None), options.pop("names", None)
    for kind, panel in zip(kinds, drawn, strict=True):
        picks = np.flatnonzero(usable & (types == kind))
        places, members = _places(info, picks, kind)
        shown = np.array([mean[group].mean() for group in members])
        marked = None if mask is None else np.array([np.any(mask[group]) for group in members])
        low, high = options.get("vlim", (None, None))
        limits = (shown.min() if low is None else low, shown.max() if high is None else high)
        style = {"cmap": "viridis", "contours": 0, **options, "vlim": limits}
        if names is not None:
            style["names"] = [names[group[0]] for group in members]
        image, _ = mne.viz.plot_topomap(shown, places, axes=panel, mask=marked, show=False, **style)
        if colorbar:
            figure.colorbar(image, ax=panel, shrink=0.75, label=literal(label))
        if len(kinds) > 1:
            panel.set_title(kind)
        if missing := int((types == kind).sum()) - len(picks):
            panel.set_xlabel(f"{counted(missing, 'channel')} not shown", fontsize="small")
    return finish(figure, show)


def _mapped_types(mean: Floats, info: mne.Info, ch_type: str | None) -> list[str]:
    """Return the channel types that have enough channels with a position and a value."""
    types, placed = np.array(info.get_channel_types()), has_position(info)
    if ch_type is not None:
        check_choice("ch_type", ch_type, [kind for kind in MAPPED_TYPES if kind in types])
        mean = np.where(types == ch_type, mean, np.nan)
    usable = placed & np.isfinite(mean)
    kinds = [kind for kind in MAPPED_TYPES if (usable & (types == kind)).sum() >= FEWEST_CHANNELS]
    if not kinds:
        raise NoMap(
            f"A map needs {FEWEST_CHANNELS} scalp or MEG channels with a position and a value. Of "
            f"{len(mean)} {listing(sorted(set(types)))} channels, {placed.sum()} have a position "
            f"and {np.isfinite(mean).sum()} a value. Positions come from set_montage()."
        )
    return kinds


def _places(info: mne.Info, picks: np.ndarray, kind: str) -> tuple[Any, list[np.ndarray]]:
    """Return what MNE needs to place each site, and the channels at it.

    Channels at one site, such as a pair of planar gradiometers, are averaged here. MNE would
    refuse them, or take their root mean square, which is wrong for an offset or a logarithm.
    """
    spots: Floats = np.array([info["chs"][index]["loc"][:3] for index in picks]).round(5)
    _, first, site = np.unique(spots, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    places = mne.pick_info(info, picks[first[order]], verbose="error")
    places["bads"] = []
    if kind == "grad":
        places.set_channel_types(dict.fromkeys(places["ch_names"], "mag"), on_unit_change="ignore")
    return places, [picks[site.ravel() == index] for index in order]

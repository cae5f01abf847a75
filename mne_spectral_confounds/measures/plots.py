"""Draw spectra with their fits, and a measure over time."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spectral_common.checks import check_choice
from spectral_common.figures import COLOURS, finish, get_axes, literal
from spectral_common.wording import listing
from spectral_decomposers.contract import OK, Floats

from ..signals.channels.picking import density_unit, pick_channels
from .bands import bin_widths
from .result import SpectralResult
from .topomaps import finite_mean

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BLUE, _ORANGE = COLOURS[:2]
_MOST_LINES = 128


def plot_fit(
    fit: SpectralResult,
    freqs: Floats,
    curves: Sequence[Floats],
    method: str,
    captioned: Mapping[str, Floats],
    *,
    picks: Any,
    epoch: int | None,
    xscale: str,
    axes: Any,
    show: bool,
) -> "Figure":
    """Draw the total, model and aperiodic ``curves``, under the means of ``captioned``."""
    check_choice("xscale", xscale, ("log", "linear"))
    wanted = np.zeros(fit.status.shape, bool)
    wanted[..., pick_channels(fit.info, "all" if picks is None else picks, ())] = True
    if epoch is not None:
        if fit.selection is None or epoch not in fit.selection:
            have = "none" if fit.selection is None else listing(fit.selection)
            raise ValueError(f"epoch={epoch!r} is not among this fit's epochs: {have}.")
        wanted[fit.selection != epoch] = False
    chosen = wanted & (fit.status == OK)
    if not chosen.any():
        raise ValueError(f"There is no fit to plot: {listing(sorted(set(fit.status[wanted])))}.")
    types = np.broadcast_to(fit.info.get_channel_types(), chosen.shape)
    kinds = list(dict.fromkeys(types[chosen]))
    figure, drawn = get_axes(axes, 1, len(kinds), size=(5.6, 4.0))
    total, model, aperiodic = curves
    for kind, panel in zip(kinds, drawn, strict=True):
        rows = chosen & (types == kind)
        panel.set_ylabel(f"Power ({density_unit(kind)})")
        if fit._layout.has_condition_axis:
            _overlay(panel, fit, rows, freqs, (total, aperiodic), captioned["exponent"])
            style_spectrum(panel, freqs, xscale)
            count = rows.reshape(-1, rows.shape[-1]).any(axis=0)
            name = literal(fit.ch_names[count.argmax()])
            subject = name if count.sum() == 1 else f"Mean of {count.sum()} {kind} channels"
            panel.set_title(f"{subject}, {method}; backgrounds dashed", fontsize="medium")
            continue
        draw_curves(panel, freqs, total[rows], model[rows], aperiodic[rows], xscale)
        name = literal(fit.ch_names[np.nonzero(rows)[-1][0]])
        subject = name if rows.sum() == 1 else f"Mean of {rows.sum()} {kind} spectra"
        means = ", ".join(f"{word} {values[rows].mean():.2f}" for word, values in captioned.items())
        panel.set_title(f"{subject}, {method}: {means}", fontsize="medium")
    return finish(figure, show)


def _overlay(
    panel: Any,
    fit: SpectralResult,
    rows: Any,
    freqs: Floats,
    curves: Sequence[Floats],
    exponent: Floats,
) -> None:
    """Draw each condition's total and aperiodic ``curves`` in a colour of its own."""
    for index, name in enumerate(fit.conditions or ()):
        if (own := rows[index]).any():
            total, aperiodic = (_mean_line(freqs, curve[index][own]) for curve in curves)
            label = f"{literal(name)}: exponent {exponent[index][own].mean():.2f}"
            colour = COLOURS[index % len(COLOURS)]
            panel.plot(*total, color=colour, linewidth=1.4, label=label)
            panel.plot(*aperiodic, color=colour, linewidth=1.0, linestyle="--")
    panel.legend(frameon=False, loc="lower left", fontsize="small")


def _gaps(freqs: Floats) -> Any:
    return np.flatnonzero(np.diff(freqs) > 1.9 * bin_widths(freqs)[1:]) + 1


def _mean_line(freqs: Floats, curves: Floats) -> tuple[Floats, Floats]:
    """Return the frequencies and the curves' geometric mean, broken at gaps."""
    gaps, mean = _gaps(freqs), np.exp(np.log(curves).mean(axis=0))
    return np.insert(freqs, gaps, np.nan), np.insert(mean, gaps, np.nan)


def draw_curves(
    panel: Any, freqs: Floats, total: Floats, model: Floats, aperiodic: Floats, xscale: str = "log"
) -> None:
    """Draw the geometric means of curves shaped (n_rows, n_freqs), broken at gaps."""
    gaps = _gaps(freqs)
    x = np.insert(freqs, gaps, np.nan)
    if len(total) > 1:
        some = total[:: -(-len(total) // _MOST_LINES)]
        panel.plot(x, np.insert(some, gaps, np.nan, axis=1).T, color="0.8", linewidth=0.4)
    styles: list[tuple[Floats, dict[str, Any]]] = [
        (total, {"label": "Spectrum", "color": "black", "linewidth": 1.4}),
        (model, {"label": "Model", "color": _ORANGE, "linewidth": 1.4}),
        (aperiodic, {"label": "Aperiodic", "color": _BLUE, "linestyle": "--"}),
    ]
    for curves, style in styles:
        panel.plot(*_mean_line(freqs, curves), **style)
    style_spectrum(panel, freqs, xscale)
    panel.legend(frameon=False, loc="lower left")


def style_spectrum(panel: Any, freqs: Floats, xscale: str = "log") -> None:
    """Give a panel logarithmic power, and frequencies as plain numbers."""
    from matplotlib.ticker import LogLocator, NullFormatter

    panel.set(xscale=xscale, yscale="log", xlabel="Frequency (Hz)", xlim=freqs[[0, -1]])
    if xscale == "log":
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter(NullFormatter())
    panel.spines[["top", "right"]].set_visible(False)


def plot_course(
    result: SpectralResult, values: Floats, label: str, picks: Any, axes: Any, show: bool
) -> "Figure":
    """Draw the mean of the picked channels: one line a condition, and one panel a channel type."""
    if result.times is None:
        raise ValueError(
            "This result has no times. Fit a time-frequency object, or use the time_course of "
            "confounds.event_related."
        )
    rows = np.array(pick_channels(result.info, "all" if picks is None else picks, ()))
    types = np.array(result.info.get_channel_types())[rows]
    kinds = list(dict.fromkeys(types))
    values = values.reshape(-1, *values.shape[-2:])
    names = np.array(result.conditions or [""] * len(values))
    figure, panels = get_axes(axes, 1, len(kinds), size=(5.6, 3.4))
    for kind, panel in zip(kinds, panels, strict=True):
        own = rows[types == kind]
        for number, name in enumerate(dict.fromkeys(names)):
            mean = finite_mean(values[names == name][..., own], axis=(0, 2))
            colour = COLOURS[number % len(COLOURS)]
            panel.plot(result.times, mean, color=colour, label=literal(name))
        subject = (
            result.ch_names[own[0]] if len(own) == 1 else f"Mean of {len(own)} {kind} channels"
        )
        panel.set_title(literal(subject), fontsize="medium")
        panel.set(xlabel="Time (s)", ylabel=literal(label))
        panel.spines[["top", "right"]].set_visible(False)
        if names.astype(bool).any():
            panel.legend(frameon=False)
    return finish(figure, show)

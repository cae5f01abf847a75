"""Show what ``remove=`` took out of a recording."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from spectral_common.figures import COLOURS, GREY, finish

from ..signals.preprocessing.artefact_sources import FEWEST_CHANNELS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLES: dict[str, dict[str, Any]] = {
    "before": {"color": GREY, "linewidth": 3},
    "after": {"color": "black"},
    "muscle": {"color": COLOURS[1], "linestyle": "--"},
    "eyes": {"color": COLOURS[0], "linestyle": "--"},
}
# Muscle is so focal that a cubic interpolation would draw ripples around it.
_MAPS = {"vlim": (-1, 1), "cmap": "RdBu_r", "contours": 0, "image_interp": "linear"}


def plot_removed(record: Mapping[str, Any] | None, show: bool) -> "Figure":
    """Draw the mean spectrum before and after, beside the maps of the strongest sources."""
    import matplotlib.pyplot as plt

    if not record:
        raise ValueError("Nothing was removed. Fit a Raw or Epochs with remove=['muscle', 'eyes'].")
    placed = [row for row, place in enumerate(record["positions"]) if place]
    maps = [
        (f"{kind.capitalize()} {number} of {record['n_sources'][kind]}", np.take(values, placed))
        for kind, own in record["maps"].items()
        for number, values in enumerate(own, 1)
        if len(placed) >= FEWEST_CHANNELS
    ]
    columns = -(-len(maps) // 2)
    figure = plt.figure(figsize=(5 + 1.6 * columns, 3.8), layout="constrained")
    grid = figure.add_gridspec(2, 1 + columns, width_ratios=[5] + [1.6] * columns)
    _draw_spectra(figure.add_subplot(grid[:, 0]), record)
    info = mne.create_info([str(row) for row in placed], 1.0, "eeg")
    places = {str(row): record["positions"][row] for row in placed}
    if maps:
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    for number, (title, values) in enumerate(maps):
        panel = figure.add_subplot(grid[number // columns, 1 + number % columns])
        mne.viz.plot_topomap(values, info, axes=panel, show=False, **_MAPS)
        panel.set_title(title, fontsize="medium")
    return finish(figure, show)


def _draw_spectra(panel: Any, record: Mapping[str, Any]) -> None:
    freqs = np.array(record["freqs"])
    shown = freqs >= 1
    spectra = {name: np.array(levels)[shown] for name, levels in record["spectra"].items()}
    for name, levels in spectra.items():
        panel.semilogx(freqs[shown], levels, label=name, **_STYLES[name])
    panel.set_xticks([1, 2, 5, 10, 20, 40], ["1", "2", "5", "10", "20", "40"])
    panel.set(xlabel="Frequency (Hz)", ylabel="log10 power (V²/Hz)")
    panel.set_ylim(bottom=spectra["after"].min() - 0.7)
    panel.set_title("Mean over the scalp, in the average reference", fontsize="medium")
    panel.spines[["top", "right"]].set_visible(False)
    panel.legend(frameon=False)

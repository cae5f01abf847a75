"""Look in a spectrum for what misleads a fit: mains noise, a floor, a bend, a peak on an edge.

Epochs are judged by their channel's mean spectrum, since a single one is too noisy to tell.
"""

import numpy as np
from numpy.typing import NDArray

from spectral_decomposers.contract import OK, Decomposer, Floats
from spectral_decomposers.fitting.noise import bin_noise
from spectral_decomposers.robust.bands import floor_bins

from ..signals.spectra.channel_spectra import ChannelSpectra
from .ranges import FitRange
from .resolution import resolution_flags
from .shape import check_shape, log_log_line

Mask = NDArray[np.bool_]
Mains = dict[str, list[int]]  # by flag, the frequencies in Hz at which it was raised

_LINES = {mains * harmonic for mains in (50, 60) for harmonic in range(1, 6)}
_PROBES = 6  # places on each side of an edge at which a trough is looked for


def channel_levels(spectra: ChannelSpectra) -> tuple[Floats, Floats]:
    """Return the positive frequencies and each channel's log10 power, finite throughout."""
    ok = (spectra.status == OK)[..., np.newaxis]
    start = int(spectra.freqs[0] == 0)
    power = spectra.power[..., start:]
    mean = power.sum(axis=tuple(range(power.ndim - 2)), where=ok)
    floor = 1e-30 * mean.max(axis=-1, keepdims=True) + np.finfo(float).tiny
    return spectra.freqs[start:], np.log10(np.maximum(mean, floor))


def diagnose(
    spectra: ChannelSpectra, plan: FitRange, decomposer: Decomposer, mains: Mains
) -> dict[str, Mask]:
    """Return, by flag, the channels for which this fit is in doubt.

    ``mains`` gains the frequencies of any hum or notch.
    """
    freqs, level = channel_levels(spectra)
    fitted = spectra.freqs[plan.bins]
    used, higher = np.isin(freqs, fitted), np.isin(freqs, spectra.freqs[plan.above])
    inside = level[:, used]
    noise = bin_noise(inside)
    passed = (freqs >= spectra.passband[0]) & (freqs <= spectra.passband[1]) | used
    for line in _LINES:
        passed &= np.abs(freqs - line) > 3
    usable = freqs[passed], level[:, passed]
    edges = [_on_peak(*usable, noise, edge) for edge in fitted[[0, -1]]]
    key = "shape", plan.bins.tobytes(), plan.above.tobytes()
    if (shape := spectra.shared.get(key)) is None:
        shape = check_shape(fitted, inside, noise, (freqs[higher], level[:, higher]))
        spectra.shared[key] = shape
    shows_floor = floor_bins(freqs[higher], fitted[-1]).any()
    # A method is not misled by what it has a model of.
    modelled = ["noise_floor"] if decomposer.uses_above and shows_floor else []
    modelled += ["bent"] if getattr(decomposer, "aperiodic_mode", None) == "knee" else []
    return {
        **mains_flags(freqs, level, fitted, mains),
        **{name: raised for name, raised in shape.items() if name not in modelled},
        "edge_on_peak": edges[0] | edges[1],
        **resolution_flags(spectra, 0.3 * fitted[0], fitted[-1]),
    }


def mains_flags(freqs: Floats, level: Floats, used: Floats, mains: Mains) -> dict[str, Mask]:
    """Return the channels with a spike, and with a dip, at a mains frequency that is in use."""
    flags = {name: np.zeros(len(level), bool) for name in ("line_noise", "notch")}
    width = max(1.0, float(np.median(np.diff(freqs))))
    for line in _LINES:
        distance = (freqs - line) / width
        core = np.abs(distance) <= 1
        sides = [(side * distance >= 3) & (side * distance <= 7) for side in (-1, 1)]
        flanks = [level[:, side] for side in sides if side.sum() >= 3]
        if not (np.abs(used - line) <= width).any() or not core.any() or not flanks:
            continue
        beside = np.array([np.median(flank, axis=1) for flank in flanks])
        margin = np.maximum(0.3, 5 * bin_noise(level[:, np.abs(distance) <= 20]))
        spike = level[:, core].max(axis=1) > beside.max(axis=0) + margin
        dip = level[:, core].min(axis=1) < beside.min(axis=0) - margin
        for name, raised in (("line_noise", spike), ("notch", dip)):
            if raised.any():
                flags[name] |= raised
                mains[name] = sorted({*mains.get(name, ()), line})
    return flags


def _on_peak(freqs: Floats, level: Floats, noise: Floats, edge: float) -> Mask:
    """Compare the level at an edge with the troughs beside it, once the slope is taken off."""
    raised = np.zeros(len(level), bool)
    # Below 5 Hz the high-pass and the taper shape the spectrum more than any peak does.
    if edge < 5 or len(freqs) < 8:
        return raised
    near = freqs[(freqs > edge / 1.8) & (freqs < edge * 1.8)]
    sides = [near[near < edge], near[near > edge]]
    if freqs[0] <= edge / 1.4 and freqs[-1] >= edge * 1.4:
        basis = (freqs > edge / 3) & (freqs < edge * 3)
    elif 7 <= edge <= 13:
        # Nothing is known beyond the edge, so the slope must come from well inside the range.
        basis = freqs > edge * 1.5 if freqs[0] > edge / 1.4 else freqs < edge / 1.4
        sides = []
    else:
        return raised
    if basis.sum() < 4:
        return raised
    intercept, slope, _ = log_log_line(freqs[basis], level[:, basis])
    beside = [np.linspace(side[0], side[-1], _PROBES) for side in sides if len(side)]
    distance = np.abs(freqs[:, np.newaxis] - np.concatenate([[edge], *beside]))
    around = distance <= np.maximum(0.06 * edge, distance.min(axis=0))
    weights = around / around.sum(axis=0)
    excess = level @ weights - intercept[:, np.newaxis] - np.outer(slope, np.log10(freqs) @ weights)
    troughs = excess[:, 1:].reshape(len(level), len(beside), _PROBES).min(axis=2)
    height = excess[:, 0] - (troughs.mean(axis=1) if beside else 0.1)
    return height > 0.2 + 2.5 * noise

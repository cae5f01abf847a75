"""Spherical-spline interpolation as a matrix, for any set of electrodes."""

import mne
import numpy as np

from spectral_decomposers.contract import Floats

from .picking import with_positions


def positions_of(info: mne.Info, picks: list[int]) -> Floats:
    """Return positions in metres, (n_picks, 3): the user's, else a template's, else NaN."""
    channels = with_positions(info)["chs"]
    positions = np.array([channels[pick]["loc"][:3] for pick in picks], dtype=float)
    positions[~np.any(positions, axis=1)] = np.nan
    return positions


def directions(positions: Floats) -> Floats:
    """Return unit vectors from the centre of the sphere that fits best; NaN rows stay NaN."""
    known = positions[np.isfinite(positions).all(axis=1)]
    design = np.column_stack([2 * known, np.ones(len(known))])
    centre = np.linalg.lstsq(design, (known**2).sum(axis=1))[0][:3]
    return (positions - centre) / np.linalg.norm(positions - centre, axis=1, keepdims=True)


def spline_weights(sources: Floats, targets: Floats) -> Floats:
    """Return the (n_targets, n_sources) weights of MNE's spherical spline.

    Both arguments are unit vectors, one a row. Each row of weights sums to one, so that
    interpolating and changing the reference can be done in either order.
    """
    info = mne.create_info(len(sources) + len(targets), 1.0, "eeg")
    for channel, direction in zip(info["chs"], np.vstack([sources, targets]), strict=True):
        channel["loc"][:3] = direction / 10
    info["bads"] = info.ch_names[len(sources) :]
    # MNE keeps the matrix private; interpolating an identity gives it.
    unit = mne.EvokedArray(np.eye(info["nchan"], len(sources)), info, verbose="error")
    return unit.interpolate_bads(origin=(0.0, 0.0, 0.0), verbose="error").data[len(sources) :]

"""Reject artefacts by amplitude, then by a Riemannian potato field (Barthélemy et al. 2019)."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from spectral_common.checks import require
from spectral_decomposers.contract import Floats, Span

from ..sample_ranges import Range

METHODS = (
    "Artefacts were rejected by an amplitude screen and a Riemannian potato field (Barthélemy et "
    "al. 2019; pyRiemann), in 2 s epochs every 0.125 s."
)
EPOCH_SECONDS = 2.0
BLOCK_SECONDS = 0.125  # epochs start this far apart
SLOW, FAST = (1.0, 20.0), (20.0, 45.0)  # Hz: eyes and movement; muscle
MAX_RMS = (4.0, 3.0)  # in each band, as multiples of the channel's median over quarter seconds
P_THRESHOLD = 0.01
Z_THRESHOLD = 3.0
_FRONTAL = ("Fpz", "Fp1", "Fp2", "Fz")
_BLOCKS = round(EPOCH_SECONDS / BLOCK_SECONDS)
_MARGIN = 2  # blocks either side of a large one, for the artefact's flanks
_CALIBRATION = 1000  # epochs; more do not move the potatoes
_TRACE = 1e-6  # of the shared signal, so that identical sites do not count as flat
_SHRINKAGE = 1e-3  # keeps average-referenced and interpolated data positive definite


def clean_runs(
    ranges: Sequence[Range], spans: Sequence[Span], names: Sequence[str], sfreq: float
) -> list[Range]:
    """Return the stretches of these spans that are covered by artefact-free epochs of 2 s."""
    step = BLOCK_SECONDS * sfreq
    edges = [
        start + np.rint(step * np.arange((stop - start) // step + 1)) for start, stop in ranges
    ]
    starts = np.concatenate([edge[:-1] for edge in edges]).astype(int)
    stops = np.concatenate([edge[1:] for edge in edges]).astype(int)
    span_of = np.repeat(np.arange(len(spans)), [len(edge) - 1 for edge in edges])
    slow, fast = (_block_covariances(ranges, spans, starts, b, sfreq) for b in (SLOW, FAST))

    # Potatoes are calibrated on the recording itself, and go blind if much of it is artefact.
    large = _is_large(slow, MAX_RMS[0]) | _is_large(fast, MAX_RMS[1])
    # What all sites share, as from a noisy reference, would hide a blink on each of them.
    centring = np.eye(len(names)) - 1 / len(names)
    large |= _is_large(centring @ slow @ centring + _TRACE * slow, MAX_RMS[0])
    spoilt = np.convolve(large, np.ones(2 * _MARGIN + 1), "same") > 0
    within_span = span_of[: len(span_of) - _BLOCKS + 1] == span_of[_BLOCKS - 1 :]
    epochs = np.flatnonzero(within_span & ~sliding_window_view(spoilt, _BLOCKS).any(axis=1))
    if len(epochs) > _BLOCKS:
        frontal = [row for row, name in enumerate(names) if name in _FRONTAL]
        potatoes = [slow, fast] + ([slow[:, frontal][:, :, frontal]] if len(frontal) > 1 else [])
        epochs = epochs[potato_field(potatoes, epochs)]

    groups = np.split(epochs, np.flatnonzero(np.diff(epochs) >= _BLOCKS) + 1)
    return [(int(starts[g[0]]), int(stops[g[-1] + _BLOCKS - 1])) for g in groups if len(g)]


def potato_field(potatoes: list[Floats], epochs: np.ndarray) -> NDArray[np.bool_]:
    """Return which epochs are clean, given their first blocks and each potato's covariances."""
    detection = require("pyriemann.artifact_detection", "clean")
    matrices = []
    for blocks in potatoes:
        covariances = np.sum([blocks[epochs + shift] for shift in range(_BLOCKS)], axis=0)
        covariances /= np.median(np.einsum("eii->e", covariances)) / blocks.shape[1]
        matrices.append(covariances + _SHRINKAGE * np.eye(blocks.shape[1]))
    field = detection.PotatoField(len(matrices), p_threshold=P_THRESHOLD, z_threshold=Z_THRESHOLD)
    field.fit([m[:: -(-len(epochs) // _CALIBRATION)] for m in matrices])
    return field.predict(matrices) == 1


def _block_covariances(
    ranges: Sequence[Range],
    spans: Sequence[Span],
    starts: np.ndarray,
    band: tuple[float, float],
    sfreq: float,
) -> Floats:
    """Return (n_blocks, n_sites, n_sites) in one band; NaN where a sample is missing."""
    from scipy.signal import butter, sosfilt

    sos = butter(2, (band[0], min(band[1], 0.45 * sfreq)), "bandpass", fs=sfreq, output="sos")
    parts = []
    for (start, stop), span in zip(ranges, spans, strict=True):
        missing = np.isnan(data := span[:, :])
        filtered = sosfilt(sos, np.where(missing, 0, data))
        filtered[missing] = np.nan
        own = starts[(starts >= start) & (starts < stop)] - start
        blocks = sliding_window_view(filtered, int(BLOCK_SECONDS * sfreq), axis=1)[:, own]
        parts.append(blocks.transpose(1, 0, 2) @ blocks.transpose(1, 2, 0))
    return np.concatenate(parts)


def _is_large(covariances: Floats, limit: float) -> NDArray[np.bool_]:
    """Return which blocks are missing, flat or too large on any channel, whatever the unit."""
    power = np.einsum("bii->bi", covariances).copy()
    power[:-1] = (power[:-1] + power[1:]) / 2
    known = np.isfinite(power).all(axis=1)
    if not known.any():
        return ~known
    usual = np.median(power[known], axis=0)
    return ~((power < limit**2 * usual) & (power > 1e-4 * usual)).all(axis=1)

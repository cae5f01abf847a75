"""Add peaks to flattened spectra one at a time, for as long as they stand out of the noise."""

import numpy as np

from ..contract import Floats
from ..fitting.peaks import Gaussians, refine_gaussians

_ROUGH = 1e-2  # the relative fall of the squared error at which the next peak can be sought
_CORRELATED = 1.5  # Welch bins that are worth one independent bin
_ROUNDING = 1e-6  # scatter of log10 power, below which a spectrum counts as free of noise


def search_peaks(
    freqs: Floats,
    flat: Floats,
    noise: Floats,
    widths: tuple[float, float],
    max_n_peaks: float,
    min_height: float,
) -> Gaussians:
    """Return roughly fitted peaks, given each row's ``noise`` in the log10 units of ``flat``.

    In each round a row gets the Gaussian that explains most of what is left, if that pays for its
    three parameters by the Bayesian information criterion. Then all its peaks are fitted together.
    """
    centres, sds = _candidates(freqs, widths[0] / 2, widths[1] / 2)
    bells = np.exp(-np.minimum(((freqs[:, np.newaxis] - centres) / sds) ** 2 / 2, 50))
    sizes = np.linalg.norm(bells, axis=0)
    bells /= sizes
    needed = np.sqrt(3 * _CORRELATED * np.log(len(freqs))) * np.maximum(noise, _ROUNDING)
    n_slots = int(min(max_n_peaks, (len(freqs) - 2) // 3))
    values, counts = np.empty((len(flat), n_slots, 3)), np.zeros(len(flat), int)
    rows, rest = np.arange(len(flat)), flat
    for slot in range(n_slots):
        match = rest @ bells
        match *= match >= min_height * sizes
        best, strength = match.argmax(axis=1), match.max(axis=1)
        kept = strength > needed[rows]
        if not kept.any():
            break
        rows, best, height = rows[kept], best[kept], strength[kept] / sizes[best[kept]]
        values[rows, slot] = np.column_stack([centres[best], height, sds[best]])
        counts[rows] = count = slot + 1
        start = Gaussians(values[rows, :count].reshape(-1, 3), np.arange(len(rows)).repeat(count))
        own = flat[rows]
        fitted, summed = refine_gaussians(freqs, own, start, widths, _ROUGH)
        values[rows, :count], rest = fitted.values.reshape(-1, count, 3), own - summed
    present = np.arange(n_slots) < counts[:, np.newaxis]
    return Gaussians(values[present], present.nonzero()[0])


def _candidates(freqs: Floats, narrowest: float, widest: float) -> tuple[Floats, Floats]:
    """Return centres and SDs to try: SDs an octave apart, each at bins about one SD apart."""
    edges = np.geomspace(narrowest, widest, 2 + int(np.log2(widest / narrowest)))
    centres, sds = [], []
    for sd in np.sqrt(edges[1:] * edges[:-1]):
        firsts = np.unique((freqs - freqs[0]) // sd, return_index=True)[1]
        inset = min(sd, (freqs[-1] - freqs[0]) / 4)
        centres.append(np.unique(np.clip(freqs[firsts], freqs[0] + inset, freqs[-1] - inset)))
        sds.append(np.full(len(centres[-1]), sd))
    return np.concatenate(centres), np.concatenate(sds)

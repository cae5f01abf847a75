"""Tell whether a background bends, lies on a floor, or hides under a broad peak.

Fitting a model of all that takes ten times as long as FOOOF. So each channel is first judged by
its levels in a dozen bands, and only one that may be bent or may have a floor is fitted.
"""

import numpy as np
from numpy.typing import NDArray

from spectral_decomposers.contract import Floats

Mask = NDArray[np.bool_]

_BANDS = 12
_HIGH = 1.4  # times fmax; nearer than this, a floor is not told from the background
_BROAD_HEIGHT, _BROAD_WIDTH, _BETA = 0.2, 10.0, 13.0  # log10 power, Hz and Hz


def check_shape(
    freqs: Floats, level: Floats, noise: Floats, above: tuple[Floats, Floats]
) -> dict[str, Mask]:
    """Return the flags ``bent`` and ``broad_peak``, and ``noise_floor`` if ``above`` shows it.

    Parameters
    ----------
    freqs, level : array
        The fitted frequencies, and each channel's log10 power there.
    noise : array
        The scatter of each channel's single bins.
    above : (array, array)
        The same for the usable frequencies above the range.
    """
    if freqs[-1] < 6 * freqs[0] or len(freqs) < 2 * _BANDS:
        return {}
    position, bands = _in_bands(freqs, level, _BANDS)
    along = (position - position[0]) / np.ptp(position)
    slope = (bands[:, -1:] - bands[:, :1]) / np.ptp(position)
    bow = bands - bands[:, :1] - slope * (position - position[0])
    # Peaks leave troughs that come back to the chord, and a knee does not.
    middle, upper = (
        bow[:, (along > low) & (along < 0.8)].min(axis=1, initial=np.inf) for low in (0.35, 0.5)
    )
    may_bend = (middle > noise / 4) | (upper > 0.1 + noise)
    high = (above[0] >= _HIGH * freqs[-1]) & (np.abs(above[0] - 50) > 6)
    sees_floor = high.sum() > 3
    may_sag = np.zeros(len(level), bool)
    if sees_floor:
        far = _in_bands(above[0][high], above[1][:, high], 3)
        may_sag = _sag(position, bands, along, *far) > 0.01 + noise / 4

    bent, floor = np.zeros((2, len(level)), bool)
    if (rows := np.flatnonzero(may_bend | may_sag)).size:
        from spectral_decomposers import diagnose_background

        found = diagnose_background(
            freqs, 10 ** level[rows], above=(above[0], 10 ** above[1][rows])
        )
        bent[rows], floor[rows] = found.bent, found.noise_floor
    share = (np.log10(freqs) - position[0]) / (np.log10(freqs[-2]) - position[0])
    excess = (
        level - bands[:, :1] - share * (level[:, -3:].mean(axis=1) - bands[:, 0])[:, np.newaxis]
    )
    raised = (excess > _BROAD_HEIGHT + noise[:, np.newaxis]) & (freqs > _BETA)
    broad = ~bent & (raised.sum(axis=1) * np.median(np.diff(freqs)) >= _BROAD_WIDTH)
    return {"bent": bent, "broad_peak": broad} | ({"noise_floor": floor} if sees_floor else {})


def _in_bands(freqs: Floats, level: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the log10 frequency and the mean level of bands of equal ratio."""
    position = np.log10(freqs)
    band = np.minimum((count * (position - position[0]) / np.ptp(position)).astype(int), count - 1)
    starts = np.flatnonzero(np.diff(band, prepend=-1))
    sizes = np.diff(starts, append=len(freqs))
    return np.add.reduceat(position, starts) / sizes, np.add.reduceat(level, starts, axis=1) / sizes


def _sag(position: Floats, bands: Floats, along: Floats, far: Floats, far_bands: Floats) -> Floats:
    """Return how far the range's upper half dips below every line from its start to a far band."""
    low, middle = along < 0.42, along > 0.5
    start, level = position[low, np.newaxis], bands[:, low, np.newaxis]
    depths = []
    for end, end_level in zip(far, far_bands.T, strict=True):
        share = (position[middle] - start) / (end - start)
        lines = level + (end_level[:, np.newaxis, np.newaxis] - level) * share
        depths.append((lines - bands[:, np.newaxis, middle]).min(axis=1).max(axis=1))
    return np.max(depths, axis=0)

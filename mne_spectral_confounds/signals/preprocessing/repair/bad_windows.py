"""Find bad channels window by window, by z-scores of variance (Bussalb et al., 2.2.2)."""

import numpy as np
from numpy.typing import NDArray

from spectral_decomposers.contract import Floats

SPATIAL_Z = 2.0
TEMPORAL_Z = 5.0
# Some channel is 2 SD from the others in any recording, so a bad one must also be this many
# times above or below the usual variance. Channels beside the reference are rightly small.
_LARGER, _SMALLER = np.log(4.0), np.log(1 / 25)
_FLAT = 1e-6  # of the median channel's variance
_HISTORY = 3  # windows before a channel is compared with its own past

Mask = NDArray[np.bool_]


def window_variance(window: Floats, sfreq: float) -> Floats:
    """Return each channel's variance in its median second, which a blink does not raise."""
    size = min(round(sfreq), window.shape[1])
    seconds = window[:, : window.shape[1] // size * size].reshape(len(window), -1, size)
    return np.median(seconds.var(axis=-1), axis=-1)


class ChannelWatch:
    """Judges the channels in each window against one another and against their own past."""

    def __init__(self, n_channels: int) -> None:
        self._count = np.zeros(n_channels)
        self._mean = np.zeros(n_channels)
        self._squares = np.zeros(n_channels)

    def rejector(self, variance: Floats, excluded: Mask) -> tuple[Mask, Mask]:
        """Return which channels are dead (flat, missing or excluded), and which are deviant."""
        dead = excluded | ~(variance > 0)
        if not dead.all():
            dead |= variance < _FLAT * np.median(variance[~dead])
        live = ~dead
        if live.sum() < 2:
            return dead, np.zeros_like(dead)
        level = np.log(np.where(live, variance, 1.0))

        spatial = np.abs(level - level[live].mean()) > SPATIAL_Z * level[live].std(ddof=1)
        spatial &= _far(level - np.median(level[live]))
        change = level - self._mean
        spread = np.sqrt(self._squares / np.maximum(self._count - 1, 1))
        temporal = (self._count >= _HISTORY) & (np.abs(change) > TEMPORAL_Z * spread)
        # What changes on most channels at once is the person's state, not an electrode.
        temporal &= _far(change) & _far(change - np.median(change[live]))
        deviant = live & (spatial | temporal)

        good = live & ~deviant
        self._count += good
        self._mean += good * change / np.maximum(self._count, 1)
        self._squares += good * change * (level - self._mean)
        return dead, deviant


def _far(log_ratio: Floats) -> Mask:
    return (log_ratio > _LARGER) | (log_ratio < _SMALLER)

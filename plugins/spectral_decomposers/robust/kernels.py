"""Compiled fit of a background through the troughs of spectra that lie on a white floor.

``x`` is the log of frequency over a reference. The log of the background is
``level - log(exp(exponent * x) + exp(exponent * log_knee))``; a line has a ``log_knee`` of -inf.
"""

import math

import numpy as np

from ..contract import Floats
from ..fitting.jit import jit

_LEVEL, _EXPONENT, _LOG_KNEE, _FLOOR = range(4)

# The log power above the background at which a band keeps a quarter of its weight. A curve can
# bend up into the peaks, as a line cannot, so it is held closer to the troughs.
_LINE_MARGIN, _KNEE_MARGIN = 0.25, 0.125
_NOISES = 2.0  # standard errors of a band that widen that margin
_MOST_FLOOR = 0.9  # of the power of the lowest band
_LONGEST_STEP = 0.5  # of the exponent, and of the log of the knee


@jit
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@jit
def fit_troughs(
    x: Floats,
    count: Floats,
    log_power: Floats,
    noise: Floats,
    high_x: float,
    high_power: Floats,
    bounds: Floats,
    n_rounds: int,
    tolerance: float,
    params: Floats,
    power: Floats,
) -> None:
    """Improve each row of level, exponent, log knee and floor, by reweighted Gauss-Newton steps.

    ``bounds`` has the least and the greatest exponent and log knee, and ``power`` is work space.
    With a ``tolerance`` of 0 every row takes all the rounds, so that the result is a continuous
    function of the spectrum.
    """
    for row in range(len(params)):
        level, exponent = params[row, _LEVEL], params[row, _EXPONENT]
        log_knee = params[row, _LOG_KNEE]
        bent, floor, most = log_knee > -np.inf, 0.0, 0.0
        margin = _KNEE_MARGIN if bent else _LINE_MARGIN
        if high_power[row] > 0:
            most = np.inf
            for i in range(len(x)):
                power[i] = math.exp(log_power[row, i])
                most = min(most, _MOST_FLOOR * power[i])
        for _ in range(n_rounds):
            bend = math.exp(exponent * log_knee) if bent else 0.0
            if most > 0:
                predicted = math.exp(level) / (bend + math.exp(exponent * high_x))
                floor = _clip(high_power[row] - predicted, 0.0, most)
            # Weighted sums of the residual r, and of the derivatives by exponent, a, and knee, b.
            n = r = a = b = ra = rb = aa = ab = bb = 0.0
            for i in range(len(x)):
                rest, share = log_power[row, i], 1.0
                if floor > 0:
                    share = 1 - floor / power[i]
                    rest += math.log(share)
                residual, by_exponent, by_knee = rest - level + exponent * x[i], -x[i], 0.0
                if bent:
                    ratio = math.exp(exponent * (log_knee - x[i]))
                    below = ratio / (1 + ratio)
                    residual += math.log(1 + ratio)
                    by_exponent -= below * (log_knee - x[i])
                    by_knee = -exponent * below
                # Taking off the floor magnifies the noise of what is left by 1 / share.
                scale = count[i] * share * share
                allowed = scale * margin**2 + (_NOISES * noise[row]) ** 2
                trust = allowed / (allowed + scale * max(residual, 0.0) ** 2)
                weight = count[i] * share * trust * trust
                n += weight
                r += weight * residual
                a += weight * by_exponent
                b += weight * by_knee
                ra += weight * residual * by_exponent
                rb += weight * residual * by_knee
                aa += weight * by_exponent * by_exponent
                ab += weight * by_exponent * by_knee
                bb += weight * by_knee * by_knee
            ra, rb, aa, ab = ra - r * a / n, rb - r * b / n, aa - a * a / n, ab - a * b / n
            # The ridge keeps a knee still that the spectrum says nothing of.
            bb = bb - b * b / n + 1e-4 * n
            # Each step is held within its limits, and the next is the best given that one.
            low = max(bounds[0, 1] - log_knee, -_LONGEST_STEP) if bent else 0.0
            high = min(bounds[1, 1] - log_knee, _LONGEST_STEP) if bent else 0.0
            shift = _clip((rb * aa - ra * ab) / (aa * bb - ab * ab), low, high)
            step = _clip((ra - ab * shift) / aa, -_LONGEST_STEP, _LONGEST_STEP)
            step = _clip(step, bounds[0, 0] - exponent, bounds[1, 0] - exponent)
            shift = _clip((rb - ab * step) / bb, low, high)
            lift = (r - a * step - b * shift) / n
            level, exponent, log_knee = level + lift, exponent + step, log_knee + shift
            if abs(lift) + abs(step) < tolerance:
                break
        params[row, _LEVEL], params[row, _EXPONENT] = level, exponent
        params[row, _LOG_KNEE], params[row, _FLOOR] = log_knee, floor

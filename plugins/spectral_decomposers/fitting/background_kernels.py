"""Compiled least-squares fits of the background to log10 power.

``x`` is the natural logarithm of frequency over a reference frequency. The background is
``level - log10(bend + exp(exponent * x))``, which is a straight line when ``bend`` is 0.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..contract import Floats
from .jit import jit

MIN_EXPONENT, MAX_EXPONENT = 0.01, 20.0  # of a background with a knee

_LN10 = math.log(10)
_TOLERANCE = 1e-9  # relative fall of the squared error at which a fit has converged
_MAX_STEPS = 200


@jit
def fit_lines(x: Floats, y: Floats, use: NDArray[np.bool_], params: Floats, curve: Floats) -> None:
    """Fill ``params`` (level, exponent, bend) and ``curve`` with lines through the used bins."""
    for row in range(len(y)):
        n = sx = sy = sxx = sxy = 0.0
        for i in range(len(x)):
            weight = 1.0 * use[row, i]
            value = weight * (y[row, i] - y[row, 0])
            n += weight
            sx += weight * x[i]
            sxx += weight * x[i] * x[i]
            sy += value
            sxy += value * x[i]
        slope = (n * sxy - sx * sy) / (n * sxx - sx * sx)
        level = y[row, 0] + (sy - slope * sx) / n
        params[row, 0], params[row, 1], params[row, 2] = level, -slope * _LN10, 0.0
        for i in range(len(x)):
            curve[row, i] = level + slope * x[i]


@jit
def _moments(
    x: Floats, y: Floats, use: NDArray[np.bool_], exponent: float, bend: float
) -> tuple[float, float, float, float, float, float, float]:
    """Return the best level, its squared error, J'r and J'J for exponent and bend, in ln units."""
    n = r = a = b = rr = ra = rb = aa = ab = bb = 0.0
    for i in range(len(x)):
        if use[i]:
            rise = math.exp(exponent * x[i])
            residual = (y[i] - y[0]) * _LN10 + math.log(bend + rise)
            by_bend = -1 / (bend + rise)
            by_exponent = by_bend * rise * x[i]
            n += 1
            r += residual
            a += by_exponent
            b += by_bend
            rr += residual * residual
            ra += residual * by_exponent
            rb += residual * by_bend
            aa += by_exponent * by_exponent
            ab += by_exponent * by_bend
            bb += by_bend * by_bend
    return (
        y[0] + r / n / _LN10,
        rr - r * r / n,
        ra - r * a / n,
        rb - r * b / n,
        aa - a * a / n,
        ab - a * b / n,
        bb - b * b / n,
    )


@jit
def fit_knees(
    x: Floats, y: Floats, use: NDArray[np.bool_], dip: float, params: Floats, curve: Floats
) -> None:
    """Improve ``params`` by Levenberg-Marquardt, and fill ``curve``.

    The knee stays at or below the last frequency. ``bend`` stays above ``-dip`` times the value
    that would put a pole at the first frequency, so ``dip=0`` allows true knees only.
    """
    for row in range(len(y)):
        values, used = y[row], use[row]
        exponent = min(max(params[row, 1], MIN_EXPONENT), MAX_EXPONENT)
        bend = max(params[row, 2], -dip * math.exp(exponent * x[0]))
        now = _moments(x, values, used, exponent, bend)
        damping = 1e-4
        for _ in range(_MAX_STEPS):
            _, error, ra, rb, aa, ab, bb = now
            da, db = aa * (1 + damping), bb * (1 + damping)
            step = (ra * db - rb * ab) / (da * db - ab * ab)
            step = min(max(step, MIN_EXPONENT - exponent), MAX_EXPONENT - exponent)
            shift = (rb - ab * step) / db
            low, high = -dip * math.exp(exponent * x[0]), math.exp(exponent * x[-1])
            if (bend <= low and shift < 0) or (bend >= high and shift > 0):
                # On a bound, which itself moves with the exponent.
                tie = bend * (x[0] if shift < 0 else x[-1])
                step = (ra + tie * rb) / ((aa + 2 * tie * ab + tie * tie * bb) * (1 + damping))
                step = min(max(step, MIN_EXPONENT - exponent), MAX_EXPONENT - exponent)
                promise, shift = step * (ra + tie * rb), shift * np.inf
            else:
                promise = step * ra + shift * rb
            if not promise > _TOLERANCE * error + 1e-24:
                break
            tried = exponent + step
            bent = min(max(bend + shift, -dip * math.exp(tried * x[0])), math.exp(tried * x[-1]))
            trial = _moments(x, values, used, tried, bent)
            if trial[1] < error:
                exponent, bend, now = tried, bent, trial
                damping /= 5
            else:
                damping = max(10 * damping, 1e-3)
        params[row, 0], params[row, 1], params[row, 2] = now[0], exponent, bend
        for i in range(len(x)):
            curve[row, i] = now[0] - math.log(bend + math.exp(exponent * x[i])) / _LN10

"""Compiled least-squares fit of background, floor and peaks together, to the log of power.

The model is ``background * exp(peaks) + white + muscle * shape``, in natural logarithms. The
background is ``exp(level) / (knee ** exponent + f ** exponent)``, with frequencies over a
reference. A row of parameters holds those named below, and then the centre, height and standard
deviation of each peak. Bins are padded to whole lanes, with a weight of 0: after editing
``simd.py``, touch this file.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..contract import Floats
from ..fitting.jit import jit
from ..fitting.simd import WIDTH, clip, load, store, total, zeros

Indices = NDArray[np.intp]

LEVEL, EXPONENT, LOG_KNEE, WHITE, MUSCLE, RISE, FALL, FIRST_PEAK = range(8)
# Rows of the table of a fit, which has one column a parameter.
_NOW, _TRIAL, _DESCENT, _STEP, _PIVOT = range(5)
# Rows of the curves that follow the derivatives.
_RESIDUAL, _GAIN, _SHARE = range(3)
N_TABLE_ROWS, N_CURVES = 5, 3

_REACH = 7.0  # standard deviations beyond which a Gaussian is as good as zero
_MAX_STEPS = 60


@jit
def _evaluate(axis: Floats, data: Floats, weight: Floats, p: Floats, curves: Floats) -> float:
    """Return the squared error, and fill ``curves`` with the weighted derivatives and residual.

    ``axis`` has two rows: the frequencies, and their logarithm over the reference.
    """
    n = axis.shape[1]
    gain, share, misfit = len(p) + _GAIN, len(p) + _SHARE, len(p) + _RESIDUAL
    for start in range(0, n, WIDTH):
        store(curves, gain * n + start, zeros())
    for k in range(FIRST_PEAK, len(p), 3):
        centre, height, by_sd = p[k], p[k + 1], 1 / p[k + 2]
        for start in range(0, n if height > 0 else 0, WIDTH):
            z = clip((load(axis, start) - centre) * by_sd, -_REACH, _REACH)
            # exp(-z^2 / 2) to 1e-4, as the 64th power of a series
            bell = 1.0 - z * z * (1 / 128) * (1.0 - z * z * (1 / 256))
            for _ in range(6):
                bell = bell * bell
            store(curves, gain * n + start, load(curves, gain * n + start) + height * bell)
            store(curves, k * n + start, height * by_sd * bell * z)
            store(curves, (k + 1) * n + start, bell)
            store(curves, (k + 2) * n + start, height * by_sd * bell * z * z)
    # Lanes have no exp, log or division. These loops leave their results in the rows of the
    # derivatives, which the loop over lanes after them completes.
    level, exponent, log_knee = p[LEVEL], p[EXPONENT], p[LOG_KNEE]
    for i in range(n):
        curves[share, i] = math.exp(level - exponent * axis[1, i] + curves[gain, i])
        curves[EXPONENT, i], curves[LOG_KNEE, i] = -axis[1, i], 0.0
    for i in range(n if log_knee > -np.inf else 0):
        distance = log_knee - axis[1, i]
        above = 1 / (1 + math.exp(exponent * distance))
        curves[share, i] *= above
        curves[EXPONENT, i] -= distance * (1 - above)
        curves[LOG_KNEE, i] = -exponent * (1 - above)
    white, muscle, by_rise, by_fall = p[WHITE], p[MUSCLE], 1 / p[RISE], 1 / p[FALL]
    for i in range(n):
        up, down = axis[0, i] * by_rise, axis[0, i] * by_fall
        curves[RISE, i], curves[FALL, i] = 1 / (1 + up * up * up), 1 / (1 + down * down)
    error = 0.0
    for i in range(n):
        model = curves[share, i] + white + muscle * (1 - curves[RISE, i]) * curves[FALL, i]
        curves[WHITE, i] = weight[i] / model
        curves[misfit, i] = residual = weight[i] * (data[i] - math.log(model))
        error += residual * residual
    for start in range(0, n, WIDTH):
        scale = load(curves, WHITE * n + start)
        unrisen, unfallen = load(curves, RISE * n + start), load(curves, FALL * n + start)
        brain, shape = scale * load(curves, share * n + start), scale * (1.0 - unrisen) * unfallen
        store(curves, share * n + start, brain)
        store(curves, LEVEL * n + start, brain)
        for place in (EXPONENT * n + start, LOG_KNEE * n + start):
            store(curves, place, brain * load(curves, place))
        store(curves, MUSCLE * n + start, shape)
        store(curves, RISE * n + start, -3 * muscle * by_rise * shape * unrisen)
        store(curves, FALL * n + start, 2 * muscle * by_fall * shape * (1.0 - unfallen))
    for k in range(FIRST_PEAK, len(p), 3):
        for start in range(0, n if p[k + 1] > 0 else 0, WIDTH):
            for place in (k * n + start, (k + 1) * n + start, (k + 2) * n + start):
                store(curves, place, load(curves, place) * load(curves, share * n + start))
    return error


@jit
def _penalty(p: Floats, prior: Floats) -> float:
    """Return minus twice the log prior, whose rows are means and precisions."""
    summed = 0.0
    for k in range(len(p)):
        if prior[1, k] > 0:
            summed += prior[1, k] * (p[k] - prior[0, k]) ** 2
    return summed


@jit
def _linearise(
    table: Floats, free: Indices, curves: Floats, prior: Floats, noise: float, normal: Floats
) -> None:
    """Accept the trial, and fill the lower triangle of J'J and the direction of descent."""
    for k in range(table.shape[1]):
        table[_NOW, k] = table[_TRIAL, k]
    n, misfit = curves.shape[1], table.shape[1] + _RESIDUAL
    for a in range(len(free)):
        k, descent = free[a], zeros()
        for start in range(0, n, WIDTH):
            descent += load(curves, k * n + start) * load(curves, misfit * n + start)
        for b in range(0, a + 1, 2):  # two at a time, so that neither sum waits for itself
            first, second = zeros(), zeros()
            one, other = free[b] * n, free[min(b + 1, a)] * n
            for start in range(0, n, WIDTH):
                own = load(curves, k * n + start)
                first += own * load(curves, one + start)
                second += own * load(curves, other + start)
            normal[a, b], normal[a, min(b + 1, a)] = total(first), total(second)
        normal[a, a] += noise * prior[1, k]
        table[_DESCENT, a] = total(descent) - noise * prior[1, k] * (table[_NOW, k] - prior[0, k])


@jit
def _propose(
    table: Floats, free: Indices, bounds: Floats, normal: Floats, factor: Floats, damping: float
) -> float:
    """Set the trial one damped step away, and return about how far the error should fall.

    A parameter that is pressed against a bound stays there.
    """
    promise = 0.0
    for a in range(len(free)):
        descent, now = table[_DESCENT, a], table[_NOW, free[a]]
        held = now >= bounds[1, free[a]] if descent > 0 else now <= bounds[0, free[a]]
        pivot = normal[a, a] * (1 + damping)
        for b in range(a):
            factor[a, b] = normal[a, b]
        for b in range(a):
            value = factor[a, b]
            scaled = value * table[_PIVOT, b]
            for c in range(np.uintp(b + 1), np.uintp(a)):  # unsigned, to spare the index checks
                factor[a, c] -= scaled * factor[b, c]
            factor[b, a] = value
            pivot -= value * scaled
            descent -= value * table[_STEP, b]
        table[_PIVOT, a] = 0.0 if held or not pivot > 1e-12 * normal[a, a] else 1 / pivot
        table[_STEP, a] = descent * table[_PIVOT, a]
        promise += descent * table[_STEP, a]
    for a in range(len(free) - 1, -1, -1):
        for b in range(a):
            table[_STEP, b] -= factor[a, b] * table[_PIVOT, b] * table[_STEP, a]
        k = free[a]
        table[_TRIAL, k] = min(max(table[_NOW, k] + table[_STEP, a], bounds[0, k]), bounds[1, k])
    return promise


@jit
def _variances(table: Floats, free: Indices, factor: Floats, variance: Floats) -> None:
    """Fill in the diagonal of the inverse of the matrix that `_propose` has factored."""
    for a in range(len(free)):
        table[_STEP, a] = summed = table[_PIVOT, a]
        for b in range(a + 1, len(free)):
            value = 0.0
            for c in range(a, b):
                value -= factor[b, c] * table[_STEP, c]
            table[_STEP, b] = value * table[_PIVOT, b]
            summed += value * table[_STEP, b]
        variance[free[a]] = summed if summed > 0 else np.inf


@jit
def refine(
    axis: Floats,
    data: Floats,
    weight: Floats,
    noise: Floats,
    is_free: NDArray[np.bool_],
    bounds: Floats,
    prior: Floats,
    tolerance: float,
    params: Floats,
    variance: Floats,
    residual: Floats,
    share: Floats,
    table: Floats,
    curves: Floats,
    normal: Floats,
    factor: Floats,
    indices: Indices,
) -> None:
    """Improve each row's free ``params`` in place, by Levenberg-Marquardt within bounds.

    ``noise`` is what one unit of chi-square is worth in squared error, and a fit ends when a step
    would gain less than ``tolerance`` such units. It fills ``variance`` (of each parameter, for
    unit noise), the weighted ``residual``, and the weighted ``share`` of the model that is not
    floor. The last five arrays are work space.
    """
    for row in range(len(data)):
        count = 0
        for k in range(params.shape[1]):
            table[_TRIAL, k], indices[count] = params[row, k], k
            count += is_free[row, k]
        free, trial = indices[:count], table[_TRIAL]
        best, damping = np.inf, 1e-2
        for _ in range(_MAX_STEPS):
            error = _evaluate(axis, data[row], weight[row], trial, curves)
            error += noise[row] * _penalty(trial, prior)
            if error < best or best == np.inf:
                _linearise(table, free, curves, prior, noise[row], normal)
                for i in range(axis.shape[1]):
                    residual[row, i] = curves[len(trial) + _RESIDUAL, i]
                    share[row, i] = curves[len(trial) + _SHARE, i]
                # Bounds can keep a step from ever gaining what it promises.
                if best - error < tolerance * noise[row] / 2:
                    break
                best, damping = error, damping / 4
            else:
                damping = max(8 * damping, 1e-2)
            promise = _propose(table, free, bounds, normal, factor, damping)
            if not promise > tolerance * noise[row]:
                break
        _propose(table, free, bounds, normal, factor, 1e-9)
        _variances(table, free, factor, variance[row])
        for k in range(params.shape[1]):
            params[row, k] = table[_NOW, k]

"""Compiled search for, and least-squares fit of, Gaussian peaks (Donoghue et al. 2020).

A Gaussian is three numbers: centre, height and standard deviation. The Gaussians of all rows lie
end to end in one array, and those of row ``r`` are ``starts[r]:starts[r + 1]``. Frequencies and
work rows are padded to whole lanes; the padding lies far above every peak.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..contract import Floats
from .jit import jit
from .simd import WIDTH, clip, load, store, total, zeros

Indices = NDArray[np.intp]

# The published algorithm's constants, in standard deviations of the guessed peak.
_EDGE = 1.0
_OVERLAP = 0.75
_CENTRE_FREEDOM = 3.0

_HALF_WIDTH = math.sqrt(2 * math.log(2))
_REACH = 6.0  # standard deviations beyond which a Gaussian, 1.5e-8 of its height, is left out
_ROUNDING = 1e-9  # in log10 power, and so the same in any unit
_TOLERANCE = 1e-6  # relative fall of the squared error at which a fit has converged
_MAX_STEPS = 300

# Rows of the table of a fit, which has one column a parameter.
_NOW, _TRIAL, _LOW, _HIGH, _DESCENT, _STEP, _SCALE, _PIVOT = range(8)


@jit
def _bell(z: Floats) -> Floats:
    """Return exp(-z^2 / 2) for lanes within +-9, to 1e-12, as the 64th power of a series."""
    x = z * z * (-1 / 128)
    square = x * x
    tail = (1 / 24 + x * (1 / 120)) + square * (1 / 720 + x * (1 / 5040))
    value = (1.0 + x) + square * ((0.5 + x * (1 / 6)) + square * tail)
    for _ in range(6):
        value = value * value
    return value


@jit
def _window(freqs: Floats, centre: float, sd: float) -> tuple[int, int]:
    """Return the whole lanes of bins that a Gaussian reaches."""
    first = last = 0
    for start in range(0, len(freqs), WIDTH):
        first += WIDTH * (freqs[start + WIDTH - 1] < centre - _REACH * sd)
        last += WIDTH * (freqs[start] <= centre + _REACH * sd)
    return first, last


@jit
def _guess_sd(freqs: Floats, rest: Floats, n_freqs: int, top: int) -> float:
    """Return the width that the nearer half-height point implies; inf if there is none."""
    half, distance = rest[top] / 2, np.inf
    for index in range(top - 1, 0, -1):  # as in fooof, the first bin does not count
        if rest[index] <= half:
            distance = freqs[top] - freqs[index]
            break
    for index in range(top + 1, n_freqs):
        if rest[index] <= half:
            distance = min(distance, freqs[index] - freqs[top])
            break
    return distance / _HALF_WIDTH


@jit
def guess(
    freqs: Floats,
    flat: Floats,
    min_sd: float,
    max_sd: float,
    limit: int,
    min_height: float,
    threshold: float,
    rest: Floats,
    found: Floats,
    starts: Indices,
) -> None:
    """Fill ``found`` and ``starts`` with each row's guessed peaks, by rising centre.

    The highest point is taken off as a Gaussian until what is left is too low. Guesses at the
    edge of the range are dropped, and so is the lower of two that overlap.
    """
    n_rows, n_freqs = flat.shape
    for row in range(n_rows):
        for index in range(n_freqs):
            rest[index] = flat[row, index]
        first = end = starts[row]
        for _ in range(limit):
            top, height, summed, squared = 0, -np.inf, 0.0, 0.0
            for index in range(n_freqs):
                value = rest[index]
                summed += value
                squared += value * value
                if value > height:
                    top, height = index, value
            spread = math.sqrt(max(squared / n_freqs - (summed / n_freqs) ** 2, 0.0))
            if not height > max(threshold * spread, max(min_height, _ROUNDING)):
                break
            centre = freqs[top]
            sd = min(max(_guess_sd(freqs, rest, n_freqs, top), min_sd), max_sd)
            low, high = _window(freqs, centre, sd)
            for start in range(low, high, WIDTH):
                z = clip((load(freqs, start) - centre) * (1 / sd), -9.0, 9.0)
                store(rest, start, load(rest, start) - height * _bell(z))
            if min(centre - freqs[0], freqs[n_freqs - 1] - centre) <= _EDGE * sd:
                continue
            place = end
            while place > first and found[place - 1, 0] > centre:
                for column in range(3):
                    found[place, column] = found[place - 1, column]
                place -= 1
            found[place, 0], found[place, 1], found[place, 2] = centre, height, sd
            end += 1
        kept, beaten = first, False
        for peak in range(first, end):
            keep, beaten = not beaten, False
            if peak + 1 < end:
                upper = found[peak, 0] + _OVERLAP * found[peak, 2]
                if upper > found[peak + 1, 0] - _OVERLAP * found[peak + 1, 2]:
                    beaten = found[peak + 1, 1] < found[peak, 1]
                    keep = keep and beaten
            if keep:
                for column in range(3):
                    found[kept, column] = found[peak, column]
                kept += 1
        starts[row + 1] = kept


@jit
def _evaluate(freqs: Floats, table: Floats, size: int, curves: Floats, windows: Indices) -> float:
    """Return the squared error of the trial parameters.

    ``curves`` holds the data in row 0. It gets the residual in row 1, and then a row for each
    parameter p: the derivative, without the constant factor that `_linearise` supplies.
    """
    n = len(freqs)
    for start in range(0, n, WIDTH):
        store(curves, n + start, load(curves, start))
    for p in range(0, size, 3):
        centre, height, sd = table[_TRIAL, p], table[_TRIAL, p + 1], table[_TRIAL, p + 2]
        low, high = _window(freqs, centre, sd)
        windows[p, 0], windows[p, 1] = low, high
        for start in range(low, high, WIDTH):
            z = clip((load(freqs, start) - centre) * (1 / sd), -9.0, 9.0)
            bell = _bell(z)
            store(curves, n + start, load(curves, n + start) - height * bell)
            store(curves, (p + 2) * n + start, bell * z)
            store(curves, (p + 3) * n + start, bell)
            store(curves, (p + 4) * n + start, bell * z * z)
    error = zeros()
    for start in range(0, n, WIDTH):
        error += load(curves, n + start) * load(curves, n + start)
    return total(error)


@jit
def _linearise(table: Floats, size: int, curves: Floats, windows: Indices, normal: Floats) -> None:
    """Accept the trial, and fill the lower triangle of J'J and the direction of descent J'r.

    Peaks that do not touch give zeros; ``windows[p, 2]`` gets the first column that is not zero.
    """
    n = curves.shape[1]
    for p in range(0, size, 3):
        for i in range(p, p + 3):
            table[_NOW, i] = table[_TRIAL, i]
        ratio = table[_NOW, p + 1] / table[_NOW, p + 2]
        table[_SCALE, p], table[_SCALE, p + 1], table[_SCALE, p + 2] = ratio, 1.0, ratio
        first = 0
        while first < p and windows[first, 1] <= windows[p, 0]:
            first += 3
        for i in range(p, p + 3):
            windows[i, 2] = first
            scale, row = table[_SCALE, i], (i + 2) * n
            descent = zeros()
            for start in range(windows[p, 0], windows[p, 1], WIDTH):
                descent += load(curves, row + start) * load(curves, n + start)
            table[_DESCENT, i] = scale * total(descent)
            for q in range(first, p + 1, 3):
                centre = height = sd = zeros()
                low, high = max(windows[p, 0], windows[q, 0]), min(windows[p, 1], windows[q, 1])
                for start in range(low, high, WIDTH):
                    own = load(curves, row + start)
                    centre += own * load(curves, (q + 2) * n + start)
                    height += own * load(curves, (q + 3) * n + start)
                    sd += own * load(curves, (q + 4) * n + start)
                normal[i, q] = scale * table[_SCALE, q] * total(centre)
                normal[i, q + 1] = scale * total(height)
                normal[i, q + 2] = scale * table[_SCALE, q] * total(sd)


@jit
def _propose(
    table: Floats, size: int, windows: Indices, normal: Floats, factor: Floats, damping: float
) -> float:
    """Set the trial one damped step away, and return the fall in squared error it promises.

    A parameter is slowed as it nears the bound that it is heading for (Coleman and Li 1996).
    """
    for i in range(size):
        descent, now = table[_DESCENT, i], table[_NOW, i]
        room = table[_HIGH, i] - now if descent > 0 else now - table[_LOW, i]
        pivot = normal[i, i] + abs(descent) / (room + 1e-30) + damping
        first = windows[i, 2]
        for j in range(first, i):
            value = normal[i, j]
            for k in range(max(first, windows[j, 2]), j):
                value -= factor[i, k] * factor[k, j]
            factor[i, j] = value
            factor[j, i] = scaled = value * table[_PIVOT, j]
            pivot -= value * scaled
            descent -= scaled * table[_STEP, j]
        if not pivot > 0:
            return -1.0
        table[_PIVOT, i], table[_STEP, i] = 1 / pivot, descent
    for i in range(size):
        table[_STEP, i] *= table[_PIVOT, i]
    for i in range(size - 1, -1, -1):
        for j in range(windows[i, 2], i):
            table[_STEP, j] -= factor[j, i] * table[_STEP, i]
    promise = 0.0
    for i in range(size):
        now = table[_NOW, i]
        step = max(table[_STEP, i], 0.995 * (table[_LOW, i] - now))
        table[_STEP, i] = step = min(step, 0.995 * (table[_HIGH, i] - now))
        table[_TRIAL, i] = now + step
        pull = table[_DESCENT, i] - normal[i, i] * step / 2
        for j in range(windows[i, 2], i):
            pull -= normal[i, j] * table[_STEP, j]
        promise += 2 * step * pull
    return promise


@jit
def refine(
    freqs: Floats,
    flat: Floats,
    min_sd: float,
    max_sd: float,
    gaussians: Floats,
    starts: Indices,
    summed: Floats,
    table: Floats,
    curves: Floats,
    windows: Indices,
    normal: Floats,
    factor: Floats,
) -> None:
    """Fit each row's Gaussians together, in place, and put their sum into ``summed``.

    This is Levenberg-Marquardt within bounds. The last five arrays are work space.
    """
    n_rows, n_freqs = flat.shape
    for row in range(n_rows):
        first, size = starts[row], 3 * (starts[row + 1] - starts[row])
        highest = 0.0
        for index in range(n_freqs):
            curves[0, index] = flat[row, index]
            highest = max(highest, flat[row, index])
        for p in range(0, size, 3):
            for column in range(3):
                table[_TRIAL, p + column] = gaussians[first + p // 3, column]
            centre, freedom = table[_TRIAL, p], _CENTRE_FREEDOM * table[_TRIAL, p + 2]
            table[_LOW, p] = max(centre - freedom, freqs[0])
            table[_HIGH, p] = min(centre + freedom, freqs[n_freqs - 1])
            # Without a ceiling, a peak could grow unseen between bins or inside a gap.
            table[_LOW, p + 1], table[_HIGH, p + 1] = 0.0, 2 * max(highest, table[_TRIAL, p + 1])
            table[_LOW, p + 2], table[_HIGH, p + 2] = min_sd, max_sd
        error = _evaluate(freqs, table, size, curves, windows)
        _linearise(table, size, curves, windows, normal)
        damping, growth = 1e-3 * error, 2.0
        for _ in range(_MAX_STEPS if size else 0):
            promise = _propose(table, size, windows, normal, factor, damping)
            if 0 <= promise <= _TOLERANCE * error + _ROUNDING**2:
                break
            fall = error - _evaluate(freqs, table, size, curves, windows) if promise > 0 else 0.0
            if fall > 0:
                _linearise(table, size, curves, windows, normal)
                error -= fall
                damping *= max(0.2, 1 - (2 * fall / promise - 1) ** 3)
                growth = 2.0
            else:
                damping = max(damping * growth, 1e-3 * error)
                growth *= 2
        for i in range(size):
            gaussians[first + i // 3, i % 3] = table[_TRIAL, i] = table[_NOW, i]
        _evaluate(freqs, table, size, curves, windows)
        for index in range(n_freqs):
            summed[row, index] = curves[0, index] - curves[1, index]

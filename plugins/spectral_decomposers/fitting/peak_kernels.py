"""Compiled search for, and least-squares fit of, Gaussian peaks (Donoghue et al. 2020).

A Gaussian is three numbers: centre, height and standard deviation. The guesses of all rows lie
end to end in one array, and those of row ``r`` are ``starts[r]:starts[r + 1]``. Frequencies and
work rows are padded to whole lanes; the padding lies far above every peak.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..contract import Floats
from .jit import jit
from .simd import WIDTH, clip, load, store, total, where_positive, zeros

Indices = NDArray[np.intp]

# The published algorithm's constants, in standard deviations of the guessed peak.
_EDGE = 1.0
_OVERLAP = 0.75

_HALF_WIDTH = math.sqrt(2 * math.log(2))
_REACH = 6.0  # standard deviations beyond which a Gaussian, 1.5e-8 of its height, is left out
_ROUNDING = 1e-9  # in log10 power, and so the same in any unit
_MAX_STEPS = 300

# Rows of the table of the fits under way, which is indexed by these, by parameter and by lane.
_NOW, _TRIAL, _LOW, _HIGH, _DESCENT, _STEP, _SCALE, _PIVOT = range(8)
# Rows of the state of the fits, which has one column a lane.
_ERROR, _DAMPING, _GROWTH, _STEPS, _PROMISE = range(5)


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
def _evaluate(
    freqs: Floats,
    flat: Floats,
    row: int,
    table: Floats,
    lane: int,
    curves: Floats,
    windows: Indices,
) -> float:
    """Return the squared error of a lane's trial parameters for a row of ``flat``.

    ``curves`` gets the residual in row 0, and then a row for each parameter: the derivative,
    without the constant factor that `_linearise` supplies.
    """
    n = len(freqs)
    for start in range(0, n, WIDTH):
        store(curves, start, load(flat, row * n + start))
    for p in range(0, table.shape[1], 3):
        centre, height = table[_TRIAL, p, lane], table[_TRIAL, p + 1, lane]
        sd = table[_TRIAL, p + 2, lane]
        low, high = _window(freqs, centre, sd)
        windows[p, 0], windows[p, 1] = low, high
        for start in range(low, high, WIDTH):
            z = clip((load(freqs, start) - centre) * (1 / sd), -9.0, 9.0)
            bell = _bell(z)
            store(curves, start, load(curves, start) - height * bell)
            store(curves, (p + 1) * n + start, bell * z)
            store(curves, (p + 2) * n + start, bell)
            store(curves, (p + 3) * n + start, bell * z * z)
    error = zeros()
    for start in range(0, n, WIDTH):
        error += load(curves, start) * load(curves, start)
    return total(error)


@jit
def _derivatives(curves: Floats, p: int, start: int) -> tuple[Floats, Floats, Floats]:
    """Return the derivatives of a peak by its centre, its height and its standard deviation."""
    n = curves.shape[1]
    place = (p + 1) * n + start
    return load(curves, place), load(curves, place + n), load(curves, place + 2 * n)


@jit
def _put(array: Floats, i: int, p: int, lane: int, values: tuple[float, float, float]) -> None:
    array[i, p, lane], array[i, p + 1, lane], array[i, p + 2, lane] = values


@jit
def _linearise(table: Floats, lane: int, curves: Floats, windows: Indices, normal: Floats) -> None:
    """Accept a lane's trial, and fill the lower triangle of J'J and the direction of descent J'r.

    In the names of the sums, c is a centre, h a height, s a standard deviation and r the residual.
    """
    for p in range(0, table.shape[1], 3):
        for i in range(p, p + 3):
            table[_NOW, i, lane] = table[_TRIAL, i, lane]
        table[_SCALE, p, lane] = own = table[_NOW, p + 1, lane] / table[_NOW, p + 2, lane]
        cr = hr = sr = zeros()
        for start in range(windows[p, 0], windows[p, 1], WIDTH):
            (c, h, s), r = _derivatives(curves, p, start), load(curves, start)
            cr, hr, sr = cr + c * r, hr + h * r, sr + s * r
        _put(table, _DESCENT, p, lane, (own * total(cr), total(hr), own * total(sr)))
        for q in range(0, p + 1, 3):
            cc = ch = cs = hc = hh = hs = sc = sh = ss = zeros()
            low, high = max(windows[p, 0], windows[q, 0]), min(windows[p, 1], windows[q, 1])
            for start in range(low, high, WIDTH):
                c, h, s = _derivatives(curves, p, start)
                centre, height, sd = _derivatives(curves, q, start)
                cc, ch, cs = cc + c * centre, ch + c * height, cs + c * sd
                hc, hh, hs = hc + h * centre, hh + h * height, hs + h * sd
                sc, sh, ss = sc + s * centre, sh + s * height, ss + s * sd
            other = table[_SCALE, q, lane]
            both = own * other
            _put(normal, p, q, lane, (both * total(cc), own * total(ch), both * total(cs)))
            _put(normal, p + 1, q, lane, (other * total(hc), total(hh), other * total(hs)))
            _put(normal, p + 2, q, lane, (both * total(sc), own * total(sh), both * total(ss)))


@jit
def _get(array: Floats, i: int, j: int) -> Floats:
    return load(array, (i * array.shape[1] + j) * WIDTH)


@jit
def _set(array: Floats, i: int, j: int, value: Floats) -> None:
    store(array, (i * array.shape[1] + j) * WIDTH, value)


@jit
def _propose(table: Floats, normal: Floats, factor: Floats, state: Floats) -> None:
    """Set every lane's trial one damped step away, and the fall in squared error it promises.

    A parameter is slowed as it nears the bound that it is heading for (Coleman and Li 1996). The
    promise is -1 where the equations have no solution.
    """
    size, solved = table.shape[1], zeros() + 1.0
    for i in range(size):
        descent, now = _get(table, _DESCENT, i), _get(table, _NOW, i)
        room = where_positive(descent, _get(table, _HIGH, i) - now, now - _get(table, _LOW, i))
        push = where_positive(descent, descent, 0.0 - descent)
        pivot = _get(normal, i, i) + push / (room + 1e-30) + load(state, _DAMPING * WIDTH)
        for j in range(i):
            value = _get(normal, i, j)
            for k in range(j):
                value = value - _get(factor, i, k) * _get(factor, k, j)
            scaled = value * _get(table, _PIVOT, j)
            _set(factor, i, j, value)
            _set(factor, j, i, scaled)
            pivot = pivot - value * scaled
            descent = descent - scaled * _get(table, _STEP, j)
        solved = where_positive(pivot, solved, zeros())
        _set(table, _PIVOT, i, 1.0 / pivot)
        _set(table, _STEP, i, descent)
    for i in range(size - 1, -1, -1):
        step = _get(table, _STEP, i) * _get(table, _PIVOT, i)
        for j in range(size - 1, i, -1):
            step = step - _get(factor, i, j) * _get(table, _STEP, j)
        _set(table, _STEP, i, step)
    promise = zeros()
    for i in range(size):
        now = _get(table, _NOW, i)
        low, high = 0.995 * (_get(table, _LOW, i) - now), 0.995 * (_get(table, _HIGH, i) - now)
        step = clip(_get(table, _STEP, i), low, high)
        _set(table, _STEP, i, step)
        _set(table, _TRIAL, i, now + step)
        pull = _get(table, _DESCENT, i) - _get(normal, i, i) * step * 0.5
        for j in range(i):
            pull = pull - _get(normal, i, j) * _get(table, _STEP, j)
        promise += 2.0 * step * pull
    store(state, _PROMISE * WIDTH, where_positive(solved, promise, zeros() - 1.0))


@jit
def refine(
    freqs: Floats,
    flat: Floats,
    limits: Floats,
    tolerance: float,
    params: Floats,
    residual: Floats,
    rows: Indices,
    state: Floats,
    table: Floats,
    curves: Floats,
    windows: Indices,
    normal: Floats,
    factor: Floats,
) -> None:
    """Fit the Gaussians of rows that all have as many, in place, and fill in ``residual``.

    This is Levenberg-Marquardt within ``limits``, until the squared error would fall by less than
    the share ``tolerance``. Solving for one step leaves the processor mostly waiting, so `WIDTH`
    rows are under way at once, each in a lane that the next row takes over. The last seven arrays
    are work space; ``rows`` holds the row in each lane, or -1.
    """
    waiting = finished = 0
    while finished < len(flat):
        for lane in range(WIDTH):
            if rows[lane] < 0 and waiting < len(flat):
                rows[lane] = row = waiting
                waiting += 1
                for i in range(table.shape[1]):
                    table[_TRIAL, i, lane] = params[row, i]
                    table[_LOW, i, lane] = limits[0, row, i]
                    table[_HIGH, i, lane] = limits[1, row, i]
                error = _evaluate(freqs, flat, row, table, lane, curves, windows)
                _linearise(table, lane, curves, windows, normal)
                state[_ERROR, lane], state[_DAMPING, lane] = error, 1e-3 * error
                state[_GROWTH, lane], state[_STEPS, lane] = 2.0, 0.0
        _propose(table, normal, factor, state)
        for lane in range(WIDTH):
            row, error, promise = rows[lane], state[_ERROR, lane], state[_PROMISE, lane]
            if row < 0:
                continue
            if (
                0 <= promise <= tolerance * error + _ROUNDING**2
                or state[_STEPS, lane] == _MAX_STEPS
            ):
                for i in range(table.shape[1]):
                    params[row, i] = table[_TRIAL, i, lane] = table[_NOW, i, lane]
                _evaluate(freqs, flat, row, table, lane, curves, windows)
                for start in range(0, len(freqs), WIDTH):
                    store(residual, row * len(freqs) + start, load(curves, start))
                rows[lane] = -1
                finished += 1
                continue
            fall = 0.0
            if promise > 0:
                fall = error - _evaluate(freqs, flat, row, table, lane, curves, windows)
            state[_STEPS, lane] += 1
            if fall > 0:
                _linearise(table, lane, curves, windows, normal)
                state[_ERROR, lane], state[_GROWTH, lane] = error - fall, 2.0
                state[_DAMPING, lane] *= max(0.2, 1 - (2 * fall / promise - 1) ** 3)
            else:
                raised = state[_DAMPING, lane] * state[_GROWTH, lane]
                state[_DAMPING, lane] = max(raised, 1e-3 * error)
                state[_GROWTH, lane] *= 2

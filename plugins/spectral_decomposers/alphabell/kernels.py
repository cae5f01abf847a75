"""The compiled fit of the alpha bell and the power law.

The two groups of parameters have an error function each, and take turns until neither moves:

- (A, c, w): squared error in amplitude around c, by a bounded Levenberg-Marquardt;
- (log N, beta): absolute error in log amplitude, evenly over log frequency, by a sequence of
  exact weighted least-absolute-deviation lines.
"""

import math

import numpy as np

from ..contract import Floats
from ..fitting.jit import jit

_MAX_ROUNDS = 200
_TOLERANCE = 1e-7
_SETTLED = 0.01  # a full step from the result must change no parameter by more than this
_REACH = 3.0  # Hz from c at which a bin's weight in the bell's error has fallen to 0
_TO_LOG10_POWER = 2 / math.log(10)

# Kernels that only kernels call need no wrappers for Python, which take long to compile.
_inner = jit(no_cpython_wrapper=True, no_cfunc_wrapper=True)


@_inner
def _bell(distance: float, width: float) -> tuple[float, float]:
    """Return the bell of height 1 at that distance from its centre, and its slope there."""
    u = distance / width
    if abs(u) >= 0.5:
        return 0.0, 0.0
    lorentz, cosine = 1 / (1 + 16 * u * u), math.cos(math.pi * u)
    value = lorentz * cosine * cosine
    sine = math.copysign(math.sqrt(1 - cosine * cosine), u)
    return value, -(32 * u * value + 2 * math.pi * cosine * sine) * lorentz / width


@_inner
def _weighted_median(values: Floats, weights: Floats, guess: int, work: Floats) -> int:
    """Return the index of the weighted median, trying ``guess`` first."""
    count, need = len(values), 0.0
    for i in range(count):
        work[i] = i
        need += weights[i] / 2
    while True:
        pivot, below, equal = values[guess], 0.0, 0.0
        for j in range(count):
            at = np.uintp(work[j])
            below += weights[at] * (values[at] < pivot)
            equal += weights[at] * (values[at] == pivot)
        if below <= need <= below + equal:
            return guess
        sign = -1.0
        if below < need:
            sign, need = 1.0, need - below - equal
        kept = 0
        for j in range(count):
            at = np.uintp(work[j])
            work[kept] = at
            kept += sign * (values[at] - pivot) > 0
        if kept == 0:
            return guess
        count, guess = kept, int(work[kept // 2])


@_inner
def _absolute_line(
    x: Floats, y: Floats, weights: Floats, limits: Floats, anchors: Floats, work: Floats
) -> tuple[float, float]:
    """Return (a, b) with least ``sum(weights * |y - a + b * x|)`` and b within its limits.

    The best line passes through two points. Turning it about each in turn finds them;
    ``anchors`` carries them from one call to the next.
    """
    slopes, levers = work[0], work[1]
    fixed, other = int(anchors[0]), int(anchors[1])
    beta = np.inf
    for _ in range(50):
        x0, y0 = x[fixed], y[fixed]
        for i in range(len(x)):
            slopes[i] = (y0 - y[i]) / (x[i] - x0)
            levers[i] = weights[i] * abs(x[i] - x0)
        slopes[fixed] = slopes[other]  # 0 / 0, and without weight
        best = _weighted_median(slopes, levers, other, work[2])
        best = other if best == fixed else best
        turned, beta = abs(slopes[best] - beta), slopes[best]
        fixed, other = best, fixed
        if turned < 1e-12:
            break
    anchors[0], anchors[1] = fixed, other
    if not limits[0] <= beta <= limits[1]:
        beta = min(max(beta, limits[0]), limits[1])
        for i in range(len(x)):
            slopes[i] = y[i] + beta * x[i]
        fixed = _weighted_median(slopes, weights, fixed, work[2])
    return y[fixed] + beta * x[fixed], beta


@_inner
def _step_power_law(
    freqs: Floats,
    x: Floats,
    y: Floats,
    weights: Floats,
    limits: Floats,
    p: Floats,
    anchors: Floats,
    work: Floats,
) -> tuple[float, float]:
    """Return the (log N, beta) that are best for the model linearised at ``p``."""
    targets, shares = work[3], work[4]
    for i in range(len(x)):
        targets[i], shares[i] = y[i], weights[i]
        if p[0] > 0 and abs(freqs[i] - p[1]) < p[2] / 2:
            line = p[3] - p[4] * x[i]
            ratio = 1 + p[0] * _bell(freqs[i] - p[1], p[2])[0] * math.exp(-line)
            targets[i] = line + (y[i] - line - math.log(ratio)) * ratio
            shares[i] /= ratio
    return _absolute_line(x, targets, shares, limits, anchors, work)


@_inner
def _bell_error(freqs: Floats, excess: Floats, weights: Floats, p: Floats, normal: Floats) -> float:
    """Return the squared error at ``p``; fill ``normal``, (3, 4), with J'J and J'r."""
    for j in range(3):
        for k in range(4):
            normal[j, k] = 0.0
    error = 0.0
    for i in range(len(freqs)):
        distance = freqs[i] - p[1]
        value, slope = _bell(distance, p[2])
        residual = excess[i] - p[0] * value
        terms = (value, -p[0] * slope, -p[0] * slope * distance / p[2], residual)
        error += weights[i] * residual * residual
        for j in range(3):
            for k in range(4):
                normal[j, k] += weights[i] * terms[j] * terms[k]
    return error


@_inner
def _fit_bell(
    freqs: Floats, excess: Floats, weights: Floats, box: Floats, p: Floats, small: Floats
) -> None:
    """Move A, c and w, the first three of ``p``, towards the least squared error in ``box``."""
    normal, ahead, system, trial = small[0], small[1], small[2], small[3, 0]
    error = _bell_error(freqs, excess, weights, p, normal)
    damping, accepted = 1e-3, 0
    while damping < 1e6 and accepted < 3:  # the rounds that follow finish the work
        for j in range(3):
            push = normal[j, 3]
            held = (p[j] <= box[j, 0] and push < 0) or (p[j] >= box[j, 1] and push > 0)
            held = held or normal[j, j] < 1e-30
            for k in range(4):
                system[j, k] = 0.0 if held else normal[j, k]
            system[j, j] = 1.0 if held else normal[j, j] * (1 + damping)
        for j in range(3):
            for other in range(3):
                if other != j:
                    factor = system[other, j] / system[j, j]
                    for k in range(4):
                        system[other, k] -= factor * system[j, k]
        moved = 0.0
        for j in range(3):
            trial[j] = min(max(p[j] + system[j, 3] / system[j, j], box[j, 0]), box[j, 1])
            moved = max(moved, abs(trial[j] - p[j]) / (1 + p[j]))
        if not moved > _TOLERANCE / 2:
            return
        new_error = _bell_error(freqs, excess, weights, trial, ahead)
        if new_error < error:
            error, normal, ahead = new_error, ahead, normal
            damping, accepted = damping / 10, accepted + 1
            for j in range(3):
                p[j] = trial[j]
        else:
            damping = max(10 * damping, 0.1)


@_inner
def _describe(p: Floats, out: Floats) -> None:
    """Write centre, height and two standard deviations of the bump in log10 power to ``out``.

    The falling background tilts the bump, so its top lies a little above c. Its standard
    deviation is that of the Gaussian with the same width at half height.
    """
    lowest, highest = max(p[1] - p[2] / 2, p[1] / 100), p[1] + p[2] / 2
    low, high = (p[1], highest) if p[4] > 0 else (max(lowest, p[1] / 2), p[1])
    for _ in range(30):
        top = (low + high) / 2
        value, slope = _bell(top - p[1], p[2])
        low, high = (top, high) if slope * top + p[4] * value > 0 else (low, top)
    rise = math.log1p(p[0] * value * math.exp(p[4] * math.log(top) - p[3]))
    half = math.expm1(rise / 2) * math.exp(p[3]) / p[0]
    full_width = 0.0
    for outside in (lowest, highest):
        inside = top
        for _ in range(30):
            middle = (inside + outside) / 2
            above = _bell(middle - p[1], p[2])[0] * middle ** p[4] > half
            inside, outside = (middle, outside) if above else (inside, middle)
        full_width += abs(inside - top)
    out[0], out[1], out[2] = top, rise * _TO_LOG10_POWER, full_width / math.sqrt(2 * math.log(2))


@_inner
def _evaluate(
    freqs: Floats, x: Floats, y: Floats, p: Floats, model: Floats, residuals: Floats
) -> tuple[float, float]:
    """Fill in the model's amplitude; return R^2 and the SD of the noise in log10 power.

    The noise is judged from residuals about 1 Hz apart: far enough for Welch bins to be
    independent, near enough for a smooth misfit to cancel.
    """
    squares = spread = jumps = 0.0
    earlier = 0
    for i in range(len(x)):
        line = p[3] - p[4] * x[i]
        model[i] = math.exp(line)
        if p[0] > 0 and abs(freqs[i] - p[1]) < p[2] / 2:
            model[i] += p[0] * _bell(freqs[i] - p[1], p[2])[0]
            line = math.log(model[i])
        residuals[i] = y[i] - line
        squares += residuals[i] ** 2
        spread += y[i] ** 2  # y has mean 0
        while freqs[earlier + 1] < freqs[i] - 0.9:
            earlier += 1
        jumps += abs(residuals[i] - residuals[earlier])
    r_squared = 1 - squares / spread if spread > 1e-20 else np.nan
    return r_squared, jumps / (len(x) - 1) * math.sqrt(math.pi) / 2 * _TO_LOG10_POWER


@jit
def fit_rows(
    freqs: Floats,
    log_amplitude: Floats,
    weights: Floats,
    bounds: Floats,
    max_amplitude: Floats,
    starts: Floats,
    templates: Floats,
    min_height: float,
    threshold: float,
) -> tuple[Floats, Floats]:
    """Fit rows of natural-log amplitude that have mean 0.

    Returns a table (A, c, w, log N, beta, cf, pw, bw, R^2, converged) and the model's amplitude.
    """
    n_rows, n_freqs = log_amplitude.shape
    table, model = np.empty((n_rows, 10)), np.empty((n_rows, n_freqs))
    work, small = np.empty((8, n_freqs)), np.empty((4, 3, 4))
    scraps, box = np.empty((2, 5)), np.empty((3, 2))
    x, excess, near, before, anchors = work[5], work[6], work[7], scraps[0], scraps[1]
    for i in range(n_freqs):
        x[i] = math.log(freqs[i])
    for j in range(2):
        box[0, j], box[1, j], box[2, j] = 0.0, bounds[0, j], bounds[1, j]
    for row in range(n_rows):
        y, p = log_amplitude[row], table[row]
        box[0, 1] = max_amplitude[row]
        anchors[0], anchors[1] = 0, n_freqs - 1
        plain = _absolute_line(x, y, weights, bounds[2], anchors, work)
        p[0], p[1], p[2], p[3], p[4], p[9] = 0.0, starts[0, 0], starts[0, 1], plain[0], plain[1], 0
        for i in range(n_freqs):
            excess[i] = math.exp(y[i]) - math.exp(p[3] - p[4] * x[i])
        best = 0.0
        for start in range(len(starts)):
            match = top = 0.0
            for i in range(n_freqs):
                match += templates[start, i] * excess[i]
                top = max(top, templates[start, i])
            if match > best:
                best = match
                p[0], p[1], p[2] = min(match * top, box[0, 1]), starts[start, 0], starts[start, 1]

        for turn in range(_MAX_ROUNDS):
            for j in range(5):
                before[j] = p[j]
            first = last = 0
            for i in range(n_freqs):
                first += freqs[i] <= p[1] - _REACH
                last += freqs[i] < p[1] + _REACH
            for i in range(first, last):
                near[i] = min(1.0, _REACH - abs(freqs[i] - p[1]))
                excess[i] = math.exp(y[i]) - math.exp(p[3] - p[4] * x[i])
            _fit_bell(freqs[first:last], excess[first:last], near[first:last], box, p, small)
            p[3], p[4] = _step_power_law(freqs, x, y, weights, bounds[2], p, anchors, work)
            moved = 0.0
            for j in range(5):
                moved = max(moved, abs(p[j] - before[j]) / (1 + abs(p[j])))
            # With two error functions the turns can circle; ever shorter steps close the circle.
            pace = 1.0 if turn < 30 else 0.9 ** (turn - 30)
            if moved * pace < _TOLERANCE:
                p[9] = moved < _SETTLED
                break
            for j in range(5):
                p[j] += (1 - pace) * (before[j] - p[j])

        p[6] = 0.0
        if p[0] > 0:
            _describe(p, p[5:8])
        p[8], noise = _evaluate(freqs, x, y, p, model[row], excess)
        if p[6] <= max(min_height, threshold * noise, 1e-6):
            p[0], p[1], p[2], p[3], p[4], p[9] = np.nan, np.nan, np.nan, plain[0], plain[1], 1
            p[8] = _evaluate(freqs, x, y, p, model[row], excess)[0]
    return table, model

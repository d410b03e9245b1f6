"""The sum over arrival times and orientations for each direction, compiled by numba.

With A = sum(F+ z) and B = sum(Fx z) over the detectors, the coherent power rho^2 at any orientation is a fixed linear
form in the four *products* |A|^2, |B|^2, Re A B* and Im A B*, divided by that form in the antenna patterns.

Neighbouring arrival times are pooled, and evaluated once at their mean products. That is exact for the part of the
likelihood that is linear in rho^2. The rest is convex, and rho^2 is at most the sum of the detectors' |z|^2, which
bounds what a pool can lose. A pool grows while that bound is within a share of the direction's likelihood.

A *level* is 4 + rho^2, as in the columns of ``radial``. Each step writes into arrays that are allocated only once.
"""

import math

import numpy as np
from numpy import float32, int32, uint32, uint64

from ...core.columns import Array
from . import radial
from .vectors import add_row, compiled, exp


def _orientations() -> tuple[Array, Array]:
    """Return the linear form and the weight of each orientation, padded with weightless ones to whole vectors.

    They are BAYESTAR's 10 inclinations, and 5 of its 10 polarisation angles: the others only change the sign.
    """
    nodes, weights = np.polynomial.legendre.leggauss(10)
    cosine, angle = (np.resize(grid, 64) for grid in np.meshgrid(nodes, np.arange(5) * np.pi / 5))
    plus = (1 + cosine**2) / 2 * np.cos(angle) + 1j * cosine * np.sin(angle)
    cross = 1j * cosine * np.cos(angle) - (1 + cosine**2) / 2 * np.sin(angle)
    mixed = 2 * plus * cross.conj()
    form = np.array([abs(plus) ** 2, abs(cross) ** 2, mixed.real, mixed.imag])
    return form.astype(float32), np.pad(np.tile(weights, 5) / 10, (0, 14)).astype(float32)


_FORM, _WEIGHT = _orientations()
_USED, _PADDED = int(np.count_nonzero(_WEIGHT)), len(_WEIGHT)
_ROW_SHIFT, _COLUMN_SHIFT, _COLUMNS = radial.ROW_SHIFT, radial.COLUMN_SHIFT, radial.COLUMNS
_FIRST_ROW = radial.first_cell(radial.EDGE_POWERS[0], _ROW_SHIFT)
_FIRST_COLUMN = radial.first_cell(radial.POWER_OFFSET, _COLUMN_SHIFT)
_LEAST_EDGE, _MOST_EDGE = map(float32, radial.EDGE_POWERS)
_OFFSET, _MOST = float32(radial.POWER_OFFSET), float32(radial.MAX_POWER)
_NEGLIGIBLE = float32(-35)  # the ln of a term, against the largest of its direction
_ZERO, _HALF, _ONE = float32(0), float32(0.5), float32(1)


@compiled
def _growth(level: float32, reference: float32) -> float32:
    """Return by what factor the growth of ``radial`` at one level exceeds that at another."""
    exponent, ratio = _HALF * (level - reference), reference / level
    factor = exp(min(max(exponent, _NEGLIGIBLE), float32(70))) * ratio * ratio * np.sqrt(ratio)
    return factor if exponent > _NEGLIGIBLE else _ZERO


@compiled
def _column(level: float32) -> uint32:
    return uint32((float32(level).view(int32) >> _COLUMN_SHIFT) - _FIRST_COLUMN)


@compiled
def _antenna(tensor: Array, x: float, y: float, z: float) -> tuple[float32, float32]:
    """Return F+ and Fx for a direction, with the polarisation angle counted from the east."""
    sine = math.sqrt(x * x + y * y)
    east, south = (-y / sine, x / sine, 0.0), (z * x / sine, z * y / sine, -sine)
    plus = cross = 0.0
    for i in range(3):
        for j in range(3):
            plus += tensor[i, j] * (east[i] * east[j] - south[i] * south[j])
            cross += tensor[i, j] * 2 * east[i] * south[j]
    return float32(plus), float32(cross)


@compiled
def _project(
    direction: Array, tensors: Array, positions: Array, starts: Array, series: Array, sums: Array, ceiling: Array
) -> tuple[float32, float32, float32]:
    """Write the products and the highest possible level at each time. Return the products of the antenna patterns."""
    x, y, z = direction[0], direction[1], direction[2]
    times, fractions = len(ceiling), series.shape[1]
    plus_plus = cross_cross = plus_cross = _ZERO
    for t in range(times):
        sums[0, t] = sums[1, t] = sums[2, t] = sums[3, t] = _ZERO
        ceiling[t] = _OFFSET
    for detector in range(len(tensors)):
        plus, cross = _antenna(tensors[detector], x, y, z)
        plus_plus += plus * plus
        cross_cross += cross * cross
        plus_cross += plus * cross
        ahead = positions[detector, 0] * x + positions[detector, 1] * y + positions[detector, 2] * z
        at = int(min(max(starts[detector] - ahead + 0.5, 0.0), (series.shape[3] - times) * fractions))
        first, fraction = uint64(at // fractions), uint64(at % fractions)
        for t in range(times):
            real = series[detector, fraction, 0, first + uint64(t)]
            imaginary = series[detector, fraction, 1, first + uint64(t)]
            sums[0, t] += plus * real
            sums[1, t] += plus * imaginary
            sums[2, t] += cross * real
            sums[3, t] += cross * imaginary
            ceiling[t] += real * real + imaginary * imaginary
    for t in range(times):
        a_real, a_imaginary, b_real, b_imaginary = sums[0, t], sums[1, t], sums[2, t], sums[3, t]
        sums[0, t] = a_real * a_real + a_imaginary * a_imaginary
        sums[1, t] = b_real * b_real + b_imaginary * b_imaginary
        sums[2, t] = a_real * b_real + a_imaginary * b_imaginary
        sums[3, t] = a_imaginary * b_real - a_real * b_imaginary
    return plus_plus, cross_cross, plus_cross


@compiled
def _orient(antenna: tuple[float32, float32, float32], inverse_norm: Array, stretch: Array, rows: Array) -> uint32:
    """Write each orientation's 1 / s^2, its s over its row's, and its row's first cell. Return the highest of those."""
    highest = uint32(0)
    for o in range(_PADDED):
        norm = _FORM[0, o] * antenna[0] + _FORM[1, o] * antenna[1] + _FORM[2, o] * antenna[2]
        norm = min(max(norm, _LEAST_EDGE), _MOST_EDGE)
        row = float32(norm).view(int32) >> _ROW_SHIFT
        centre = int32((2 * row + 1) << (_ROW_SHIFT - 1)).view(float32)
        inverse_norm[o], stretch[o], rows[o] = _ONE / norm, np.sqrt(norm / centre), (row - _FIRST_ROW) * _COLUMNS
        highest = max(highest, rows[o])
    return highest


@compiled
def _levels(pools: Array, count: int, inverse_norm: Array, least: float32, levels: Array) -> float32:
    """Write the level of each pool at each orientation. Return the highest, or ``least`` if that is more."""
    top = float32(least).view(int32)  # positive floats are in the order of their bits
    for pool in range(count):
        aa, bb, ab, ba = pools[pool, 0], pools[pool, 1], pools[pool, 2], pools[pool, 3]
        for o in range(_PADDED):
            power = (_FORM[0, o] * aa + _FORM[1, o] * bb + _FORM[2, o] * ab + _FORM[3, o] * ba) * inverse_norm[o]
            levels[pool, o] = min(_OFFSET + max(power, _ZERO), _MOST)
            top = max(top, float32(levels[pool, o]).view(int32))
    return int32(top).view(float32)


@compiled
def _look_up(
    pools: Array, count: int, levels: Array, top: float32, rows: Array, moments: Array, cells: Array, totals: Array
) -> None:
    """Write each orientation's sums of the table over the pools, relative to the growth at ``top``."""
    for o in range(_PADDED):
        totals[o, 0] = totals[o, 1] = totals[o, 2] = totals[o, 3] = _ZERO
    for pool in range(count):
        size = pools[pool, 4]
        for o in range(_PADDED):
            cells[pool, o] = rows[o] + _column(levels[pool, o])
            levels[pool, o] = size * _growth(levels[pool, o], top)
    for pool in range(count):
        for o in range(_USED):
            add_row(totals, o, levels[pool, o], moments, cells[pool, o])


@compiled
def _average(totals: Array, stretch: Array) -> tuple[float32, float32, float32]:
    """Return J_0, J_1 and J_2 over the orientations, each moved from its row's s to its own."""
    j_0 = j_1 = j_2 = _ZERO
    for o in range(_PADDED):
        ratio = stretch[o]
        cut, weight = totals[o, 3] * (ratio - _ONE), _WEIGHT[o] * ratio * ratio * ratio
        j_0 += (totals[o, 0] - cut) * weight
        j_1 += (totals[o, 1] - cut) * weight * ratio
        j_2 += (totals[o, 2] - cut) * weight * ratio * ratio
    return j_0, j_1, j_2


@compiled
def _pool(products: Array, risk: Array, left_out: int, allowed: float32, pools: Array) -> int:
    """Write the mean products and the size of each run of times whose risks add up to what is allowed. Count them."""
    count = 0
    aa = bb = ab = ba = size = at_risk = _ZERO
    for t in range(len(risk) + 1):
        if size and (t == len(risk) or at_risk + risk[t] > allowed):
            share = _ONE / size
            pools[count, 0], pools[count, 1], pools[count, 2] = aa * share, bb * share, ab * share
            pools[count, 3], pools[count, 4] = ba * share, size
            count += 1
            aa = bb = ab = ba = size = at_risk = _ZERO
        if t != left_out and t < len(risk):
            aa, bb, ab, ba = aa + products[0, t], bb + products[1, t], ab + products[2, t], ba + products[3, t]
            size, at_risk = size + _ONE, at_risk + risk[t]
    return count


@compiled
def integrate(
    directions: Array,
    tensors: Array,
    positions: Array,
    starts: Array,
    series: Array,
    times: int,
    tolerance: float32,
    table: radial.Radial,
    found: Array,
) -> None:
    """Fill a row of ``found`` for each direction: a power, then the sums of J_0, J_1 and J_2 over its growth.

    ``tensors`` are the detectors' responses, scaled to give SNRs at the prior's edge. ``series`` has the axes
    detector, fraction of a step, real or imaginary, and step. For a wave from the direction n, the first of the
    ``times`` arrival times lies ``starts - positions @ n`` fractions into it.
    """
    moments, curvature = table
    products, pools = np.empty((4, times), float32), np.empty((times, 5), float32)
    ceiling, risk = np.empty(times, float32), np.empty(times, float32)
    inverse_norm, stretch, rows = np.empty(_PADDED, float32), np.empty(_PADDED, float32), np.empty(_PADDED, uint32)
    levels, cells = np.empty((times, _PADDED), float32), np.empty((times, _PADDED), uint32)
    totals = np.empty((_PADDED, 4), float32)
    one = np.intp(1)  # for a plain 1, numba would compile the steps a second time

    for pixel in range(len(directions)):
        antenna = _project(directions[pixel], tensors, positions, starts, series, products, ceiling)
        highest_row = _orient(antenna, inverse_norm, stretch, rows)

        # The loudest time comes first and alone. Its likelihood sets how much a pool of the others may lose.
        loudest = np.intp(0)
        for t in range(times):
            if ceiling[t] > ceiling[loudest]:
                loudest = np.intp(t)
        for part in range(4):
            pools[0, part] = products[part, loudest]
        pools[0, 4] = _ONE
        first_top = _levels(pools, one, inverse_norm, _OFFSET, levels)
        _look_up(pools, one, levels, first_top, rows, moments, cells, totals)
        of_loudest = _average(totals, stretch)

        for t in range(times):
            risk[t] = _growth(ceiling[t], first_top)
        for t in range(times):
            risk[t] *= curvature[highest_row + _column(ceiling[t])]
        count = _pool(products, risk, loudest, tolerance * of_loudest[0], pools)
        top = _levels(pools, count, inverse_norm, first_top, levels)
        _look_up(pools, count, levels, top, rows, moments, cells, totals)
        of_others = _average(totals, stretch)

        found[pixel, 0] = top - _OFFSET
        for moment in range(3):
            found[pixel, 1 + moment] = of_others[moment] + of_loudest[moment] * _growth(first_top, top)

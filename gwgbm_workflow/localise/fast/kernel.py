"""The sum over arrival times and orientations for each direction, compiled by numba.

With A = sum(F+ z) and B = sum(Fx z) over the detectors, the coherent power rho^2 at any orientation is a fixed linear
form in the four *products* |A|^2, |B|^2, Re A B* and Im A B*, divided by that form in the antenna patterns.

Neighbouring arrival times are pooled, and evaluated once at their mean products. That is exact for the part of the
likelihood that is linear in rho^2. The rest is convex, and rho^2 is at most the sum of the detectors' |z|^2, which
bounds what a pool can lose. A pool grows while that bound is within a share of the direction's likelihood.

Nothing is cached on disk: each process compiles for its own processor, and the install may be read-only.
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy import float32, int32, uint32, uint64

from ...core.columns import Array
from . import radial

_compiled = numba.njit(fastmath=True, error_model="numpy", no_cfunc_wrapper=True, no_cpython_wrapper=True)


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


@_compiled
def _growth(level: float32, reference: float32) -> float32:
    """Return ``radial.ln_growth``'s growth from one 4 + rho^2 to another, in steps that the compiler can vectorise."""
    exponent = min(_HALF * (level - reference), float32(70))
    if exponent < _NEGLIGIBLE:
        return _ZERO
    twos = np.floor(exponent * float32(1 / math.log(2)) + _HALF)
    x = exponent - twos * float32(math.log(2))
    series = _ONE + x * (_ONE + x * (_HALF + x * (float32(1 / 6) + x * float32(1 / 24))))
    ratio = reference / level
    return series * int32((int32(twos) + 127) << 23).view(float32) * ratio * ratio * np.sqrt(ratio)


@_compiled
def _column(level: float32) -> uint32:
    return uint32((float32(level).view(int32) >> _COLUMN_SHIFT) - _FIRST_COLUMN)


@_compiled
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


@intrinsic
def _add_row(typing: Any, totals: Any, total_row: Any, factor: Any, values: Any, value_row: Any) -> Any:
    """Do ``totals[total_row] += factor * values[value_row]`` as one vector, for C arrays with rows of four float32.

    It is the innermost step, and the compiler alone makes of it either four steps or slow gathers.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        four = ir.VectorType(ir.FloatType(), 4)

        def address(array: int, row: int) -> Any:
            data = context.make_array(signature.args[array])(context, builder, arguments[array]).data
            return builder.gep(builder.bitcast(data, four.as_pointer()), [arguments[row]])

        in_first_lane = builder.insert_element(four(None), arguments[2], ir.IntType(32)(0))
        factors = builder.shuffle_vector(in_first_lane, in_first_lane, ir.VectorType(ir.IntType(32), 4)(None))
        term = builder.fmul(factors, builder.load(address(3, 4), align=4), flags=["contract"])
        total = builder.fadd(builder.load(address(0, 1), align=4), term, flags=["contract"])
        builder.store(total, address(0, 1), align=4)

    return numba.void(totals, numba.intp, numba.float32, values, numba.intp), generate


@numba.njit(fastmath=True, error_model="numpy", no_cfunc_wrapper=True)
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

    The steps share one function because the compiler vectorises best over arrays that it has seen allocated.
    """
    moments, curvature = table
    fractions, last_start = series.shape[1], series.shape[3] - times
    a_real, a_imaginary = np.empty(times, float32), np.empty(times, float32)
    b_real, b_imaginary = np.empty(times, float32), np.empty(times, float32)
    ceiling, risk = np.empty(times, float32), np.empty(times, float32)
    products, pools = np.empty((4, times), float32), np.empty((times, 5), float32)
    totals = np.empty((_PADDED, 4), float32)
    levels, cells = np.empty((times, _PADDED), float32), np.empty((times, _PADDED), uint32)
    inverse_norm, stretch, rows = np.empty(_PADDED, float32), np.empty(_PADDED, float32), np.empty(_PADDED, uint32)

    for pixel in range(len(directions)):
        # What the detectors saw at each arrival time, projected on the two polarisations.
        x, y, z = directions[pixel, 0], directions[pixel, 1], directions[pixel, 2]
        plus_plus = cross_cross = plus_cross = _ZERO
        for t in range(times):
            a_real[t] = a_imaginary[t] = b_real[t] = b_imaginary[t] = _ZERO
            ceiling[t] = _OFFSET
        for detector in range(len(tensors)):
            plus, cross = _antenna(tensors[detector], x, y, z)
            plus_plus += plus * plus
            cross_cross += cross * cross
            plus_cross += plus * cross
            ahead = positions[detector, 0] * x + positions[detector, 1] * y + positions[detector, 2] * z
            at = int(min(max(starts[detector] - ahead + 0.5, 0.0), last_start * fractions))
            first, fraction = uint64(at // fractions), uint64(at % fractions)
            for t in range(times):
                real = series[detector, fraction, 0, first + uint64(t)]
                imaginary = series[detector, fraction, 1, first + uint64(t)]
                a_real[t] += plus * real
                a_imaginary[t] += plus * imaginary
                b_real[t] += cross * real
                b_imaginary[t] += cross * imaginary
                ceiling[t] += real * real + imaginary * imaginary
        for t in range(times):
            products[0, t] = a_real[t] * a_real[t] + a_imaginary[t] * a_imaginary[t]
            products[1, t] = b_real[t] * b_real[t] + b_imaginary[t] * b_imaginary[t]
            products[2, t] = a_real[t] * b_real[t] + a_imaginary[t] * b_imaginary[t]
            products[3, t] = a_imaginary[t] * b_real[t] - a_real[t] * b_imaginary[t]

        # Each orientation's s^2, its row in the table, and how far s is from that row's.
        highest_row = uint32(0)
        for o in range(_PADDED):
            norm = _FORM[0, o] * plus_plus + _FORM[1, o] * cross_cross + _FORM[2, o] * plus_cross
            bits = float32(min(max(norm, _LEAST_EDGE), _MOST_EDGE)).view(int32)
            centre = int32((bits >> _ROW_SHIFT << _ROW_SHIFT) + (1 << (_ROW_SHIFT - 1))).view(float32)
            inverse_norm[o] = _ONE / int32(bits).view(float32)
            stretch[o] = _ONE / np.sqrt(centre * inverse_norm[o])
            rows[o] = ((bits >> _ROW_SHIFT) - _FIRST_ROW) * _COLUMNS
            highest_row = max(highest_row, rows[o])

        # The loudest time comes first and alone. Its likelihood sets how much a pool of the others may lose.
        loudest = 0
        for t in range(times):
            if ceiling[t] > ceiling[loudest]:
                loudest = t
        for part in range(4):
            pools[0, part] = products[part, loudest]
        pools[0, 4] = _ONE
        count, top = 1, _OFFSET
        sum_0 = sum_1 = sum_2 = _ZERO
        for is_first in (True, False):
            before = top
            top_bits = float32(top).view(int32)  # positive floats are in the order of their bits
            for pool in range(count):
                aa, bb, ab, ba = pools[pool, 0], pools[pool, 1], pools[pool, 2], pools[pool, 3]
                for o in range(_PADDED):
                    power = (_FORM[0, o] * aa + _FORM[1, o] * bb + _FORM[2, o] * ab + _FORM[3, o] * ba) * inverse_norm[
                        o
                    ]
                    levels[pool, o] = min(_OFFSET + max(power, _ZERO), _MOST)
                    top_bits = max(top_bits, float32(levels[pool, o]).view(int32))
            top = int32(top_bits).view(float32)
            for o in range(_PADDED):
                totals[o, 0] = totals[o, 1] = totals[o, 2] = totals[o, 3] = _ZERO
            for pool in range(count):
                for o in range(_PADDED):
                    cells[pool, o] = rows[o] + _column(levels[pool, o])
                    levels[pool, o] = pools[pool, 4] * _growth(levels[pool, o], top)
            for pool in range(count):
                for o in range(_USED):
                    _add_row(totals, o, levels[pool, o], moments, cells[pool, o])
            shrink = _growth(before, top)
            sum_0, sum_1, sum_2 = sum_0 * shrink, sum_1 * shrink, sum_2 * shrink
            for o in range(_PADDED):
                j_0, j_1, j_2, slope = totals[o, 0], totals[o, 1], totals[o, 2], totals[o, 3]
                ratio = stretch[o]
                cut, weight = slope * (ratio - _ONE), _WEIGHT[o] * ratio * ratio * ratio
                sum_0 += (j_0 - cut) * weight
                sum_1 += (j_1 - cut) * weight * ratio
                sum_2 += (j_2 - cut) * weight * ratio * ratio
            if is_first:
                for t in range(times):
                    risk[t] = _growth(ceiling[t], top)
                for t in range(times):
                    risk[t] *= curvature[highest_row + _column(ceiling[t])]
                count = _pool(products, risk, loudest, tolerance * sum_0, pools)
        found[pixel, 0], found[pixel, 1], found[pixel, 2], found[pixel, 3] = top - _OFFSET, sum_0, sum_1, sum_2


@_compiled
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

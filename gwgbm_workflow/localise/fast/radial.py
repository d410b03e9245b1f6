"""The likelihood averaged over distance, as one table that serves every map.

Let a source have the SNR ``s`` at the far edge of the prior, and let the data have the coherent SNR ``rho`` at its
position, orientation and time. With y its distance over that of the edge, and its phase averaged out,

    J_k(rho, s) = 3 * integral from 0 to 1 of y^(2 + k) exp(-s^2 / 2 y^2) I0(rho s / y) dy
                = 3 s^(3 + k) * integral from s to infinity of x^-(4 + k) exp(-x^2 / 2) I0(rho x) dx.

J_0 is the likelihood ratio under a prior that is uniform in volume, and J_1 and J_2 give the moments of distance.
All are stored divided by ``growth``, which leaves functions that change slowly.

Rows follow s^2 and columns follow 4 + rho^2. Both divide each octave evenly, so that the leading bits of a 32-bit
float are its cell's number, and a look-up needs no logarithm.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import i0e

from ...core.columns import Array

ROW_SHIFT, COLUMN_SHIFT = 20, 17
"""The bits that do not count, of a float's 23 within an octave. They leave 8 rows and 64 columns to an octave."""
EDGE_POWERS = (2.0**-20, 2.0**7)
"""The range of s^2."""
POWER_OFFSET = 4.0
MAX_POWER = 2.0**22
"""The range of 4 + rho^2."""
_SMALLEST = 1e-22  # products with it stay normal 32-bit numbers, which are the quick ones
_LOUD = 20.0  # from this rho on, the integrand is a bump far from every s
_FAR = 28.0  # up to that rho, the integrand ends before this x


class Radial(NamedTuple):
    moments: Array
    """For each cell, row after row: J_0, J_1, J_2, and 3 exp(-s^2 / 2) I0(rho s), which is the slope of each in s."""
    curvature: Array
    """For each cell: the most that J_0 exceeds its tangent in rho^2 at 0, in that row or any before it."""


def first_cell(low: float, shift: int) -> int:
    return int(np.float32(low).view(np.int32)) >> shift


COLUMNS = first_cell(MAX_POWER, COLUMN_SHIFT) - first_cell(POWER_OFFSET, COLUMN_SHIFT) + 1


def _centres(low: float, high: float, shift: int) -> Array:
    cells = np.arange(first_cell(low, shift), first_cell(high, shift) + 1)
    return ((cells << shift) + (1 << (shift - 1))).astype(np.int32).view(np.float32).astype(float)


def ln_growth(power: Array) -> Array:
    """Return how ln J_0 grows with rho^2 for a loud signal."""
    return power / 2 - 2.5 * np.log(POWER_OFFSET + power)


def _tails(edges: Array, rho: Array, exponents: Array) -> Array:
    """Return the integrals of x^-n exp(-(x^2 + rho^2) / 2) I0(rho x) from each edge on, by edge, rho and n."""
    limits = np.concatenate([edges, np.linspace(edges[-1], _FAR, 32)[1:]])
    nodes, weights = np.polynomial.legendre.leggauss(4)
    half_widths = np.diff(limits)[:, None] / 2
    x = limits[:-1, None] + half_widths * (1 + nodes)
    quiet = rho[rho < _LOUD, None]
    bumps = np.exp(-((x[:, None] - quiet) ** 2) / 2) * i0e(x[:, None] * quiet)
    pieces = bumps @ ((half_widths * weights)[..., None] * x[..., None] ** -exponents)
    of_quiet = pieces[::-1].cumsum(axis=0)[::-1][: len(edges)]

    nodes, weights = np.polynomial.hermite_e.hermegauss(6)
    loud = rho[rho >= _LOUD, None]
    of_loud = ((weights * i0e((loud + nodes) * loud))[..., None] * (loud + nodes)[..., None] ** -exponents).sum(axis=1)
    return np.concatenate([of_quiet, np.broadcast_to(of_loud, (len(edges), *of_loud.shape))], axis=1)


@functools.cache
def table() -> Radial:
    s = np.sqrt(_centres(*EDGE_POWERS, ROW_SHIFT))[:, None]
    power = _centres(POWER_OFFSET, MAX_POWER, COLUMN_SHIFT) - POWER_OFFSET
    rho, exponents = np.sqrt(power), np.array([4.0, 5.0, 6.0])
    moments = np.empty((len(s), len(rho), 4))
    moments[..., :3] = 3 * _tails(s[:, 0], rho, exponents) * s[..., None] ** (exponents - 1)
    moments[..., 3] = 3 * np.exp(-((s - rho) ** 2) / 2) * i0e(s * rho)

    at_zero, slope = (3 * s**3 * _tails(s[:, 0], np.zeros(1), np.array([4.0, 2.0]))[:, 0] / [1, 4]).T[..., None]
    excess = moments[..., 0] - (at_zero + slope * power) * np.exp(-power / 2)
    scale = np.exp(power / 2 - ln_growth(power))
    return Radial(
        np.maximum(moments * scale[:, None], _SMALLEST).astype(np.float32).reshape(-1, 4),
        np.maximum(np.maximum.accumulate(excess) * scale, _SMALLEST).astype(np.float32).ravel(),
    )

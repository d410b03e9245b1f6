"""From the likelihood of each of the response's directions to a HEALPix map, with the systematic error."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ....core import gbm, sky
from ....core.columns import Array, Table
from ....core.triggers import EARTH_COLUMNS
from . import likelihood
from .tile import Tile

NSIDE = 64
_LMAX = 3 * NSIDE - 1
_FLOOR = 1e-6
"""No pixel is given less than this share of the peak. The smoothing is not accurate below it."""
_DEEPEST = -60.0
_SELECTION = 9.0
"""Set so that the credible regions of simulated bursts, uniform in volume, hold what they should."""

_SYSTEMATICS = {
    True: [
        (40, 1.58, 6.41, 0.67),
        (60, 1.84, 6.81, 0.69),
        (80, 2.42, 10.91, 0.77),
        (110, 1.87, 7.59, 0.66),
        (math.inf, 2.53, 16.27, 0.72),
    ],
    False: [
        (40, 5.99, 60.41, 0.59),
        (65, 3.61, 35.68, 0.77),
        (85, 3.84, 30.08, 0.73),
        (110, 2.34, 22.22, 0.74),
        (math.inf, 1.84, 38.47, 0.42),
    ],
}
"""The Targeted Search's, by whether the response has atmospheric scattering. Each row gives the zenith angle below
which it holds, the widths of a core and of a tail, all in degrees, and the weight of the core."""


class Sky(NamedTuple):
    """All that a trigger's map is drawn from."""

    ln_likelihood: Array
    """For each of the response's directions, and 0 at the largest."""
    attitude: Array
    """The matrix that turns spacecraft vectors into equatorial ones."""
    systematic: Array
    """The widths of the core and of the tail in degrees, and the core's weight. Zeros stand for none."""
    earth: Array


def systematic(direction: int, has_atmosphere: bool) -> Array:
    """Return the systematic error of a burst that seems to come from one of the response's directions."""
    zenith_deg = round(math.degrees(math.acos(gbm.directions()[direction, 2])))
    return np.array(next(row[1:] for row in _SYSTEMATICS[has_atmosphere] if zenith_deg < row[0]))


def ln_posterior(terms: Array, snr: float) -> Array:
    """Turn the log likelihoods of each template and direction into one for each direction, as it is stored.

    A trigger is the loudest of many bins, and faint bursts outnumber bright ones, so noise has usually raised its SNR.
    Taken at face value, a weak trigger's likelihood would give too small a map.
    """
    summed = likelihood.ln_sum(terms, axis=0)
    return np.maximum((summed - summed.max()) * snr**2 / (snr**2 + _SELECTION), _DEEPEST).astype(np.float16)


def of_bin(tile: Tile, found: Table, index: int) -> Sky:
    """Return the sky of one of a tile's ``loud_bins``."""
    row, time_us = found["row"][index], found["time_us"][index : index + 1]
    error = systematic(found["direction"][index], tile.has_atmosphere(row)) * tile.settings.with_systematic
    ln_likelihood = ln_posterior(tile.ln_sky(row), max(found["snr"][index], 1))
    return Sky(ln_likelihood, tile.orbit.attitude(time_us)[0], error, tile.orbit.earth(time_us)[0])


def table_of(skies: list[Sky]) -> Table:
    """Return some skies as a table with a row for each."""
    shapes = {
        "ln_likelihood": (gbm.DIRECTIONS,),
        "attitude": (3, 3),
        "systematic": (3,),
        "earth": (len(EARTH_COLUMNS),),
    }
    return {
        name: np.reshape([each[n] for each in skies], (-1, *shape)) for n, (name, shape) in enumerate(shapes.items())
    }


@functools.cache
def _pixels() -> tuple[Array, Array, Array]:
    """Return the vectors of the RING pixels, the RING number of each NESTED pixel, and their nearest directions."""
    import healpy
    from scipy.spatial import KDTree

    vectors = np.array(healpy.pix2vec(NSIDE, np.arange(12 * NSIDE**2)))
    return vectors, healpy.nest2ring(NSIDE, np.arange(12 * NSIDE**2)), KDTree(gbm.directions()).query(vectors.T)[1]


def _smoothed(ring: Array, core_deg: float, tail_deg: float, core_weight: float) -> Array:
    import healpy

    degree = np.arange(_LMAX + 1)
    core, tail = (np.exp(-degree * (degree + 1) * math.radians(width) ** 2 / 2) for width in (core_deg, tail_deg))
    beam = core_weight * core + (1 - core_weight) * tail
    lmax = int(np.count_nonzero(beam > _FLOOR)) - 1
    return healpy.alm2map(healpy.almxfl(healpy.map2alm(ring, lmax, iter=0), beam[: lmax + 1]), NSIDE, lmax)


def drawn(found: Sky) -> Array:
    """Return a trigger's NESTED map. The Earth is removed after the smoothing."""
    import healpy

    vectors, ring_of_nested, nearest = _pixels()
    in_spacecraft = healpy.vec2pix(NSIDE, *(found.attitude.T @ vectors))
    ring = np.exp(found.ln_likelihood.astype(float))[nearest][in_spacecraft]
    if found.systematic.any():
        ring = _smoothed(ring, *found.systematic)
    ra_deg, dec_deg, radius_deg = found.earth
    ring = np.maximum(ring, _FLOOR * ring.max())
    ring *= sky.unit_vector(ra_deg, dec_deg) @ vectors < math.cos(math.radians(radius_deg))
    return ring[ring_of_nested] / ring.sum()


def position(prob: Array) -> tuple[float, float, float]:
    """Return the right ascension and declination of a map's peak, and the map's width about it, in degrees."""
    vectors, ring_of_nested, _ = _pixels()
    ring = np.empty_like(prob)
    ring[ring_of_nested] = prob
    x, y, z = peak = vectors[:, ring.argmax()]
    sigma = math.sqrt(max(1 - peak @ (vectors @ ring), 0))
    return math.degrees(math.atan2(y, x)) % 360, math.degrees(math.asin(z)), math.degrees(sigma)

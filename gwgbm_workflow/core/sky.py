"""Flat HEALPix maps: NESTED arrays of pixel probabilities that sum to 1."""

import functools
import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .columns import Array

Earth: TypeAlias = tuple[float, float, float]
"""Right ascension and declination of the Earth's centre, and its angular radius, in degrees."""


MASKED = 1e-6
"""A map that was delivered masked has no more probability than this behind the Earth."""


def nside_of(prob: Array) -> int:
    """Return the resolution of a map."""
    return math.isqrt(prob.shape[-1] // 12)


def resample(prob: Array, nside: int) -> Array:
    """Add up or split pixels to reach another resolution.

    >>> resample(np.full(48, 1 / 48), 1).round(6).tolist() == [round(1 / 12, 6)] * 12
    True
    """
    have, want = len(prob), 12 * nside**2
    if have == want:
        return prob
    if have > want:
        return prob.reshape(want, -1) @ np.ones(have // want, prob.dtype)
    return np.repeat(prob / (want // have), want // have)


def unit_vector(ra_deg: ArrayLike, dec_deg: ArrayLike) -> Array:
    """Return equatorial unit vectors, along the last axis."""
    ra, dec = np.radians(ra_deg), np.radians(dec_deg)
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


@functools.cache
def pixel_vectors(nside: int) -> Array:
    """Return the unit vectors of the pixel centres as a read-only (pixels, 3) array."""
    from astropy_healpix import healpix_to_xyz

    vectors = np.array(healpix_to_xyz(np.arange(12 * nside**2), nside, order="nested")).T
    vectors.flags.writeable = False
    return vectors


def visible(nside: int, earth: Earth) -> Array:
    """Say of each pixel whether its centre is farther from the Earth's centre than the Earth's radius."""
    ra_deg, dec_deg, radius_deg = earth
    return pixel_vectors(nside) @ unit_vector(ra_deg, dec_deg) < math.cos(math.radians(radius_deg))


def visible_fraction(earth_radius_deg: ArrayLike) -> Array:
    """Return the fraction of the sky that the Earth leaves free, f_vis."""
    return (1 + np.cos(np.radians(earth_radius_deg))) / 2


def fisher_map(nside: int, ra_deg: float, dec_deg: float, sigma_deg: float) -> Array:
    """Return a von Mises-Fisher map of concentration 1 / sigma**2, with sigma in radians."""
    cosine = pixel_vectors(nside) @ unit_vector(ra_deg, dec_deg)
    # Far tails are set to 0 before they become denormal numbers, which are very slow.
    exponent = (cosine - cosine.max()) / math.radians(sigma_deg) ** 2
    prob = np.exp(exponent, out=np.zeros_like(exponent), where=exponent > -600)
    return prob / prob.sum()


def sky_overlap(gw_prob: Array, gamma_prob: Array, earth: Earth | None = None) -> float:
    """Return I_sky of two maps at full resolution: Eq. 11 of Pillas et al., or Eq. 14 if the Earth is given.

    The gamma-ray map is not renormalised after the mask: a trigger that points at the Earth is meant to lose.

    >>> uniform = np.full(12 * 32**2, 1 / (12 * 32**2))
    >>> round(sky_overlap(uniform, uniform), 3), round(sky_overlap(uniform, uniform, (10, 20, 90)), 2)
    (1.0, 0.25)
    """
    if earth is not None:
        gamma_prob = gamma_prob * visible(nside_of(gamma_prob), earth) * visible_fraction(earth[2])
    nside = min(nside_of(gw_prob), nside_of(gamma_prob))
    return 12 * nside**2 * float(resample(gw_prob.astype(float), nside) @ resample(gamma_prob.astype(float), nside))


def product(maps: Sequence[Array]) -> Array:
    """Return the normalised product of several maps of one source. One that would leave nothing is left out."""
    result = maps[0]
    for prob in maps[1:]:
        nside = max(nside_of(result), nside_of(prob))
        joint = resample(result, nside) * resample(prob, nside)
        if (total := joint.sum()) > 0:
            result = joint / total
    return result

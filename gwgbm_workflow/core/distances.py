"""The distance along a line of sight, as a GW map gives it (Singer et al., arXiv:1603.07333).

Its probability density is DISTNORM r**2 N(r; DISTMU, DISTSIGMA) for r > 0. ``ligo.skymap.distance`` has the same
moments, but takes seconds to import.
"""

import math
from dataclasses import dataclass

import numpy as np

from .columns import Array
from .multiorder import NO_DISTANCE, MultiOrderMap

_LEAST_MU_OVER_SIGMA = -35
"""Below this DISTNORM overflows. ligo.skymap's fit ends there now and then, where it fails."""


@dataclass(frozen=True)
class Distance:
    """The posterior of the luminosity distance, over the pixels that have one."""

    mean_mpc: float
    std_mpc: float
    unknown_share: float
    """The probability of the pixels that have none."""


def usable(layers: Array) -> Array:
    """Return DISTMU and DISTSIGMA, with NO_DISTANCE wherever they describe no distribution."""
    mu, sigma = layers
    with np.errstate(over="ignore"):
        is_sound = np.isfinite(mu) & np.isfinite(sigma) & (sigma > 0) & (mu >= _LEAST_MU_OVER_SIGMA * sigma)
    return np.where(is_sound, layers, NO_DISTANCE)


def moments(layers: Array) -> tuple[Array, Array, Array]:
    """Return each pixel's mean distance, its standard deviation and DISTNORM; all are 0 where it has no distance.

    >>> np.round(moments(np.array([[0.0], [1.0]])), 4).ravel().tolist()  # Maxwell's distribution
    [1.5958, 0.6734, 2.0]
    """
    from scipy.special import erfcx, ndtr

    known = np.isfinite(layers[0])
    z, sigma = np.where(known, layers[0] / layers[1], 0), layers[1]
    # Each is the ratio of one moment of a normal distribution that is cut at 0 to the moment before.
    first = z + math.sqrt(2 / math.pi) / erfcx(-z / math.sqrt(2))
    second = z + 1 / first
    third = z + 2 / second
    variance = third * (3 / third - 2 / second)
    return known * sigma * third, known * sigma * np.sqrt(variance), known / (sigma**2 * first * second * ndtr(z))


def marginal(sky_map: MultiOrderMap) -> Distance | None:
    """Return the distance of a normalised map over the whole sky, if it has one."""
    if not len(sky_map.layers):
        return None
    prob, known = sky_map.prob, np.isfinite(sky_map.layers[0])
    if not prob[known].any():
        return None
    means, stds, _ = moments(sky_map.layers[:, known])
    mean = np.average(means, weights=prob[known])
    variance = np.average(stds**2 + (means - mean) ** 2, weights=prob[known])
    return Distance(float(mean), math.sqrt(variance), float(prob[~known].sum()))


def with_norm(layers: Array) -> Array:
    """Return DISTMU, DISTSIGMA and DISTNORM, or no rows if there are no layers."""
    return np.array([*layers, moments(layers)[2]]) if len(layers) else layers


def flat_layers(sky_map: MultiOrderMap, order: int) -> Array:
    """Return the three layers of all NESTED pixels of an order. One that holds finer ones has their mean and width."""
    from ligo.skymap.distance import moments_to_parameters

    layers = with_norm(sky_map.layers)[:, sky_map.rows_at(np.arange(12 * 4**order), order)]
    if not len(layers):
        return layers
    fine = sky_map.take((sky_map.order > order) & np.isfinite(sky_map.layers[0]) & (sky_map.prob > 0))
    pixels, inside = np.unique(fine.index >> 2 * (fine.order - order), return_inverse=True)
    means, stds, _ = moments(fine.layers)
    share = fine.prob / np.bincount(inside, fine.prob)[inside]
    mean = np.bincount(inside, share * means)
    variance = np.bincount(inside, share * (stds**2 + (means - mean[inside]) ** 2))
    layers[:, pixels] = with_norm(usable(np.array(moments_to_parameters(mean, np.sqrt(variance))[:2])))
    return layers


def density(layers: Array, distance_mpc: Array) -> Array:
    """Return the probability per Mpc**3 at a distance in each pixel, for a probability of 1 per steradian."""
    mu, sigma = layers
    return moments(layers)[2] * np.exp(-0.5 * ((distance_mpc - mu) / sigma) ** 2) / (sigma * math.sqrt(2 * math.pi))

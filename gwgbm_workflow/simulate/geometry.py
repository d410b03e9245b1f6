"""Random directions, and frames on the sphere. Vectors lie along the last axis."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.columns import Array


def isotropic(rng: np.random.Generator, count: int) -> Array:
    """Draw unit vectors uniformly over the sphere."""
    return in_cap(rng, np.tile([1.0, 0.0, 0.0], (count, 1)), -1.0)


def in_cap(rng: np.random.Generator, centre: Array, cos_radius: float) -> Array:
    """Draw one unit vector uniformly from the cap around each centre."""
    return at_angle(rng, centre, rng.uniform(cos_radius, 1, centre.shape[:-1]))


def scatter(rng: np.random.Generator, centre: Array, kappa: Array) -> Array:
    """Draw one unit vector from the von Mises-Fisher distribution around each centre."""
    return at_angle(rng, centre, 1 + np.log1p(rng.random(kappa.shape) * np.expm1(-2 * kappa)) / kappa)


def at_angle(rng: np.random.Generator, centre: Array, cosine: Array) -> Array:
    """Draw unit vectors at given angles from their centres, at random position angles."""
    sideways = (dyad(centre) * np.exp(2j * np.pi * rng.random(cosine.shape))[..., None]).real
    return centre * cosine[..., None] + sideways * np.sqrt(np.maximum(1 - cosine**2, 0))[..., None]


def dyad(direction: Array) -> Array:
    """Return east + i north: the two unit vectors at right angles to each direction, as one complex vector."""
    x, y, z = np.moveaxis(direction, -1, 0)
    axial = np.hypot(x, y)
    return np.stack([(-y - 1j * z * x) / axial, (x - 1j * z * y) / axial, 1j * axial], axis=-1)


def rotation_z(angle: ArrayLike) -> Array:
    """Return the matrices that turn vectors about the pole.

    >>> (rotation_z(np.pi / 2) @ [1, 0, 0]).round(9).tolist()
    [0.0, 1.0, 0.0]
    """
    cos, sin = np.cos(angle), np.sin(angle)
    zero = np.zeros_like(cos)
    return np.stack([cos, -sin, zero, sin, cos, zero, zero, zero, zero + 1], axis=-1).reshape(*np.shape(angle), 3, 3)


def ra_dec_deg(direction: Array) -> tuple[Array, Array]:
    """Return the right ascension and declination of unit vectors."""
    x, y, z = np.moveaxis(direction, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))

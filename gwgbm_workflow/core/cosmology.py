"""Redshifts and luminosity distances, in Planck's cosmology of 2015, which ligo.skymap uses too."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from .columns import Array

NAME = "Planck 2015"
MAX_REDSHIFT = 20
_CM_PER_MPC = 3.0856775814913673e24


@functools.cache
def _table() -> tuple[Array, Array]:
    """Return redshifts and their distances in Mpc, so close that a line between two is right to 1e-5."""
    from astropy.cosmology import Planck15

    redshifts = np.r_[0, np.geomspace(1e-5, MAX_REDSHIFT, 1500)]
    return redshifts, Planck15.luminosity_distance(redshifts).to_value("Mpc")


def distance_mpc(redshift: ArrayLike) -> Array:
    """Return the luminosity distance at redshifts from 0 to MAX_REDSHIFT."""
    return np.interp(np.asarray(redshift, float), *_table())


def isotropic_energy_erg(fluence_erg_cm2: float, distance_mpc: Array) -> Array:
    """Return E_iso = 4 pi d**2 F / (1 + z) at luminosity distances d, with no k-correction."""
    redshifts, distances = _table()
    redshift = np.interp(distance_mpc, distances, redshifts)
    return 4 * math.pi * (distance_mpc * _CM_PER_MPC) ** 2 * fluence_erg_cm2 / (1 + redshift)

"""The photon spectra of the Targeted Search's templates. Energies are in keV."""

import numpy as np

from ...core import gbm
from ...core.columns import Array

TEMPLATES = (*gbm.SPECTRA, "blackbody")
"""The spectra of the response tables, in their order."""

_ERG_PER_KEV = 1.602176634e-9
_BLACKBODY_KEV = 10.0


def _comptonized(energy: Array, index: float, peak: float) -> Array:
    return energy**index * np.exp(-(2 + index) * energy / peak)


def _band(energy: Array, low_index: float, high_index: float, peak: float) -> Array:
    joint = (low_index - high_index) * peak / (2 + low_index)
    return _comptonized(np.minimum(energy, joint), low_index, peak) * np.maximum(energy / joint, 1) ** high_index


def _shapes(energy: Array) -> Array:
    thermal = energy / _BLACKBODY_KEV
    blackbody = energy**2 * np.exp(-thermal) / -np.expm1(-thermal)
    hard, normal, soft = _comptonized(energy, -0.5, 1500), _band(energy, -1, -2.3, 230), _band(energy, -1.9, -3.7, 70)
    return np.array([hard, normal, soft, blackbody])


def _integral(low: float, high: float, power: int) -> Array:
    energy = np.geomspace(low, high, 4001)
    return np.trapezoid(_shapes(energy) * energy ** (power + 1), np.log(energy))


def photons_per_kev(energy: Array) -> Array:
    """Return, by template and energy, the photons per cm2 and keV that go with 1 photon/cm2 in 50-300 keV."""
    return _shapes(energy) / _integral(50, 300, 0)[:, None]


def erg_per_photon() -> Array:
    """Return, for each of ``gbm.SPECTRA``, the erg/cm2 in 1 keV-10 MeV that go with 1 photon/cm2 in 50-300 keV."""
    return (_ERG_PER_KEV * _integral(1, 10_000, 1) / _integral(50, 300, 0))[: len(gbm.SPECTRA)]

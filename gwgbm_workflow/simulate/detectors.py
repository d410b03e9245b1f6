"""A network of GW detectors that share one noise curve and differ in range."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import lal
import numpy as np

from ..core.columns import Array
from ..core.spans import SECOND, Spans, coalesce, contains
from . import geometry

F_LOW_HZ = 30.0
CURVE_RANGE_MPC = 79.0
"""Range of a detector with ``noise_curve``."""
_F_ISCO_HZ = 1570.0  # of 1.4 + 1.4 solar masses
_SNR_1_HORIZON_PER_RANGE = 8 * 2.2648
_CLASS_MASSES = (2.8, 10.0, 20.0, 40.0, 80.0, 160.0, 320.0)
_CLASS_EDGES = np.sqrt(np.multiply(_CLASS_MASSES[1:], _CLASS_MASSES[:-1]))


@functools.cache
def noise_curve() -> tuple[Array, Array]:
    """Return frequencies in steps of 1 Hz and the noise power of Advanced LIGO at its "mid" stage."""
    from lalsimulation import SimNoisePSDaLIGOMidLowSensitivityP1200087

    series = lal.CreateREAL8FrequencySeries("psd", 0, 0, 1.0, lal.DimensionlessUnit, 2049)
    SimNoisePSDaLIGOMidLowSensitivityP1200087(series, F_LOW_HZ - 10)
    used = slice(int(F_LOW_HZ) - 5, -1)
    return np.arange(2049.0)[used], series.data.data[used].copy()


@dataclass(frozen=True)
class Chirp:
    """What the matched filter makes of a binary in that noise."""

    mean_omega: float
    sigma_omega: float


def mass_class(total_mass: Array) -> Array:
    """Return the class of total mass that sets each binary's bandwidth. Neutron stars are class 0.

    >>> mass_class(np.array([2.8, 20, 75])).tolist()
    [0, 2, 4]
    """
    return np.searchsorted(_CLASS_EDGES, total_mass)


def _black_hole_power(total_mass: float, frequency: Array) -> Array:
    """Return the squared amplitude of two equal black holes without spin, with their merger and ringdown."""
    from lalsimulation import NoNRT_V, SimIMRPhenomDGenerateFD

    mass_kg = total_mass / 2 * lal.MSUN_SI
    strain = SimIMRPhenomDGenerateFD(0, 0, 1.0, mass_kg, mass_kg, 0, 0, F_LOW_HZ, 2048, 1e6 * lal.PC_SI, None, NoNRT_V)
    return np.abs(strain.data.data[frequency.astype(int)]) ** 2


@functools.cache
def spectrum(of_class: int) -> Array:
    """Return the share of the squared SNR at each whole frequency from 0 Hz, in one class of mass."""
    frequency, psd = noise_curve()
    power = _black_hole_power(_CLASS_MASSES[of_class], frequency) if of_class else frequency ** (-7 / 3)
    weight = np.where((frequency >= F_LOW_HZ) & (frequency < _F_ISCO_HZ), power / psd, 0)
    return np.pad(weight / weight.sum(), (int(frequency[0]), 0))


@functools.cache
def chirp(of_class: int = 0) -> Chirp:
    """Return the moments of the angular frequency of the SNR in one class of mass."""
    frequency = noise_curve()[0]
    weight, omega = spectrum(of_class)[int(frequency[0]) :], 2 * np.pi * frequency
    mean = float(weight @ omega)
    return Chirp(mean, float(np.sqrt(weight @ (omega - mean) ** 2)))


@dataclass(frozen=True)
class Network:
    """Detectors, and the average distance at which each sees two 1.4 solar-mass stars at SNR 8."""

    names: tuple[str, ...] = ("H1", "L1", "V1")
    ranges_mpc: tuple[float, ...] = (110.0, 135.0, 60.0)

    @functools.cached_property
    def horizons_mpc(self) -> Array:
        """Distance at which such a binary, overhead and face on, has SNR 1."""
        return _SNR_1_HORIZON_PER_RANGE * np.array(self.ranges_mpc)

    @functools.cached_property
    def positions_s(self) -> Array:
        """Positions in the Earth's frame, in light seconds."""
        return np.array([lal.cached_detector_by_prefix[name].location for name in self.names]) / lal.C_SI

    @functools.cached_property
    def _tensors(self) -> Array:
        return np.array([lal.cached_detector_by_prefix[name].response for name in self.names], dtype=float)

    def live(self, segments: Mapping[str, Spans], time_us: Array) -> Array:
        """Say for each time and detector whether it observed. A detector that ``segments`` does not name is off."""
        return np.column_stack([contains(coalesce(segments.get(name, ())), time_us) for name in self.names])

    def antenna(self, direction: Array) -> Array:
        """Return F+ + i Fx of each detector for (n, 3) directions in the Earth's frame, at polarisation angle 0."""
        dyad = geometry.dyad(direction)
        return np.stack([((dyad @ tensor) * dyad) @ np.ones(3) for tensor in self._tensors], axis=-1)

    def snr_at_1_mpc(self, direction: Array, cos_inclination: Array, polarisation: Array) -> Array:
        """Return the complex SNR in each detector of such binaries."""
        pattern = self.antenna(direction) * np.exp(2j * polarisation)[:, None]
        cosine = cos_inclination[:, None]
        return self.horizons_mpc * ((1 + cosine**2) / 2 * pattern.real + 1j * cosine * pattern.imag)


def to_earth_frame(time_us: Array) -> Array:
    """Return the matrices that take equatorial vectors to the Earth's frame at each time."""
    return geometry.rotation_z([-lal.GreenwichMeanSiderealTime(time) for time in (time_us / SECOND).tolist()])

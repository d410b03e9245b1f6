"""A network of GW detectors that share one noise curve and differ in range."""

import functools
from dataclasses import dataclass

import lal
import numpy as np

from ..core.columns import Array
from ..core.spans import SECOND
from . import geometry

F_LOW_HZ = 30.0
CURVE_RANGE_MPC = 79.0
"""Range of a detector with ``noise_curve``."""
_F_ISCO_HZ = 1570.0  # of 1.4 + 1.4 solar masses
_SNR_1_HORIZON_PER_RANGE = 8 * 2.2648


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
    """What the matched filter makes of a neutron-star inspiral in that noise."""

    mean_omega: float
    sigma_omega: float
    lag_s: Array
    autocorrelation: Array


@functools.cache
def chirp() -> Chirp:
    """Return the moments of the angular frequency, and the autocorrelation, of an inspiral's SNR."""
    frequency, psd = noise_curve()
    weight = np.where((frequency >= F_LOW_HZ) & (frequency < _F_ISCO_HZ), frequency ** (-7 / 3) / psd, 0)
    weight /= weight.sum()
    omega = 2 * np.pi * frequency
    mean = float(weight @ omega)
    samples = 2**17  # a second's worth, as the frequencies are 1 Hz apart
    spectrum = np.zeros(samples)
    spectrum[frequency.astype(int)] = weight
    steps = np.arange(-(samples // 16), samples // 16 + 1)
    autocorrelation = samples * np.fft.ifft(spectrum)[steps]
    return Chirp(mean, float(np.sqrt(weight @ (omega - mean) ** 2)), steps / samples, autocorrelation)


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

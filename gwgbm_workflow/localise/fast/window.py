"""What the integral needs of an event: each detector's reach, and its SNR series over the prior's span of times.

The rules are those of ``ligo.skymap.bayestar.condition``, against which this is tested. That function alone takes
longer than our whole integral, since it samples the template finely enough to resolve its phase.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import lal
import numpy as np

from ...core.columns import Array
from ..base import MapError, Series, Single

MARGIN_S = 0.005
"""How far the prior on the arrival time reaches beyond the light travel time from the network's centre."""
F_HIGH_TRUNCATE = 0.95
BARE_RATE = 8192.0
"""The sample rate of the series that stand in for missing ones."""


@dataclass(frozen=True)
class Band:
    """One detector's view of a template: the part of the squared SNR at 1 Mpc that each frequency from 0 Hz gives."""

    step_hz: float
    power: Array

    @functools.cached_property
    def horizon_mpc(self) -> float:
        """Distance at which the binary, overhead and face on, has SNR 1."""
        return math.sqrt(self.power.sum())

    @functools.cached_property
    def width(self) -> float:
        """The standard deviation of the angular frequency. An arrival time is good to 1 / (width * SNR)."""
        omega, share = 2 * np.pi * self.step_hz * np.arange(len(self.power)), self.power / self.power.sum()
        return math.sqrt(share @ (omega - share @ omega) ** 2)

    @functools.cached_property
    def _autocorrelation(self) -> Array:
        from scipy import fft

        return fft.ifft(self.power / self.power.sum(), round(BARE_RATE / self.step_hz), norm="forward")

    def echo(self, half_length: int) -> Array:
        """Return the SNR series of a signal with SNR 1 and no noise, at ``BARE_RATE`` around its peak."""
        return self._autocorrelation.take(np.arange(-half_length, half_length + 1), mode="wrap")


@dataclass(frozen=True)
class Window:
    """The prior on the arrival time at the network's centre is uniform over the series' samples, around ``epoch``."""

    epoch: Any
    """A LIGOTimeGPS."""
    rate: float
    first_s: Array
    """The time of each detector's first sample, after ``epoch``."""
    series: Array
    """Complex, by detector and sample."""
    tensors: Array
    positions_s: Array
    """From the network's centre. With ``tensors``, in the Earth's frame."""
    horizons_mpc: Array
    widths: Array


def band(template: Series, psd: Series, f_high_truncate: float = F_HIGH_TRUNCATE) -> Band:
    """Divide a template's squared amplitude by a PSD, which is interpolated in logarithms and infinite beyond its ends.

    Pipelines' filters spoil the highest frequencies of a PSD, so only those below a share of its last one are used.
    """
    known = psd.start + psd.step * np.arange(len(psd.values))
    used = (known > 0) & (known <= f_high_truncate * known.max(initial=0))
    if np.count_nonzero(used) < 2:
        raise MapError("a PSD has fewer than two samples")
    frequency = template.step * np.arange(len(template.values))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ln_known = np.log(np.asarray(psd.values, float)[used])
        ln_psd = np.interp(np.log(frequency), np.log(known[used]), ln_known, left=np.inf, right=np.inf)
        power = np.where(template.values > 0, 4 * template.step * template.values * np.exp(-ln_psd), 0)
    if not np.isfinite(power).all():
        raise MapError("a PSD is zero, negative or not a number within the template's band")
    if np.count_nonzero(power) < 2:
        raise MapError("a PSD and the template have no frequencies in common")
    return Band(template.step, power)


def _site(name: str) -> Any:
    if name not in lal.cached_detector_by_prefix:
        raise MapError("LAL does not know one of the detectors")
    return lal.cached_detector_by_prefix[name]


def _echoes(singles: Sequence[Single], bands: Sequence[Band], half_s: float) -> tuple[float, Array, list[Any]]:
    """Return the rate, the series and their middle times for triggers that come without series."""
    half_length, series = math.ceil(half_s * BARE_RATE) - 1, []
    for single, its_band in zip(singles, bands, strict=True):
        if single.snr is None or single.phase is None:
            raise MapError("a detector has neither a trigger nor an SNR series")
        series.append(single.snr * np.exp(1j * single.phase) * its_band.echo(half_length))
    return BARE_RATE, np.array(series), [lal.LIGOTimeGPS(single.time) for single in singles]


def _cut(singles: Sequence[Single], half_s: float) -> tuple[float, Array, list[Any]]:
    """Return the rate, the middle parts of the SNR series, and their middle times."""
    given = [single.snr_series for single in singles if single.snr_series is not None]
    if len(given) < len(singles):
        raise MapError("only some of the detectors have an SNR series")
    step = given[0].step
    if any(series.step != step for series in given) or not 0 < step < math.inf:
        raise MapError("the SNR series do not share one sample rate")
    if any(len(series.values) % 2 == 0 for series in given):
        raise MapError("an SNR series has an even length, and so no middle sample")
    halves = {min(len(series.values) // 2, math.ceil(half_s / step) - 1) for series in given}
    if len(halves) > 1:
        raise MapError("the SNR series differ in length, and one is too short for the light travel time")
    half, cut, middles = halves.pop(), [], []
    for single, series in zip(singles, given, strict=True):
        middle = len(series.values) // 2
        cut.append(series.values[middle - half : middle + half + 1])
        middles.append(lal.LIGOTimeGPS(series.start) + middle * step)
        if not abs(float(middles[-1] - single.time)) < step + 1e-6:  # a GPS time as a float is good to 0.2 us
            raise MapError("an SNR series is not centred on its trigger's time")
    return 1 / step, np.array(cut, complex), middles


def window(singles: Sequence[Single], bands: Sequence[Band]) -> Window:
    """Centre the network on the detectors that time the signal best, and cut the series to the times that matter."""
    widths = np.array([each.width for each in bands])
    weights = (widths * [single.snr or 0 for single in singles]) ** 2
    if not 0 < weights.sum() < math.inf:
        raise MapError("no detector triggered, or an SNR is not finite")
    weights /= weights.sum()
    sites = [_site(single.detector) for single in singles]
    positions_s = np.array([site.location for site in sites]) / lal.C_SI
    positions_s -= weights @ positions_s

    # A narrow band makes a broad peak, which the span must hold too.
    half_s = max(np.linalg.norm(positions_s, axis=1).max() + MARGIN_S, np.pi / 2 / widths.min())
    is_bare = all(single.snr_series is None for single in singles)
    rate, series, middles = _echoes(singles, bands, half_s) if is_bare else _cut(singles, half_s)
    if not np.isfinite(series).all():
        raise MapError("an SNR series or a phase is not finite")
    offsets_s = np.array([float(middle - middles[0]) for middle in middles])
    centre_s = float(weights @ offsets_s)
    return Window(
        middles[0] + centre_s,
        rate,
        offsets_s - centre_s - series.shape[1] // 2 / rate,
        series,
        np.array([site.response for site in sites], float),
        positions_s,
        np.array([each.horizon_mpc for each in bands]),
        widths,
    )

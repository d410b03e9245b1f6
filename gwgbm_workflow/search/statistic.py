"""The ranking statistics of Pillas et al. (arXiv:2306.04373), RAVEN's, and one weighted by rates.

Each is ``ln L = ln(I_t I_sky) + GW weight + gamma-ray weight``, so a trigger is weighed once and not once per pair.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core import spans
from ..core.columns import Array, Table
from ..core.spans import DAYS_PER_YEAR, SECOND, Spans
from .settings import Settings

_UNEXPECTED_DELAYS = 0.05
"""The share of the physical prior that is spread over the whole window."""


def ln_signal_probability(ln_q: ArrayLike) -> Array:
    """Return ln(1 / (1 + Q)). Q comes as its logarithm, because loud triggers leave the range of a float."""
    return -np.logaddexp(0.0, ln_q)


@dataclass(frozen=True)
class Statistic:
    """A way to weigh each instrument's triggers. ``options.search.NEEDS`` lists what each reads."""

    gw_weight: Callable[[Table, Settings], Array]
    gamma_weight: Callable[[Table, Settings], Array]
    uses_delay: bool = True
    penalty: Callable[[Array], Array] | None = None
    """What is taken off ln L, as a function of the sum of the two weights."""


# Eqs. 1 and 2: the product of the two searches' likelihood ratios.
_NAIVE = Statistic(lambda gw, _: gw["rho_hat"] ** 2 / 2, lambda gamma, _: gamma["llr"])
# Eq. 5, whose denominator is (1 + Q_g) (1 + Q_gamma).
_FULL = Statistic(
    lambda gw, _: ln_signal_probability(gw["ln_q_g"]), lambda gamma, _: ln_signal_probability(gamma["ln_q_gamma"])
)


def _gw_ifar_yr(gw: Table) -> Array:
    """A pipeline that extrapolates its background may report infinity. That would give NaN, which means no pair."""
    return np.clip(gw["ifar_yr"], 1e-100, 1e100)


def _weighted_gw(gw: Table, settings: Settings) -> Array:
    """Return ln of the probability that a GW trigger is real, from the rates of noise and signals at its FAR.

    Per unit of ln FAR, noise arrives at the rate FAR. Signals louder than an SNR go as SNR^-3, and in Gaussian noise
    ln FAR falls as SNR^2 / 2, with SNR 8 at about two a day. The IFAR already reflects the SNR, so the coherence test
    comes in only as the paper's factor, which is near 1 unless the detectors disagree.
    """
    ln_ifar = np.log(_gw_ifar_yr(gw))
    snr_squared = np.maximum(8**2 + 2 * (ln_ifar + np.log(2 * DAYS_PER_YEAR)), 5**2)
    ln_signal_rate = np.log(3 * 8**3 * settings.gw_signals_per_yr) - 2.5 * np.log(snr_squared)
    return ln_signal_probability(-ln_ifar - ln_signal_rate) + ln_signal_probability(gw["ln_q_g"])


def _weighted_gamma(gamma: Table, settings: Settings) -> Array:
    """Return ln of the probability that a gamma-ray trigger is a short burst: Qgamma times the prior odds of noise."""
    return ln_signal_probability(gamma["ln_q_gamma"] + np.log(1 / settings.gamma_signal_fraction - 1))


def _ln_under(threshold: float, far: Array) -> Array:
    """RAVEN's formula holds only for triggers under its thresholds; others rank last."""
    return np.where(far <= threshold, np.log(threshold / far), -np.inf)


# RAVEN's joint FAR is Z (1 + ln(Zmax / Z)) / I_sky, Z being the window times both FARs. L is Zmax over that.
_RAVEN = Statistic(
    lambda gw, settings: _ln_under(settings.raven_gw_far_per_day, 1 / (_gw_ifar_yr(gw) * DAYS_PER_YEAR)),
    lambda gamma, settings: _ln_under(settings.raven_gamma_far_hz, gamma["far_hz"]),
    uses_delay=False,
    penalty=lambda ln_zmax_over_z: np.log1p(np.maximum(ln_zmax_over_z, 0)),
)
STATISTICS = {
    "full": _FULL,
    "naive-time": _NAIVE,
    "naive-time-sky": _NAIVE,
    "weighted": Statistic(_weighted_gw, _weighted_gamma),
    "raven": _RAVEN,
}


def gamma_far_hz(run_llr: Array, segments: Spans, added_llr: Array | None = None) -> Array:
    """Return the rate of triggers at least as loud as each of a run's, or as each of some that are added one by one.

    >>> run, ten_seconds = np.array([7.0, 5.0, 7.0, 9.0]), np.array([[0, 10_000_000]])
    >>> gamma_far_hz(run, ten_seconds).tolist(), gamma_far_hz(run, ten_seconds, np.array([8.0, 20.0])).tolist()
    ([0.3, 0.4, 0.3, 0.1], [0.2, 0.1])
    """
    llr, itself = (run_llr, 0) if added_llr is None else (added_llr, 1)
    return (len(run_llr) - np.searchsorted(np.sort(run_llr), llr) + itself) / spans.duration_s(segments)


def _triangle(dt_us: Array, duration_s: Array, settings: Settings) -> Array:
    """Eq. 10, which peaks at no delay.

    >>> settings = Settings(before_us=10, after_us=40, step_us=70, max_slide=1)
    >>> _triangle(np.array([-5, 0, 30]), np.ones(3), settings).tolist()
    [0.5, 1.0, 0.25]
    """
    # The distances to the window's edges are taken in integers, so I_t keeps its precision where it is small.
    rising, falling = (dt_us + settings.before_us).astype(np.float32), (settings.after_us - dt_us).astype(np.float32)
    rising /= max(settings.before_us, 1)
    falling /= settings.after_us
    return np.minimum(rising, falling, out=rising)


def _physical(dt_us: Array, duration_s: Array, settings: Settings) -> Array:
    """An exponential delay after the merger, widened on both sides by half the trigger's bin, over a flat floor.

    Like the triangle, it is the delay's density times half the window's width.
    """
    early_us = (duration_s * SECOND / 2).astype(np.float32)
    late_us = early_us + np.float32(settings.mean_delay_s * SECOND)
    dt = dt_us.astype(np.float32)
    exponent = np.minimum(dt / early_us, dt / -late_us)
    prior = np.exp(np.maximum(exponent, -30, out=exponent), out=exponent)  # no denormal numbers
    prior *= (1 - _UNEXPECTED_DELAYS) * (settings.before_us + settings.after_us) / 2 / (early_us + late_us)
    prior += _UNEXPECTED_DELAYS / 2
    return prior


TIME_PRIORS = {"triangle": _triangle, "physical": _physical}


def time_overlap(dt_us: Array, duration_s: Array, settings: Settings) -> Array:
    """Return I_t as float32 for delays inside the window."""
    if not STATISTICS[settings.statistic].uses_delay:
        return np.ones(dt_us.shape, np.float32)
    return TIME_PRIORS[settings.time_prior](dt_us, duration_s, settings)


def ln_statistic(
    dt_us: Array, duration_s: Array, i_sky: Array | None, gw_weight: Array, gamma_weight: Array, settings: Settings
) -> Array:
    """Return ln L of pairs. Arguments broadcast to the shape of ``dt_us``; ``i_sky`` is None if the sky is not used.

    A pair with no overlap gets -inf and ranks last. The value for a delay outside the window means nothing.

    >>> settings = Settings(before_us=30, after_us=30, step_us=70, max_slide=1)
    >>> zero = np.zeros(2)
    >>> np.exp(ln_statistic(np.array([15, 0]), zero, np.array([16.0, 0.0]), zero, zero, settings)).round(5).tolist()
    [8.0, 0.0]
    """
    overlap = time_overlap(dt_us, duration_s, settings)
    if i_sky is not None:
        overlap *= i_sky
    with np.errstate(divide="ignore", invalid="ignore"):
        np.log(np.abs(overlap, out=overlap), out=overlap)
    ln_stat = overlap.astype(np.float64)  # LLR reaches 20,000, where float32 steps by 0.002
    ln_stat += gamma_weight
    ln_stat += gw_weight
    if penalty := STATISTICS[settings.statistic].penalty:
        ln_stat -= penalty(gw_weight + gamma_weight)
    return ln_stat

"""The rates of noise and of signals at a trigger's loudness, which several statistics use."""

import numpy as np

from ...core import spans
from ...core.columns import Array
from ...core.spans import DAYS_PER_YEAR
from ...core.triggers import TriggerSet


def finite(ifar_yr: Array) -> Array:
    """A pipeline that extrapolates its background may report infinity. That would give NaN, which means no pair."""
    return np.clip(ifar_yr, 1e-100, 1e100)


def ln_noise_over_signal(ifar_yr: Array, signals_per_yr: float | Array, slope: float) -> Array:
    """Return ln of the odds that a trigger is noise, given the yearly number of signals with a FAR below 2 a day.

    Per unit of ln FAR, noise arrives at the rate FAR. Signals louder than an SNR go as SNR^-slope, and in Gaussian
    noise ln FAR falls as SNR^2 / 2, with SNR 8 at about two a day.
    """
    ln_ifar = np.log(finite(ifar_yr))
    snr_squared = np.maximum(8**2 + 2 * (ln_ifar + np.log(2 * DAYS_PER_YEAR)), 5**2)
    return -ln_ifar - (np.log(slope * 8**slope * signals_per_yr) - (slope / 2 + 1) * np.log(snr_squared))


def listed_rate_hz(run: TriggerSet, triggers: TriggerSet, column: str) -> Array:
    """Return the rate of a run's triggers that are at least as loud as each of some.

    ``triggers`` is the run itself, or else triggers that are added to it one by one. Either way each counts itself.

    >>> run = TriggerSet.of("gamma", {"time_us": np.arange(3), "llr": np.array([7, 5, 7])}, np.array([[0, 10**7]]))
    >>> added = TriggerSet.of("gamma", {"time_us": np.array([0, 9]), "llr": np.array([6, 20])})
    >>> listed_rate_hz(run, run, "llr").tolist(), listed_rate_hz(run, added, "llr").tolist()
    ([0.2, 0.3, 0.2], [0.3, 0.1])
    """
    known = np.sort(run[column][~np.isnan(run[column])])
    louder = len(known) - np.searchsorted(known, triggers[column])
    count = np.maximum(louder + (triggers is not run), 1)
    return np.where(np.isnan(triggers[column]), np.nan, count / max(spans.duration_s(run.segments), 1e-6))

"""The public Python interface. These names keep working in every later release; all others are private."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .core import sky
from .core.columns import Array
from .core.errors import InputError
from .formats import skymaps
from .localise.base import MapError
from .ranking.statistics import UserStatistic as Statistic
from .runs.run import Run
from .search import significance
from .sources.gamma.photons import likelihood
from .store import models

__all__ = [
    "InputError",
    "Run",
    "Statistic",
    "gbm_llr",
    "ifar_yr",
    "ln_q_gamma",
    "localise",
    "p_value",
    "read_skymap",
    "sigma",
    "sky_overlap",
]

_SUM_TOLERANCE = 1e-3


def _numbers(name: str, values: ArrayLike, unit: str, is_valid: Callable[[Array], Array], what: str) -> Array:
    """Return an argument as floats, converted to ``unit`` if it carries an astropy unit."""
    try:
        if getattr(values, "unit", None) is not None:
            from astropy.units import Quantity

            values = Quantity(values).to_value(unit)
        if np.ma.is_masked(values) or np.iscomplexobj(values):
            raise ValueError("it has masked or complex values")
        found = np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be {what}: {error}.") from None
    if (bad := ~is_valid(found)).any():
        raise InputError(f"{name} must be {what}, and {found[bad][0]:g} is not.")
    return found


def _seconds(name: str, values: ArrayLike) -> Array:
    return _numbers(name, values, "s", lambda time: np.isfinite(time) & (time > 0), "a finite time above 0")


def _together(**arrays: Array) -> tuple[Array, ...]:
    try:
        return np.broadcast_arrays(*arrays.values())
    except ValueError:
        shapes = " and ".join(f"{name} of shape {array.shape}" for name, array in arrays.items())
        raise InputError(f"{shapes} do not broadcast. Give one value, or one for each.") from None


def _is_count(values: Array) -> Array:
    return np.isfinite(values) & (values >= 0)


def _is_response(values: Array) -> Array:
    """A folded response may be slightly negative from rounding."""
    return np.isfinite(values) & (values >= -1e-3 * values.max(initial=0, where=np.isfinite(values)))


def _is_power_of_two(number: int) -> bool:
    return number > 0 and not number & (number - 1)


def _map(name: str, values: ArrayLike) -> Array:
    values = getattr(values, "value", values)  # of a column in pix-1; a density fails the sum
    prob = _numbers(name, values, "", lambda prob: np.isfinite(prob) & (prob >= 0), "finite and not negative")
    if prob.ndim != 1 or not _is_power_of_two(nside := sky.nside_of(prob)) or len(prob) != 12 * nside**2:
        raise InputError(
            f"{name} has the shape {prob.shape}, and a HEALPix map has 12 nside**2 pixels, with nside a power of two. "
            "Read it with read_skymap."
        )
    if abs(prob.sum() - 1) > _SUM_TOLERANCE:
        raise InputError(f"{name} sums to {prob.sum():g}, not 1. Give each pixel's probability, as read_skymap does.")
    return prob


def read_skymap(path: str | PathLike[str], max_nside: int = 128) -> Array:
    """Read any HEALPix FITS map that the search accepts.

    Args:
        path: A flat or multi-order map in equatorial coordinates, gzipped or not.
        max_nside: A finer map is summed down to this power of two; a coarser one keeps its own resolution.

    Returns:
        The probabilities of NESTED pixels, which sum to 1.
    """
    if not isinstance(max_nside, int | np.integer) or not _is_power_of_two(int(max_nside)):
        raise InputError(f"max_nside = {max_nside!r} is not a whole power of two.")
    return skymaps.read_skymap(Path(path), int(max_nside)).prob


def sky_overlap(gw_prob: ArrayLike, gamma_prob: ArrayLike, earth: sky.Earth | None = None) -> float:
    """Compute I_sky of two maps: Eq. 11 of Pillas et al., or Eq. 14 if the Earth is given.

    Args:
        gw_prob: The GW map, as ``read_skymap`` gives it.
        gamma_prob: The gamma-ray map, at any resolution. It is not renormalised after the Earth is masked: a trigger
            that points at the Earth is meant to lose.
        earth: The right ascension and declination of the Earth's centre, and its angular radius, in degrees.

    Returns:
        The overlap, which has no unit. Without the Earth it is 1 if either map is uniform.
    """
    if earth is not None:
        what = "a right ascension, a declination and a radius up to 90, in degrees"
        parts = earth if np.iterable(earth) else ()
        angles = [_numbers("earth", angle, "deg", np.isfinite, what) for angle in parts]
        if [angle.shape for angle in angles] != [()] * 3 or abs(angles[1]) > 90 or not 0 <= angles[2] <= 90:
            raise InputError(f"earth must be {what}, and {earth} is not.")
        earth = float(angles[0]), float(angles[1]), float(angles[2])
    return sky.sky_overlap(_map("gw_prob", gw_prob), _map("gamma_prob", gamma_prob), earth)


def _positive(name: str, value: float, unit: str = "", most: float = np.inf) -> float:
    what = "one finite number above 0" + (f" and up to {most:g}" if most < np.inf else "")
    found = _numbers(name, value, unit, lambda number: np.isfinite(number) & (number > 0) & (number <= most), what)
    if found.ndim:
        raise InputError(f"{name} must be {what}.")
    return float(found)


def localise(
    event: Any,
    waveform: str = "o2-uberbank",
    f_low: float = 30.0,
    min_distance: float | None = None,
    max_distance: float | None = None,
    prior_distance_power: int | None = None,
    cosmology: bool = False,
    mcmc: bool = False,
    chain_dump: str | None = None,
    enable_snr_series: bool = True,
    f_high_truncate: float = 0.95,
    rescale_loglikelihood: float = 0.83,
) -> Any:
    """Make BAYESTAR's sky map with the fast localiser, in the place of ``ligo.skymap.bayestar.localize``.

    The prior is always uniform in volume from 0 Mpc. The first call takes a few seconds.

    Args:
        event: One of the values of ``ligo.skymap.io.events.open``.
        waveform: The name of the template's approximant.
        f_low: The lowest frequency, in Hz.
        min_distance: Refused unless it is None or 0.
        max_distance: The prior's edge in Mpc; by default it follows from the detectors' horizons.
        prior_distance_power: Refused unless it is None or 2.
        cosmology: Refused unless it is false.
        mcmc: Refused unless it is false.
        chain_dump: Refused unless it is None.
        enable_snr_series: Whether the event's SNR series are used, if it has any.
        f_high_truncate: The share of its highest frequency at which each noise spectrum is cut off.
        rescale_loglikelihood: The factor on every SNR.

    Returns:
        An astropy table of multi-order pixels with their distance layers. Its ``meta`` holds ``log_bci`` and
        ``log_bsn`` as natural logarithms, and ``distmean`` and ``diststd`` in Mpc.
    """
    from .localise.fast import events
    from .localise.fast.posterior import Prior

    unsupported = {"min_distance": min_distance, "prior_distance_power": prior_distance_power not in (None, 2)}
    for name, is_given in (unsupported | {"cosmology": cosmology, "mcmc": mcmc, "chain_dump": chain_dump}).items():
        if is_given:
            raise InputError(f"The fast localiser has no other {name} than the default. Use ligo.skymap's localize.")
    if not (hasattr(event, "singles") and hasattr(event, "template_args")):
        raise InputError(f"event is a {type(event).__name__}. Give one of the values of ligo.skymap.io.events.open.")
    edge_mpc = None if max_distance is None else _positive("max_distance", max_distance, "Mpc")
    prior = Prior(edge_mpc, _positive("rescale_loglikelihood", rescale_loglikelihood))
    f_low, share = _positive("f_low", f_low, "Hz"), _positive("f_high_truncate", f_high_truncate, most=1)
    try:
        return events.localise(event, str(waveform), f_low, prior, enable_snr_series, share)
    except MapError as error:
        raise InputError(f"The event cannot be localised: {error}.") from None


def ln_q_gamma(model_file: str | PathLike[str], duration_s: ArrayLike, llr: ArrayLike) -> Array:
    """Evaluate a model of Qgamma for triggers that were not in its training.

    Args:
        model_file: The output of ``gwgbm_qgamma_kde``, such as a workflow's ``store/QGAMMA_MODEL.hdf``.
        duration_s: The triggers' durations in seconds.
        llr: Their log likelihood ratios, which broadcast with the durations.

    Returns:
        The natural logarithm of each Bayes factor, noise over signal.
    """
    duration_s, llr = _together(
        duration_s=_seconds("duration_s", duration_s), llr=_numbers("llr", llr, "", np.isfinite, "a finite number")
    )
    return models.read_qgamma(Path(model_file)).evaluate(duration_s.ravel(), llr.ravel()).reshape(llr.shape)


def gbm_llr(
    counts: ArrayLike, background: ArrayLike, background_var: ArrayLike, response: ArrayLike, visible: ArrayLike
) -> float:
    """Compute the log likelihood ratio of one time bin of Fermi-GBM, as the Targeted Search does.

    Args:
        counts: The counts in each detector and energy group, in any order.
        background: Their expected background, in counts.
        background_var: The variance of that expectation.
        response: The counts that a burst of unit amplitude adds, with the axes template, direction and count.
        visible: Whether the Earth leaves each direction free.

    Returns:
        The natural logarithm of the ratio. As in that search, one below 5 is a first estimate.
    """
    data = likelihood.Bin(
        _numbers("counts", counts, "", _is_count, "finite and not negative"),
        _numbers("background", background, "", lambda b: np.isfinite(b) & (b > 0), "finite and above 0"),
        _numbers("background_var", background_var, "", _is_count, "finite and not negative"),
    )
    table = _numbers("response", response, "", _is_response, "finite and not negative")
    is_free = _numbers("visible", visible, "", lambda flag: (flag == 0) | (flag == 1), "true or false") == 1
    if (
        table.ndim != 3
        or not table.size
        or is_free.shape != table.shape[1:2]
        or {each.shape for each in data} != {table.shape[2:]}
    ):
        shapes = ", ".join(str(each.shape) for each in (*data, table, is_free))
        raise InputError(
            f"The arguments have the shapes {shapes}. Give (n,) for the first three, (templates, directions, n) for "
            "response and (directions,) for visible."
        )
    if not is_free.any():
        raise InputError("visible is false for every direction. Give true for those that the Earth leaves free.")
    if not table[:, is_free].any():
        raise InputError("response is 0 for every visible direction. Give the counts that a burst from each would add.")
    return likelihood.official_llr(data, table, is_free)


def ifar_yr(n_louder: ArrayLike, background_time_s: float, trials: int = 1) -> Array:
    """Compute an inverse false-alarm rate by the formula of plain time slides, which adds 1 for the candidate.

    The ``n_louder`` of a continuous background holds the candidate already, and with states it may count for more.

    Args:
        n_louder: The number of background pairs at least as loud.
        background_time_s: The live time of all slides, in seconds.
        trials: The trials factor.

    Returns:
        The IFAR in Julian years. With nothing louder it is a lower limit.
    """
    count = _numbers("n_louder", n_louder, "", lambda count: np.isfinite(count) & (count >= 0), "0 or more")
    factor: Any = _numbers("trials", trials, "", lambda count: np.isfinite(count) & (count >= 1), "1 or more")
    time_s: Any = _seconds("background_time_s", background_time_s)
    _together(n_louder=count, background_time_s=time_s, trials=factor)
    return significance.ifar_yr(count, time_s, factor)


def p_value(ifar_yr: ArrayLike, foreground_time_s: float) -> Array:
    """Compute the significance of an IFAR in a whole search.

    Args:
        ifar_yr: The inverse false-alarm rate in Julian years.
        foreground_time_s: The joint live time at zero lag, in seconds.

    Returns:
        The probability that noise gives at least one pair of this IFAR or more in that time.
    """
    ifar = _numbers("ifar_yr", ifar_yr, "yr", lambda ifar: ifar >= 0, "a time of 0 or more")
    time_s: Any = _seconds("foreground_time_s", foreground_time_s)
    _together(ifar_yr=ifar, foreground_time_s=time_s)
    with np.errstate(divide="ignore"):
        return significance.p_value(ifar, time_s)


def sigma(p_value: ArrayLike) -> Array:
    """Express a p-value in standard deviations.

    Args:
        p_value: A probability from 0 to 1.

    Returns:
        Its one-sided Gaussian equivalent, which is negative above 0.5.
    """
    return significance.sigma(_numbers("p_value", p_value, "", lambda p: (p >= 0) & (p <= 1), "from 0 to 1"))

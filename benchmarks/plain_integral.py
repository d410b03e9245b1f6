"""The posterior of a few directions, summed term by term in double precision. It judges between two localisers.

It has BAYESTAR's orientations and arrival times, but no table, no pooling and no code of the fast localiser.
"""

from dataclasses import asdict
from types import SimpleNamespace

import lal
import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import i0e, logsumexp

from gwgbm_workflow.core.columns import Array
from gwgbm_workflow.localise.base import Event
from gwgbm_workflow.localise.bayestar import _for_bayestar

_NEGLIGIBLE = 100.0
"""A term is left out if its squared SNR is this far below the direction's highest."""


def for_ligo_skymap(event: Event) -> SimpleNamespace:
    singles = [_for_bayestar(single) for single in event.singles]
    return SimpleNamespace(singles=singles, template_args=asdict(event.template))


def conditioned(event: Event, f_low: float = 30.0) -> tuple:
    from ligo.skymap.bayestar import condition

    with np.errstate(divide="ignore"):
        return condition(for_ligo_skymap(event), event.template.waveform("IMRPhenomD"), f_low)


def _gauss(low: Array, high: Array, count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    half = (high - low)[:, None] / 2
    return low[:, None] + half * (1 + nodes), half * weights


def ln_radial(rho: Array, edge_snr: Array, moment: int) -> Array:
    """Return ln of the mean of (distance / edge)^moment times the likelihood ratio, over a uniform ball."""
    knee = np.maximum(edge_snr, 1)
    ln_low, low_weights = _gauss(np.log(edge_snr), np.log(knee), 24)
    high, high_weights = _gauss(np.maximum(knee, rho - 10), np.maximum(knee, rho) + 10, 64)
    snr, weights = np.hstack([np.exp(ln_low), high]), np.hstack([low_weights * np.exp(ln_low), high_weights])
    distance = edge_snr[:, None] / snr
    prior = 3 * distance**3 / snr * weights
    likelihood = np.exp(-((snr - rho[:, None]) ** 2) / 2) * i0e(snr * rho[:, None])
    return rho**2 / 2 + np.log((prior * distance**moment * likelihood).sum(axis=1))


def _between_samples(polar: Array, at: Array) -> Array:
    inner = np.arange(1, len(polar) - 1)
    spline = CubicHermiteSpline(inner, polar[1:-1], (polar[2:] - polar[:-2]) / 2, extrapolate=False)
    amplitude, phase = np.nan_to_num(spline(at)).T
    return amplitude * np.exp(1j * phase)


def at_direction(
    arrays: tuple, ra: float, dec: float, scale: float, edge_mpc: float | None
) -> tuple[float, float, float]:
    """Return ln of the evidence per steradian, and the mean and the width of the distance, given ``conditioned``."""
    epoch, rate, first_s, series, tensors, positions_s, horizons = arrays
    sidereal, samples, edge_mpc = lal.GreenwichMeanSiderealTime(epoch), series.shape[1], edge_mpc or horizons.max() / 4
    towards = np.array([np.cos(dec) * np.cos(ra - sidereal), np.cos(dec) * np.sin(ra - sidereal), np.sin(dec)])
    centre_s = (np.arange(samples) - samples // 2) / rate
    arrivals = (centre_s - np.asarray(positions_s @ towards + first_s, float)[:, None]) * rate
    data = scale * np.array([_between_samples(*each) for each in zip(series.astype(float), arrivals, strict=True)])

    responses, weights = [], []
    for angle in np.arange(10) * np.pi / 10:
        plus, cross = np.transpose([lal.ComputeDetAMResponse(tensor, ra, dec, angle, sidereal) for tensor in tensors])
        for cosine, weight in zip(*np.polynomial.legendre.leggauss(10), strict=True):
            responses.append(scale * horizons / edge_mpc * ((1 + cosine**2) / 2 * plus + 1j * cosine * cross))
            weights.append(weight / 20 / samples)
    edge_snr = np.linalg.norm(responses, axis=1)
    rho = np.abs(np.conj(responses) @ data) / edge_snr[:, None]
    kept, times = np.nonzero(rho**2 > rho.max() ** 2 - _NEGLIGIBLE)
    total, first, second = (
        logsumexp(ln_radial(rho[kept, times], edge_snr[kept], moment), b=np.take(weights, kept)) for moment in range(3)
    )
    mean, mean_square = np.exp([first - total, second - total])
    return total - np.log(4 * np.pi * 2 * np.pi), edge_mpc * mean, edge_mpc * np.sqrt(mean_square - mean**2)


def errors(event: Event, skymap, count: int = 40, scale: float = 0.83, edge_mpc: float | None = None) -> Array:
    """Return three rows of errors for pixels drawn from a map: of ln evidence, and shares of distance and its width."""
    import healpy
    from ligo.skymap import distance, moc

    prob = np.asarray(skymap["PROBDENSITY"] * moc.uniq2pixarea(skymap["UNIQ"]))
    rows = skymap[np.searchsorted(prob.cumsum() / prob.sum(), (np.arange(count) + 0.5) / count)]
    order, index = moc.uniq2nest(np.asarray(rows["UNIQ"]))
    places, arrays = (
        np.radians(healpy.pix2ang(2 ** order.astype(int), index, nest=True, lonlat=True)),
        conditioned(event),
    )
    ln_density, mean, width = np.transpose([at_direction(arrays, ra, dec, scale, edge_mpc) for ra, dec in places.T])
    claimed = distance.parameters_to_moments(np.asarray(rows["DISTMU"]), np.asarray(rows["DISTSIGMA"]))
    ln_claimed = np.log(rows["PROBDENSITY"]) + skymap.meta["log_bsn"]
    return np.array([ln_claimed - ln_density, claimed[0] / mean - 1, claimed[1] / width - 1])

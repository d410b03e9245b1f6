"""The posterior on an adaptive HEALPix grid, and the evidences: Singer and Price, arXiv:1508.03634."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import lal
import numpy as np

from ...core import sky
from ...core.columns import Array
from ..base import MapError
from . import radial
from .window import Window

_LN_CONSTANT = -math.log(2 * math.pi)  # in each of BAYESTAR's evidences
_EDGE_SNR = 4.0
_LEAST_REACH = 0.1  # below this SNR at the prior's edge, a detector's blind spots would leave the table


@dataclass(frozen=True)
class Prior:
    """Sources are uniform in volume, and isotropic in orientation. The defaults are BAYESTAR's."""

    max_distance_mpc: float | None = None
    """By default where the best detector's best SNR is 4."""
    snr_scale: float = 0.83
    """A factor on every SNR, which allows for the mismatch between a signal and its template."""


@dataclass(frozen=True)
class Effort:
    """How finely the integral is done. The defaults give BAYESTAR's own grid."""

    first_order: int = 4
    """The HEALPix order at which the whole sky is evaluated."""
    rounds: int = 7
    split: int = 768
    """How many of the most probable pixels each round divides in four."""
    single_order: int = 4
    """The order at which each detector's own evidence is summed."""
    tolerance: float = 0.03
    """The share of a pixel's likelihood that one pool of arrival times may lose at the very most."""
    time_step: float = 1.5
    """Arrival times are the series' samples, or this many standard deviations of the peak apart if that is more."""


@dataclass(frozen=True)
class Posterior:
    """A multi-order map, with the mean and width of the distance in Mpc in each pixel, and natural logs of factors."""

    order: Array
    index: Array
    """NESTED."""
    prob: Array
    distance_mean: Array
    distance_width: Array
    log_bci: float
    log_bsn: float

    def flat(self, nside: int) -> Array:
        """Return the probabilities of NESTED pixels of one size."""
        finest = max(self.order.max(), nside.bit_length() - 1)
        first, size = self.index << 2 * (finest - self.order), 4 ** (finest - self.order) / 4**finest * nside**2
        in_order = np.argsort(first)
        copies = np.maximum(size, 1).astype(int)[in_order]
        pieces, sizes = (np.repeat(values[in_order] / copies, copies) for values in (self.prob, size))
        return np.bincount((sizes.cumsum() - sizes).astype(int), pieces, 12 * nside**2)


def _interpolated(series: Array, at: Array) -> Array:
    """Return a series between its samples, by Catmull-Rom cubics of amplitude and phase. It is 0 where they end."""
    polar = np.array([np.abs(series), np.unwrap(np.angle(series))], np.float32)
    before, left, right, after = (polar[:, first : len(series) - 3 + first] for first in range(4))
    cubics = 2 * left, right - before, 2 * before - 5 * left + 4 * right - after, 3 * (left - right) + after - before
    cell = np.floor(at).astype(int) - 1
    part = (at - 1 - cell).astype(np.float32)
    constant, linear, square, cube = np.take(cubics, cell, axis=2, mode="clip")
    amplitude, phase = (constant + part * (linear + part * (square + part * cube))) / 2
    return np.array([np.cos(phase), np.sin(phase)]) * amplitude * ((cell >= 0) & (cell < len(series) - 3))


class _Likelihood:
    """The likelihood ratio of a direction, averaged over the priors on time, distance and orientation."""

    def __init__(self, window: Window, effort: Effort, snr_scale: float, edge_mpc: float) -> None:
        samples, peaks = window.series.shape[1], snr_scale * np.abs(window.series).max(axis=1, initial=0)
        if samples < 5:
            raise MapError("the SNR series have fewer than five samples")
        if peaks @ peaks > radial.MAX_POWER / 2:
            raise MapError(f"the network SNR is above {math.sqrt(radial.MAX_POWER / 2) / snr_scale:,.0f}")
        reach = snr_scale * window.horizons_mpc / edge_mpc
        best, most = np.linalg.norm(reach), math.sqrt(radial.EDGE_POWERS[1])
        if not _LEAST_REACH <= best <= most:
            low, high = edge_mpc * best / most, edge_mpc * best / _LEAST_REACH
            raise MapError(f"the prior on distance must end between {low:.4g} and {high:.4g} Mpc for these detectors")

        # Arrival times are a step apart. The series are worked out at fractions of a step, which delays then select.
        peak_samples = window.rate / np.linalg.norm(np.maximum(peaks, 4) * window.widths)
        self._times = min(samples, math.ceil(samples / (effort.time_step * peak_samples)))
        step = samples / self._times
        fractions = int(np.clip((16 + np.linalg.norm(peaks)) * step / peak_samples, 16, 4096))
        at = step * (np.arange(self._times) + np.arange(fractions)[:, None] / fractions)
        self._series = np.zeros((len(peaks), fractions, 2, 3 * self._times), np.float32)
        for padded, series in zip(self._series, snr_scale * window.series, strict=True):
            padded[:, :, self._times : 2 * self._times] = _interpolated(series, at).swapaxes(0, 1)
        first_at = (step - samples) / 2 - window.first_s * window.rate
        self._starts = fractions * (self._times + first_at / step)

        angle = lal.GreenwichMeanSiderealTime(window.epoch)
        turn = np.array([[math.cos(angle), -math.sin(angle), 0], [math.sin(angle), math.cos(angle), 0], [0, 0, 1]])
        self._tensors = reach[:, None, None] * (turn @ window.tensors @ turn.T)
        self._positions = window.positions_s @ turn.T * (window.rate * fractions / step)
        self._tolerance = np.float32(effort.tolerance)

    def at(self, directions: Array, detectors: slice = slice(None)) -> Array:
        """Return three rows: its logarithm, and the mean distance and squared distance in units of the prior's edge."""
        from .kernel import integrate

        found = np.empty((len(directions), 4))
        own = (values[detectors] for values in (self._tensors, self._positions, self._starts, self._series))
        # Read-only arrays are another type to numba, which would compile again.
        integrate(np.array(directions, order="C"), *own, self._times, self._tolerance, radial.table(), found)
        power, total, first, second = found.T
        return np.array([radial.ln_growth(power) + np.log(total / self._times), first / total, second / total])


def _ln_sum(ln_values: Array) -> float:
    top = ln_values.max()
    return float(top + np.log(np.exp(ln_values - top).sum()))


def _directions(order: Array, index: Array) -> Array:
    from healpy import pix2vec

    return np.column_stack(pix2vec(1 << order, index, nest=True))


def _refined(likelihood: _Likelihood, effort: Effort) -> Sequence[Array]:
    """Return each pixel's order and index, and the rows of ``_Likelihood.at``."""
    index = np.arange(12 * 4**effort.first_order)
    order, values = np.full(len(index), effort.first_order), likelihood.at(sky.pixel_vectors(1 << effort.first_order))
    for _ in range(effort.rounds):
        rank = values[0] - order * math.log(4)
        kept, divided = np.split(np.argpartition(rank, -effort.split), [-effort.split])
        new_order, new_index = np.repeat(order[divided] + 1, 4), (4 * index[divided, None] + np.arange(4)).ravel()
        order, index = np.append(order[kept], new_order), np.append(index[kept], new_index)
        values = np.hstack([values[:, kept], likelihood.at(_directions(new_order, new_index))])
    return order, index, *values


def posterior(window: Window, prior: Prior, effort: Effort) -> Posterior:
    edge_mpc = prior.max_distance_mpc or window.horizons_mpc.max() / _EDGE_SNR
    likelihood = _Likelihood(window, effort, prior.snr_scale, edge_mpc)
    order, index, ln_likelihood, mean, mean_square = _refined(likelihood, effort)
    ln_parts = ln_likelihood - math.log(12) - order * math.log(4)
    ln_coherent = _ln_sum(ln_parts)

    ln_alone = [ln_coherent]
    if (count := len(window.series)) > 1:
        grid = sky.pixel_vectors(1 << effort.single_order)
        ln_alone = [_ln_sum(likelihood.at(grid, slice(n, n + 1))[0]) - math.log(len(grid)) for n in range(count)]
    return Posterior(
        order,
        index,
        np.exp(ln_parts - ln_coherent),
        edge_mpc * mean,
        edge_mpc * np.sqrt(np.maximum(mean_square - mean**2, (1e-3 * mean) ** 2)),  # rounding hides a smaller width
        ln_coherent - sum(ln_alone) - (count - 1) * _LN_CONSTANT,
        ln_coherent + _LN_CONSTANT,
    )

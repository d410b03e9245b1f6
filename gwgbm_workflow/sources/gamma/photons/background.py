"""The background rate of each detector and energy group, fitted in a window around each of some times.

Counts and live times come summed in cells of a fixed grid. The rate is fitted at the cells' edges, the *knots*.
"""

from dataclasses import dataclass

import numpy as np

from ....core import gbm
from ....core.columns import Array
from ....core.spans import SECOND

MODELS = ("parabola", "mean")
CELL_US = 64 * gbm.SLICE_US
HALF_WINDOW = 15
"""Cells on either side of a knot: the window is 123 s long."""
_LEAST_ON_EACH_SIDE_S, _LEAST_IN_WINDOW_S = 8, 40
_OUTLIER_SIGMAS = 5
_OUTLIER_ROUNDS = 4
_SLIGHT_WEIGHT = 1e-6


@dataclass(frozen=True)
class Fit:
    """Each array has a row for each knot, and then an axis of detectors."""

    rate: Array
    """Counts per live second, by energy group."""
    exposure_s: Array
    """The rate's variance is the rate over this."""
    is_known: Array


def _windows(cells: Array) -> Array:
    """Return the cells around each knot, along a new last axis."""
    return np.lib.stride_tricks.sliding_window_view(cells, 2 * HALF_WINDOW, axis=0)


def _powers(cells: int) -> Array:
    """Return 1, x and x squared, for x that runs from -1 to 1 over the cells."""
    return ((2 * np.arange(cells) + 1) / cells - 1) ** np.arange(3)[:, None]


def _inverse_moments(weight_s: Array) -> Array:
    """Return the covariance of a parabola's coefficients at unit rate, for cells along the last axis."""
    powers = _powers(weight_s.shape[-1])
    return np.linalg.inv((weight_s[..., None, :] * powers) @ powers.T + 1e-12 * np.eye(3))


def _without_outliers(counts: Array, live_s: Array) -> Array:
    """Replace the counts of cells that hold a bright burst, or a dip, by those of a parabola through the others.

    A parabola would sag around a dip, and a minute away from a burst, and give false triggers there.
    """
    powers, total = _powers(len(counts)), np.sum(counts * gbm.SEARCHED, axis=2)
    most = np.count_nonzero(live_s.any(axis=1)) // 3

    def standing_out(expected_total: Array) -> Array:
        sigmas = (np.abs(total - expected_total) / np.sqrt(np.maximum(total + expected_total, 2) / 2)).max(axis=1)
        return sigmas > max(_OUTLIER_SIGMAS, np.sort(sigmas)[-1 - most])

    # The first guess is the median rate, which no burst can pull as it would a parabola.
    rates = np.sort(np.divide(total, live_s, out=np.full(total.shape, np.inf), where=live_s > 0), axis=0)
    median = np.take_along_axis(rates, np.count_nonzero(live_s, axis=0)[None] // 2, axis=0)
    found = standing_out(np.nan_to_num(median, posinf=0) * live_s)
    for _ in range(_OUTLIER_ROUNDS):
        is_outlier, weight = found, np.where(found, _SLIGHT_WEIGHT, 1)
        coefficients = _inverse_moments(weight * live_s.T) @ ((powers * weight) @ counts.transpose(1, 0, 2))
        expected = np.maximum((powers.T @ coefficients).transpose(1, 0, 2) * live_s[..., None], 0)
        found = standing_out(np.sum(expected * gbm.SEARCHED, axis=2))
        if np.array_equal(found, is_outlier):
            break
    return np.where(is_outlier[:, None, None], expected, counts)


def _parabola(counts: Array, live_s: Array) -> tuple[Array, Array]:
    covariance = _inverse_moments(_windows(live_s))
    kernel = covariance[..., 0, :] @ _powers(2 * HALF_WINDOW)
    return np.einsum("kdc,kdgc->kdg", kernel, _windows(_without_outliers(counts, live_s))), 1 / covariance[..., 0, 0]


def _mean(counts: Array, live_s: Array, cover_s: Array) -> tuple[Array, Array]:
    """Beside a gap the other side of the window is cut too, so that a slope still cancels."""
    cover_s = _windows(cover_s)
    weight = np.maximum(np.minimum(cover_s, cover_s[..., ::-1]) / np.maximum(cover_s, 1e-9), _SLIGHT_WEIGHT)
    exposure_s = np.maximum(np.sum(weight * _windows(live_s), axis=-1), 1e-9)
    return np.einsum("kdc,kdgc->kdg", weight, _windows(counts)) / exposure_s[..., None], exposure_s


def fit(counts: Array, live_s: Array, cover_s: Array, model: str) -> Fit:
    """Fit the rate at each knot that has a whole window of cells. ``cover_s`` is the time with data, dead or live."""
    rate, exposure_s = _parabola(counts, live_s) if model == "parabola" else _mean(counts, live_s, cover_s)
    before_s, after_s = (half.sum(axis=-1) for half in np.split(_windows(cover_s), 2, axis=-1))
    is_known = (np.minimum(before_s, after_s) >= _LEAST_ON_EACH_SIDE_S) & (before_s + after_s >= _LEAST_IN_WINDOW_S)
    # A group with few counts may be fitted at or below zero, where a single photon would be a trigger.
    least = (_windows(counts).min(axis=-1) / 2 + 1 / HALF_WINDOW) / (CELL_US / SECOND)
    return Fit(np.maximum(rate, least), np.maximum(exposure_s, 1e-9), is_known)

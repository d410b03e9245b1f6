"""A cheap estimate of the LLR of many bins, which decides the few that get the exact fit.

At a fixed fluence the exact log likelihood ratio is linear in d + d**2 / 2v, for an excess d of variance v. So the
fluence is fixed at about the threshold, and one matrix product does all bins, on an eighth of the directions.
"""

import functools

import numpy as np

from ....core import gbm
from ....core.columns import Array
from . import likelihood

MARGIN = 0.7
"""A bin gets the exact fit if its estimate is no further than this below the threshold."""
_DIRECTIONS = 200
_SNR = 4.0
"""That of the fixed fluence."""
_FAINT_SNR = 2.8
"""A bin whose best column is below this has an estimate below 4, whatever the other columns hold."""


@functools.cache
def _grid() -> tuple[Array, Array]:
    """Return some evenly spread directions of the response, and the nearest of those to each of all."""
    index = np.arange(_DIRECTIONS)
    z, azimuth = 1 - (2 * index + 1) / _DIRECTIONS, np.pi * (3 - np.sqrt(5)) * index
    spiral = np.column_stack([np.sqrt(1 - z**2) * np.cos(azimuth), np.sqrt(1 - z**2) * np.sin(azimuth), z])
    chosen = np.argmax(spiral @ gbm.directions().T, axis=1)
    return chosen, np.argmax(gbm.directions() @ gbm.directions()[chosen].T, axis=1)


def directions(visible: Array) -> tuple[Array, Array]:
    """Return the directions that stand for the visible ones, and the share of the whole sky that each stands for."""
    chosen, nearest = _grid()
    share = np.bincount(nearest[visible], minlength=_DIRECTIONS) / gbm.DIRECTIONS
    return chosen[share > 0], share[share > 0]


def estimates(excess: Array, variance: Array, response: Array, weight: Array, everywhere: bool = False) -> Array:
    """Return an estimate of each row's LLR, which is good near the threshold. The rows have one duration.

    ``weight`` is the prior of each column of the response. Faint rows get minus infinity, unless ``everywhere``.
    """
    v = variance.mean(axis=0)
    d = excess * np.sqrt(v / variance)  # as significant against the mean variance as it is against its own
    x = response / v[:, None]
    x *= _SNR / np.sqrt(np.maximum(v @ x**2, 1e-30))
    share = x / (1 + x)
    ln_ratio = (d + d**2 / (2 * v)) @ share
    offset = (v @ (x * share) + np.log1p(x).sum(axis=0)) / 2
    ln_ratio -= offset
    found = np.full(len(d), -np.inf)
    rows = np.flatnonzero(everywhere | (ln_ratio.max(axis=1) / _SNR + _SNR / 2 > _FAINT_SNR))
    snr = ln_ratio[rows] / _SNR + _SNR / 2
    found[rows] = likelihood.ln_sum(np.interp(snr, *_prior()) + snr**2 / 2 + np.log(weight), axis=1)
    return found


@functools.cache
def _prior() -> tuple[Array, Array]:
    """Return a table of what integrating over the fluence adds, by SNR."""
    snr = np.linspace(-30, 30, 601)
    return snr, likelihood.with_fluence_prior(np.zeros_like(snr), snr, snr > 1e-6)

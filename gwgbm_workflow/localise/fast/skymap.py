"""A posterior as the table that ligo.skymap reads and writes."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.table import Table
from ligo.skymap.distance import moments_to_parameters

from ...core.columns import Array
from ..base import MapError, Series, Single
from .posterior import Effort, Posterior, Prior, posterior
from .window import F_HIGH_TRUNCATE, band, window

_SHARES = np.linspace(0.001, 0.45, 2000)
"""Widths of distance, over its mean, between which the layers change smoothly."""
_LEAST_MU_OVER_SIGMA = -35
"""Below this DISTNORM can overflow. ligo.skymap's search now and then ends there, for the widest distances."""
_NO_DISTANCE = np.array([[np.inf], [1], [0]])
"""The layers that ligo.skymap gives a pixel whose distance it cannot fit."""


@functools.cache
def _unit_layers() -> Array:
    return np.array(moments_to_parameters(np.ones(len(_SHARES)), _SHARES))


def layers(mean: Array, width: Array) -> Array:
    """Return DISTMU, DISTSIGMA and DISTNORM. They scale with distance, so a table spares most pixels a search."""
    share = width / mean
    found = np.array([np.interp(share, _SHARES, layer) for layer in _unit_layers()]) * [mean, mean, mean**-2]
    beyond = (share < _SHARES[0]) | (share > _SHARES[-1])
    found[:, beyond] = moments_to_parameters(mean[beyond], width[beyond])
    found[:, found[0] < _LEAST_MU_OVER_SIGMA * found[1]] = _NO_DISTANCE
    return found


def with_layers(found: Posterior) -> Any:
    """Return the multi-order map with its distance layers, and the Bayes factors and the distance in ``meta``."""
    if not np.isfinite([found.log_bci, found.log_bsn]).all():
        raise MapError("the fast localiser gave a map that is not finite")
    pixels = 4**found.order
    table = Table({"UNIQ": 4 * pixels + found.index, "PROBDENSITY": found.prob * pixels * (3 / np.pi)})
    table["DISTMU"], table["DISTSIGMA"], table["DISTNORM"] = layers(found.distance_mean, found.distance_width)
    table.sort("UNIQ")
    mean = float(found.prob @ found.distance_mean)
    width = math.sqrt(found.prob @ (found.distance_width**2 + (found.distance_mean - mean) ** 2))
    table.meta.update(log_bci=found.log_bci, log_bsn=found.log_bsn, distmean=mean, diststd=width)
    return table


def skymap(singles: Sequence[Single], amplitude: Series, prior: Prior, f_high_truncate: float = F_HIGH_TRUNCATE) -> Any:
    """Localise what the detectors saw of a template with this ``templates.squared_amplitude``."""
    seen = window(singles, [band(amplitude, single.psd, f_high_truncate) for single in singles])
    table = with_layers(posterior(seen, prior, Effort()))
    table.meta.update(
        creator="gwgbm_workflow fast localiser",
        gps_time=float(seen.epoch),
        instruments={single.detector for single in singles},
    )
    return table

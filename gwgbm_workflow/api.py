"""The public Python interface. These names keep working in every later release; all others are private."""

from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .core.columns import Array
from .core.errors import InputError
from .core.sky import sky_overlap
from .formats import skymaps
from .search.significance import ifar_yr, p_value, sigma
from .store import models

__all__ = ["InputError", "ifar_yr", "ln_q_gamma", "p_value", "read_skymap", "sigma", "sky_overlap"]


def read_skymap(path: str | PathLike[str], max_nside: int = 128) -> Array:
    """Read any HEALPix FITS map that the search accepts, as NESTED equatorial pixel probabilities that sum to 1.

    A map finer than ``max_nside`` is summed down to it; a coarser one keeps its own resolution.
    """
    if max_nside < 1 or max_nside & (max_nside - 1):
        raise InputError(f"max_nside = {max_nside} is not a power of two.")
    return skymaps.read_skymap(Path(path), max_nside).prob


def ln_q_gamma(model_file: str | PathLike[str], duration_s: ArrayLike, llr: ArrayLike) -> Array:
    """Evaluate a model from ``gwgbm_qgamma_kde`` for triggers that were not in its training. Arguments broadcast."""
    duration_s, llr = np.broadcast_arrays(np.asarray(duration_s, float), np.asarray(llr, float))
    if not (np.isfinite(duration_s + llr) & (duration_s > 0)).all():
        raise InputError("Every duration must be above 0, and every duration and LLR a finite number.")
    return models.read_qgamma(Path(model_file)).evaluate(duration_s.ravel(), llr.ravel()).reshape(llr.shape)

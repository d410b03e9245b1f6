"""A simple model of GBM's detectors: where they point, their channels, and the counts that a burst gives them."""

import functools
from pathlib import Path

import numpy as np

from ...core import gbm, sky
from ...core.atomic import replacing
from ...core.columns import Array
from . import spectra

MARKER = "SIMULATED.txt"
"""The file by which simulated response tables are known."""

_MARKER_TEXT = """\
Simulated response tables, written by gwgbm_simulate, format version 1.

They have the layout of the Targeted Search's tables, but come from a simple model of the detectors, without
scattering in the spacecraft or the atmosphere. They suit the simulated photons beside them.
Do not use them on real data.
"""

# In the spacecraft's frame and in the order of gbm.DETECTORS.
_AZIMUTH_DEG = np.array([45.9, 45.1, 58.4, 314.9, 303.2, 3.4, 224.9, 224.6, 236.6, 135.2, 123.7, 183.7, 0, 180])
_ZENITH_DEG = np.array([20.6, 45.3, 90.2, 45.2, 90.3, 89.8, 20.4, 46.2, 90.0, 45.6, 90.4, 90.3, 90, 90])
POINTINGS = sky.unit_vector(_AZIMUTH_DEG, 90 - _ZENITH_DEG)

_NAI_GROUP_EDGES_KEV = (4.5, 12, 27, 50, 102, 297, 540, 990, 2000)
_BGO_GROUP_EDGES_KEV = (113, 450, 970, 2100, 4600, 9700, 21_000, 38_000, 50_000)

# A NaI disc has an area that goes as the cosine of the angle to its axis, and one that is the same from all sides.
_NAI_ENERGY_KEV = (4.5, 10, 20, 40, 70, 150, 400, 1000, 2000)
_NAI_FACING_CM2 = (0.5, 15, 80, 100, 110, 90, 30, 10, 5)
_NAI_ALL_ROUND_CM2 = (0.1, 0.3, 0.7, 3, 14, 26, 18, 10, 7)
_BGO_CM2 = 170.0


def channel_edges_kev(detector: str) -> Array:
    """Return the 129 edges of a detector's channels, which are evenly spaced in log energy within each group."""
    edges_kev = _BGO_GROUP_EDGES_KEV if detector in gbm.BGO else _NAI_GROUP_EDGES_KEV
    return np.exp(np.interp(np.arange(gbm.CHANNELS + 1), gbm.group_edges(detector), np.log(edges_kev)))


@functools.cache
def _folded(edges_kev: tuple[float, ...], energy_kev: tuple[float, ...], area_cm2: tuple[float, ...]) -> Array:
    """Return the counts by template and group in a detector that measures each photon's energy exactly."""
    energy = np.geomspace(edges_kev[:-1], edges_kev[1:], 200, axis=-1)
    area = np.interp(np.log(energy), np.log(energy_kev), area_cm2)
    photons = spectra.photons_per_kev(energy.ravel()).reshape(-1, *energy.shape)
    return np.trapezoid(photons * area, energy)


def counts(direction: Array) -> Array:
    """Return the counts from 1 photon/cm2 in 50-300 keV, by template, direction, group and detector.

    The directions are unit vectors in the spacecraft's frame.
    """
    nai_cosine, bgo_cosine = np.split((direction @ POINTINGS.T)[:, None, :], [len(gbm.NAI)], axis=-1)
    facing = _folded(_NAI_GROUP_EDGES_KEV, _NAI_ENERGY_KEV, _NAI_FACING_CM2)[:, None, :, None]
    all_round = _folded(_NAI_GROUP_EDGES_KEV, _NAI_ENERGY_KEV, _NAI_ALL_ROUND_CM2)[:, None, :, None]
    bgo = _folded(_BGO_GROUP_EDGES_KEV, (1.0,), (_BGO_CM2,))[:, None, :, None]
    unshaded = 0.55 + 0.45 * np.tanh((bgo_cosine + 0.4) / 0.4)  # the spacecraft hides a BGO from the other side
    return np.concatenate([facing * np.maximum(nai_cosine, 0) + all_round, bgo * unshaded], axis=-1)


def write(folder: Path) -> None:
    """Make ``folder`` anew, with the tables ``direct/nai.npy`` and ``direct/bgo.npy`` and the marker."""
    table = counts(gbm.directions()).astype(np.float32)
    with replacing(folder) as scratch:
        (scratch / "direct").mkdir(parents=True)
        np.save(scratch / "direct" / "nai.npy", table[..., : len(gbm.NAI)])
        np.save(scratch / "direct" / "bgo.npy", table[..., len(gbm.NAI) :])
        (scratch / MARKER).write_text(_MARKER_TEXT, encoding="utf-8")

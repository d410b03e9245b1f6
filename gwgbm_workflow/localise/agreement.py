"""How well another localiser's map of a trigger agrees with BAYESTAR's."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..core.columns import Array

NSIDE = 128
"""The resolution at which two maps are compared."""
TOLERANCES = {"total_variation": 0.05, "log_bci": 0.15, "log_bsn": 0.15, "distance_mean": 0.02, "distance_width": 0.02}
LOG_BSN_SHARE = 0.001
"""The ln BSN of a loud trigger may differ by this share of itself, where that is more."""


@dataclass(frozen=True)
class Agreement:
    """The differences between two maps, each as ours less BAYESTAR's.

    >>> Agreement(0.01, -0.2, 0.3, 0.0, 0.0, bayestar_log_bsn=400).exceeded()
    ['log_bci']
    """

    total_variation: float
    """Half the sum of the pixels' absolute differences in probability: 0 for equal maps, and 1 for disjoint ones."""
    log_bci: float
    log_bsn: float
    distance_mean: float
    """With ``distance_width``, of the distance over the whole sky, as a share of BAYESTAR's value."""
    distance_width: float
    bayestar_log_bsn: float = 0.0
    """No difference, but the value itself, on which its tolerance depends."""

    def tolerances(self) -> dict[str, float]:
        """Return by field the largest size that its difference may have."""
        return TOLERANCES | {"log_bsn": max(TOLERANCES["log_bsn"], LOG_BSN_SHARE * abs(self.bayestar_log_bsn))}

    def exceeded(self) -> list[str]:
        """Name the fields that are beyond their tolerance. One that is NaN is."""
        values = asdict(self)
        return [name for name, tolerance in self.tolerances().items() if not abs(values[name]) <= tolerance]


def _probabilities(skymap: Any) -> Array:
    """Return a flat map. It is not renormalised, so that a wrong normalisation shows."""
    from ligo.skymap.moc import rasterize

    density = np.asarray(rasterize(skymap["UNIQ", "PROBDENSITY"], order=NSIDE.bit_length() - 1)["PROBDENSITY"])
    return density * (4 * math.pi / len(density))


def compare(ours: Any, bayestar: Any) -> Agreement:
    """Compare two multi-order maps, as a ``Localiser`` or ``ligo.skymap.io.read_sky_map`` returns them.

    The distance is that of ``distmean`` and ``diststd`` in ``meta``. A value that a map lacks gives NaN.
    """
    names = ("log_bci", "log_bsn", "distmean", "diststd")
    mine, theirs = (np.array([each.meta.get(name, math.nan) for name in names], float) for each in (ours, bayestar))
    with np.errstate(divide="ignore", invalid="ignore"):
        log_bci, log_bsn = (mine[:2] - theirs[:2]).tolist()
        mean, width = (mine[2:] / theirs[2:] - 1).tolist()
    total_variation = float(np.abs(_probabilities(ours) - _probabilities(bayestar)).sum() / 2)
    return Agreement(total_variation, log_bci, log_bsn, mean, width, float(theirs[1]))

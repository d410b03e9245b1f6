"""Ranking galaxies as the host of a source, by its map."""

from dataclasses import dataclass

import numpy as np

from ..core import distances
from ..core.columns import Table
from ..core.multiorder import MultiOrderMap
from ..sources.galaxies import Galaxies

REGION = 0.9
_SQUARE_DEGREES = np.degrees(1) ** 2


@dataclass(frozen=True)
class Hosts:
    """The likeliest galaxies, and an account of all."""

    table: Table
    """``share`` is the chance that a galaxy is the host, if the host is listed and all are alike beforehand.
    ``sky_level`` is the probability of the smallest region of the sky that holds it."""
    in_3d: bool
    in_region: int
    """Galaxies in the region of the sky that holds REGION of the probability."""
    without_distance: int
    without_distance_in_region: int


def rank(sky_map: MultiOrderMap, galaxies: Galaxies, most: int) -> Hosts:
    """Rank by the probability per volume, or per area if the map has no distances. Those with none are left out."""
    pixel, in_3d = sky_map.rows_of(galaxies.ra_deg, galaxies.dec_deg), bool(len(sky_map.layers))
    falling, level = np.argsort(-sky_map.density, kind="stable"), np.empty(len(sky_map.density))
    level[falling] = np.cumsum(sky_map.prob[falling])
    inside = (level - sky_map.prob)[pixel] < REGION
    per_sr, lacks = sky_map.density[pixel], np.isnan(galaxies.distance_mpc)

    per_mpc3 = np.full(len(galaxies), np.nan)
    if in_3d:
        per_mpc3 = per_sr * distances.density(sky_map.layers[:, pixel], galaxies.distance_mpc)
    weight = np.nan_to_num(per_mpc3) if in_3d else per_sr
    rows = np.argsort(-weight, kind="stable")[: min(most, np.count_nonzero(weight))]

    mean, std = np.full((2, len(rows)), np.nan)
    if in_3d:
        mean, std, _ = distances.moments(sky_map.layers[:, pixel[rows]])
    table = {
        "rank": 1 + np.arange(len(rows)),
        "name": galaxies.names(rows),
        "ra_deg": galaxies.ra_deg[rows],
        "dec_deg": galaxies.dec_deg[rows],
        "distance_mpc": galaxies.distance_mpc[rows],
        "share": weight[rows] / weight.sum(),
        "prob_per_mpc3": per_mpc3[rows],
        "prob_per_deg2": per_sr[rows] / _SQUARE_DEGREES,
        "sky_level": np.minimum(level[pixel[rows]], 1),
        "map_distance_mpc": mean,
        "map_distance_std_mpc": std,
    }
    return Hosts(table, in_3d, int(inside.sum()), int(lacks.sum()), int((lacks & inside).sum()))

"""The sky map of one gamma-ray trigger, and the Earth as the header of a GBM map gives it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core import sky
from ...core.errors import InputError
from ...formats.skymaps import SkyMap, read_skymap

GBM_NSIDE = 128
GBM_EARTH_RADIUS_DEG = 67.5
"""What the GBM team's tools assume for a map with no GEO_RAD card. The true value stays within 0.4 degrees of it."""


def trigger_map(trigger: Mapping[str, Any], nside: int = GBM_NSIDE) -> SkyMap:
    """Return the map of a row of a trigger table, with the Earth not masked by us.

    A file's map keeps its own resolution up to ``nside``. A position is drawn at ``nside``.
    """
    if trigger["skymap"]:
        return read_skymap(trigger["skymap"], nside)
    if np.isnan(trigger["sigma_deg"]):  # missing-maps = uniform
        return SkyMap(np.full(12 * nside**2, 1 / (12 * nside**2)), {}, False)
    prob = sky.fisher_map(nside, trigger["ra_deg"], trigger["dec_deg"], trigger["sigma_deg"])
    if trigger["tail_share"] > 0:
        tail = sky.fisher_map(nside, trigger["ra_deg"], trigger["dec_deg"], trigger["tail_sigma_deg"])
        prob += trigger["tail_share"] * (tail - prob)
    return SkyMap(prob, {}, False)


def header_earth(path: str, header: Mapping[str, Any]) -> sky.Earth | None:
    """Return the Earth of a map's GEO_RA, GEO_DEC and GEO_RAD cards, unless they were left blank or zero."""
    ra, dec = header.get("GEO_RA", ""), header.get("GEO_DEC", "")
    radius = header.get("GEO_RAD") or GBM_EARTH_RADIUS_DEG
    if "" in (ra, dec) or ra == dec == 0:
        return None
    if any(isinstance(value, str) for value in (ra, dec, radius)) or not (
        abs(ra) <= 360 and abs(dec) <= 90 and 0 < radius <= 90
    ):
        raise InputError(
            f"{path}: GEO_RA, GEO_DEC, GEO_RAD = {ra}, {dec}, {radius} is no position of the Earth in degrees. "
            "Correct the header, or give the table's earth_ra_deg, earth_dec_deg and earth_radius_deg."
        )
    return ra, dec, radius

"""The two maps of a pair at full resolution, and how its joint map is labelled. Nothing here draws."""

from pathlib import Path
from typing import Any

from ..core import sky
from ..core.columns import Array
from ..localise import joint, map_store
from ..sources.gamma import gamma_maps
from .pair import Pair, RawData

FINEST_NSIDE = 512
_NARROW_DEG = 0.5
"""A position that is narrower than GBM's pixels is drawn on the finest."""
LEAST_SIGMA_DEG = 0.06
"""Half of such a pixel. A narrower position would leave nothing to a host just across the pixel's edge."""


def _gamma_map(source_name: str, row: dict[str, Any], raw: RawData) -> Array:
    if row.get("from_photons"):
        return raw.findings.map_of(source_name, row)
    if row["skymap"]:
        return gamma_maps.trigger_map(row, FINEST_NSIDE).prob
    if row["sigma_deg"] < _NARROW_DEG:
        return gamma_maps.trigger_map(row | {"sigma_deg": max(row["sigma_deg"], LEAST_SIGMA_DEG)}, FINEST_NSIDE).prob
    return gamma_maps.trigger_map(row).prob


def gamma_prob(pair: Pair, raw: RawData) -> Array:
    """Return the gamma-ray trigger's map: the product of its reports', if it has several."""
    return sky.product([_gamma_map(name, row, raw) for name, row in pair.gamma_reports])


def gw_map(pair: Pair, raw: RawData) -> Path | None:
    """Return the file of the GW trigger's map, if it has one."""
    return map_store.find(Path(pair.gw["skymap"]), raw.map_store) if pair.gw["skymap"] else None


def mask(pair: Pair) -> sky.Earth | None:
    """Return the Earth, if the search avoids it."""
    return pair.earth if pair.search.settings.earth_avoiding else None


def description(pair: Pair) -> str:
    return f"The normalised product of the two maps{', outside the Earth' if mask(pair) else ''}."


def names(pair: Pair, label: str | None, creator: str) -> joint.Names:
    """Return what the joint map's name and header say of the pair."""
    comments = [label, description(pair), "A time-shifted background pair: no real source." * pair.is_slid]
    times, shift = (pair.value("gw_time"), pair.value("gamma_time")), pair.value("shift") if pair.is_slid else 0
    return joint.Names(pair.gw["id"], pair.gamma["id"], *times, list(filter(None, comments)), shift, creator)

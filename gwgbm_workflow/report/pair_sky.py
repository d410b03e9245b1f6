"""A follow-up's section on the sky: both triggers' maps, and the joint one."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from ..core import sky
from ..core.columns import Array
from ..formats.skymaps import read_skymap
from ..localise import map_store
from ..sources.gamma import gamma_maps
from . import sky_maps
from .document import Item, Link, Text
from .pair import Pair, RawData
from .wording import number

_FINEST_NSIDE = 512
_JOINT_FILE = "joint.fits.gz"


def _joint(pair: Pair, gw_prob: Array, gamma_prob: Array, sun: tuple[float, float], label: str | None) -> list[Item]:
    settings = pair.search.settings
    uses_sky = settings.statistic.needs.maps
    mask = pair.earth if settings.earth_avoiding else None
    prior = "Earth-avoiding" if mask else "all-sky"
    overlap = Text(
        f"The {prior} I_sky of the maps drawn here is {number(sky.sky_overlap(gw_prob, gamma_prob, mask))}. "
        + (f"The search, at its working resolution, found {number(pair.value('i_sky'))}." * uses_sky)
        + ("This statistic does not use it." * (not uses_sky))
    )
    prob = sky.joint_map(gw_prob, gamma_prob, mask)
    if prob is None:
        return [overlap, Text("The two maps have no sky in common, so there is no joint map.")]
    regions = sky_maps.credible_regions(prob)
    what = f"The normalised product of the two maps{', outside the Earth' * bool(mask)}"
    items: list[Item] = [
        (
            "joint_map",
            sky_maps.all_sky_figure("Joint map", regions, pair.earth, sun),
            f"{what}. It says where the source is if both triggers have the same one.",
        )
    ]
    if zoomed := sky_maps.zoomed_figure("Joint map, enlarged", regions, pair.earth, sun):
        items.append(("joint_map_enlarged", zoomed, "The joint map around its 90% region."))
    comments = [label or "", f"{what}.", "A time-shifted background pair: no real source." * pair.is_slid]
    write = functools.partial(
        sky_maps.write_fits, prob=prob, gps_time=pair.value("gw_time"), comments=list(filter(None, comments))
    )
    half, most = map(sky_maps.area_text, regions.areas_deg2)
    description = f"the joint map, for ligo.skymap's tools. Its credible areas are {half} (50%) and {most} (90%)."
    return [*items, Link(_JOINT_FILE, _JOINT_FILE, description, write), overlap]


def _gamma_map(source_name: str, row: dict[str, Any], raw: RawData) -> Array:
    if row.get("from_photons"):
        return raw.findings.map_of(source_name, row)
    return gamma_maps.trigger_map(row, _FINEST_NSIDE if row["skymap"] else gamma_maps.GBM_NSIDE).prob


def section(pair: Pair, raw: RawData, label: str | None) -> list[Item]:
    sun, gamma = sky_maps.sun_position(pair.value("gamma_time")), pair.gamma
    seen = "Right ascension and declination are in degrees. The Earth and Sun are as at the gamma-ray trigger's time."

    def plot(name: str, title: str, prob: Array, caption: str) -> Item:
        return name, sky_maps.all_sky_figure(title, sky_maps.credible_regions(prob), pair.earth, sun), caption

    reports = pair.gamma_reports
    gamma_prob = sky.product([_gamma_map(name, row, raw) for name, row in reports])
    if gamma["skymap"] or not np.isnan(gamma["sigma_deg"]):
        origin = "as delivered" if gamma["skymap"] else "drawn from its position"
        origin = "from the likelihood of its counts" if gamma.get("from_photons") else origin
        origin = "the product of its reports' maps" if reports[1:] else origin
        gamma_item = plot("gamma_map", "Gamma-ray map", gamma_prob, f"The gamma-ray trigger's map, {origin}. {seen}")
    else:
        reason = "follow-up may have found its listed position" if gamma["followed_up"] else "it has none"
        gamma_item = Text(f"The gamma-ray trigger's map is taken as uniform, because {reason}.")
    if not pair.gw["skymap"]:
        if pair.search.settings.statistic.needs.maps:
            return [Text("The GW trigger has no sky map, and was ranked with a uniform one."), gamma_item]
        return [Text("The GW trigger has no sky map: this statistic needs none, so none was made."), gamma_item]
    gw_prob = read_skymap(map_store.find(Path(pair.gw["skymap"]), raw.map_store), _FINEST_NSIDE).prob
    gw_plot = plot("gw_map", "GW map", gw_prob, f"The GW trigger's map. {seen}")
    return [gw_plot, gamma_item, *_joint(pair, gw_prob, gamma_prob, sun, label)]

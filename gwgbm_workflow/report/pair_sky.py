"""A follow-up's section on the sky: both triggers' maps, and the joint one."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from ..core import multiorder, sky
from ..core.columns import Array
from ..formats.skymaps import read_skymap
from ..localise import joint, map_store
from ..sources.gamma import gamma_maps
from . import pair_source, sky_maps
from .document import Item, Link, Text
from .pair import Pair, RawData
from .wording import number

_FINEST_NSIDE = 512
_FLAT_FILE = "joint.fits.gz"
_NARROW_DEG = 0.5
"""A position that is narrower than GBM's pixels is drawn on the finest."""
_LEAST_SIGMA_DEG = 0.06
"""Half of such a pixel. A narrower position would leave nothing to a host just across the pixel's edge."""


def _overlap(pair: Pair, gw_prob: Array, gamma_prob: Array, mask: sky.Earth | None) -> Text:
    prior = "Earth-avoiding" if mask else "all-sky"
    drawn = f"The {prior} I_sky of the maps drawn here is {number(sky.sky_overlap(gw_prob, gamma_prob, mask))}."
    if pair.search.settings.statistic.needs.maps:
        return Text(f"{drawn} The search, at its working resolution, found {number(pair.value('i_sky'))}.")
    return Text(f"{drawn} This statistic does not use it.")


def _files(pair: Pair, found: joint.JointMap, areas_deg2: Array, flat_order: int, comments: list[str]) -> list[Item]:
    if pair.is_slid:
        comments = [*comments, "A time-shifted background pair: no real source."]
    times, shift = (pair.value("gw_time"), pair.value("gamma_time")), pair.value("shift") if pair.is_slid else 0
    names = joint.Names(pair.gw["id"], pair.gamma["id"], *times, comments, shift, "gwgbm_followup")
    half, most = map(sky_maps.area_text, areas_deg2)
    kept = "resolution and distances" if found.distance else "resolution"
    return [
        Link(
            joint.file_name(names),
            joint.file_name(names),
            f"the joint map, with the GW map's {kept}, for ligo.skymap's tools. "
            f"Its credible areas are {half} (50%) and {most} (90%).",
            functools.partial(joint.write, joint=found, names=names),
        ),
        Link(
            _FLAT_FILE,
            _FLAT_FILE,
            f"the same as a flat map of nside {2**flat_order}, for tools that need one.",
            functools.partial(joint.write_flat, joint=found, names=names, order=flat_order),
        ),
    ]


def _joint(
    pair: Pair, raw: RawData, gw_map: Path, gamma_prob: Array, sun: tuple[float, float], label: str | None
) -> list[Item]:
    mask = pair.earth if pair.search.settings.earth_avoiding else None
    gw_prob = read_skymap(gw_map, _FINEST_NSIDE).prob
    overlap = _overlap(pair, gw_prob, gamma_prob, mask)
    if (found := joint.combine(gw_map, gamma_prob, mask)) is None:
        return [overlap, Text("The two maps have no sky in common, so there is no joint map.")]
    regions = sky_maps.credible_regions(found.pixels)
    what = f"The normalised product of the two maps{', outside the Earth' if mask else ''}."
    items: list[Item] = [
        (
            "joint_map",
            sky_maps.all_sky_figure("Joint map", regions, pair.earth, sun),
            f"{what} It says where the source is if both triggers have the same one.",
        )
    ]
    if zoomed := sky_maps.zoomed_figure("Joint map, enlarged", regions, pair.earth, sun):
        items.append(("joint_map_enlarged", zoomed, "The joint map around its 90% region."))
    flat_order = max(map(multiorder.order_of, (gw_prob, gamma_prob)))
    items += _files(pair, found, regions.areas_deg2, flat_order, [label, what] if label else [what])
    items += [overlap, pair_source.facts(pair, found)]
    return items + (pair_source.host_items(found, raw.galaxies) if raw.galaxies else [])


def _gamma_map(source_name: str, row: dict[str, Any], raw: RawData) -> Array:
    if row.get("from_photons"):
        return raw.findings.map_of(source_name, row)
    if row["skymap"]:
        return gamma_maps.trigger_map(row, _FINEST_NSIDE).prob
    if row["sigma_deg"] < _NARROW_DEG:
        return gamma_maps.trigger_map(row | {"sigma_deg": max(row["sigma_deg"], _LEAST_SIGMA_DEG)}, _FINEST_NSIDE).prob
    return gamma_maps.trigger_map(row).prob


def section(pair: Pair, raw: RawData, label: str | None) -> list[Item]:
    """Return the plots of a pair's maps, the files of its joint map, and what that says of the source."""
    sun, gamma = sky_maps.sun_position(pair.value("gamma_time")), pair.gamma
    seen = "Right ascension and declination are in degrees. The Earth and Sun are as at the gamma-ray trigger's time."

    def plot(name: str, title: str, prob: Array | multiorder.MultiOrderMap, caption: str) -> Item:
        return name, sky_maps.all_sky_figure(title, sky_maps.credible_regions(prob), pair.earth, sun), caption

    reports = pair.gamma_reports
    gamma_prob = sky.product([_gamma_map(name, row, raw) for name, row in reports])
    if gamma["skymap"] or not np.isnan(gamma["sigma_deg"]):
        origin = "as delivered" if gamma["skymap"] else "drawn from its position"
        if not gamma["skymap"] and gamma["sigma_deg"] < _LEAST_SIGMA_DEG:
            origin += f" and widened to {_LEAST_SIGMA_DEG}°, the least that its pixels can show"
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
    gw_map = map_store.find(Path(pair.gw["skymap"]), raw.map_store)
    alone = joint.combine(gw_map, np.ones(12), None)
    assert alone  # a map that is zero everywhere was refused
    gw_plot = plot("gw_map", "GW map", alone.pixels, f"The GW trigger's map. {seen}")
    return [gw_plot, gamma_item, *_joint(pair, raw, gw_map, gamma_prob, sun, label)]

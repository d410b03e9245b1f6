"""A follow-up's section on the sky: both triggers' maps, and the joint one."""

import functools
from pathlib import Path

import numpy as np

from ..core import multiorder, sky
from ..core.columns import Array
from ..formats.skymaps import read_skymap
from ..localise import joint
from . import pair_maps, pair_source, sky_maps
from .document import Item, Link, Text
from .pair import Pair, RawData
from .wording import number

FLAT_FILE = "joint.fits.gz"


def _overlap(pair: Pair, gw_prob: Array, gamma_prob: Array, mask: sky.Earth | None) -> Text:
    prior = "Earth-avoiding" if mask else "all-sky"
    drawn = f"The {prior} I_sky of the maps drawn here is {number(sky.sky_overlap(gw_prob, gamma_prob, mask))}."
    if pair.search.settings.statistic.needs.maps:
        return Text(f"{drawn} The search, at its working resolution, found {number(pair.value('i_sky'))}.")
    return Text(f"{drawn} This statistic does not use it.")


def _files(pair: Pair, found: joint.JointMap, areas_deg2: Array, flat_order: int, label: str | None) -> list[Item]:
    names = pair_maps.names(pair, label, "gwgbm_followup")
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
            FLAT_FILE,
            FLAT_FILE,
            f"the same as a flat map of nside {2**flat_order}, for tools that need one.",
            functools.partial(joint.write_flat, joint=found, names=names, order=flat_order),
        ),
    ]


def _joint(
    pair: Pair, raw: RawData, gw_map: Path, gamma_prob: Array, sun: tuple[float, float], label: str | None
) -> list[Item]:
    mask = pair_maps.mask(pair)
    gw_prob = read_skymap(gw_map, pair_maps.FINEST_NSIDE).prob
    overlap = _overlap(pair, gw_prob, gamma_prob, mask)
    if (found := joint.combine(gw_map, gamma_prob, mask)) is None:
        return [overlap, Text("The two maps have no sky in common, so there is no joint map.")]
    regions = sky_maps.credible_regions(found.pixels)
    what = pair_maps.description(pair)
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
    items += _files(pair, found, regions.areas_deg2, flat_order, label)
    items += [overlap, pair_source.facts(pair, found)]
    return items + (pair_source.host_items(found, raw.galaxies) if raw.galaxies else [])


def section(pair: Pair, raw: RawData, label: str | None) -> list[Item]:
    """Return the plots of a pair's maps, the files of its joint map, and what that says of the source."""
    sun, gamma = sky_maps.sun_position(pair.value("gamma_time")), pair.gamma
    seen = "Right ascension and declination are in degrees. The Earth and Sun are as at the gamma-ray trigger's time."

    def plot(name: str, title: str, prob: Array | multiorder.MultiOrderMap, caption: str) -> Item:
        return name, sky_maps.all_sky_figure(title, sky_maps.credible_regions(prob), pair.earth, sun), caption

    reports = pair.gamma_reports
    gamma_prob = pair_maps.gamma_prob(pair, raw)
    if gamma["skymap"] or not np.isnan(gamma["sigma_deg"]):
        origin = "as delivered" if gamma["skymap"] else "drawn from its position"
        if not gamma["skymap"] and gamma["sigma_deg"] < pair_maps.LEAST_SIGMA_DEG:
            origin += f" and widened to {pair_maps.LEAST_SIGMA_DEG}°, the least that its pixels can show"
        origin = "from the likelihood of its counts" if gamma.get("from_photons") else origin
        origin = "the product of its reports' maps" if reports[1:] else origin
        gamma_item = plot("gamma_map", "Gamma-ray map", gamma_prob, f"The gamma-ray trigger's map, {origin}. {seen}")
    else:
        reason = "follow-up may have found its listed position" if gamma["followed_up"] else "it has none"
        gamma_item = Text(f"The gamma-ray trigger's map is taken as uniform, because {reason}.")
    if (gw_map := pair_maps.gw_map(pair, raw)) is None:
        if pair.search.settings.statistic.needs.maps:
            return [Text("The GW trigger has no sky map, and was ranked with a uniform one."), gamma_item]
        return [Text("The GW trigger has no sky map: this statistic needs none, so none was made."), gamma_item]
    alone = joint.combine(gw_map, np.ones(12), None)
    assert alone  # a map that is zero everywhere was refused
    gw_plot = plot("gw_map", "GW map", alone.pixels, f"The GW trigger's map. {seen}")
    return [gw_plot, gamma_item, *_joint(pair, raw, gw_map, gamma_prob, sun, label)]

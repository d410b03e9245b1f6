"""Sentences on the triggers whose sky term is not what the settings suggest."""

import numpy as np

from ..core.columns import Array, Table
from ..core.sky import MASKED
from ..core.triggers import TITLES
from ..search.settings import Search
from ..sources.missing_maps import is_uniform

UNMASKED = 0.01
"""More than another radius or pixel grid could leave inside the Earth's limb."""
BROAD_LLR = 10
"""Quieter triggers have maps so broad that almost every one reaches the Earth, unless it was masked."""
_MIXED_SHARE = 0.1


def occultation(gamma: Table) -> tuple[Array, Array]:
    """Return the probability behind the Earth of each delivered map, and whether the map is a broad one."""
    known = ((gamma["skymap"] != "") | gamma.get("from_photons", False)) & ~np.isnan(gamma["behind_earth"])
    return gamma["behind_earth"][known], gamma["llr"][known] < BROAD_LLR


def masking(gamma: Table) -> str:
    """Say whether the gamma-ray maps came with the Earth masked, and warn if only some did."""
    behind, broad = occultation(gamma)
    if not len(behind):
        return "No gamma-ray trigger has both a map file and the Earth's position, so masking does not arise."
    if not (behind > UNMASKED).any():
        return (
            "The gamma-ray maps were delivered with the Earth masked, as far as they show: none has more than "
            f"{UNMASKED:.0%} behind it. A trigger that pointed at the Earth therefore loses little by it."
        )
    if np.sum(behind[broad] <= MASKED) > _MIXED_SHARE * broad.sum():
        return (
            "Warning: the gamma-ray maps are a mix. Some were delivered with the Earth masked and renormalised, and "
            "some not, so like triggers get unlike sky overlaps. Use the maps of one version of the search."
        )
    return "The gamma-ray maps were delivered unmasked: they keep their probability behind the Earth."


def uniform_maps(search: Search) -> list[str]:
    """Warn of the triggers that are ranked with a uniform map."""
    if not search.settings.statistic.needs.maps:
        return []
    return [
        f"Warning: {count:,} of the {np.sum(~found['out_of_reach']):,} {TITLES[found.instrument]} triggers that a "
        "slide can pair have a uniform sky map. The sky says nothing for or against their pairs: I_sky is 1 and the "
        "sky term 0, or less where the Earth hides part of the sky. Their IFARs are valid, but a true pair cannot "
        "gain from matching maps. Give maps to change that."
        for found in (search.gw, search.gamma)
        if (count := is_uniform(found).sum())
    ]


def unknown_earth(search: Search) -> list[str]:
    """Say how many overlaps cannot avoid the Earth, though the settings ask for that."""
    unknown = np.sum(search.gamma.lacks_in_reach("earth_radius_deg"))
    if not (search.settings.statistic.needs.maps and search.settings.earth_avoiding and unknown):
        return []
    return [f"The Earth's position is not known for {unknown:,} gamma-ray triggers, so their overlaps are all-sky."]

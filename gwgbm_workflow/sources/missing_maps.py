"""Triggers that have no sky map, and what [workflow-gw] or [workflow-gamma] missing-maps makes of them."""

import numpy as np

from ..core import digests
from ..core.columns import Array
from ..core.errors import InputError
from ..core.triggers import TriggerSet
from .base import Source

UNIFORM = "no sky map: taken as uniform"
"""The remark that counts them."""
OUT_OF_REACH = "out of every slide's reach, so given no map"
STAMPS = ("map_size", "map_mtime_ns")


def is_uniform(found: TriggerSet) -> Array:
    """Say of each stored trigger whether it is ranked with a uniform map."""
    has_position = ~found.lacks("sigma_deg") if found.instrument == "gamma" else np.False_
    return found.lacks_in_reach("skymap") & ~has_position


def stamped(found: TriggerSet) -> TriggerSet:
    """Add the size and modification time of each trigger's map file, which are 0 if there is none."""
    if STAMPS[0] in found.table:
        return found
    stamps = np.zeros((len(found), 2), np.int64)
    for rows in np.array_split(np.flatnonzero(found["skymap"] != ""), 100):
        stamps[rows] = np.array(list(map(digests.stamp, found["skymap"][rows].tolist()))).reshape(-1, 2)
    return found.with_columns(**dict(zip(STAMPS, stamps.T, strict=True)))


def missing(found: TriggerSet, has_other_means: Array) -> Array:
    """Say of each stamped trigger whether its file is absent or empty, or it has neither a file nor other means."""
    return np.where(found["skymap"] != "", found["map_size"] == 0, ~has_other_means)


def refuse(found: TriggerSet, lacking: Array, source: Source) -> None:
    """Refuse the triggers ``lacking`` a map, unless no slide reaches them."""
    if (refused := lacking & ~found["out_of_reach"]).any():
        first, remedy = found.row(int(np.argmax(refused))), source.no_map_remedy
        if first["skymap"]:
            remedy = f"{first['skymap']} does not exist or is empty. Correct the path, relative to the table"
        raise InputError(
            f"{found.source}: {refused.sum()} of {len(found)} triggers have no sky map. For the first, {first['id']}, "
            f"{remedy}, or set [{source.section}] missing-maps to uniform or drop. "
            f"{source.advice('skymap', first['id'])}".strip()
        )


def settle(found: TriggerSet, lacking: Array, policy: str) -> TriggerSet:
    """Leave out the triggers ``lacking`` a map if that is the policy, and else give them a uniform one."""
    if policy == "drop":
        return found.without(lacking, "no sky map")
    return found.with_columns(skymap=np.where(lacking, "", found["skymap"])) if lacking.any() else found

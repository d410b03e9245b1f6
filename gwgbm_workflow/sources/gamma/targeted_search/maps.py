"""The times of Targeted Search sky maps, and matching maps to triggers by them."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ....core import limits, spans
from ....core.columns import Array, Table
from ....core.errors import InputError
from ....core.spans import SECOND
from ....formats import fits, times
from .rows import half_width_us

TOLERANCE_US = 1500
"""File names give times to a millisecond. Bins are at least 64 ms apart."""

_MAP_NAME = re.compile(r"(?!\.|glg_poshist|.*_combined\.).*\.fits?(\.gz)?")  # a combined map includes the GW map
_MET_IN_NAME = re.compile(r"(?<![\d.])(\d{9}\.\d{3,})")


def map_time_us(path: Path | str) -> int | None:
    """Return the GPS time of a map's TRIGTIME card or, failing that, of the MET in its name. DATE-OBS is unreliable."""
    header = fits.read_header(path)
    if "ORDERING" not in header:  # photon data has a TRIGTIME too
        return None
    met = header.get("TRIGTIME")
    if not (isinstance(met, int | float) and 0 < met < limits.MAX_GPS_S):
        if not (match := _MET_IN_NAME.search(f"{header.get('FILENAME', '')} {os.path.basename(path)}")):
            return None
        met = float(match[1])
    return int(spans.microseconds(met)) + times.MET_TO_GPS * SECOND


def find(places: Iterable[Path]) -> list[str]:
    """Return the given maps and those under the given folders."""
    found = set()
    for place in places:
        if not place.is_dir():
            found.add(str(place))
        for folder, folders, names in os.walk(place, followlinks=True):
            if {"with_earth", "without_earth"} <= set(folders):
                raise InputError(
                    f"{folder}: holds each map twice, in with_earth and without_earth. Set [workflow-gamma] maps to "
                    "one of the two: preferably the one whose maps have probability behind the Earth."
                )
            found |= {os.path.join(folder, name) for name in names if _MAP_NAME.fullmatch(name)}
    return sorted(found)


def _near(sorted_us: Array, time_us: Array) -> tuple[Array, Array]:
    """Return the first of the sorted times that agrees with each time, and how many do."""
    first = np.searchsorted(sorted_us, time_us - TOLERANCE_US)
    return first, np.searchsorted(sorted_us, time_us + TOLERANCE_US, side="right") - first


def index(paths: list[str]) -> Table:
    """Return ``time_us`` and ``skymap`` of the maps that give their time, in time order."""
    progress = tqdm(paths, "Reading the times of sky maps", unit="map", delay=5, disable=None)
    timed = sorted((time, path) for path in progress if (time := map_time_us(path)) is not None)
    return {
        "time_us": np.array([time for time, _ in timed], dtype=np.int64),
        "skymap": np.array([path for _, path in timed], dtype=str),
    }


def stamp_us(table: Table, at_start: bool) -> Array:
    """Return the time on each bin's map. Some versions stamp a map with its bin's centre, and some with the start."""
    return table["time_us"] - half_width_us(table) if at_start else table["time_us"]


def fitting(table: Table, maps: Table, at_start: bool) -> int:
    """Count the triggers with no map of their own whose stamp a map of the index has."""
    return int(np.count_nonzero(_near(maps["time_us"], stamp_us(table, at_start)[table["skymap"] == ""])[1]))


def match(table: Table, maps: Table, at_start: bool) -> Table:
    """Return ``skymap``, filled where exactly one map of an index has a bin's stamp, and that ``map_time_us`` or 0."""
    unmapped, time_us = table["skymap"] == "", stamp_us(table, at_start)
    first, count = _near(maps["time_us"], time_us)
    matched = np.append(maps["skymap"], "")[np.where(count == 1, first, -1)]
    return {"skymap": np.where(unmapped, matched, table["skymap"]), "map_time_us": np.where(unmapped, time_us, 0)}


def is_shared(map_time_us: Array) -> Array:
    """Say of each trigger whether another has the time by which its map was matched, so that neither can claim it."""
    return (map_time_us != 0) & (_near(np.sort(map_time_us), map_time_us)[1] > 1)

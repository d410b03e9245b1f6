"""A folder of the sky maps that the GBM team publishes for its triggers, matched to a catalogue's rows."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...core import spans
from ...core.columns import Array
from ...core.errors import InputError
from ...core.spans import SECOND
from ...core.triggers import TriggerSet
from .catalogues import burst_number
from .targeted_search.maps import map_time_us

_MAP_NAME = re.compile(r"glg_healpix_all_bn\d{9}(_v\d+)?\.fits?(\.gz)?")
_NAME_COLUMNS = ("trigger_name", "grb_name_fermi", "name", "id")
_SLACK_US = 2 * SECOND
"""How far a map's trigger time may be from a row's time, beyond the length of the row's bin."""


def find(places: Sequence[Path]) -> dict[str, str]:
    """Return the last version of each trigger's map under some folders, by the trigger's number."""
    paths = [str(place.absolute()) for place in places if not place.is_dir()]
    for place in places:
        paths += [
            os.path.join(parent, name)
            for parent, _, names in os.walk(place.absolute(), followlinks=True)
            for name in names
        ]
    named = sorted((name, path) for path in paths if _MAP_NAME.fullmatch(name := os.path.basename(path)))
    if not named:
        raise InputError(
            f"{places[0]}: holds no map named like glg_healpix_all_bn170817529_v00.fit. Give the folder of GBM's "
            "maps, or name other maps in the column skymap."
        )
    return {burst_number(name): path for name, path in named}


def _numbers(found: TriggerSet) -> list[str]:
    names = [found[name].astype(str).tolist() for name in _NAME_COLUMNS if name in found.table]
    return [next(filter(None, map(burst_number, row)), "") for row in zip(*names, strict=True)]


def matched(found: TriggerSet, maps: dict[str, str]) -> Array:
    """Return ``skymap`` with its gaps filled: by a row's trigger name, or if it has none by its time.

    By time, a map goes to the one row that is nearest to it.
    """
    numbers = _numbers(found)
    paths = [own or maps.get(number, "") for own, number in zip(found["skymap"].tolist(), numbers, strict=True)]
    rows = np.flatnonzero([not (path or number) for path, number in zip(paths, numbers, strict=True)])
    if len(rows):
        time_us, slack_us = (
            found["time_us"][rows],
            _SLACK_US + spans.microseconds(np.nan_to_num(found["duration"][rows])),
        )
        between = time_us[:-1] + np.diff(time_us) // 2
        for number in sorted(maps.keys() - set(numbers)):
            if (map_us := map_time_us(maps[number])) is not None:
                nearest = int(np.searchsorted(between, map_us))
                if abs(time_us[nearest] - map_us) <= slack_us[nearest]:
                    paths[rows[nearest]] = maps[number]
                    slack_us[nearest] = abs(time_us[nearest] - map_us)
    return np.array(paths, str)

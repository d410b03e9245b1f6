"""One block of binned counts into the store: its triggers, their prepared maps, and the account of its time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core import gbm, spans
from ..core.columns import Array
from ..core.errors import InputError
from ..core.options import Configured
from ..core.spans import Spans
from ..core.triggers import EARTH_COLUMNS, POSITION_COLUMNS, TriggerSet
from ..formats.segments import read_segments
from ..sources.base import configured_time
from ..sources.gamma.base import SECTION, cut_llr, cut_templates
from ..sources.gamma.photons import search, sky_maps
from ..sources.gamma.photons.data import NO_FILE, Data
from ..sources.gamma.photons.response import Response
from ..sources.gamma.photons.settings import Settings
from ..sources.gamma.photons.sky_maps import Sky
from ..store import counts, maps, skies
from .ingest_gamma import keep_freed_memory


def configured_data(config: Configured, count_files: Sequence[Path]) -> tuple[Data, Spans]:
    """Return the data of some files of counts, and the time of which those say anything."""
    if not config[SECTION, "response"]:
        raise InputError("--response is missing. Give the folder of the Targeted Search's tables.")
    reader = counts.Reader(count_files)
    return Data(reader, Response(config[SECTION, "response"]), Settings.configured(config)), reader.time


def _triggers(
    config: Configured, data: Data, known: Spans, block: Spans, out_of_reach: Spans
) -> tuple[TriggerSet, list[Sky]]:
    given = read_segments(config[SECTION, "segments"]) if config[SECTION, "segments"] else spans.ALL_TIME
    unwanted = {
        "outside the segments": spans.subtract(spans.ALL_TIME, given),
        "out of every slide's reach": out_of_reach,
        NO_FILE: spans.subtract(spans.ALL_TIME, known),
    }
    time, lost_us = search.left_out(spans.intersect(block, configured_time(config)), unwanted)
    found, found_skies = search.run(data, time)
    found = replace(found, lost_us=dict(lost_us + Counter(found.lost_us))).with_columns(row=np.arange(len(found)))
    found = cut_templates(cut_llr(found, config), config).in_order()
    return found.without_columns("row"), [found_skies[row] for row in found["row"]]


def run(
    config: Configured,
    count_files: Sequence[Path],
    block: Spans,
    out_of_reach: Spans,
    source_name: str,
    maps_file: Path,
    skies_file: Path,
) -> TriggerSet:
    """Search a block, and write the prepared maps and the skies of the triggers, which are returned."""
    keep_freed_memory()
    data, known = configured_data(config, count_files)
    found, found_skies = _triggers(config, data, known, block, out_of_reach)
    table, positions = sky_maps.table_of(found_skies), []
    with maps.writing_gamma(maps_file, config[SECTION, "nside"]) as writer:
        for each in found_skies:
            prob = sky_maps.drawn(each)
            writer.add(prob)
            positions.append(sky_maps.position(prob))
        writer.finish(found.table, source_name)
    names = [path.name for path in count_files]
    origin = skies.Origin(source_name, names, str(data.response.folder.absolute()), vars(data.settings))
    skies.write(skies_file, origin, found["time_us"], found["id"], table)

    values = np.c_[np.reshape(positions, (-1, 3)), table["earth"], np.zeros(len(found))]
    added = dict(zip((*POSITION_COLUMNS, *EARTH_COLUMNS, "behind_earth"), values.T, strict=True))
    found = replace(found, name=source_name).with_columns(**added, from_photons=np.ones(len(found), bool))
    return found.remarked(
        "found with some detectors missing", np.count_nonzero(found["detectors"] < len(gbm.DETECTORS))
    )


class Findings:
    """What the searches of photons stored, for the jobs that look at single triggers again."""

    def __init__(self, skies_files: Sequence[Path], count_files: Sequence[Path] = ()) -> None:
        self._blocks = [(path, *skies.read_index(path)) for path in skies_files]
        self._count_files = {path.name: path for path in count_files}

    def _find(self, source_name: str, trigger: Mapping[str, Any]) -> tuple[skies.Origin, Sky]:
        """A search of a single monitor does not keep its name, and gives an empty one."""
        for path, origin, time_us in self._blocks:
            rows = slice(*np.searchsorted(time_us, [trigger["time_us"], trigger["time_us"] + 1]))
            if source_name in ("", origin.source_name) and rows.start < rows.stop:
                ids, table = skies.read(path, rows)
                for row in np.flatnonzero(ids == trigger["id"]):
                    return origin, Sky(**{name: column[row] for name, column in table.items()})
        raise InputError(f"No file of --skies-files holds the trigger {trigger['id']}. Give those of all blocks.")

    def map_of(self, source_name: str, trigger: Mapping[str, Any]) -> Array:
        """Return the map of a trigger from photons."""
        return sky_maps.drawn(self._find(source_name, trigger)[1])

    def data_of(self, source_name: str, trigger: Mapping[str, Any]) -> Data:
        """Return the data in which a trigger from photons was found."""
        origin = self._find(source_name, trigger)[0]
        if lacking := [name for name in origin.count_files if name not in self._count_files]:
            raise InputError(f"--count-files lacks {lacking[0]}. Give the counts of all blocks.")
        reader = counts.Reader([self._count_files[name] for name in origin.count_files])
        return Data(reader, Response(Path(origin.response)), Settings(**origin.settings))

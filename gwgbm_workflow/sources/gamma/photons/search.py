"""The triggers of some time: tile by tile, the veto, the clustering, and the account of the live time."""

import functools
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ....core import columns, gbm, spans
from ....core.columns import Array, Table
from ....core.spans import Spans
from ....core.triggers import TriggerSet, completed, default_ids
from ..targeted_search.thinning import clustered_away
from . import sky_maps
from .data import STRETCH_US, Data
from .sky_maps import Sky
from .tile import TILE_US, Tile

SOURCE = "the search of GBM's photons"
_NO_BINS: Table = {"time_us": np.zeros(0, np.int64), "template": np.zeros(0, int)} | {
    name: np.zeros(0) for name in ("duration", "llr", "snr", "detectors")
}


def is_clustered_away(bins: Table) -> Array:
    """Mark the loud bins, in order of time, that a louder one stands for. A vetoed bin stands for none."""
    away, rivals = np.zeros(columns.length(bins), bool), ~bins["phosphorescence"]
    away[rivals] = clustered_away(columns.take(bins, rivals) | {"skymap": np.full(rivals.sum(), "")})
    return away


def as_triggers(bins: Table) -> Table:
    """Return loud bins with the columns of a trigger."""
    table = {name: bins[name] for name in ("time_us", "duration", "llr", "snr")}
    table["spectrum"] = np.array(gbm.SPECTRA)[bins["template"]]
    return table | {"id": default_ids(table["time_us"], table["duration"], table["spectrum"])}


def cells_of(time: Spans, size_us: int) -> list[int]:
    """Return the numbers of the cells of a fixed grid that hold some of a time."""
    return np.unique(columns.ranges(time[:, 0] // size_us, -(-time[:, 1] // size_us))[1]).tolist()


def left_out(time: Spans, unwanted: Mapping[str, Spans]) -> tuple[Spans, Counter[str]]:
    """Return what remains of a time, and the microseconds taken from it, each under the first reason that applies."""
    lost_us = Counter[str]()
    for reason, own in unwanted.items():
        lost_us[reason] = int(np.diff(spans.intersect(time, own)).sum())
        time = spans.subtract(time, own)
    return time, lost_us


@dataclass
class _Findings:
    bins: list[Table] = field(default_factory=lambda: [_NO_BINS])
    skies: list[Sky] = field(default_factory=list)
    live: list[Spans] = field(default_factory=lambda: [spans.coalesce([])])
    dropped: Counter[str] = field(default_factory=Counter)
    lost_us: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)


def _add_tile(found: _Findings, searched: Callable[[int], tuple[Tile, Table]], number: int, wanted: Spans) -> None:
    """Cluster a tile's loud bins with those of its two neighbours, and keep its own in the wanted time."""
    (_, earlier), (tile, own), (_, later) = map(searched, (number - 1, number, number + 1))
    live = spans.intersect(tile.live_time, wanted)
    found.live.append(live)

    first = columns.length(earlier)
    away = is_clustered_away(columns.concatenate([earlier, own, later]))[first : first + columns.length(own)]
    kept = spans.contains(live, own["time_us"])
    for reason, unwanted in ("phosphorescence", own["phosphorescence"]), ("clustered with a louder bin", away):
        found.dropped[reason] += int(np.count_nonzero(kept & unwanted))
        kept &= ~unwanted
    found.bins.append({name: own[name][kept] for name in _NO_BINS})
    found.skies += [sky_maps.of_bin(tile, own, index) for index in np.flatnonzero(kept)]


def run(data: Data, wanted: Spans) -> tuple[TriggerSet, list[Sky]]:
    """Return the triggers of some time, whose segments and lost time add up to it, and each trigger's sky."""

    @functools.lru_cache(3)
    def searched(number: int) -> tuple[Tile, Table]:
        tile = data.tile(number)
        return tile, tile.loud_bins()

    found = _Findings(notes=data.response.notes())
    for number in cells_of(wanted, STRETCH_US):
        time = spans.clip(wanted, number * STRETCH_US, (number + 1) * STRETCH_US)
        stretch, done = data.stretch_at(number * STRETCH_US), len(found.live)
        for tile_number in cells_of(spans.intersect(time, stretch.counts.time), TILE_US):
            _add_tile(found, searched, tile_number, time)
        time = spans.subtract(time, np.concatenate(found.live[done - 1 :]))
        found.lost_us.update(left_out(time, stretch.unusable)[1])
        found.notes += stretch.notes

    bins = columns.concatenate(found.bins)
    table, segments = completed("gamma", as_triggers(bins)), spans.coalesce(np.concatenate(found.live))
    table["detectors"] = bins["detectors"].astype(float)
    triggers = TriggerSet("gamma", table, segments, SOURCE, dict(+found.dropped), lost_us=dict(+found.lost_us))
    return triggers.noted(*found.notes), found.skies

"""What a follow-up shows of the counts around a trigger: light curves, and every bin."""

from dataclasses import dataclass

import numpy as np

from ....core import columns, gbm, spans
from ....core.columns import Array, Table
from ....core.spans import SECOND
from . import likelihood, screen
from .data import Data
from .search import cells_of
from .tile import TILE_US


@dataclass(frozen=True)
class LightCurves:
    """Counts in neighbouring time bins, with the axes bin, detector and energy group. Gaps have no live time."""

    edges_s: Array
    """From the trigger's time."""
    counts: Array
    background: Array
    live_s: Array
    own: int
    """The trigger's bin."""


def light_curves(data: Data, time_us: int, duration_s: float, reach: int) -> LightCurves:
    """Return bins as long as a trigger's own, and so many on either side of it. A row goes to the bin of its middle."""
    edges_us = time_us + np.rint(duration_s * SECOND * (np.arange(-reach, reach + 2) - 0.5)).astype(np.int64)
    counts, background = np.zeros((2, 2 * reach + 1, *gbm.SEARCHED.shape))
    live_s = np.zeros(counts.shape[:2])
    for number in cells_of(edges_us[None, [0, -1]], TILE_US):
        tile = data.tile(number)
        rows = np.flatnonzero(tile.bins["stop"] - tile.bins["first"] == 1)
        rows = rows[spans.contains(edges_us[None, [0, -1]], tile.bins["time_us"][rows])]
        index = np.searchsorted(edges_us, tile.bins["time_us"][rows], side="right") - 1
        is_live, found = tile.bins["detectors"][rows], tile.data(rows)
        np.add.at(counts, index, found.counts * is_live[..., None])
        np.add.at(background, index, found.background * is_live[..., None])
        np.add.at(live_s, index, tile.counts.live_s[tile.bins["first"][rows]] * is_live)
    return LightCurves((edges_us - time_us) / SECOND, counts, background, live_s, reach)


def every_bin(data: Data, start_us: int, end_us: int) -> Table:
    """Return time_us, duration and llr of the bins centred in a time. The LLR of a quiet one is the screen's."""
    parts: list[Table] = [{"time_us": np.zeros(0, np.int64), "duration": np.zeros(0), "llr": np.zeros(0)}]
    for number in cells_of(np.array([[start_us, end_us]]), TILE_US):
        tile = data.tile(number)
        if len(rows := np.flatnonzero((tile.bins["time_us"] >= start_us) & (tile.bins["time_us"] < end_us))):
            rows = rows[np.argsort(tile.bins["time_us"][rows])]
            llr = tile.estimates(rows, everywhere=True)
            loud = llr >= likelihood.THRESHOLD - screen.MARGIN
            llr[loud] = [tile.fit(row).llr for row in rows[loud]]
            parts.append({name: tile.bins[name][rows] for name in ("time_us", "duration")} | {"llr": llr})
    return columns.concatenate(parts)

"""Which of several overlapping bins stand for one burst. Tables are in time order."""

from collections.abc import Callable

import numpy as np

from ....core.columns import Array, Table
from ....core.spans import SECOND
from .maps import TOLERANCE_US
from .rows import half_width_us

_OVERLAP_FACTOR = 0.2


def groups(table: Table) -> Array:
    """Number the runs of rows that overlap no bin of another run, and so cannot displace one."""
    start, end = table["time_us"] - half_width_us(table), table["time_us"] + half_width_us(table)
    apart = np.maximum.accumulate(end)[:-1] <= np.minimum.accumulate(start[::-1])[::-1][1:]
    return np.r_[0, np.cumsum(apart)][: len(start)]


def renumbered(window: Array, group: Array) -> Array:
    """Number windows within each group, so that no row changes when other results are added."""
    _, first, inverse = np.unique(group * (window.max(initial=0) + 1) + window, return_index=True, return_inverse=True)
    return first[inverse] - np.searchsorted(group, group)


def _displaced(table: Table, displaces: Callable[[int, Array, Array], Array]) -> Array:
    """Visit the bins by falling LLR. Each that survives removes those of its neighbours that it displaces.

    ``displaces`` gets the row of a bin, the rows of quieter bins that overlap it, and the overlaps in seconds.
    """
    centre, half = table["time_us"], half_width_us(table)
    reach = half + half.max(initial=0)
    first, last = np.searchsorted(centre, centre - reach), np.searchsorted(centre, centre + reach)
    start, end = centre - half, centre + half
    crowded = np.zeros(len(centre), dtype=bool)
    crowded[1:] |= start[1:] < np.maximum.accumulate(end)[:-1]
    crowded[:-1] |= end[:-1] > np.minimum.accumulate(start[::-1])[::-1][1:]
    waiting, removed = crowded.copy(), np.zeros_like(crowded)
    has_own_map = (table["skymap"] != "") & (table.get("map_time_us", 0) == 0)
    order = np.lexsort((~has_own_map, -table["llr"]))
    for loud in order[crowded[order]].tolist():
        if waiting[loud]:
            waiting[loud] = False
            near = first[loud] + np.flatnonzero(waiting[first[loud] : last[loud]])
            overlap = np.minimum(end[near], end[loud]) - np.maximum(start[near], start[loud])
            near, overlap = near[overlap > 0], overlap[overlap > 0]
            quiet = near[displaces(loud, near, overlap / SECOND)]
            waiting[quiet], removed[quiet] = False, True
    return removed


def repeats(table: Table) -> Array:
    """Mark each bin that another window reports louder: the same template, and at least half of the same time."""
    duration, spectrum, window = table["duration"], table["spectrum"], table["window"]

    def same_trigger(loud: int, quiet: Array, overlap_s: Array) -> Array:
        shared = np.where(window[quiet] == window[loud], 1, 0.5) * duration[loud] - TOLERANCE_US / SECOND
        return (duration[quiet] == duration[loud]) & (spectrum[quiet] == spectrum[loud]) & (overlap_s >= shared)

    return _displaced(table, same_trigger)


def clustered_away(table: Table) -> Array:
    """Mark the bins that the search's clustering removes: those whose signal would show in a louder bin."""
    duration, snr = table["duration"], table["snr"]

    def shows_in(loud: int, quiet: Array, overlap_s: Array) -> Array:
        return snr[quiet] * overlap_s / np.sqrt(duration[quiet] * duration[loud]) > _OVERLAP_FACTOR * snr[loud]

    return _displaced(table, shows_in)

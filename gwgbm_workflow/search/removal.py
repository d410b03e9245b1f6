"""The exclusive background: what is left when loud candidates, and the time around them, leave both instruments.

One loud trigger can supply every pair that a background keeps whole, and subtracting those from approximate counts
would leave mostly error. So the slides run a second time. The candidates that might be removed are fixed beforehand;
pairs that touch none of them are tallied as usual, and the others are kept with a mark for each candidate that they
touch. The background after any set of removals is then a sum.
"""

from dataclasses import dataclass

import numpy as np

from ..core import columns, spans
from ..core.columns import Array, Table
from ..core.spans import Spans
from . import counts
from .background import Background
from .pairs import Tile, delay_us, near_edges
from .settings import Search
from .significance import ifar_yr
from .slides import live_times_s, split_live_time

NO_TOUCHED: Table = {"bin": np.zeros(0, np.int32), "ln_stat": np.zeros(0), "marks": np.zeros(0, np.uint16)}


@dataclass(frozen=True)
class RemovalPlan:
    """The candidates that hierarchical removal may take out."""

    rows: Array
    """Their rows in the foreground."""
    vetoes: Array
    """The ``[start, end)`` that goes with each, in microseconds. They may overlap."""
    threshold_yr: float


def _marks(vetoes: Array, time_us: Array) -> Array:
    """Return for each time a bit for each veto that holds it."""
    marks = np.zeros(len(time_us), np.uint16)
    for bit, (start, end) in enumerate(vetoes):
        marks[(time_us >= start) & (time_us < end)] |= 1 << bit
    return marks


def _pair_marks(search: Search, vetoes: Array, pairs: Table) -> Array:
    """A pair leaves with either of its triggers, or with the live time in which its slide places them."""
    gw_us, gamma_us = search.gw["time_us"][pairs["gw_row"]], search.gamma["time_us"][pairs["gamma_row"]]
    dt = delay_us(search, pairs)
    return np.bitwise_or.reduce([_marks(vetoes, time) for time in (gw_us, gw_us + dt, gamma_us, gamma_us - dt)])


def _removable(n_louder: Array, ifar: Array, threshold_yr: float) -> Array:
    return (ifar >= threshold_yr) | (n_louder == 0)  # a lower limit may stand for any IFAR


def plan(search: Search, foreground: Table, threshold_yr: float, rounds: int, pad_us: int) -> RemovalPlan:
    """Choose the most significant separate events of an assessed foreground; none if the first is too quiet."""
    times = np.column_stack(
        [search.gw["time_us"][foreground["gw_row"]], search.gamma["time_us"][foreground["gamma_row"]]]
    )
    vetoes = np.sort(times, axis=1) + np.array([-pad_us, pad_us])
    free = np.full(len(times), _removable(foreground["n_louder"], foreground["ifar_yr"], threshold_yr).any())
    rows: list[int] = []
    while len(rows) < rounds and free.any():
        rows.append(int(np.argmax(free)))
        free &= _pair_marks(search, vetoes[rows[-1:]], foreground) == 0
    return RemovalPlan(np.array(rows, np.int64), vetoes[rows], threshold_yr)


def _near(vetoes: Spans, time_us: Array, search: Search) -> Array:
    near = spans.contains(vetoes, time_us)
    near[near_edges(vetoes, time_us, search.settings)] = True
    return near


def take_touched(tile: Tile, vetoes: Array) -> Table:
    """Take out of a tile the pairs that touch a veto, and return their bin, statistic and marks."""
    search, union = tile.search, spans.coalesce(vetoes)
    near_gamma = _near(union, search.gamma["time_us"][tile.gamma_rows], search)
    near_gw = _near(union, search.gw["time_us"][tile.gw_rows], search)
    pairs = tile.pairs(*np.nonzero(near_gamma[:, None] | near_gw))
    marks = _pair_marks(search, vetoes, pairs)
    pairs = columns.take(pairs | {"marks": marks}, marks != 0)
    tile.ln_stat[pairs["gamma_row"] - tile.gamma_rows.start, pairs["gw_row"] - tile.gw_rows.start] = np.nan
    return {"bin": search.bin_of(pairs).astype(np.int32), "ln_stat": pairs["ln_stat"], "marks": pairs["marks"]}


@dataclass(frozen=True)
class Exclusive:
    """The outcome of hierarchical removal."""

    columns: Table
    """For each foreground pair: ``n_louder_exc``, ``ifar_exc_yr``, ``ifar_exc_is_limit`` and ``removed``."""
    vetoes: Spans
    foreground_time_s: float
    background_time_s: float


def remove(search: Search, foreground: Table, planned: RemovalPlan, untouched: Background, touched: Table) -> Exclusive:
    """Remove candidates, the most significant first, while the next one is loud against what is left."""
    bins, ln_stat = search.bin_of(foreground), foreground["ln_stat"]
    n_untouched = untouched.n_louder(search, bins, ln_stat)
    gone: list[int] = []
    while True:
        bits = sum(1 << index for index in gone)
        vetoes = spans.coalesce(planned.vetoes[gone])
        foreground_s, background_s = split_live_time(live_times_s(search, vetoes))
        n_louder = n_untouched.copy()
        for index in np.unique(bins):
            left = touched["ln_stat"][(touched["bin"] == index) & (touched["marks"] & bits == 0)]
            n_louder[bins == index] += counts.exact(left).at_least(ln_stat[bins == index])
        ifar = ifar_yr(n_louder, background_s, search.settings.trials)
        removed = _pair_marks(search, planned.vetoes[gone], foreground) != 0
        ready = np.flatnonzero((_removable(n_louder, ifar, planned.threshold_yr) & ~removed)[planned.rows])
        if not len(ready):
            table = {"n_louder_exc": n_louder, "ifar_exc_yr": ifar, "ifar_exc_is_limit": n_louder == 0}
            return Exclusive(table | {"removed": removed}, vetoes, foreground_s, background_s)
        gone.append(int(ready[np.argmin(n_louder[planned.rows[ready]])]))

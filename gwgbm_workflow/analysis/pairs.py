"""Ranking a search's pairs: the background, the exclusive background, and the results that follow from them."""

from dataclasses import replace

import numpy as np

from ..core import columns, spans
from ..core.columns import Table
from ..core.options import Configured
from ..formats.times import utc_from_gps
from ..search import peaks, removal
from ..search.background import Background, Tally
from ..search.expectation import noise_curve
from ..search.pairs import Maps, describe, slid_tiles
from ..search.rates import event_numbers
from ..search.removal import RemovalPlan
from ..search.settings import Search
from ..search.significance import assess, sigma
from ..search.slides import live_times_s
from ..store.results import Results, summarise


def background(search: Search, maps: Maps | None, span_us: tuple[int, int] = spans.WHOLE_US) -> Background:
    """Rank the gamma-ray triggers of some time in all slides, and for a continuous background find their peaks."""
    tally = Tally(search)
    for tile in slid_tiles(search, maps, span_us):
        tally.add(tile)
    return replace(tally.result(), peaks=peaks.find(search, maps, span_us)[0] if search.settings.continuous else None)


def exclusive_background(
    search: Search, maps: Maps | None, span_us: tuple[int, int], plan: RemovalPlan
) -> tuple[Background, Table]:
    """Return the slid pairs that no planned removal touches, and those that one does."""
    tally, touched = Tally(search), [removal.NO_TOUCHED]
    untouched_peaks = None
    if len(plan.rows):  # with nothing to remove, the inclusive background serves
        for tile in slid_tiles(search, maps, span_us):
            touched.append(removal.take_touched(tile, plan.vetoes))
            tally.add(tile)
        if search.settings.continuous:
            untouched_peaks, touched_peaks = removal.split_peaks(search, maps, span_us, plan.vetoes)
            touched.append(touched_peaks)
    return replace(tally.result(), peaks=untouched_peaks), columns.concatenate(touched)


def removal_plan(search: Search, zero_lag: Table, slid: Background, config: Configured) -> RemovalPlan:
    """Choose the candidates that hierarchical removal may take out."""
    threshold_yr, rounds, pad_s = (
        config["significance", key] for key in ("removal-ifar", "max-removals", "removal-window")
    )
    foreground = assess(search, slid, live_times_s(search), zero_lag)
    return removal.plan(search, foreground, threshold_yr, rounds, max(1, int(spans.microseconds(pad_s))))


def with_events(foreground: Table) -> Table:
    """Add ``event`` and ``gw_utc`` to described pairs that are in order of significance."""
    times, index = np.unique(foreground["gw_time"], return_inverse=True)
    utc = np.array([utc_from_gps(time) for time in times.tolist()], str)
    return foreground | {"event": event_numbers(foreground["gw_row"]), "gw_utc": utc[index]}


def results(
    search: Search, zero_lag: Table, slid: Background, plan: RemovalPlan, split: tuple[Background, Table]
) -> Results:
    """Give every zero-lag pair its significance. ``split`` is the whole run's ``exclusive_background``."""
    live_s, (untouched, touched) = live_times_s(search), split
    foreground = assess(search, slid, live_s, zero_lag, with_errors=True)
    foreground["sigma"] = sigma(foreground["p_value"])
    left = replace(untouched, near=slid.near) if len(plan.rows) else slid
    exclusive = removal.remove(search, foreground, zero_lag, plan, left, touched)
    return Results(
        foreground=with_events(describe(search, foreground | exclusive.columns)),
        background=describe(search, columns.take(slid.listed(search), slice(search.settings.keep_loudest))),
        curve=noise_curve(search, slid, live_s),
        segments={
            "gw": search.gw.segments,
            "gamma": search.gamma.segments,
            "coinc": spans.intersect(search.gw.segments, search.gamma.segments),
            "foreground_veto": exclusive.vetoes,
        },
        summary=summarise(search, slid.total, live_s)
        | {"foreground_time_exc_s": exclusive.foreground_time_s, "background_time_exc_s": exclusive.background_time_s},
        settings=search.settings.as_dict(),
    )

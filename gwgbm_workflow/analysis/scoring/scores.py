"""The rows that some given triggers get: a search's own where it has the pair, and else new ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core import columns
from ...core.columns import Array, Table
from ...core.options import Configured
from ...core.spans import SECOND
from ...core.triggers import TITLES, TriggerSet
from ...search import rates
from ...search.background import Background
from ...search.pairs import NO_PAIRS, describe, is_zero_lag
from ...search.settings import Search
from ..from_store import StoredInputs
from ..pairs import with_events
from . import known, likeness, ranking, reading
from .reading import GIVEN_ROW


@dataclass(frozen=True)
class Reference:
    """The search that pairs are scored against."""

    search: Search
    background: Background
    inputs: StoredInputs
    sources: Mapping[str, tuple[str, Configured]]
    """By instrument, the name and the configuration of the source that new triggers are taken for."""
    foreground: Callable[[], Table]
    """It is called only for a pair at the times of two of the search's triggers, and may refuse."""


@dataclass(frozen=True)
class Scores:
    pairs: Table
    """Most significant first. Their rows are those of ``new`` where they are ``is_new``, and else the search's."""
    new: Search | None
    notes: list[str]


def _in_window(search: Search, gw: TriggerSet, gamma: TriggerSet) -> tuple[Array, Array]:
    """Return the rows of every two triggers whose delay lies in the window."""
    settings, gw_us, gamma_us = search.settings, gw["time_us"], gamma["time_us"]
    first = np.searchsorted(gamma_us, gw_us - settings.before_us, side="right")
    return columns.ranges(first, np.searchsorted(gamma_us, gw_us + settings.after_us))


def _keys(gw_rows: Array, gamma_rows: Array) -> Array:
    """Return one number for each pair."""
    return gw_rows.astype(np.int64) << 32 | gamma_rows


def _own_pairs(reference: Reference, gw_rows: Array, gamma_rows: Array) -> tuple[Table, Array]:
    """Look pairs up by the search's rows. Return its results for them, and which of the pairs are left to rank."""
    search = reference.search
    if not ((gw_rows != known.NEW) & (gamma_rows != known.NEW)).any():
        return describe(search, NO_PAIRS), np.ones(len(gw_rows), bool)
    foreground, both = reference.foreground(), (gw_rows >= 0) & (gamma_rows >= 0)
    given = _keys(gw_rows[both], gamma_rows[both])
    own = columns.take(foreground, np.isin(_keys(foreground["gw_row"], foreground["gamma_row"]), given))
    # Where the search clusters, a pair that lost to one which is not given here is still ranked.
    left = ~both
    if search.settings.cluster:
        is_pair = is_zero_lag(search, search.gw["time_us"][gw_rows[both]], search.gamma["time_us"][gamma_rows[both]])
        left[both] = is_pair & ~np.isin(gw_rows[both], own["gw_row"])
    return own, left


def _unpaired(search: Search, found: TriggerSet, paired_rows: Array) -> list[str]:
    lone = found.take(~np.isin(found[GIVEN_ROW], paired_rows))
    window = f"{-search.settings.before_us / SECOND:g} s < dt < {search.settings.after_us / SECOND:g} s"
    return [f"There is no partner within {window} for {reading.named(lone)}."] * bool(len(lone))


def _source_warning(search: Search, new: TriggerSet) -> list[str]:
    if sum(source.instrument == new.instrument for source in search.sources) < 2:
        return []
    return [
        f"Warning: the run merges several sources, and new {TITLES[new.instrument]} triggers are weighed as reports "
        f"of {new.name} alone, so their IFARs are rough. --{new.instrument}-source chooses that source."
    ]


def _in_order(search: Search, own: Table, new: Table) -> Table:
    """Join both kinds of pair. The search's keep their events' numbers, and new events are numbered after those."""
    pairs = columns.stack([part for part in (own, new) if columns.length(part)] or [new])
    pairs["is_new"] = np.arange(columns.length(pairs)) >= columns.length(own)
    trigger = np.unique(np.c_[pairs["gw_time"].astype(str), pairs["gw_id"]], axis=0, return_inverse=True)[1].ravel()
    if search.settings.cluster:
        kept = np.sort(rates.loudest_of_each_gw_trigger(pairs | {"gw_row": trigger}))
        pairs, trigger = columns.take(pairs, kept), trigger[kept]
    order = np.lexsort((-pairs["ln_stat"], -np.nan_to_num(pairs["ifar_yr"], nan=-1)))
    pairs, trigger = columns.take(pairs, order), trigger[order]
    event, is_own = np.zeros(trigger.max(initial=0) + 1, np.int64), ~pairs["is_new"]
    if is_own.any():
        event[trigger[is_own]] = pairs["event"][is_own]
    unnumbered = trigger[event[trigger] == 0]
    event[unnumbered] = event.max() + rates.event_numbers(unnumbered)
    return with_events(pairs) | {"event": event[trigger]}


def _new_pairs(
    reference: Reference, lists: list[TriggerSet], config: Configured, wanted: Array
) -> tuple[Search | None, Table]:
    """Rank and measure the pairs whose rows among the given triggers are ``wanted``."""
    search, (gw, gamma) = reference.search, lists
    if not (len(gw) and len(gamma)):
        return None, describe(search, NO_PAIRS) | {"ifar_yr": np.zeros(0)}
    new, pairs = ranking.ranked(search, gw, gamma, config, reference.inputs.models)
    given = _keys(new.gw[GIVEN_ROW][pairs["gw_row"]], new.gamma[GIVEN_ROW][pairs["gamma_row"]])
    pairs = columns.take(pairs, np.isin(given, _keys(*wanted)))
    return new, ranking.measured(search, reference.background, new, pairs)


def score(reference: Reference, gw_table: Path, gamma_table: Path) -> Scores:
    """Pair the triggers of two tables, and give each pair its statistic and significance."""
    search, settings = reference.search, reference.search.settings
    tables, given, notes = [], [], []
    for instrument, path in ("gw", gw_table), ("gamma", gamma_table):
        name, config = reference.sources[instrument]
        tables.append(reading.source(instrument, path, config))
        window_s = max(settings.before_us, settings.after_us) / SECOND
        found = reading.read(tables[-1], window_s, name)
        given.append(reading.with_own_columns_settled(found, tables[-1], search))
        notes += given[-1].notes + [f"Left out of {path} as {why}: {n:,}." for why, n in given[-1].dropped.items()]

    paired, own_rows = np.array(_in_window(search, *given)), []
    for found, rows, files in zip(given, paired, (reference.inputs.gw, reference.inputs.gamma), strict=True):
        used, index = np.unique(rows, return_inverse=True)
        own_rows.append(known.rows_in(search, found.take(used), files)[index])
        notes += _unpaired(search, found, rows)
    own, left = _own_pairs(reference, *own_rows)
    if unlisted := int(np.sum(~left)) - columns.length(own):
        notes.append(f"Pairs of the run's own triggers that it merged, clustered or left out at an edge: {unlisted:,}.")

    lists = []
    for found, table, rows, in_search in zip(given, tables, paired[:, left], np.array(own_rows)[:, left], strict=True):
        kept, cut = reading.selected(found.take(np.unique(rows)), table, settings.statistic.needs.maps)
        lists.append(kept)
        notes += cut
        if len(changed := found.take(np.unique(rows[in_search == known.CHANGED]))):
            notes.append(f"Scored as new, since the run has other values within a second: {reading.named(changed)}.")
    new, new_pairs = _new_pairs(reference, lists, tables[-1].config, paired[:, left])
    if new and columns.length(new_pairs):
        for found in new.gw.take(np.unique(new_pairs["gw_row"])), new.gamma.take(np.unique(new_pairs["gamma_row"])):
            notes += likeness.warnings(search, found) + _source_warning(search, found)
    return Scores(_in_order(search, own, new_pairs), new, notes)

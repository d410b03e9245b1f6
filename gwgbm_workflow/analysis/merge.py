"""One list of events from the reports of several sources."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core import columns, sky
from ..core.columns import Array
from ..core.triggers import EARTH_COLUMNS, POSITION_COLUMNS, TriggerSet
from ..search import merging
from ..sources.gamma import gamma_maps
from ..sources.missing_maps import is_uniform
from ..store import maps
from .ingest_gamma import add_map, map_resolution
from .search_photons import Findings

_MAPS_HELD = 32
_MAP_COLUMNS = ("skymap", *POSITION_COLUMNS, "tail_sigma_deg", "tail_share", "behind_earth", "followed_up")


def _with_earth(reports: TriggerSet, event: Array) -> TriggerSet:
    """Give all reports of a burst the Earth of the best one that has it."""
    donor = merging.best_of_each(event, ~reports.lacks(EARTH_COLUMNS[-1]))
    return reports.with_columns(**{name: reports[name][donor] for name in EARTH_COLUMNS})


def _shared_events(event: Array) -> Array:
    """Return the events that have several reports, in the order of their product maps."""
    return np.unique(event[merging.is_shared(event)])


def bursts(
    sources: Sequence[TriggerSet], nside: int | None, maps_file: Path, skies_files: Sequence[Path] = ()
) -> Array:
    """Return the event of each monitor's reports, and write the product map of each event that has several."""
    reports, findings = merging.joined(sources), Findings(skies_files)

    @functools.lru_cache(_MAPS_HELD)
    def map_of(row: int) -> Array:
        trigger = reports.row(row)
        if trigger["out_of_reach"]:
            return np.full(12, 1 / 12)
        if trigger.get("from_photons"):
            return findings.map_of(sources[trigger["source_number"]].name, trigger)
        return gamma_maps.trigger_map(trigger, map_resolution(trigger, nside)).prob

    first, second = merging.burst_links(reports)
    overlap = np.array([sky.sky_overlap(map_of(i), map_of(j)) for i, j in zip(first, second, strict=True)])
    agree = overlap >= merging.LEAST_BURST_OVERLAP
    event = merging.bursts(reports, (first[agree], second[agree]))

    shared, located = np.flatnonzero(merging.is_shared(event)), _with_earth(reports, event)
    with maps.writing_gamma(maps_file, nside) as writer:
        for best, members in columns.groups(event[shared]).items():
            others = [row for row in shared[members] if row != best]
            ra_deg, dec_deg, radius_deg = (located[name][best] for name in EARTH_COLUMNS)
            earth = None if np.isnan(radius_deg) else (ra_deg, dec_deg, radius_deg)
            add_map(writer, sky.product([map_of(row) for row in (best, *others)]), earth)
        writer.finish(reports.take(_shared_events(event)).table, maps.PRODUCTS)
    return event


def products_digest(sources: Sequence[TriggerSet], event: Array) -> str:
    """Return the label of the file of product maps that ``bursts`` wrote."""
    named = columns.concatenate([{name: found[name] for name in ("time_us", "id")} for found in sources])
    return maps.block_digest(columns.take(named, _shared_events(event)), maps.PRODUCTS)


def with_joint_evidence(sources: Sequence[TriggerSet], event: Array) -> list[TriggerSet]:
    """Put into each report what the others of its event add, before it is weighed among its own source's.

    A GW report's FAR pays for the other pipelines. A gamma-ray report takes a T90 that it lacks, and its Qgamma is
    multiplied by those of the others that speak for a burst.
    """
    reports = merging.joined(sources)
    if reports.instrument == "gw":
        changed = {"ifar_yr": reports["ifar_yr"] / merging.pipeline_trials(reports, sources, event)}
    else:
        known = reports["t90"][merging.best_of_each(event, ~reports.lacks("t90"))]
        changed = {"t90": np.where(reports.lacks("t90"), known, reports["t90"])}
        if "ln_q_gamma" in reports.table:
            own = np.clip(np.nan_to_num(reports["ln_q_gamma"]), -1e6, 0)
            changed["ln_q_gamma"] = np.bincount(event, own, len(event))[event] + (reports["ln_q_gamma"] - own)
    return [
        found.with_columns(**columns.take(changed, reports["source_number"] == number))
        for number, found in enumerate(sources)
    ]


def events(sources: Sequence[TriggerSet], event: Array) -> tuple[TriggerSet, list[TriggerSet]]:
    """Return the events of weighed reports in time order, and each source with only those reports that were merged.

    A GW event is its best report, and a burst the report with the highest weight. One that has no map takes another's.
    """
    reports, rows, shared = merging.joined(sources), np.arange(len(event)), merging.is_shared(event)
    donor = merging.best_of_each(event, ~is_uniform(reports) & ~reports["out_of_reach"])
    merged, lead, map_row = reports, event, donor
    if reports.instrument == "gamma":
        merged, lead = _with_earth(reports, event), merging.best_of_each(event, reports["weight"])
        map_row = np.where(shared, len(event) + np.searchsorted(_shared_events(event), event), rows)
    merged = merged.with_columns(
        **{name: reports[name][donor] for name in _MAP_COLUMNS if name in reports.table},
        map_row=map_row,
        sources=merging.source_names(reports, [found.name for found in sources], event),
        report_row=rows,
    )
    merged = merged.without(lead != rows, merging.MERGED)
    merged = merged.take(np.argsort(merged["time_us"], kind="stable"))

    event_row = np.zeros(len(event), np.int64)
    event_row[merged["report_row"]] = np.arange(len(merged))
    kept = []
    for number, found in enumerate(sources):
        own = reports["source_number"] == number
        kept.append(replace(found.with_columns(event_row=event_row[lead[own]]).take(shared[own]), notes=[]))
    return merged.without_columns("report_row"), kept

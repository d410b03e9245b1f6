"""The gamma-ray triggers of a whole run, as the configuration selects them. No sky map's pixels are read."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...core import columns, digests, spans
from ...core.columns import Array, Table
from ...core.errors import InputError
from ...core.spans import Spans
from ...formats import times
from ...formats.segments import read_segments
from ...sources import open_tables
from ...sources.gamma.targeted_search import maps, results, thinning, windows
from ..config.config import Config
from ..graph.nodes import Graph
from . import scans

SECTION = "workflow-gamma"


@dataclass
class Listing:
    """Every trigger that was read, in time order, and why each that is not kept was left out."""

    table: Table
    segments: Spans
    notes: list[str] = field(default_factory=list)
    dropped: dict[str, Array] = field(default_factory=dict)
    """A mask for each reason. A trigger is in at most one."""

    def __post_init__(self) -> None:
        self.kept = np.ones(columns.length(self.table), dtype=bool)
        self.map_stamps = np.zeros((len(self.kept), 2), dtype=np.int64)

    def drop(self, unwanted: Array, reason: str) -> None:
        self.dropped[reason] = unwanted & self.kept
        self.kept = self.kept & ~unwanted


def _cut_llr(listing: Listing, config: Config) -> None:
    if (min_llr := config[SECTION, "min-llr"]) is not None:
        listing.drop(listing.table["llr"] < min_llr, f"LLR below {min_llr:g}")


def _cut_templates(listing: Listing, config: Config) -> None:
    table = listing.table
    for duration, spectrum in config[SECTION, "drop-templates"] or []:
        if spectrum and spectrum not in ("hard", "normal", "soft") and spectrum not in table["spectrum"]:
            raise InputError(
                f"{config.where(SECTION, 'drop-templates')} names the spectrum {spectrum!r}, which no trigger has. "
                "Correct or remove it."
            )
        if duration and not open_tables.is_template(table, duration, None).any():
            for near in table["duration"][np.isclose(table["duration"], duration, rtol=0.1, atol=0)][:1]:
                raise InputError(
                    f"{config.where(SECTION, 'drop-templates')} names the duration {duration:.7g}, which no trigger "
                    f"has. Some have {near:.7g}: write it with all its digits."
                )
        if (unwanted := open_tables.is_template(table, duration, spectrum))[listing.kept].any():
            listing.drop(unwanted, f"template {duration or '*'}:{spectrum or '*'}")


def _cut_time(listing: Listing, config: Config) -> None:
    time_us, whole = listing.table["time_us"], listing.segments
    listing.segments = spans.intersect(whole, [config.span_us])
    if not len(listing.segments):
        raise InputError(
            f"{config.where(SECTION, 'segments' if config[SECTION, 'segments'] else 'targeted-search')} leaves no "
            "gamma-ray time to search. Check the segments, and [workflow] start-time and end-time."
        )
    listing.drop(~spans.contains(whole, time_us), "outside the segments")
    listing.drop(~spans.contains(listing.segments, time_us), "before start-time or after end-time")


def _user_segments(config: Config, table: Table, source: object) -> Spans:
    segments = read_segments(config[SECTION, "segments"])
    times.check_against_segments(table["time_us"], segments, source, config[SECTION, "segments"])
    return segments


def _from_open_table(config: Config) -> Listing:
    table = open_tables.read_gamma(config[SECTION, "triggers"])
    listing = Listing(table, _user_segments(config, table, config[SECTION, "triggers"]))
    _cut_time(listing, config)
    _cut_llr(listing, config)
    _cut_templates(listing, config)
    return listing


def _searched_time(config: Config, found: results.Results) -> Spans:
    where = config.where(SECTION, "targeted-search")
    if found.searched is not None:
        told_by = f"[{SECTION}] search-window" if config[SECTION, "search-window"] else "the results themselves"
        times.check_against_segments(found.table["time_us"], found.searched, where, told_by)
    if config[SECTION, "segments"]:
        segments = _user_segments(config, found.table, where)
        return segments if found.searched is None else spans.intersect(segments, found.searched)
    if found.searched is None:
        raise InputError(
            f"{where}: a window with no full_results.npz does not say what time it searched. Set [{SECTION}] "
            "search-window to the length of each window (60 by default in that search), or give segments."
        )
    return found.searched


def _scan_results(graph: Graph, config: Config, paths: list[Path]) -> results.Results:
    references = config[SECTION, "reference-times"]
    references = windows.read_reference_times(references) if references else {}
    settings = config[SECTION, "min-llr"], config[SECTION, "search-window"], references

    def scan() -> dict[str, Table]:
        found = results.read(paths, *settings)
        return {"bins": found.table} | ({} if found.searched is None else {"searched": {"spans": found.searched}})

    used = (name for path in paths for name in results.files_used(path))
    tables = scans.remembered(graph, config, "TARGETED_SEARCH_BINS", used, settings, scan)
    return results.Results(dict(tables["bins"]), tables["searched"]["spans"] if "searched" in tables else None)


def _match_maps(graph: Graph, config: Config, listing: Listing, folders: Iterable[Path]) -> None:
    paths, table = maps.find(folders), listing.table
    index = scans.remembered(graph, config, "TARGETED_SEARCH_MAPS", paths, None, lambda: {"maps": maps.index(paths)})
    unmapped = listing.kept & (table["skymap"] == "")
    matched = maps.match(columns.take(table, unmapped), index["maps"])
    table["skymap"] = table["skymap"].astype(np.result_type(table["skymap"], matched))
    table["skymap"][unmapped] = matched


def _from_targeted_search(graph: Graph, config: Config) -> Listing:
    """Select in the order that the search itself does: veto, threshold, clustering, templates."""
    paths = results.find(config[SECTION, "targeted-search"])
    found = _scan_results(graph, config, paths)
    table = found.table
    listing = Listing(table, _searched_time(config, found), ["Gamma-ray triggers are Targeted Search results."])
    if not config[SECTION, "position-history"]:
        listing.notes.append(
            "No position history was given: time in the South Atlantic Anomaly is left out only if the searched "
            "time lacks it."
        )
    listing.drop(~np.isfinite(table["llr"]), "no LLR")
    listing.drop(~table.pop("good_time"), "flagged as outside good time")
    listing.drop(table.pop("phosphorescence"), "phosphorescence")
    _cut_llr(listing, config)
    listing.drop(thinning.repeats(table, listing.kept), "also reported by another window")
    if config[SECTION, "cluster"]:
        listing.drop(thinning.clustered_away(table, listing.kept), "clustered with a louder bin")
    del table["snr"], table["window"]
    _cut_templates(listing, config)
    _cut_time(listing, config)
    if folders := config[SECTION, "maps"] or {path.parent for path in paths if results.is_merged(path)}:
        _match_maps(graph, config, listing, folders)
    return listing


def _check_maps(listing: Listing, config: Config) -> None:
    """Note the size and modification time of each map, and deal with those that are missing or empty."""
    table = listing.table
    named = listing.kept & (table["skymap"] != "")
    for rows in np.array_split(np.flatnonzero(named), 100):
        listing.map_stamps[rows] = np.array(list(map(digests.stamp, table["skymap"][rows].tolist()))).reshape(-1, 2)
    missing = np.where(named, listing.map_stamps[:, 0] == 0, listing.kept & np.isnan(table["sigma_deg"]))
    if not missing.any():
        return
    if config[SECTION, "missing-maps"] == "drop":
        listing.drop(missing, "no sky map")
    elif config[SECTION, "missing-maps"] == "uniform":
        table["skymap"] = np.where(missing, "", table["skymap"])
    else:
        row = np.argmax(missing)
        if table["skymap"][row]:
            where = config[SECTION, "triggers"] or config.where(SECTION, "targeted-search")
            cause = f"{table['skymap'][row]} does not exist or is empty. Correct the path, relative to the table"
        else:
            where = config.where(SECTION, "targeted-search")
            cause = (
                f"no map can be tied to it alone. Give the maps ([{SECTION}] maps for merged results), raise min-llr"
            )
        raise InputError(
            f"{where}: {missing.sum()} of {listing.kept.sum()} triggers have no sky map. For the first, "
            f"{table['id'][row]}, {cause}, or set [{SECTION}] missing-maps."
        )


def read(graph: Graph, config: Config) -> Listing:
    """Read, check and cut the triggers."""
    listing = _from_open_table(config) if config[SECTION, "triggers"] else _from_targeted_search(graph, config)
    _check_maps(listing, config)
    return listing

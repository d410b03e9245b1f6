"""One block of gamma-ray triggers from its source into the store: the cuts, good time, the Earth and the maps."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..core import sky, spans
from ..core.columns import Array
from ..core.options import Configured
from ..core.spans import SECOND, Spans
from ..core.triggers import CONTEXT, EARTH_COLUMNS, TriggerSet
from ..ranking.overlap import reading_nside
from ..sources import listed, missing_maps
from ..sources.gamma import gamma_maps, poshist
from ..sources.gamma.base import SECTION, GammaSource
from ..store import maps

_ORBIT_AT_ONCE_S = 200_000
_ORBIT_MARGIN_US = 10 * SECOND


def source_of(config: Configured, name: str | None = None) -> GammaSource:
    """Return the source that the configuration chooses, or the one of that name."""
    source = (listed.named("gamma", name) if name else listed.choose("gamma", config))(config)
    assert isinstance(source, GammaSource)
    return source


def lacks_map(found: TriggerSet) -> Array:
    """A burst that follow-up has placed is always kept, with a uniform map: leaving it out would not be blind."""
    return missing_maps.missing(found, ~found.lacks("sigma_deg") | found["followed_up"])


def with_maps_settled(found: TriggerSet, source: GammaSource, policy: str) -> TriggerSet:
    """Deal with the triggers that have no map, as missing-maps says."""
    found = missing_maps.stamped(found)
    if policy == "refuse":
        missing_maps.refuse(found, lacks_map(found), source)
    return missing_maps.settle(found, lacks_map(found), policy)


def selected(found: TriggerSet, source: GammaSource) -> TriggerSet:
    """Return the triggers of a block that pass the cuts and have, or may do without, a map."""
    found = source.select(found)
    if CONTEXT in found.table:
        found = found.take(~found[CONTEXT])
    found = with_maps_settled(found, source, source["missing-maps"]).without_columns(CONTEXT, *missing_maps.STAMPS)
    uniform = missing_maps.is_uniform(found)
    found = found.remarked(missing_maps.UNIFORM, uniform.sum())
    return found.remarked(
        "listed position not used, since follow-up may have found it", np.count_nonzero(uniform & found["followed_up"])
    )


def _orbit(found: TriggerSet, places: list[Path]) -> tuple[Spans, Array]:
    """Return the good time, and the Earth's place for each trigger or NaN. A few days of orbit are held at a time."""
    files, good_time, earth = poshist.find(places), [spans.coalesce([])], np.full((len(found), 3), np.nan)
    for start_us, end_us in np.array(spans.grid_blocks(found.segments, _ORBIT_AT_ONCE_S)).reshape(-1, 2) * SECOND:
        if near := poshist.during(files, start_us - _ORBIT_MARGIN_US, end_us + _ORBIT_MARGIN_US):
            history, rows = poshist.read(near), slice(*np.searchsorted(found["time_us"], (start_us, end_us)))
            good_time.append(spans.clip(history.good_time, start_us, end_us))
            earth[rows] = history.earth(found["time_us"][rows])
    return spans.coalesce(np.concatenate(good_time)), earth


def _in_good_time(found: TriggerSet, places: list[Path]) -> tuple[TriggerSet, Array]:
    """Return the triggers in good time, and the Earth's place for each."""
    good, earth = _orbit(found, places)
    covered = ~np.isnan(earth[:, 0])
    earth = earth[covered & spans.contains(good, found["time_us"])]
    found = found.without(~covered, "in a gap of the position history")
    return found.within(good, "in the South Atlantic Anomaly"), earth


def add_map(writer: maps.GammaWriter, prob: Array, earth: sky.Earth | None) -> float:
    """Prepare a map, masked at its own resolution, and return its probability behind the Earth."""
    if earth is None:
        writer.add(prob)
        return np.nan
    hidden = prob * ~sky.visible(sky.nside_of(prob), earth)
    behind = float(hidden.sum())
    if behind > 0:
        writer.add(prob - hidden, hidden)
    else:
        writer.add(prob)
    return behind


def map_resolution(trigger: Mapping[str, Any], nside: int | None) -> int:
    """Return the resolution up to which a trigger's map file is read, or at which its position is drawn."""
    return reading_nside(nside) if trigger["skymap"] else max(gamma_maps.GBM_NSIDE, nside or 1)


def _add_maps(found: TriggerSet, orbit_earth: Array, writer: maps.GammaWriter, nside: int | None) -> TriggerSet:
    """Prepare every map. The Earth comes from the table, else from the map's header, else from the orbit."""
    earth = np.column_stack([found[name] for name in EARTH_COLUMNS])
    behind, renormalised, radius_assumed = np.full(len(found), np.nan), 0, 0
    for row in range(len(found)):
        if found["out_of_reach"][row]:
            writer.skip()
            continue
        trigger = found.row(row)
        skymap = gamma_maps.trigger_map(trigger, map_resolution(trigger, nside))
        renormalised += skymap.renormalised
        if np.isnan(earth[row, 0]):
            from_header = gamma_maps.header_earth(trigger["skymap"], skymap.header)
            earth[row] = from_header or orbit_earth[row]
            radius_assumed += bool(from_header and not skymap.header.get("GEO_RAD"))
        behind[row] = add_map(writer, skymap.prob, None if np.isnan(earth[row, 0]) else tuple(earth[row]))
    found = found.with_columns(**dict(zip(EARTH_COLUMNS, earth.T, strict=True)), behind_earth=behind)
    found = found.remarked(missing_maps.OUT_OF_REACH, found["out_of_reach"].sum())
    found = found.remarked("sky map renormalised", renormalised)
    return found.remarked(f"Earth's radius taken as {gamma_maps.GBM_EARTH_RADIUS_DEG} degrees", radius_assumed)


def keep_freed_memory() -> None:
    """Once glibc has freed a block this large it keeps that much memory.

    It then does not return each map's arrays to the kernel and fault them in again, which makes a job that reads maps
    more than twice as fast.
    """
    np.empty(30_000_000, np.uint8)


def with_prepared_maps(found: TriggerSet, config: Configured, maps_file: Path, keep_all: bool = False) -> TriggerSet:
    """Keep the selected triggers that lie in good time, or all; give them the Earth, and write their prepared maps."""
    keep_freed_memory()
    orbit_earth = np.full((len(found), 3), np.nan)
    if places := config[SECTION, "position-history"]:
        found, orbit_earth = (found, _orbit(found, places)[1]) if keep_all else _in_good_time(found, places)
    with maps.writing_gamma(maps_file, config[SECTION, "nside"]) as writer:
        found = _add_maps(found, orbit_earth, writer, config[SECTION, "nside"])
        writer.finish(found.table, found.name)
    return found

"""GW triggers from whichever source is configured, cut and counted in one way."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...core import columns, limits, spans
from ...core.columns import Array, Table
from ...core.errors import InputError
from ...core.spans import Spans
from ...formats.segments import read_segment_lists, read_segments
from ...formats.times import check_against_segments
from ...store import triggers
from ...store.triggers import Triggers
from .. import open_tables
from . import coinc_xml, pycbc_runs
from .pycbc_runs import Run

_CHECKED = 10
"""Candidates of a run, or coinc files, that a quick reading opens."""


@dataclass(frozen=True)
class Selection:
    """Which time and which triggers to keep. The fields are named after the ini keys."""

    segments: Path | None = None
    vetoes: Sequence[Path] | None = None
    start_time: float | None = None
    end_time: float | None = None
    max_far_per_day: float | None = None
    max_neutron_star_mass: float | None = None
    single_detector: bool = False
    noise_sample: int | None = None
    """Keep instead this many of the triggers that the FAR cut drops."""


def _vetoed(path: Path) -> Spans:
    """Read a veto file, which may hold the same list for several detectors."""
    lists = read_segment_lists(path)
    if len({name.partition(":")[2] for name in lists}) > 1:
        return read_segments(path)
    return spans.coalesce(np.concatenate(list(lists.values())))


def _within(found: Triggers, time: Spans, reason: str) -> Triggers:
    found = found.without(~spans.contains(time, found.table["time_us"]), reason)
    return replace(found, segments=spans.intersect(found.segments, time))


def _column(found: Triggers, name: str, key: str, source: Path | str) -> Array:
    values = found.table[name]
    if len(lacking := np.flatnonzero(np.isnan(values))):
        remedy = "Supply it"
        if "coinc_file" in found.table:
            source = found.table["coinc_file"][lacking[0]]
            if name == "ifar_yr":
                remedy = "A combined_far of 0 may mean very small or unknown: write an upper limit there"
        raise InputError(
            f"{source}: {len(lacking)} of the triggers, first {str(found.table['id'][lacking[0]])!r}, have no {name}, "
            f"which the cut {key} needs. {remedy}, or remove the cut."
        )
    return values


def cut(found: Triggers, selection: Selection, source: Path | str) -> Triggers:
    """Narrow the segments, and drop and count triggers. ``source`` names them in messages."""
    first, last = selection.start_time or 0, min(selection.end_time or np.inf, limits.MAX_GPS_S)
    found = _within(found, spans.microseconds([[first, max(first, last)]]), "outside start-time to end-time")
    if not selection.single_detector:
        found = found.without(np.strings.str_len(found.table["ifos"]) == 2, "seen by one detector")
    found = _within(found, found.segments, "outside the segments")
    for path in selection.vetoes or ():
        found = _within(found, spans.subtract(found.segments, _vetoed(path)), "vetoed")
    if (heaviest := selection.max_neutron_star_mass) is not None:
        masses = [_column(found, name, "max-neutron-star-mass", source) for name in ("mass1", "mass2")]
        found = found.without(np.minimum(*masses) > heaviest, "template too heavy for a neutron star")
    if (far := selection.max_far_per_day) is not None:
        passes = _column(found, "ifar_yr", "max-far-per-day", source) > spans.DAY_S / spans.JULIAN_YEAR_S / far
        sampling = selection.noise_sample is not None
        found = found.without(passes, "FAR too low for noise") if sampling else found.without(~passes, "FAR too high")
    return found


def _sampled(found: Triggers, size: int | None) -> Triggers:
    """Choose by a hash of the id, so that most of a sample, and of its maps, stays when data is added."""
    if size is None:
        return found
    rank = np.argsort(np.argsort([zlib.crc32(name.encode()) for name in found.table["id"].tolist()], kind="stable"))
    return found.without(rank >= size, "not drawn for the sample")


def _with_segments(found: Triggers, selection: Selection, source: Path | str, whole: bool = True) -> Triggers:
    if selection.segments is None:
        raise InputError(f"{source}: holds no analysed time. Give segments too.")
    analysed = read_segments(selection.segments)
    if whole:
        check_against_segments(found.table["time_us"], analysed, source, selection.segments)
    return replace(found, segments=analysed)


_NO_TIME = spans.coalesce([])


def from_table(path: Path, selection: Selection) -> Triggers:
    """Read an open table."""
    found = _with_segments(Triggers(open_tables.read_gw(path), _NO_TIME), selection, path)
    open_tables.check_ifar_against_time(path, found.table["ifar_yr"], spans.duration_s(found.segments))
    return _sampled(cut(found, selection, path), selection.noise_sample)


def from_coinc_files(paths: Sequence[Path], selection: Selection, quick: bool = False) -> Triggers:
    """Read LIGO_LW coinc files; only the first few if ``quick``."""
    table = triggers.complete("gw", coinc_xml.read_coincs(paths[:_CHECKED] if quick else paths))
    found = Triggers(table, _NO_TIME).without(table.pop("slid"), "from the GW pipeline's own time slides")
    ids, origins = found.table["id"], found.table["coinc_file"]
    for row in np.flatnonzero(ids[1:] == ids[:-1])[:1]:
        raise InputError(f"{origins[row]} and {origins[row + 1]}: hold the same candidate. Give only one of them.")
    source = f"{paths[0]}{' and the other coinc files' * (len(paths) > 1)}"
    found = _with_segments(found, selection, source, whole=not quick or len(paths) <= _CHECKED)
    return _sampled(cut(found, selection, source), selection.noise_sample)


def _stacked(parts: Sequence[Triggers]) -> Triggers:
    """Join the triggers of runs whose detectors, and so whose columns, may differ."""
    blank = {name: "" if column.dtype.kind == "U" else np.nan for part in parts for name, column in part.table.items()}

    def padded(table: Table) -> Table:
        return {name: table.get(name, np.full(columns.length(table), value)) for name, value in blank.items()}

    joined = triggers.join([replace(part, table=padded(part.table)) for part in parts])
    return replace(joined, table=triggers.complete("gw", joined.table))


def from_pycbc(runs: Sequence[Run], selection: Selection, quick: bool = False) -> Triggers:
    """Read PyCBC runs, of which each owns the time that no earlier one has claimed.

    If ``quick``, only a few rows of the trigger files are checked, and the columns that come from them are left out.
    """
    parts, claimed = [], _NO_TIME
    for run in runs:
        analysed = run.content.analysed if selection.single_detector else run.content.coincident
        found = Triggers(pycbc_runs.candidates(run), analysed, notes=[describe(run)])
        found = found.without(spans.contains(claimed, found.table["time_us"]), "in time that an earlier run owns")
        found = replace(found, segments=spans.subtract(analysed, claimed))
        claimed = spans.coalesce([*claimed, *analysed])
        if selection.segments:
            found = _within(found, read_segments(selection.segments), "outside the segments")
        found = cut(found, selection, run.statmap)
        detailed = pycbc_runs.with_singles(run, columns.take(found.table, slice(_CHECKED if quick else None)))
        parts.append(found if quick else replace(found, table=detailed))
    return _sampled(_stacked(parts), selection.noise_sample)


def describe(run: Run) -> str:
    """Say which of a run's files are used."""
    return f"PyCBC run: {run.statmap}, with {', '.join(path.name for path in run.files[1:])}."

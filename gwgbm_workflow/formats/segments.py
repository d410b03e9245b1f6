"""Segment files: ``start end`` lines, with or without segwizard's index and duration, a table, or LIGO_LW XML."""

import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..core import atomic, limits, spans
from ..core.columns import Array
from ..core.errors import InputError
from ..core.spans import SECOND, Spans
from . import delimited, files, metadata, tables, times, units
from .columns import bare

_LAYOUTS = "Write each line as 'start end', 'start end duration' or 'index start end duration', in GPS seconds."
_HEADING = re.compile(r"\D{0,40}start\D{0,40}(end|stop)\D{0,40}", re.IGNORECASE)
_SYSTEM = "gps|met|mjd|utc|unix"
_EDGE = re.compile(
    rf"(?:{_SYSTEM}|seg(?:ment)?|t)?_?(?:(start|begin)|end|stop)(?:_time)?(?:_({_SYSTEM}|tt|tai|s|ms|days?))?"
)
_EDGE_WORD = "(?:start|begin|end|stop)"
_DECLARED = re.compile(
    rf"{_EDGE_WORD}\w* ?[(\[](.*?)[)\]]|{_EDGE_WORD}\w*[_ ](met|mjd|unix|ms|days?)\b|\b(met|mjd|unix)[_ ]{_EDGE_WORD}",
    re.IGNORECASE,
)
_EDGE_NAMES = (
    "start",
    "start_time",
    "tstart",
    "t_start",
    "gps_start",
    "start_gps",
    "begin",
    "end",
    "stop",
    "end_time",
    "met_start",
    "mjd_start",
    "utc_start",
)


def _as_spans(path: Path, rows: list[tuple[str, float, float]]) -> Spans:
    """Check ``(where, start, end)`` rows and return their union."""
    seconds = np.array([row[1:] for row in rows]).reshape(-1, 2)
    backwards = seconds[:, 1:] < seconds[:, :1], "ends before it starts. Give the start first, then the end."
    for bad, complaint in (*times.gps_faults(seconds), backwards):
        if bad.any():
            where, start, end = rows[int(np.argmax(bad.any(axis=1)))]
            raise InputError(f"{path}: {where}: the segment from {start:.16g} to {end:.16g} {complaint}")
    return spans.coalesce(spans.microseconds(seconds))


def _cells(line: str) -> list[str]:
    cells = re.split(r"[\s;]+", re.sub(r'",|,[\s"]|["\[\]()]', " ", line).strip(" \t;,"))
    return [cell.replace(",", ".") for cell in cells] if len(cells) > 1 else cells[0].split(",")


def _edges(cells: list[str]) -> tuple[float, float]:
    """Return the start and end on one line, or raise ValueError with words that follow the line."""
    try:
        values = [float(cell) for cell in cells]
    except ValueError:
        values = []
    if not 2 <= len(values) <= 4:
        raise ValueError(f"is not a segment. {_LAYOUTS}")
    first = int(len(values) == 4)
    start, end, *duration = values[first:]
    if any(map(times.was_rounded, cells[first : first + 2])):
        raise ValueError(times.ROUNDED)
    if duration and start <= end and not abs(end - start - duration[0]) < 1:
        raise ValueError(f"has a duration that is not its end minus its start. {_LAYOUTS}")
    return start, end


def _without_comment(line: str) -> str:
    line = line.strip()
    return "" if delimited.is_comment(line) else line[:1] + line[1:].partition("#")[0].rstrip()


def _text_rows(path: Path, data: bytes) -> Iterator[tuple[str, float, float]]:
    bare = map(_without_comment, files.text_lines(path, data))
    lines = [
        (number, line) for number, line in enumerate(bare, 1) if line.strip(",; \t") and not _HEADING.fullmatch(line)
    ]
    # Lines above the first segment are a title, unless they start like a number or hold a time.
    first = next((index for index, (_, line) in enumerate(lines) if re.search(r"^\W*\d|\d{9}", line[:200])), 0)
    for number, line in lines[first:]:
        try:
            yield f"line {number}", *_edges(_cells(line))
        except ValueError as error:
            raise InputError(f"{path}: line {number}: {line[:80]!r} {error}") from None


def _declares_more(head: list[str]) -> bool:
    """Say whether the lines above a text file's segments declare what only a reader of tables honours."""
    above = list(itertools.takewhile(lambda line: not re.match(r"[^#\w]*\d", line), head))
    pair = "(?i)(start|begin).*(end|stop)|(end|stop).*(start|begin)"
    headings = [line[:500] for line in above if re.search(pair, line[:500])]
    if headings and any(
        re.match(r"\W*\d{4}-\d\d-\d\d[T ]\d\d:.*\d{4}-\d\d-\d\d", row[:500]) for row in head[len(above) :][:1]
    ):
        return True
    declared = ["".join(found) for line in headings for found in _DECLARED.findall(line)]
    for line in above:
        cells = max((delimited.unit_cells(line, separator) for separator in ",;\t "), key=len)
        declared += cells[1:3] if len(cells) == 4 else cells[:2] if cells[1:] or "unit" in line.lower() else []
    if "unix" in map(str.lower, declared):
        return True
    has_parts = any(re.search(r"(?i)(start|end|stop)\w*_ns\b", line) for line in headings)
    return has_parts or bool(metadata.ecsv_description(above)) or any(map(units.is_not_gps_seconds, declared))


def _edge_us(table: tables.UserTable, name: str) -> Array:
    if "unix" in name:
        raise InputError(f"{table.path}: column {name} is in Unix time, which is not read. Give GPS times or dates.")
    named = [system for system in ("met", "mjd") if system in bare(name).split("_")]
    is_date = any(":" in cell for cell in table.column(name).text(1))
    return table.time_us(name, "utc" if is_date else named[0] if named else "gps")


def _table_rows(path: Path) -> list[tuple[str, float, float]]:
    table = tables.read_table(path, hints=_EDGE_NAMES)
    edges = [(name, bool(match[1])) for name in table.names if (match := _EDGE.fullmatch(bare(name)))]
    if sorted(is_start for _, is_start in edges) != [False, True]:
        raise InputError(
            f"{path}: a table of segments needs one column start and one column end or stop, and its header names "
            f"{', '.join(table.names)[:300]!r}. Rename them, or give lines of 'start end' in GPS seconds."
        )
    first, last = (name for name, _ in sorted(edges, key=lambda edge: not edge[1]))
    start, end = _edge_us(table.without(last), first) / SECOND, _edge_us(table.without(first), last) / SECOND
    return [(table.row_name(row), *times_s) for row, times_s in enumerate(zip(start, end, strict=True))]


def _xml_lists(path: Path, data: bytes) -> dict[str, Spans]:
    from igwn_ligolw import ligolw, utils
    from ligo.skymap.io.events.ligolw import ContentHandler  # it also reads the text ids of O1 and O2

    def rows(name: str) -> Iterator[dict]:
        for table in ligolw.Table.getTablesByName(document, name):
            yield from ({column: getattr(row, column) for column in table.columnnames} for row in table)

    try:
        document = utils.load_fileobj(io.BytesIO(data), contenthandler=ContentHandler)
        names = {row["segment_def_id"]: f"{row.get('ifos') or ''}:{row['name']}" for row in rows("segment_definer")}
        lists: dict[str, list[tuple[str, float, float]]] = {name: [] for name in names.values()}
        for number, row in enumerate(rows("segment"), 1):
            start, end = (row[key] + 1e-9 * (row.get(f"{key}_ns") or 0) for key in ("start_time", "end_time"))
            lists[names[row["segment_def_id"]]].append((f"segment row {number}", start, end))
    except Exception as error:  # the parser passes on whatever its handlers raise
        raise InputError(f"{path}: is truncated, or not LIGO_LW segments ({error}). Copy or write it again.") from None
    if not lists:
        raise InputError(f"{path}: has no segment_definer table. Give a LIGO_LW segment file.")
    return {name: _as_spans(path, edges) for name, edges in lists.items()}


def read_segment_lists(path: Path) -> dict[str, Spans]:
    """Return each list in a segment file: by "IFO:NAME" for XML, and under "" for text."""
    data = files.read_bytes(path, limits.MAX_SEGMENT_BYTES)
    if not tables.described_kind(path, data):
        head = list(itertools.islice(files.text_lines(path, data), delimited.HEADER_WITHIN))
        if "".join(head[:5]).lstrip().startswith("<"):
            return _xml_lists(path, data)
        if not _declares_more(head):
            return {"": _as_spans(path, list(_text_rows(path, data)))}
    return {"": _as_spans(path, _table_rows(path))}


def read_segments(path: Path) -> Spans:
    """Return the union of a file's segments. Of several lists, only a segment query's RESULT can be meant."""
    lists = read_segment_lists(path)
    chosen = [name for name in lists if name.endswith(":RESULT")] or list(lists)
    if len(chosen) > 1:
        raise InputError(f"{path}: holds several segment lists ({', '.join(chosen)}). Give a file with one.")
    return lists[chosen[0]]


def write_segments(path: Path, segments: Spans) -> None:
    """Write ``start end`` lines that read back exactly."""
    lines = (" ".join(map(spans.seconds_text, row)) + "\n" for row in segments.tolist())
    atomic.write_text(path, "# gwgbm segments, format version 1: GPS start and end\n" + "".join(lines))

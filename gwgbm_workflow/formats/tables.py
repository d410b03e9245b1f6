"""Any table that a user gives us: text, ECSV, FITS or HDF5. Columns come out typed, and errors name the row."""

import contextlib
import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NoReturn, TypeAlias

import numpy as np

from ..core import limits, spans
from ..core.columns import Array
from ..core.errors import InputError
from . import binary_tables, delimited, files, times

Column: TypeAlias = Array | str
"""Numbers, or cells of text as ``delimited.pack`` holds them."""

TIME_COLUMNS = ("gps_time", "gps", "met", "utc")
"""The names of a time column, in order of preference."""

_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_MISSING = frozenset(["", "NA", "N/A", "n/a", "#N/A", "--", "None", "null", "NULL"])
"""What R, spreadsheets, astropy, Python and databases write for a number that they lack."""
_WITH_UNIT = re.compile(r"(\w{1,40}?)_?([(\[].{0,40}[)\]])")
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")
_DECIMAL_POINT = re.compile(r"[+-]?\d*\.\d+([eE][+-]?\d+)?")


@dataclass(frozen=True, eq=False)
class UserTable:
    """A table's columns by lower-case name. ``name in table`` and ``len(table)`` work as expected."""

    path: Path
    columns: Sequence[tuple[str, Column]]
    lines: Array
    """Where the user finds each row."""
    line_word: str = "line"
    decimal_comma: bool = False
    missing: Collection[str] = ()
    """Words and numbers that stand for an empty cell."""
    headings: Mapping[str, str] = field(default_factory=dict)
    """What the file calls the columns that were given another name."""

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.columns]

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, wanted: Array) -> "UserTable":
        """Return the rows where ``wanted`` is true."""
        if wanted.all():
            return self
        keep = wanted.tolist()
        columns = [
            (
                name,
                delimited.pack(itertools.compress(cells.split("\0"), keep))
                if isinstance(cells, str)
                else cells[wanted],
            )
            for name, cells in self.columns
        ]
        return replace(self, columns=columns, lines=self.lines[wanted])

    def without(self, *names: str) -> "UserTable":
        return replace(self, columns=[(name, cells) for name, cells in self.columns if name not in names])

    def with_columns(self, **added: Array) -> "UserTable":
        """Add or replace columns of numbers or text."""
        packed = {
            name: delimited.pack(cells.tolist()) if cells.dtype.kind == "U" else cells for name, cells in added.items()
        }
        return replace(self, columns=[*self.without(*added).columns, *packed.items()])

    def renamed(self, headings: Mapping[str, str]) -> "UserTable":
        """Offer columns under further names, given the heading of each."""
        added = [(name, self._column(heading)) for name, heading in headings.items()]
        return replace(self, columns=[*self.without(*headings).columns, *added], headings={**self.headings, **headings})

    def row_name(self, row: int) -> str:
        """Say where the user finds a row."""
        return f"{self.line_word} {self.lines[row]}"

    def refuse(self, bad: Array, name: str, complaint: str) -> None:
        """Raise InputError for the first row, if any, where ``bad`` is true. ``complaint`` follows the cell's value."""
        if bad.any():
            self._fail(int(np.argmax(bad)), name, complaint, others=int(np.count_nonzero(bad)) - 1)

    def _fail(self, row: int, name: str, complaint: str, others: int = 0) -> NoReturn:
        more = f" (and {others} more)" if others else ""
        value, heading = self.cells(name)[row][:200], self.headings.get(name, name)
        title = name if heading == name else f"{heading} (as {name})"
        raise InputError(f"{self.path}: {self.row_name(row)}{more}: {title} = {value!r} {complaint}")

    def require(self, *names: str) -> None:
        """Refuse a table that lacks any of these columns."""
        if missing := [name for name in names if name not in self]:
            found = ", ".join(self.names)[:300]
            raise InputError(
                f"{self.path}: has no column {' and no column '.join(missing)}. Its header names {found!r}. "
                "Add the column, or correct its name."
            )

    def _column(self, name: str) -> Column:
        self.require(name)
        if self.names.count(name) > 1:
            raise InputError(f"{self.path}: has more than one column {name}. Remove or rename all but one.")
        return dict(self.columns)[name]

    def cells(self, name: str) -> list[str]:
        """Return a column as it is written, unchecked."""
        column = self._column(name)
        return delimited.unpack(column) if isinstance(column, str) else list(map(str, column.tolist()))

    def text(self, name: str, empty_ok: bool = False) -> Array:
        """Return a column as text without padding. With ``empty_ok``, cells or the whole column may be missing."""
        if empty_ok and name not in self:
            return np.full(len(self), "")
        cells = self.cells(name)
        if self.missing:
            cells = ["" if cell in self.missing else cell for cell in cells]
        lengths = np.fromiter(map(len, cells), int, len(cells))
        limit = limits.MAX_TEXT_LENGTH.get(name, limits.MAX_TEXT_LENGTH["id"])
        self.refuse(lengths > limit, name, f"is longer than the limit of {limit} characters. Shorten it.")
        if not "".join(cells).isprintable():
            control = np.array([bool(_CONTROL.search(cell)) for cell in cells])
            self.refuse(control, name, "holds a line break or a control character. Retype it.")
        if not empty_ok:
            self.refuse(lengths == 0, name, "is empty. Fill it in, or remove the row.")
        return np.array(cells, dtype=f"U{lengths.max(initial=1)}")

    def numbers(self, name: str, empty_ok: bool = False, infinite_ok: bool = False) -> Array:
        """Return a column as finite floats. With ``empty_ok``, missing cells, or a missing column, give NaN."""
        if empty_ok and name not in self:
            return np.full(len(self), np.nan)
        column = self._column(name)
        values = self._parse(name, column) if isinstance(column, str) else column.astype(np.float64)
        values[np.isin(values, [float(word) for word in self.missing if _is_number(word)])] = np.nan
        self.refuse(np.isinf(values) & (not infinite_ok), name, "is infinite. Give a finite number.")
        if not empty_ok:
            self.refuse(np.isnan(values), name, "is empty or NaN. Fill it in, or remove the row.")
        return values

    def _parse(self, name: str, column: str) -> Array:
        if words := {word for word in self.missing if word in column and not _is_number(word)}:
            column = delimited.pack("" if cell in words else cell for cell in delimited.unpack(column))
        # The table's decimal mark settles only what the column leaves open, such as "1,024" or "1.024".
        other_mark = "." if self.decimal_comma else ","
        if other_mark in column:
            marked = np.array([other_mark in cell for cell in self.cells(name)])
            if {".", ","} <= set(column) or all(
                map(_THOUSANDS.fullmatch, itertools.compress(self.cells(name), marked))
            ):
                self.refuse(
                    marked, name, "is ambiguous. Use one decimal mark in the table, and no thousands separator."
                )
        cells = delimited.unpack(column.replace(",", ".").replace("\u2212", "-"))
        with contextlib.suppress(ValueError):
            return np.fromiter(map(float, cells), np.float64, len(cells))
        try:
            return np.array([np.nan if cell in _MISSING else float(cell) for cell in cells])
        except ValueError:
            row = next(row for row, cell in enumerate(cells) if cell not in _MISSING and not _is_number(cell))
            self._fail(row, name, "is not a number. Write it as 1234.5, with no unit or thousands separator.")

    @property
    def time_column(self) -> str | None:
        """The name of the column that ``time_us`` reads, unless that is mjd, which is the last resort."""
        return next((name for name in TIME_COLUMNS if name in self), None)

    def time_us(self, name: str | None = None, system: str | None = None) -> Array:
        """Return GPS microseconds from the time column, or from column ``name`` in ``system``, such as utc."""
        name = name or self.time_column or ("mjd" if "mjd" in self else "gps_time (nor met, utc or mjd)")
        system = system or name
        if system == "utc":
            seconds, offset = self._utc(name), 0
        elif system == "mjd":
            days = self.seconds(name)
            self.refuse((days < 44244) | (days > 90000), name, "is no MJD since 1980. Give days, as in 57982.52854716.")
            seconds, offset = times.gps_from_mjd(days), 0
        else:
            seconds, offset = self.seconds(name), times.MET_TO_GPS if system == "met" else 0
        # A date cannot be mission time by mistake, however early it is.
        for bad, complaint in times.gps_faults(seconds + offset, may_be_met=system not in ("utc", "mjd")):
            self.refuse(bad, name, complaint)
        return spans.microseconds(seconds) + offset * spans.SECOND

    def seconds(self, name: str, empty_ok: bool = False) -> Array:
        """Return a column of times as numbers, unless they were rounded."""
        seconds, column = self.numbers(name, empty_ok), self._column(name)
        if not isinstance(column, str):
            if column.dtype.kind == "f" and column.dtype.itemsize < 8:
                raise InputError(
                    f"{self.path}: column {name} is float32, which rounds times by a minute or more. Use float64."
                )
        elif "e" in column or "E" in column:
            self.refuse(np.array(list(map(times.was_rounded, self.cells(name)))), name, times.ROUNDED)
        return seconds

    def _utc(self, name: str) -> Array:
        seconds = np.empty(len(self))
        for row, cell in enumerate(self.text(name).tolist()):
            try:
                seconds[row] = times.gps_from_utc(cell)
            except ValueError as error:
                self._fail(row, name, f"{error}. Correct it, or give GPS times.")
        return seconds


def _length(column: Column) -> int:
    return column.count("\0") if isinstance(column, str) else len(column)


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True


def _has_decimal_commas(columns: list[tuple[str, str]], separator: str) -> bool:
    """Judge by the first rows. "1,024" alone could be a thousand, so it counts only between semicolons."""
    sample = [cell for _, column in columns for cell in delimited.unpack(column, 200)]
    commas = [cell for cell in sample if _DECIMAL_COMMA.fullmatch(cell)]
    points = [cell for cell in sample if _DECIMAL_POINT.fullmatch(cell)]
    return len(commas) > len(points) and (separator == ";" or not all(map(_THOUSANDS.fullmatch, commas)))


def _refuse_units(path: Path, names: list[str], expected: Collection[str]) -> None:
    """Refuse a heading such as "t90 (s)". Taken for an unknown column, an optional one would be lost unnoticed."""
    for heading in names:
        if (match := _WITH_UNIT.fullmatch(heading)) and match[1] in expected and match[1] not in names:
            raise InputError(
                f"{path}: the heading of column {match[1]} has {match[2]} after it, and units are not converted. "
                f"Check the column's unit, and name it just {match[1]}."
            )


def read_table(
    path: Path, expected: Collection[str] = (), hints: Collection[str] = (), member: str | None = None
) -> UserTable:
    """Read a table. The time columns, and the names in ``expected`` and ``hints``, help to find its header.

    A heading with a unit after an expected name is refused. Of an HDF5 file, ``member`` is read if it is there.
    """
    expected = (*TIME_COLUMNS, *expected)
    data = files.read_bytes(path, limits.MAX_TABLE_BYTES)
    if data.startswith((files.FITS_MAGIC, files.HDF5_MAGIC)):
        found = binary_tables.parse(path, data, (expected, hints), member)
        return UserTable(path, found, 1 + np.arange(_length(found[0][1])), "row")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(
            f"{path}: is a workbook or a zip archive. Save the table as CSV, with all digits of its times."
        )
    columns, lines, separator = delimited.parse(path, data, (*expected, *hints))
    _refuse_units(path, [name for name, _ in columns if name not in hints], expected)
    return UserTable(path, columns, lines, decimal_comma=_has_decimal_commas(columns, separator))

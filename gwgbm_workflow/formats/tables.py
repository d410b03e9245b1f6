"""Any table that a user gives us: text, ECSV, FITS or HDF5. Columns come out typed, and errors name the row."""

import contextlib
import itertools
import re
from collections.abc import Collection, Sequence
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


class UserTable:
    """A table's columns by lower-case name. ``name in table`` and ``len(table)`` work as expected."""

    def __init__(
        self, path: Path, columns: Sequence[tuple[str, Column]], lines: Array | None = None, decimal_comma: bool = False
    ) -> None:
        self.path = path
        self.names = [name for name, _ in columns]
        self._columns = dict(columns)
        self._lines = lines
        self._decimal_comma = decimal_comma
        self._length = _length(columns[0][1])

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def __len__(self) -> int:
        return self._length

    def row_name(self, row: int) -> str:
        """Say where the user finds a row."""
        return f"row {row + 1}" if self._lines is None else f"line {self._lines[row]}"

    def refuse(self, bad: Array, name: str, complaint: str) -> None:
        """Raise InputError for the first row, if any, where ``bad`` is true. ``complaint`` follows the cell's value."""
        if bad.any():
            self._fail(int(np.argmax(bad)), name, complaint, others=int(np.count_nonzero(bad)) - 1)

    def _fail(self, row: int, name: str, complaint: str, others: int = 0) -> NoReturn:
        more = f" (and {others} more)" if others else ""
        value = self._cells(name)[row][:200]
        raise InputError(f"{self.path}: {self.row_name(row)}{more}: {name} = {value!r} {complaint}")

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
        return self._columns[name]

    def _cells(self, name: str) -> list[str]:
        column = self._column(name)
        return delimited.unpack(column) if isinstance(column, str) else list(map(str, column.tolist()))

    def text(self, name: str, empty_ok: bool = False) -> Array:
        """Return a column as text without padding. With ``empty_ok``, cells or the whole column may be missing."""
        if empty_ok and name not in self:
            return np.full(len(self), "")
        cells = self._cells(name)
        lengths = np.fromiter(map(len, cells), int, len(cells))
        limit = limits.MAX_TEXT_LENGTH.get(name, limits.MAX_TEXT_LENGTH["id"])
        self.refuse(lengths > limit, name, f"is longer than the limit of {limit} characters. Shorten it.")
        if not "".join(cells).isprintable():
            control = np.array([bool(_CONTROL.search(cell)) for cell in cells])
            self.refuse(control, name, "holds a line break or a control character. Retype it.")
        if not empty_ok:
            self.refuse(lengths == 0, name, "is empty. Fill it in, or remove the row.")
        return np.array(cells, dtype=f"U{lengths.max(initial=1)}")

    def numbers(self, name: str, empty_ok: bool = False) -> Array:
        """Return a column as finite floats. With ``empty_ok``, missing cells, or a missing column, give NaN."""
        if empty_ok and name not in self:
            return np.full(len(self), np.nan)
        column = self._column(name)
        values = self._parse(name, column) if isinstance(column, str) else column.astype(np.float64)
        self.refuse(np.isinf(values), name, "is infinite. Give a finite number.")
        if not empty_ok:
            self.refuse(np.isnan(values), name, "is empty or NaN. Fill it in, or remove the row.")
        return values

    def _parse(self, name: str, column: str) -> Array:
        # The table's decimal mark settles only what the column leaves open, such as "1,024" or "1.024".
        other_mark = "." if self._decimal_comma else ","
        if other_mark in column:
            marked = np.array([other_mark in cell for cell in self._cells(name)])
            if {".", ","} <= set(column) or all(
                map(_THOUSANDS.fullmatch, itertools.compress(self._cells(name), marked))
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
        """The name of the column that ``time_us`` reads."""
        return next((name for name in TIME_COLUMNS if name in self), None)

    def time_us(self, name: str | None = None, system: str | None = None) -> Array:
        """Return GPS microseconds from the time column, or from column ``name`` in ``system``: gps, met or utc."""
        name = name or self.time_column or "gps_time (nor met or utc)"
        system = system or name
        if system == "utc":
            seconds, offset = self._utc(name), 0
        else:
            seconds, offset = self._seconds(name), times.MET_TO_GPS if system == "met" else 0
        for bad, complaint in times.gps_faults(seconds + offset):
            self.refuse(bad, name, complaint)
        return spans.microseconds(seconds) + offset * spans.SECOND

    def _seconds(self, name: str) -> Array:
        seconds, column = self.numbers(name), self._column(name)
        if not isinstance(column, str):
            if column.dtype.kind == "f" and column.dtype.itemsize < 8:
                raise InputError(f"{self.path}: column {name} is float32, which rounds times by a minute. Use float64.")
        elif "e" in column or "E" in column:
            self.refuse(np.array(list(map(times.was_rounded, self._cells(name)))), name, times.ROUNDED)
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


def read_table(path: Path, expected: Collection[str] = ()) -> UserTable:
    """Read a table. The time columns, and the names in ``expected``, help to find its header below a title."""
    expected = (*TIME_COLUMNS, *expected)
    data = files.read_bytes(path, limits.MAX_TABLE_BYTES)
    if data.startswith((files.FITS_MAGIC, files.HDF5_MAGIC)):
        return UserTable(path, binary_tables.parse(path, data, expected))
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(
            f"{path}: is a workbook or a zip archive. Save the table as CSV, with all digits of its times."
        )
    columns, lines, separator = delimited.parse(path, data, expected)
    _refuse_units(path, [name for name, _ in columns], expected)
    return UserTable(path, columns, lines, _has_decimal_commas(columns, separator))

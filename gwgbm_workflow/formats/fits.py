"""The binary tables of a FITS file, streamed.

A run opens a million small maps and a few of gigabytes. astropy takes milliseconds to open each, and holds a gzipped
table whole in memory; this reads the little of the standard that HEALPix and GBM files use, a slab at a time.
"""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.columns import Array
from ..core.errors import InputError
from . import files, units

_BLOCK = 2880
_MAX_HEADER_BLOCKS = 2000
_SLAB_BYTES = 1 << 23
_TABLE_MAGIC = b"XTENSION= 'BINTABLE"
_NO_TABLE = "is truncated, or has no binary table after its first header. Copy it again, or give another file."
_CARD = re.compile(r"\s*(?:'((?:[^']|'')*)'|([^/]*))")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?")
_FORM = re.compile(r"(\d{0,10})([LBIJKAEDCM])")
_TYPES = dict(zip("LBIJKAEDCM", ["S1", "u1", ">i2", ">i4", ">i8", "S1", ">f4", ">f8", ">c8", ">c16"], strict=True))


def _value(text: str) -> Any:
    """Return a card's value. A number is one also if it was written as text, as NSIDE and MJDREFF often are."""
    quoted, bare = _CARD.findall(text)[0]
    word = bare.strip() or quoted.strip()
    if _NUMBER.fullmatch(word):
        return int(word) if word.lstrip("+-").isdigit() else float(word.upper().replace("D", "E"))
    if not bare.strip():
        return word.replace("''", "'")
    with suppress(ValueError):
        return float(word)  # such as NAN
    return {"T": True, "F": False}.get(word, word)


def _header(path: Path | str, file: io.BufferedIOBase, start: bytes, first_block: bytes = b"") -> dict[str, Any]:
    header: dict[str, Any] = {}
    for index in range(_MAX_HEADER_BLOCKS):
        block = first_block if first_block and index == 0 else file.read(_BLOCK)
        if index == 0 and not block and start == files.FITS_MAGIC:
            raise InputError(f"{path}: is empty, and so is not a FITS file. Copy it again.")
        if index == 0 and not block:
            raise InputError(f"{path}: {_NO_TABLE}")
        if index == 0 and not start.startswith(block[: len(start)]):
            what = "is not a FITS file" if start == files.FITS_MAGIC else "has no binary table after its first header"
            raise InputError(f"{path}: {what}. Give a FITS table, such as a HEALPix map or a file of GBM.")
        if len(block) < _BLOCK:
            break
        text = block.decode("latin-1")
        for at in range(0, _BLOCK, 80):
            if text[at + 8] == "=":
                header[text[at : at + 8].rstrip()] = _value(text[at + 9 : at + 80])
            elif text.startswith("HIERARCH ", at):
                key, _, value = text[at + 9 : at + 80].partition("=")
                header.setdefault(key.strip().upper(), _value(value))
            elif text.startswith("END     ", at):
                return header
    raise InputError(f"{path}: is truncated inside a FITS header. Copy it again.")


@dataclass(frozen=True)
class BinaryTable:
    """An open table. ``header`` holds the cards of HDU 0 and, over them, those of HDU 1."""

    path: Path | str
    header: dict[str, Any]
    row_type: np.dtype
    names: list[str]
    """Upper-case column names. Column ``i`` is the field ``f"f{i}"`` of a row."""
    _file: io.BufferedIOBase
    _is_last: bool = True
    """Whether no later table will be read."""

    def size(self, name: str) -> int:
        """Return the number of values in a column, which may hold many to a row."""
        return int(self.header["NAXIS2"] * self.row_type[self.names.index(name)].shape[0])

    def unit(self, name: str) -> str:
        return str(self.header.get(f"TUNIT{self.names.index(name) + 1}", ""))

    def factor(self, name: str, wanted: str) -> float:
        """Return what turns a column's values into a unit."""
        if (factor := units.factor(self.unit(name), wanted)) is None:
            raise InputError(
                f"{self.path}: column {name} is declared to be in {self.unit(name)!r}, which cannot be converted to "
                f"{wanted or 'a plain number'}. Correct its TUNIT card."
            )
        return factor

    def slabs(self, *names: str) -> Iterator[list[Array]]:
        """Yield the named columns, flattened and scaled, a few megabytes of rows at a time. Call it once."""
        indices = [self.names.index(name) for name in names]
        for name, index in zip(names, indices, strict=True):
            if self.row_type[index].base.kind not in "fiu":
                raise InputError(f"{self.path}: column {name} does not hold numbers. Check that it is the right file.")
        rows, width = self.header["NAXIS2"], self.row_type.itemsize
        step = max(1, _SLAB_BYTES // width)
        for start in range(0, rows, step):
            size = min(step, rows - start) * width
            if len(data := self._file.read(size)) < size:
                raise InputError(f"{self.path}: is truncated inside its table. Copy it again.")
            slab = np.frombuffer(data, self.row_type)
            yield [self._scaled(slab[f"f{index}"], index + 1) for index in indices]
        if self._is_last:
            self._file.read(2 * _BLOCK)  # gzip checks its checksum on reaching the end

    def _scaled(self, raw: Array, number: int) -> Array:
        values = raw.astype(np.float64 if raw.dtype.kind == "f" else np.int64).ravel()
        scale, zero = self.header.get(f"TSCAL{number}", 1), self.header.get(f"TZERO{number}", 0)
        if (scale, zero) == (1, 0):
            return values
        if zero == 2**63:  # how FITS stores unsigned 64-bit integers
            return values.astype(np.int64) ^ np.int64(-(2**63))
        if isinstance(scale, str) or isinstance(zero, str) or max(abs(scale), abs(zero)) > 2**62:
            raise InputError(f"{self.path}: TSCAL{number} or TZERO{number} is damaged. Copy or write the file again.")
        return values * scale + zero

    def columns(self, *names: str) -> list[Array]:
        """Return the named columns whole, of a table that has rows."""
        return [np.concatenate(parts) for parts in zip(*self.slabs(*names), strict=True)]


def _layout(path: Path | str, header: dict[str, Any]) -> tuple[np.dtype, list[str]]:
    """Return the type of a table's rows, and the names of its columns."""
    try:
        numbers = range(1, min(header["TFIELDS"], 999) + 1)
        forms = [_FORM.findall(header[f"TFORM{number}"])[0] for number in numbers]
        row_type = np.dtype([("", _TYPES[code], (int(count or 1),)) for count, code in forms])
        rows = header["NAXIS2"]
        valid = row_type.itemsize == header["NAXIS1"] > 0 and isinstance(rows, int) and rows >= 0
    except (KeyError, IndexError, TypeError, ValueError):
        valid = False
    if not valid:
        raise InputError(f"{path}: its header does not describe a table of fixed-size columns. Write it again.")
    return row_type, [str(header.get(f"TTYPE{number}", "")).upper() for number in numbers]


@contextmanager
def open_table(path: Path | str) -> Iterator[BinaryTable]:
    """Open the table in HDU 1, having read only the headers."""
    with files.opened(path) as file:
        header = _header(path, file, files.FITS_MAGIC)
        header |= _header(path, file, _TABLE_MAGIC)
        yield BinaryTable(path, header, *_layout(path, header), file)


def _each_table(path: Path | str, file: io.BufferedIOBase) -> Iterator[BinaryTable]:
    primary, header = _header(path, file, files.FITS_MAGIC), None
    while ahead := file.read(_BLOCK):
        if not ahead.strip(b"\0"):  # some programs pad a file
            continue
        if len(ahead) < _BLOCK:
            raise InputError(f"{path}: is truncated inside a FITS header. Copy it again.")
        header = primary | _header(path, file, _TABLE_MAGIC, ahead)
        table = BinaryTable(path, header, *_layout(path, header), file, False)
        size = header["NAXIS1"] * header["NAXIS2"]
        end = file.tell() + size
        yield table
        while (left := end - file.tell()) > 0:
            if not file.read(min(left, _SLAB_BYTES)):
                raise InputError(f"{path}: is truncated inside its table. Copy it again.")
        file.read(-size % _BLOCK)
    if header is None:
        raise InputError(f"{path}: {_NO_TABLE}")


@contextmanager
def open_tables(path: Path | str) -> Iterator[Iterator[BinaryTable]]:
    """Go through a file that holds only tables. Each can be read until the next is asked for."""
    with files.opened(path) as file:
        yield _each_table(path, file)


def read_header(path: Path | str) -> dict[str, Any]:
    """Return the cards of HDU 0 and 1."""
    with open_table(path) as table:
        return table.header

"""Text tables: finding the header and the separator, and splitting the rows."""

import csv
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..core import limits
from ..core.columns import Array
from ..core.errors import InputError
from . import files

_SEPARATORS = ",;\t| "
_HEADER_WITHIN = 500
_BATCH = 500
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|[A-Z]{3,7}[!?])(?=[,;\t|]|\s+[-\d]|$)|#{3,}[,;\t|]\S*\d")
_SERIAL_NUMBER = re.compile(r"\s*#\d{1,6}[,;\s|]")


def pack(cells: Iterable[str]) -> str:
    """Hold a column's cells in one string, which takes a tenth of the memory of a list."""
    return "\0".join((*cells, ""))


def unpack(column: str, limit: int = -1) -> list[str]:
    """Return all cells of a packed column, or its first few, without their padding."""
    return list(map(str.strip, column.split("\0", limit)[:-1]))


def column_name(cell: str) -> str:
    """Return a heading in the form that readers ask for.

    >>> column_name(" GPS time ")
    'gps_time'
    """
    return re.sub(r"[\s-]+", "_", cell.strip().strip("\ufeff\u200b").lower())


def _reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(_reader([line], separator))
    except csv.Error:
        return []


def is_comment(line: str) -> bool:
    """Tell a comment from a row, even one whose first cell is a spreadsheet's error.

    >>> is_comment("#1187008882,7.5"), is_comment("#DIV/0!,7.5")
    (True, False)
    """
    return line.lstrip().startswith("#") and not _SPREADSHEET_ERROR.match(line.lstrip())


def _layouts(line: str, below: str | None) -> Iterator[tuple[str, list[str]]]:
    """Yield each separator that the rows may have, with the names that a header then gives."""
    bare = line.lstrip().lstrip("#")
    for separator in _SEPARATORS:
        yield separator, _split(bare, separator)
    if below and is_comment(line):
        # Above rows that spaces separate, a comment may list the names with commas, or remark on one in brackets.
        for names in _split(bare, ","), re.findall(r"\S+(?: \(\w+\))?", bare):
            if len(names) == len(_split(below, " ")) > 1:
                yield " ", names


def _find_header(head: list[str], expected: Collection[str]) -> tuple[int, str, list[str]]:
    """Return the index, separator and names of the line that is most like a header. It may be behind a ``#``."""
    content = [index for index, line in enumerate(head) if line.strip(_SEPARATORS + "\n") and not is_comment(line)]
    named = [index for index, line in enumerate(head) if any(name in column_name(line) for name in expected)]
    candidates = []
    for index in sorted({*named[:50], *content[:1]}):
        below = next((head[later] for later in content if later > index), None)
        for separator, cells in _layouts(head[index], below):
            names = [column_name(cell) for cell in cells]
            known = len(set(names).intersection(expected))
            fits = below is None or len(_split(below, separator)) == len(names)
            merit = (known > 0, fits and index in content, known - (not fits), fits, index in content, len(names) > 1)
            candidates.append((merit, (index, separator, names)))
    return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else (0, ",", [])


def _uncommented(
    path: Path, lines: Iterable[str], separator: str, names: list[str], first: int, expected: Collection[str]
) -> Iterator[str]:
    for number, line in enumerate(lines, first):
        if "#" in line and is_comment(line):
            is_label = names[0].split("_")[-1] == "id" or (names[0] not in expected and _SERIAL_NUMBER.match(line))
            if is_label and len(_split(line, separator)) == len(names):
                raise InputError(
                    f"{path}: line {number} may be a comment or a row whose first cell starts with #. "
                    "Delete the line, or put that cell in double quotes."
                )
            line = "\n"
        yield line


def _checked(path: Path, rows: list[list[str]], number: int, width: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and cells of each row that is not empty."""
    for cells in rows:
        text = "".join(cells)
        if text.strip():
            if len(cells) < width or "".join(cells[width:]).strip():
                raise InputError(
                    f"{path}: line {number} has {len(cells)} cells and the header has {width}. "
                    "Give each row one cell per column, and put quotes around a cell that holds the separator."
                )
            yield number, cells[:width]
        number += 1 + text.count("\n")


def _batches(path: Path, reader: Any, first: int, width: int) -> Iterator[tuple[Array, list[list[str]]]]:
    """Yield line numbers and rows. A batch of regular rows, the usual case, needs no look at each."""
    try:
        while (number := first + reader.line_num) and (rows := list(itertools.islice(reader, _BATCH))):
            one_line_each = first + reader.line_num == number + len(rows)
            if one_line_each and set(map(len, rows)) == {width} and all(row[0].strip() for row in rows):
                yield np.arange(number, number + len(rows)), rows
            elif found := list(_checked(path, rows, number, width)):
                yield np.array([number for number, _ in found]), [cells for _, cells in found]
    except csv.Error as error:
        raise InputError(f"{path}: line {first + reader.line_num - 1}: {error}. Check the quotes up to it.") from None


def parse(path: Path, data: bytes, expected: Collection[str]) -> tuple[list[tuple[str, str]], Array, str]:
    """Return a text table's packed columns with their names, each row's line number, and the separator."""
    if max(data.count(b"\n"), data.count(b"\r")) > limits.MAX_TABLE_ROWS + _HEADER_WITHIN:
        raise InputError(f"{path}: has more than the limit of {limits.MAX_TABLE_ROWS} rows. Give a shorter table.")
    lines = files.text_lines(path, data)
    head = list(itertools.islice(lines, _HEADER_WITHIN))
    index, separator, names = _find_header(head, expected)
    while names and not names[-1]:
        names.pop()
    if not names:
        raise InputError(f"{path}: has no header. Start the table with a line of column names.")
    body = _uncommented(path, itertools.chain(head[index + 1 :], lines), separator, names, index + 2, expected)
    numbers: list[Array] = [np.empty(0, dtype=np.int64)]
    pieces: list[list[str]] = [[] for _ in names]
    for batch_numbers, rows in _batches(path, _reader(body, separator), index + 2, len(names)):
        numbers.append(batch_numbers)
        for column, cells in zip(pieces, zip(*rows, strict=True), strict=True):
            column.append(pack(cells))
    return list(zip(names, map("".join, pieces), strict=True)), np.concatenate(numbers), separator

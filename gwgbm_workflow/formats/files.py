"""Opening users' files: gzipped or not, in whatever encoding, and no larger than a limit."""

import codecs
import gzip
import io
import os
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.errors import InputError

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
FITS_MAGIC = b"SIMPLE  ="
_CHUNK = 1 << 24


@contextmanager
def opened(path: Path | str) -> Iterator[io.BufferedIOBase]:
    """Open a file for reading. Its first bytes, not its name, say whether it is gzipped."""
    try:
        regular = stat.S_ISREG(os.stat(path).st_mode)
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise InputError(f"{path}: no such file. Check the path.") from None
    if not regular:
        raise InputError(f"{path}: is a folder or a device. Give a file.")
    with open(path, "rb") as file:
        try:
            yield gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise InputError(f"{path}: its gzip compression is truncated or damaged. Copy it again.") from None


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's uncompressed content, if it is within ``limit`` bytes."""
    with opened(path) as file:
        size = path.stat().st_size
        if isinstance(file, gzip.GzipFile):
            size = 0
            while size <= limit and (chunk := file.read(_CHUNK)):
                size += len(chunk)
            file.seek(0)
        if size > limit:
            raise InputError(f"{path}: is larger than the limit of {limit / 1e6:g} MB. Give a shorter stretch of time.")
        return file.read()


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    try:
        if not data.isascii():
            data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def text_lines(path: Path, data: bytes) -> Iterator[str]:
    """Yield the lines of a text file in UTF-8, UTF-16 or Windows' code page, with any line ends."""
    try:
        for line in io.TextIOWrapper(io.BytesIO(data), encoding=_encoding(data)):
            if "\0" in line:
                raise UnicodeError
            yield line
    except UnicodeError:
        raise InputError(f"{path}: is not a text file, or is damaged. Save it as plain text in UTF-8.") from None

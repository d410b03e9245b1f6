"""Our own HDF5 files: each says what it is, its format version, and what made it."""

import io
import json
import shlex
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .. import __version__
from ..core.atomic import replacing
from ..core.columns import Array, Table
from ..core.errors import InputError

FORMAT_VERSION = 1


class _Disk(io.FileIO):
    """A new file that hides a failed write from HDF5, and raises it when the ``with`` block ends.

    HDF5 cannot recover from a full disk: it crashes on closing the file, or loses the error and leaves a hole.
    """

    error: OSError | None = None

    @contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error.with_traceback(None)

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data)
        with self._noting_errors():
            while rest and not self.error:  # h5py would overlook a short write
                rest = rest[super().write(rest) :]
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        whole = memoryview(buffer)
        count = super().readinto(whole) or 0
        whole[count:] = bytes(len(whole) - count)  # HDF5 expects zeros beyond the end
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        with self._noting_errors():
            super().truncate(size)
        return size or 0

    def __exit__(self, *details: Any) -> None:
        self.close()
        if self.error:
            raise self.error


@contextmanager
def create(path: Path, kind: str) -> Iterator[h5py.File]:
    """Write a file of the given kind, whole or not at all."""
    # Large datasets are aligned, so that they can be mapped into memory and handed to BLAS as they are.
    aligned = {"alignment_threshold": 4096, "alignment_interval": 64}
    with (
        replacing(path) as scratch,
        _Disk(scratch, "w+") as disk,
        h5py.File(scratch, "w", driver="fileobj", fileobj=disk, **aligned) as file,
    ):
        file.attrs["format"] = f"gwgbm {kind}"
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["code_version"] = __version__
        file.attrs["command"] = shlex.join(sys.argv).encode(errors="replace").decode()
        yield file


@contextmanager
def read(path: Path, kind: str) -> Iterator[h5py.File]:
    """Open a file, refusing one that is missing, truncated, of another kind or from a later release."""
    if not path.exists():
        raise InputError(f"{path}: no such file. Give a {kind} file, or rerun the node that writes it.")
    try:
        file = h5py.File(path, "r", locking=False)
    except PermissionError:
        raise
    except OSError:
        raise InputError(f"{path}: truncated, or not an HDF5 file. Delete it and make it again.") from None
    with file:
        if (found := file.attrs.get("format")) != f"gwgbm {kind}":
            what = f"is a {found} file" if found else "was not written by gwgbm_workflow"
            raise InputError(f"{path}: {what}. Give a {kind} file.")
        if (version := file.attrs["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{path}: has format version {version}, and this release reads up to {FORMAT_VERSION}. "
                "Upgrade gwgbm_workflow."
            )
        yield file


def write_table(parent: h5py.Group, name: str, table: Table) -> h5py.Group:
    """Store each column as a dataset of a new group; text is stored as UTF-8."""
    group = parent.create_group(name, track_order=True)
    for key, column in table.items():
        group[key] = _encode(column) if column.dtype.kind == "U" else column
    return group


def read_table(group: h5py.Group, columns: Iterable[str] | None = None, rows: slice = slice(None)) -> Table:
    """Read some or all of a table's columns."""
    table = {key: group[key][rows] for key in (group if columns is None else columns)}
    return {key: _decode(column) if column.dtype.kind == "S" else column for key, column in table.items()}


def _encode(text: Array) -> Array:
    try:
        return text.astype("S")  # ASCII, many times faster
    except UnicodeEncodeError:
        return np.char.encode(text, "utf-8")


def _decode(data: Array) -> Array:
    try:
        return data.astype("U")
    except UnicodeDecodeError:
        return np.char.decode(data, "utf-8")


def write_json(parent: h5py.Group, name: str, value: Any) -> None:
    """Store settings, counts or notes as JSON text."""
    parent[name] = json.dumps(value)


def read_json(parent: h5py.Group, name: str) -> Any:
    """Read what ``write_json`` stored."""
    return json.loads(parent[name][()])

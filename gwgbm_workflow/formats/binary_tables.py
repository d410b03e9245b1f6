"""FITS and HDF5 tables: finding the table in the file, and taking out its columns."""

import io
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TypeVar

import h5py
import numpy as np

from ..core import limits
from ..core.columns import Array
from ..core.errors import InputError
from . import delimited, files

Item = TypeVar("Item")
Expected = Sequence[Collection[str]]
"""Sets of column names by which to find the table, the most telling first."""


def _check_size(path: Path, rows: int, size: int) -> None:
    if rows > limits.MAX_TABLE_ROWS or size > limits.MAX_TABLE_BYTES:
        raise InputError(
            f"{path}: is past the limit of {limits.MAX_TABLE_ROWS} rows or {limits.MAX_TABLE_BYTES / 1e6:g} MB. "
            "Give a shorter table."
        )


def _fits_columns(path: Path, data: bytes, expected: Expected) -> dict[str, Array]:
    from astropy.io import fits
    from astropy.table import Table

    with fits.open(io.BytesIO(data)) as hdus:
        found = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
        hdu = _only_table(path, [(hdu, hdu.columns.names) for hdu in found], expected)
        _check_size(path, hdu.header["NAXIS2"], hdu.size)
        table = Table.read(hdu, mask_invalid=False, unit_parse_strict="silent")
        return {
            name: column.astype(float).filled(np.nan) if np.ma.is_masked(column) else np.asarray(column)
            for name, column in table.columns.items()
        }


def _hdf5_columns(path: Path, data: bytes, expected: Expected, member: str | None) -> dict[str, Array]:
    """Read a compound dataset, as astropy writes, or a group with one dataset per column, as PyCBC does."""
    with h5py.File(io.BytesIO(data), "r") as file:
        items = [file]
        file.visititems(lambda _, item: items.append(item))
        found = [(item, list(item) if isinstance(item, h5py.Group) else item.dtype.names or ()) for item in items]
        item = file[member] if member and member in file else _only_table(path, found, expected)
        if isinstance(item, h5py.Dataset):
            _check_size(path, item.size, item.nbytes)
            rows = item[()]
            columns = {name: rows[name] for name in rows.dtype.names}
            for name in [name for name in columns if f"{name}.mask" in columns]:  # astropy's empty cells
                columns[name] = np.where(columns[f"{name}.mask"], b"", columns[name].astype("S"))
            return columns
        datasets = {name: d for name, d in item.items() if isinstance(d, h5py.Dataset) and d.ndim == 1}
        _check_size(path, max(map(len, datasets.values())), sum(d.nbytes for d in datasets.values()))
        return {name: dataset[()] for name, dataset in datasets.items()}


def _only_table(path: Path, found: list[tuple[Item, Collection[str]]], expected: Expected) -> Item:
    """Choose by the first set of names that any table has. With none of them, a file's only table will do."""
    for wanted in expected:
        if tables := [item for item, names in found if any(delimited.column_name(name) in wanted for name in names)]:
            break
    else:
        tables = [item for item, names in found if len(names) > 1]
    if len(tables) != 1:
        raise InputError(
            f"{path}: holds {len(tables)} tables with a column named {' or '.join(expected[0])}. "
            "Give a file that holds one such table."
        )
    return tables[0]


def hdf5_members(path: Path) -> list[str]:
    """Return the names at the top of an HDF5 file, or none for any other file."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            return list(file)
    except (OSError, RuntimeError, ValueError):
        return []


def _as_column(values: Array) -> Array | str:
    if values.dtype.kind in "fiub":
        return values
    cells = (cell.decode() if isinstance(cell, bytes) else str(cell) for cell in values.tolist())
    return delimited.pack(cell.partition("\0")[0] for cell in cells)


def parse(path: Path, data: bytes, expected: Expected, member: str | None) -> list[tuple[str, Array | str]]:
    """Return the names and columns of an HDF5 file's ``member``, or else of the one table. Text is packed."""
    kind = "FITS" if data.startswith(files.FITS_MAGIC) else "HDF5"
    try:
        with warnings.catch_warnings(action="ignore"):
            found = (
                _fits_columns(path, data, expected) if kind == "FITS" else _hdf5_columns(path, data, expected, member)
            )
        columns = [(delimited.column_name(name), _as_column(cells)) for name, cells in found.items() if cells.ndim == 1]
    except InputError:
        raise
    except Exception as error:  # a damaged file makes these libraries raise almost anything
        raise InputError(f"{path}: is a truncated or damaged {kind} table ({error}). Copy or write it again.") from None
    if len({len(cells) for cells in found.values() if cells.ndim == 1}) != 1:
        raise InputError(f"{path}: its columns differ in length. Give a table with one value per row in each column.")
    return columns

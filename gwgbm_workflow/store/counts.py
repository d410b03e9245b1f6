"""Files of GBM's binned counts, with the spacecraft's orbit and attitude around them."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from ..core import columns, spans
from ..core.columns import Array, Table
from ..core.counts import Piece
from ..core.errors import InputError
from ..core.spans import Spans
from . import hdf

_KIND = "GBM counts"
_LABELS = ("name", "detector", "kind", "start_us", "end_us", "simulated")
_ROWS_IN_CHUNK = 16_384
_PACKING = {"compression": "gzip", "compression_opts": 1, "shuffle": True, "fletcher32": True}


def _write(group: h5py.Group, arrays: Table) -> None:
    """Store arrays with checksums, so that a damaged file cannot give other numbers."""
    for name, array in arrays.items():
        packing = {"chunks": (min(len(array), _ROWS_IN_CHUNK), *array.shape[1:]), **_PACKING}
        group.create_dataset(name, data=array, **(packing if len(array) else {}))


class Writer:
    """Takes pieces one by one, so that none need stay in memory."""

    def __init__(self, file: h5py.File) -> None:
        self._file = file
        self.extents: list[tuple[int, int]] = []

    def add(self, piece: Piece) -> None:
        group = self._file.create_group(f"pieces/{len(self.extents)}")
        labels = piece.name, piece.detector, piece.kind, piece.start_us, piece.end_us, piece.simulated
        text = np.array([json.dumps(dict(zip(_LABELS, labels, strict=True)))], "S")
        _write(group, {"labels": text, "good_us": piece.good, "disordered_us": piece.disordered})
        _write(group.create_group("table"), piece.table)
        self.extents.append((piece.start_us, piece.end_us))

    def finish(self, orbit: Table) -> None:
        _write(self._file, {"extents_us": np.array(self.extents, np.int64).reshape(-1, 2)})
        _write(self._file.create_group("orbit"), orbit)


@contextmanager
def writing(path: Path) -> Iterator[Writer]:
    """Write a file of counts: ``add`` each piece, then ``finish``."""
    with hdf.create(path, _KIND) as file:
        yield Writer(file)
        if "orbit" not in file:
            raise RuntimeError("finish() was not called")


@contextmanager
def _reading(path: Path) -> Iterator[h5py.File]:
    with hdf.read(path, _KIND) as file:
        try:
            yield file
        except (OSError, KeyError, ValueError, RuntimeError):
            raise InputError(f"{path}: is damaged. Delete it and make it again.") from None


def _piece(group: h5py.Group) -> Piece:
    time = {"good": group["good_us"][:], "disordered": group["disordered_us"][:]}
    return Piece(table=hdf.read_table(group["table"]), **time, **json.loads(group["labels"][0]))


def _overlapping(extents: Array, start_us: int, end_us: int) -> Iterable[int]:
    return np.flatnonzero((extents[:, 0] < end_us) & (extents[:, 1] > start_us)).tolist()


class Reader:
    """Several files of counts, read by time."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._files = []
        for path in paths:
            with _reading(path) as file:
                orbit_us = file["orbit/time_us"]
                orbit_extent = np.array([[orbit_us[0], orbit_us[-1] + 1] if len(orbit_us) else [0, 0]])
                self._files.append((path, file["extents_us"][:], orbit_extent))

    @property
    def time(self) -> Spans:
        """The time of which the files hold counts or the orbit."""
        return spans.coalesce(np.concatenate([spans.coalesce([]), *(rows for _, *own in self._files for rows in own)]))

    def __call__(self, start_us: int, end_us: int) -> tuple[list[Piece], list[Table]]:
        """Return the pieces that hold some of a time, and each file's rows of the orbit in that time."""
        pieces, orbits = [], []
        for path, extents, orbit_extent in self._files:
            numbers = _overlapping(extents, start_us, end_us)
            if numbers or _overlapping(orbit_extent, start_us, end_us):
                with _reading(path) as file:
                    pieces += [_piece(file[f"pieces/{number}"]) for number in numbers]
                    orbit = hdf.read_table(file["orbit"])
                orbits.append(columns.take(orbit, slice(*np.searchsorted(orbit["time_us"], (start_us, end_us)))))
        return pieces, orbits

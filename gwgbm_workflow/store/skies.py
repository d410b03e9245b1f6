"""Files from which the maps and light curves of a block of triggers from photons can be drawn again."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.columns import Array, Table
from . import hdf

_KIND = "gamma skies"


@dataclass(frozen=True)
class Origin:
    """How a block of triggers was found."""

    source_name: str
    count_files: list[str]
    """Their names, without the folder."""
    response: str
    settings: dict[str, Any]


def write(path: Path, origin: Origin, time_us: Array, ids: Array, skies: Table) -> None:
    with hdf.create(path, _KIND) as file:
        hdf.write_json(file, "origin", vars(origin))
        hdf.write_table(file, "triggers", {"time_us": time_us, "id": ids})
        hdf.write_table(file, "skies", skies)


def read_index(path: Path) -> tuple[Origin, Array]:
    """Return a block's origin, and the times of its triggers."""
    with hdf.read(path, _KIND) as file:
        return Origin(**hdf.read_json(file, "origin")), file["triggers/time_us"][:]


def read(path: Path, rows: slice) -> tuple[Array, Table]:
    """Return the ids and the skies of some triggers."""
    with hdf.read(path, _KIND) as file:
        return hdf.read_table(file["triggers"], ["id"], rows)["id"], hdf.read_table(file["skies"], rows=rows)

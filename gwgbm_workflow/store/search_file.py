"""The search file: both instruments' weighted triggers, their segments and the settings. Later nodes start from it."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..search.pairs import Maps
from ..search.settings import Search, Settings
from . import hdf, triggers
from .maps import MapReader

_KIND = "search"
_RANKING_COLUMNS = {"gw": ("time_us", "weight"), "gamma": ("time_us", "weight", "duration", "kind", "sky_factor")}


@dataclass(frozen=True)
class SearchFile:
    """A search as it was stored."""

    search: Search
    first_rows: dict[str, dict[str, int]]
    """For each instrument, the first row of each block, by the block's digest."""
    digest: str
    """Stands for all of the above. Files made from this search carry it, so that none from another is mixed in."""

    def open_maps(self, gw_files: Sequence[Path], gamma_files: Sequence[Path]) -> Maps | None:
        """Open the prepared maps, if the statistic uses the sky."""
        settings = self.search.settings
        if not settings.statistic.needs.maps:
            return None
        return (
            MapReader("gw", gw_files, self.first_rows["gw"], hidden=False),
            MapReader("gamma", gamma_files, self.first_rows["gamma"], hidden=not settings.earth_avoiding),
        )

    def check_origin(self, path: Path, digest: str) -> None:
        """Refuse a file that was made from another search."""
        if digest != self.digest:
            raise InputError(
                f"{path}: is foreign: it was made from other triggers or settings than this search. "
                "Delete it and rerun the node that writes it."
            )


def write(path: Path, search: Search, first_rows: dict[str, dict[str, int]], nside: int | None) -> None:
    """Write a search file."""
    header = {"settings": search.settings.as_dict(), "kinds": search.kinds, "first_rows": first_rows, "nside": nside}
    digest = hashlib.sha256(json.dumps(header).encode())
    with hdf.create(path, _KIND) as file:
        for name, side in ("gw", search.gw), ("gamma", search.gamma):
            triggers.to_group(file.create_group(name), side)
            for array in side.segments, *side.table.values():
                digest.update(np.ascontiguousarray(array).view(np.uint8).data)
        hdf.write_json(file, "header", header)
        file.attrs["search"] = digest.hexdigest()


def read(path: Path, ranking_only: bool = False) -> SearchFile:
    """Read a search file, with all columns or only those that ranking needs."""
    with hdf.read(path, _KIND) as file:
        header, digest = hdf.read_json(file, "header"), file.attrs["search"]
        gw, gamma = (
            triggers.from_group(file[name], name, names if ranking_only else None)
            for name, names in _RANKING_COLUMNS.items()
        )
    kinds = [(spectrum, duration) for spectrum, duration in header["kinds"]]
    search = Search(Settings.from_dict(header["settings"]), gw, gamma, kinds)
    return SearchFile(search, header["first_rows"], digest)

"""The search file: both instruments' weighted triggers, their segments and the settings. Later nodes start from it."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from ..core.columns import Table
from ..core.errors import InputError
from ..core.spans import SECOND
from ..options.search import NEEDS
from ..search.pairs import Maps, delay_us
from ..search.settings import Search, Settings
from . import hdf, triggers
from .maps import MapReader
from .triggers import Triggers

_KIND = "search"
_RANKING_COLUMNS = {"gw": ("time_us", "weight"), "gamma": ("time_us", "weight", "duration", "kind", "sky_factor")}


@dataclass(frozen=True)
class SearchFile:
    """A search as it was stored."""

    search: Search
    gw: Triggers
    gamma: Triggers
    first_rows: dict[str, dict[str, int]]
    """For each instrument, the first row of each block, by the block's digest."""
    digest: str
    """Stands for all of the above. Files made from this search carry it, so that none from another is mixed in."""

    def open_maps(self, gw_files: Sequence[Path], gamma_files: Sequence[Path]) -> Maps | None:
        """Open the prepared maps, if the statistic uses the sky."""
        settings = self.search.settings
        if not NEEDS[settings.statistic].maps:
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


def write(
    path: Path, search: Search, gw: Triggers, gamma: Triggers, first_rows: dict[str, dict[str, int]], nside: int | None
) -> None:
    """Write a search file. The tables of ``gw`` and ``gamma`` are the search's own."""
    header = {"settings": asdict(search.settings), "kinds": search.kinds, "first_rows": first_rows, "nside": nside}
    digest = hashlib.sha256(json.dumps(header).encode())
    with hdf.create(path, _KIND) as file:
        for name, side in ("gw", gw), ("gamma", gamma):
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
            triggers.from_group(file[name], names if ranking_only else None) for name, names in _RANKING_COLUMNS.items()
        )
    kinds = [(spectrum, duration) for spectrum, duration in header["kinds"]]
    search = Search(Settings(**header["settings"]), gw.table, gamma.table, gw.segments, gamma.segments, kinds)
    return SearchFile(search, gw, gamma, header["first_rows"], digest)


def describe(search: Search, pairs: Table) -> Table:
    """Return pairs with the columns that users see, followed by their own."""
    gw, gamma, i, j = search.gw, search.gamma, pairs["gw_row"], pairs["gamma_row"]
    return {
        "gw_id": gw["id"][i],
        "gamma_id": gamma["id"][j],
        "gw_time": gw["time_us"][i] / SECOND,
        "gamma_time": gamma["time_us"][j] / SECOND,
        "dt": delay_us(search, pairs) / SECOND,
        "gw_ifar_yr": gw["ifar_yr"][i],
        "ifos": gw["ifos"][i],
        "duration": gamma["duration"][j],
        "spectrum": gamma["spectrum"][j],
        "llr": gamma["llr"][j],
        "ln_q_g": gw["ln_q_g"][i],
        "ln_q_gamma": gamma["ln_q_gamma"][j],
        "shift": pairs["slide"].astype(np.int64) * search.settings.step_us / SECOND,
    } | pairs

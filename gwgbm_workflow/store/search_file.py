"""The search file: both instruments' weighted triggers, their segments and the settings. Later nodes start from it."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from ..core.errors import InputError
from ..core.triggers import TriggerSet
from ..search.pairs import Maps
from ..search.settings import Search, Settings
from ..search.states import States
from . import hdf, triggers
from .maps import MapReader

_KIND = "search"
_RANKING_COLUMNS = {"gw": ("time_us", "weight"), "gamma": ("time_us", "weight", "duration", "kind", "sky_factor")}
_OPTIONAL_COLUMNS = ("state", "map_row")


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
        gw_rows, gamma_rows = (found.table.get("map_row") for found in (self.search.gw, self.search.gamma))
        return (
            MapReader("gw", gw_files, self.first_rows["gw"], False, gw_rows),
            MapReader("gamma", gamma_files, self.first_rows["gamma"], not settings.earth_avoiding, gamma_rows),
        )

    def check_origin(self, path: Path, digest: str) -> None:
        """Refuse a file that was made from another search."""
        if digest != self.digest:
            raise InputError(
                f"{path}: is foreign: it was made from other triggers or settings than this search. "
                "Delete it and rerun the node that writes it."
            )


def _write_sets(file: h5py.File, name: str, sets: Sequence[TriggerSet]) -> None:
    for number, found in enumerate(sets):
        group = file.create_group(f"{name}/{number}")
        group.attrs["instrument"] = found.instrument
        triggers.to_group(group, found)


def _read_sets(file: h5py.File, name: str) -> list[TriggerSet]:
    groups = (file[f"{name}/{number}"] for number in range(len(file.get(name, ()))))
    return [triggers.from_group(group, str(group.attrs["instrument"])) for group in groups]


def _write_states(group: h5py.Group, states: States) -> None:
    triggers.write_spans(group, "gw", states.gw)
    triggers.write_spans(group, "gamma", states.gamma)
    group["slid_factor"], group["band_factor"] = states.slid_factor, states.band_factor


def _read_states(group: h5py.Group) -> States:
    gw, gamma = (triggers.read_spans(group, name) for name in ("gw", "gamma"))
    return States(gw, gamma, group["slid_factor"][:], group["band_factor"][:])


def write(path: Path, search: Search, first_rows: dict[str, dict[str, int]], nside: int | None) -> None:
    """Write a search file."""
    header = {"settings": search.settings.as_dict(), "kinds": search.kinds, "first_rows": first_rows, "nside": nside}
    digest = hashlib.sha256(json.dumps(header).encode())
    with hdf.create(path, _KIND) as file:
        for name, side in ("gw", search.gw), ("gamma", search.gamma):
            triggers.to_group(file.create_group(name), side)
            for array in side.segments, *side.table.values():
                digest.update(np.ascontiguousarray(array).view(np.uint8).data)
        if search.states:
            _write_states(file.create_group("states"), search.states)
            digest.update(search.states.slid_factor.tobytes() + search.states.band_factor.tobytes())
        _write_sets(file, "sources", search.sources)
        _write_sets(file, "signals", search.signals)
        hdf.write_json(file, "header", header)
        file.attrs["search"] = digest.hexdigest()


def read(path: Path, ranking_only: bool = False, statistic_files: Sequence[Path] = ()) -> SearchFile:
    """Read a search file, with all columns or only those that ranking needs.

    The code of a user's own statistic is never in it, and is taken from ``statistic_files``.
    """
    with hdf.read(path, _KIND) as file:
        header, digest = hdf.read_json(file, "header"), file.attrs["search"]
        lists = []
        for name, needed in _RANKING_COLUMNS.items():
            wanted = [*needed, *(column for column in _OPTIONAL_COLUMNS if column in file[name]["triggers"])]
            lists.append(triggers.from_group(file[name], name, wanted if ranking_only else None))
        states = _read_states(file["states"]) if "states" in file else None
        sources, signals = ([] if ranking_only else _read_sets(file, name) for name in ("sources", "signals"))
    kinds = [(spectrum, duration) for spectrum, duration in header["kinds"]]
    settings = Settings.from_dict(header["settings"])
    settings = replace(settings, statistic=settings.statistic.with_code(statistic_files))
    search = Search(settings, lists[0], lists[1], kinds, states, sources, signals)
    return SearchFile(search, header["first_rows"], digest)

"""Per-window results. Their times are MET, or count from a reference that is seldom stored and never guessed."""

import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ....core import limits, spans
from ....core.columns import Array, Table
from ....core.errors import InputError
from ....core.gbm import SPECTRA
from ....core.spans import SECOND, Spans
from ....formats import tables, times
from . import maps, rows

SUFFIXES = (".npz", ".npy")
_EARLIEST_MET_US = 200_000_000 * SECOND
"""Fermi was launched later than this, and no window is as long."""
_V10_COLUMNS = {"centre": 0, "duration": 1, "in_gti": 2, "template": 9, "snr": 11, "llr": 18}
_V10_COLUMNS |= {"pe0": 20, "pe1": 21, "pe2": 22}
_V11_KEYS = {"start": "tstart", "duration": "duration", "template": "template", "snr": "like_snr", "llr": "loglr"}
_V11_DEFAULTS = {"in_gti": 1, "pe0": 0, "pe1": 0, "pe2": 0}


class Window(NamedTuple):
    table: Table
    """Its rows, with GPS times and their maps."""
    origin_us: int | None
    """The GPS time from which its files count. Only an empty window may lack it."""
    centre_us: int | None
    """Its reference time, if that is known."""


def _raw_columns(file: Mapping[str, Array]) -> dict[str, Array]:
    """Return the columns that ``rows.as_table`` needs, and as "stamp" the time that a row's map carries."""
    if "data" in file:
        data = file["data"].astype(float)
        if data.size and data.shape[1:] != (23,):
            raise ValueError("data does not have 23 columns")
        raw = {name: data.reshape(-1, 23)[:, index] for name, index in _V10_COLUMNS.items()}
        return raw | {"stamp": raw["centre"]}
    raw = {name: file[key].astype(float) for name, key in _V11_KEYS.items()}
    size = len(raw["start"])
    raw |= {key: file[key].astype(float) if key in file else np.full(size, v) for key, v in _V11_DEFAULTS.items()}
    if any(column.shape != (size,) for column in raw.values()):
        raise ValueError("its columns differ in length")
    return raw | {"centre": raw["start"] + raw["duration"] / 2, "stamp": raw["start"]}


def _spectra(names: Array) -> list[str]:
    if names.dtype.kind not in "SU" or not names.size:
        return list(SPECTRA)
    return ["normal" if name == "norm" else name for name in np.strings.lower(names.astype(str)).ravel().tolist()]


def _arrays(stream: BinaryIO) -> Mapping[str, Array]:
    """Open an archive of arrays, or the one bare array that older versions save, which is as "data" in v1.0."""
    is_bare = stream.read(len(np.lib.format.MAGIC_PREFIX)) == np.lib.format.MAGIC_PREFIX
    size = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    archive = None if is_bare else np.lib.npyio.NpzFile(stream, allow_pickle=False)
    if archive is not None and archive.zip is not None:
        size = sum(member.file_size for member in archive.zip.infolist())
    if size > limits.MAX_WINDOW_BYTES:
        raise ValueError(f"it is past the limit of {limits.MAX_WINDOW_BYTES / 1e6:g} MB")
    return {"data": np.load(stream, allow_pickle=False)} if archive is None else archive


def read_relative(path: Path) -> tuple[Table, float]:
    """Return a file's rows, with times as it counts them, and the reference in MET if it is stored, or 0."""
    try:
        with path.open("rb") as stream:
            file = _arrays(stream)
            raw = _raw_columns(file)
            spectra = _spectra(file.get("template_names", np.empty(0)))
            stored_met = float(file.get("time_ref", 0))
    except PermissionError:
        raise
    except Exception as error:  # a damaged archive makes zipfile and numpy raise almost anything
        cause = "it is truncated, or of another kind" if isinstance(error, zipfile.BadZipFile) else error
        raise InputError(
            f"{path}: cannot be read as Targeted Search results: {cause}. "
            "Give filtered_results.npz or merged_filtered_results.hdf files, and rerun a window that failed."
        ) from None
    return rows.as_table(path, raw, spectra) | {"stamp_us": spans.microseconds(raw["stamp"])}, stored_met


def read_reference_times(path: Path) -> dict[str, int]:
    """Return the GPS reference times of a user's table, by the real path of each results file or its folder."""
    table = tables.read_table(path, ["file"])
    places = [os.path.realpath(path.parent / os.path.expanduser(name)) for name in table.text("file").tolist()]
    table.refuse(np.array([not os.path.exists(place) for place in places]), "file", "does not exist. Correct it.")
    last_row = {place: row for row, place in enumerate(places)}
    table.refuse(np.array([last_row[p] != row for row, p in enumerate(places)]), "file", "is listed twice. Keep one.")
    return dict(zip(places, table.time_us().tolist(), strict=True))


def _event_maps(path: Path, count: int) -> list[str]:
    """Return the map of each row of a filtered file, or "". Nothing but its number ties a map to a row."""
    present, endings = set(os.listdir(path.parent)), tuple(f"filtered_results{suffix}" for suffix in SUFFIXES)
    sharing = {name for name in present if name.endswith(endings) and not name.startswith(".")}
    if len(sharing) > 1 and any(name.startswith("Event1_healpix") for name in present):
        raise InputError(
            f"{path.parent}: holds the results of {len(sharing)} windows, and nothing says whose its Event maps are. "
            "Keep each window's results and maps in a folder of their own."
        )
    candidates = ([f"Event{row + 1}_healpix.fit{suffix}" for suffix in ("", ".gz")] for row in range(count))
    return [next((str(path.with_name(name)) for name in names if name in present), "") for names in candidates]


def _agreed(path: Path, claims: dict[str, int]) -> int | None:
    if claims and max(claims.values()) - min(claims.values()) > maps.TOLERANCE_US:
        listed = ", ".join(f"{source} gives GPS {time / SECOND:.3f}" for source, time in claims.items())
        raise InputError(
            f"{path}: its reference time is in doubt: {listed}. Keep each window's results and maps, from one run "
            "of the search, in a folder of their own, and check [workflow-gamma] reference-times if it is set."
        )
    return next(iter(claims.values()), None)


def _counts_met(path: Path, table: Table) -> bool:
    """Say whether a file's times are MET. If it has no rows, the unfiltered file beside it tells."""
    if not len(table["time_us"]) and (full := rows.full_results_beside(path)):
        table = read_relative(full)[0]
    return bool(len(table["time_us"])) and bool(table["time_us"].min() > _EARLIEST_MET_US)


def read(path: Path, reference_times: Mapping[str, int]) -> Window:
    """Read a window, and find the time from which it counts."""
    table, stored_met = read_relative(path)
    filtered = path.with_name(path.name.replace("full_results", "filtered_results"))
    mapped = read_relative(filtered)[0] if filtered != path and filtered.is_file() else table
    map_paths = _event_maps(path, len(mapped["llr"])) if filtered.is_file() else []

    places = [os.path.realpath(place) for place in (path, path.parent)] if reference_times else []
    listed = [reference_times[place] for place in places if place in reference_times]
    claims = {"reference-times": listed[0]} if listed else {}
    counts_met = path.suffix == ".npy" and _counts_met(path, table)
    if counts_met:
        claims = {"MET, in which it counts,": times.MET_TO_GPS * SECOND}
    if 0 < stored_met < limits.MAX_GPS_S:
        claims["time_ref"] = int(spans.microseconds(stored_met)) + times.MET_TO_GPS * SECOND
    map_of_bin = {}
    for map_path, stamp_us, duration in zip(map_paths, mapped["stamp_us"], mapped["duration"], strict=False):
        map_of_bin[stamp_us, duration] = map_path
        if map_path and (map_us := maps.map_time_us(map_path)) is not None:
            claims[os.path.basename(map_path)] = map_us - int(stamp_us)
    reference_us = _agreed(path, claims)
    if reference_us is None and len(table["llr"]):
        raise InputError(
            f"{path}: its times count from a reference time that it does not store, and no Event*_healpix.fit beside "
            "it has a TRIGTIME. Put the window's maps there, or list the window in [workflow-gamma] reference-times."
        )
    bins = zip(table.pop("stamp_us"), table["duration"], strict=True)
    table["skymap"] = np.array([map_of_bin.get(key, "") for key in bins], dtype=str)
    table["time_us"] += reference_us or 0
    return Window(table, reference_us, next(iter(listed), None) if counts_met else reference_us)


def searched(full_results: Path, reference_us: int) -> Spans:
    """Return the time of a window's shortest bins that have an LLR. Longer bins reach seconds past the window."""
    table, _ = read_relative(full_results)
    shortest = np.isfinite(table["llr"]) & (table["duration"] == table["duration"].min(initial=np.inf))
    centre, half = np.sort(table["time_us"][shortest]) + reference_us, rows.half_width_us(table)[shortest]
    return spans.coalesce(np.column_stack([centre - half, centre + half]).tolist())

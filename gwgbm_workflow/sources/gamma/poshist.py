"""Fermi's position-history files: where the Earth is, and when GBM was outside the South Atlantic Anomaly."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...core import limits, spans
from ...core.columns import Array
from ...core.errors import InputError
from ...core.spans import SECOND, Spans
from ...formats import fits, times

EARTH_RADIUS_M = 6_378_137.0
SAA_FLAG = 2
_LARGEST_STEP_US = 5 * SECOND
"""Rows are about a second apart. Across a longer gap nothing is assumed."""
COLUMNS = {"SCLK_UTC": "s", "FLAGS": "", "POS_X": "m", "POS_Y": "m", "POS_Z": "m"}
"""With the units in which they are read."""
_NAME = re.compile(r"glg_poshist_all_(\d{6})_v(\d\d)")


@dataclass(frozen=True)
class PositionHistory:
    """The spacecraft's state at increasing times."""

    time_us: Array
    position_m: Array
    """Earth-centred equatorial coordinates, one row per time."""
    in_saa: Array

    def _spans(self, usable: Array) -> Spans:
        """Return the time between neighbouring rows that are both usable."""
        steps = usable[:-1] & usable[1:] & (np.diff(self.time_us) <= _LARGEST_STEP_US)
        edges = np.flatnonzero(np.diff(steps, prepend=False, append=False))
        return self.time_us[edges].reshape(-1, 2)

    @property
    def covered(self) -> Spans:
        """The time for which there are rows."""
        return self._spans(np.ones_like(self.in_saa))

    @property
    def good_time(self) -> Spans:
        """The covered time outside the South Atlantic Anomaly."""
        return self._spans(~self.in_saa)

    def earth(self, time_us: Array) -> Array:
        """Return rows of the Earth's right ascension, declination and angular radius in degrees; NaN in a gap."""
        gap = np.where(spans.contains(self.covered, time_us), 0, np.nan)
        x, y, z = (gap - np.interp(time_us, self.time_us, axis) for axis in self.position_m.T)
        distance = np.sqrt(x**2 + y**2 + z**2)
        angles = np.arctan2(y, x) % (2 * np.pi), np.arcsin(z / distance), np.arcsin(EARTH_RADIUS_M / distance)
        return np.degrees(angles).T


def _check_kind(table: fits.BinaryTable) -> None:
    if not set(COLUMNS) <= set(table.names) or not table.header["NAXIS2"]:
        raise InputError(
            f"{table.path}: is not a GBM position history, which has rows of {', '.join(COLUMNS)}. "
            "Give glg_poshist_all_*.fit files."
        )


def gps_us(met_s: Array | list[float]) -> Array:
    return spans.microseconds(met_s) + times.MET_TO_GPS * SECOND


def read(paths: Sequence[Path]) -> PositionHistory:
    """Read one or more daily files, which overlap by some minutes."""
    parts = []
    for path in paths:
        with fits.open_table(path) as table:
            _check_kind(table)
            factors = [table.factor(name, unit) for name, unit in COLUMNS.items()]
            parts.append([column * factor for column, factor in zip(table.columns(*COLUMNS), factors, strict=True)])
    met, flags, *axes = map(np.concatenate, zip(*parts, strict=True))
    position = np.column_stack(axes)
    valid = (np.abs(met) < limits.MAX_GPS_S) & (np.linalg.norm(position, axis=1) > EARTH_RADIUS_M)
    if not valid.any():
        raise InputError(f"{paths[0]}: no position is above the ground. Give POS_X, POS_Y and POS_Z in metres.")
    time_us, rows = np.unique(gps_us(met[valid]), return_index=True)
    return PositionHistory(time_us, position[valid][rows], flags[valid][rows].astype(int) & SAA_FLAG != 0)


def header_span(header: Mapping[str, Any]) -> Spans | None:
    """Return the time from TSTART to TSTOP of one of GBM's files, if both are in Fermi's seconds."""
    edges = [header.get("TSTART"), header.get("TSTOP")]
    if all(isinstance(edge, int | float) and 0 < edge < limits.MAX_GPS_S for edge in edges):
        return gps_us(np.array(edges)).reshape(1, 2)
    return None


def _span(path: Path) -> Spans:
    with fits.open_table(path) as table:
        _check_kind(table)
        span = header_span(table.header)
    return read([path]).time_us[[0, -1]].reshape(1, 2) if span is None else span


def find(places: Iterable[Path]) -> dict[Path, Spans]:
    """Return the given files, and those under the given folders, with the time of each. A day's last version wins."""
    found = []
    for place in places:
        inside = sorted(place.rglob("glg_poshist_*.fit*")) if place.is_dir() else [place]
        if not inside:
            raise InputError(f"{place}: holds no file named glg_poshist_*.fit. Give the folder of position histories.")
        found += inside
    by_day = {
        match[1] if (match := _NAME.match(path.name)) else str(path): path
        for path in sorted(found, key=lambda path: path.name)
    }
    return {path: _span(path) for path in by_day.values()}


def during(files: dict[Path, Spans], start_us: int, end_us: int) -> list[Path]:
    """Return those of the files from ``find`` that hold some of a time."""
    return [path for path, ((first, last),) in files.items() if first < end_us and last > start_us]

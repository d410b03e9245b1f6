"""Fermi's orbit and attitude, from position histories or from the trigdat file of a burst."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....core import columns, gbm, limits, sky, spans
from ....core.columns import Array, Table
from ....core.errors import InputError
from ....core.spans import SECOND, Spans
from ....formats import fits
from .. import poshist
from .files import listed

_NAME = re.compile(r"glg_(poshist|trigdat)_all_(\w+?)_v\d\d\.fits?(\.gz)?", re.IGNORECASE)
_QUATERNION = ("QSJ_1", "QSJ_2", "QSJ_3", "QSJ_4")
_TRIGDAT = {"ENDTIME": 1, "SCATTITD": 4, "EIC": 3}
"""With the number of values in a row."""
_LONGEST_TRIGDAT_STEP_US = 20 * SECOND
_SLEW_BASELINE = 4
"""The rows over which the rate of turning is taken, since the times of neighbours jitter."""
_EMPTY: Table = {
    "time_us": np.zeros(0, np.int64),
    "position_m": np.zeros((0, 3)),
    "in_saa": np.zeros(0, bool),
    "quaternion": np.zeros((0, 4)),
}


def _between(times_us: Array, quaternion: Array, time_us: Array) -> Array:
    """Interpolate attitudes. A quaternion and its negative are the same one, and files switch between them."""
    after = np.clip(np.searchsorted(times_us, time_us, side="right"), 1, len(times_us) - 1)
    first, second = quaternion[after - 1], quaternion[after]
    second = second * np.where(np.vecdot(first, second) < 0, -1, 1)[:, None]
    share = np.clip((time_us - times_us[after - 1]) / (times_us[after] - times_us[after - 1]), 0, 1)
    return first + share[:, None] * (second - first)


@dataclass(frozen=True)
class Orbit(poshist.PositionHistory):
    quaternion: Array

    @classmethod
    def of(cls, tables: Iterable[Table]) -> "Orbit":
        """Join tables from ``read_file``. Of rows with the same time, the first counts."""
        table = columns.concatenate([_EMPTY, *tables])
        return cls(**columns.take(table, np.unique(table["time_us"], return_index=True)[1]))

    def during(self, start_us: int, end_us: int) -> "Orbit":
        """Return the rows of a time and the one on either side, without copying them."""
        first, stop = np.searchsorted(self.time_us, (start_us, end_us))
        return Orbit(**columns.take(vars(self), slice(max(first - 1, 0), stop + 1)))

    def attitude(self, time_us: Array) -> Array:
        """Return the matrices that turn spacecraft vectors into equatorial ones."""
        return gbm.rotation(_between(self.time_us, self.quaternion, time_us))

    def view(self, time_us: Array) -> tuple[Array, Array]:
        """Return the Earth's direction in the spacecraft's frame, and which of the response's directions it leaves."""
        ra_deg, dec_deg, radius_deg = self.earth(time_us).T
        earth = np.einsum("nij,ni->nj", self.attitude(time_us), sky.unit_vector(ra_deg, dec_deg))
        return earth, earth @ gbm.directions().T < np.cos(np.radians(radius_deg))[:, None]

    def turning_faster(self, deg_per_s: float) -> Spans:
        """Return the time in which the spacecraft turns faster than some rate. No rate is taken across a gap."""
        early, late = slice(None, -_SLEW_BASELINE), slice(_SLEW_BASELINE, None)
        cosine = np.minimum(np.abs(np.vecdot(self.quaternion[early], self.quaternion[late])), 1)
        steps = np.column_stack([self.time_us[early], self.time_us[late]])
        length_us = np.diff(steps)[:, 0]
        is_fast = np.degrees(2 * np.arccos(cosine)) > deg_per_s * length_us / SECOND
        return spans.coalesce(steps[is_fast & (np.diff(spans.elapsed_us(self.covered, steps))[:, 0] == length_us)])


def _checked(path: Path, met: Array, position_m: Array, in_saa: Array, quaternion: Array) -> Table:
    """Return the rows that hold a time, a position and an attitude, in order. The others become a gap."""
    with np.errstate(over="ignore"):
        norm, distance_m = np.linalg.norm(quaternion, axis=1), np.linalg.norm(position_m, axis=1)
    valid = (met > 0) & (met < limits.MAX_GPS_S) & (np.abs(norm - 1) < 0.01)
    valid &= np.abs(distance_m / poshist.EARTH_RADIUS_M - 1.5) < 0.5
    time_us, first = np.unique(poshist.gps_us(met[valid]), return_index=True)
    if len(rows := np.flatnonzero(valid)[first]) < 2:
        raise InputError(f"{path}: holds no attitude and position of an orbit. Copy it again, or give another file.")
    attitude = quaternion[rows] / norm[rows, None]
    return {"time_us": time_us, "position_m": position_m[rows], "in_saa": in_saa[rows], "quaternion": attitude}


def _of_history(table: fits.BinaryTable) -> Table:
    factors = [table.factor(name, unit) for name, unit in poshist.COLUMNS.items()] + [1] * len(_QUATERNION)
    met, flags, *rest = map(np.multiply, table.columns(*poshist.COLUMNS, *_QUATERNION), factors)
    in_saa = flags.astype(int) & poshist.SAA_FLAG != 0
    return _checked(Path(table.path), met, np.column_stack(rest[:3]), in_saa, np.column_stack(rest[3:]))


def _of_trigdat(table: fits.BinaryTable) -> Table:
    """Return a row for each second. The file's rows are up to 8 s long, and give the state at their end."""
    met, quaternion, position_km = table.columns(*_TRIGDAT)
    outside = np.zeros(len(met), bool)
    given = _checked(Path(table.path), met, 1e3 * position_km.reshape(-1, 3), outside, quaternion.reshape(-1, 4))
    steps = np.column_stack([given["time_us"][:-1], given["time_us"][1:]])
    time_us = np.arange(-(-steps[0, 0] // SECOND), steps[-1, 1] // SECOND + 1) * SECOND
    time_us = time_us[spans.contains(spans.coalesce(steps[np.diff(steps)[:, 0] < _LONGEST_TRIGDAT_STEP_US]), time_us)]
    attitude = _between(given["time_us"], given["quaternion"], time_us)
    return {
        "time_us": time_us,
        "position_m": np.column_stack([np.interp(time_us, given["time_us"], axis) for axis in given["position_m"].T]),
        "in_saa": np.zeros(len(time_us), bool),
        "quaternion": attitude / np.linalg.norm(attitude, axis=1, keepdims=True),
    }


def _is_history(table: fits.BinaryTable) -> bool:
    return {*poshist.COLUMNS, *_QUATERNION} <= set(table.names)


def _is_trigdat(table: fits.BinaryTable) -> bool:
    return table.header.get("EXTNAME") == "EVNTRATE" and all(
        name in table.names and table.size(name) == size * table.header["NAXIS2"] for name, size in _TRIGDAT.items()
    )


def _unknown(path: Path) -> InputError:
    return InputError(
        f"{path}: holds no attitude: no rows of {', '.join((*poshist.COLUMNS, *_QUATERNION))}, and no trigdat's "
        "EVNTRATE. Give glg_poshist_all_*.fit or glg_trigdat_all_*.fit files."
    )


def read_file(path: Path) -> tuple[Table, bool]:
    """Return a file's rows, and whether it is a position history."""
    found = None
    with fits.open_tables(path) as tables:
        for table in tables:
            if table.header["NAXIS2"] and _is_history(table):
                found = _of_history(table), True
            elif table.header["NAXIS2"] and _is_trigdat(table):
                found = _of_trigdat(table), False
    if found is None or columns.length(found[0]) < 2:
        raise _unknown(path)
    return found


def joined(files: Sequence[tuple[Table, bool]], wanted: Spans) -> Table:
    """Return the rows in some time, of files from ``read_file``. A trigdat only fills what the histories lack."""
    histories = [table for table, is_history in files if is_history]
    covered = Orbit.of(histories).covered
    bursts = [
        columns.take(table, ~spans.contains(covered, table["time_us"])) for table, is_history in files if not is_history
    ]
    table = vars(Orbit.of(histories + bursts))
    return columns.take(table, spans.contains(wanted, table["time_us"]))


def _span(path: Path) -> Spans:
    with fits.open_table(path) as table:
        span = poshist.header_span(table.header) if _is_history(table) else None
    return read_file(path)[0]["time_us"][[0, -1]].reshape(1, 2) if span is None else span


def find(places: Iterable[Path]) -> dict[Path, Spans]:
    """Return the given files, and those under the given folders, with the time of each. The last version wins."""
    latest = {
        match.group(1, 2) if (match := _NAME.fullmatch(path.name.lower())) else path: path
        for path in sorted(listed(places, _NAME), key=lambda path: path.name.lower())
    }
    return {path: _span(path) for path in latest.values()}

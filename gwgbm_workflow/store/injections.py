"""Injections: a user's table of them, our files of them, and the file of the sensitivity that they measure."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core import columns, sky
from ..core.columns import Array, Table
from ..core.errors import InputError
from ..core.spans import SECOND
from ..formats.skymaps import read_skymap
from ..formats.tables import UserTable, read_table
from ..search.rates import Densities
from ..sources import open_tables
from ..sources.gamma import gamma_maps
from . import hdf
from . import maps as store

_MAX_OFFSET_S = 10
_TABLES = ("truth", "gw", "gamma")
_USER_COLUMNS = ("distance_mpc", "inclination_deg", "volume_mpc3", "gw_id", "gamma_id")


@dataclass(frozen=True)
class Injections:
    """Injections, and row for row the two triggers of those that are ``paired``."""

    truth: Table
    """``time_us``, ``distance_mpc``, ``inclination_deg``, ``volume_mpc3`` (what the whole set would fill if all were
    like this one), ``gw_ifar_yr`` (0 without a GW trigger) and ``paired``."""
    gw: Table
    gamma: Table
    lost: dict[str, int]
    """The number of injections that are not paired, by reason."""
    description: str

    def without_pairs(self, unwanted: Array, reason: str) -> "Injections":
        """Count some of the pairs as missed."""
        paired = self.truth["paired"].copy()
        paired[paired] = ~unwanted
        gw, gamma = columns.take(self.gw, ~unwanted), columns.take(self.gamma, ~unwanted)
        lost = Counter(self.lost) + Counter({reason: int(np.count_nonzero(unwanted))})
        return Injections(self.truth | {"paired": paired}, gw, gamma, dict(lost), self.description)


def count_lost(has_gw: Array, has_gamma: Array) -> dict[str, int]:
    """Return the account of injections that lack a trigger."""
    return dict(
        +Counter({"no GW trigger": int(np.sum(~has_gw)), "no gamma-ray trigger": int(np.sum(has_gw > has_gamma))})
    )


def ball_mpc3(radius_mpc: float) -> float:
    """Return the Euclidean volume out to a distance."""
    return 4 / 3 * np.pi * radius_mpc**3


def _rows(table: UserTable, name: str, triggers: Table, source: Path) -> Array:
    """Return the row of the trigger that each injection names, or -1."""
    table.require(name)
    known = {text: row for row, text in enumerate(triggers["id"].tolist())} | {"": -1}
    rows = np.array([known.get(text, -2) for text in table.text(name, empty_ok=True).tolist()], int)
    table.refuse(rows == -2, name, f"is no id in {source}. Correct it, or leave it empty for a missed injection.")
    repeated = (np.bincount(rows + 1)[rows + 1] > 1) & (rows >= 0)
    table.refuse(repeated, name, "belongs to several injections. Give each injection its own trigger.")
    return rows


def _volumes(table: UserTable, distance_mpc: Array, max_distance_mpc: float | None) -> Array:
    if ("volume_mpc3" in table) == (max_distance_mpc is not None):
        raise InputError(
            f"{table.path}: give exactly one of the column volume_mpc3, for the volume that each injection stands for, "
            "and [workflow-injections] max-distance, for injections that are uniform in volume."
        )
    if max_distance_mpc is None:
        shares = table.numbers("volume_mpc3")
        table.refuse(shares <= 0, "volume_mpc3", "must be above 0. Correct it.")
        return shares * len(table)
    table.refuse(distance_mpc > max_distance_mpc, "distance_mpc", "is beyond max-distance. Correct one of them.")
    mean = np.mean((distance_mpc / max_distance_mpc) ** 3)
    if abs(mean - 0.5) > 5 / np.sqrt(12 * len(table)):
        raise InputError(
            f"{table.path}: the distances are not uniform in volume out to max-distance = {max_distance_mpc:g} Mpc: "
            f"the mean of V / Vmax is {mean:.2f}, not 0.5. List the missed injections too, or give volume_mpc3."
        )
    return np.full(len(table), ball_mpc3(max_distance_mpc))


def read_user_table(path: Path, gw_path: Path, gamma_path: Path, max_distance_mpc: float | None) -> Injections:
    """Read a table of injections, and the two open tables of the triggers that it names."""
    table, gw, gamma = read_table(path, _USER_COLUMNS), open_tables.read_gw(gw_path), open_tables.read_gamma(gamma_path)
    if not len(table):
        raise InputError(f"{path}: holds no injection. Add some, or remove [workflow-injections].")
    distance, inclination = table.numbers("distance_mpc"), table.numbers("inclination_deg", empty_ok=True)
    table.refuse(distance <= 0, "distance_mpc", "must be above 0. Correct it.")
    table.refuse(abs(inclination - 90) > 90, "inclination_deg", "is out of range. Give degrees from 0 to 180.")
    gw_row, gamma_row = _rows(table, "gw_id", gw, gw_path), _rows(table, "gamma_id", gamma, gamma_path)
    paired = (gw_row >= 0) & (gamma_row >= 0)
    time_us = table.time_us()
    astray = (gw_row >= 0) & (np.abs(np.r_[gw["time_us"], 0][gw_row] - time_us) > _MAX_OFFSET_S * SECOND)
    table.refuse(astray, "gw_id", f"is over {_MAX_OFFSET_S} s from its injection. Correct the id or the merger's time.")
    truth = {
        "time_us": time_us,
        "distance_mpc": distance,
        "inclination_deg": inclination,
        "volume_mpc3": _volumes(table, distance, max_distance_mpc),
        "gw_ifar_yr": np.r_[gw["ifar_yr"], 0][gw_row],
        "paired": paired,
    }
    gw, gamma = columns.take(gw, gw_row[paired]), columns.take(gamma, gamma_row[paired])
    description = f"The injections, with their triggers and sky maps, are those of the user's table {path.name}."
    return Injections(truth, gw, gamma, count_lost(gw_row >= 0, gamma_row >= 0), description)


class PairMaps(NamedTuple):
    """The sky maps of one injection's two triggers, and what comes with them."""

    gw_prob: Array
    log_bci: float
    log_bsn: float
    gamma_prob: Array
    earth: sky.Earth | None


def user_maps(injections: Injections, nside: int | None) -> Iterator[PairMaps]:
    """Read the maps that a user's triggers name. As for real triggers, a table's value wins over a header's."""
    gw, gamma, resolution = injections.gw, injections.gamma, store.reading_nside(nside)
    for row in range(columns.length(gw)):
        if not gw["skymap"][row]:
            raise InputError(f"The injected GW trigger {str(gw['id'][row])!r} has no skymap. Give it one in its table.")
        gw_map = read_skymap(gw["skymap"][row], resolution)
        log_bci, log_bsn = (
            float(gw_map.header.get(card, np.nan) if np.isnan(gw[name][row]) else gw[name][row])
            for name, card in (("log_bci", "LOGBCI"), ("log_bsn", "LOGBSN"))
        )
        trigger = {name: column[row] for name, column in gamma.items()}
        gamma_map = gamma_maps.trigger_map(trigger, resolution)
        ra_deg, dec_deg, radius_deg = (trigger[name] for name in open_tables.EARTH_COLUMNS)
        earth: sky.Earth | None = ra_deg, dec_deg, radius_deg
        if np.isnan(ra_deg):
            earth = gamma_maps.header_earth(trigger["skymap"], gamma_map.header)
        yield PairMaps(gw_map.prob, log_bci, log_bsn, gamma_map.prob, earth)


def with_overlaps(injections: Injections, maps: Iterable[PairMaps], nside: int | None) -> Injections:
    """Keep of each pair what any ranking needs: some columns, the Bayes factors, and I_sky under both priors."""
    rows = []
    for pair in maps:
        gw_prob = sky.resample(pair.gw_prob, nside) if nside else pair.gw_prob
        avoiding = sky.sky_overlap(gw_prob, pair.gamma_prob, pair.earth) if pair.earth else np.nan
        rows.append((pair.log_bci, pair.log_bsn, sky.sky_overlap(gw_prob, pair.gamma_prob), avoiding))
    log_bci, log_bsn, all_sky, earth_avoiding = np.reshape(rows, (-1, 4)).T
    gw = {name: injections.gw[name] for name in ("time_us", "ifar_yr", "rho_hat")}
    gamma = {name: injections.gamma[name] for name in ("time_us", "duration", "spectrum", "llr", "q_gamma")}
    return replace(
        injections,
        gw=gw | {"log_bci": log_bci, "log_bsn": log_bsn},
        gamma=gamma | {"i_sky_all": all_sky, "i_sky_earth_avoiding": earth_avoiding},
    )


def write(path: Path, injections: Injections) -> None:
    """Write one job's injections."""
    with hdf.create(path, "injections") as file:
        for name in _TABLES:
            hdf.write_table(file, name, getattr(injections, name))
        hdf.write_json(file, "account", {"lost": injections.lost, "description": injections.description})


def read(paths: Sequence[Path]) -> Injections:
    """Read and join the injections of several jobs."""
    parts = []
    for path in paths:
        with hdf.read(path, "injections") as file:
            truth, gw, gamma = (hdf.read_table(file[name]) for name in _TABLES)
            parts.append(Injections(truth, gw, gamma, **hdf.read_json(file, "account")))
    truth, gw, gamma = (columns.concatenate([getattr(part, name) for part in parts]) for name in _TABLES)
    lost = sum((Counter(part.lost) for part in parts), Counter())
    return Injections(truth, gw, gamma, dict(lost), parts[0].description)


@dataclass(frozen=True)
class Sensitivity:
    """What the injections say of a search. It knows nothing of zero lag."""

    injections: Table
    """Those in joint live time: ``distance_mpc``, ``inclination_deg``, ``share_mpc3`` and ``ln_stat``
    (NaN if the search forms no pair)."""
    ifar_yr: Table
    """Their IFAR by each method, the search's own first; 0 if it misses them altogether."""
    volumes: Table
    densities: Densities | None
    """None if no injection formed a pair."""
    gw_time_s: float
    joint_time_s: float
    notes: list[str]


def write_sensitivity(path: Path, sensitivity: Sensitivity) -> None:
    """Write the measured sensitivity."""
    with hdf.create(path, "sensitivity") as file:
        for name in "injections", "ifar_yr", "volumes":
            hdf.write_table(file, name, getattr(sensitivity, name))
        if sensitivity.densities:
            hdf.write_table(file, "densities", vars(sensitivity.densities))
        rest = {name: getattr(sensitivity, name) for name in ("gw_time_s", "joint_time_s", "notes")}
        hdf.write_json(file, "account", rest)


def read_sensitivity(path: Path) -> Sensitivity:
    """Read what ``write_sensitivity`` stored."""
    with hdf.read(path, "sensitivity") as file:
        injections, ifar_yr, volumes = (hdf.read_table(file[name]) for name in ("injections", "ifar_yr", "volumes"))
        densities = Densities(**hdf.read_table(file["densities"])) if "densities" in file else None
        return Sensitivity(injections, ifar_yr, volumes, densities, **hdf.read_json(file, "account"))

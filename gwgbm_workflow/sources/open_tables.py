"""The open trigger tables, through which any GW pipeline or gamma-ray monitor enters the search."""

import os
import re
from pathlib import Path
from typing import NoReturn

import numpy as np

from ..core.columns import Array, Table
from ..core.errors import InputError
from ..core.spans import JULIAN_YEAR_S, SECOND
from ..formats.tables import UserTable, read_table
from ..store import triggers

EARTH_COLUMNS = ("earth_ra_deg", "earth_dec_deg", "earth_radius_deg")
POSITION_COLUMNS = ("ra_deg", "dec_deg", "sigma_deg")


def default_ids(time_us: Array, *template: Array) -> Array:
    """Name triggers by time and template, so that a name does not depend on the other rows.

    >>> default_ids(np.array([1187008884465000]), np.array([0.512]), np.array(["normal"])).tolist()
    ['1187008884.465000_0.512_normal']
    """
    whole, fraction = np.divmod(time_us, SECOND)
    ids = np.array([f"{a}.{b:06d}" for a, b in zip(whole.tolist(), fraction.tolist(), strict=True)], dtype=str)
    for column in template:
        values, index = np.unique(column, return_inverse=True)
        words = [f"_{value}" if isinstance(value, str) else f"_{value:.7g}" for value in values.tolist()]
        ids = np.strings.add(ids, np.array(["" if word == "_nan" else word for word in words], dtype=str)[index])
    return ids


def is_template(table: Table, duration: float | None, spectrum: str | None) -> Array:
    """Say of each gamma-ray trigger whether it has this duration and spectrum. None stands for any."""
    durations = table["duration"]
    same_duration = np.isclose(durations, durations if duration is None else duration, rtol=1e-6, atol=0)
    return same_duration if spectrum is None else same_duration & (table["spectrum"] == spectrum)


def _refuse_repeats(table: UserTable, keys: Array, what: str) -> None:
    order = np.argsort(keys, kind="stable")
    if len(repeats := np.flatnonzero(keys[order[1:]] == keys[order[:-1]])):
        first, second = order[repeats[0] : repeats[0] + 2]
        rows = f"{table.row_name(first)} and {table.row_name(second)}"
        raise InputError(f"{table.path}: {rows} {what.format(repr(str(keys[first])))}")


def _ids(table: UserTable, time_us: Array, *template: Array) -> Array:
    ids = default_ids(time_us, *template)
    _refuse_repeats(
        table, ids, "are the same trigger twice ({}). Remove the duplicate, or restore the digits of rounded times."
    )
    if "id" in table:
        ids = table.text("id")
        _refuse_repeats(table, ids, "have the same id {}. Make the ids unique, or remove the id column.")
    return ids


def _all_or_none(table: UserTable, name: str) -> Array:
    """Read an optional column in which a gap would rank or cut some triggers differently from the rest."""
    values = table.numbers(name, empty_ok=True)
    if not np.isnan(values).all():
        table.refuse(np.isnan(values), name, "is empty or NaN. Fill it in, or remove the row or the whole column.")
    return values


def _positive(table: UserTable, name: str, values: Array) -> Array:
    table.refuse(values <= 0, name, "must be above 0. Correct it, or remove the row.")
    return values


def _map_paths(table: UserTable) -> Array:
    """Return absolute paths; those in the table are relative to its folder."""
    folder = os.path.join(os.path.abspath(table.path.parent), "")
    cells = table.text("skymap", empty_ok=True).tolist()
    return np.array([os.path.expanduser(c) if c[:1] == "/" or c[:2] in ("", "~/") else folder + c for c in cells], str)


def _disc(table: UserTable, names: tuple[str, str, str], largest_deg: float) -> Table:
    """Read the right ascension, declination and size of something on the sky: in each row, all three or none."""
    if any(name in table for name in names):
        table.require(*names)
    ra, dec, size = values = [table.numbers(name, empty_ok=True) for name in names]
    for name, column in zip(names, values, strict=True):
        partly = np.isnan(column) & ~np.isnan(values).all(axis=0)
        table.refuse(partly, name, f"is empty or NaN. Give all of {', '.join(names)} in a row, or none.")
    table.refuse(np.abs(ra) > 360, names[0], "is not a right ascension. Give degrees from 0 to 360.")
    table.refuse(np.abs(dec) > 90, names[1], "is not a declination. Give degrees from -90 to 90.")
    table.refuse((size < 0) | (size > largest_deg), names[2], f"is out of range. Give degrees from 0 to {largest_deg}.")
    return dict(zip(names, values, strict=True))


def _ifar(table: UserTable, rho_hat: Array) -> Array:
    ifar = _all_or_none(table, "ifar_yr")
    table.refuse(ifar <= 0, "ifar_yr", "must be above 0. Give the inverse false-alarm rate in years.")
    # A trigger louder than 1e-7 per year is rare; one quieter than a false alarm every 3 s is not reported at all.
    if len(ifar) and np.median(ifar) < 1e-7:
        _refuse_far(table.path, "most values are below 1e-7 years, or 3 s")
    if len(ifar) >= 20 and _rank_correlation(ifar, rho_hat) < -0.8:
        _refuse_far(table.path, "it falls as rho_hat rises")
    return ifar


def check_ifar_against_time(path: Path, ifar_yr: Array, searched_s: float) -> None:
    """Refuse the FARs in Hz of a sub-threshold list, which as IFARs in years would be minutes.

    Noise alone gives IFARs up to the searched time, with a long tail upwards. The tail of FARs points down.
    """
    if len(ifar_yr) >= 10:
        low, middle, high = np.quantile(ifar_yr, [0, 0.5, 1])
        if high < min(1e-3, searched_s / JULIAN_YEAR_S / 30) and high * low < middle**2:
            _refuse_far(path, f"none is above {high:.2g} years, though noise gives IFARs up to the searched time")


def _refuse_far(path: Path, cause: str) -> NoReturn:
    raise InputError(
        f"{path}: column ifar_yr looks like a false-alarm rate (FAR): {cause}. "
        "Give its inverse in years, which is 1 / (31557600 * FAR in Hz)."
    )


def _rank_correlation(a: Array, b: Array) -> float:
    ranks = [np.unique(values, return_inverse=True)[1] for values in (a, b)]
    return float(np.corrcoef(ranks)[0, 1]) if all(rank.any() for rank in ranks) else 0.0


def _detectors(table: UserTable) -> Array:
    """Return each row's detectors in the form "H1L1", however they were separated or ordered."""
    spellings, index = np.unique(table.text("ifos", empty_ok=True), return_inverse=True)
    letters = [re.sub(r"[\W_]", "", spelling).upper() for spelling in spellings.tolist()]
    bad = np.array([not re.fullmatch(r"([A-Z]\d|[HLVKGI])*", text) for text in letters], dtype=bool)
    table.refuse(bad[index], "ifos", "is not a list of detectors. Write it as H1L1 or H1 L1 V1.")
    names = [sorted({name.ljust(2, "1") for name in re.findall(r"[A-Z]\d?", text)}) for text in letters]
    return np.array(["".join(detectors) for detectors in names], dtype=str)[index]


def read_gw(path: Path) -> Table:
    """Read a table of GW triggers."""
    table = read_table(path, triggers.GW_COLUMNS)
    time_us = table.time_us()
    rho_hat = _positive(table, "rho_hat", _all_or_none(table, "rho_hat"))
    masses = {name: _positive(table, name, table.numbers(name, empty_ok=True)) for name in ("mass1", "mass2")}
    found = {
        "id": _ids(table, time_us, *masses.values()),
        "time_us": time_us,
        "ifar_yr": _ifar(table, rho_hat),
        "rho_hat": rho_hat,
        "log_bci": table.numbers("log_bci", empty_ok=True),
        "log_bsn": table.numbers("log_bsn", empty_ok=True),
        "ifos": _detectors(table),
        "skymap": _map_paths(table),
    }
    for name in [name for name in ("spin1z", "spin2z") if name in table]:
        found[name] = np.nan_to_num(table.numbers(name, empty_ok=True))
        table.refuse(np.abs(found[name]) > 1, name, "is not a dimensionless spin. Give a number from -1 to 1.")
    return triggers.complete("gw", found | masses)


def read_gamma(path: Path) -> Table:
    """Read a table of gamma-ray triggers."""
    table = read_table(path, triggers.GAMMA_COLUMNS)
    time_us = table.time_us()
    table.require("duration", "spectrum", "llr")
    if not any(name in table for name in ("skymap", *POSITION_COLUMNS)):
        table.require("skymap (nor ra_deg, dec_deg and sigma_deg)")
    # Seven digits make 0.064 one template whether it was stored as float32 or float64.
    durations, index = np.unique(_positive(table, "duration", table.numbers("duration")), return_inverse=True)
    duration = np.array([float(f"{value:.7g}") for value in durations])[index]
    spellings, index = np.unique(table.text("spectrum"), return_inverse=True)
    spectrum = np.strings.lower(spellings)[index]
    found = {
        "id": _ids(table, time_us, duration, spectrum),
        "time_us": time_us,
        "duration": duration,
        "spectrum": spectrum,
        "llr": table.numbers("llr"),
        "q_gamma": _all_or_none(table, "q_gamma"),
        "skymap": _map_paths(table),
        **_disc(table, POSITION_COLUMNS, 360),
        **_disc(table, EARTH_COLUMNS, 90),
    }
    table.refuse(found["q_gamma"] < 0, "q_gamma", "is negative. Give the Bayes factor, not its logarithm.")
    table.refuse(found["sigma_deg"] < 1e-9, "sigma_deg", "must be above 0. Give the width of the map in degrees.")
    table.refuse(
        (found["skymap"] == "") & np.isnan(found["sigma_deg"]),
        "skymap" if "skymap" in table else "ra_deg",
        "is empty. Give each trigger a skymap, or ra_deg, dec_deg and sigma_deg.",
    )
    return triggers.complete("gamma", found)

"""The table of GW triggers, through which any pipeline enters the search."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

import numpy as np

from ...core import spans
from ...core.columns import Array
from ...core.errors import InputError
from ...core.options import Option, path
from ...core.spans import JULIAN_YEAR_S
from ...core.triggers import COLUMNS, TriggerSet
from ...formats.tables import UserTable, read_table
from ...formats.times import check_against_segments
from .. import open_tables
from ..base import WholeList
from .base import SECTION, GwSource


def _ifar(table: UserTable, rho_hat: Array) -> Array:
    ifar = open_tables.all_or_none(table, "ifar_yr")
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


def read_gw(path: Path) -> TriggerSet:
    """Read a table of GW triggers."""
    table = read_table(path, COLUMNS["gw"])
    time_us = table.time_us()
    rho_hat = open_tables.positive(table, "rho_hat", open_tables.all_or_none(table, "rho_hat"))
    masses = {
        name: open_tables.positive(table, name, table.numbers(name, empty_ok=True)) for name in ("mass1", "mass2")
    }
    found = {
        "id": open_tables.ids(table, time_us, *masses.values()),
        "time_us": time_us,
        "ifar_yr": _ifar(table, rho_hat),
        "rho_hat": rho_hat,
        "log_bci": table.numbers("log_bci", empty_ok=True),
        "log_bsn": table.numbers("log_bsn", empty_ok=True),
        "ifos": _detectors(table),
        "skymap": open_tables.map_paths(table),
    }
    for name in [name for name in ("spin1z", "spin2z") if name in table]:
        found[name] = np.nan_to_num(table.numbers(name, empty_ok=True))
        table.refuse(np.abs(found[name]) > 1, name, "is not a dimensionless spin. Give a number from -1 to 1.")
    return TriggerSet.of("gw", found | masses, source=str(path))


class GwTable(GwSource, WholeList):
    name, title = "table", "a table"
    options = (Option(SECTION, "triggers", path, None, "open table of GW triggers"),)

    def read_all(self) -> TriggerSet:
        found = replace(read_gw(self["triggers"]), segments=self.analysed_time())
        check_against_segments(found["time_us"], found.segments, found.source, self.segments_name)
        check_ifar_against_time(self["triggers"], found["ifar_yr"], spans.duration_s(found.segments))
        return found

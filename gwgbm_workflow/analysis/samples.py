"""What the Bayes factors are trained on: samples of triggers, and catalogues of bursts."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from ..core import columns
from ..core.columns import Table
from ..core.errors import InputError
from ..formats import time_grid
from ..formats.tables import read_table
from ..ranking.qg import NO_TIME
from ..sources.gamma.catalogues import trigger_time_system
from ..store import hdf, triggers
from . import localisers

_INJECTIONS = "Qg injections"
_INJECTED_BURSTS = "Qgamma injections"
_BURST_SPACING_US = 1_000_000_000
_BAYES_FACTORS = ("log_bci", "log_bsn")
_CATALOGUE_TIMES = {"trigger_time": "utc", "ttrigger": "met", "mjd": "mjd"}
"""Time columns of HEASARC's fermigbrst and of tables derived from it."""


def read_gamma_sample(path: Path, bursts: bool = False, needs_times: bool = False) -> Table:
    """Return a table's duration and llr, its time_us if it has times, and on request its burst column if filled."""
    table = read_table(path, ("duration", "llr"))
    table.require("duration", "llr")
    sample = {"duration": table.numbers("duration"), "llr": table.numbers("llr")}
    table.refuse(
        (sample["duration"] < 1e-6) | (sample["duration"] > 1e6),
        "duration",
        "is not between 1e-6 and 1e6. Give the length of the time bin in seconds.",
    )
    if needs_times or table.any_time_column:
        sample["time_us"] = table.time_us()
    if bursts and (table.text("burst", empty_ok=True) != "").any():
        sample["burst"] = table.text("burst")
    return sample


def read_gamma_triggers(paths: Sequence[Path]) -> Table:
    """Return time_us, duration and llr from tables or stored trigger files. A trigger that several hold counts once."""
    names = ("time_us", "duration", "llr")
    parts = [
        triggers.read(path, "gamma", names).table if _our_kind(path) else read_gamma_sample(path, needs_times=True)
        for path in paths
    ]
    table = columns.concatenate([{name: part[name] for name in names} for part in parts])
    table = columns.take(table, np.lexsort([table[name] for name in reversed(names)]))
    return columns.take(table, np.any([np.diff(table[name], prepend=-np.inf) != 0 for name in names], axis=0))


def _our_kind(path: Path) -> str | None:
    """Return the kind of one of our own HDF5 files, or None for any other file."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            ours, _, kind = str(file.attrs.get("format")).partition(" ")
    except OSError:
        return None
    return kind if ours == "gwgbm" else None


def read_bursts(path: Path, min_t90: float, max_t90: float) -> tuple[Table, str]:
    """Return time_us and t90 of the bursts whose T90 is in a range, ends included, and a sentence that counts them.

    Any warnings come before that sentence. A list without a t90 column is taken whole.
    """
    table = read_table(path, [*_CATALOGUE_TIMES, "t90"])
    name = table.time_column or next((name for name in _CATALOGUE_TIMES if name in table), table.any_time_column)
    if name is None:
        raise InputError(
            f"{path}: has no time column. Name one gps_time, met, utc, mjd, trigger_time or tTrigger (MET)."
        )
    system = trigger_time_system(table) if name == "trigger_time" else _CATALOGUE_TIMES.get(name)
    time_us, warnings = table.times(name, system)
    bursts = {"time_us": time_us, "t90": table.numbers("t90", empty_ok=True)}
    t90 = bursts["t90"]
    table.refuse((t90 < 0) | (t90 > 1e6), "t90", "is not between 0 and 1e6. Give it in seconds, or leave it empty.")
    if "t90" in table:
        bursts = columns.take(bursts, (t90 >= min_t90) & (t90 <= max_t90))
        account = f"{columns.length(bursts)} of {len(table)} listed bursts have T90 from {min_t90:g} to {max_t90:g} s"
        account += f"; {unknown} have no T90." if (unknown := np.count_nonzero(np.isnan(t90))) else "."
    else:
        account = f"{len(table)} bursts are listed; the list has no T90 to select by."
    if not columns.length(bursts):
        raise InputError(f"{path}: {account} Widen min-t90 and max-t90, or list more bursts.")
    if grid := time_grid.find(time_us, harmless_s=1):
        warnings.append(
            f"Warning: the times in {path.name} lie on a grid of {grid.step_s:g} s, so triggers may be matched to the "
            "wrong bursts, or to none. Export the times again with all their digits."
        )
    return bursts, " ".join([*warnings, account])


def write_injections(path: Path, table: Table, localiser: str) -> None:
    """Write simulated binaries with their log_bci and log_bsn, which are NaN where the map failed."""
    with hdf.create(path, _INJECTIONS) as file:
        hdf.write_table(file, "injections", table).attrs["localiser"] = localiser


def write_injected_bursts(path: Path, table: Table) -> None:
    """Write the duration, llr and burst of the triggers that simulated bursts gave."""
    with hdf.create(path, _INJECTED_BURSTS) as file:
        hdf.write_table(file, "triggers", table)


def read_injected_bursts(paths: Sequence[Path]) -> Table:
    """Return those triggers as a signal sample. They are put before GPS time began, so that none is ever left out."""
    parts, before = [], 0
    for path in paths:
        with hdf.read(path, _INJECTED_BURSTS) as file:
            part = hdf.read_table(file["triggers"])
        time_us = -_BURST_SPACING_US * (1 + before + part["burst"])
        parts.append(part | dict.fromkeys(("time_us", "burst", "last_us"), time_us))
        before += part["burst"].max(initial=0) + 1
    return columns.concatenate(parts)


def localisers_of(paths: Sequence[Path]) -> set[str]:
    """Return the localisers behind the files that ``read_gw_sample`` reads."""
    found = set()
    for path in paths:
        kind = _our_kind(path)
        if kind == _INJECTIONS:
            with hdf.read(path, kind) as file:
                found.add(str(file["injections"].attrs.get("localiser", localisers.UNKNOWN)))
        elif not kind:
            found.add(localisers.UNKNOWN)
        elif len(stored := triggers.read(path, "gw", ("time_us",))):
            found |= localisers.of_triggers(stored) or {localisers.UNKNOWN}
    return found


def read_gw_sample(paths: Sequence[Path]) -> tuple[Table, Counter[str]]:
    """Return log_bci, log_bsn and time_us from tables, stored trigger files or files of simulated binaries.

    Also count the binaries that were "simulated" or "failed", and the stored triggers that were dropped, by reason.
    """
    parts, counts = [], Counter[str]()
    for path in paths:
        kind = _our_kind(path)
        if kind == _INJECTIONS:
            with hdf.read(path, kind) as file:
                part = hdf.read_table(file["injections"], _BAYES_FACTORS)
            made = np.isfinite(part["log_bci"])
            counts.update(simulated=int(made.sum()), failed=int((~made).sum()))
            part = columns.take(part, made)
        elif kind:
            stored = triggers.read(path, "gw", ("time_us", *_BAYES_FACTORS))
            counts.update(stored.dropped)
            part = stored.table
            if lacking := np.count_nonzero(np.isnan(part["log_bci"] + part["log_bsn"])):
                raise InputError(
                    f"{path}: {lacking} triggers lack log_bci or log_bsn, in their table and in their map's header. "
                    "Add those columns, or give [qg_kde] noise-table."
                )
        else:
            table = read_table(path, _BAYES_FACTORS)
            table.require(*_BAYES_FACTORS)
            part = {name: table.numbers(name) for name in _BAYES_FACTORS}
            part |= {"time_us": table.time_us()} if table.any_time_column else {}
        parts.append({"time_us": np.full(columns.length(part), NO_TIME)} | part)
    return columns.concatenate(parts), counts

"""What users take away: the summary, the CSV tables, and the same results laid out like a PyCBC statmap file."""

import csv
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ..core import columns, spans
from ..core.atomic import replacing, write_text
from ..core.columns import Array, Table
from ..core.errors import InputError
from ..core.spans import SECOND, Spans
from ..search.rates import event_numbers
from ..search.settings import Search, Settings
from ..search.significance import highest_ifar_yr
from ..search.slides import background_time_s, split_live_time
from . import hdf

PAIR_COLUMNS = (
    *("gw_id", "gamma_id", "gw_time", "gamma_time", "dt", "gw_ifar_yr", "ifos", "duration", "spectrum", "llr"),
    *("ln_q_g", "ln_q_gamma", "i_sky", "ln_stat"),
)
BACKGROUND_COLUMNS = (*PAIR_COLUMNS, "shift", "gw_sources", "gamma_sources")
FOREGROUND_COLUMNS = (
    *PAIR_COLUMNS,
    *("n_louder", "ifar_yr", "ifar_is_limit", "p_value", "ifar_exc_yr", "ifar_exc_is_limit", "removed", "p_astro"),
    *("background_too_small", "sigma", "ifar_error_yr", "ifar_exc_error_yr", "gw_sources", "gamma_sources"),
    *("event", "gw_utc"),
)
_TIME_COLUMNS = ("gw_time", "gamma_time", "dt", "shift")
_PYCBC_NAMES = {
    "stat": "ln_stat",
    "ifar": "ifar_yr",
    "ifar_exc": "ifar_exc_yr",
    "fap": "p_value",
    "timeslide_id": "slide",
}
_KIND = "results"
SUMMARY_FILE = "results/summary.json"


def summarise(search: Search, n_background: int, live_s: Array) -> dict[str, Any]:
    """Return the figures of a search that say nothing about zero-lag pairs."""
    foreground_s, background_s = split_live_time(live_s)[0], background_time_s(search, live_s)
    summary: dict[str, Any] = {
        "format_version": hdf.FORMAT_VERSION,
        "n_gw": len(search.gw),
        "n_gamma": len(search.gamma),
        "n_slides": 2 * search.settings.max_slide,
        "n_background": n_background,
        "trials": search.settings.trials,
        "foreground_time_s": foreground_s,
        "background_time_s": background_s,
    }
    if search.settings.continuous:
        summary["highest_ifar_yr"] = highest_ifar_yr(search, live_s)
    for found in search.sources:
        summary.setdefault(f"{found.instrument}_sources", {})[found.name] = {
            "live_time_s": spans.duration_s(found.segments),
            "n_triggers": search.reports_of(found),
            "n_merged": len(found),
        }
    return summary


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write a JSON file with its format version."""
    write_text(path, json.dumps({"format_version": hdf.FORMAT_VERSION} | content, indent=2) + "\n")


def read_warnings(path: Path) -> list[str]:
    """Return the warnings in a summary.json. That of the first release has none."""
    try:
        return [str(warning) for warning in json.loads(path.read_bytes()).get("warnings", [])]
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: is damaged ({error}). Delete it and run the workflow again.") from None


def _cells(name: str, column: Array) -> list[str]:
    if column.dtype.kind == "U":
        # A leading apostrophe stops a spreadsheet from taking text for a formula.
        return [f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text for text in column.tolist()]
    if column.dtype.kind in "bi":
        return [str(value) for value in column.astype(np.int64).tolist()]
    form = ".6f" if name in _TIME_COLUMNS else ".8g" if column.dtype == np.float32 else ".12g"
    return ["" if value != value else format(value, form) for value in column.tolist()]


def print_csv(file: TextIO, table: Table, names: Sequence[str]) -> None:
    """Write some columns under a one-line header. A missing value or column is empty; yes and no are 1 and 0."""
    table = {name: columns.blank(float, columns.length(table)) for name in names if name not in table} | table
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(names)
    for start in range(0, columns.length(table), 10_000):
        writer.writerows(zip(*(_cells(name, table[name][start : start + 10_000]) for name in names), strict=True))


def write_csv(path: Path, table: Table, names: Sequence[str]) -> None:
    """Write what ``print_csv`` gives as a file."""
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        print_csv(file, table, names)


@dataclass(frozen=True)
class Results:
    """The open box. Pair tables have the columns of the CSV files, and each pair's rows in the search file."""

    foreground: Table
    background: Table
    curve: Table
    """The count of noise pairs against IFAR, from ``search.expectation.noise_curve``."""
    segments: dict[str, Spans]
    """``gw``, ``gamma``, ``coinc`` (their intersection) and ``foreground_veto`` (what hierarchical removal took)."""
    summary: dict[str, Any]
    """That of summary.json, and ``foreground_time_exc_s`` and ``background_time_exc_s``."""
    settings: dict[str, Any] = field(default_factory=dict)


def write(path: Path, results: Results) -> None:
    """Write the results in HDF5, with PyCBC's names linked to ours."""
    with hdf.create(path, _KIND) as file:
        for name in "foreground", "background":
            group = hdf.write_table(file, name, getattr(results, name))
            for theirs, ours in _PYCBC_NAMES.items():
                if ours in group:
                    group[theirs] = group[ours]
        hdf.write_table(file, "curve", results.curve)
        for name, segments in results.segments.items():
            hdf.write_table(
                file, f"segments/{name}", {"start": segments[:, 0] / SECOND, "end": segments[:, 1] / SECOND}
            )
        hdf.write_json(file, "summary", results.summary)
        hdf.write_json(file, "settings", results.settings)
        file.attrs["timeslide_interval"] = results.settings["step_us"] / SECOND
        for name in "foreground_time", "background_time", "foreground_time_exc", "background_time_exc":
            file.attrs[name] = results.summary[f"{name}_s"]


def read(path: Path) -> Results:
    """Read what ``write`` stored."""
    with hdf.read(path, _KIND) as file:
        foreground, background = (
            hdf.read_table(file[name], [key for key in file[name] if key not in _PYCBC_NAMES])
            for name in ("foreground", "background")
        )
        foreground.setdefault("event", event_numbers(foreground["gw_row"]))  # the first release has none
        segments = {
            name: spans.microseconds(np.column_stack([group["start"], group["end"]]))
            for name, group in file["segments"].items()
        }
        summary, settings = hdf.read_json(file, "summary"), hdf.read_json(file, "settings")
        return Results(foreground, background, hdf.read_table(file["curve"]), segments, summary, settings)


def stored_warnings(path: Path) -> list[str]:
    """Return the warnings in a results file, which has those that depend on zero lag too."""
    with hdf.read(path, _KIND) as file:
        return list(hdf.read_json(file, "summary").get("warnings", []))


def read_of(path: Path, search: Search) -> Results:
    """Read a results file, and refuse one that was made from another search."""
    found = read(path)
    sides = {"gw": search.gw, "gamma": search.gamma}
    if Settings.from_dict(found.settings) != search.settings or not all(
        found.summary[f"n_{name}"] == len(table)
        and np.array_equal(table["time_us"][pairs[f"{name}_row"]] / SECOND, pairs[f"{name}_time"])
        for name, table in sides.items()
        for pairs in (found.foreground, found.background)
    ):
        raise InputError(
            f"{path}: is foreign: it was made from other triggers or settings than this search. "
            "Give the search file and the results of one run."
        )
    return found

"""Which of some given triggers are a search's own, so that they keep the values that it gave them."""

import filecmp
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...core.columns import Array
from ...core.spans import SECOND
from ...core.triggers import POSITION_COLUMNS, TriggerSet
from ...search.settings import Search
from ...store import triggers as stored

NEW, CHANGED = -1, -2
"""In the place of a row: the search has no trigger near this time, or has one with other values."""
_SAME_US = 1000
_NEAR_US = SECOND
"""A time may have been rounded to the millisecond, or to the second."""
_NOT_MEASURED = ("id", "time_us", "catalogue", "followed_up", "out_of_reach")
_OF_THE_MAP = ("skymap", *POSITION_COLUMNS, "tail_sigma_deg", "tail_share")
_PRINTED_DIGITS = 1e-6


def _is_same_file(one: str, other: str) -> bool:
    return one == other or (Path(one).is_file() and Path(other).is_file() and filecmp.cmp(one, other, shallow=False))


def _agrees(given: Mapping[str, Any], report: Mapping[str, Any]) -> bool:
    """Say whether every value that is given is the report's. A map from photons has no file to compare with."""
    ignored = {*_NOT_MEASURED, *(_OF_THE_MAP if report.get("from_photons") else ())}
    for name in given.keys() & report.keys() - ignored:
        value, own = given[name], report[name]
        if value == own or value == "" or value != value:
            continue
        if isinstance(value, str) or isinstance(own, str):
            if not (name == "skymap" and _is_same_file(value, own)):
                return False
        elif not np.isclose(value, own, rtol=_PRINTED_DIGITS, atol=0):
            return False
    return True


def _search_row(search: Search, block: TriggerSet, report: Mapping[str, Any]) -> int:
    """Return the row of the trigger that a stored report became, be it by merging."""
    source = search.source_of(block)
    if source is not None:
        merged = (source["time_us"] == report["time_us"]) & (source["id"] == report["id"])
        if merged.any():
            return int(source["event_row"][merged][0])
    found = search.gw if block.instrument == "gw" else search.gamma
    rows = np.arange(*np.searchsorted(found["time_us"], [report["time_us"], report["time_us"] + 1]))
    return int(rows[found["id"][rows] == report["id"]][0])


def rows_in(search: Search, given: TriggerSet, block_files: Sequence[Path]) -> Array:
    """Return each trigger's row in the search, or NEW or CHANGED.

    The comparison is with the stored blocks, whose values neither merging nor the ranking has changed.
    """
    rows = np.full(len(given), NEW)
    for path in block_files:
        time_us = stored.times_us(path, given.instrument)
        first, stop = (np.searchsorted(time_us, given["time_us"] + side * _NEAR_US) for side in (-1, 1))
        if not len(near := np.flatnonzero((stop > first) & (rows < 0))):
            continue
        block = stored.read(path, given.instrument)
        for row in near:
            trigger, reports = given.row(row), map(block.row, range(first[row], stop[row]))
            same = [r for r in reports if abs(r["time_us"] - trigger["time_us"]) <= _SAME_US and _agrees(trigger, r)]
            same.sort(key=lambda report: (report["id"] != trigger["id"], abs(report["time_us"] - trigger["time_us"])))
            rows[row] = _search_row(search, block, same[0]) if same else CHANGED
    return rows

"""A run's tables as astropy has them, and what may be shown of them while the box is closed."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core import columns
from ..core.columns import Array, Table
from ..core.spans import SECOND
from ..core.triggers import COLUMNS, EARTH_COLUMNS, INTERNAL_COLUMNS, TriggerSet
from ..search.background import Background
from ..search.pairs import describe
from ..search.settings import Search
from ..store.meanings import MEANINGS, Meaning

_GIVES_AWAY = ("gw_time", "gamma_time", "shift")
_HARMLESS_TEXT = ("spectrum", "ifos", "sources")
_FOR_THE_SEARCH = {"time_us", *INTERNAL_COLUMNS} - {"weight"}
_LEAST_TIME = 1e8
"""A column of numbers as large as this may hold GPS or mission times."""


def as_astropy(table: Table, names: Sequence[str], meanings: Mapping[str, Meaning] = MEANINGS) -> Any:
    """Return a copy of some columns. A number that is missing is masked, and so is a column that the table lacks."""
    from astropy.table import Column, MaskedColumn
    from astropy.table import Table as AstropyTable

    found = AstropyTable()
    for name in names:
        values = table[name] if name in table else columns.blank(float, columns.length(table))
        unit, text = meanings.get(name, ("", None))
        if values.dtype.kind == "f" and np.isnan(values).any():
            found[name] = MaskedColumn(values, mask=np.isnan(values), fill_value=np.nan)
        else:
            found[name] = Column(values)
        found[name].unit, found[name].description = unit or None, text
    return found


def _aliases(found: TriggerSet) -> Array:
    """Number triggers in an order that says nothing of their times, and that every ranking of a run shares."""
    seed = hashlib.sha256(found.instrument.encode() + np.sort(found["time_us"]).tobytes()).digest()
    return np.random.default_rng(list(seed)).permutation(len(found)) + 1


def _alias_ids(numbers: Array) -> Array:
    return np.strings.add("#", numbers.astype(str))


def blind_background(search: Search, background: Background) -> Table:
    """Return the loudest pairs of the slides without ids, times or shifts.

    A loud signal's two triggers both lead such a list, so their times would show the signal. A continuous
    background's own list is not used: it has every pair but those at zero lag.
    """
    pairs = describe(search, columns.take(background.loudest, slice(search.settings.keep_loudest)))
    for found in search.gw, search.gamma:
        pairs[f"{found.instrument}_id"] = _alias_ids(_aliases(found)[pairs[f"{found.instrument}_row"]])
    return {name: column for name, column in pairs.items() if name not in _GIVES_AWAY}


def _may_be_times(column: Array) -> bool:
    return column.dtype.kind in "iuf" and bool((column > _LEAST_TIME).any())


def triggers(found: TriggerSet, is_open: bool) -> Table:
    """Return the columns in which some trigger has a value. A closed box keeps back all that could tell a time."""
    table = {"id": found["id"], "gps_time": found["time_us"] / SECOND}
    table |= {n: found[n] for n in found.table if n not in _FOR_THE_SEARCH and not found.lacks(n).all()}
    if is_open:
        return table
    numbers = _aliases(found)
    for name, column in list(table.items()):
        is_time = name not in COLUMNS[found.instrument] and _may_be_times(column)
        if is_time or name in EARTH_COLUMNS or (column.dtype.kind == "U" and name not in _HARMLESS_TEXT):
            del table[name]
    return columns.take({"id": _alias_ids(numbers)} | table, np.argsort(numbers))

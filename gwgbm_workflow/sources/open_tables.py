"""What the tables of GW and of gamma-ray triggers share."""

import os

import numpy as np

from ..core.columns import Array
from ..core.errors import InputError
from ..core.triggers import default_ids
from ..formats.tables import UserTable


def _refuse_repeats(table: UserTable, keys: Array, what: str) -> None:
    order = np.argsort(keys, kind="stable")
    if len(repeats := np.flatnonzero(keys[order[1:]] == keys[order[:-1]])):
        first, second = order[repeats[0] : repeats[0] + 2]
        rows = f"{table.row_name(first)} and {table.row_name(second)}"
        raise InputError(f"{table.path}: {rows} {what.format(repr(str(keys[first])))}")


def ids(table: UserTable, time_us: Array, *template: Array) -> Array:
    ids = default_ids(time_us, *template)
    _refuse_repeats(
        table, ids, "are the same trigger twice ({}). Remove the duplicate, or restore the digits of rounded times."
    )
    if "id" in table:
        ids = table.text("id")
        _refuse_repeats(table, ids, "have the same id {}. Make the ids unique, or remove the id column.")
    return ids


def all_or_none(table: UserTable, name: str) -> Array:
    """Read an optional column in which a gap would rank or cut some triggers differently from the rest."""
    values = table.numbers(name, empty_ok=True)
    if not np.isnan(values).all():
        table.refuse(np.isnan(values), name, "is empty or NaN. Fill it in, or remove the row or the whole column.")
    return values


def positive(table: UserTable, name: str, values: Array) -> Array:
    table.refuse(values <= 0, name, "must be above 0. Correct it, or remove the row.")
    return values


def map_paths(table: UserTable) -> Array:
    """Return absolute paths; those in the table are relative to its folder."""
    folder = os.path.join(os.path.abspath(table.path.parent), "")
    cells = table.text("skymap", empty_ok=True).tolist()
    return np.array([os.path.expanduser(c) if c[:1] == "/" or c[:2] in ("", "~/") else folder + c for c in cells], str)

"""Reading and checking the columns that both instruments' tables can have."""

import os
import re
from collections.abc import Callable, Collection
from contextlib import suppress

import numpy as np

from ...core.columns import Array, Table
from ...core.errors import InputError
from ...core.spans import JULIAN_YEAR_S
from ...core.triggers import COLUMNS, CONTEXT, INTERNAL_COLUMNS, default_ids
from ...formats.tables import UserTable
from .opening import Layout, Opened

_OUR_OWN = re.compile(
    rf"{'|'.join(INTERNAL_COLUMNS)}|sources|ln_q_g|ln_q_gamma|i_sky_.*|{CONTEXT}|map_size|map_mtime_ns|pair_number"
    r"|coinc_id|template_id|fluence_band|.*(full_results|reference_us|coinc_file|_psd_file)"
)
"""Columns that the search adds. A table's own column of such a name gets "table_" before it."""


def _refuse_repeats(table: UserTable, keys: Array, what: str) -> None:
    order = np.argsort(keys, kind="stable")
    if len(repeats := np.flatnonzero(keys[order[1:]] == keys[order[:-1]])):
        first, second = order[repeats[0] : repeats[0] + 2]
        rows = f"{table.row_name(first)} and {table.row_name(second)}"
        raise InputError(
            f"{table.path}: {rows} {what.format(repr(str(keys[first])))} If the table holds several lists, choose one "
            "with rows = COLUMN:VALUE."
        )


def ids(opened: Opened, time_us: Array, *template: Array) -> Array:
    table, found = opened.table, default_ids(time_us, *template)
    if not (opened.catalogue and "id" in table):
        what = "are the same trigger twice ({}). Remove the duplicate, or restore the digits of rounded times."
        _refuse_repeats(table, found, what)
    if "id" in table:
        found = table.text("id")
        _refuse_repeats(table, found, "have the same id {}. Make the ids unique, or remove the id column.")
    return found


def number(table: UserTable, name: str) -> Array:
    return table.numbers(name, empty_ok=True)


def positive(table: UserTable, name: str) -> Array:
    values = table.numbers(name, empty_ok=True)
    table.refuse(values <= 0, name, "must be above 0. Correct it, or list it in missing-values.")
    return values


def probability(table: UserTable, name: str) -> Array:
    values = table.numbers(name, empty_ok=True)
    table.refuse(
        (values < 0) | (values > 1 + 1e-6),
        name,
        "is not from 0 to 1. Give a probability, not a percentage, or list it in missing-values.",
    )
    return np.minimum(values, 1)


def ifar_yr(table: UserTable) -> Array:
    """Read the IFAR or, failing that, a FAR. A FAR of 0 is an infinite IFAR."""
    for name, years in ("ifar_yr", None), ("far_hz", 1 / JULIAN_YEAR_S), ("far_per_yr", 1):
        values = table.numbers(name, empty_ok=True, infinite_ok=True)
        if np.isnan(values).all():
            continue
        table.refuse(values < 0, name, "must be above 0, or 0. Correct it, or list it in missing-values.")
        if years is None:
            return values
        if name == "far_hz" and np.nanmedian(values) > 0.3:
            raise InputError(
                f"{table.path}: most values of far_hz are above 0.3 Hz. If they are per year, name them far_per_yr."
            )
        with np.errstate(divide="ignore", over="ignore"):
            return years / np.abs(values)
    return values


def map_paths(table: UserTable) -> Array:
    """Return absolute paths; those in the table are relative to its folder."""
    folder = os.path.join(os.path.abspath(table.path.parent), "")
    cells = table.text("skymap", empty_ok=True).tolist()
    return np.array([os.path.expanduser(c) if c[:1] == "/" or c[:2] in ("", "~/") else folder + c for c in cells], str)


def leniently(
    opened: Opened, faults: dict[str, str], name: str, read: Callable[[], Array], headings: Collection[str] = ()
) -> Array:
    """Read a column, from ``headings`` if not from its own. If nobody pointed at it, a fault only makes it blank."""
    try:
        return read()
    except InputError as error:
        if not {name, *headings}.isdisjoint(opened.named):
            raise
        faults[name] = str(error)
        return np.full(len(opened.table), np.nan)


def others(opened: Opened, layout: Layout) -> Table:
    """Return the columns that we do not know, as numbers where all cells are, and else as text.

    One that is neither, such as long text, stays behind: an unknown column is never a reason to refuse a table.
    """
    table, found = opened.table, {}
    for heading in table.names:
        name = re.sub(r"\W+", "_", heading, flags=re.ASCII).strip("_")
        if heading in layout.readable or not name:
            continue
        if name in COLUMNS[layout.instrument] or name in layout.readable or _OUR_OWN.fullmatch(name):
            name = f"table_{name}"
        try:
            found[name] = table.as_written(heading)
        except InputError:
            with suppress(InputError):
                found[name] = table.text(heading, empty_ok=True)
    return found

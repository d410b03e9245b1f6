"""The closed box's tables of the loudest slid pairs and of what dominates them. They give no id, time or shift."""

import numpy as np

from ..core import columns
from ..core.columns import Array, Table
from ..search import bursts
from ..search.background import Background
from ..search.pairs import describe
from ..search.rates import event_numbers
from ..search.settings import Search
from . import pair_tables
from .document import Cell, Grid, Heading, Item, Text

_LISTED = 20
_LOUD = 1000
"""How many of the loudest pairs are searched for the triggers that dominate."""
_DOMINANT = 5
_MANY_LISTED = 4
"""What is in so many of the listed pairs dominates too, however few of the others it is in."""


def _alias_cells(aliases: Array) -> list[Cell]:
    """A trigger or burst goes by its number, given as for events: from 1, in the order of first appearance."""
    return [Cell(f"#{alias}", alias) for alias in aliases.tolist()]


def _loudest_table(search: Search, loud: Table, burst: Array) -> Grid:
    pairs = describe(search, columns.take(loud, slice(_LISTED)))
    table = pair_tables.ranks(columns.length(pairs), {}) | pair_tables.statistic(pairs)
    for title, rows in ("GW trigger", pairs["gw_row"]), ("Burst", burst), ("Gamma-ray trigger", pairs["gamma_row"]):
        table[title] = _alias_cells(event_numbers(rows[:_LISTED]))
    caption = "The loudest slid pairs. Triggers and bursts are numbered as they first appear; the numbers are not ids."
    return pair_tables.grid(table | pair_tables.properties(search, pairs), f"{caption} {pair_tables.TERMS_CAPTION}")


def _dominant(title: str, labels: Array) -> tuple[pair_tables.Columns, Array]:
    """Return the columns on the commonest labels of the loudest pairs, and the row at which each first appears."""
    alias = event_numbers(labels)
    _, first, count = np.unique(alias, return_index=True, return_counts=True)
    listed = np.bincount(alias[:_LISTED] - 1, minlength=len(count))
    order = np.argsort(-count, kind="stable")
    top = order[(np.arange(len(order)) < _DOMINANT) | (listed[order] >= _MANY_LISTED)]
    table: pair_tables.Columns = {
        title: _alias_cells(top + 1),
        "Pairs": pair_tables.cells(count[top], "d"),
        "Share": pair_tables.cells(count[top] / len(labels), ".1%"),
        f"Of the {listed.sum()} loudest": pair_tables.cells(listed[top], "d"),
        "Best rank": pair_tables.cells(first[top] + 1, "d"),
    }
    return table, first[top]


def _commonest(name: str, labels: Array) -> str:
    return f"The commonest of the {len(np.unique(labels)):,} {name} in the {len(labels):,} loudest pairs."


def _dominant_gw(search: Search, rows: Array) -> Grid:
    table, first = _dominant("GW trigger", rows)
    return pair_tables.grid(table | pair_tables.gw_properties(search, rows[first]), _commonest("GW triggers", rows))


def _dominant_bursts(search: Search, rows: Array, burst: Array) -> Grid:
    table, first = _dominant("Burst", burst)
    table["Triggers"] = pair_tables.cells(np.array([len(np.unique(rows[burst == one])) for one in burst[first]]), "d")
    caption = (
        f"{_commonest('bursts', burst)} {bursts.RULE} Only the triggers in these pairs are counted, and the last "
        "columns describe the one in the burst's loudest pair."
    )
    return pair_tables.grid(table | pair_tables.gamma_properties(search, rows[first]), caption)


def section(search: Search, background: Background) -> list[Item]:
    """Return the loudest pairs of the slides, and the GW triggers and bursts that make most of them."""
    loud = columns.take(background.loudest, slice(min(_LOUD, search.settings.keep_loudest)))
    nearer = Text(
        "These tables are from the slides for quiet candidates. Under all shifts every two triggers form a pair, so "
        "one that was missing would show that it lies at zero lag. The open box lists the loudest of all."
    )
    if not columns.length(loud):
        return [nearer, Text("None of those slides has a pair.")]
    burst = bursts.of_pairs(search, loud)
    return [
        *([nearer] if search.settings.continuous else []),
        _loudest_table(search, loud, burst),
        Heading("Triggers that dominate"),
        Text("A real signal's triggers stay in this background, and may well lead these tables."),
        _dominant_gw(search, loud["gw_row"]),
        _dominant_bursts(search, loud["gamma_row"], burst),
    ]

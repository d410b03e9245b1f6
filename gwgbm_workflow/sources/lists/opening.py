"""From a file to a table with our column names: ``rows``, ``missing-values``, a known catalogue, and ``columns``."""

import difflib
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...core.columns import Array
from ...core.errors import InputError
from ...formats.columns import bare, column_name
from ...formats.tables import TIME_COLUMNS, UserTable, read_table
from . import advice
from .catalogue import Catalogue

TIMES = (*TIME_COLUMNS, "mjd")
RATES = ("ifar_yr", "far_hz", "far_per_yr")
"""Of each of these two sets one column is read: the one that ``columns`` names, or else the first."""


@dataclass(frozen=True)
class Layout:
    """What is read of one instrument's tables."""

    instrument: str
    strict: tuple[str, ...]
    """Columns in which a bad value is always refused."""
    lenient: tuple[str, ...]
    """Columns whose names are common, and in which a bad value is refused only if the search uses them."""
    catalogues: Sequence[Catalogue]

    @property
    def readable(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*TIMES, *self.strict, *self.lenient)))


@dataclass(frozen=True)
class Choices:
    """The values of ``columns``, ``rows`` and ``missing-values``."""

    columns: Sequence[tuple[str, str]] = ()
    rows: Sequence[tuple[str, str]] = ()
    missing: Sequence[str] = ()

    def row_column(self, table: UserTable, name: str, instrument: str) -> str:
        """Return the column that ``rows`` means, by the table's name for it or by ours."""
        headings = {column_name(ours): theirs for ours, theirs in self.columns}
        heading = name if column_name(name) in table else headings.get(column_name(name), name)
        return _heading_of(table, heading, "rows", instrument)

    def fitting(self, path: Path, layout: Layout) -> "Choices":
        """Return the choices that name a column of a table, which need not have the headings that they were for."""
        table = _read(path, layout, self)
        headings = {*table.names, *map(bare, table.names)}
        columns = [(ours, theirs) for ours, theirs in self.columns if column_name(theirs) in headings]
        headings |= {column_name(ours) for ours, _ in columns}
        return Choices(columns, [row for row in self.rows if column_name(row[0]) in headings], self.missing)

    def problems(self, layout: Layout) -> list[str]:
        """Return what is wrong with ``columns`` whatever the table, in words that follow the key's name."""
        ours = [column_name(name) for name, _ in self.columns]
        found = [f"names {name} twice. Keep one." for name in dict.fromkeys(ours) if ours.count(name) > 1]
        for name, heading in self.columns:
            if column_name(name) not in layout.readable:
                nearest = difflib.get_close_matches(name.lower(), layout.readable, n=1, cutoff=0)[0]
                remedy = (
                    f"Write {heading}:{name}"
                    if column_name(heading) in layout.readable
                    else f"The nearest is {nearest}"
                )
                found.append(f"= {name}:{heading} must begin with one of our columns, which {name} is not. {remedy}.")
        for group in TIMES, RATES:
            if len(both := [name for name in group if name in ours]) > 1:
                found.append(f"names both {both[0]} and {both[1]}, which say the same. Keep one.")
        return found


@dataclass(frozen=True)
class Opened:
    """The chosen rows of one file."""

    table: UserTable
    """With our names for the columns."""
    whole: UserTable
    """As the file has it."""
    catalogue: Catalogue | None
    named: Collection[str]
    """Our columns that the user or the catalogue pointed at."""
    dropped: dict[str, int] = field(default_factory=dict)
    matched: Collection[tuple[str, str]] = ()
    """The entries of ``rows`` that some row has."""


def _heading_of(table: UserTable, heading: str, key: str, instrument: str) -> str:
    """Return the column that a user means. What its heading has in brackets may be left out."""
    name = column_name(heading)
    found = [name] if name in table else [each for each in table.names if bare(each) == name]
    if len(found) != 1:
        raise InputError(
            f"{table.path}: has no column {heading!r}, which [workflow-{instrument}] {key} names. "
            f"{advice.listed_columns(table)} Correct {key}."
        )
    return found[0]


def _equal(table: UserTable, name: str, value: str) -> Array:
    """Compare a column with a value as text in any letter case, or as numbers."""
    cells, index = np.unique(np.array(table.cells(name), dtype=str), return_inverse=True)

    def is_same(cell: str) -> bool:
        with suppress(ValueError):
            return float(cell) == float(value) if not value.isalpha() else cell.lower() == value.lower()
        return cell.lower() == value.lower()

    return np.array([is_same(cell) for cell in cells.tolist()], bool)[index]


def _chosen_rows(table: UserTable, choices: Choices, instrument: str) -> tuple[dict[str, Array], list[tuple[str, str]]]:
    """Return, by column, the rows that have one of its values in ``rows``, and the entries that any row has."""
    by_column: dict[str, Array] = {}
    matched = []
    for name, value in choices.rows:
        column = choices.row_column(table, name, instrument)
        same = _equal(table, column, value)
        by_column[column] = by_column.get(column, False) | same
        matched += [(name, value)] if same.any() else []
    return by_column, matched


def _with_our_names(table: UserTable, source: UserTable, headings: dict[str, str]) -> UserTable:
    """Add columns of ``source``, which has the same rows, and take out those that would be read in their place."""
    rivals = [name for group in (TIMES, RATES) if not headings.keys().isdisjoint(group) for name in group]
    added = [(name, cells) for name, cells in source.renamed(headings).columns if name in headings]
    columns = [*table.without(*rivals, *headings).columns, *added]
    return replace(table, columns=columns, headings={**table.headings, **headings})


def _users_headings(table: UserTable, choices: Choices, instrument: str) -> dict[str, str]:
    return {column_name(name): _heading_of(table, heading, "columns", instrument) for name, heading in choices.columns}


def _read(path: Path, layout: Layout, choices: Choices) -> UserTable:
    hints = [*layout.readable, *(catalogue.heading[0] for catalogue in layout.catalogues)]
    hints += [column_name(heading) for _, heading in choices.columns]
    return read_table(path, layout.strict, hints, member="complete")


def open_list(path: Path, layout: Layout, choices: Choices) -> Opened:
    """Read a table, keep the chosen rows, and give the columns our names."""
    whole = _read(path, layout, choices)
    known = () if whole.time_column else layout.catalogues
    catalogue = next((catalogue for catalogue in known if catalogue.recognises(whole)), None)
    whole = replace(whole, missing=(*choices.missing, *(catalogue.missing if catalogue else ())))

    by_column, matched = _chosen_rows(whole, choices, layout.instrument)
    unwanted = {"not among the chosen rows": ~np.all([np.ones(len(whole), bool), *by_column.values()], axis=0)}
    if catalogue:
        unwanted |= {} if catalogue.class_column in by_column else catalogue.unwanted(whole)
        unwanted["listed with no time"] = catalogue.untimed(whole)
    kept, dropped = np.ones(len(whole), bool), {}
    for reason, rows in unwanted.items():
        if count := int(np.count_nonzero(rows & kept)):
            dropped[reason], kept = count, kept & ~rows

    table = source = whole.take(kept)
    named: set[str] = set()
    if catalogue:
        renames = {name: heading for name, heading in catalogue.renames.items() if heading in source}
        derived = catalogue.derived(source)
        table = _with_our_names(table, source, renames).with_columns(**derived)
        named = {*catalogue.heading, *renames, *derived}
        source = replace(source, columns=[*source.columns, *table.without(*source.names).columns])
    headings = _users_headings(source, choices, layout.instrument)
    table = _with_our_names(table, source, headings)
    if not table.any_time_column:
        raise InputError(
            f"{path}: has no column gps_time (nor met, utc or mjd). "
            f"{advice.mending(whole, layout.instrument, choices.columns, 'gps_time')}"
        )
    return Opened(table, whole, catalogue, {*named, *headings}, dropped, matched)

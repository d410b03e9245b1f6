"""The tables of a search's sources and states."""

import numpy as np

from ..core import spans
from ..core.columns import Table
from ..core.spans import DAY_S
from ..core.triggers import TITLES, TriggerSet
from ..search.settings import Search
from .document import Cell, Grid, Heading, Item
from .wording import cell


def _count(number: int | np.integer) -> Cell:
    return Cell(f"{number:,}", int(number))


def _source_row(search: Search, source: TriggerSet, loud: Table) -> list[str | Cell]:
    rows, factor = loud[f"{source.instrument}_row"], search.band_factor(loud)
    led, reports = search.led_by(source), search.reports_of(source)
    days = spans.duration_s(source.segments) / DAY_S
    return [
        source.name,
        TITLES[source.instrument],
        cell(days, ".1f" if days >= 1 else ".2g"),
        _count(reports),
        _count(reports - len(source)),
        _count(led.sum()),
        cell(factor[led[rows]].sum() / factor.sum() if factor.any() else np.nan, ".1%"),
    ]


def summary(search: Search, loud: Table) -> list[Item]:
    """Return what each named source brings, given the loudest background pairs."""
    if not search.sources:
        return []
    loud = {name: loud[name][: search.settings.keep_loudest] for name in ("gw_row", "gamma_row")}
    header = "Source", "Messenger", "Live time (days)", "Triggers", "Its alone", "Events led", "Share of the background"
    caption = (
        "Triggers are counted after the cuts. Reports of one event by several sources are merged, and one leads: "
        f"it stands for the event. The share is that of the {len(loud['gw_row']):,} loudest background pairs in which "
        "the source leads, so each messenger's add up to 100%."
    )
    return [Heading("Sources"), Grid(header, [_source_row(search, each, loud) for each in search.sources], caption)]


def states(search: Search) -> list[Item]:
    """Return each state's time and triggers, and the range of the factors on its pairs."""
    if not search.states:
        return []
    rows: list[list[str | Cell]] = []
    factor = search.states.band_factor
    for found, cut, own in (search.gw, search.states.gw, factor), (search.gamma, search.states.gamma, factor.T):
        counts = np.bincount(found["state"], minlength=len(cut))
        for (title, time), count, factors in zip(cut.items(), counts, own, strict=True):
            days = spans.duration_s(time) / DAY_S
            numbers = cell(days), _count(count), cell(count / days), cell(factors.min()), cell(factors.max())
            rows.append([TITLES[found.instrument], title, *numbers])
    header = "Messenger", "Observing", "Live time (days)", "Triggers", "Per day", "Least factor", "Largest factor"
    caption = (
        "A background pair counts by a factor: the share of the zero-lag time that its two states have together, over "
        "their share of the shifted time. It is 0 for states that never meet at zero lag."
    )
    return [Heading("States"), Grid(header, rows, caption)]

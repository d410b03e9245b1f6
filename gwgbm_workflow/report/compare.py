"""One page that sets several opened runs side by side."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core import columns
from ..search.settings import Settings
from ..store.results import Results
from . import events, ifar_plots, pair_tables, style
from .document import Cell, Grid, Heading, Item, Site, Text, notes
from .wording import USERS_OWN, describe_search, describe_size

_TOP = 10
_SHORT_NAME = 25
"""Two names of so many letters fit side by side in a legend."""


@dataclass(frozen=True)
class OpenedRun:
    name: str
    label: str | None
    results: Results


def _events(runs: Sequence[OpenedRun]) -> Item:
    """An event is known in every run by its GW time, even where its triggers have other ids."""
    leading = [events.leading_pairs(run.results.foreground) for run in runs]
    names = ("gw_id", "gamma_id", "gw_time", "dt", "llr", "ifar_yr", "duration", "spectrum")
    tops = columns.concatenate([{name: own[name][:_TOP] for name in names} for own in leading])
    if not columns.length(tops):
        return Text("No run has a candidate.")
    tops = columns.take(tops, np.argsort(-tops["ifar_yr"], kind="stable"))
    tops = columns.take(tops, np.sort(np.unique(tops["gw_time"], return_index=True)[1]))
    table = pair_tables.ranks(columns.length(tops), {})
    numbers: pair_tables.Columns = {}
    partners: pair_tables.Columns = {}
    for run, own in zip(runs, leading, strict=True):
        row_of = {time: row for row, time in reversed(list(enumerate(own["gw_time"].tolist())))}
        rows = [row_of.get(time) for time in tops["gw_time"].tolist()]
        ifars = pair_tables.ifar_cells(own)
        table[f"{run.name}: IFAR (yr)"] = [Cell("absent", -np.inf) if row is None else ifars[row] for row in rows]
        numbers[f"{run.name}: event"] = ["" if row is None else Cell(f"{row + 1:,}", row + 1) for row in rows]
        partners[f"{run.name}: gamma-ray trigger"] = ["" if row is None else str(own["gamma_id"][row]) for row in rows]
    identity = pair_tables.identity(tops)
    del identity["Gamma-ray trigger"]
    table |= identity | numbers | partners
    table |= {"dt (s)": pair_tables.cells(tops["dt"], "+.2f"), "LLR": pair_tables.cells(tops["llr"])}
    table |= {"Duration (s)": pair_tables.cells(tops["duration"], ".4g"), "Spectrum": tops["spectrum"].tolist()}
    caption = (
        f"The {_TOP} most significant events of each run, with their inclusive IFAR and number in every run. "
        f"{pair_tables.EVENTS_CAPTION} The last columns are from the run that gives it the longest IFAR. > marks a "
        "lower limit. An event is absent from a run that has no pair at exactly that GW time. Click a title to sort; "
        "scroll sideways for more."
    )
    return pair_tables.grid(table, caption)


def _overlay(runs: Sequence[OpenedRun]) -> style.Plot:
    figure, axes = ifar_plots.count_axes()
    most = max(columns.length(run.results.foreground) for run in runs)
    ifar_plots.set_limits(axes, np.concatenate([run.results.curve["ifar_yr"] for run in runs]), most)
    for run, colour, line in zip(runs, itertools.cycle(style.COLOURS), itertools.cycle(("-", "--", "-."))):
        pairs, curve = run.results.foreground, run.results.curve
        ifar_plots.draw_count(axes, pairs["ifar_yr"], pairs["ifar_is_limit"], colour, style.plain(run.name), line)
        axes.plot(curve["ifar_yr"], curve["expected"], ":", color=colour, linewidth=0.8)
    style.legend_above(figure, 2 if max(len(run.name) for run in runs) <= _SHORT_NAME else 1)
    caption = "Each run's cumulative count of pairs. Thin dotted lines are what noise gives; triangles are limits."
    return "all_runs", figure, caption


def _own_plot(run: OpenedRun) -> style.Plot:
    figure = ifar_plots.count_against_ifar(run.results.foreground, run.results.curve, "Zero lag")
    figure.axes[0].set_title(style.plain(run.name))
    return "run", figure, f"Cumulative count of {run.name}. {ifar_plots.CAPTION}"


def _described(run: OpenedRun) -> dict[str, str]:
    settings, event = Settings.from_dict(run.results.settings), run.results.foreground["event"]
    statistic = {"Statistic": f"{settings.statistic.name}. {settings.statistic.summary or USERS_OWN}"}
    found = {"Zero-lag pairs": f"{len(event):,}", "Events": f"{event.max(initial=0):,}"}
    size = describe_size(run.results.summary)
    return {"Label": run.label or ""} | describe_search(settings) | statistic | size | found


def _settings(runs: Sequence[OpenedRun]) -> Grid:
    described = [_described(run) for run in runs]
    rows = [(name, *values) for name in described[0] if any(values := [one[name] for one in described])]
    return Grid(("Run", *(run.name for run in runs)), rows, "What each run did.")


def _warnings(runs: Sequence[OpenedRun]) -> list[Item]:
    items: list[Item] = []
    for run in runs:
        if warnings := run.results.summary.get("warnings"):
            items += [Heading(f"Warnings of {run.name}"), *notes(warnings)]
    return items


@style.on_screen()
def write(path: Path, runs: Sequence[OpenedRun]) -> None:
    """Write the page as one file."""
    label = "; ".join(dict.fromkeys(run.label for run in runs if run.label))
    items = [
        Text("Each IFAR holds for its own run. Choosing the best run after seeing these results adds a trials factor."),
        Heading("Events"),
        _events(runs),
        *_warnings(runs),
        Heading("Count against IFAR"),
        _overlay(runs),
        *map(_own_plot, runs),
        Heading("Settings"),
        _settings(runs),
    ]
    Site("Comparison", label).write_top(path, "Runs side by side", items)

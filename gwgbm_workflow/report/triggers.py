"""The closed box's section on live time and triggers. Whatever it shows against time is summed over many triggers."""

import itertools
from dataclasses import replace

import numpy as np

from ..core import spans
from ..core.columns import Array, Table
from ..core.sky import MASKED
from ..core.spans import DAY_S, SECOND, Spans
from ..core.triggers import TITLES, TriggerSet
from ..formats.times import utc_from_gps
from ..search import flares
from ..search.merging import MERGED
from ..search.settings import Search
from . import sources, style
from .document import Cell, Facts, Grid, Heading, Item, notes
from .sky_caveats import BROAD_LLR, UNMASKED, masking, occultation, uniform_maps, unknown_earth
from .wording import number, span

_TRIGGERS_PER_BIN = 30
_MOST_BINS = 40


def _days(time_us: Array, extent: Array) -> Array:
    return (time_us - extent[0]) / SECOND / DAY_S


def _time_label(extent: Array) -> str:
    return f"Time (days since {utc_from_gps(extent[0] / SECOND)[:16].replace('T', ' ')} UTC)"


def _segment_plot(lists: dict[str, Spans], extent: Array) -> style.Plot:
    figure, axes = style.new_axes(_time_label(extent), "")
    for row, (segments, colour) in enumerate(zip(lists.values(), itertools.cycle(style.COLOURS))):
        bars = [(start, end - start) for start, end in _days(segments, extent).tolist()]
        axes.broken_barh(bars, (row - 0.35, 0.7), color=colour, linewidth=0, snap=False)  # some are under a pixel
    axes.set_yticks(range(len(lists)), list(lists))
    axes.invert_yaxis()
    figure.set_figheight(1.3 + 0.3 * len(lists))
    return "segments", figure, "Each instrument's segments, and their intersection, in which zero-lag pairs are sought."


def _rate_plot(name: str, triggers: TriggerSet, extent: Array, colour: str) -> style.Plot:
    time_us = triggers.table["time_us"]
    # Bins of equal live time, not of equal count: their edges then owe nothing to any trigger's time.
    bins = int(np.clip(len(time_us) // _TRIGGERS_PER_BIN, 1, _MOST_BINS))
    live_us = np.r_[0, np.cumsum(np.diff(triggers.segments))]
    edges = np.interp(np.linspace(0, live_us[-1], bins + 1), np.repeat(live_us, 2)[1:-1], triggers.segments.ravel())
    count, hours = np.histogram(time_us, edges)[0], live_us[-1] / bins / SECOND / 3600
    days = _days(edges, extent)
    figure, axes = style.new_axes(_time_label(extent), f"{name} triggers (per hour)")
    middle, half = (days[1:] + days[:-1]) / 2, np.diff(days) / 2
    axes.errorbar(middle, count / hours, np.sqrt(count) / hours, half, "none", ecolor=colour)
    axes.axhline(count.mean() / hours, color=style.BLACK, linestyle="--", linewidth=1)
    caption = (
        f"{name} triggers per hour of live time, after cuts. Each bin holds {number(hours)} live hours; its error is "
        "Poisson. The dashed line is the mean."
    )
    if found := flares.find(triggers):
        around = spans.coalesce(flare.around_us for flare in found)
        for start, end in _days(spans.clip(around, *extent), extent).tolist():
            axes.axvspan(start, end, color=colour, alpha=0.15)
        axes.set_yscale("log")
        caption += " Each shaded time holds a flare."
    else:
        axes.set_ylim(bottom=0)
    return f"{name.lower()}_rate", figure, caption


def _account(name: str, triggers: TriggerSet, used: int) -> Facts:
    rows = {"Read": used + sum(triggers.dropped.values())}
    rows |= {f"Cut: {reason}": count for reason, count in triggers.dropped.items()}
    rows |= {"Used": used} | {f"Of those, {remark}": count for remark, count in triggers.remarks.items()}
    values = {what: f"{count:,}" for what, count in rows.items()}
    return Facts(f"{name} triggers", values, "Each trigger that was read is either used or cut, for one reason.")


def _accounts(search: Search, found: TriggerSet) -> list[Facts]:
    title = TITLES[found.instrument]
    if not (own := [source for source in search.sources if source.instrument == found.instrument]):
        return [_account(title[0].upper() + title[1:], found, len(found))]
    merged = replace(found, dropped={MERGED: found.dropped.get(MERGED, 0)}, remarks={})
    each = [_account(f"Source {source.name}: {title}", source, search.reports_of(source)) for source in own]
    return [*each, _account(f"All sources: {title}", merged, len(found))]


def _lost_time(search: Search) -> list[Facts]:
    """Account for the time of each source whose data we searched ourselves."""
    accounts = []
    for found in [source for source in search.sources if source.instrument == "gamma"] or [search.gamma]:
        if found.lost_us:
            times_s = {"Searched": spans.duration_s(found.segments)}
            times_s |= {f"Left out: {reason}": time_us / SECOND for reason, time_us in found.lost_us.items()}
            rows = {what: f"{time_s:,.3f} s" for what, time_s in ({"In all": sum(times_s.values())} | times_s).items()}
            title = f"Source {found.name}: time of the photons" if found.name else "Time of the photons"
            accounts.append(Facts(title, rows, "Each second is either searched or left out, for one reason."))
    return accounts


def _masking_table(gamma: Table) -> list[Item]:
    behind, broad = occultation(gamma)
    if not len(behind):
        return []
    classes = {
        f"at most {MASKED:g}": behind <= MASKED,
        f"{MASKED:g} to {UNMASKED:g}": (behind > MASKED) & (behind <= UNMASKED),
        f"above {UNMASKED:g}": behind > UNMASKED,
    }
    grid = Grid(
        ("Probability behind the Earth", "Maps", f"With LLR < {BROAD_LLR}"),
        [(name, *(Cell(f"{n:,}", n) for n in (rows.sum(), rows[broad].sum()))) for name, rows in classes.items()],
        "Gamma-ray map files, as delivered. A masked map falls in the first row. So may the narrow map of a loud "
        "trigger, but seldom the broad one of a quiet trigger.",
    )
    return [grid]


def section(search: Search) -> list[Item]:
    gw, gamma = search.gw, search.gamma
    lists = {"GW": gw.segments, "Gamma-ray": gamma.segments, "Joint": spans.intersect(gw.segments, gamma.segments)}
    edges = np.concatenate([gw.segments, gamma.segments])
    extent = np.array([edges.min(), edges.max()])
    live = {
        f"{name} live time": f"{span(spans.duration_s(rows))} in {len(rows):,} segment{'s' * (len(rows) != 1)}"
        for name, rows in lists.items()
    }
    for name, time_s in zip(("Start", "End"), (extent / SECOND).tolist(), strict=True):
        live[name] = f"GPS {time_s:.0f}, {utc_from_gps(time_s)[:19].replace('T', ' ')} UTC"
    return [
        Heading("Live time"),
        Facts("Segments", live),
        _segment_plot(lists | {f"{TITLES[s.instrument]}: {s.name}": s.segments for s in search.sources}, extent),
        *_lost_time(search),
        *sources.states(search),
        Heading("Triggers read, cut and used"),
        *_accounts(search, gw),
        *_accounts(search, gamma),
        *notes(gw.notes + gamma.notes),
        Heading("Trigger rates"),
        _rate_plot("GW", gw, extent, style.BLUE),
        _rate_plot("Gamma-ray", gamma, extent, style.VERMILION),
        Heading("Sky maps"),
        *notes([*uniform_maps(search), *unknown_earth(search), masking(gamma.table)]),
        *_masking_table(gamma.table),
    ]

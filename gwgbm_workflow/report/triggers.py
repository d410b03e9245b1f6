"""The closed box's section on live time and triggers. Whatever it shows against time is summed over many triggers."""

import numpy as np

from ..core import spans
from ..core.columns import Array, Table
from ..core.sky import MASKED
from ..core.spans import DAY_S, SECOND, Spans
from ..core.triggers import TITLES, TriggerSet
from ..formats.times import utc_from_gps
from ..search.settings import Search
from ..sources.missing_maps import is_uniform
from . import style
from .document import Cell, Facts, Grid, Heading, Item, Text, notes
from .wording import number, span

_TRIGGERS_PER_BIN = 30
_MOST_BINS = 40
_UNMASKED = 0.01
"""More than another radius or pixel grid could leave inside the Earth's limb."""
_BROAD_LLR = 10
"""Quieter triggers have maps so broad that almost every one reaches the Earth, unless it was masked."""
_MIXED_SHARE = 0.1


def _days(time_us: Array, extent: Array) -> Array:
    return (time_us - extent[0]) / SECOND / DAY_S


def _time_label(extent: Array) -> str:
    return f"Time (days since {utc_from_gps(extent[0] / SECOND)[:16].replace('T', ' ')} UTC)"


def _segment_plot(lists: dict[str, Spans], extent: Array) -> style.Plot:
    figure, axes = style.new_axes(_time_label(extent), "")
    for row, (segments, colour) in enumerate(zip(lists.values(), style.COLOURS, strict=False)):
        bars = [(start, end - start) for start, end in _days(segments, extent).tolist()]
        axes.broken_barh(bars, (row - 0.35, 0.7), color=colour, linewidth=0, snap=False)  # some are under a pixel
    axes.set_yticks(range(len(lists)), list(lists))
    axes.invert_yaxis()
    figure.set_figheight(2.2)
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
    axes.set_ylim(bottom=0)
    caption = (
        f"{name} triggers per hour of live time, after cuts. Each bin holds {number(hours)} live hours; its error is "
        "Poisson. The dashed line is the mean."
    )
    return f"{name.lower()}_rate", figure, caption


def _account(name: str, triggers: TriggerSet) -> Facts:
    used = len(triggers)
    rows = {"Read": used + sum(triggers.dropped.values())}
    rows |= {f"Cut: {reason}": count for reason, count in triggers.dropped.items()}
    rows |= {"Used": used} | {f"Of those, {remark}": count for remark, count in triggers.remarks.items()}
    values = {what: f"{count:,}" for what, count in rows.items()}
    return Facts(f"{name} triggers", values, "Each trigger that was read is either used or cut, for one reason.")


def _occultation(gamma: Table) -> tuple[Array, Array]:
    """Return the probability behind the Earth of each delivered map, and whether the map is a broad one."""
    known = (gamma["skymap"] != "") & ~np.isnan(gamma["behind_earth"])
    return gamma["behind_earth"][known], gamma["llr"][known] < _BROAD_LLR


def masking(gamma: Table) -> Text:
    """Say whether the gamma-ray maps came with the Earth masked, and warn if only some did."""
    behind, broad = _occultation(gamma)
    if not len(behind):
        return Text("No gamma-ray trigger has both a map file and the Earth's position, so masking does not arise.")
    if not (behind > _UNMASKED).any():
        return Text(
            "The gamma-ray maps were delivered with the Earth masked, as far as they show: none has more than "
            f"{_UNMASKED:.0%} behind it. A trigger that pointed at the Earth therefore loses little by it."
        )
    if np.sum(behind[broad] <= MASKED) > _MIXED_SHARE * broad.sum():
        return Text(
            "Warning: the gamma-ray maps are a mix. Some were delivered with the Earth masked and renormalised, and "
            "some not, so like triggers get unlike sky overlaps. Use the maps of one version of the search.",
            warning=True,
        )
    return Text("The gamma-ray maps were delivered unmasked: they keep their probability behind the Earth.")


def _masking_table(gamma: Table) -> list[Item]:
    behind, broad = _occultation(gamma)
    if not len(behind):
        return []
    classes = {
        f"at most {MASKED:g}": behind <= MASKED,
        f"{MASKED:g} to {_UNMASKED:g}": (behind > MASKED) & (behind <= _UNMASKED),
        f"above {_UNMASKED:g}": behind > _UNMASKED,
    }
    grid = Grid(
        ("Probability behind the Earth", "Maps", f"With LLR < {_BROAD_LLR}"),
        [(name, *(Cell(f"{n:,}", n) for n in (rows.sum(), rows[broad].sum()))) for name, rows in classes.items()],
        "Gamma-ray map files, as delivered. A masked map falls in the first row. So may the narrow map of a loud "
        "trigger, but seldom the broad one of a quiet trigger.",
    )
    return [grid]


def sky_caveats(search: Search) -> list[Item]:
    """Say for how many triggers the sky term is not what the settings suggest."""
    if not search.settings.statistic.needs.maps:
        return []
    items: list[Item] = []
    for found in search.gw, search.gamma:
        if count := is_uniform(found).sum():
            text = (
                f"Warning: {count:,} of the {np.sum(~found['out_of_reach']):,} {TITLES[found.instrument]} triggers "
                "that a slide can pair have a uniform sky map. The sky says nothing for or against their pairs: I_sky "
                "is 1 and the sky term 0, or less where the Earth hides part of the sky. Their IFARs are valid, but a "
                "true pair cannot gain from matching maps. Give maps to change that."
            )
            items.append(Text(text, warning=True))
    unknown = np.sum(search.gamma.lacks_in_reach("earth_radius_deg"))
    if search.settings.earth_avoiding and unknown:
        text = f"The Earth's position is not known for {unknown:,} gamma-ray triggers, so their overlaps are all-sky."
        items.append(Text(text))
    return items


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
        _segment_plot(lists, extent),
        Heading("Triggers read, cut and used"),
        _account("GW", gw),
        _account("Gamma-ray", gamma),
        *notes(gw.notes + gamma.notes),
        Heading("Trigger rates"),
        _rate_plot("GW", gw, extent, style.BLUE),
        _rate_plot("Gamma-ray", gamma, extent, style.VERMILION),
        Heading("Sky maps"),
        *sky_caveats(search),
        masking(gamma.table),
        *_masking_table(gamma.table),
    ]

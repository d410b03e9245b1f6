"""The closed box's sections on the time slides.

They give no trigger's time or id, and no loud pair's shift: with the delays, shifts would give away how far apart two
triggers lie at zero lag.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..core import columns
from ..core.columns import Array
from ..core.spans import DAY_S, JULIAN_YEAR_S, SECOND
from ..search import counts
from ..search.background import Background
from ..search.counts import Counts
from ..search.expectation import mock_foreground, noise_curve
from ..search.pairs import describe
from ..search.settings import Search
from ..search.significance import Scale, highest_ifar_yr, ifar_yr
from ..search.slides import background_time_s, split_live_time
from ..search.stationarity import rate_against_shift
from . import events, ifar_plots, loud_pairs, pair_tables, style
from .document import Heading, Item, Text
from .wording import span

_LISTED = 20
_MOST_SPECTRA = 6
_MOST_DURATIONS = 10
_LINEAR_RANGE = 200
"""A wider range of ln L gets a logarithmic axis."""
_LINES = ("-", "--", "-.", ":")

_Curve = tuple[str, list[int], dict[str, Any]]
"""A label, the kinds of gamma-ray trigger that are summed, and the look of the line."""


def _by_duration(search: Search, kinds: Sequence[int]) -> list[_Curve]:
    """Group kinds by duration, with a label and a line style that are the same in every plot."""
    durations = np.unique([duration for _, duration in search.kinds])
    groups = np.array_split(durations, min(len(durations), _MOST_DURATIONS))
    found: list[_Curve] = []
    for index, (group, colour) in enumerate(zip(groups, style.ordered_colours(len(groups)), strict=True)):
        label = f"{group[0]:.4g} s" if len(group) == 1 else f"{group[0]:.3g} to {group[-1]:.3g} s"
        label = label if group[-1] else "not given"
        if members := [kind for kind in kinds if search.kinds[kind][1] in group]:
            found.append((label, members, {"color": colour, "linestyle": _LINES[index % 2]}))
    return found


def _rate_curve(parts: Sequence[Counts], background_yr: float) -> tuple[Array, Array]:
    merged = counts.thin(counts.merge(parts))
    finite = np.isfinite(merged.ln_stat) & (np.cumsum(merged.pairs) > 0)
    return merged.ln_stat[finite], np.cumsum(merged.pairs)[finite] / background_yr


def _set_statistic_range(axes: Axes, ln_stat: Array, rate: Array) -> None:
    """Leave out the long tail of the quietest pairs, over which the rate hardly changes."""
    low, high = ln_stat[np.searchsorted(rate, 0.8 * rate[-1])], ln_stat[0]
    if high - low > _LINEAR_RANGE and low > 0:
        axes.set(xscale="log", xlim=(low / 1.2, high * 1.2))
        return
    if high - low > _LINEAR_RANGE:
        axes.set_xscale("symlog", linthresh=10)
    axes.set_xlim(low - 0.5, high + 0.5 + 0.03 * (high - low))


def _rate_plots(search: Search, background: Background, live_s: Array) -> list[Item]:
    scale = Scale.of(search, background, live_s)
    background_yr = scale.slid_s / JULIAN_YEAR_S
    everything = _rate_curve([scale.counts(index) for index in range(search.n_bins)], scale.time_s / JULIAN_YEAR_S)
    if not len(everything[0]):
        return [Text("Every background pair has ln L = -inf.")]
    kinds: dict[str, list[int]] = {}
    for kind, (spectrum, _) in enumerate(search.kinds):
        kinds.setdefault(spectrum or "not given", []).append(kind)
    fullest = sorted(kinds, key=lambda spectrum: -sum(background.by_kind[kind].total for kind in kinds[spectrum]))
    spectra = sorted(fullest[:_MOST_SPECTRA])

    def plot(name: str, title: str, curves: Sequence[_Curve], caption: str) -> Item:
        figure, axes = style.new_axes("ln L", "Pairs at or above it (per yr)", yscale="log", title=title)
        axes.step(*everything, where="post", color=style.BLACK, label="All pairs")
        for label, members, look in curves:
            curve = _rate_curve([background.normalised[kind] for kind in members], background_yr)
            axes.step(*curve, where="post", label=style.plain(label), linewidth=1.2, **look)
        _set_statistic_range(axes, *everything)
        axes.set_ylim(0.5 / (highest_ifar_yr(search, live_s) * search.settings.trials), 3 * everything[1][-1])
        figure.legend(loc="outside right center")
        if search.settings.continuous and curves:
            caption += " The coloured curves are from the nearer slides alone, so they end sooner."
        return name, figure, caption

    if not any(spectrum for spectrum, _ in search.kinds):
        if not any(duration for _, duration in search.kinds):
            return [plot("rate", "", [], "Background rate against the statistic.")]
        caption = "Background rate against the statistic, by the gamma-ray trigger's duration."
        return [plot("rate", "By duration", _by_duration(search, range(len(search.kinds))), caption)]
    by_spectrum = [
        (spectrum, kinds[spectrum], {"color": style.COLOURS[n], "linestyle": _LINES[n % len(_LINES)]})
        for n, spectrum in enumerate(spectra)
    ]
    caption = "Background rate against the statistic, by the gamma-ray trigger's spectrum."
    caption += f" The {len(spectra)} commonest of {len(kinds)} are shown." * (len(spectra) < len(kinds))
    return [plot("rate", "By spectrum", by_spectrum, caption)] + [
        plot(
            f"rate_spectrum_{n}",
            f"Spectrum: {style.plain(spectrum)}",
            _by_duration(search, kinds[spectrum]),
            f"Background rate for the spectrum “{spectrum}”, by duration. The black curve is the whole background.",
        )
        for n, spectrum in enumerate(spectra, 1)
    ]


def _shift_plot(search: Search, background: Background, live_s: Array) -> style.Plot:
    loud = background.loud_sample(search)
    found = rate_against_shift(search, loud)
    unit, unit_s = ("days", DAY_S) if found["high_s"].max() > DAY_S else ("s", 1)
    low, high = found["low_s"] / unit_s, found["high_s"] / unit_s
    figure, axes = style.new_axes(f"Time shift ({unit})", "Loud background pairs (per yr)")
    axes.errorbar((low + high) / 2, found["rate_per_yr"], found["error_per_yr"], (high - low) / 2, "o", markersize=4)
    mean = columns.length(loud) / background_time_s(search, live_s) * JULIAN_YEAR_S
    axes.axhline(mean, color=style.BLACK, linestyle="--", linewidth=1)
    axes.set_ylim(bottom=0)
    caption = (
        f"Rate of the {columns.length(loud):,} loudest pairs{' (the loudest of each bin)' * search.settings.binned} "
        "against the shift; the dashed line is the mean. Stationary data scatter about it. A peak or dip towards zero "
        "shift, or a slope, says that long shifts do not describe zero lag: lower max-shift. The errors (1 sigma) "
        "allow for pairs that share a trigger, and neighbouring points share triggers too."
    )
    caption += " The states are not allowed for here, as they are in the IFARs." * bool(search.states)
    return "rate_against_shift", figure, caption


def section(search: Search, background: Background, live_s: Array) -> list[Item]:
    if not background.total:
        return [Text("No slide has a pair, so there is no background to show.")]
    return [
        Heading("Rate against the statistic"),
        *_rate_plots(search, background, live_s),
        Heading("Loudest pairs"),
        *loud_pairs.section(search, background),
        Heading("Stationarity"),
        _shift_plot(search, background, live_s),
    ]


def _turnover_plot(search: Search, background: Background, live_s: Array, ifar: Array) -> style.Plot:
    background_s = split_live_time(live_s)[1]
    allowed = ifar_yr(0, background_s, search.settings.trials) / ifar
    figure, axes = style.new_axes("IFAR (yr)", "Pairs at or above it (per yr)", xscale="log", yscale="log")
    for label, members, look in _by_duration(search, range(len(search.kinds))):
        pairs = np.minimum.outer(allowed, [background.normalised[kind].total for kind in members]).sum(axis=1)
        if pairs.any():
            axes.plot(ifar, pairs / background_s * JULIAN_YEAR_S, label=label, **look)
    figure.legend(loc="outside right center")
    caption = (
        "Background rate against IFAR, by duration. A pair is compared only with its own bin, and a bin with few "
        "pairs cannot give a small IFAR. Each curve flattens where its bins run out, and so does the expected count."
    )
    return "turnover", figure, caption


def mock_section(search: Search, background: Background, live_s: Array) -> list[Item]:
    slide, pairs = mock_foreground(search, background, live_s)
    curve, count = noise_curve(search, background, live_s), columns.length(pairs)
    items: list[Item] = [
        Text(
            f"One time slide, with a shift of {slide * search.settings.step_us / SECOND:+g} s, is treated here as if "
            f"it were zero lag. Its live time is {span(live_s[search.settings.max_slide + slide])}, against "
            f"{span(split_live_time(live_s)[0])} at zero lag, and it has {count:,} pair{'s' * (count != 1)}. "
            "All are chance coincidences, so the count should stay within the bands."
        ),
        (
            "count_against_ifar",
            ifar_plots.count_against_ifar(pairs, curve, "Mock foreground"),
            f"Cumulative count of the mock foreground. {ifar_plots.CAPTION}",
        ),
    ]
    if search.settings.binned and background.total:
        items.append(_turnover_plot(search, background, live_s, curve["ifar_yr"]))
    if count:
        top = describe(search, columns.take(events.leading_pairs(pairs), slice(_LISTED)))
        table = pair_tables.event_significance(top, {}) | pair_tables.statistic(top)
        caption = f"The slide's most significant events. {pair_tables.EVENTS_CAPTION} {pair_tables.TERMS_CAPTION}"
        items.append(pair_tables.grid(table | pair_tables.properties(search, top), caption))
    return items

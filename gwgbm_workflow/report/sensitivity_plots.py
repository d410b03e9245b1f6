"""The plots of what injections measure."""

import itertools
from typing import Any

import numpy as np

from ..core.columns import take
from ..core.spans import JULIAN_YEAR_S
from ..ranking.statistics import STATISTICS
from ..search import sensitivity
from ..search.sensitivity import GW_ONLY, Sensitivity
from . import style

_MOST_POINTS = 4000
_COLOURS = (style.BLUE, style.PURPLE, style.ORANGE, style.VERMILION, style.GREEN, style.SKY)
_USERS_COLOURS = ("#7f3b08", style.GREY, "#542788")


def method_titles(measured: Sensitivity) -> dict[str, str]:
    """Return what each method is called, with the search's own marked."""
    own = next(iter(measured.ifar_yr))
    return {method: f"{method} (this search)" if method == own else method for method in measured.ifar_yr}


def _looks(measured: Sensitivity) -> dict[str, dict[str, Any]]:
    """Return a look that stays with each method from plot to plot. Users' own statistics are dash-dotted."""
    known = dict(zip(STATISTICS, zip(_COLOURS, "oDvs^P", "-" * 6, strict=True), strict=False))
    known[GW_ONLY] = style.BLACK, "x", ":"
    spare = zip(itertools.cycle(_USERS_COLOURS), itertools.cycle("*Xph"), itertools.repeat("-."))
    looks = {}
    for method, title in method_titles(measured).items():
        colour, marker, line = known.get(method) or next(spare)
        looks[method] = {"color": colour, "marker": marker, "ls": line, "markersize": 4, "label": style.plain(title)}
    return looks


def _volume_time(measured: Sensitivity) -> style.Plot:
    figure, axes = style.new_axes("IFAR (yr)", "Volume-time (Mpc³ yr)", xscale="log")
    years = measured.gw_time_s / JULIAN_YEAR_S
    for method, look in _looks(measured).items():
        rows = take(measured.volumes, measured.volumes["method"] == method)
        axes.errorbar(rows["ifar_yr"], rows["volume_mpc3"] * years, rows["volume_error_mpc3"] * years, **look)
    axes.set_ylim(bottom=0)
    style.legend_above(figure)
    caption = "Sensitive volume-time against IFAR, with Monte Carlo errors."
    if GW_ONLY in measured.ifar_yr:
        caption += f" {GW_ONLY} also counts mergers with no burst to be seen, which no joint method can find."
    return "volume_time", figure, caption


def _efficiency(measured: Sensitivity, ifar_yr: float) -> style.Plot:
    figure, axes = style.new_axes("Distance (Mpc)", "Fraction found", ylim=(0, 1.03))
    distance, share = measured.injections["distance_mpc"], measured.injections["share_mpc3"]
    edges = np.linspace(0, distance.max(), 11)
    for method, look in _looks(measured).items():
        fraction, error = sensitivity.efficiency(distance, share, measured.ifar_yr[method] >= ifar_yr, edges)
        axes.errorbar((edges[1:] + edges[:-1]) / 2, fraction, error, **look)
    axes.set_xlim(left=0)
    style.legend_above(figure)
    caption = f"Fraction of the injections in joint live time with an IFAR of {ifar_yr:.3g} yr or more."
    return "efficiency", figure, caption


def _found_and_missed(measured: Sensitivity, ifar_yr: float) -> style.Plot:
    figure, axes = style.new_axes("Distance (Mpc)", "Viewing angle (deg)")
    own, ifar = next(iter(measured.ifar_yr.items()))
    shown = np.arange(len(ifar)) % -(-len(ifar) // _MOST_POINTS) == 0
    angle = measured.viewing_angle_deg
    paired = ~np.isnan(measured.injections["ln_stat"])
    for rows, label, colour, marker, size in (
        (~paired, "no pair", "#bbbbbb", ".", 6),
        (paired & (ifar < ifar_yr), "paired, but too quiet", style.VERMILION, "x", 18),
        (ifar >= ifar_yr, "found", style.BLUE, "o", 14),
    ):
        distance = measured.injections["distance_mpc"][rows & shown]
        axes.scatter(distance, angle[rows & shown], size, colour, marker=marker, label=label)
    axes.set_xlim(left=0)
    style.legend_above(figure, 3, columnspacing=1, handletextpad=0.2)
    caption = (
        f"{shown.sum():,} of the {len(ifar):,} injections, found or missed by {own} at an IFAR of {ifar_yr:.3g} yr. "
        "The viewing angle is the inclination, measured from the nearer pole."
    )
    return "found_missed", figure, caption


def plots(measured: Sensitivity) -> list[style.Plot]:
    """Return the volume-time, the efficiency and, if inclinations are known, the found and missed injections."""
    ifar_yr = measured.reference_ifar_yr
    found = [_volume_time(measured), _efficiency(measured, ifar_yr)]
    if not np.isnan(measured.viewing_angle_deg).all():
        found.append(_found_and_missed(measured, ifar_yr))
    return found

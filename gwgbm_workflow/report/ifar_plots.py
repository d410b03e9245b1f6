"""The number of pairs above each IFAR, beside what noise gives."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core.columns import Array, Table
from . import style

_MARKED = 30
_LOWEST_COUNT = 0.05

CAPTION = (
    "The dashed line is the mean count that noise gives; it flattens where the background runs out of pairs. The "
    "bands hold noise to 1, 2 and 3 sigma, with the scatter that the time slides show. A triangle is a lower limit: "
    "no background pair is as loud."
)


def count_axes() -> tuple[Figure, Axes]:
    return style.new_axes("IFAR (yr)", "Pairs at or above this IFAR", xscale="log", yscale="log")


def draw_count(axes: Axes, ifar_yr: Array, is_limit: Array, colour: str, label: str, line: str = "-") -> None:
    """Draw the cumulative count of some pairs on axes whose limits are set, and mark the most significant."""
    order = np.argsort(-ifar_yr, kind="stable")
    ifar_yr, is_limit, count = ifar_yr[order], is_limit[order], np.arange(1, len(order) + 1)
    left = [axes.get_xlim()[0]] * bool(len(count))
    axes.step(np.r_[ifar_yr, left], np.r_[count, count[-1:]], where="post", color=colour, linestyle=line, label=label)
    for marker, size, rows in ("o", 3.5, ~is_limit & (count <= _MARKED)), (">", 8, is_limit):
        axes.plot(ifar_yr[rows], count[rows], marker, color=colour, markersize=size)


def set_limits(axes: Axes, ifar_yr: Array, most: float) -> None:
    """Show a range of IFARs, and counts up to ``most``."""
    axes.set(xlim=(ifar_yr.min(), 3 * ifar_yr.max()), ylim=(_LOWEST_COUNT, 2 * max(most, 5)))


def count_against_ifar(pairs: Table, curve: Table, label: str) -> Figure:
    """Draw assessed pairs over the ``curve`` of ``search.expectation.noise_curve``."""
    figure, axes = count_axes()
    set_limits(axes, curve["ifar_yr"], max(curve["high_3"].max(), len(pairs["ifar_yr"])))
    draw_count(axes, pairs["ifar_yr"], pairs["ifar_is_limit"], style.BLUE, label)
    if "removed" in pairs and pairs["removed"].any():
        left = ~pairs["removed"]
        ifar, is_limit = pairs["ifar_exc_yr"][left], pairs["ifar_exc_is_limit"][left]
        draw_count(axes, ifar, is_limit, style.VERMILION, "Quieter events, exclusive IFAR", ":")
    axes.plot(curve["ifar_yr"], curve["expected"], "--", color=style.BLACK, linewidth=1, label="Expected from noise")
    for n, grey in (1, "0.72"), (2, "0.82"), (3, "0.91"):
        low, high = np.maximum(curve[f"low_{n}"], 1e-3), np.maximum(curve[f"high_{n}"], 1e-3)
        axes.fill_between(curve["ifar_yr"], low, high, step="mid", color=grey, zorder=-n, label=f"{n} sigma")
    style.legend_above(figure)
    return figure

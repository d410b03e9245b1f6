"""The look that all plots share. It holds only within a context, so that a notebook keeps its own."""

import textwrap
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK, GREY = COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#000000", "#777777"),
)
COLOUR_MAP = "viridis"
SIZE_INCHES = (6.0, 4.0)
DOTS_PER_INCH = 130
COLUMN_INCHES = 3.39
"""8.6 cm, the width of a column in the Physical Review. The AAS journals' is a little wider."""

Plot = tuple[str, Figure, str]
"""A file name without its suffix, a figure, and its caption as plain text."""

_ON_SCREEN: dict[Any, Any] = {
    "figure.figsize": SIZE_INCHES,
    "font.size": 11,
    "legend.fontsize": 9.5,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "image.cmap": COLOUR_MAP,
    "text.usetex": False,
}
_PRINTED: dict[Any, Any] = _ON_SCREEN | {
    "figure.figsize": (COLUMN_INCHES, 2.7),
    "font.size": 8,
    "legend.fontsize": 7,
    "lines.linewidth": 1,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}
_LABEL_CHARACTERS = 60


def on_screen() -> Any:
    """Return a context, or a decorator, in which figures are made and saved for a page."""
    return matplotlib.rc_context(_ON_SCREEN)


def printed() -> AbstractContextManager[None]:
    """Return a context in which figures are made, and saved, for one column of a journal."""
    return matplotlib.rc_context(_PRINTED)


def add_label(figure: Figure, label: str) -> None:
    """Put a run's label into a new strip at the top of a figure that will be seen apart from its page."""
    if not (lines := textwrap.wrap(label, _LABEL_CHARACTERS, max_lines=3)):
        return
    figure.draw_without_rendering()  # the layout is settled first, and then kept
    figure.set_layout_engine("none")
    points, height = 0.85 * matplotlib.rcParams["font.size"], figure.get_figheight()
    figure.set_figheight(height + (1.25 * len(lines) + 0.3) * points / 72)
    kept = height / figure.get_figheight()
    for axes in figure.axes:
        left, bottom, width, own_height = axes.get_position(original=True).bounds
        axes.set_position((left, bottom * kept, width, own_height * kept))
    for legend in figure.legends:
        legend.set_bbox_to_anchor((0, 0, 1, kept), figure.transFigure)
    for text in figure.texts:
        text.set_y(text.get_position()[1] * kept)
    figure.text(0.5, kept, plain("\n".join(lines)), size=points, color=GREY, ha="center", va="bottom")


def new_axes(xlabel: str, ylabel: str, **settings: object) -> tuple[Figure, Axes]:
    """Return a figure of the usual size and its axes; ``settings`` are such as ``yscale="log"``."""
    figure = Figure(layout="constrained")
    axes = figure.add_subplot()
    axes.set(xlabel=xlabel, ylabel=ylabel, **settings)
    return figure, axes


def legend_above(figure: Figure, ncols: int = 2, **settings: Any) -> None:
    """Put the legend above the axes, where it can cover no data."""
    figure.legend(loc="outside upper center", ncols=ncols, frameon=False, **settings)


def ordered_colours(count: int) -> list[tuple[float, float, float, float]]:
    """Return colours for classes that have an order, such as durations."""
    return [matplotlib.colormaps[COLOUR_MAP](0.92 * n / max(count - 1, 1)) for n in range(count)]


def plain(text: str) -> str:
    r"""Return a user's text such that Matplotlib draws it as it is, in a legend too.

    >>> print(plain("$x^$"))
    \$x^\$
    """
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text

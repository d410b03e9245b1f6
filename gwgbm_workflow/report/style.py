"""The look that all plots share. Importing this module sets Matplotlib's defaults."""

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

matplotlib.rcParams.update(
    {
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
)


def printed() -> AbstractContextManager[None]:
    """Return a context in which figures are made, and saved, for one column of a journal."""
    return matplotlib.rc_context(
        {
            "figure.figsize": (COLUMN_INCHES, 2.7),
            "font.size": 8,
            "legend.fontsize": 7,
            "lines.linewidth": 1,
            "pdf.fonttype": 42,  # journals refuse Type 3 fonts
        }
    )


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

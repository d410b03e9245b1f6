"""Numbers and settings as readers see them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..core.spans import DAY_S, JULIAN_YEAR_S, SECOND
from ..ranking.statistics import Statistic
from ..search.settings import Settings
from ..search.significance import ifar_yr
from .document import Cell

USERS_OWN = "The user's own statistic."


def number(value: float, form: str = ".3g") -> str:
    """Format a number; one that is missing is empty.

    >>> [number(value) for value in (1348.37, 0.012345, 6.31e-6, -math.inf, math.nan)]
    ['1348', '0.0123', '6.31e-06', '-inf', '']
    """
    if math.isnan(value):
        return ""
    return format(value, ".0f" if form == ".3g" and 999.5 <= abs(value) < 1e6 else form)


def cell(value: float, form: str = ".3g", prefix: str = "") -> Cell:
    """Return a number as a cell that sorts by its unrounded value."""
    text = number(value, form)
    return Cell(text and prefix + text, float(value))


def span(seconds: float) -> str:
    """Give a length of time in seconds and, if it is long, in days or years.

    >>> span(60), span(181534), span(4e9)
    ('60 s', '2.10 days (181,534 s)', '126.8 years (4,000,000,000 s)')
    """
    exact = f"{seconds:,.0f} s"
    if seconds >= JULIAN_YEAR_S:
        return f"{seconds / JULIAN_YEAR_S:,.1f} years ({exact})"
    return f"{seconds / DAY_S:.2f} days ({exact})" if seconds >= DAY_S else exact


def counted(count: int, noun: str) -> str:
    """Give a number of things.

    >>> counted(1, "pair"), counted(1200, "pair")
    ('1 pair', '1,200 pairs')
    """
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(names: Sequence[str]) -> str:
    """Join one or more names.

    >>> listed(["a"]), listed(["a", "b", "c"])
    ('a', 'a, b and c')
    """
    return f"{', '.join(names[:-1])} and {names[-1]}" if names[1:] else names[0]


def describe_statistic(statistic: Statistic) -> str:
    """Say which statistic a search has, and what that ranks by."""
    return f"This search uses “{statistic.name}”. {statistic.summary or USERS_OWN}"


def describe_search(settings: Settings) -> dict[str, str]:
    """Put a search's settings into words."""
    before, after, step = (time_us / SECOND for time_us in (settings.before_us, settings.after_us, settings.step_us))
    sky = "Earth-avoiding" if settings.earth_avoiding else "all-sky"
    slides = f"{2 * settings.max_slide:,}, {step:g} s apart"
    if settings.continuous:
        slides = f"continuous, up to {span(settings.max_shift_us / SECOND)}; for quiet candidates {slides}"
    return {
        "Statistic": settings.statistic.name,
        "Sky overlap": sky if settings.statistic.needs.maps else "not used",
        "Prior on the delay": settings.time_prior if settings.statistic.needs.delay else "not used",
        "Window": f"{0 - before:g} s < dt < {after:g} s",
        "Clustering of pairs": "loudest pair of each GW trigger" if settings.cluster else "none",
        "Background bins": "by spectrum and duration" if settings.binned else "one",
        "Trials factor": str(settings.trials),
        "Time slides": slides,
    }


def describe_size(summary: Mapping[str, Any]) -> dict[str, str]:
    """Put the figures of summary.json into words."""
    highest_yr = summary.get("highest_ifar_yr") or float(ifar_yr(0, summary["background_time_s"], summary["trials"]))
    return {
        "GW triggers": f"{summary['n_gw']:,}",
        "Gamma-ray triggers": f"{summary['n_gamma']:,}",
        "Joint live time": span(summary["foreground_time_s"]),
        "Background time": span(summary["background_time_s"]),
        "Background pairs": f"{summary['n_background']:,}",
        "Largest measurable IFAR": f"{number(highest_yr)} yr",
    }

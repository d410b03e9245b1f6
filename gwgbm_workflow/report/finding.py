"""The one sentence on what a search found, for the open box and the terminal. It never claims a discovery."""

from collections.abc import Sequence

import numpy as np

from ..core import columns, spans
from ..core.columns import Table
from ..core.spans import DAY_S, JULIAN_YEAR_S
from ..search import bursts
from ..search.significance import FEWEST_TO_JUDGE
from ..store.results import Results
from . import events
from .warnings import why_no_candidate

STANDS_OUT = 0.01
"""The p-value below which an event is said to stand out from noise."""
_UNITS_S = {"years": JULIAN_YEAR_S, "days": DAY_S, "hours": 3600, "minutes": 60, "seconds": 1}


def _wait(ifar_yr: float) -> str:
    """Give an IFAR in the largest unit of which it holds two.

    >>> _wait(6271.4), _wait(19.23), _wait(0.01), _wait(1e-8)
    ('6,270 years', '19.2 years', '3.65 days', '0.316 seconds')
    """
    seconds = ifar_yr * JULIAN_YEAR_S
    unit = next((name for name, unit_s in _UNITS_S.items() if seconds >= 2 * unit_s), "seconds")
    return f"{float(f'{seconds / _UNITS_S[unit]:.3g}'):,.12g} {unit}"


def _how_rare(judged: Table, row: int) -> str:
    often, relation = ("less than", "<") if judged["ifar_is_limit"][row] else ("about", "=")
    return (
        f"noise alone would match event {judged['event'][row]} {often} once in {_wait(judged['ifar_yr'][row])} "
        f"(p {relation} {judged['p_value'][row]:.2g} for the whole search)"
    )


def _verdict(judged: Table) -> str:
    """Say what stands out among one or more events that can be judged."""
    best, is_limit = int(np.argmax(judged["ifar_yr"])), judged["ifar_is_limit"]
    loud = columns.take(judged, judged["p_value"] < STANDS_OUT)
    if (count := columns.length(loud)) == 1:
        return f"One event stands out from noise: {_how_rare(judged, best)}"
    if count:
        n_bursts = len(np.unique(bursts.numbers(spans.microseconds(loud["gamma_time"]), loud["duration"])))
        shared = ", though some share a gamma-ray burst" if n_bursts < count else ""
        return f"{count} events stand out from noise at p < {STANDS_OUT:g}{shared}: {_how_rare(judged, best)}"
    if is_limit.any():
        row = int(np.argmax(judged["ifar_yr"] * is_limit))
        return (
            "An event is louder than all its background, which is too short to tell whether it stands out from "
            f"noise: {_how_rare(judged, row)}"
        )
    return f"No event stands out from noise at p < {STANDS_OUT:g}: {_how_rare(judged, best)}"


def _found(results: Results) -> str:
    leading = events.leading_pairs(results.foreground)
    is_judged = events.is_judged(leading) & (results.summary["n_background"] >= FEWEST_TO_JUDGE)
    unjudged = int(np.sum(~is_judged))
    if not is_judged.any():
        found, them = ("one event", "it") if unjudged == 1 else (f"{unjudged:,} events", "them")
        return f"The search found {found}, but the background is too small to judge {them}"
    verdict = _verdict(columns.take(leading, is_judged))
    if unjudged:
        others = "one other event" if unjudged == 1 else f"{unjudged:,} other events"
        return f"Leaving aside {others} whose background is too small to judge, {verdict[0].lower()}{verdict[1:]}"
    return verdict


def sentence(results: Results, warnings: Sequence[str]) -> str:
    """Return what was found. It points to the run's warnings, which must be shown right after it."""
    found = _found(results) if columns.length(results.foreground) else why_no_candidate(warnings).removesuffix(".")
    if not warnings:
        return f"{found}."
    which = "the warning" if len(warnings) == 1 else f"the {len(warnings)} warnings"
    return f"{found}; read {which} below before you rely on this."

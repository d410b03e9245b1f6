"""A follow-up's section on what the gamma-ray monitor saw: light curves and waterfalls."""

import functools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core import columns
from ..core.columns import Table
from ..core.spans import SECOND
from ..search.settings import Search
from ..sources.gamma.photons import inspection, likelihood, screen
from ..sources.gamma.photons.data import Data
from ..sources.gamma.targeted_search.results import bins_near
from ..store import triggers
from . import light_curves, time_plots
from .document import Item, Text

_LEAST_HALF_WIDTH_S = 5
_LIGHT_CURVE_BINS = (12, 80)
"""The fewest and the most on either side of the trigger."""


def _unclustered(trigger: Mapping[str, Any], gamma_files: Sequence[Path], half_width_s: float) -> Table | None:
    for path in gamma_files:
        if len(rows := np.flatnonzero(triggers.read(path, "gamma", ["id"])["id"] == trigger["id"])):
            return bins_near(triggers.read(path, "gamma").row(rows[0]), half_width_s)
    return None


def _light_curves(data: Data, own: Mapping[str, Any], dt_s: float) -> list[Item]:
    reach = int(np.clip(math.ceil(1.2 * abs(dt_s) / own["duration"]), *_LIGHT_CURVE_BINS))
    return [*light_curves.plots(inspection.light_curves(data, own["time_us"], own["duration"], reach), dt_s)]


def section(
    search: Search,
    row: int,
    dt_s: float,
    is_slid: bool,
    gamma_files: Sequence[Path],
    photons: tuple[Data, Mapping[str, Any]] | None,
) -> list[Item]:
    """Show one of a search's triggers. ``photons`` are the data and the report, if we found it in GBM's photons."""
    gamma, trigger, items = search.gamma.table, search.gamma.row(row), list[Item]()
    if photons:
        data, own = photons
        items += _light_curves(data, own, dt_s + (own["time_us"] - trigger["time_us"]) / SECOND)
    if np.isnan(trigger["llr"] + trigger["duration"]):
        return [*items, Text("The list gives this trigger no LLR or no duration, so there is no waterfall.")]
    half_width_s = max(_LEAST_HALF_WIDTH_S, 1.1 * abs(dt_s), 2 * trigger["duration"])
    durations = np.unique([duration for _, duration in search.kinds if duration])
    reach_s = half_width_s + durations[-1] / 2
    edges_us = trigger["time_us"] + np.array([-reach_s, reach_s]) * SECOND
    used = columns.take(gamma, slice(*np.searchsorted(gamma["time_us"], edges_us)))
    used = columns.take(used, ~np.isnan(used["llr"] + used["duration"]))
    every: Table | None
    if photons:
        every = inspection.every_bin(photons[0], *edges_us.astype(np.int64))
        everything = (
            "Every bin of the search, before its veto and its choice of triggers. An LLR below about "
            f"{likelihood.THRESHOLD - screen.MARGIN:g} is an estimate."
        )
    else:
        every = _unclustered(trigger, gamma_files, reach_s)
        everything = "Every bin that the Targeted Search evaluated, before its choice of triggers."
    shown = [table for table in (every, used) if table is not None]
    draw = functools.partial(
        time_plots.waterfall,
        own=columns.take(gamma, np.array([row])),
        dt_s=dt_s,
        half_width_s=half_width_s,
        durations=np.unique(np.concatenate([durations, *(table["duration"].round(6) for table in shown)])),
        loudest=max(table["llr"].max(initial=0) for table in shown),
    )
    shifted = " The GW time is placed as this slide has it." * is_slid
    caption = f"The gamma-ray triggers that this search used, each as wide as its duration.{shifted}"
    if every is None:
        caption += " The input does not have the bins from which they were chosen."
    else:
        items.append(("waterfall_unclustered", draw("Every bin", every), everything + shifted))
    return [*items, ("waterfall", draw("Triggers that were searched", used), caption)]

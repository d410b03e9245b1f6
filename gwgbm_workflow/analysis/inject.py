"""Injections, read or simulated, as the real triggers' cuts leave them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..core import columns, sky, spans, triggers
from ..core.columns import Table
from ..core.errors import InputError
from ..core.options import Configured
from ..core.triggers import TriggerSet, completed
from ..options.injections import SECTION, TABLE_KEYS
from ..search.injections import Injections, with_overlaps
from ..sources.gamma.base import cut_llr, cut_templates
from ..sources.gw.base import cut
from ..store import triggers as stored
from . import injection_tables

_PLAINLY_MISSING = 7
"""Where so many noise triggers are expected, there is none in under one run in a thousand."""


def _numbered(instrument: str, table: Table, source: str) -> TriggerSet:
    rows = {"pair_number": np.arange(columns.length(table))}
    return TriggerSet(instrument, completed(instrument, table) | rows, spans.ALL_TIME, source)


def _cut(drawn: Injections, config: Configured) -> Injections:
    """Apply the cuts that the real triggers went through."""
    gw = _numbered("gw", drawn.gw, str(config[SECTION, "gw-triggers"] or "injections"))
    drawn = drawn.without_pairs(~np.isin(gw["pair_number"], cut(gw, config)["pair_number"]), "GW trigger cut")
    gamma = _numbered("gamma", drawn.gamma, "injections")
    kept = cut_templates(cut_llr(gamma, config), config)
    return drawn.without_pairs(~np.isin(gamma["pair_number"], kept["pair_number"]), "gamma-ray trigger cut")


def from_table(config: Configured) -> Injections:
    """Read a user's injections and their maps."""
    given = injection_tables.read_user_table(*(config[SECTION, key] for key in (*TABLE_KEYS, "max-distance")))
    given, nside = _cut(given, config), config["workflow-gamma", "nside"]
    return with_overlaps(given, injection_tables.user_maps(given, nside), nside)


def _lowest_listed_ifar_yr(gw: TriggerSet, max_far_per_day: float | None) -> float:
    """Return where the real GW list ends: at the FAR cut, unless it plainly stops short, else at its last trigger.

    A hard cut leaves few triggers or none, and the quietest of those may be far louder than the cut.
    """
    ifar_yr, day_yr = gw["ifar_yr"], spans.DAY_S / spans.JULIAN_YEAR_S
    lowest_yr = float(np.fmin.reduce(ifar_yr)) if len(ifar_yr) else np.inf  # NaN, and so no end, only if all are
    if max_far_per_day is None:
        return lowest_yr
    missing = (max_far_per_day - day_yr / lowest_yr) * spans.duration_s(gw.segments) / spans.DAY_S
    return lowest_yr if missing > _PLAINLY_MISSING else day_yr / max_far_per_day


def from_population(config: Configured, gw_files: Sequence[Path], gamma_files: Sequence[Path], part: int) -> Injections:
    """Draw injections in the joint live time, as instruments would report them whose lists are like the real ones."""
    from ..simulate import injections as simulated
    from ..simulate.detectors import Network

    gw = triggers.join([stored.read(path, "gw", ["ifar_yr"]) for path in gw_files])
    gamma = triggers.join([stored.read(path, "gamma", ["llr", "behind_earth", "out_of_reach"]) for path in gamma_files])
    if not len(joint := spans.intersect(gw.segments, gamma.segments)):
        raise InputError("There is no joint live time to put injections in. Check both instruments' segments.")
    masked = 2 * int(np.sum(gamma["behind_earth"] < sky.MASKED)) > int(np.sum(~gamma["out_of_reach"]))
    network = Network(*zip(*config[SECTION, "detectors"], strict=True))
    jet, angle, distance = (config[SECTION, key] for key in ("population", "max-viewing-angle", "max-distance"))
    model = simulated.Model(network, jet, angle, distance, config[SECTION, "localiser"], masked)

    rng = np.random.default_rng([config[SECTION, "seed"], part])
    drawn = _cut(simulated.draw(rng, model, joint, config[SECTION, "count"]), config)
    # The real lists may stop short of the models' thresholds. The background holds nothing from below their ends.
    unlisted = drawn.gw["ifar_yr"] < _lowest_listed_ifar_yr(gw, config["workflow-gw", "max-far-per-day"])
    unlisted |= drawn.gamma["llr"] < gamma["llr"].min(initial=np.inf)
    return simulated.localise(
        rng, model, drawn.without_pairs(unlisted, "quieter than every real trigger"), config["workflow-gamma", "nside"]
    )

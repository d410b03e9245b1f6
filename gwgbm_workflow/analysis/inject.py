"""The steps of gwgbm_inject."""

import argparse

import numpy as np

from ..core import columns, spans
from ..core.errors import InputError
from ..sources import open_tables
from ..sources.gw import gw_input
from ..store import injections, triggers
from ..store.injections import Injections
from ..store.triggers import Triggers

_ALL_TIME = np.array([[0, np.iinfo(np.int64).max]])
_MASKED = 1e-6
"""A map with less probability than this behind the Earth was delivered masked."""
_PLAINLY_MISSING = 7
"""Where so many noise triggers are expected, there is none in under one run in a thousand."""


def _cut(drawn: Injections, args: argparse.Namespace) -> Injections:
    """Apply the cuts that the real triggers went through."""
    selection = gw_input.Selection(
        max_far_per_day=args.max_far_per_day,
        max_neutron_star_mass=args.max_neutron_star_mass,
        single_detector=args.single_detector,
    )
    rows = np.arange(columns.length(drawn.gw))
    kept = gw_input.cut(Triggers(drawn.gw | {"row": rows}, _ALL_TIME), selection, args.gw_triggers or "injections")
    drawn = drawn.without_pairs(~np.isin(rows, kept.table["row"]), "GW trigger cut")
    unwanted = drawn.gamma["llr"] < (-np.inf if args.min_llr is None else args.min_llr)
    for duration, spectrum in args.drop_templates or []:
        unwanted |= open_tables.is_template(drawn.gamma, duration, spectrum)
    return drawn.without_pairs(unwanted, "gamma-ray trigger cut")


def from_table(args: argparse.Namespace) -> Injections:
    """Read a user's injections and their maps."""
    given = _cut(injections.read_user_table(args.table, args.gw_triggers, args.gamma_triggers, args.max_distance), args)
    return injections.with_overlaps(given, injections.user_maps(given, args.nside), args.nside)


def _lowest_listed_ifar_yr(gw: Triggers, max_far_per_day: float | None) -> float:
    """Return where the real GW list ends: at the FAR cut, unless it plainly stops short, else at its last trigger.

    A hard cut leaves few triggers or none, and the quietest of those may be far louder than the cut.
    """
    ifar_yr, day_yr = gw.table["ifar_yr"], spans.DAY_S / spans.JULIAN_YEAR_S
    lowest_yr = float(np.fmin.reduce(ifar_yr)) if len(ifar_yr) else np.inf  # NaN, and so no end, only if all are
    if max_far_per_day is None:
        return lowest_yr
    missing = (max_far_per_day - day_yr / lowest_yr) * spans.duration_s(gw.segments) / spans.DAY_S
    return lowest_yr if missing > _PLAINLY_MISSING else day_yr / max_far_per_day


def from_population(args: argparse.Namespace) -> Injections:
    """Draw injections in the joint live time, as instruments would report them whose lists are like the real ones."""
    from ..simulate import injections as simulated
    from ..simulate.detectors import Network

    gw = triggers.join([triggers.read(path, "gw", ["ifar_yr"]) for path in args.gw_files])
    gamma = triggers.join([triggers.read(path, "gamma", ["llr", "behind_earth"]) for path in args.gamma_files])
    if not len(joint := spans.intersect(gw.segments, gamma.segments)):
        raise InputError("There is no joint live time to put injections in. Check both instruments' segments.")
    masked = 2 * int(np.sum(gamma.table["behind_earth"] < _MASKED)) > columns.length(gamma.table)
    network = Network(*zip(*args.detectors, strict=True))
    model = simulated.Model(network, args.population, args.max_viewing_angle, args.max_distance, args.localiser, masked)

    rng = np.random.default_rng([args.seed, args.part])
    drawn = _cut(simulated.draw(rng, model, joint, args.count), args)
    # The real lists may stop short of the models' thresholds. The background holds nothing from below their ends.
    unlisted = drawn.gw["ifar_yr"] < _lowest_listed_ifar_yr(gw, args.max_far_per_day)
    unlisted |= drawn.gamma["llr"] < gamma.table["llr"].min(initial=np.inf)
    return simulated.localise(rng, model, drawn.without_pairs(unlisted, "quieter than every real trigger"), args.nside)

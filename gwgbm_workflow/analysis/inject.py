"""Injections, read or simulated, as the real triggers' cuts leave them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core import columns, sky, spans, triggers
from ..core.columns import Array, Table
from ..core.errors import InputError
from ..core.options import Configured
from ..core.spans import Spans
from ..core.triggers import TriggerSet, completed
from ..localise.base import MapError
from ..options.injections import SECTION, SOURCE_KEYS
from ..search.injections import Injections, with_overlaps
from ..sources.gamma.base import cut_llr, cut_templates
from ..sources.gw.base import cut
from ..store import triggers as stored
from . import injection_tables
from .search_photons import configured_data

_PLAINLY_MISSING = 7
"""Where so many noise triggers are expected, there is none in under one run in a thousand."""
_LOUDNESS = {
    "gw": {"ifar_yr": 1, "rho_hat": 1, "p_astro": 1},
    "gamma": {"llr": 1, "far_hz": -1, "snr": 1, "p_astro": 1},
}
"""The columns at which a list may end, the likeliest first, each with the sign that makes it rise with loudness."""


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


def _is_unlisted(injected: Table, real: TriggerSet, config: Configured) -> Array:
    """Say of each injected trigger whether it is quieter than the real list goes, by a column that both have."""
    for name, sign in _LOUDNESS[real.instrument].items():
        if name not in injected or np.isnan(injected[name]).all() or (len(real) and real.lacks(name).all()):
            continue
        if name == "ifar_yr":
            return injected[name] < _lowest_listed_ifar_yr(real, config["workflow-gw", "max-far-per-day"])
        return sign * injected[name] < np.fmin.reduce(sign * real[name], initial=np.inf)
    return np.zeros(columns.length(injected), bool)


def _like_real(drawn: Injections, gw: TriggerSet, gamma: TriggerSet, config: Configured) -> Injections:
    """Keep the pairs whose triggers the real lists would hold. The background has nothing from below their ends."""
    drawn = _cut(drawn, config)
    unlisted = _is_unlisted(drawn.gw, gw, config) | _is_unlisted(drawn.gamma, gamma, config)
    drawn = replace(drawn, sources={"gw": gw.name, "gamma": gamma.name})
    return drawn.without_pairs(unlisted, "quieter than every real trigger")


def _read_real(
    config: Configured, paths: Sequence[Path], instrument: str, *names: str
) -> tuple[TriggerSet, TriggerSet]:
    """Return the triggers of the source that injections are taken for, and those of all sources."""
    blocks = [stored.read(path, instrument, [*_LOUDNESS[instrument], *names]) for path in paths]
    sizes = Counter[str]()
    for block in blocks:
        sizes[block.name] += len(block)
    name = config[SECTION, SOURCE_KEYS[instrument]] or sizes.most_common(1)[0][0]
    if not (own := [block for block in blocks if block.name == name]):
        raise InputError(f"--{SOURCE_KEYS[instrument]} {name}: no file holds that source. Give its blocks too.")
    whole = triggers.join(blocks)
    return whole if len(own) == len(blocks) else triggers.join(own), whole


def from_table(config: Configured, gw_files: Sequence[Path], gamma_files: Sequence[Path]) -> Injections:
    """Read a user's injections, and the maps of those that the real lists would hold."""
    gw, gamma = _read_real(config, gw_files, "gw")[0], _read_real(config, gamma_files, "gamma")[0]
    given, nside = (
        _like_real(injection_tables.read_configured(config), gw, gamma, config),
        config["workflow-gamma", "nside"],
    )
    return with_overlaps(given, injection_tables.user_maps(given, nside), nside)


def _share(config: Configured, joint: Spans, stretch: Spans) -> tuple[Spans, int]:
    """Return the joint time in a stretch, and how many of all the mergers fall there. Each job draws the same ones."""
    from ..simulate.population import uniform_times

    time_us = uniform_times(np.random.default_rng(config[SECTION, "seed"]), joint, config[SECTION, "count"])
    count = np.count_nonzero(spans.contains(stretch, time_us))
    return spans.intersect(joint, stretch) if count else joint, int(count)


def from_population(
    config: Configured,
    gw_files: Sequence[Path],
    gamma_files: Sequence[Path],
    part: int,
    stretch: Spans | None = None,
    count_files: Sequence[Path] = (),
) -> Injections:
    """Draw injections in the joint live time, as instruments would report them whose lists are like the real ones.

    With a ``stretch``, only its share of the injections is drawn, and their bursts are added to the counts.
    """
    from ..simulate import injections as simulated
    from ..simulate.detectors import Network
    from .inject_photons import Monitor

    gw, all_gw = _read_real(config, gw_files, "gw")
    gamma, all_gamma = _read_real(config, gamma_files, "gamma", "behind_earth", "out_of_reach")
    if not len(joint := spans.intersect(all_gw.segments, all_gamma.segments)):
        raise InputError("There is no joint live time to put injections in. Check both instruments' segments.")
    masked = 2 * int(np.sum(gamma["behind_earth"] < sky.MASKED)) > int(np.sum(~gamma["out_of_reach"]))
    network = Network(*zip(*config[SECTION, "detectors"], strict=True))
    jet, angle, distance = (config[SECTION, key] for key in ("population", "max-viewing-angle", "max-distance"))
    model = simulated.Model(network, jet, angle, distance, config[SECTION, "localiser"], masked)

    is_known = not len(spans.subtract(joint, spans.vote(all_gw.detectors.values(), 1)))
    detectors = all_gw.detectors if is_known and config["workflow-gw", "single-detector"] else None
    rng = np.random.default_rng([config[SECTION, "seed"], part])
    count, monitor = config[SECTION, "count"], None
    if stretch is not None:
        joint, count = _share(config, joint, stretch)
        unwanted = config["workflow-gamma", "drop-templates"] or ()
        monitor = Monitor(configured_data(config, count_files)[0], gamma.segments, unwanted)
    drawn = _like_real(simulated.draw(rng, model, joint, count, detectors, monitor), gw, gamma, config)
    try:
        return simulated.localise(rng, model, drawn, config["workflow-gamma", "nside"], monitor)
    except MapError as error:
        raise InputError(
            f"An injection got no sky map: {error}. Choose another [{SECTION}] seed, or localiser = fast."
        ) from None

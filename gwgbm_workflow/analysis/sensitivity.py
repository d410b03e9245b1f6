"""Measuring sensitivity: each injection's IFAR against the real background of each statistic."""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ..core import columns, spans
from ..core.columns import Array, Table
from ..core.errors import InputError
from ..core.options import Configured
from ..core.triggers import TITLES, TriggerSet
from ..options.injections import SECTION
from ..search import rates, sensitivity, significance, slides, states
from ..search.background import Background
from ..search.injections import Injections
from ..search.sensitivity import Sensitivity
from ..search.settings import Search
from ..sources.missing_maps import is_uniform
from ..store import chunks, search_file
from .needs import of as needs_of

_SUPPLIED_BY = {
    "ln_q_g": "log_bci (and log_bsn for a Qg model)",
    "ln_q_gamma": "q_gamma",
    "i_sky_earth_avoiding": "the Earth's position",
}
_FEWEST_ORIENTATIONS = 20
"""If so many isotropic mergers are drawn, all lie within half of the orientations once in a million times."""


Ranked = Callable[[], tuple[Search, Background]]
"""Gives a search and its background, so that only one at a time need be in memory."""


def read_ranking(files: Sequence[Path], statistic_files: Sequence[Path] = ()) -> tuple[Search, Background]:
    """Read a search file and its background."""
    source = search_file.read(files[0], statistic_files=statistic_files)
    return source.search, chunks.read_background(files[1], source)


def _rank(search: Search, drawn: Injections) -> Array:
    settings, needs = search.settings, search.settings.statistic.needs
    gw, gamma = drawn.lists()
    overlap = "i_sky_earth_avoiding" if settings.earth_avoiding else "i_sky_all"
    for found, names in (
        (states.with_singles_settled(gw, by_state=False), needs.gw),
        (gamma, [name if name != "earth_radius_deg" else overlap for name in needs_of(settings)["gamma"]]),
    ):
        for name in names:
            if lacking := int(found.lacks(name).sum()):
                raise InputError(
                    f"[workflow-injections]: {lacking} injected triggers lack {_SUPPLIED_BY.get(name, name)}, which "
                    f"the statistic {settings.statistic.name} needs. Give it in their tables; our own population "
                    "needs a model in [qgamma_kde]."
                )
    return sensitivity.rank(search, gw, gamma, gamma[overlap] if needs.maps else None, drawn.paired_volumes_mpc3)


def _spread(drawn: Injections, values: Array, missing: float) -> Array:
    """Turn a value for each pair into one for each injection."""
    spread = np.full(columns.length(drawn.truth), missing, float)
    spread[drawn.truth["paired"]] = values
    return spread


def _densities(clustered: Ranked, ln_stat: Array, share_mpc3: Array) -> rates.Densities | None:
    search, background = clustered()
    if search.settings.binned or not search.settings.cluster:
        raise InputError("p_astro needs clustered pairs without bins. Give such a search as --clustered.")
    if not (paired := ~np.isnan(ln_stat)).any():
        return None
    live_s = slides.live_times_s(search)
    scale = significance.Scale.of(search, background, live_s)
    live_time_ratio = slides.split_live_time(live_s)[0] / scale.time_s
    return rates.densities(scale.counts(0), live_time_ratio, ln_stat[paired], share_mpc3[paired])


def _notes(drawn: Injections, ln_stat: Array, outside: int) -> list[str]:
    lost = Counter(drawn.lost) + Counter({"outside the window or the segments": int(np.isnan(ln_stat).sum())})
    reasons = "".join(f"; {reason}: {count:,}" for reason, count in lost.items())
    notes = [
        drawn.description,
        f"Injections: {columns.length(drawn.truth):,}; paired: {np.sum(~np.isnan(ln_stat)):,}{reasons}.",
        "An injection's own triggers are not in the slides, so these volumes are for a candidate's exclusive IFAR. Its "
        "inclusive IFAR is lower, most of all if one loud trigger carries the pair.",
    ]
    return notes + [f"{outside:,} injections lie outside the joint live time and are not used."] * bool(outside)


def _warnings(search: Search, drawn: Injections, ln_stat: Array, ifar_yr: Array) -> list[str]:
    """Say where injections could not be treated like the real triggers."""
    warnings = []
    if unjudged := int(np.sum(np.isfinite(ln_stat) & (ifar_yr == 0))):
        warnings.append(
            f"Warning: {unjudged:,} paired injections count as missed, because no real gamma-ray trigger has their "
            "spectrum and duration and so their bin has no background. Give injections the real triggers' spectra "
            "and durations, or set [combine_statistic] bins = none."
        )
    for instrument, title in TITLES.items():
        if sum(found.instrument == instrument for found in search.sources) > 1:
            warnings.append(
                f"Warning: each injection has one {title} trigger, which is cut and weighed as one of the source "
                f"{drawn.sources[instrument]} whichever sources were live, and is merged with no other. The volumes "
                f"and the rate limit are rough. [{SECTION}] {instrument}-source chooses that source."
            )
    real, injected = (not np.isnan(table["q_gamma"]).all() for table in (search.gamma.table, drawn.gamma))
    if real != injected and len(ln_stat):
        own, modelled = ("real", "injected") if real else ("injected", "real")
        warnings.append(
            f"Warning: the {own} gamma-ray triggers take Qgamma from their table and the {modelled} ones do not. "
            "What rests on Qgamma here holds only if the model in [qgamma_kde] made that column. Give both "
            "tables a q_gamma column, or neither."
        )
    for found, table in (search.gw, drawn.gw), (search.gamma, drawn.gamma):
        injected_set, title = TriggerSet(found.instrument, table), TITLES[found.instrument]
        optional = search.settings.statistic.needs.optional(found.instrument) if len(found) and len(ln_stat) else ()
        if unlike := [name for name in optional if found.lacks(name).all() != injected_set.lacks(name).all()]:
            warnings.append(
                f"Warning: only the real or only the injected {title} triggers have {', '.join(unlike)}, so the "
                "statistic does not weigh them alike, and the volumes are rough. Give injections the same columns."
            )
        if search.settings.statistic.needs.maps and is_uniform(found).any():
            warnings.append(
                f"Warning: some real {title} triggers have a uniform sky map, and every injection has its own. "
                "The volumes are therefore too large. Give the real triggers their maps."
            )
    return warnings


def _truncation_warning(injections: Table, ifar_yr: Table, threshold_yr: float) -> list[str]:
    distance_mpc = injections["distance_mpc"]
    if not (shares := sensitivity.truncated(distance_mpc, injections["share_mpc3"], ifar_yr, threshold_yr)):
        return []
    methods = ", ".join(f"{method} {share:.1%}" for method, share in shares.items())
    return [
        f"Warning: the injections end at {distance_mpc.max():.0f} Mpc, where mergers are still found. At an IFAR of "
        f"{threshold_yr:.2g} yr, the outer tenth of that radius holds this much of the sensitive volume: {methods}. "
        "These methods' volumes are too small, and a rate limit from them too high. Make injections out to a larger "
        f"[{SECTION}] max-distance."
    ]


def _orientation_warning(inclination_deg: Array, config: Configured) -> list[str]:
    """Warn if the default prior rate is that of at least twice as many orientations as the injections fill."""
    if config[SECTION, "prior-rate"] or len(inclination_deg) < _FEWEST_ORIENTATIONS:
        return []
    widest_deg, assumed_deg = np.max(90 - abs(inclination_deg - 90)), config[SECTION, "max-viewing-angle"]
    if rates.merger_rate(widest_deg) < rates.merger_rate(assumed_deg) / 2:  # not if an inclination is unknown
        return [
            f"Warning: every injection has a jet within {widest_deg:.0f} degrees of the line of sight, but p_astro's "
            f"prior is the rate of all mergers within {assumed_deg:g} degrees, so p_astro is too high. Set "
            f"[{SECTION}] prior-rate to the rate of mergers like the injections."
        ]
    return []


def measure(drawn: Injections, rankings: Sequence[Ranked], clustered: Ranked, config: Configured) -> Sensitivity:
    """Give each injection an IFAR by each ranking, and by the GW search alone."""
    ifar_yr: Table = {}
    for ranked in reversed(rankings):  # the search's own comes last, and stays open
        search, background = ranked()
        ln_stat = _rank(search, drawn)
        found = sensitivity.ifar_yr(search, background, drawn.gw, drawn.gamma, ln_stat)
        ifar_yr = {search.settings.statistic.name: _spread(drawn, found, 0)} | ifar_yr
    if not np.isnan(drawn.truth["gw_ifar_yr"]).any():
        ifar_yr[sensitivity.GW_ONLY] = drawn.truth["gw_ifar_yr"]

    joint = spans.intersect(search.gw.segments, search.gamma.segments)
    if not (used := spans.contains(joint, drawn.truth["time_us"])).any():
        raise InputError("[workflow-injections]: no injection lies in the joint live time. Check the table's times.")
    table = {name: drawn.truth[name] for name in ("distance_mpc", "inclination_deg")}
    table |= {"share_mpc3": drawn.truth["volume_mpc3"] / used.sum(), "ln_stat": _spread(drawn, ln_stat, np.nan)}
    table, ifar_yr = columns.take(table, used), columns.take(ifar_yr, used)
    gw_time_s, joint_time_s = spans.duration_s(search.gw.segments), spans.duration_s(joint)
    grid_yr = sensitivity.ifar_grid_yr(significance.highest_ifar_yr(search, slides.live_times_s(search)))
    notes = _notes(drawn, ln_stat, int(np.sum(~used))) + drawn.warnings + _warnings(search, drawn, ln_stat, found)
    notes += _truncation_warning(table, ifar_yr, grid_yr[0]) + _orientation_warning(table["inclination_deg"], config)
    return Sensitivity(
        table,
        ifar_yr,
        sensitivity.volumes(table["share_mpc3"], ifar_yr, grid_yr, joint_time_s / gw_time_s),
        _densities(clustered, table["ln_stat"], table["share_mpc3"]),
        gw_time_s,
        joint_time_s,
        notes,
        config[SECTION, "prior-rate"] or rates.merger_rate(config[SECTION, "max-viewing-angle"]),
    )

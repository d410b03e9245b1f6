"""Building the search: joining the blocks, adding the Bayes factors, and weighing every trigger."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core import columns, sky, spans, triggers
from ..core.columns import Array
from ..core.errors import InputError
from ..core.triggers import TriggerSet, completed
from ..search import merging, slides, states, weights
from ..search.injections import Injections
from ..search.settings import Search, Settings
from ..store import maps, models
from ..store import triggers as stored
from . import merge, needs, normalise

_FOR_INGEST_ONLY = ("full_results", "reference_us", "coinc_file", "_psd_file")
"""How the names of columns end that would only make the search file large."""

ModelFiles = Mapping[tuple[str, str], Path]
"""Trained Bayes factors, by instrument and source name."""


def read_sources(paths: Sequence[Path], instrument: str) -> tuple[list[TriggerSet], dict[str, int]]:
    """Return an instrument's triggers source by source, and each block's first row among them all by its digest."""
    blocks: dict[str, list[TriggerSet]] = {}
    ends_us: dict[str, int] = {}
    for path in paths:
        block = stored.read(path, instrument)
        if len(block.segments):
            if block.segments[0, 0] < ends_us.get(block.name, 0):
                raise InputError(f"{path}: does not follow the file before it. Give each block once, in time order.")
            ends_us[block.name] = block.segments[-1, 1]
        unused = (name for name in block.table if name.endswith(_FOR_INGEST_ONLY))
        blocks.setdefault(block.name, []).append(block.without_columns(*unused))
    first_rows, rows = {}, 0
    for block in (block for own in blocks.values() for block in own):
        first_rows[maps.block_digest(block.table, block.name)] = rows
        rows += len(block)
    return [triggers.join(own) for own in blocks.values()], first_rows


def with_q_g(gw: TriggerSet, model_file: Path | None) -> TriggerSet:
    """Add ``ln_q_g``, which is NaN where the triggers lack what it takes."""
    ln_q = -gw["log_bci"]
    if model_file:
        known = ~np.isnan(ln_q + gw["log_bsn"])
        ln_q = np.full(len(known), np.nan)
        ln_q[known] = models.read_qg(model_file).ln_q(columns.take(gw.table, known))
    return gw.with_columns(ln_q_g=ln_q)


def with_q_gamma(gamma: TriggerSet, model_file: Path | None) -> TriggerSet:
    """Add ``ln_q_gamma``: the trigger's own, else the model's, else NaN."""
    with np.errstate(divide="ignore"):
        ln_q = np.log(gamma["q_gamma"])
    if model_file:
        model, wanted = models.read_qgamma(model_file), np.isnan(ln_q) & ~np.isnan(gamma["duration"] + gamma["llr"])
        gamma = gamma.remarked("Qgamma from the trigger table, not the model", np.sum(~np.isnan(ln_q)))
        table = {name: gamma[name][wanted] for name in ("time_us", "duration", "llr")}
        ln_q[wanted] = model.ln_q(table)
        gamma = gamma.remarked("duration that Qgamma's training lacked", model.is_unseen(table["duration"]).sum())
    return gamma.with_columns(ln_q_gamma=ln_q)


def with_bayes_factor(found: TriggerSet, model_files: ModelFiles) -> TriggerSet:
    """Add ``ln_q_g`` or ``ln_q_gamma``, by the source's own model if it has one."""
    add = with_q_g if found.instrument == "gw" else with_q_gamma
    return add(found, model_files.get((found.instrument, found.name)))


def with_bayes_factors(drawn: Injections, model_files: ModelFiles) -> Injections:
    """Add both exactly as for the real triggers of their sources."""
    gw, gamma = (
        with_bayes_factor(replace(found, table=completed(found.instrument, found.table)), model_files)
        for found in drawn.lists()
    )
    return replace(drawn, gw=gw.table, gamma=gamma.table)


def _check_reach(settings: Settings, one: TriggerSet, other: TriggerSet) -> None:
    if (one["out_of_reach"] & spans.contains(settings.reach(other.segments), one["time_us"])).any():
        raise InputError(
            f"The stored {triggers.TITLES[one.instrument]} triggers were given maps for shorter slides or other "
            "segments than these. Make the workflow again with these settings."
        )


def checked_weights(found: TriggerSet, weight: Array, name: str) -> Array:
    """Check a statistic's weights. NaN would silently take a trigger's pairs out of the search."""
    weight = np.where(found["out_of_reach"], np.nan_to_num(weight), weight).astype(float)
    if (bad := np.isnan(weight) | (weight == np.inf)).any():
        raise InputError(
            f"The statistic {name} gives {bad.sum()} of the {triggers.TITLES[found.instrument]} triggers, first "
            f"{str(found['id'][bad][0])!r}, a weight that is NaN or infinite. Check their values."
        )
    return weight


def _weighed(settings: Settings, found: TriggerSet, other: TriggerSet) -> TriggerSet:
    """Weigh one source's triggers among themselves. ``other`` holds all of the other instrument's."""
    with triggers.attributing(found.name):
        _check_reach(settings, found, other)
        needs.require(found, needs.of(settings)[found.instrument], settings.statistic.needs.optional(found.instrument))
        is_gw = found.instrument == "gw"
        statistic = settings.statistic.fit(*((found, other) if is_gw else (other, found)))
        weight = statistic.gw_weight(found) if is_gw else statistic.gamma_weight(found)
        return found.with_columns(weight=checked_weights(found, weight, statistic.name)).noted(*statistic.notes(found))


def _merged(
    settings: Settings, sources: Sequence[TriggerSet], event: Array | None, other: TriggerSet
) -> tuple[TriggerSet, list[TriggerSet]]:
    """Return an instrument's weighed events, and the account of each source that has a name."""
    if len(sources) == 1 and not sources[0].name:
        return _weighed(settings, sources[0], other), []
    if event is None:
        reports = merging.joined(sources)
        is_gw = reports.instrument == "gw"
        event = merging.mergers(reports) if is_gw else merging.bursts(reports, merging.burst_links(reports))
    return merge.events(
        [_weighed(settings, found, other) for found in merge.with_joint_evidence(sources, event)], event
    )


def sky_factor(settings: Settings, gamma: TriggerSet) -> Array:
    """Return what multiplies each gamma-ray trigger's sky overlaps: f_vis, or 1."""
    if settings.statistic.needs.maps and settings.earth_avoiding:
        return sky.visible_fraction(np.nan_to_num(gamma["earth_radius_deg"]))
    return np.ones(len(gamma))


def make_search(
    settings: Settings,
    gw: TriggerSet | Sequence[TriggerSet],
    gamma: TriggerSet | Sequence[TriggerSet],
    bursts: Array | None = None,
    signals: Injections | None = None,
) -> Search:
    """Merge and weigh both instruments' sources, which must have what the settings need. Every search is built here.

    ``bursts`` is what ``merge.bursts`` found for several monitors; without it they are merged by time alone. A
    statistic that learns does so from ``signals``, which have their Bayes factors.
    """
    gw_sources, gamma_sources = ([given] if isinstance(given, TriggerSet) else given for given in (gw, gamma))
    if settings.by_state is None:
        settings = replace(settings, by_state=settings.continuous or len(gw_sources) + len(gamma_sources) > 2)
    gw_sources = [states.with_singles_settled(found, bool(settings.by_state)) for found in gw_sources]
    gw, gamma = (triggers.join(given) if given[1:] else given[0] for given in (gw_sources, gamma_sources))
    unsettled = replace(settings, trials=1).settled(gw.segments, gamma.segments, [])
    (gw, pipelines), (gamma, monitors) = (
        _merged(unsettled, gw_sources, None, gamma),
        _merged(unsettled, gamma_sources, bursts, gw),
    )
    kinds, kind = settings.kinds_of(gamma)
    settings = settings.settled(gw.segments, gamma.segments, kinds)
    gamma = gamma.with_columns(kind=kind, sky_factor=sky_factor(settings, gamma))
    search = Search(settings, gw, gamma, kinds, sources=[*pipelines, *monitors])
    search = normalise.with_states(search) if settings.by_state else search
    if signals and settings.statistic.learns:
        return weights.learnt(search, *signals.lists(), signals.paired_volumes_mpc3)
    return search


def check_live_time(search: Search) -> Array:
    """Return the live time of each slide, unless the segments give no foreground or no background."""
    live_s = slides.live_times_s(search)
    foreground_s, background_s = slides.split_live_time(live_s)
    if not foreground_s:
        raise InputError(
            "There is no joint live time: the GW and the gamma-ray segments do not overlap. "
            "Check both instruments' segments, and [workflow] start-time and end-time."
        )
    if not background_s:
        raise InputError(
            "No time slide has any joint live time, so there is no background. "
            "Give longer segments, or lower [workflow-slides] step."
        )
    return live_s

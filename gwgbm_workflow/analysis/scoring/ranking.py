"""Ranking new triggers with a search's own kernel, and measuring their pairs against its background."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core import columns, spans
from ...core.columns import Table
from ...core.options import Configured
from ...core.triggers import TriggerSet
from ...search import pairs, sensitivity, significance, slides, states, weights
from ...search.background import Background
from ...search.settings import Search
from ...store import maps
from ...store.search_file import SearchFile
from .. import ingest_gamma, ingest_gw, needs, weigh


def _as_in_the_run(search: Search, gw: TriggerSet) -> TriggerSet:
    """Treat GW triggers as the search treated its own before it weighed them.

    Outside the run's time, a trigger's own detectors say whether one observed alone. The FAR pays for all of the
    run's pipelines, which is the most that it can cost one of the run's triggers.
    """
    by_state, pipelines = bool(search.settings.by_state), sum(each.instrument == "gw" for each in search.sources)
    alone = gw.has_one_detector & ~spans.contains(search.gw.segments, gw["time_us"]) & by_state
    gw = replace(gw.with_columns(ln_q_g=np.where(alone, 0, gw["ln_q_g"])), detectors=search.gw.detectors)
    gw = states.with_singles_settled(gw, by_state)
    return gw.with_columns(ifar_yr=gw["ifar_yr"] / max(pipelines, 1))


def ranked(
    search: Search, gw: TriggerSet, gamma: TriggerSet, gamma_config: Configured, models: weigh.ModelFiles
) -> tuple[Search, Table]:
    """Return the new triggers as a search of their own, with the weights that they have in the run, and its pairs."""
    settings, nside = replace(search.settings, cluster=False), gamma_config["workflow-gamma", "nside"]
    with tempfile.TemporaryDirectory() as scratch:
        gw_file, gamma_file = Path(scratch, "gw.hdf"), Path(scratch, "gamma.hdf")
        gw = ingest_gw.with_prepared_maps(gw, nside, gw_file if settings.statistic.needs.maps else None)
        hours = spans.widened(np.column_stack([gamma["time_us"], gamma["time_us"] + 1]), 3600)  # the orbit to read
        gamma = ingest_gamma.with_prepared_maps(replace(gamma, segments=hours), gamma_config, gamma_file, keep_all=True)
        gw, gamma = _as_in_the_run(search, weigh.with_bayes_factor(gw, models)), weigh.with_bayes_factor(gamma, models)
        for found in gw, gamma:
            instrument = found.instrument
            needs.require(found, needs.of(settings)[instrument], settings.statistic.needs.optional(instrument))
        gw, gamma = (
            replace(found, segments=spans.ALL_TIME).with_columns(
                weight=weigh.checked_weights(found, found["weight"], settings.statistic.name),
                sources=np.full(len(found), found.name),
            )
            for found in weights.of_injected(search, gw, gamma)
        )
        new = Search(settings, gw, gamma.with_columns(sky_factor=weigh.sky_factor(settings, gamma)), [])
        first_rows = {found.instrument: {maps.block_digest(found.table, found.name): 0} for found in (gw, gamma)}
        stored = SearchFile(new, first_rows, "").open_maps([gw_file], [gamma_file])
        return new, pairs.zero_lag(new, stored, spans.WHOLE_US)


def measured(search: Search, background: Background, new: Search, new_pairs: Table) -> Table:
    """Describe the pairs of ``ranked``, each with the significance that it would have if it alone were added."""
    gw, gamma = columns.take(new.gw.table, new_pairs["gw_row"]), columns.take(new.gamma.table, new_pairs["gamma_row"])
    candidates, live_s = sensitivity.candidates(search, gw, gamma, new_pairs["ln_stat"]), slides.live_times_s(search)
    has_bin = (candidates.bins >= 0) & (background.total > 0)
    found = significance.Scale.of(search, background, live_s).measure(candidates.take(has_bin), with_errors=True)
    found["p_value"] = significance.p_value(found["ifar_yr"], slides.split_live_time(live_s)[0])
    found["sigma"] = significance.sigma(found["p_value"])
    found["background_too_small"] = significance.is_too_small(search, background)[candidates.bins[has_bin]]
    unjudged = {"background_too_small": np.ones(np.count_nonzero(~has_bin), bool)}
    both = columns.stack([found, unjudged]) if not has_bin.all() else found
    order = np.argsort(np.r_[np.flatnonzero(has_bin), np.flatnonzero(~has_bin)])
    return pairs.describe(new, new_pairs) | columns.take(both, order)

"""The search itself: weighing, the slides, zero lag and the significance."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...analysis import needs
from ...core import limits, spans
from ...core.errors import InputError, collect
from ...core.spans import SECOND
from ...core.triggers import TriggerSet, attributing
from ...options import injections
from ...ranking.statistics import STATISTICS, Own
from ...search.merging import SAME_MERGER_US
from ...search.settings import Settings
from ...store.results import SUMMARY_FILE
from ..config.config import Config
from ..graph.nodes import Argument, Graph, In, Node, Out
from . import resources, statistics
from .products import Block, Ingest, Store

_GAMMA_MAPS_IN_CHUNK = 100_000
"""Gamma-ray maps in an automatic chunk: 2 GB to transfer."""
_GW_MAPS_IN_CHUNK = 20_000
_MODEL_FLAGS = {"gw": "--qg-model", "gamma": "--qgamma-model"}


@dataclass(frozen=True)
class ClosedBox:
    """The files of a search that know nothing of zero lag."""

    search: str
    background: str
    code: list[str]
    """The copy of the statistic's file, if that is the user's own."""

    @property
    def search_flags(self) -> list[Argument]:
        return ["--search-file", In(self.search), *statistics.code_flags(self.code)]


def check(config: Config) -> list[str]:
    """Find a window, step and shift that do not go together, or that give too many slides."""
    problems: list[str] = []
    with collect(problems):
        max_slide = Settings.configured(config).max_slide
        if 2 * max_slide > limits.MAX_SLIDES:
            problems.append(
                f"{config.where('workflow-slides', 'max-shift')} gives {2 * max_slide:,} slides; the limit is "
                f"{limits.MAX_SLIDES:,}. Lower it or raise step."
            )
    return problems


def _with_model(source: Ingest) -> TriggerSet:
    """Return a source's expected triggers, with a stand-in for the Qgamma that its model will give."""
    if (found := source.expected).instrument == "gw":
        return found
    modelled = bool(source.model) & ~np.isnan(found["duration"] + found["llr"])
    return found.with_columns(ln_q_gamma=np.where(modelled, 0, found["q_gamma"]))


def check_needs(config: Config, store: Store) -> None:
    """Refuse, before hours of ingest, triggers that certainly lack what one of the statistics reads."""
    problems: list[str] = []
    computed, settings = statistics.computed(config), Settings.configured(config)
    lists = [_with_model(source) for source in store.sources]
    for ingest, expected in zip(store.sources, lists, strict=True):
        needed: dict[str, str] = {}
        for statistic in reversed(computed):
            setting = "[coinc] statistic = {}" if statistic is computed[0] else "{} in [workflow-injections] compare"
            needed |= needs.of(replace(settings, statistic=statistic), setting)[expected.instrument]
        optional = [column for statistic in computed for column in statistic.needs.optional(expected.instrument)]
        with collect(problems), attributing(ingest.name):
            needs.require(expected, needed, optional, ingest.preview.source.advice)
    if problems:
        possible = [name for name, statistic in STATISTICS.items() if needs.are_met(statistic.needs, lists)]
        if not all(needs.are_met(statistic.needs, lists) for statistic in computed):
            problems.append(
                f"The statistics that these lists have the columns for are: {', '.join(possible)}. Choose among them "
                f"in [coinc] statistic{' and [workflow-injections] compare' if computed[1:] else ''}."
            )
        raise InputError("\n  ".join(problems))
    for statistic in computed:
        if isinstance(statistic, Own):
            statistic.try_out(lists[0], lists[-1])


def _chunk_edges(config: Config, store: Store) -> list[int]:
    """Cut the gamma-ray time into a given number of chunks of equal live time, or into whole blocks by their maps."""
    blocks, segments = sorted(store.gamma.blocks, key=lambda block: block.start), store.gamma.segments
    if count := config["workflow-slides", "chunks"]:
        elapsed_us = (np.diff(segments).sum() * np.arange(1, count) / count).astype(np.int64)
        inner = spans.time_at(segments, elapsed_us) // SECOND
    else:
        starts = np.array([block.start for block in blocks])
        load = np.array([block.n_maps / _GAMMA_MAPS_IN_CHUNK for block in blocks])
        for block in store.gw.blocks:
            load[np.searchsorted(starts[1:], block.start, side="right")] += block.n_maps / _GW_MAPS_IN_CHUNK
        count, before = math.ceil(load.sum()), np.cumsum(load) - load
        inner = np.unique([starts[np.argmin(np.abs(before - load.sum() * n / count))] for n in range(1, count)])
        inner = inner[inner > starts[0]]
    return [blocks[0].start, *inner.tolist(), max(block.end for block in blocks)]


def _reaching(blocks: Sequence[Block], start: float, end: float) -> list[Block]:
    return [block for block in blocks if block.maps and block.start < end and block.end > start]


def _add_chunks(
    graph: Graph, config: Config, store: Store, executable: str, stem: str, tag: str, inputs: list[Argument]
) -> list[In]:
    """Add one node of ``executable`` for each chunk, and return their outputs."""
    settings = Settings.configured(config)
    shift_s = 0 if executable == "coinc" else (settings.farthest_us or math.inf) / SECOND
    reach_s = (
        settings.width_s + shift_s + SAME_MERGER_US / SECOND * bool(store.gw.name)
    )  # a map may be another report's
    rivals_s = settings.width_s if config["coinc", "cluster"] else 0
    edges, memory_mb, outputs = _chunk_edges(config, store), resources.pairs_mb(config, store), []
    for index, (start, end) in enumerate(itertools.pairwise(edges)):
        arguments, disk_mb = list(inputs), memory_mb + 500e-6 * store.gamma.count
        for name, ingest, margin_s in ("gw", store.gw, reach_s), ("gamma", store.gamma, rivals_s):
            blocks = _reaching(ingest.blocks, start - margin_s, end + margin_s)
            if blocks and settings.statistic.needs.maps:
                arguments += [f"--{name}-maps", *(In(str(block.maps)) for block in blocks)]
                disk_mb += sum(block.n_maps for block in blocks) * resources.map_mb(config, name)
        if store.merged and settings.statistic.needs.maps:
            arguments += ["--merged-maps", In(store.merged[1])]
            disk_mb += resources.products_mb(config, store)
        outputs.append(f"{stem}_{index}.hdf")
        arguments += ["--start-time", str(start), "--end-time", str(end), "--chunk-index", str(index)]
        arguments += ["--chunk-count", str(len(edges) - 1), "--output-file", Out(outputs[-1])]
        graph.nodes.append(Node(f"{executable}{tag}_{index}", executable, arguments, memory_mb, int(disk_mb)))
    return [In(path) for path in outputs]


def model_arguments(store: Store) -> list[Argument]:
    """Return the flags that give a node the trained models."""
    arguments: list[Argument] = []
    for source in reversed(store.sources):
        instrument = source.expected.instrument
        flag = ["--source-model", instrument, source.name] if source.name else [_MODEL_FLAGS[instrument]]
        arguments += [*flag, In(source.model)] if source.model else []
    return arguments


def summary_arguments(store: Store) -> list[Argument]:
    """Return the flags with which a node writes summary.json.

    That holds every warning, so it falls to the sensitivity node if there is one, and else to combine_statistic.
    Neither may wait for a check of the localiser: with one, the closed box's page writes it.
    """
    if store.checks:
        return model_arguments(store)
    return [*model_arguments(store), "--summary-file", Out(SUMMARY_FILE)]


def _with_states(config: Config, store: Store) -> Config:
    """Single-detector time is a state of its own wherever the user has said when each detector observed."""
    pipelines = [source.preview.source for source in store.sources if source.expected.instrument == "gw"]
    has_single_time = any(source["single-detector"] and source["detector-segments"] for source in pipelines)
    if has_single_time and config["workflow-slides", "states"] is None:
        return config.replace("workflow-slides", "states", "yes")
    return config


def add_background(graph: Graph, config: Config, store: Store, injected: Sequence[str], tag: str = "") -> ClosedBox:
    """Add the nodes up to the background. A ``tag`` sets apart a further ranking, made with another ``config``."""
    suffix = f"_{tag}" if tag else ""
    box = ClosedBox(
        f"work/SEARCH{suffix.upper()}.hdf", f"work/BACKGROUND{suffix.upper()}.hdf", statistics.stage(graph, config)
    )
    memory_mb, trigger_mb = resources.pairs_mb(config, store), resources.triggers_mb(store)

    arguments: list[Argument] = ["--gw-files", *(In(block.triggers) for block in store.gw.blocks)]
    arguments += ["--gamma-files", *(In(block.triggers) for block in store.gamma.blocks)]
    arguments += model_arguments(store)
    arguments += ["--merged-file", In(store.merged[0])] if store.merged else []
    if injected and Settings.configured(config).statistic.learns:
        arguments += ["--injection-files", *map(In, injected)]
    arguments += statistics.coinc_flags(config, box.code)
    arguments += _with_states(config, store).flags("workflow-slides", "max-shift", "step", "background", "states")
    arguments += config.flags("combine_statistic") + config.flags("workflow-gamma", "nside")
    arguments += config.flags("skymap", "max-failed-fraction")
    arguments += config.flags("weigh_triggers")
    arguments += ["--output-file", Out(box.search)]
    sizes_mb, statistic = resources.weighing_mb(store), type(Settings.configured(config).statistic)
    graph.nodes.append(Node(f"weigh_triggers{suffix}", "weigh_triggers", arguments, *sizes_mb, statistic=statistic))

    search = box.search_flags
    chunks = _add_chunks(graph, config, store, "slide_chunk", f"work/SLIDES{suffix.upper()}", suffix, search)
    arguments = [*search, "--chunk-files", *chunks, "--output-file", Out(box.background)]
    size_mb = memory_mb + 3 * len(chunks)
    if not (tag or store.checks or config.has_section(injections.SECTION)):
        arguments += summary_arguments(store)
        size_mb += 2 * trigger_mb
    graph.nodes.append(
        Node(f"combine_statistic{suffix}", "combine_statistic", arguments, size_mb, size_mb + trigger_mb)
    )
    return box


def add_foreground(graph: Graph, config: Config, store: Store, box: ClosedBox, sensitivity: str | None) -> str:
    """Add zero lag, hierarchical removal and the significance. Return the path of the results file."""
    search = box.search_flags
    plan, results = "sealed/REMOVAL_PLAN.hdf", "results/open_box/results.hdf"
    coincs = _add_chunks(graph, config, store, "coinc", "sealed/COINC", "", search)
    size_mb = resources.pairs_mb(config, store) + 3 * len(coincs) + int(1000e-6 * store.gamma.count)
    common = [*search, "--coinc-files", *coincs, "--background-file", In(box.background)]

    arguments = [*common, *config.flags("significance", "removal-ifar", "max-removals", "removal-window")]
    graph.nodes.append(Node("plan_removal", "plan_removal", [*arguments, "--output-file", Out(plan)], size_mb, size_mb))
    exclusive = _add_chunks(
        graph, config, store, "exclusive_chunk", "sealed/EXCLUSIVE", "", [*search, "--plan-file", In(plan)]
    )

    arguments = [*common, "--plan-file", In(plan), "--exclusive-files", *exclusive, *model_arguments(store)]
    for name in "foreground", "background":
        arguments += [f"--{name}-csv", Out(f"results/open_box/{name}.csv")]
    if sensitivity:
        arguments += [
            "--sensitivity-file",
            In(sensitivity),
            "--rate-limit-file",
            Out("results/open_box/rate_limit.json"),
        ]
    graph.nodes.append(
        Node("significance", "significance", [*arguments, "--output-file", Out(results)], size_mb, size_mb)
    )
    return results

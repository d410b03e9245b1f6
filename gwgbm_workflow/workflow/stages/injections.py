"""Injections, a background for each statistic that they compare, and the sensitivity that follows."""

import itertools
import math
import os
from collections.abc import Sequence
from typing import cast

import numpy as np

from ...analysis.injection_tables import read_configured
from ...core import limits, spans
from ...core.errors import InputError
from ...core.spans import SECOND
from ...options.injections import ALLOW_NON_UNIFORM, POPULATION_KEYS, SECTION, SOURCE_KEYS, TABLE_KEYS
from ...search.injections import SIMULATED_COLUMNS, Injections
from ...sources.gw.rate_checks import ALLOW_ODD_IFARS
from ..config.config import Config
from ..graph.nodes import Argument, Graph, In, Node, Out
from . import photons, resources, statistics
from .products import Ingest, Store
from .search import ClosedBox, add_background, summary_arguments

_PER_JOB = {"fast": 100_000, "bayestar": 2000}
"""Mergers for one job: with the default population, half a minute or an hour."""
_FROM_MAPS = ("ln_q_g", "log_bci", "log_bsn")
_PER_JOB_IN_PHOTONS = 10_000
_PHOTON_CELL_S = 200_000
"""One job takes mergers in one cell of this grid, and so needs few counts whatever block-duration is."""


def check(config: Config) -> list[str]:
    """Find a table without its triggers, keys that a table makes void, and a network that cannot localise."""
    if given := [key for key in TABLE_KEYS if config.given(SECTION, key)]:
        missing = [key for key in TABLE_KEYS if key not in given]
        return [f"{config.where(SECTION, given[0])} needs {key} beside it. Add that." for key in missing] + [
            f"{config.where(SECTION, key)} would be ignored: the injections come from your table. Remove it."
            for key in POPULATION_KEYS
            if config.given(SECTION, key)
        ]
    return check_detectors(config, SECTION)


def check_detectors(config: Config, section: str) -> list[str]:
    """Find a simulated network that cannot localise."""
    names = [name for name, _ in config[section, "detectors"]]
    if len(set(names)) < max(len(names), 2):
        return [f"{config.where(section, 'detectors')} must name two or more detectors, each once. Correct it."]
    return []


def reference(config: Config, sources: Sequence[Ingest]) -> Ingest:
    """Return the one of an instrument's sources that injected triggers are taken for."""
    key = SOURCE_KEYS[sources[0].expected.instrument]
    if (name := config[SECTION, key]) is None:
        return max(sources, key=lambda source: source.count)
    for source in sources:
        if source.name == name:
            return source
    names = ", ".join(source.name for source in sources)
    remedy = f"Choose among {names}." if names else "Remove it, since the sources have no names."
    raise InputError(f"{config.where(SECTION, key)} = {name} is no source. {remedy}")


def _check_columns(config: Config, store: Store, given: Injections) -> None:
    """Refuse injected triggers that lack a column which neither a map nor a model can supply."""
    for found in given.lists():
        supplied = {*_FROM_MAPS, *["ln_q_gamma"] * bool(store.gamma.model)}
        for statistic in statistics.computed(config):
            for name in sorted(set(statistic.needs.required(found.instrument)) - supplied):
                if found.lacks(column := "q_gamma" if name == "ln_q_gamma" else name).any():
                    raise InputError(
                        f"{config[SECTION, f'{found.instrument}-triggers']}: has no column {column}, which the "
                        f"statistic {statistic.name} needs. Add it, or choose other statistics in [coinc] statistic "
                        f"and [{SECTION}] compare."
                    )


def _check_simulated_columns(config: Config, store: Store) -> None:
    """Refuse a statistic that needs what simulated triggers do not have."""
    for statistic in statistics.computed(config):
        if "ln_q_gamma" in statistic.needs.gamma and not store.gamma.model:
            raise InputError(
                f"[{SECTION}] simulates gamma-ray triggers, and the statistic {statistic.name} needs their Qgamma. "
                "Give training data or a model-file in [qgamma_kde], or your own table of injections."
            )
        for instrument, simulated in SIMULATED_COLUMNS.items():
            if lacking := sorted(set(statistic.needs.required(instrument)) - {*simulated, "ln_q_g", "ln_q_gamma"}):
                raise InputError(
                    f"[{SECTION}] simulates triggers, which have no column {lacking[0]}, and the statistic "
                    f"{statistic.name} needs it. Give your own table of injections, or list the column in "
                    f"{instrument}_optional and weigh the triggers that lack it too, or remove [{SECTION}]."
                )


def _add_table_node(graph: Graph, config: Config, store: Store, arguments: list[Argument]) -> list[str]:
    paths, given = [config[SECTION, key] for key in TABLE_KEYS], read_configured(config)
    _check_columns(config, store, given)
    maps = [path for side in (given.gw, given.gamma) for path in side["skymap"].tolist() if path]
    for path in maps:
        if not os.path.isfile(path):
            raise InputError(f"{path}: no such sky map, but an injected trigger names it. Correct its skymap column.")
    output, size_mb = "store/INJECTIONS_0.hdf", int(20e-6 * sum(path.stat().st_size for path in paths))
    arguments = [*arguments, *config.flags(SECTION, *TABLE_KEYS, ALLOW_NON_UNIFORM)]
    arguments += [*config.flags("workflow-gw", ALLOW_ODD_IFARS), "--output-file", Out(output)]
    graph.nodes.append(
        Node("inject_0", "inject", arguments, 500 + size_mb, 500 + size_mb, in_place=True, also_reads=maps)
    )
    return [output]


def _add_photon_nodes(
    graph: Graph, config: Config, store: Store, gamma: Ingest, arguments: list[Argument]
) -> list[str]:
    """Each job takes the mergers of a stretch of time. Between them the stretches hold all time."""
    per_job = min(_PER_JOB[config[SECTION, "localiser"]], _PER_JOB_IN_PHOTONS)
    joint, size_mb = spans.intersect(store.gw.segments, store.gamma.segments), resources.triggers_mb(store)
    starts = []
    for start, end in spans.grid_blocks(joint, _PHOTON_CELL_S):
        own = spans.clip(joint, start * SECOND, end * SECOND)
        jobs = math.ceil(config[SECTION, "count"] * spans.duration_s(own) / spans.duration_s(joint) / per_job)
        starts += (spans.time_at(own, np.diff(own).sum() // jobs * np.arange(jobs)) // SECOND).tolist()
    outputs, monitor = [], cast(Config, gamma.preview.source.config)
    for part, (start, end) in enumerate(itertools.pairwise([0, *sorted(set(starts))[1:], limits.MAX_GPS_S])):
        outputs.append(f"store/INJECTIONS_{part}.hdf")
        edges_us = spans.clip(joint, start * SECOND, end * SECOND).ravel().tolist() or [0]
        flags, counts_mb = photons.count_arguments(monitor, gamma.counts, edges_us[0] // SECOND, edges_us[-1] // SECOND)
        flags += [*arguments, *config.flags(SECTION, *POPULATION_KEYS), "--stretch", str(start), str(end)]
        flags += ["--part", str(part), "--output-file", Out(outputs[-1])]
        sizes = photons.SEARCH_MB + 200 + size_mb // 4, 100 + size_mb + counts_mb
        graph.nodes.append(Node(f"inject_{part}", "inject", flags, *sizes, also_reads=photons.response_files(gamma)))
    return outputs


def _add_population_nodes(graph: Graph, config: Config, store: Store, arguments: list[Argument]) -> list[str]:
    _check_simulated_columns(config, store)
    for source in store.sources:
        if source.name == store.gamma.name and source.blocks[0].skies:
            return _add_photon_nodes(graph, config, store, source, arguments)
    count, per_job = config[SECTION, "count"], _PER_JOB[config[SECTION, "localiser"]]
    jobs, size_mb = math.ceil(count / per_job), resources.triggers_mb(store)
    outputs = [f"store/INJECTIONS_{part}.hdf" for part in range(jobs)]
    for part, output in enumerate(outputs):
        own = config.replace(SECTION, "count", str((count + part) // jobs)).flags(SECTION, *POPULATION_KEYS)
        own += ["--part", str(part), "--output-file", Out(output)]
        graph.nodes.append(Node(f"inject_{part}", "inject", [*arguments, *own], 600 + size_mb // 4, 100 + size_mb))
    return outputs


def add_injections(
    graph: Graph, config: Config, store: Store, pipelines: list[Config], monitors: list[Config]
) -> list[str]:
    """Add the nodes that give injections the cuts of their sources, and return their files, if any."""
    if not config.has_section(SECTION):
        return []
    arguments: list[Argument] = ["--gw-files", *(In(block.triggers) for block in store.gw.blocks)]
    arguments += ["--gamma-files", *(In(block.triggers) for block in store.gamma.blocks)]
    (pipeline,) = (own for own in pipelines if own.source_name == store.gw.name)
    (monitor,) = (own for own in monitors if own.source_name == store.gamma.name)
    for key, name in zip(SOURCE_KEYS.values(), (store.gw.name, store.gamma.name), strict=True):
        arguments += [f"--{key}", name] if name else []
    arguments += pipeline.flags("workflow-gw", "max-far-per-day", "max-neutron-star-mass", "single-detector")
    arguments += monitor.flags("workflow-gamma", "min-llr", "drop-templates", "nside")
    arguments += config.flags(SECTION, "max-distance")
    if config[SECTION, "table"]:
        return _add_table_node(graph, config, store, arguments)
    return _add_population_nodes(graph, config, store, arguments)


def add(graph: Graph, config: Config, store: Store, box: ClosedBox, injected: list[str]) -> str | None:
    """Return the path of the sensitivity file, which belongs to the closed box, or None without injections."""
    if not injected:
        return None
    arguments: list[Argument] = ["--injection-files", *map(In, injected)]
    rankings = [("--ranking", box)]
    for ranking in statistics.rankings(config)[1:]:
        rankings.append(("--ranking", add_background(graph, ranking.config, store, injected, ranking.tag)))
    if not config["coinc", "cluster"] or config["combine_statistic", "bins"] != "none":
        other = config.replace("coinc", "cluster", "yes").replace("combine_statistic", "bins", "none")
        rankings.append(("--clustered", add_background(graph, other, store, injected, "clustered")))
    for flag, files in rankings:
        arguments += [flag, In(files.search), In(files.background)]
    arguments += statistics.code_flags([path for _, files in rankings for path in files.code])
    # A user's table is taken to stand for mergers of every orientation.
    cone = config.replace(SECTION, "max-viewing-angle", "90") if config[SECTION, "table"] else config
    arguments += [*cone.flags(SECTION, "prior-rate", "max-viewing-angle"), *summary_arguments(store)]

    output, own_mb = "work/SENSITIVITY.hdf", int(300e-6 * config[SECTION, "count"])
    arguments += ["--output-csv", Out("results/sensitivity.csv"), "--output-file", Out(output)]
    memory_mb, disk_mb = (
        400 + own_mb + 6 * resources.triggers_mb(store),
        own_mb + len(rankings) * (100 + resources.triggers_mb(store)),
    )
    graph.nodes.append(Node("sensitivity", "sensitivity", arguments, memory_mb, disk_mb))
    return output

"""The choice of a localiser: the node that checks the fast one, and the ways in which a ranking could mix the two."""

from collections.abc import Sequence
from dataclasses import replace

from ...analysis import samples
from ...analysis.localisers import FAST, UNKNOWN, refuse_mixed
from ...options import select
from ...options.injections import SECTION as INJECTIONS
from ...search.settings import Settings
from ...store import models
from ..config.config import Config
from ..graph.nodes import Argument, Graph, In, Node, Out
from .gw import listed_frames, map_store_flag, strain_arguments
from .products import Ingest

_NOT_COPIED = ("localiser", "max-failed-fraction", "map-store", "frame-files", "channel-name")
"""The keys of [skymap] that the check does not need, or gets in another form. With the rest it rebuilds each event."""


def _making_nodes(graph: Graph, files: Sequence[str]) -> list[Node]:
    """Return the skymap nodes that write some of these trigger files, and may make maps for them."""
    wanted = set(files)
    return [
        node
        for node in graph.nodes
        if node.executable == "skymap" and "--map-store" in node.arguments and wanted.intersection(node.outputs)
    ]


def _for_search(graph: Graph, source: Ingest) -> list[Node]:
    return _making_nodes(graph, [block.triggers for block in source.blocks])


def _training_files(graph: Graph, source: Ingest) -> list[str]:
    """Return the samples that the workflow makes for a source's Qg."""
    return [path for node in graph.nodes if source.model in node.outputs for path in node.inputs]


def add_check(graph: Graph, config: Config, source: Ingest) -> Ingest:
    """Return a GW source with the path of the check of its maps, if the fast localiser makes any.

    Qg's noise sample is checked only if the search's own triggers all bring maps, since it comes and goes with the
    statistic.
    """
    if config["skymap", "localiser"] != FAST or not config["skymap", "checked-maps"]:
        return source
    if not (making := _for_search(graph, source) or _making_nodes(graph, _training_files(graph, source))):
        return source
    first, output = making[0], config.own("store/LOCALISER_CHECK.hdf")
    arguments: list[Argument] = ["--gw-file", In(first.inputs[0])]
    arguments += ["--block-files", *(In(node.outputs[0]) for node in making)]
    arguments += [*map_store_flag(config), *strain_arguments(graph, config, listed_frames(config))]
    arguments += config.flags("skymap", *(each.key for each in select("skymap") if each.key not in _NOT_COPIED))
    check = Node(
        config.own("check_localiser"),
        "check_localiser",
        [*arguments, "--output-file", Out(output)],
        memory_mb=max(node.memory_mb for node in making) + 500,
        disk_mb=50 + int(source.count) // 250,
        in_place=True,
        reads_files_of=first.reads_files_of,
    )
    graph.nodes.append(check)
    return replace(source, check=output)


def _used_by(graph: Graph, config: Config, source: Ingest) -> dict[str, set[str]]:
    """Return the localisers behind each part of what ranks a GW source's triggers, by the part's description."""
    ours, used, seen = {config["skymap", "localiser"]}, {}, source.expected
    if _for_search(graph, source):
        used["the search's maps"] = ours
    if ((~seen.lacks("skymap") | ~seen.lacks("log_bci")) & ~seen["out_of_reach"]).any():
        used["the maps or BCI that GW triggers bring with them"] = {UNKNOWN}
    if not source.model:
        return used
    if path := config["qg_kde", "model-file"]:
        return used | {f"the Qg model {path.name}": set(models.read_qg(path).localisers)}
    made = set(_training_files(graph, source))
    is_simulated = any(node.executable == "qg_injections" and made.intersection(node.outputs) for node in graph.nodes)
    if is_simulated or _making_nodes(graph, list(made)):
        used["the samples that the workflow makes for Qg"] = ours
    for key in "signal-table", "noise-table":
        if paths := config["qg_kde", key]:
            used[f"[qg_kde] {key}"] = samples.localisers_of(paths)
    return used


def _used_by_injections(config: Config) -> dict[str, set[str]]:
    """Injections enter the ranking only if its statistic learns from them.

    Our own are a model of the signals whichever localiser they have, so they are never refused.
    """
    if not (config.has_section(INJECTIONS) and Settings.configured(config).statistic.learns):
        return {}
    if config[INJECTIONS, "table"]:
        return {f"the maps of [{INJECTIONS}] gw-triggers, from which the statistic learns": {UNKNOWN}}
    if config[INJECTIONS, "localiser"] != FAST:
        return {f"the maps of [{INJECTIONS}] localiser = bayestar, from which the statistic learns": {UNKNOWN}}
    return {}


def check_unmixed(graph: Graph, config: Config, sources: Sequence[tuple[Config, Ingest]]) -> list[str]:
    """Refuse a ranking that is known to mix the two localisers, and return a warning for one that may."""
    used = _used_by_injections(config)
    for own, source in sources:
        for what, names in _used_by(graph, own, source).items():
            used[what] = used.get(what, set()) | names
    refuse_mixed(used)
    fast, unknown = ([what for what, names in used.items() if name in names] for name in (FAST, UNKNOWN))
    if not (fast and unknown):
        return []
    return [
        f"Warning: the ranking may mix two localisers. The fast one is behind {' and '.join(fast)}, but is not known "
        f"to be behind {' or '.join(unknown)}. If that is BAYESTAR's work, like triggers can get slightly unlike "
        "ranks. To avoid that, use [skymap] localiser = bayestar throughout, or the fast localiser for those too."
    ]

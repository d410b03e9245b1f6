"""The pages: the closed box, which does not descend from zero lag, and the open box with its follow-ups."""

import functools

from ...core import digests
from ...core.atomic import write_text
from ...options.pages import CLOSED_SECTIONS, OPEN_BACKGROUND, OPEN_FOLLOWUPS
from ...sources.galaxies import read_galaxies
from ...store.provenance import PROVENANCE_FILE
from ...store.results import SUMMARY_FILE
from ..config.config import Config
from ..graph import provenance
from ..graph.box import OPEN_BOX
from ..graph.nodes import Argument, Graph, In, Node, Out, StagedFile
from . import photons, resources
from .gw import decoding_mb, listed_frames, map_store_flag, strain_arguments
from .products import Store
from .search import ClosedBox, model_arguments

_MOST_WATCHED_MAPS = 50_000
_BYTES_PER_GALAXY = 400


def _check_arguments(store: Store) -> list[Argument]:
    return ["--check-files", *map(In, store.checks)] if store.checks else []


def _add_closed_box(graph: Graph, config: Config, store: Store, box: ClosedBox, sensitivity: str | None) -> None:
    arguments: list[Argument] = [*box.search_flags, "--background-file", In(box.background)]
    arguments += ["--provenance-file", In(PROVENANCE_FILE), *config.flags("workflow", "label")]
    arguments += model_arguments(store)
    arguments += ["--sensitivity-file", In(sensitivity)] if sensitivity else []
    arguments += [*_check_arguments(store), "--summary-file", Out(SUMMARY_FILE)] if store.checks else []
    arguments += ["--output-file", Out("results/index.html")]
    folders = [f"results/{name}" for name in CLOSED_SECTIONS]
    graph.nodes.append(
        Node("page_closed_box", "page", arguments, *resources.page_mb(config, store), also_writes=folders)
    )


def _maps(store: Store) -> list[str]:
    """Return the user's maps that a follow-up may show, but for an instrument with too many to check in its time."""
    sides = [side.expected["skymap"] for side in (store.gw, store.gamma) if side.count <= _MOST_WATCHED_MAPS]
    return [path for paths in sides for path in paths.tolist() if path]


def _galaxies_mb(config: Config) -> int:
    """Return the memory that ranking hosts takes. Reading the table here refuses a bad one before any job runs."""
    if not (path := config["followup", "galaxies"]):
        return 0
    return (_BYTES_PER_GALAXY * len(read_galaxies(path)) + 3 * path.stat().st_size) // 10**6


def _add_open_box(graph: Graph, config: Config, store: Store, box: ClosedBox, results: str) -> None:
    memory_mb, disk_mb = resources.page_mb(config, store)
    arguments: list[Argument] = [*box.search_flags, "--results-file", In(results)]
    arguments += config.flags("workflow", "label")
    if pages := config["followup", "candidates"] + config["followup", "background"]:
        folder, frames = f"{OPEN_BOX}/{OPEN_FOLLOWUPS}", listed_frames(config)
        strain = strain_arguments(graph, config, frames)
        own = ["--background-file", In(box.background), *config.flags("followup"), *strain, "--output-dir", Out(folder)]
        if "full_results" in store.gamma.expected.table:
            own += ["--gamma-files", *(In(block.triggers) for block in store.gamma.blocks)]
            disk_mb *= 2
        findings, findings_mb = photons.finding_arguments(store.gamma, with_counts=True)
        own += findings
        disk_mb += 15 * pages
        strain_mb = max(500, decoding_mb(frames)) if strain else 0
        size_mb = memory_mb + 500 + strain_mb + 500 * bool(findings) + _galaxies_mb(config)
        own += map_store_flag(config)
        graph.nodes.append(
            Node(
                "followup",
                "followup",
                [*arguments, *own],
                size_mb,
                disk_mb + findings_mb,
                in_place=True,
                also_reads=[*_maps(store), *photons.response_files(*store.sources)],
            )
        )
        arguments += ["--followup-dir", In(folder)]
    arguments += [*_check_arguments(store), "--output-file", Out(f"{OPEN_BOX}/index.html")]
    folders = [f"{OPEN_BOX}/{OPEN_BACKGROUND}"]
    graph.nodes.append(Node("page_open_box", "page", arguments, memory_mb, disk_mb, also_writes=folders))


def add(graph: Graph, config: Config, store: Store, box: ClosedBox, sensitivity: str | None, results: str) -> None:
    """Add the pages. This stage comes last, because the closed box describes the whole graph."""
    _add_closed_box(graph, config, store, box, sensitivity)
    _add_open_box(graph, config, store, box, results)
    text = provenance.describe(config, graph).text()
    graph.staged.append(StagedFile(PROVENANCE_FILE, digests.of_value(text), functools.partial(write_text, text=text)))

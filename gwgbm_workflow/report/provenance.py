"""The closed box's section on how the results were made."""

import platform
from importlib import metadata

from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from .. import __version__
from ..store.provenance import InputFile, NodeType, Provenance
from . import style
from .document import Cell, Facts, Grid, Heading, Item, Verbatim

_PACKAGES = (
    *("numpy", "scipy", "h5py", "astropy", "astropy-healpix", "healpy", "ligo.skymap", "lalsuite", "pycbc"),
    *("numba", "igwn-ligolw", "igwn-segments", "scikit-learn", "matplotlib", "jinja2", "htcondor"),
)


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _direct_parents(graph: list[NodeType]) -> list[list[int]]:
    """Return each type's parents, without those that it also reaches through another."""
    ancestors: list[set[int]] = []
    direct = []
    for node in graph:
        further = set().union(*(ancestors[parent] for parent in node.parents))
        ancestors.append(further | set(node.parents))
        direct.append([parent for parent in node.parents if parent not in further])
    return direct


def _places(graph: list[NodeType], parents: list[list[int]]) -> list[tuple[float, int]]:
    """Return each type's place across the picture, from 0 to 1, and its row. Sealed types have the right side."""
    row: list[int] = []
    for own in parents:
        row.append(1 + max((row[parent] for parent in own), default=-1))
    for index in reversed(range(len(graph))):  # as near to its children as it can be, so that arrows are short
        row[index] = min((row[n] - 1 for n in range(len(graph)) if index in parents[n]), default=row[index])
    first_sealed = min((row[n] for n, node in enumerate(graph) if node.sealed), default=len(graph))
    places = []
    for index, node in enumerate(graph):
        beside = [n for n, other in enumerate(graph) if (row[n], other.sealed) == (row[index], node.sealed)]
        left, width = (0.65, 0.35) if node.sealed else (0, 1 if row[index] < first_sealed else 0.65)
        places.append((left + width * (beside.index(index) + 0.5) / len(beside), row[index]))
    return places


def _graph_plot(graph: list[NodeType]) -> style.Plot:
    parents = _direct_parents(graph)
    places = _places(graph, parents)
    rows = 1 + max(row for _, row in places)
    figure = Figure(figsize=(style.SIZE_INCHES[0], 0.52 * rows))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 1), ylim=(rows - 0.5, -0.5))
    axes.set_axis_off()
    for node, (x, y), own in zip(graph, places, parents, strict=True):
        look = {"fc": "#fbe0c8", "ec": style.VERMILION, "ls": "--"} if node.sealed else {"fc": "#e3f0f8"}
        text = node.executable + f" ({node.jobs})" * (node.jobs > 1)
        axes.text(x, y, text, ha="center", va="center", size=9.5, bbox={"boxstyle": "round", "ec": style.BLUE} | look)
        for from_x, from_y in (places[parent] for parent in own):
            ends = (from_x, from_y + 0.2), (x + 0.1 * (from_x - x), y - 0.2)
            axes.add_patch(FancyArrowPatch(*ends, arrowstyle="->", mutation_scale=11, color=style.GREY))
    caption = (
        "The graph by type of node, with the number of jobs where there are several. Arrows that others imply are "
        "left out. Dashed orange nodes see zero lag and write only to private folders. This page descends from none "
        "of them."
    )
    return "graph", figure, caption


def _input_row(file: InputFile) -> list[str | Cell]:
    size = "" if file.size is None else Cell(f"{file.size:,}", file.size)
    return [file.key, file.name, size, file.sha256 or ("folder" if file.size is None else "too large to read")]


def section(provenance: Provenance, search_digest: str) -> list[Item]:
    versions = {"gwgbm_workflow": __version__, "Python": platform.python_version()}
    versions |= {name: _version(name) for name in _PACKAGES}
    return [
        Heading("Graph and software"),
        _graph_plot(provenance.graph),
        Facts("Versions", versions, "As found on the machine that made this page."),
        Heading("Inputs"),
        Grid(
            ("Key", "File", "Bytes", "SHA-256"),
            [_input_row(file) for file in provenance.inputs],
            "The input files when the workflow was made. The sky maps that tables list are not checksummed. "
            f"The digest of the triggers, segments and settings as the search used them is {search_digest}.",
        ),
        Heading("Configuration"),
        Verbatim(provenance.configuration),
    ]

"""The sources of each messenger: its named sections, or else its one section, with a release cut into its pipelines."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from ...core import limits
from ...core.errors import InputError, collect
from ...core.triggers import TITLES, attributed, attributing
from ...sources import listed
from ..config.config import MODEL_SECTIONS, Config
from ..graph.nodes import Argument, Graph, In, Node, Out
from . import photons
from .products import Ingest

_T = TypeVar("_T")


def problems_of_each(config: Config, instrument: str, check: Callable[[Config], list[str]]) -> list[str]:
    """Return the problems that ``check`` finds in the section of each source."""
    return [attributed(own.source_name, problem) for own in config.sources(instrument) for problem in check(own)]


def find(config: Config, instrument: str) -> list[Config]:
    """Return the configuration of each source."""
    found = []
    for own in config.sources(instrument):
        source = listed.choose(instrument, own)(own)
        with attributing(own.source_name):
            parts = source.parts()
        for name, (key, text) in parts.items():
            found.append(
                own.replace(source.section, key, text).renamed("-".join(filter(None, (own.source_name, name))))
            )
        found += [] if parts else [own]
    names = [own.source_name for own in found]
    if len(names) > limits.MAX_SOURCES:
        raise InputError(
            f"There are {len(names)} {TITLES[instrument]} sources, and the limit is {limits.MAX_SOURCES}. Give the "
            "tables of one pipeline or monitor in one section."
        )
    if repeated := [name for name in names if [each.lower() for each in names].count(name.lower()) > 1]:
        raise InputError(f"Two {TITLES[instrument]} sources are named {repeated[0]}, but for the case. Rename one.")
    return found


def check(config: Config) -> list[str]:
    """Find a named section of a Bayes factor that belongs to no source."""
    return [
        f"[{section}-{name}] belongs to no source. Name it after a section [workflow-{instrument}-NAME], or remove it."
        for instrument, section in MODEL_SECTIONS.items()
        for name in config.names(section)
        if name not in config.names(f"workflow-{instrument}")
    ]


def unused_inputs(config: Config) -> list[str]:
    """Warn of triggers in a shared section that every named one replaces, as when a second source was meant."""
    warnings = []
    for instrument, key in dict.fromkeys((kind.instrument, kind.options[0].key) for kind in listed.SOURCES):
        section = f"workflow-{instrument}"
        if config[section, key] and all(
            own[section, key] != config[section, key] for own in config.sources(instrument)
        ):
            warnings.append(
                f"Warning: what [{section}] {key} names is not searched, since that section holds only what the named "
                f"ones share, and each of those has its own {key}. To search it too, add an empty [{section}-NAME]."
            )
    return warnings


def each(steps: Sequence[tuple[Config, Callable[[], _T]]]) -> list[_T]:
    """Take a step for each source, and report the faults of all at once."""
    problems: list[str] = []
    results = []
    for config, step in steps:
        with collect(problems), attributing(config.source_name):
            results.append(step())
    if problems:
        raise InputError("\n  ".join(problems))
    return results


def add_merging(graph: Graph, config: Config, gamma: Ingest, size_mb: tuple[int, int]) -> tuple[str, str]:
    """Add the node that merges the reports of several monitors. Return its file of events, and that of product maps."""
    events, maps = "store/MERGED_BURSTS.hdf", "store/MERGED_MAPS.hdf"
    arguments: list[Argument] = ["--gamma-files", *(In(block.triggers) for block in gamma.blocks)]
    arguments += [
        *config.flags("workflow-gamma", "nside"),
        "--output-file",
        Out(events),
        "--output-maps-file",
        Out(maps),
    ]
    skies, skies_mb = photons.finding_arguments(gamma, with_counts=False)
    arguments, size_mb = arguments + skies, (size_mb[0], size_mb[1] + skies_mb)
    listing = gamma.preview.survey.listing
    named = (gamma.expected if listing is None else listing)["skymap"]
    files = [*named[named != ""].tolist(), *gamma.preview.survey.other_files]
    in_place = listing is None or bool(files)
    graph.nodes.append(Node("merge_bursts", "merge_bursts", arguments, *size_mb, in_place=in_place, also_reads=files))
    return events, maps

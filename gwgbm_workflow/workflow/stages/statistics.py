"""The statistics that a workflow computes, and the copies in which a user's own travel with the jobs."""

import functools
import shutil
from collections import Counter
from typing import NamedTuple

from ...core.errors import collect
from ...core.options import ClassFile
from ...options.injections import SECTION
from ...ranking.statistics import Own, Statistic, chosen
from ..config.config import Config
from ..graph.nodes import Argument, Graph, In, Raw, StagedFile


class Ranking(NamedTuple):
    """A statistic, and the configuration of a search that ranks by it."""

    statistic: Statistic
    config: Config

    @property
    def tag(self) -> str:
        """What sets the names of its nodes and files apart from those of the others."""
        return (
            f"own_{self.statistic.name}" if isinstance(self.statistic, Own) else self.statistic.name.replace("-", "_")
        )


def _names(config: Config) -> list[str | ClassFile]:
    compared = config[SECTION, "compare"] if config.has_section(SECTION) else []
    return list(dict.fromkeys([config["coinc", "statistic"], *compared]))


def computed(config: Config) -> list[Statistic]:
    """Return every statistic that the workflow computes, the search's own first."""
    return [chosen(name, config) for name in _names(config)]


def rankings(config: Config) -> list[Ranking]:
    """Return the same, each with its configuration."""
    return [Ranking(chosen(name, config), config.replace("coinc", "statistic", str(name))) for name in _names(config)]


def check(config: Config) -> list[str]:
    """Find a user's statistic that cannot be loaded, and two that have one name."""
    problems: list[str] = []
    for name in _names(config):
        with collect(problems):
            chosen(name, config)
    counts = Counter(name.name.lower() for name in _names(config) if isinstance(name, ClassFile))
    return problems + [
        f"{config.where(SECTION, 'compare')} gives this workflow two statistics named {name}. Rename one class."
        for name, count in counts.items()
        if count > 1
    ]


def stage(graph: Graph, config: Config) -> list[str]:
    """Return the copy of the file of the search's statistic, in a list that is empty for one of ours."""
    name = config["coinc", "statistic"]
    if not isinstance(name, ClassFile):
        return []
    path = f"inputs/STATISTIC_{name.name}.py"
    if all(staged.path != path for staged in graph.staged):
        graph.staged.append(
            StagedFile(path, Own.in_file(*name).checksum, functools.partial(shutil.copyfile, name.path))
        )
    return [path]


def coinc_flags(config: Config, copies: list[str]) -> list[Argument]:
    """Return the flags of [coinc], in which the copy from ``stage`` stands for the user's file."""
    return [In(copies[0], flag.suffix) if isinstance(flag, Raw) else flag for flag in config.flags("coinc")]


def code_flags(copies: list[str]) -> list[Argument]:
    """Return the flag that gives a later node the copies."""
    return ["--statistic-files", *map(In, dict.fromkeys(copies))] if copies else []

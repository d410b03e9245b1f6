"""The workflow as nodes and files. Edges follow from which node writes what another reads."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from .watch import Watched, Watcher


@dataclass(frozen=True)
class In:
    """An argument that names a file the node reads, relative to the workflow's folder. It travels with the job."""

    path: str
    suffix: str = ""
    """What follows the path in the argument, such as the name of a class."""


@dataclass(frozen=True)
class Out:
    """An argument that names a file or folder the node writes, relative to the workflow's folder."""

    path: str


@dataclass(frozen=True)
class Raw:
    """An argument that names one of the user's files by its absolute path. It is read in place."""

    path: Path
    bulk: bool = False
    """Whether it may be too large to compare by content: see ``Watcher.in_bulk``."""
    prefix: str = ""
    """What precedes the path in the argument, such as "H1:"."""
    suffix: str = ""


Argument = str | In | Out | Raw


@dataclass(frozen=True)
class Node:
    """One run of ``gwgbm_<executable>``."""

    name: str
    executable: str
    arguments: Sequence[Argument]
    memory_mb: int = 500
    disk_mb: int = 500
    cpus: int = 1
    also_writes: Sequence[str] = ()
    """Outputs under a folder that the command line names and that other nodes write to as well."""
    in_place: bool = False
    """Whether it opens user files that its inputs list, such as sky maps."""
    also_reads: Iterable[Path | str] = ()
    """Those files, and any that it reads from a folder that its command line names."""
    reads_files_of: str = ""
    """An earlier node whose files of the user's it opens too."""
    source: type | None = None
    """The class of source that it reads or cuts with."""
    statistic: type | None = None
    """The class of statistic that it ranks with. So do all its descendants."""

    @property
    def inputs(self) -> list[str]:
        return [argument.path for argument in self.arguments if isinstance(argument, In)]

    @property
    def outputs(self) -> list[str]:
        return [argument.path for argument in self.arguments if isinstance(argument, Out)] + list(self.also_writes)


@dataclass(frozen=True)
class StagedFile:
    """A small input that is written when the workflow is made."""

    path: str
    digest: str
    """Stands for its content: its readers rerun when this changes."""
    write: Callable[[Path], object]
    lists: Iterable[Path | str] = ()
    """The user's files that it names, and that its readers open."""


@dataclass
class Graph:
    """Nodes in an order in which they can run, and the staged files they start from."""

    nodes: list[Node] = field(default_factory=list)
    staged: list[StagedFile] = field(default_factory=list)
    made_from: Watched = field(default_factory=dict)
    """The user's files that shaped it, as they were before they were read."""
    watcher: Watcher = field(default_factory=Watcher)

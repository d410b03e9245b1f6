"""From the graph and the configuration to a plan: edges, what is sealed, and the keys that decide reuse."""

import inspect
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from ... import options
from ...core import digests, fingerprints, installed
from ...core.errors import InputError, collect
from ..config import profiles
from ..config.config import Config
from . import box, watch
from .nodes import Argument, Graph, In, Node, Raw, StagedFile
from .plan import JOBS_FOLDER, Job, Plan, moved

_MADE_FROM = "workflow/made_from.json"
_NODE_NAME = re.compile(r"[\w-]+", re.ASCII)
_OWN_PATH = re.compile(r"\w[\w.+-]*(/\w[\w.+-]*)*", re.ASCII)


def _lineage(path: str) -> list[str]:
    """Return a relative path and the folders above it."""
    return [path, *map(str, PurePosixPath(path).parents[:-1])]


def _writers(graph: Graph) -> dict[str, str | None]:
    """Return the node that writes each path, or None for a staged file. A faulty graph is a bug in a stage."""
    for name, count in Counter(node.name for node in graph.nodes).items():
        if count > 1 or not _NODE_NAME.fullmatch(name):
            raise ValueError(f"node name {name!r} is repeated or not plain")
    writers: dict[str, str | None] = dict.fromkeys(staged.path for staged in graph.staged)
    for node in graph.nodes:
        for path in node.outputs:
            if path in writers:
                raise ValueError(f"{path} is written twice")
            writers[path] = node.name
    for path in writers:
        if not _OWN_PATH.fullmatch(path):
            raise ValueError(f"{path!r} is not a plain relative path")
        if any(folder in writers for folder in _lineage(path)[1:]):
            raise ValueError(f"{path} lies inside another output")
    return writers


def _source(path: str, writers: dict[str, str | None]) -> str:
    """Return the output or staged file that is, or holds, an input."""
    for candidate in _lineage(path):
        if candidate in writers:
            return candidate
    raise ValueError(f"nothing writes {path}")


def _word(argument: Argument) -> str:
    if isinstance(argument, Raw):
        return f"{argument.prefix}{argument.path}{argument.suffix}"
    if isinstance(argument, In):
        return argument.path + argument.suffix
    return argument if isinstance(argument, str) else argument.path


def _program(config: Config, executable: str) -> str:
    swapped = config.executable(executable)
    program = swapped or profiles.which(f"gwgbm_{executable}")
    if program and os.path.isfile(program) and os.access(program, os.X_OK):
        return program
    if swapped:
        raise InputError(f"{config.where('executables', executable)} = {swapped} is not a program. Correct the path.")
    raise InputError(f"gwgbm_{executable} is neither beside this Python nor on PATH. Install the package again.")


def _raw_arguments(config: Config, node: Node) -> list[Raw]:
    """Return the user's files that a node depends on. A program of their own is one."""
    swapped = config.executable(node.executable)
    return [a for a in node.arguments if isinstance(a, Raw)] + ([Raw(Path(swapped))] if swapped else [])


def named_files(config: Config, graph: Graph) -> set[Path]:
    """Return the user's files that the configuration or a command line names, with links resolved."""
    raw = {argument.path for node in graph.nodes for argument in _raw_arguments(config, node)}
    return {path.resolve() for path in raw.union(*config.files().values())}


def _refuse_overwriting(config: Config, graph: Graph, writers: dict[str, str | None]) -> None:
    folder = config.output_dir.resolve()
    for path in sorted(named_files(config, graph)):
        if path.is_relative_to(folder) and any(p in writers for p in _lineage(str(path.relative_to(folder)))):
            raise InputError(f"{path} is an input, but this workflow would overwrite it. Copy it elsewhere first.")


def _files_read(config: Config, graph: Graph, node: Node, staged: list[StagedFile]) -> watch.Watched:
    """Note the user's files that a node reads. A folder counts whole, unless the node says which of its files."""
    raw = _raw_arguments(config, node)
    folders = [argument.path for argument in raw if argument.path.is_dir()]
    named = graph.watcher.by_content(a.path for a in raw if not a.bulk and a.path not in folders)
    graph.made_from |= named
    bulk = [argument.path for argument in raw if argument.bulk and argument.path not in folders]
    listed = [path for file in staged for path in file.lists]
    return graph.watcher.in_bulk([*bulk, *listed, *(list(node.also_reads) or folders)]) | named


@dataclass(frozen=True)
class _FileList:
    """The user's files that a node reads, the file that lists them if there are any, and their digest."""

    files: watch.Watched
    path: str
    digest: str

    @classmethod
    def of(cls, node: Node, own: watch.Watched, earlier: dict[str, "_FileList"]) -> "_FileList":
        """Nodes that only read the files of an earlier one share its list, which may be long."""
        if node.reads_files_of and not own:
            return earlier[node.reads_files_of]
        files = (earlier[node.reads_files_of].files if node.reads_files_of else {}) | own
        return cls(files, f"{JOBS_FOLDER}/{node.name}.files.json" if files else "", watch.digest(files))


def _flag_readers() -> dict[str, list[Callable]]:
    """Return by flag the functions that turn its text into a value, with those that they wrap."""
    readers: dict[str, list[Callable]] = defaultdict(list)
    for option in options.declared().values():
        wrapped = inspect.getclosurevars(option.kind).nonlocals.values()
        readers[f"--{option.key}"] += filter(inspect.isfunction, (option.kind, *wrapped))
    return readers


def _code(node: Node, statistics: set[type], readers: dict[str, list[Callable]]) -> list[str]:
    """Return the definitions from which all of a node's code is reached."""
    flags = {word.partition("=")[0] for word in node.arguments if isinstance(word, str)}
    chosen = [*statistics, *filter(None, [node.source]), *(read for flag in flags for read in readers.get(flag, ()))]
    return [f"{fingerprints.PACKAGE}.tool.{node.executable}.main", *sorted(set(map(fingerprints.name_of, chosen)))]


def make_plan(config: Config, graph: Graph, earlier: Plan | None = None) -> tuple[Plan, dict[str, str]]:
    """Settle every node of the graph. Return the plan, and by path the text of its lists of the user's files."""
    problems: list[str] = []
    programs = {}
    for executable in dict.fromkeys(node.executable for node in graph.nodes):
        with collect(problems):
            programs[executable] = _program(config, executable)
    if problems:
        raise InputError("\n".join(problems))

    writers = _writers(graph)
    _refuse_overwriting(config, graph, writers)
    staged_files = {staged.path: staged for staged in graph.staged}
    jobs: dict[str, Job] = {}
    statistics: dict[str, set[type]] = {}
    lists: dict[str, _FileList] = {}
    readers, described = _flag_readers(), installed.still_true(job.code for job in (earlier.jobs if earlier else ()))
    for node in graph.nodes:
        sources = list(dict.fromkeys(_source(path, writers) for path in node.inputs))
        if late := [path for path in sources if writers[path] and writers[path] not in jobs]:
            raise ValueError(f"{node.name} comes before the node that writes {late[0]}")
        parents = list(dict.fromkeys(name for path in sources if (name := writers[path])))
        staged = [staged_files[path] for path in sources if path in staged_files]
        arguments = [_word(argument) for argument in node.arguments]
        statistics[node.name] = {node.statistic} if node.statistic else set()
        statistics[node.name].update(*(statistics[name] for name in parents))
        roots = _code(node, statistics[node.name], readers)
        code = described.get(tuple(roots)) or installed.description(*roots)
        lists[node.name] = watched = _FileList.of(node, _files_read(config, graph, node, staged), lists)
        command = [node.executable, moved(arguments, config.output_dir, "."), node.outputs]
        key = digests.of_value([command, installed.fingerprint_in(code), watched.digest, [s.digest for s in staged]])
        jobs[node.name] = Job(
            name=node.name,
            executable=node.executable,
            program=programs[node.executable],
            arguments=arguments,
            inputs=list(dict.fromkeys(node.inputs)),
            outputs=node.outputs,
            parents=parents,
            key=key,
            sealed=node.executable == box.ZERO_LAG or any(jobs[name].sealed for name in parents),
            in_place=node.in_place or any(isinstance(argument, Raw) for argument in node.arguments),
            cpus=int(config.profile(node.executable, "condor").get("request_cpus", node.cpus)),
            memory_mb=node.memory_mb,
            disk_mb=node.disk_mb,
            variables=config.profile(node.executable, "env"),
            code=code,
            watched=watched.path,
        )
    plan = Plan(config.output_dir, config.name, list(jobs.values()), list(staged_files), _MADE_FROM)
    box.check(plan)
    by_path = {each.path: each.files for each in lists.values() if each.path} | {_MADE_FROM: graph.made_from}
    return plan, {path: watch.text(files) for path, files in by_path.items()}

"""From the graph and the configuration to a plan: edges, what is sealed, and the keys that decide reuse."""

import os
import re
from collections import Counter
from pathlib import Path, PurePosixPath

from ... import __version__
from ...core import digests
from ...core.errors import InputError, collect
from ..config import profiles
from ..config.config import Config
from . import box
from .nodes import Argument, Graph, Node, Raw
from .plan import Job, Plan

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
        return f"{argument.prefix}{argument.path}"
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


def _survey_raw_files(config: Config, graph: Graph, writers: dict[str, str | None]) -> dict[str, dict[str, str]]:
    """Note the state of the user's files. Folders are left out: they can be too large to look at for each job."""
    files = {}
    folder = config.output_dir.resolve()
    for raw in dict.fromkeys(raw for node in graph.nodes for raw in _raw_arguments(config, node)):
        real = raw.path.resolve()
        if real.is_relative_to(folder) and any(p in writers for p in _lineage(str(real.relative_to(folder)))):
            raise InputError(f"{raw.path} is an input, but this workflow would overwrite it. Copy it elsewhere first.")
        if not raw.path.is_dir():
            stat = digests.of_stat(raw.path)
            files[str(raw.path)] = {"stat": stat, "digest": stat if raw.bulk else digests.of_content(raw.path)}
    return files


def make_plan(config: Config, graph: Graph) -> Plan:
    """Settle every node of the graph. Nothing is written."""
    problems: list[str] = []
    programs = {}
    for executable in dict.fromkeys(node.executable for node in graph.nodes):
        with collect(problems):
            programs[executable] = _program(config, executable)
    if problems:
        raise InputError("\n".join(problems))

    writers = _writers(graph)
    raw_files = _survey_raw_files(config, graph, writers)
    keys = {staged.path: staged.digest for staged in graph.staged}
    jobs: dict[str, Job] = {}
    for node in graph.nodes:
        sources = list(dict.fromkeys(_source(path, writers) for path in node.inputs))
        if late := [path for path in sources if path not in keys]:
            raise ValueError(f"{node.name} comes before the node that writes {late[0]}")
        parents = list(dict.fromkeys(name for path in sources if (name := writers[path])))
        arguments = [_word(argument) for argument in node.arguments]
        raw = [str(argument.path) for argument in _raw_arguments(config, node)]
        raw_digests = [
            raw_files[path]["digest"] if path in raw_files else node.fingerprint or digests.of_stat(Path(path))
            for path in raw
        ]
        identity = [__version__, node.executable, arguments, node.outputs, node.fingerprint]
        key = digests.of_value([*identity, raw_digests, [keys[path] for path in sources]])
        keys |= dict.fromkeys(node.outputs, key)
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
            raw_files=[path for path in raw if path in raw_files],
            cpus=int(config.profile(node.executable, "condor").get("request_cpus", node.cpus)),
            memory_mb=node.memory_mb,
            disk_mb=node.disk_mb,
            variables=config.profile(node.executable, "env"),
        )
    plan = Plan(config.output_dir, config.name, list(jobs.values()), [s.path for s in graph.staged], raw_files)
    box.check(plan)
    return plan

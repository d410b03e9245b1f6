"""The GW side of the store: one node that reads and cuts the triggers, and one per block for their sky maps."""

import hashlib
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ...core import atomic, columns, digests, spans
from ...core.columns import Table
from ...core.errors import InputError
from ...formats import frames
from ...formats.frames import Frame
from ...formats.segments import read_segments
from ...sources.gw import coinc_xml, gw_input, pycbc_runs
from ...sources.gw.gw_input import Selection
from ...sources.gw.pycbc_runs import Run
from ...store.triggers import Triggers
from ..config.config import Config
from ..graph.nodes import Argument, Graph, In, Node, Out, Raw, StagedFile
from .products import Block, Ingest, file_name

_GW = "workflow-gw"
_BY_HAND = ("pycbc-statmap", "pycbc-bank", "pycbc-triggers", "pycbc-psds")
_CUTS = ("segments", "vetoes", "max-far-per-day", "max-neutron-star-mass", "single-detector")
_SPAN = ("start-time", "end-time")
_STRAIN_MARGIN_S = 4200
"""Strain that a block needs beyond its ends: enough for a template of over an hour."""


def check(config: Config) -> list[str]:
    """Return the problems among the keys of the GW input."""
    problems = []
    pycbc = [key for key in ("pycbc-run", *_BY_HAND) if config[_GW, key]]
    sources = [key for key in ("triggers", "coinc-files") if config[_GW, key]] + pycbc[:1]
    if not sources:
        problems.append(f"[{_GW}] triggers is missing. Give it, or coinc-files, or pycbc-run.")
    elif len(sources) > 1:
        problems.append(f"{config.where(_GW, sources[0])} and {sources[1]} are two sources of triggers. Keep one.")
    if not pycbc and not config[_GW, "segments"]:
        problems.append(f"[{_GW}] segments is missing. Give the time that the GW search analysed.")
    return problems + _check_strain(config)


def _check_strain(config: Config) -> list[str]:
    problems = []
    detectors = [channel[:2] for channel in config["skymap", "channel-name"] or ()]
    if bool(detectors) != bool(config["skymap", "frame-files"]):
        problems.append("[skymap] frame-files and channel-name go together. Give both, or neither.")
    if len(set(detectors)) < len(detectors):
        problems.append(f"{config.where('skymap', 'channel-name')} names a detector twice. Give each one channel.")
    for path in config["skymap", "science-segments"] or ():
        if not re.match(r"[A-Z]\d(?![A-Z]\d)", path.name) or path.name[:2] not in detectors:
            problems.append(
                f"{config.where('skymap', 'science-segments')}: the name {path.name} does not begin with one detector "
                "of channel-name. Rename the file, as in V1-SCIENCE.txt."
            )
    return problems


def _stamp(paths: Iterable[Path | str], remedy: str) -> str:
    """Return a digest of the files' names, sizes and modification times, or say which are missing."""
    distinct = dict.fromkeys(paths)
    if missing := [path for path in distinct if not os.path.isfile(path)]:
        others = f", nor {len(missing) - 1} more like it" * (len(missing) > 1)
        raise InputError(f"{missing[0]}: no such file{others}. {remedy}")
    return digests.of_files(distinct)


def _stage_list(graph: Graph, path: str, lines: str, digest: str) -> In:
    """Stage a list of files, once: thousands of them would not fit on a command line."""
    if all(staged.path != path for staged in graph.staged):
        graph.staged.append(StagedFile(path, digest, partial(atomic.write_text, text=lines)))
    return In(path)


@dataclass(frozen=True)
class _Source:
    """What a quick reading of the input found, and how a node reads it in full."""

    found: Triggers
    arguments: list[Argument]
    size: int
    """Rough number of triggers after the cuts."""
    runs: Sequence[Run] = ()


def _pycbc_source(config: Config, selection: Selection) -> _Source:
    folders = config[_GW, "pycbc-run"] or []
    runs = pycbc_runs.find_runs(folders, *(config[_GW, key] or [] for key in _BY_HAND))
    found = gw_input.from_pycbc(runs, selection, quick=True)
    chosen = (
        [run.statmap for run in runs],
        [run.bank for run in runs],
        [path for run in runs for path in run.triggers.values()],
        [path for run in runs for path in run.psds.values()],
    )
    arguments: list[Argument] = ["--pycbc-run", *map(str, folders)] if len(runs) > 1 else []
    for key, paths in zip(_BY_HAND, chosen, strict=True):
        arguments += [f"--{key}", *(Raw(path, bulk=True) for path in dict.fromkeys(paths))] if paths else []
    return _Source(found, arguments, columns.length(found.table), runs)


def _source(graph: Graph, config: Config, selection: Selection) -> _Source:
    if table := config[_GW, "triggers"]:
        found = gw_input.from_table(table, selection)
        return _Source(found, config.flags(_GW, "triggers"), columns.length(found.table))
    if paths := config[_GW, "coinc-files"]:
        found = gw_input.from_coinc_files(paths, selection, quick=True)
        digest = _stamp([*paths, *map(coinc_xml.psd_file, paths)], f"Give [{_GW}] coinc-files files, not folders.")
        lines = "# gwgbm list of coinc files, format version 1\n" + "".join(f"{path}\n" for path in paths)
        listed = _stage_list(graph, "inputs/GW_COINC_FILES.txt", lines, digest)
        return _Source(found, ["--coinc-list", listed], max(len(paths), columns.length(found.table)))
    return _pycbc_source(config, selection)


def _add_reader(graph: Graph, config: Config, tag: str, noise_sample: int | None = None) -> tuple[_Source, str]:
    values = {key: config[_GW, key] for key in _CUTS} | {key: config["workflow", key] for key in _SPAN}
    selection = Selection(**{key.replace("-", "_"): value for key, value in values.items()}, noise_sample=noise_sample)
    source = _source(graph, config, selection)
    if not len(source.found.segments):
        raise InputError(
            f"[{_GW}]: no GW time is left after start-time, end-time, vetoes and single-detector. Check those, "
            "and the segments."
        )
    output = f"store/{tag}_CANDIDATES.hdf"
    arguments = [*source.arguments, *config.flags(_GW, *_CUTS), *config.flags("workflow", *_SPAN)]
    arguments += ["--noise-sample", str(noise_sample)] if noise_sample else []
    node = Node(
        f"read_{tag.lower()}",
        "read_gw",
        [*arguments, "--output-file", Out(output)],
        memory_mb=500 + source.size // 100 + sum(source.found.dropped.values()) // 1000,
        disk_mb=20 + source.size // 500,
        in_place=True,
    )
    graph.nodes.append(node)
    return source, output


def _strain_arguments(graph: Graph, config: Config, listed: Sequence[Frame], name: str) -> list[Argument]:
    digest = _stamp((frame.path for frame in listed), "Correct [skymap] frame-files, or the cache that lists it.")
    text = frames.cache_text(listed)
    cache = _stage_list(graph, f"inputs/{name}.lcf", text, hashlib.sha256((digest + text).encode()).hexdigest())
    return ["--frame-files", cache, *config.flags("skymap", "channel-name")]


def strain_arguments(graph: Graph, config: Config) -> list[Argument]:
    """Return the flags by which an in-place node finds all the strain; none if there is no strain."""
    paths = config["skymap", "frame-files"]
    return _strain_arguments(graph, config, frames.read_frames(paths), "GW_FRAMES") if paths else []


def _check_makeable(config: Config, source: _Source, strain: Sequence[Frame]) -> None:
    """Refuse, before any job runs, triggers that have no map and cannot get one."""
    table = columns.take(source.found.table, source.found.table["skymap"] == "")
    path = config[_GW, "triggers"]
    if channels := config["skymap", "channel-name"]:
        triggered = set(re.findall("..", "".join(np.unique(table["ifos"]))))
        for detector in sorted(triggered - {channel[:2] for channel in channels}):
            raise InputError(f"{config.where('skymap', 'channel-name')} lacks {detector}, which has triggers. Add it.")
        start, end = source.found.segments[[0, -1], [0, 1]] / spans.SECOND
        for detector in sorted(triggered):
            if not any(detector[0] in frame.sites for frame in frames.during(strain, start, end)):
                raise InputError(f"{config.where('skymap', 'frame-files')} has no {detector} frames in the GW time.")
        if path and np.isnan(table["mass1"] + table["mass2"]).any():
            raise InputError(f"{path}: a map from strain needs mass1 and mass2. Give them where skymap is empty.")
        for science in config["skymap", "science-segments"] or ():
            read_segments(science)
    elif path and columns.length(table):
        raise InputError(
            f"{path}: {columns.length(table)} of the triggers, such as {table['id'][0]}, have no skymap. "
            "Fill in that column, or give strain as [skymap] frame-files."
        )
    else:
        for run in source.runs:
            pycbc_runs.check_psds(run)


def _making_arguments(graph: Graph, config: Config, strain: Sequence[Frame], start: int, end: int) -> list[Argument]:
    # An absolute path, not an output: maps go straight to shared disk, where they outlive a job that is killed.
    store = config["skymap", "map-store"] or config.output_dir / "store" / "skymaps"
    arguments = ["--map-store", str(store), *config.flags("skymap", "f-low", "approximant")]
    if strain:
        near = frames.during(strain, start - _STRAIN_MARGIN_S, end + _STRAIN_MARGIN_S)
        arguments += _strain_arguments(graph, config, near, f"GW_FRAMES-{start}-{end - start}")
        arguments += config.flags("skymap", "science-segments")
    return arguments


def _given_maps(config: Config, table: Table) -> str:
    remedy = f"Correct the skymap column of {config[_GW, 'triggers']}; its paths are relative to that table."
    return _stamp(filter(None, table["skymap"].tolist()), remedy)


def _add_blocks(graph: Graph, config: Config, source: _Source, read: str, tag: str, prepare: bool) -> list[Block]:
    strain = frames.read_frames(config["skymap", "frame-files"] or ())
    _check_makeable(config, source, strain)
    _given_maps(config, source.found.table)
    blocks = []
    for start, end in spans.grid_blocks(source.found.segments, config[_GW, "block-duration"]):
        rows = np.searchsorted(source.found.table["time_us"], spans.microseconds([start, end]))
        table = columns.take(source.found.table, slice(*rows))
        makes = not config[_GW, "triggers"] or bool((table["skymap"] == "").any())
        maps = file_name("store", f"{tag}_MAPS", start, end) if prepare else None
        block = Block(start, end, file_name("store", f"{tag}_TRIGGERS", start, end), maps)
        arguments: list[Argument] = ["--gw-file", In(read), "--block", str(start), str(end)]
        arguments += _making_arguments(graph, config, strain, start, end) if makes else []
        arguments += ["--output-triggers", Out(block.triggers)]
        arguments += [*config.flags("workflow-gamma", "nside"), "--output-maps", Out(maps)] if maps else []
        count = columns.length(table)
        if config[_GW, "coinc-files"]:  # their times are not read yet
            count = round(source.size * min(1, 3 * (end - start) / spans.duration_s(source.found.segments)))
        node = Node(
            f"skymap{tag.lower().removeprefix('gw')}_{start}",
            "skymap",
            arguments,
            memory_mb=(1500 if makes else 500) + source.size // 200,
            disk_mb=50 + source.size // 500 + _map_disk_mb(config, count),
            in_place=True,
            fingerprint=_given_maps(config, table),
        )
        graph.nodes.append(node)
        blocks.append(block)
    return blocks


def _map_disk_mb(config: Config, count: int) -> int:
    """Return the room for prepared maps, which are spooled before they are packed."""
    nside = config["workflow-gamma", "nside"] or 64  # auto takes about 0.1 MB a map
    return 2 * count * 48 * nside**2 // 10**6


def add(graph: Graph, config: Config, with_maps: bool) -> Ingest:
    """Add the nodes that store the GW triggers, and their maps if the statistic needs them."""
    source, read = _add_reader(graph, config, "GW")
    for run in source.runs:
        print(gw_input.describe(run))
    segments = source.found.segments
    if with_maps:
        blocks = _add_blocks(graph, config, source, read, "GW", prepare=True)
    else:
        cells = spans.grid_blocks(segments, config[_GW, "block-duration"])
        blocks = [Block(cells[0][0], cells[-1][1], read, None)]
    known = ("ifar_yr",) if source.runs else ("ifar_yr", "rho_hat")  # a quick reading of a run skips rho_hat
    lacking = {name: int(np.isnan(source.found.table[name]).sum()) for name in known}
    return Ingest(segments, blocks, source.size / spans.duration_s(segments), lacking)


def add_noise_sample(graph: Graph, config: Config, min_far_per_day: float, size: int) -> list[str]:
    """Add nodes that give BCI and BSN to at most ``size`` triggers from that FAR up. Return their trigger files."""
    config = config.replace(_GW, "max-far-per-day", repr(min_far_per_day))
    source, read = _add_reader(graph, config, "GW_NOISE", size)
    return [block.triggers for block in _add_blocks(graph, config, source, read, "GW_NOISE", prepare=False)]

"""The GW side of the store: one node that reads and cuts the triggers, and one per block for their sky maps."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from ...analysis import ingest_gw, preview, strain_cover
from ...analysis.preview import Preview
from ...core import spans
from ...core.columns import Array
from ...core.errors import InputError
from ...core.spans import Spans
from ...core.triggers import TriggerSet, with_reach
from ...formats import frames
from ...formats.frames import Frame
from ...formats.segments import read_segments
from ...search.states import with_singles_settled
from ...sources import listed, missing_maps
from ...sources.gw.base import CUT_KEYS, SECTION, TIME_KEYS, GwSource
from ..config.config import Config
from ..graph.nodes import Argument, Graph, In, Node, Out
from . import reading, sources
from .blocks import Grid
from .products import Block, Ingest, file_name

_STRAIN_MARGIN_S = 4200
"""Strain that a block needs beyond its ends: enough for a template of over an hour."""
_WORK_OF_BAYESTAR = 50.0
_WORK_OF_FAST_FROM_STRAIN = 5.0
_WORK_OF_FAST = 2.0
_WORK_OF_UNIFORM = 0.001
"""What it counts to make a map and to do without one, where reading one counts 1."""
_MB_PER_FRAME_S = 0.35
"""A frame is decoded whole: two copies at 16 kHz, and what is kept of it and its neighbour for each detector."""


def check(config: Config) -> list[str]:
    """Return the problems among the keys of the GW input."""
    return sources.problems_of_each(config, "gw", partial(listed.check, "gw")) + _check_strain(config)


def _check_strain(config: Config) -> list[str]:
    problems = []
    detectors = [channel[:2] for channel in config["skymap", "channel-name"] or ()]
    if bool(detectors) != bool(config["skymap", "frame-files"]):
        problems.append("[skymap] frame-files and channel-name go together. Give both, or neither.")
    for key in "search-waveform", "lost-snr":
        if config.given("skymap", key) and not config["skymap", "frame-files"]:
            problems.append(f"{config.where('skymap', key)} acts only on strain. Remove it, or give frame-files.")
    if len(set(detectors)) < len(detectors):
        problems.append(f"{config.where('skymap', 'channel-name')} names a detector twice. Give each one channel.")
    for path in config["skymap", "science-segments"] or ():
        if not re.match(r"[A-Z]\d(?![A-Z]\d)", path.name) or path.name[:2] not in detectors:
            problems.append(
                f"{config.where('skymap', 'science-segments')}: the name {path.name} does not begin with one detector "
                "of channel-name. Rename the file, as in V1-SCIENCE.txt."
            )
    return problems


def survey(config: Config) -> Preview:
    ingest_gw.check_channels(config)
    ingest_gw.check_waveforms(config)
    source = ingest_gw.source_of(config)
    return preview.of_gw(source, source.survey())


def _reader_name(config: Config, tag: str) -> str:
    return config.own(f"read_{tag.lower()}")


def _add_reader(graph: Graph, config: Config, found: Preview, tag: str, *extra: str) -> str:
    output, size = config.own(f"store/{tag}_CANDIDATES.hdf"), int(found.count)
    arguments = reading.source_flags(graph, config, found) + config.flags(SECTION, *TIME_KEYS, *CUT_KEYS)
    arguments += [
        *config.flags("workflow", "start-time", "end-time"),
        *extra,
        *config.name_flag(),
        "--output-file",
        Out(output),
    ]
    memory_mb, disk_mb = 500 + size // 100 + sum(found.seen.dropped.values()) // 1000, 20 + size // 500
    node = Node(
        _reader_name(config, tag),
        "read_gw",
        arguments,
        memory_mb,
        disk_mb,
        in_place=True,
        also_reads=found.survey.other_files,
        source=type(found.source),
    )
    graph.nodes.append(node)
    return output


def _strain_arguments(graph: Graph, config: Config, listed: Sequence[Frame], name: str) -> list[Argument]:
    if absent := [frame.path for frame in listed if not frame.path.is_file()]:
        raise InputError(
            f"{absent[0]}: no such file ({len(absent)} in all). Correct [skymap] frame-files, or its cache."
        )
    cache = reading.stage_text(graph, f"inputs/{name}.lcf", frames.cache_text(listed), (frame.path for frame in listed))
    return ["--frame-files", cache, *config.flags("skymap", "channel-name")]


def listed_frames(config: Config) -> list[Frame]:
    """Return the frames of ``[skymap] frame-files``; none if there is no strain."""
    return frames.read_frames(config["skymap", "frame-files"] or ())


def strain_arguments(graph: Graph, config: Config, listed: Sequence[Frame]) -> list[Argument]:
    """Return the flags by which an in-place node finds all the ``listed_frames``; none if there is no strain."""
    return _strain_arguments(graph, config, listed, "GW_FRAMES") if config["skymap", "frame-files"] else []


def _check_strain_serves(config: Config, unmapped: TriggerSet, strain: Sequence[Frame]) -> None:
    """Refuse, before any job runs, strain from which these triggers cannot get their maps."""
    triggered = sorted(set(re.findall("..", "".join(np.unique(unmapped["ifos"])))))
    if lacking := [name for name in triggered if name not in {c[:2] for c in config["skymap", "channel-name"]}]:
        raise InputError(f"{config.where('skymap', 'channel-name')} lacks {lacking[0]}, which has triggers. Add it.")
    start, end = unmapped.segments[[0, -1], [0, 1]] / spans.SECOND
    for detector in triggered:
        if not any(detector[0] in frame.sites for frame in frames.during(strain, start, end)):
            raise InputError(f"{config.where('skymap', 'frame-files')} has no {detector} frames in the GW time.")
    for science in config["skymap", "science-segments"] or ():
        read_segments(science)


def _check_strain_covers(config: Config, grid: Grid, seen: TriggerSet) -> None:
    """Tell now, and not after all the other maps, of triggers that lie where the strain cannot serve them."""
    strain, found = ingest_gw.strain_of(config), grid.preview
    if strain is None or not len(unmapped := seen.take(seen.lacks_in_reach("skymap"))):
        return
    where = strain_cover.WHERE
    if not found.is_whole:
        live = spans.subtract(found.segments, grid.out_of_reach)
        if share := strain_cover.unserved_share(strain, live, 1 if found.source["single-detector"] else 2):
            print(f"Warning: {share:.2%} of the GW time is {where}. Triggers there will get no sky map.")
    elif count := int(strain_cover.unserved(strain, unmapped).sum()):
        problem = f"{count} of the {len(unmapped)} GW triggers that need a sky map can get none, since they are {where}"
        limit, wanted = config["skymap", "max-failed-fraction"], int((~seen["out_of_reach"]).sum())
        if found.source["missing-maps"] != "uniform" and count / wanted > limit:
            raise InputError(
                f"{problem}. That is more than [skymap] max-failed-fraction = {limit:g}. Add the frames, leave that "
                f"time out with [{SECTION}] vetoes, or raise the fraction."
            )
        print(f"Warning: {problem}.")


def _work_of_making(config: Config) -> float:
    if config["skymap", "localiser"] != "fast":
        return _WORK_OF_BAYESTAR
    return _WORK_OF_FAST_FROM_STRAIN if config["skymap", "frame-files"] else _WORK_OF_FAST


def _near(strain: Sequence[Frame], start: int, end: int) -> list[Frame]:
    return frames.during(strain, start - _STRAIN_MARGIN_S, end + _STRAIN_MARGIN_S)


def decoding_mb(strain: Sequence[Frame]) -> int:
    """Return the memory for the longest of these frames, which can only be decoded whole."""
    return int(_MB_PER_FRAME_S * max((frame.end - frame.start for frame in strain), default=0))


def _making_memory_mb(config: Config, strain: Sequence[Frame]) -> int:
    return max(1000 if config["skymap", "localiser"] == "fast" else 1500, 800 + decoding_mb(strain))


def map_store_flag(config: Config) -> list[Argument]:
    """The store is an absolute path, not an output: maps go straight to shared disk, and outlive a killed job."""
    return ["--map-store", str(config["skymap", "map-store"] or config.output_dir / "store" / "skymaps")]


def _making_arguments(graph: Graph, config: Config, strain: Sequence[Frame], start: int, end: int) -> list[Argument]:
    arguments = [*map_store_flag(config), *config.flags("skymap", "localiser", "f-low", "approximant")]
    if strain:
        arguments += _strain_arguments(graph, config, _near(strain, start, end), f"GW_FRAMES-{start}-{end - start}")
        arguments += config.flags("skymap", "science-segments", "search-waveform", "lost-snr")
    return arguments


def _checked_maps(config: Config, source: GwSource, seen: TriggerSet, strain: Sequence[Frame]) -> TriggerSet:
    """Refuse triggers that have no map and cannot get one."""
    seen, policy = missing_maps.stamped(seen), source["missing-maps"]
    unmapped = seen.take(seen.lacks_in_reach("skymap"))
    if strain:
        _check_strain_serves(config, unmapped, strain)
        if (
            policy != "uniform"
            and not source.can_be_localised
            and np.isnan(unmapped["mass1"] + unmapped["mass2"]).any()
        ):
            raise InputError(
                f"{seen.source}: a map from strain needs mass1 and mass2. Give them where skymap is empty."
            )
    elif policy != "uniform":
        source.check_localisable()
    lacking = missing_maps.missing(seen, np.full(len(seen), bool(strain) or source.can_be_localised))
    if policy == "refuse":
        missing_maps.refuse(seen, lacking, source)
    return missing_maps.settle(seen, lacking, policy)


def _maps_between(found: TriggerSet, start: int, end: int) -> Array:
    return found["skymap"][slice(*np.searchsorted(found["time_us"], spans.microseconds([start, end])))]


def _add_blocks(graph: Graph, config: Config, grid: Grid, read: str, tag: str, prepare: bool) -> Ingest:
    found, strain = grid.preview, listed_frames(config)
    assert isinstance(found.source, GwSource)
    seen = _checked_maps(config, found.source, with_reach(found.seen, grid.out_of_reach), strain)
    if prepare:
        _check_strain_covers(config, grid, seen)
    can_make = bool(strain) or found.source.can_be_localised
    without_file = _work_of_making(config) if can_make else _WORK_OF_UNIFORM
    work = np.where(found.seen["skymap"] == "", without_file, 1) if found.is_whole else without_file
    is_stored = (found.seen["skymap"] != "") | can_make if found.is_whole else 1.0
    times, size, blocks = grid.blocks(work), int(found.count), []
    for (start, end), count in zip(times, grid.counts(times, is_stored), strict=True):
        makes = can_make and (not found.is_whole or bool((_maps_between(seen, start, end) == "").any()))
        named = _maps_between(found.seen, start, end)  # with those that are absent, since the job looks again
        maps = file_name("store", config.own(f"{tag}_MAPS"), start, end) if prepare else None
        block = Block(start, end, file_name("store", config.own(f"{tag}_TRIGGERS"), start, end), maps, count)
        arguments: list[Argument] = ["--gw-file", In(read), "--block", str(start), str(end), *grid.flags(start, end)]
        arguments += _making_arguments(graph, config, strain, start, end) if makes else []
        arguments += config.flags(SECTION, "missing-maps") if config.given(SECTION, "missing-maps") else []
        arguments += ["--output-triggers", Out(block.triggers)]
        arguments += [*config.flags("workflow-gamma", "nside"), "--output-maps", Out(maps)] if maps else []
        node = Node(
            config.own(f"skymap{tag.lower().removeprefix('gw')}_{start}"),
            "skymap",
            arguments,
            memory_mb=(_making_memory_mb(config, _near(strain, start, end)) if makes else 500) + size // 200,
            disk_mb=50 + size // 500 + _map_disk_mb(config, count if found.is_whole else min(size, 3 * count)),
            in_place=True,
            also_reads=named[named != ""],
            reads_files_of=_reader_name(config, tag) if makes and not strain else "",  # PSDs and SNR series
        )
        graph.nodes.append(node)
        blocks.append(block)
    return Ingest(found, blocks, _expected(found, seen, (seen["skymap"] != "") | can_make), config.source_name)


def _map_disk_mb(config: Config, count: float) -> int:
    """Return the room for prepared maps, which are spooled before they are packed."""
    nside = config["workflow-gamma", "nside"] or 64  # auto takes about 0.1 MB a map
    return int(2 * count * 48e-6 * nside**2)


def _expected(found: Preview, seen: TriggerSet, gets_map: Array | bool) -> TriggerSet:
    later = {name: np.zeros(len(seen)) for name in found.survey.unread}
    seen = seen.with_columns(ln_q_g=np.where(gets_map, 0, seen["log_bci"]), **later)
    return with_singles_settled(seen, by_state=False)


def add(graph: Graph, config: Config, found: Preview, reach: Spans, with_maps: bool) -> Ingest:
    """Add the nodes that store the GW triggers, and the maps of those within ``reach`` if a statistic needs them."""
    read = _add_reader(graph, config, found, "GW")
    if with_maps:
        return _add_blocks(graph, config, Grid.of(found, reach), read, "GW", prepare=True)
    start, end = (found.segments[[0, -1], [0, 1]] // spans.SECOND).tolist()
    return Ingest(found, [Block(start, end + 1, read, None)], _expected(found, found.seen, False), config.source_name)


def noise_preview(config: Config, gw: Preview, min_far_per_day: float, size: int) -> tuple[Config, Preview]:
    """Return the configuration that draws at most ``size`` triggers from that FAR up, and what it would draw."""
    config = config.replace(SECTION, "max-far-per-day", repr(min_far_per_day))
    return config, preview.of_gw(ingest_gw.source_of(config), gw.survey, size)


def add_noise_sample(graph: Graph, config: Config, gw: Preview, min_far_per_day: float, size: int) -> list[str]:
    """Add nodes that give BCI and BSN to such a sample. Return their trigger files."""
    config, found = noise_preview(config, gw, min_far_per_day, size)
    read = _add_reader(graph, config, found, "GW_NOISE", "--noise-sample", str(size))
    ingest = _add_blocks(graph, config, Grid.of(found), read, "GW_NOISE", prepare=False)
    return [block.triggers for block in ingest.blocks]

"""The gamma-ray side of the store, from photons.

A bin_photons node reads or downloads some hours of files, each of which is read once. A search_photons node searches a
block, and is given all the counts that reach into it.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from ...analysis.bin_photons import ORBIT_MARGIN_US, SPILL_US
from ...analysis.preview import Preview
from ...core import gbm, limits, spans
from ...core.errors import InputError
from ...core.spans import SECOND, Spans
from ...sources.gamma import poshist
from ...sources.gamma.base import CUT_KEYS, SECTION
from ...sources.gamma.photons import data, files, utc
from ...sources.gamma.photons.files import PhotonFile
from ...sources.gamma.photons.settings import SEARCH_KEYS
from ...sources.gamma.photons.source import Photons
from ..config.config import Config
from ..graph.nodes import Argument, Graph, In, Node, Out, Raw
from .blocks import Grid
from .products import Block, Counts, Ingest, file_name

_MOST_BINNED_S = 6 * utc.HOUR_S
_COUNTS_MB_PER_HOUR = 8
_SKY_MB = 0.004
_REACH_CELL_S = 1000
"""Time is searched if slides reach its cell of this grid, which is fixed so that block-duration changes no result."""
_TRAINING_JOBS, _TRAINING_STRETCH_US = 10, 6 * utc.HOUR_S * SECOND
SEARCH_MB = 1000
"""The memory of a job that searches counts, but for what it keeps."""


@dataclass
class _Batch:
    """The work of one bin_photons node."""

    files: list[PhotonFile] = field(default_factory=list)
    hours: list[datetime] = field(default_factory=list)
    """Those to download."""

    @property
    def extent_us(self) -> tuple[int, int]:
        edges = [edge for file in self.files for edge in (file.start_us, file.end_us)]
        edges += [
            edge + side * SPILL_US for hour in self.hours for edge, side in zip(utc.span_us(hour), (-1, 1), strict=True)
        ]
        return min(edges), max(edges)


def _batches(source: Photons, needed: Spans) -> list[_Batch]:
    """Share out the files and the hours that hold some of a time, by the cells of a fixed grid.

    One that the segments leave out altogether is not read even for the background, so a user can avoid a damaged one.
    """
    cell_us, batches = min(source["block-duration"], _MOST_BINNED_S) * SECOND, defaultdict[int, _Batch](_Batch)
    on_disk = defaultdict(set)
    for file in source.files:
        hour = files.hour_of(file.path)
        on_disk[hour].add(file.detector)
        start_us, end_us = utc.span_us(hour) if hour else (file.start_us, file.end_us)
        is_needed = len(spans.clip(needed, min(start_us, file.start_us), max(end_us, file.end_us)))
        if is_needed and len(spans.clip(source.given, start_us, end_us)):
            batches[start_us // cell_us].files.append(file)
    if source["archive-url"]:
        if spans.duration_s(needed) > limits.MAX_BLOCKS * max(cell_us // SECOND, utc.HOUR_S):
            raise InputError(
                f"{source.where('archive-url')}: downloading {spans.duration_s(needed) / spans.DAY_S:,.0f} days would "
                f"take more than the limit of {limits.MAX_BLOCKS:,} jobs. Check the times and block-duration."
            )
        for hour in utc.hours(needed):
            if len(on_disk[hour]) < len(gbm.DETECTORS) and len(spans.clip(source.given, *utc.span_us(hour))):
                batches[utc.span_us(hour)[0] // cell_us].hours.append(hour)
    return [batches[cell] for cell in sorted(batches)]


def _add_binning(graph: Graph, config: Config, source: Photons, batch: _Batch, taken: set[str]) -> Counts:
    start_us, end_us = batch.extent_us
    start, end = start_us // SECOND, -(-end_us // SECOND)
    while (name := config.own(f"bin_photons-{start}")) in taken:
        start -= 1
    taken.add(name)
    arguments: list[Argument] = ["--photons", *(Raw(file.path, bulk=True) for file in batch.files)] * bool(batch.files)
    if near := poshist.during(source.histories, start_us - ORBIT_MARGIN_US, end_us + ORBIT_MARGIN_US):
        arguments += ["--position-history", *(Raw(path, bulk=True) for path in near)]
    if downloads := bool(batch.hours or not source.histories):
        arguments += config.flags(SECTION, "archive-url", "archive-rate")
        arguments += ["--hours", *(f"{hour:%Y-%m-%dT%H}" for hour in batch.hours)] * bool(batch.hours)
    output = file_name("store", config.own("GBM_COUNTS"), start, end)
    size_mb = 10 + round(_COUNTS_MB_PER_HOUR * (end - start) / utc.HOUR_S)
    graph.nodes.append(
        Node(name, "bin_photons", [*arguments, "--output-file", Out(output)], 1500, 100 + size_mb + 1000 * downloads)
    )
    return Counts(output, start_us - ORBIT_MARGIN_US, end_us + ORBIT_MARGIN_US, size_mb)


def _counts_near(counts: Iterable[Counts], start_s: int, end_s: int) -> list[Counts]:
    low_us, high_us = start_s * SECOND - data.ORBIT_REACH_US, end_s * SECOND + data.ORBIT_REACH_US
    return [each for each in counts if each.start_us < high_us and each.end_us > low_us]


def count_arguments(config: Config, counts: Iterable[Counts], start_s: int, end_s: int) -> tuple[list[Argument], int]:
    """Return the flags by which a job searches the counts between two GPS times, and the size of their files."""
    near = _counts_near(counts, start_s, end_s)
    arguments: list[Argument] = ["--count-files", *(In(each.path) for each in near)]
    return arguments + config.flags(SECTION, *SEARCH_KEYS), sum(each.size_mb for each in near)


def _add_export(graph: Graph, config: Config, blocks: list[Block]) -> None:
    arguments: list[Argument] = ["--gamma-files", *(In(block.triggers) for block in blocks)]
    for flag, name in ("", "triggers.csv"), ("-segments", "segments.txt"), ("-lost-time", "lost_time.csv"):
        arguments += [f"--output{flag}-file", Out(config.own(f"tables/gamma_{name}"))]
    size_mb = round(sum(block.n_maps for block in blocks) / 1000)
    graph.nodes.append(Node(config.own("export_gamma"), "export_gamma", arguments, 300 + 2 * size_mb, 100 + size_mb))


def add(graph: Graph, config: Config, found: Preview, reach: Spans) -> Ingest:
    """Add the nodes that make and store the gamma-ray triggers of the time within ``reach``."""
    source, taken = found.source, set[str]()
    assert isinstance(source, Photons)
    first, last = source.extent_s()
    cells = spans.widened(np.array([[first, last]]) * SECOND, _REACH_CELL_S)
    out_of_reach = spans.subtract(cells, spans.widened(spans.intersect(cells, reach), _REACH_CELL_S))
    grid = replace(Grid.of(found), out_of_reach=out_of_reach)
    needed = spans.subtract(source.offered, out_of_reach) + np.array([-1, 1]) * data.COUNTS_REACH_US
    counts = [_add_binning(graph, config, source, batch, taken) for batch in _batches(source, spans.coalesce(needed))]

    edges, blocks = grid.blocks(), []
    # Between them the jobs account for all the time, that in which there is no block too.
    accounted = [first, *(min(max(end, first), last) for _, end in edges[:-1]), last]
    map_mb = 0.07 if config[SECTION, "nside"] is None else 48e-6 * config[SECTION, "nside"] ** 2
    for number, ((start, end), count) in enumerate(zip(edges, grid.counts(edges), strict=True)):
        own = accounted[number : number + 2]
        stored, maps, skies = (
            file_name("store", config.own(f"GAMMA_{kind}"), start, end) for kind in ("TRIGGERS", "MAPS", "SKIES")
        )
        arguments, counts_mb = count_arguments(config, counts, *own)
        arguments += ["--block", *map(str, own), *grid.flags(*own)]
        arguments += config.flags(SECTION, "segments", *CUT_KEYS, "nside")
        arguments += config.flags("workflow", "start-time") if number == 0 else []
        arguments += config.flags("workflow", "end-time") if number == len(edges) - 1 else []
        arguments += [*config.name_flag(), "--output-file", Out(stored), "--output-maps-file", Out(maps)]
        arguments += ["--output-skies-file", Out(skies)]
        size_mb = SEARCH_MB + round(3 * _SKY_MB * count), 100 + counts_mb + round(3 * map_mb * count)
        name = config.own(f"search_photons-{start}")
        graph.nodes.append(Node(name, "search_photons", arguments, *size_mb, also_reads=source.response.files()))
        blocks.append(Block(start, end, stored, maps, count, skies))
    _add_export(graph, config, blocks)
    in_reach = spans.subtract(found.segments, out_of_reach)
    return Ingest(found, blocks, found.seen, config.source_name, counts=counts, in_reach=in_reach)


def _training_stretches(time: Spans) -> list[tuple[int, int]]:
    """Return a few stretches from all over a run, in GPS seconds. They hold equal shares of its time."""
    total_us = int(np.diff(time).sum())
    jobs = min(math.ceil(total_us / _TRAINING_STRETCH_US), _TRAINING_JOBS)
    before_us = total_us // jobs * np.arange(jobs)
    first_us = spans.time_at(time, before_us)
    last_us = spans.time_at(time, before_us + min(total_us // jobs, _TRAINING_STRETCH_US) - 1)
    return list(zip((first_us // SECOND).tolist(), (last_us // SECOND + 1).tolist(), strict=True))


def add_training_bursts(graph: Graph, config: Config, gamma: Ingest, count: int) -> list[str]:
    """Add the nodes that put simulated bursts in the counts, and return their files."""
    if gamma.in_reach is None or not len(gamma.in_reach):
        raise InputError(
            "No slide reaches the photons from the GW segments, so they are not searched and Qgamma cannot be trained "
            "on them. Check both instruments' times."
        )
    outputs, stretches = [], _training_stretches(gamma.in_reach)
    for number, (start, end) in enumerate(stretches):
        outputs.append(file_name("store", config.own("QGAMMA_INJECTIONS"), start, end))
        arguments, counts_mb = count_arguments(config, gamma.counts, start, end)
        blocks = [block for block in gamma.blocks if block.start < end and block.end > start]
        arguments += ["--gamma-files", *(In(block.triggers) for block in blocks), "--stretch", str(start), str(end)]
        arguments += ["--count", str((count + number) // len(stretches)), *config.flags("qgamma_kde", "seed")]
        arguments += [*config.flags(SECTION, *CUT_KEYS), "--output-file", Out(outputs[-1])]
        name, size_mb = config.own(f"qgamma_injections-{start}"), (SEARCH_MB, 100 + counts_mb)
        graph.nodes.append(Node(name, "qgamma_injections", arguments, *size_mb, also_reads=response_files(gamma)))
    return outputs


def finding_arguments(gamma: Ingest, with_counts: bool) -> tuple[list[Argument], int]:
    """Return the flags by which a job looks at single triggers from photons again, and the size of their files."""
    blocks = [block for block in gamma.blocks if block.skies]
    arguments: list[Argument] = ["--skies-files", *(In(block.skies) for block in blocks)] * bool(blocks)
    counts = gamma.counts if with_counts else ()
    arguments += ["--count-files", *(In(each.path) for each in counts)] * bool(counts)
    return arguments, round(sum(_SKY_MB * block.n_maps for block in blocks) + sum(each.size_mb for each in counts))


def response_files(*stored: Ingest) -> list[Path]:
    """Return the response tables of those sources that are photons."""
    sources = [each.preview.source for each in stored]
    return [path for source in sources if isinstance(source, Photons) for path in source.response.files()]

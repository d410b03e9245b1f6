"""The gamma-ray side of the store: one read_gbm node for each block, which cuts its triggers and prepares their maps.

Where the survey has read every trigger, each node is given its share as a listing, and reads no table again.
"""

import functools
import hashlib
import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...analysis import ingest_gamma, preview
from ...analysis.preview import Preview
from ...core import spans
from ...core.errors import InputError
from ...core.spans import SECOND, Spans
from ...core.triggers import CONTEXT, TriggerSet, with_reach
from ...formats import times
from ...sources import listed, missing_maps
from ...sources.gamma import poshist
from ...sources.gamma.base import CUT_KEYS, SECTION, GammaSource
from ...sources.gamma.photons.source import Photons
from ...store import triggers
from ..config.config import Config
from ..graph.nodes import Argument, Graph, In, Node, Out, Raw, StagedFile
from . import photons, reading, scans, sources
from .blocks import Grid
from .products import Block, Ingest, file_name


def check(config: Config) -> list[str]:
    """Return the problems among the keys of each monitor."""
    return sources.problems_of_each(config, "gamma", functools.partial(listed.check, "gamma"))


def survey(graph: Graph, config: Config) -> Preview:
    source = ingest_gamma.source_of(config)
    source.remember = functools.partial(scans.remembered, graph, config, type(source))
    found = source.survey()
    if found.listing is not None:
        found = replace(found, listing=missing_maps.stamped(found.listing))
    return preview.of_gamma(source, found)


def _position_histories(config: Config, segments: Spans) -> dict[Path, Spans]:
    """Find the files, and refuse to lose a day of data because one is missing."""
    if not config[SECTION, "position-history"]:
        return {}
    found = poshist.find(config[SECTION, "position-history"])
    if len(uncovered := spans.subtract(segments, np.concatenate(list(found.values())))):
        raise InputError(
            f"{config.where(SECTION, 'position-history')} has no file for {spans.duration_s(uncovered):g} s of the "
            f"gamma-ray segments, first at {times.utc_from_gps(uncovered[0, 0] / SECOND)} UTC. "
            "Add the files of those days, or take the time out of the segments."
        )
    return found


def _listings(source: GammaSource, whole: TriggerSet, starts: list[int]) -> Iterator[TriggerSet]:
    """Yield each block's share of a listing. What lies outside every block goes with the one before, or the first."""
    points = source.split_points(whole)
    for start_us, end_us in itertools.pairwise([0, *(start * SECOND for start in starts[1:]), 2**62]):
        first, stop = np.searchsorted(whole["time_us"], (start_us, end_us))
        share = replace(whole.take(slice(first, stop)), segments=spans.clip(whole.segments, start_us, end_us))
        if points is not None:
            rows = np.arange(points[np.searchsorted(points, first, "right") - 1], points[np.searchsorted(points, stop)])
            share = replace(share, table=whole.take(rows).table | {CONTEXT: (rows < first) | (rows >= stop)})
        yield share
        whole = replace(whole, dropped={}, remarks={}, notes=[], faults={})


def _digest(block: TriggerSet) -> str:
    digest = hashlib.sha256(
        repr((block.dropped, block.remarks, block.notes, block.faults, block.segments.tolist())).encode()
    )
    for name, column in block.without_columns(*missing_maps.STAMPS).table.items():  # the maps are watched
        # The width of a text array depends on the longest text in any block, so it must not enter.
        digest.update(
            name.encode() + ("\0".join(column.tolist()).encode() if column.dtype.kind == "U" else column.tobytes())
        )
    return digest.hexdigest()


def _resources(rows: int, count: float, nside: int | None) -> tuple[int, int]:
    """Return memory and disk in MB for ``rows`` triggers with ``count`` maps, which are on disk twice at the end."""
    map_mb = 0.2 if nside is None else 0.003 + 2 * 4 * 12 * nside**2 / 1e6
    return 500 + rows // 200, 100 + rows // 1000 + round(2 * count * map_mb)


def _stage_listing(graph: Graph, config: Config, source: GammaSource, name: str, share: TriggerSet) -> list[Argument]:
    graph.staged.append(StagedFile(name, _digest(share), functools.partial(triggers.write, triggers=share)))
    keys = source.selection_keys
    return ["--listing-file", In(name), "--source", source.name, *(config.flags(SECTION, *keys) if keys else [])]


def _expected(seen: TriggerSet, has_orbit: bool) -> TriggerSet:
    gets_earth = (seen["skymap"] != "") | has_orbit
    return seen.with_columns(earth_radius_deg=np.where(gets_earth, 0, seen["earth_radius_deg"]))


def add(graph: Graph, config: Config, found: Preview, reach: Spans, with_maps: bool = True) -> Ingest:
    """Add the nodes that store the gamma-ray triggers, and the maps of those within ``reach``."""
    if isinstance(found.source, Photons):
        return photons.add(graph, config, found, reach)
    source, listing, grid = found.source, found.survey.listing, Grid.of(found, reach)
    assert isinstance(source, GammaSource)
    seen = missing_maps.stamped(with_reach(found.seen, grid.out_of_reach))
    if not with_maps and config[SECTION, "missing-maps"] == "refuse" and ingest_gamma.lacks_map(seen).any():
        config = config.replace(SECTION, "missing-maps", "uniform")  # no statistic will look at them
    seen = ingest_gamma.with_maps_settled(seen, source, config[SECTION, "missing-maps"])
    histories = _position_histories(config, found.segments)
    edges, blocks = grid.blocks(), []
    shares = itertools.repeat(None) if listing is None else _listings(source, listing, [start for start, _ in edges])
    for (start, end), count, share in zip(edges, grid.counts(edges), shares, strict=False):
        stored, maps = (file_name("store", config.own(f"GAMMA_{kind}"), start, end) for kind in ("TRIGGERS", "MAPS"))
        if share is None:
            arguments = ["--block", str(start), str(end), *reading.source_flags(graph, config, found)]
            arguments += config.flags(SECTION, "segments")
        else:
            arguments = _stage_listing(
                graph, config, source, file_name("inputs", config.own("GAMMA_LISTING"), start, end), share
            )
        arguments += grid.flags(start, end) + config.flags(SECTION, *CUT_KEYS, "missing-maps", "nside")
        # Only the outer blocks are told of these, so that the others stay done when a run is extended.
        arguments += config.flags("workflow", "start-time") if start == edges[0][0] else []
        arguments += config.flags("workflow", "end-time") if end == edges[-1][1] else []
        if near := poshist.during(histories, start * SECOND, end * SECOND):
            arguments += ["--position-history", *(Raw(path, bulk=True) for path in near)]
        arguments += [*config.name_flag(), "--output-file", Out(stored), "--output-maps-file", Out(maps)]
        graph.nodes.append(
            Node(
                config.own(f"read_gbm-{start}"),
                "read_gbm",
                arguments,
                *_resources(int(count) if share is None else len(share), count, config[SECTION, "nside"]),
                in_place=share is None or bool(np.any(share["skymap"] != "")),
                also_reads=found.survey.other_files if share is None else share["skymap"][share["skymap"] != ""],
                source=type(source),
            )
        )
        blocks.append(Block(start, end, stored, maps, count))
    return Ingest(found, blocks, _expected(seen, has_orbit=bool(histories)), config.source_name)

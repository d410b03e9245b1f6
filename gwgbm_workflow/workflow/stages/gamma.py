"""Gamma-ray ingest: one staged listing and one read_gbm node for each block of a fixed GPS grid."""

import functools
import hashlib
import itertools
from pathlib import Path

import numpy as np

from ...core import columns, limits, spans
from ...core.errors import InputError
from ...core.spans import SECOND, Spans
from ...formats import times
from ...sources.gamma import poshist
from ...store import triggers
from ...store.triggers import Triggers
from ..config.config import Config
from ..graph.nodes import Argument, Graph, In, Node, Out, Raw, StagedFile
from . import gamma_listing
from .gamma_listing import SECTION, Listing
from .products import Block, Ingest, file_name

_TARGETED_SEARCH_KEYS = ("search-window", "reference-times", "maps", "cluster")


def check(config: Config) -> list[str]:
    """Return the problems among the keys of [workflow-gamma]."""
    table, results = config.given(SECTION, "triggers"), config.given(SECTION, "targeted-search")
    problems = []
    if table and results:
        problems.append(f"{config.where(SECTION, 'targeted-search')} takes the place of triggers. Remove one.")
    if not (table or results):
        problems.append(f"[{SECTION}] triggers is missing. Give a table of gamma-ray triggers, or set targeted-search.")
    if not results:
        if not config.given(SECTION, "segments"):
            problems.append(f"[{SECTION}] segments is missing. Give the file of the time that was searched.")
        problems += [
            f"{config.where(SECTION, key)} applies only to Targeted Search results, not to a table. Remove it."
            for key in _TARGETED_SEARCH_KEYS
            if config.given(SECTION, key)
        ]
    return problems


def _grid(config: Config, segments: Spans) -> list[tuple[int, int]]:
    block_s = config[SECTION, "block-duration"]
    too_long = spans.duration_s(segments) > block_s * limits.MAX_GAMMA_BLOCKS
    if too_long or len(grid := spans.grid_blocks(segments, block_s)) > limits.MAX_GAMMA_BLOCKS:
        raise InputError(
            f"{config.where(SECTION, 'block-duration')} = {block_s} s cuts the gamma-ray segments into more than the "
            f"limit of {limits.MAX_GAMMA_BLOCKS} blocks. Raise it, or check the segments."
        )
    return grid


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


def _block_listing(listing: Listing, rows: slice, segments: Spans) -> Triggers:
    table = columns.take(listing.table, rows.start + np.flatnonzero(listing.kept[rows]))
    dropped = {reason: count for reason, mask in listing.dropped.items() if (count := int(mask[rows].sum()))}
    uniform = int(np.sum((table["skymap"] == "") & np.isnan(table["sigma_deg"])))
    return Triggers(
        table, segments, dropped, {"no sky map: taken as uniform": uniform} if uniform else {}, listing.notes
    )


def _digest(block: Triggers) -> str:
    digest = hashlib.sha256(repr((block.dropped, block.remarks, block.notes, block.segments.tolist())).encode())
    for name, column in block.table.items():
        # The width of a text array depends on the longest text in any block, so it must not enter.
        digest.update(
            name.encode() + ("\0".join(column.tolist()).encode() if column.dtype.kind == "U" else column.tobytes())
        )
    return digest.hexdigest()


def _resources(count: int, nside: int | None) -> tuple[int, int]:
    """Return the memory and disk in MB for a block of ``count`` triggers. Its maps are on disk twice at the end."""
    map_mb = 0.2 if nside is None else 0.003 + 2 * 4 * 12 * nside**2 / 1e6
    return 500 + count // 200, 100 + round(2 * count * map_mb)


def _lacking(listing: Listing, has_orbit: bool) -> dict[str, int]:
    table = listing.table
    no_earth = np.isnan(table["earth_radius_deg"]) & (table["skymap"] == "") & (not has_orbit)
    masks = {"ln_q_gamma": np.isnan(table["q_gamma"]), "earth_radius_deg": no_earth}
    return {name: int(mask[listing.kept].sum()) for name, mask in masks.items()}


def add(graph: Graph, config: Config) -> Ingest:
    """Add the nodes that store the gamma-ray triggers and their maps."""
    listing = gamma_listing.read(graph, config)
    histories = _position_histories(config, listing.segments)
    grid = _grid(config, listing.segments)
    # A trigger outside every block is counted with the block before it, or with the first.
    inner = np.searchsorted(listing.table["time_us"], [start * SECOND for start, _ in grid[1:]]).tolist()
    blocks = []
    for (start, end), edges in zip(grid, itertools.pairwise([0, *inner, None]), strict=True):
        rows, segments = slice(*edges), np.clip(listing.segments, start * SECOND, end * SECOND)
        content = _block_listing(listing, rows, segments[segments[:, 0] < segments[:, 1]])
        staged = file_name("inputs", "GAMMA_LISTING", start, end)
        write = functools.partial(triggers.write, instrument="gamma", triggers=content)
        graph.staged.append(StagedFile(staged, _digest(content), write))

        block = Block(start, end, *(file_name("store", f"GAMMA_{kind}", start, end) for kind in ("TRIGGERS", "MAPS")))
        arguments: list[Argument] = ["--listing-file", In(staged), *config.flags(SECTION, "nside")]
        near = [path for path, ((a, b),) in histories.items() if a < end * SECOND and b > start * SECOND]
        if near:
            arguments += ["--position-history", *(Raw(path, bulk=True) for path in near)]
        arguments += ["--output-file", Out(block.triggers), "--output-maps-file", Out(str(block.maps))]
        graph.nodes.append(
            Node(
                f"read_gbm-{start}",
                "read_gbm",
                arguments,
                *_resources(columns.length(content.table), config[SECTION, "nside"]),
                in_place=bool(np.any(content.table["skymap"] != "")),
                fingerprint=hashlib.sha256(listing.map_stamps[rows].tobytes()).hexdigest(),
            )
        )
        blocks.append(block)
    rate_hz = listing.kept.sum() / spans.duration_s(listing.segments)
    return Ingest(listing.segments, blocks, rate_hz, _lacking(listing, has_orbit=bool(histories)))

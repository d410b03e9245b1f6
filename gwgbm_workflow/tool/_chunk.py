"""The flags of the executables that start from a search file."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..search.pairs import Maps
    from ..store.chunks import Chunk
    from ..store.search_file import SearchFile


def add_statistic_files(p: argparse.ArgumentParser) -> None:
    """Add the flag that names the code of a user's own statistic."""
    what = "the Python file of each statistic that is your own"
    p.add_argument("--statistic-files", type=Path, nargs="+", default=[], help=what)


def add_search_file(p: argparse.ArgumentParser) -> None:
    """Add the flags that name the search file and its statistic's code."""
    add_statistic_files(p)
    p.add_argument("--search-file", type=Path, required=True, help="triggers and settings from gwgbm_weigh_triggers")


def open_search(args: argparse.Namespace, ranking_only: bool = False) -> "SearchFile":
    """Open what ``add_search_file`` names."""
    from ..store import search_file

    return search_file.read(args.search_file, ranking_only, args.statistic_files)


def add_foreground_arguments(p: argparse.ArgumentParser) -> None:
    """Add the flags that name the search, its zero-lag pairs and its background."""
    add_search_file(p)
    p.add_argument("--coinc-files", type=Path, nargs="+", required=True, help="all outputs of gwgbm_coinc")
    p.add_argument("--background-file", type=Path, required=True, help="output of gwgbm_combine_statistic")


def add_chunk_arguments(p: argparse.ArgumentParser) -> None:
    """Add the flags that name a chunk, its inputs and its output."""
    add_search_file(p)
    p.add_argument("--gw-maps", type=Path, nargs="*", default=[], help="prepared GW maps that the chunk reaches")
    p.add_argument("--gamma-maps", type=Path, nargs="*", default=[], help="prepared gamma-ray maps of the chunk")
    p.add_argument("--merged-maps", type=Path, nargs=1, default=[], help="product maps from gwgbm_merge_bursts")
    p.add_argument("--start-time", type=int, required=True, help="GPS second at which the chunk starts")
    p.add_argument("--end-time", type=int, required=True, help="GPS second at which the next chunk starts")
    p.add_argument("--chunk-index", type=int, required=True, help="number of this chunk, from 0")
    p.add_argument("--chunk-count", type=int, required=True, help="number of chunks in the run")
    p.add_argument("--output-file", type=Path, required=True, help="the chunk's pairs (HDF5)")


def open_chunk(args: argparse.Namespace) -> "tuple[SearchFile, Maps | None, Chunk]":
    """Open what ``add_chunk_arguments`` names."""
    from ..core.spans import SECOND
    from ..store.chunks import Chunk

    source = open_search(args, ranking_only=True)
    chunk = Chunk(args.chunk_index, args.chunk_count, (args.start_time * SECOND, args.end_time * SECOND))
    return source, source.open_maps(args.gw_maps, args.gamma_maps + args.merged_maps), chunk

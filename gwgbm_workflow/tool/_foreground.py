"""What the executables that set the foreground against the background share."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from ._chunk import add_search_file

if TYPE_CHECKING:
    from ..core.columns import Array, Table
    from ..search.background import Background
    from ..store.search_file import SearchFile


def add_foreground_arguments(p: argparse.ArgumentParser) -> None:
    """Add the flags that name the search, its zero-lag pairs and its background."""
    add_search_file(p)
    p.add_argument("--coinc-files", type=Path, nargs="+", required=True, help="all outputs of gwgbm_coinc")
    p.add_argument("--background-file", type=Path, required=True, help="output of gwgbm_combine_statistic")


def open_foreground(args: argparse.Namespace, source: "SearchFile") -> "tuple[Table, Background, Array]":
    """Return the assessed foreground, the background and each slide's live time."""
    from ..search.significance import assess
    from ..search.slides import live_times_s
    from ..store import chunks

    background, live_s = chunks.read_background(args.background_file, source), live_times_s(source.search)
    return assess(source.search, background, live_s, chunks.read_zero_lag(args.coinc_files, source)), background, live_s

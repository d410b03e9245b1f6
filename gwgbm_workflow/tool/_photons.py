"""The flags that the executables share which read GBM's binned counts."""

import argparse
from pathlib import Path

from ..sources.gamma.photons.settings import SEARCH_KEYS
from ._common import add_options


def add_count_files(p: argparse.ArgumentParser, required: bool = False) -> None:
    what = "counts from gwgbm_bin_photons"
    p.add_argument("--count-files", type=Path, nargs="*", default=[], required=required, help=what)


def add_counts(p: argparse.ArgumentParser, required: bool = True) -> None:
    """Add the flags that name counts, and say how to search them."""
    add_count_files(p, required)
    add_options(p, "workflow-gamma", *SEARCH_KEYS)


def add_skies_files(p: argparse.ArgumentParser) -> None:
    what = "skies from gwgbm_search_photons, for the maps of triggers from photons"
    p.add_argument("--skies-files", type=Path, nargs="+", default=[], help=what)

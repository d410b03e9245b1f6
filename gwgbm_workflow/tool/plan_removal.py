"""Choose the loud candidates that hierarchical removal may take out of the background."""

import argparse
from pathlib import Path

from ._common import add_options, base_parser, reports_input_errors
from ._foreground import add_foreground_arguments, open_foreground


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    add_foreground_arguments(p)
    add_options(p, "significance", "removal-ifar", "max-removals", "removal-window")
    p.add_argument("--output-file", type=Path, required=True, help="the candidates and the time around them (HDF5)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..core.spans import microseconds
    from ..search import removal
    from ..store import chunks, search_file

    source = search_file.read(args.search_file, ranking_only=True)
    foreground, _, _ = open_foreground(args, source)
    pad_us = max(1, int(microseconds(args.removal_window)))
    plan = removal.plan(source.search, foreground, args.removal_ifar, args.max_removals, pad_us)
    chunks.write_plan(args.output_file, source, plan)

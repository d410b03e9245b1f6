"""Choose the loud candidates that hierarchical removal may take out of the background."""

import argparse
from pathlib import Path

from ._chunk import add_foreground_arguments, open_search
from ._common import add_options, base_parser, configuration, reports_input_errors


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    add_foreground_arguments(p)
    add_options(p, "significance", "removal-ifar", "max-removals", "removal-window")
    p.add_argument("--output-file", type=Path, required=True, help="the candidates and the time around them (HDF5)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..analysis import pairs
    from ..store import chunks

    source = open_search(args, ranking_only=True)
    slid, zero_lag = (
        chunks.read_background(args.background_file, source),
        chunks.read_zero_lag(args.coinc_files, source),
    )
    chunks.write_plan(args.output_file, source, pairs.removal_plan(source.search, zero_lag, slid, configuration(args)))

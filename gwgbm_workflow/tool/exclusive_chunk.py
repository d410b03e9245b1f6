"""Rank one chunk's time slides again, setting apart the pairs that hierarchical removal may take out."""

import argparse
from pathlib import Path

from ._chunk import add_chunk_arguments, open_chunk
from ._common import base_parser, reports_input_errors


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    add_chunk_arguments(p)
    p.add_argument("--plan-file", type=Path, required=True, help="candidates from gwgbm_plan_removal")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..analysis import pairs
    from ..store import chunks

    source, maps, chunk = open_chunk(args)
    plan = chunks.read_plan(args.plan_file, source)
    untouched, touched = pairs.exclusive_background(source.search, maps, chunk.span_us, plan)
    chunks.write_exclusive(args.output_file, source, chunk, plan, untouched, touched)

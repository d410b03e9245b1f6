"""Join the time slides of all chunks into the run's background. A missing, repeated or foreign chunk is refused."""

import argparse
from pathlib import Path

from ._chunk import add_search_file, open_search
from ._common import base_parser, reports_input_errors
from ._summary import add_summary_file, write_summary


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    add_search_file(p)
    p.add_argument("--chunk-files", type=Path, nargs="+", required=True, help="all outputs of gwgbm_slide_chunk")
    p.add_argument("--output-file", type=Path, required=True, help="the background (HDF5)")
    add_summary_file(p)
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..store import chunks

    source = open_search(args, ranking_only=not args.summary_file)
    background = chunks.read_slides(args.chunk_files, source)
    chunks.write_background(args.output_file, source, background)
    if args.summary_file:
        write_summary(args, source.search, background)

"""Rank the pairs of one chunk of gamma-ray time in all time slides."""

import argparse

from ._chunk import add_chunk_arguments, open_chunk
from ._common import base_parser, reports_input_errors


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    add_chunk_arguments(p)
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..analysis import pairs
    from ..store import chunks

    source, maps, chunk = open_chunk(args)
    chunks.write_slides(args.output_file, source, chunk, pairs.background(source.search, maps, chunk.span_us))

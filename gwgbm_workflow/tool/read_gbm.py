"""Store one block of gamma-ray triggers: cut and cluster them, keep good time, find the Earth and prepare the maps."""

import argparse
from dataclasses import replace
from pathlib import Path

from ..sources.gamma.photons.settings import OWN_OPTIONS
from ._common import add_options, add_out_of_reach, add_source_name, base_parser, configuration, reports_input_errors


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    rows = p.add_mutually_exclusive_group(required=True)
    rows.add_argument("--listing-file", type=Path, help="the block's triggers, from gwgbm_make_workflow")
    rows.add_argument("--block", type=int, nargs=2, metavar=("START", "END"), help="read this GPS time from the source")
    p.add_argument("--source", help="the kind of source whose cuts a listing needs; without it, no cut is made")
    add_out_of_reach(p)
    add_options(p, "workflow-gamma", but=("block-duration", *(option.key for option in OWN_OPTIONS)))
    add_options(p, "workflow", "start-time", "end-time")
    add_source_name(p)
    p.add_argument("--output-file", type=Path, required=True, help="the block's triggers, with the Earth (HDF5)")
    p.add_argument("--output-maps-file", type=Path, required=True, help="their prepared sky maps (HDF5)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..analysis import ingest_gamma
    from ..core import spans
    from ..core.triggers import with_reach
    from ..store import triggers

    config, out_of_reach = configuration(args), spans.coalesce(spans.microseconds(args.out_of_reach))
    if args.block:
        source = ingest_gamma.source_of(config)
        found = ingest_gamma.selected(
            source.read(spans.subtract(spans.microseconds([args.block]), out_of_reach)), source
        )
    else:
        found = with_reach(triggers.read(args.listing_file, "gamma"), out_of_reach)
        if args.source:
            found = ingest_gamma.selected(found, ingest_gamma.source_of(config, args.source))
    found = replace(found, name=args.source_name or "")
    triggers.write(args.output_file, ingest_gamma.with_prepared_maps(found, config, args.output_maps_file))

"""Give one block of GW triggers their sky maps, making those that they lack, and prepare the maps."""

import argparse
from pathlib import Path

from ._common import add_options, add_out_of_reach, base_parser, configuration, reports_input_errors


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    p.add_argument("--gw-file", type=Path, required=True, help="triggers from gwgbm_read_gw")
    p.add_argument("--block", type=int, nargs=2, metavar=("START", "END"), help="take only this GPS time")
    add_out_of_reach(p)
    add_options(p, "skymap", "map-store", "frame-files", "channel-name", "science-segments", "f-low", "approximant")
    add_options(p, "skymap", "localiser", "search-waveform", "lost-snr")
    add_options(p, "workflow-gw", "missing-maps")
    add_options(p, "workflow-gamma", "nside")
    p.add_argument("--output-triggers", type=Path, required=True, help="the triggers that have a map (HDF5)")
    p.add_argument("--output-maps", type=Path, help="their prepared maps (HDF5)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..analysis import ingest_gw
    from ..core import spans
    from ..core.triggers import with_reach
    from ..store import triggers

    found = triggers.read(args.gw_file, "gw")
    if args.block:
        found = ingest_gw.block(found, spans.microseconds([args.block]))
    found = with_reach(found, spans.coalesce(spans.microseconds(args.out_of_reach)))
    found = ingest_gw.localised(found, configuration(args), args.output_triggers.parent / "skymaps")
    triggers.write(args.output_triggers, ingest_gw.with_prepared_maps(found, args.nside, args.output_maps))

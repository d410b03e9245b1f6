"""Search one block of GBM's binned counts for bursts, and store the triggers with their prepared sky maps."""

import argparse
from pathlib import Path

from ..sources.gamma.base import CUT_KEYS
from ._common import add_options, add_out_of_reach, add_source_name, base_parser, configuration, reports_input_errors
from ._photons import add_counts


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    add_counts(p)
    p.add_argument("--block", type=int, nargs=2, required=True, metavar=("START", "END"), help="GPS time to search")
    add_out_of_reach(p)
    add_options(p, "workflow-gamma", "segments", *CUT_KEYS, "nside")
    add_options(p, "workflow", "start-time", "end-time")
    add_source_name(p)
    p.add_argument("--output-file", type=Path, required=True, help="the block's triggers and live time (HDF5)")
    p.add_argument("--output-maps-file", type=Path, required=True, help="their prepared sky maps (HDF5)")
    p.add_argument("--output-skies-file", type=Path, required=True, help="what their maps are drawn from (HDF5)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..analysis import search_photons
    from ..core import spans
    from ..store import triggers

    block, out_of_reach = (spans.coalesce(spans.microseconds(time)) for time in ([args.block], args.out_of_reach))
    outputs = args.output_maps_file, args.output_skies_file
    found = search_photons.run(
        configuration(args), args.count_files, block, out_of_reach, args.source_name or "", *outputs
    )
    triggers.write(args.output_file, found)
    lost = "".join(f"; {reason}: {time_us / spans.SECOND:g} s" for reason, time_us in found.lost_us.items())
    print(*found.notes, f"Triggers: {len(found)}. Searched: {spans.duration_s(found.segments):g} s{lost}.", sep="\n")

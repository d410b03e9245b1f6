"""Write the triggers from GBM's photons as an open table, with their segments and the time that was not searched."""

import argparse
from pathlib import Path

from ._common import base_parser, reports_input_errors


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    p.add_argument("--gamma-files", type=Path, nargs="+", required=True, help="triggers from gwgbm_search_photons")
    p.add_argument("--output-file", type=Path, required=True, help="the triggers (CSV)")
    p.add_argument("--output-segments-file", type=Path, required=True, help="the time that was searched")
    p.add_argument("--output-lost-time-file", type=Path, required=True, help="the other time, by reason (CSV)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..analysis import export_gamma

    export_gamma.write(args.gamma_files, args.output_file, args.output_segments_file, args.output_lost_time_file)

"""Give a few GW triggers to BAYESTAR, and compare its maps with those that the fast localiser made for the search."""

import argparse
from pathlib import Path

from ._common import add_options, base_parser, configuration, reports_input_errors


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    p.add_argument("--gw-file", type=Path, required=True, help="one source's triggers from gwgbm_read_gw")
    p.add_argument("--block-files", type=Path, nargs="+", required=True, help="the same from gwgbm_skymap")
    add_options(p, "skymap", but=("localiser", "max-failed-fraction"))
    p.add_argument("--output-file", type=Path, required=True, help="the differences (HDF5)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..analysis import check_localiser
    from ..store import localiser_check

    found = check_localiser.with_our_maps(args.gw_file, args.block_files)
    checked = check_localiser.check(found, configuration(args), args.block_files[0].parent / "skymaps")
    localiser_check.write(args.output_file, checked)

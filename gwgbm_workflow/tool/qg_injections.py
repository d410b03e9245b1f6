"""Simulate binary neutron stars and localise them, as a signal sample for gwgbm_qg_kde."""

import argparse
from pathlib import Path

from ..core.options import whole
from ._common import add_options, argument_type, base_parser, reports_input_errors


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    add_options(p, "qg_kde", "detectors", "seed")
    add_options(p, "skymap", "localiser")
    p.add_argument("--first", type=argument_type(whole(0, 10**9)), default=0, help="number of the first binary")
    p.add_argument("--count", type=argument_type(whole(1, 10**5)), required=True, help="how many to simulate")
    p.add_argument("--output-file", type=Path, required=True, help="their parameters, BCI and BSN (HDF5)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..analysis import samples, training

    binaries = training.qg_signals(args.detectors, args.seed, args.first, args.count, args.localiser)
    samples.write_injections(args.output_file, binaries, args.localiser)

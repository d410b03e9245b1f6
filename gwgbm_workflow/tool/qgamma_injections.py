"""Add simulated short bursts to one block of GBM's counts, and keep their triggers as a signal sample for Qgamma."""

import argparse
from pathlib import Path

from ..core.options import whole
from ..sources.gamma.base import CUT_KEYS
from ._common import add_options, argument_type, base_parser, configuration, reports_input_errors
from ._photons import add_counts


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    add_counts(p)
    p.add_argument("--gamma-file", type=Path, required=True, help="the block's triggers, which give its live time")
    p.add_argument("--count", type=argument_type(whole(0, 10**5)), required=True, help="bursts to add, one at a time")
    add_options(p, "qgamma_kde", "seed")
    add_options(p, "workflow-gamma", *CUT_KEYS)
    p.add_argument("--output-file", type=Path, required=True, help="the bursts' triggers (HDF5)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..analysis import inject_photons, samples

    sample = inject_photons.training_sample(configuration(args), args.count_files, args.gamma_file, args.count)
    samples.write_injected_bursts(args.output_file, sample)

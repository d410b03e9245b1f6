"""Add simulated short bursts to a stretch of GBM's counts, and keep their triggers as a signal sample for Qgamma."""

import argparse
from pathlib import Path

from ..core.options import whole
from ..sources.gamma.base import CUT_KEYS
from ._common import add_options, argument_type, base_parser, configuration, reports_input_errors
from ._photons import add_counts


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    add_counts(p)
    p.add_argument("--gamma-files", type=Path, nargs="+", required=True, help="the triggers, which give the live time")
    p.add_argument("--stretch", type=int, nargs=2, required=True, metavar=("START", "END"), help="GPS time to use")
    p.add_argument("--count", type=argument_type(whole(0, 10**5)), required=True, help="bursts to add, one at a time")
    add_options(p, "qgamma_kde", "seed")
    add_options(p, "workflow-gamma", *CUT_KEYS)
    p.add_argument("--output-file", type=Path, required=True, help="the bursts' triggers (HDF5)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..analysis import inject_photons, samples
    from ..core import spans

    config, stretch = configuration(args), spans.coalesce(spans.microseconds([args.stretch]))
    sample = inject_photons.training_sample(config, args.count_files, args.gamma_files, stretch, args.count)
    samples.write_injected_bursts(args.output_file, sample)

"""Train Qgamma, the gamma-ray Bayes factor, from a signal and a noise table, or from triggers and a list of bursts."""

import argparse
from pathlib import Path

from ..options.bayes import QGAMMA_TRAINING_KEYS
from ._common import add_options, base_parser, configuration, reports_input_errors


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    add_options(p, "qgamma_kde", *QGAMMA_TRAINING_KEYS)
    add_options(p, "workflow-gamma", "min-llr")
    what = "triggers of simulated bursts, from gwgbm_qgamma_injections, that join the signal sample"
    p.add_argument("--injection-files", type=Path, nargs="+", default=[], help=what)
    p.add_argument("--output-file", type=Path, required=True, help="the model (HDF5)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..analysis import training
    from ..store import models

    model = training.train_qgamma(configuration(args), args.injection_files)
    models.write_qgamma(args.output_file, model)
    print(*model.notes, sep="\n")

"""Train Qg, the GW Bayes factor, on the BCI and BSN of signals and of noise, and validate it on held-out triggers."""

import argparse
from dataclasses import replace
from pathlib import Path

from ._common import base_parser, reports_input_errors


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    for sample, source in (("signal", "gwgbm_qg_injections"), ("noise", "gwgbm_skymap")):
        p.add_argument(
            f"--{sample}-table",
            type=Path,
            nargs="+",
            required=True,
            help=f"tables with log_bci and log_bsn, or files from {source}",
        )
    p.add_argument("--output-file", type=Path, required=True, help="the model (HDF5)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..analysis import samples as training
    from ..localise.failures import FAILED
    from ..ranking import qg
    from ..store import models

    signal, of_signal = training.read_gw_sample(args.signal_table)
    noise, of_noise = training.read_gw_sample(args.noise_table)
    model = qg.train(signal, noise)
    notes = list(model.notes)
    if of_signal["simulated"]:
        notes.append(
            f"{of_signal['simulated']:,} of the signals are simulated binaries, localised from their triggers and "
            "a model noise curve. Maps made from strain give other values of BCI for the same signal."
        )
    failed = [counts["failed"] + counts[FAILED] for counts in (of_signal, of_noise)]
    if any(failed):
        notes.append(f"Left out because their map failed: {failed[0]} signal, {failed[1]} noise.")
    models.write_qg(args.output_file, replace(model, notes=notes))
    print(*notes, sep="\n")

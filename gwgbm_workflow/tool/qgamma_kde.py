"""Train Qgamma, the gamma-ray Bayes factor, from a signal and a noise table, or from triggers and a list of bursts."""

import argparse
from dataclasses import replace
from pathlib import Path

from ..core import columns
from ..core.columns import Table
from ..core.errors import InputError
from ..options.bayes import QGAMMA_TRAINING_KEYS
from ._common import add_options, base_parser, reports_input_errors


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    add_options(p, "qgamma_kde", *QGAMMA_TRAINING_KEYS)
    add_options(p, "workflow-gamma", "min-llr")
    p.add_argument("--output-file", type=Path, required=True, help="the model (HDF5)")
    return p


def _samples(args: argparse.Namespace) -> tuple[Table, Table, list[str]]:
    from ..analysis import samples as training
    from ..ranking import bursts

    tables, listed = (args.signal_table, args.noise_table), (args.burst_table, args.training_triggers)
    if all(tables) and not any(listed) and args.min_llr is None:
        return (
            training.read_gamma_sample(args.signal_table, bursts=True),
            training.read_gamma_sample(args.noise_table),
            [],
        )
    if any(tables) or not all(listed):
        raise InputError(
            "give either --signal-table and --noise-table, or --burst-table and --training-triggers (and --min-llr)."
        )
    chosen, account = training.read_bursts(args.burst_table, args.min_t90, args.max_t90)
    triggers = training.read_gamma_triggers(args.training_triggers)
    notes = [account]
    if args.min_llr is not None and (quiet := triggers["llr"] < args.min_llr).any():
        notes.append(f"Training triggers left out for an LLR below {args.min_llr:g}: {quiet.sum():,}.")
        triggers = columns.take(triggers, ~quiet)
    signal, noise = bursts.split(triggers, chosen, args.burst_window)
    total, n_signal, n_noise = map(columns.length, (triggers, signal, noise))
    sorting = (
        f"Of {total:,} triggers, {n_signal:,} lie within {args.burst_window:g} s of a chosen burst, "
        f"{total - n_signal - n_noise:,} come later in one and are not trained on, and {n_noise:,} are noise."
    )
    early = chosen | {"time_us": chosen["time_us"] - 2 * bursts.MARGIN_US}
    chance = columns.length(bursts.split(noise, early, args.burst_window)[0])
    purity = f"The same windows a minute earlier hold {chance:,}: about that many of the signal are there by chance."
    return signal, noise, [*notes, sorting, purity]


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..ranking import qgamma
    from ..store import models

    signal, noise, notes = _samples(args)
    try:
        model = qgamma.train(signal, noise, args.features != "llr", args.signal_bandwidth, args.noise_bandwidth)
    except InputError as error:
        source = args.burst_table or f"{args.signal_table} and {args.noise_table}"
        raise InputError(" ".join([f"{source}:", *notes, str(error)])) from None
    model = replace(model, notes=notes + model.notes)
    models.write_qgamma(args.output_file, model)
    print(*model.notes, sep="\n")

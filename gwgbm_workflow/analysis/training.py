"""Training the Bayes factors."""

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core import columns, spans
from ..core.columns import Array, Table
from ..core.errors import InputError
from ..core.options import Configured
from ..core.spans import Spans
from ..localise.base import MapError
from ..localise.failures import FAILED
from ..ranking import bursts, qg, qgamma
from . import localisers, samples

_QGAMMA = "qgamma_kde"


def chosen_bursts(config: Configured) -> tuple[Table, str]:
    """Return the bursts of burst-table that are trained on, and a sentence that counts them."""
    return samples.read_bursts(*(config[_QGAMMA, key] for key in ("burst-table", "min-t90", "max-t90")))


def _samples(config: Configured) -> tuple[Table, Table, list[str]]:
    min_llr, window_s = config["workflow-gamma", "min-llr"], config[_QGAMMA, "burst-window"]
    tables, listed = (
        (config[_QGAMMA, "signal-table"], config[_QGAMMA, "noise-table"]),
        (config[_QGAMMA, "burst-table"], config[_QGAMMA, "training-triggers"]),
    )
    if all(tables) and not any(listed) and min_llr is None:
        return (
            samples.read_gamma_sample(config[_QGAMMA, "signal-table"], bursts=True),
            samples.read_gamma_sample(config[_QGAMMA, "noise-table"]),
            [],
        )
    if any(tables) or not all(listed):
        raise InputError(
            "give either --signal-table and --noise-table, or --burst-table and --training-triggers (and --min-llr)."
        )
    chosen, account = chosen_bursts(config)
    triggers = samples.read_gamma_triggers(config[_QGAMMA, "training-triggers"])
    notes = [account]
    if min_llr is not None and (quiet := triggers["llr"] < min_llr).any():
        notes.append(f"Training triggers left out for an LLR below {min_llr:g}: {quiet.sum():,}.")
        triggers = columns.take(triggers, ~quiet)
    signal, noise = bursts.split(triggers, chosen, window_s)
    total, n_signal, n_noise = map(columns.length, (triggers, signal, noise))
    sorting = (
        f"Of {total:,} triggers, {n_signal:,} lie within {window_s:g} s of a chosen burst, "
        f"{total - n_signal - n_noise:,} come later in one and are not trained on, and {n_noise:,} are noise."
    )
    early = chosen | {"time_us": chosen["time_us"] - 2 * bursts.MARGIN_US}
    chance = columns.length(bursts.split(noise, early, window_s)[0])
    purity = f"The same windows a minute earlier hold {chance:,}: about that many of the signal are there by chance."
    return signal, noise, [*notes, sorting, purity]


@contextmanager
def _naming_samples(config: Configured, notes: Sequence[str]) -> Iterator[None]:
    """Say in a refusal which files the samples came from, and how they were chosen."""
    try:
        yield
    except InputError as error:
        tables = [str(path) for key in ("signal-table", "noise-table") if (path := config[_QGAMMA, key])]
        source = config[_QGAMMA, "burst-table"] or " and ".join(tables) or f"[{_QGAMMA}] injections"
        raise InputError(" ".join([f"{source}:", *notes, str(error)])) from None


def _with_injections(config: Configured, injection_files: Sequence[Path]) -> tuple[Table, Table, list[str]]:
    """Return samples in which simulated bursts are the signal, or join that of the listed bursts."""
    if config[_QGAMMA, "signal-table"] or config[_QGAMMA, "noise-table"] or not config[_QGAMMA, "training-triggers"]:
        raise InputError("--injection-files goes with --training-triggers, and not with tables of samples.")
    min_llr = config["workflow-gamma", "min-llr"]

    def loud_enough(sample: Table) -> Table:
        return sample if min_llr is None else columns.take(sample, sample["llr"] >= min_llr)

    injected = loud_enough(samples.read_injected_bursts(injection_files))
    count = len(np.unique(injected["burst"]))
    note = f"{count:,} of the bursts in Qgamma's signal sample are simulated ones, found in the search's own counts."
    if not config[_QGAMMA, "burst-table"]:
        return injected, loud_enough(samples.read_gamma_triggers(config[_QGAMMA, "training-triggers"])), [note]
    signal, noise, notes = _samples(config)
    return columns.concatenate([signal, injected]), noise, [*notes, note]


def train_qgamma(config: Configured, injection_files: Sequence[Path] = ()) -> qgamma.QGamma:
    """Train Qgamma on the samples that [qgamma_kde] names, and on any simulated bursts."""
    signal, noise, notes = _with_injections(config, injection_files) if injection_files else _samples(config)
    with _naming_samples(config, notes):
        model = qgamma.train(
            signal,
            noise,
            config[_QGAMMA, "features"] != "llr",
            config[_QGAMMA, "signal-bandwidth"],
            config[_QGAMMA, "noise-bandwidth"],
            config[_QGAMMA, "allow-swapped-samples"],
        )
    return replace(model, notes=notes + model.notes)


def check_qgamma_samples(config: Configured, ranked_us: Array) -> None:
    """Without training, refuse the samples that [qgamma_kde] names if they cannot rank triggers at these times."""
    signal, noise, notes = _samples(config)
    with _naming_samples(config, notes):
        signal, noise, _ = qgamma.usable(signal, noise, config[_QGAMMA, "allow-swapped-samples"])
        qgamma.check_apart(signal, ranked_us)
        for name, sample in ("signal", signal), ("noise", noise):
            qgamma.check_bandwidth(sample, config[_QGAMMA, "features"] != "llr", config[_QGAMMA, f"{name}-bandwidth"])


def check_qgamma_bursts(config: Configured, time_us: Array | None, segments: Spans) -> None:
    """Refuse samples that are certain to be too small, without reading the noise table or the training triggers.

    Those triggers lie in ``segments``, and if ``time_us`` is given, they are some or all of those.
    """
    n_noise, notes = None, []
    if config[_QGAMMA, "signal-table"]:
        signal = bursts.label(samples.read_gamma_sample(config[_QGAMMA, "signal-table"], bursts=True))
    else:
        chosen, account = chosen_bursts(config)
        notes.append(account)
        window_s = config[_QGAMMA, "burst-window"]
        if time_us is None:
            near = spans.coalesce(segments + spans.microseconds([-window_s, window_s]))
            signal = {"burst": chosen["time_us"][spans.contains(near, chosen["time_us"])]}
        else:
            signal, noise = bursts.split({"time_us": time_us}, chosen, window_s)
            n_noise = columns.length(noise)
        if not config[_QGAMMA, "training-triggers"]:
            notes.append("Only those among the search's own triggers count, unless training-triggers names others.")
    with _naming_samples(config, notes):
        qgamma.check_sizes(len(np.unique(signal["burst"])), n_noise, "at most ")


def train_qg(signal_files: Sequence[Path], noise_files: Sequence[Path], allow_swapped: bool = False) -> qg.QG:
    """Train Qg on tables, stored triggers or simulated binaries."""
    signal, of_signal = samples.read_gw_sample(signal_files)
    noise, of_noise = samples.read_gw_sample(noise_files)
    used = {"the signal sample": samples.localisers_of(signal_files)}
    used["the noise sample"] = samples.localisers_of(noise_files)
    localisers.refuse_mixed(used)
    model = qg.train(signal, noise, allow_swapped)
    notes = list(model.notes)
    if fast := [what for what, names in used.items() if localisers.FAST in names]:
        notes.append(f"The fast localiser gave BCI and BSN to {' and '.join(fast)}.")
    if of_signal["simulated"]:
        notes.append(
            f"{of_signal['simulated']:,} of the signals are simulated binaries, localised from their triggers and "
            "a model noise curve. Maps made from strain give other values of BCI for the same signal."
        )
    failed = [counts["failed"] + counts[FAILED] for counts in (of_signal, of_noise)]
    if any(failed):
        notes.append(f"Left out because their map failed: {failed[0]} signal, {failed[1]} noise.")
    return replace(model, notes=notes, localisers=tuple(sorted(set().union(*used.values()))))


def qg_signals(detectors: Sequence[tuple[str, float]], seed: int, first: int, count: int, localiser: str) -> Table:
    """Simulate the binaries numbered from ``first``, and localise each."""
    from ..simulate import localising, qg_population
    from ..simulate.detectors import Network

    network = Network(*zip(*detectors, strict=True))
    rows = []
    for number in range(first, first + count):
        binary = qg_population.draw(np.random.default_rng([seed, number]), network)
        try:
            found = localising.localise(network, binary, 0, localiser)
            log_bci, log_bsn = found.log_bci, found.log_bsn
        except MapError as error:
            print(f"binary {number}: {error}", file=sys.stderr)
            log_bci = log_bsn = math.nan
        kept = {name: binary[name] for name in ("mass1", "mass2", "distance_mpc", "rho_hat")}
        rows.append(kept | {"log_bci": np.array([log_bci]), "log_bsn": np.array([log_bsn])})
    return columns.concatenate(rows)

"""The trained Bayes factors: a node that trains each model, or a copy of one that the user brings."""

import shutil
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from ...analysis import samples, training
from ...analysis.localisers import FAST
from ...analysis.preview import Preview
from ...core import columns, digests, spans
from ...core.errors import InputError
from ...options import Values
from ...options.bayes import FAST_PER_BAYESTAR, QGAMMA_INJECTION_KEYS, QGAMMA_TRAINING_KEYS
from ...ranking import qg, qgamma
from ...sources.gamma.photons.source import Photons
from ...sources.gw.base import GwSource
from ...store import models
from ..config.config import Config
from ..graph.nodes import Argument, Graph, In, Node, Out, Raw, StagedFile
from . import photons, sources
from .gw import add_noise_sample, noise_preview
from .injections import check_detectors
from .products import Ingest
from .statistics import computed

_QGAMMA_TABLES = ("signal-table", "noise-table")
_QGAMMA_SELECTION = ("training-triggers", "min-t90", "max-t90", "burst-window")
_QG_DRAWN_NOISE = ("noise-triggers", "min-far-per-day")
_QG_SIMULATION = ("injections-per-job", "detectors", "seed")
_QUICKLY_READ_BYTES = 100_000_000
"""Larger training tables are first read by their job."""


def _given(config: Config, section: str, keys: Iterable[str]) -> list[str]:
    return [key for key in keys if config.given(section, key)]


def _ignored(config: Config, section: str, keys: Iterable[str], reason: str) -> list[str]:
    given = _given(config, section, keys)
    return [f"{config.where(section, key)} would be ignored: {reason}. Remove it." for key in given]


def check(config: Config) -> list[str]:
    """Find keys of different sources of a model, and keys that lack their partner."""
    return sources.problems_of_each(config, "gamma", _check_qgamma) + sources.problems_of_each(config, "gw", _check_qg)


def _injected_bursts(config: Config) -> int:
    """Return the number of bursts to simulate in a source's photons, for Qgamma's signal sample."""
    section = "qgamma_kde"
    if not Photons(config).claim() or config[section, "model-file"] or _given(config, section, _QGAMMA_TABLES):
        return 0
    if (count := config[section, "injections"]) is not None:
        return int(count)
    needs = [statistic.needs for statistic in computed(config)]
    is_used = any("ln_q_gamma" in (*each.gamma, *each.optional("gamma")) for each in needs)
    return 1000 if is_used and not config[section, "burst-table"] else 0


def _check_qgamma(config: Config) -> list[str]:
    section, problems = "qgamma_kde", _check_qgamma_training(config)
    if count := _injected_bursts(config):
        if count < qgamma.MIN_BURSTS and not config[section, "burst-table"]:
            problems.append(f"{config.where(section, 'injections')} leaves too small a signal sample. Raise it.")
        return problems
    if not Photons(config).claim():
        reason = "bursts can be simulated only in photons"
    elif config[section, "model-file"] or _given(config, section, _QGAMMA_TABLES):
        reason = "no burst is simulated beside a model-file or a signal-table"
    else:
        reason = f"no burst is simulated unless [{section}] injections is above 0"
    return _ignored(config, section, [key for key in QGAMMA_INJECTION_KEYS if config[section, key]], reason) + problems


def _check_qgamma_training(config: Config) -> list[str]:
    section = "qgamma_kde"
    if config[section, "model-file"]:
        return _ignored(config, section, QGAMMA_TRAINING_KEYS, "model-file is trained already")
    if config[section, "burst-table"]:
        problems = _ignored(config, section, _QGAMMA_TABLES, "burst-table makes both samples")
        if config[section, "min-t90"] >= config[section, "max-t90"]:
            problems.append(f"{config.where(section, 'min-t90')} is not below max-t90. Correct one.")
        return problems
    tables = _given(config, section, _QGAMMA_TABLES)
    if len(tables) == 1:
        (other,) = set(_QGAMMA_TABLES) - set(tables)
        return [f"{config.where(section, tables[0])} needs [{section}] {other} beside it. Add that."]
    if tables or _injected_bursts(config):
        return _ignored(config, section, _QGAMMA_SELECTION, "it goes with [qgamma_kde] burst-table")
    return _ignored(config, section, QGAMMA_TRAINING_KEYS, "there is no [qgamma_kde] burst-table or signal-table")


def _injections(config: Config) -> int:
    count: int | None = config["qg_kde", "injections"]
    return (0 if config["qg_kde", "signal-table"] else 1000) if count is None else count


def _check_qg(config: Config) -> list[str]:
    section = "qg_kde"
    if config[section, "model-file"]:
        keys = ("signal-table", "noise-table", "injections", "allow-swapped-samples", *_QG_DRAWN_NOISE, *_QG_SIMULATION)
        return _ignored(config, section, keys, "model-file is trained already")
    problems = []
    if config[section, "noise-table"]:
        problems += _ignored(config, section, _QG_DRAWN_NOISE, "noise-table is the noise sample")
    if not _injections(config):
        problems += _ignored(config, section, _QG_SIMULATION, "no binary is simulated")
    if _injections(config) < 2 and not config[section, "signal-table"]:
        problems.append(f"{config.where(section, 'injections')} leaves no signal sample. Raise it, or give a table.")
    return problems + check_detectors(config, section)


def add(graph: Graph, config: Config, source: Ingest) -> Ingest:
    """Return a source with the path of its model of Qg or Qgamma, if one is configured."""
    add_model = _add_qg if source.expected.instrument == "gw" else _add_qgamma
    return replace(source, model=add_model(graph, config, source))


def _stage_copy(graph: Graph, source: Path, path: str) -> str:
    """Copy a model into the workflow's folder, from where it travels with the jobs."""

    def write(target: Path) -> None:
        shutil.copyfile(source, target)

    graph.staged.append(StagedFile(path, digests.of_content(source), write))
    return path


def _check_qgamma_samples(config: Config, gamma: Ingest, files: Sequence[Path]) -> None:
    """Refuse now what training would refuse later. ``files`` hold the noise; without any, the search's triggers do."""
    if not files:
        training.check_qgamma_bursts(config, gamma.preview.time_us, gamma.segments)
    elif sum(path.stat().st_size for path in files) > _QUICKLY_READ_BYTES:
        training.check_qgamma_bursts(config, None, spans.ALL_TIME)
    else:
        seen = gamma.expected
        ranked_us = seen["time_us"][seen.lacks("q_gamma") & ~seen.lacks("duration") & ~seen.lacks("llr")]
        keys = [("qgamma_kde", key) for key in QGAMMA_TRAINING_KEYS]
        keys += [("workflow-gamma", "min-llr")] if config["qgamma_kde", "burst-table"] else []
        training.check_qgamma_samples(Values({key: config[key] for key in keys}), ranked_us)


def _add_qgamma(graph: Graph, config: Config, gamma: Ingest) -> str | None:
    section = "qgamma_kde"
    if source := config[section, "model-file"]:
        models.read_qgamma(source)
        return _stage_copy(graph, source, config.own("inputs/QGAMMA_MODEL.hdf"))
    arguments, injected = config.flags(section, *QGAMMA_TRAINING_KEYS), _injected_bursts(config)
    if config[section, "signal-table"]:
        large_files = [config[section, "noise-table"]]
    elif config[section, "burst-table"] or injected:
        large_files = config[section, "training-triggers"] or []
        arguments += config.flags("workflow-gamma", "min-llr")
    else:
        return None
    if large_files:
        memory_mb, disk_mb = 6e-6 * sum(path.stat().st_size for path in large_files), 0.0
    else:
        arguments += ["--training-triggers", *(In(block.triggers) for block in gamma.blocks)]
        for name in "duration", "llr":
            gamma.expected.needed(name, "the training in [qgamma_kde]")
        rows = gamma.count
        memory_mb, disk_mb = 300e-6 * rows, 600e-6 * rows
    if injected:
        if config[section, "burst-table"]:
            training.chosen_bursts(config)
        arguments += ["--injection-files", *map(In, photons.add_training_bursts(graph, config, gamma, injected))]
    else:
        _check_qgamma_samples(config, gamma, large_files)
    model = config.own("store/QGAMMA_MODEL.hdf")
    arguments += ["--output-file", Out(model)]
    graph.nodes.append(
        Node(config.own("qgamma_kde"), "qgamma_kde", arguments, 300 + int(memory_mb), 100 + int(disk_mb))
    )
    return model


def _add_injections(graph: Graph, config: Config) -> list[str]:
    total, per_job = _injections(config), config["qg_kde", "injections-per-job"]
    is_fast, files = config["skymap", "localiser"] == FAST, []
    if is_fast:
        per_job *= FAST_PER_BAYESTAR
    for first in range(0, total, per_job):
        files.append(config.own(f"store/QG_INJECTIONS_{first}.hdf"))
        arguments = config.flags("qg_kde", "detectors", "seed")
        arguments += config.flags("skymap", "localiser") if is_fast else []
        arguments += [
            "--first",
            str(first),
            "--count",
            str(min(per_job, total - first)),
            "--output-file",
            Out(files[-1]),
        ]
        graph.nodes.append(
            Node(config.own(f"qg_injections_{first}"), "qg_injections", arguments, memory_mb=700, disk_mb=20)
        )
    return files


def _drawn_noise(config: Config, gw: Preview) -> int | None:
    """Return the size of the noise sample that the search's input gives, if the survey can tell."""
    _, drawn = noise_preview(config, gw, config["qg_kde", "min-far-per-day"], config["qg_kde", "noise-triggers"])
    source = drawn.source
    assert isinstance(source, GwSource)
    if source["missing-maps"] == "uniform" and not (source.can_be_localised or config["skymap", "frame-files"]):
        unmapped = drawn.seen.take(drawn.seen.lacks("skymap"))
        for name in "log_bci", "log_bsn":
            unmapped.needed(name, "the noise sample of [qg_kde]")
    return len(drawn.seen) if drawn.is_whole else None


def _check_qg_samples(config: Config, gw: Preview, signal_files: list[Path], noise_files: list[Path]) -> None:
    """Refuse now what training would refuse later."""
    signal, noise = (samples.read_gw_sample(files)[0] if files else None for files in (signal_files, noise_files))
    n_signal = _injections(config) + (columns.length(signal) if signal else 0)
    n_noise = columns.length(noise) if noise else _drawn_noise(config, gw)
    try:
        if signal and noise and not _injections(config):
            qg.usable(signal, noise, config["qg_kde", "allow-swapped-samples"])
        else:
            qg.check_sizes(n_signal, n_noise, "at most ")
    except InputError as error:
        drawn = "" if noise else " The noise is drawn from the GW triggers with a FAR of min-far-per-day or more."
        raise InputError(f"[qg_kde]: {error}{drawn}") from None


def _add_qg(graph: Graph, config: Config, gw: Ingest) -> str | None:
    section = "qg_kde"
    is_used = any("ln_q_g" in statistic.needs.gw for statistic in computed(config))
    if not (config.has_section(section) and is_used):
        return None
    if source := config[section, "model-file"]:
        models.read_qg(source)
        return _stage_copy(graph, source, config.own("inputs/QG_MODEL.hdf"))
    signal, noise = (config[section, key] or [] for key in ("signal-table", "noise-table"))
    _check_qg_samples(config, gw.preview, signal, noise)
    arguments: list[Argument] = ["--signal-table", *map(Raw, signal), *map(In, _add_injections(graph, config))]
    arguments += ["--noise-table", *map(Raw, noise)]
    if not noise:
        drawn = add_noise_sample(
            graph, config, gw.preview, config[section, "min-far-per-day"], config[section, "noise-triggers"]
        )
        arguments += map(In, drawn)
    arguments += config.flags(section, "allow-swapped-samples")
    model = config.own("store/QG_MODEL.hdf")
    graph.nodes.append(
        Node(config.own("qg_kde"), "qg_kde", [*arguments, "--output-file", Out(model)], memory_mb=500, disk_mb=100)
    )
    return model

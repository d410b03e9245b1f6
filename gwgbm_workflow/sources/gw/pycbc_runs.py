"""The folders of PyCBC offline runs: which files to read, and the candidates that they hold."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core import columns, spans
from ...core.columns import Table
from ...core.errors import InputError
from ...core.triggers import default_ids
from . import approximants
from . import pycbc_files as files
from . import pycbc_names as names
from .pycbc_files import Statmap


@dataclass(frozen=True)
class PycbcRun:
    """The files of one run. ``psds`` may lack detectors: only one way of making maps needs them."""

    statmap: Path
    bank: Path
    triggers: dict[str, Path]
    psds: dict[str, Path]
    content: Statmap
    config: Path | None = None
    """The ini file that says how the run filtered."""

    @property
    def files(self) -> list[Path]:
        paths = [self.statmap, self.bank, *self.triggers.values(), *self.psds.values(), self.config]
        return list(dict.fromkeys(filter(None, paths)))


def _only(paths: Sequence[Path], key: str) -> Path | None:
    if len(paths) > 1:
        advice = " To use several detector combinations, join them with pycbc_add_statmap." * (key == "pycbc-statmap")
        raise InputError(
            f"{', '.join(map(str, paths))}: each could be the same file of one run. "
            f"Name one of them as [workflow-gw] {key}.{advice}"
        )
    return paths[0] if paths else None


@dataclass(frozen=True)
class _Finder:
    """Chooses one run's files: given ones inside its folder, then given ones inside no run's, then by name."""

    folder: Path | None
    folders: Sequence[Path]
    listing: list[names.NamedFile]

    def _given(self, given: Sequence[Path]) -> list[Path]:
        own = [path for path in given if self.folder in path.parents]
        return own or [path for path in given if not any(folder in path.parents for folder in self.folders)]

    def _needed(self, path: Path | None, key: str, name: str) -> Path:
        if path is None:
            problem = f"{self.folder}: holds no {name}" if self.folder else f"the run has no file like {name}"
            raise InputError(f"{problem}. Give that file as [workflow-gw] {key}.")
        return path

    def statmap(self, given: Sequence[Path]) -> Path:
        path = _only(self._given(given) or names.final_statmaps(self.listing), "pycbc-statmap")
        return self._needed(path, "pycbc-statmap", "*-COMBINE_STATMAP*FULL_DATA*.hdf")

    def config(self, given: Sequence[Path]) -> Path | None:
        """PyCBC saves its configuration at the top of the run's folder. Files there that disagree tell nothing."""
        if path := _only(self._given(given), "pycbc-config"):
            if not (path.is_file() and files.read_inspiral_options(path)):
                raise InputError(f"{path}: is no ini file with a section [inspiral]. Give the PyCBC run's own.")
            return path
        paths = filter(Path.is_file, sorted(self.folder.glob("*.ini"))) if self.folder else ()
        rules = {path: rule for path in paths if (rule := files.read_inspiral_options(path).get("approximant"))}
        return next(iter(rules)) if len(set(rules.values())) == 1 else None

    def find(self, kind: names.Kind, given: Sequence[Path], statmap: Path, detector: str = "") -> Path | None:
        return _only(self._given(given) or names.beside_statmap(self.listing, kind, statmap, detector), kind.key)

    def need(self, kind: names.Kind, given: Sequence[Path], statmap: Path, detector: str = "") -> Path:
        path = self.find(kind, given, statmap, detector)
        return self._needed(path, kind.key, f"{detector or '*'}-{kind.usual_name}*.hdf")


def find_runs(
    folders: Sequence[Path],
    statmaps: Sequence[Path] = (),
    banks: Sequence[Path] = (),
    triggers: Sequence[Path] = (),
    psds: Sequence[Path] = (),
    configs: Sequence[Path] = (),
) -> list[PycbcRun]:
    """Return the runs in the order in which they claim time: by the start of their analysed time, then by path."""
    folders = list(dict.fromkeys(folder.absolute() for folder in folders))
    statmaps, banks = [path.absolute() for path in statmaps], [path.absolute() for path in banks]
    given_triggers = {path.absolute(): files.detectors_of(path, files.TRIGGERS) for path in triggers}
    given_psds = {path.absolute(): files.detectors_of(path, files.PSDS) for path in psds}
    runs: list[PycbcRun] = []
    for finder in [_Finder(folder, folders, names.listing(folder)) for folder in folders] or [_Finder(None, [], [])]:
        statmap = finder.statmap(statmaps)
        bank, config = finder.need(names.BANK, banks, statmap), finder.config([path.absolute() for path in configs])
        run = PycbcRun(statmap, bank, {}, {}, files.read_statmap(statmap), config)
        if any(other.statmap == statmap for other in runs):
            raise InputError(f"{statmap}: would serve several runs. Give a statmap inside the folder of its own run.")
        for name in run.content.detectors:
            own = [path for path, detectors in given_triggers.items() if name in detectors]
            run.triggers[name] = finder.need(names.TRIGGERS, own, statmap, name)
            files.check_bank(run.bank, run.triggers[name], name)
            own = [path for path, detectors in given_psds.items() if name in detectors]
            if psd := finder.find(names.PSDS, own, statmap, name):
                run.psds[name] = psd
        runs.append(run)
    return sorted(runs, key=lambda run: (run.content.analysed[:1, 0].tolist(), run.statmap))


def _as_configured(templates: Table, options: dict[str, str]) -> Table:
    """Return the templates with the waveform and the lowest frequency that override the bank's."""
    masses = list(zip(templates["mass1"].tolist(), templates["mass2"].tolist(), strict=True))
    if rule := [word.strip("'\"") for word in options.get("approximant", "").split()]:
        chosen = np.array([approximants.chosen(rule, *pair) for pair in masses], str)
        templates = templates | {"approximant": np.where(chosen != "", chosen, templates.get("approximant", ""))}
    cutoff = options.get("low-frequency-cutoff", "")
    if "enable-bank-start-frequency" not in options and re.fullmatch(r"\d+\.?\d*", cutoff):
        templates = templates | {"f_lower": np.full(len(masses), float(cutoff))}
    return templates


def candidates(run: PycbcRun) -> Table:
    """Return the run's candidates with all that cuts need, from the statmap and the bank."""
    table, detectors = run.content.table, run.content.detectors
    times = np.array([table[f"{name}_time"] for name in detectors])
    time_us = spans.microseconds(np.nanmean(times, axis=0))
    templates = files.read_templates(run.bank, table["template_id"], run.statmap)
    if run.config:
        templates = _as_configured(templates, files.read_inspiral_options(run.config))
    return {
        **table,
        **templates,
        "time_us": time_us,
        "id": default_ids(time_us, templates["mass1"], templates["mass2"]),
        "ifos": np.array(["".join(np.array(detectors)[row]) for row in (times > 0).T], str),
    }


def with_singles(run: PycbcRun, table: Table) -> Table:
    """Add ``rho_hat`` to some of the run's candidates, and each detector's SNR, phase and PSD file."""
    table = dict(table)
    power = np.zeros(columns.length(table))
    for name in run.content.detectors:
        triggered = table[f"{name}_time"] > 0
        snr, phase = np.full((2, len(power)), np.nan)
        if triggered.any():
            singles = files.read_singles(run.triggers[name], name, columns.take(table, triggered), run.statmap)
            snr[triggered], phase[triggered] = singles["snr"], singles["phase"]
            power[triggered] += singles["newsnr"].astype(float) ** 2
        table |= {f"{name}_snr": snr, f"{name}_phase": phase}
        table[f"{name}_psd_file"] = np.full(len(power), str(run.psds.get(name, "")))
    return table | {"rho_hat": np.sqrt(power)}


def check_psds(run: PycbcRun) -> None:
    """Refuse a run whose PSDs cannot give its candidates maps."""
    for name in run.content.detectors:
        if name not in run.psds:
            raise InputError(
                f"{run.statmap}: its run has no {name}-MERGE_PSDS file, so no sky map can be made. "
                "Give [workflow-gw] pycbc-psds, or strain as [skymap] frame-files."
            )
        times = run.content.table[f"{name}_time"]
        for time in times[times > 0][:1]:
            if files.read_psd(run.psds[name], name, time) is None:
                raise InputError(f"{run.psds[name]}: does not cover the time of {run.statmap}. Give files of one run.")

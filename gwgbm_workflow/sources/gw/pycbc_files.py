"""The files of PyCBC's offline search: statmap, bank, merged triggers and merged PSDs; and its ini file.

A candidate is a row of the statmap's foreground, a row of the bank, and a row of each detector's trigger file.
"""

import configparser
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from ...core import limits, spans
from ...core.columns import Array, Table
from ...core.errors import InputError
from ...core.spans import Spans
from . import chi_squared

STATMAP, BANK, TRIGGERS, PSDS = "statmap", "bank", "merged trigger", "merged PSD"

DETECTOR = re.compile(r"[A-Z]\d")


def _detector_groups(file: h5py.File, member: str) -> list[str]:
    return [name for name in file if DETECTOR.fullmatch(name) and f"{name}/{member}" in file]


def _kind(file: h5py.File) -> str | None:
    if "foreground" in file or "segments" in file:
        return STATMAP
    if _detector_groups(file, "psds"):
        return PSDS
    if _detector_groups(file, "search") or _detector_groups(file, "snr"):
        return TRIGGERS
    return BANK if "mass1" in file and "tc" not in file else None


@contextmanager
def _open(path: Path, kind: str) -> Iterator[h5py.File]:
    """Open a file to read, turning whatever is wrong with it into an InputError."""
    if not path.is_file():
        raise InputError(f"{path}: no such file. Give a PyCBC {kind} file.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            if (found := _kind(file)) != kind:
                what = f"is a {found} file, not a" if found else "is not a"
                raise InputError(f"{path}: {what} PyCBC {kind} file. Check which key names it.")
            yield file
    except PermissionError:
        raise
    except OSError:
        raise InputError(f"{path}: truncated, damaged, or not an HDF5 file. Give a whole PyCBC {kind} file.") from None
    except KeyError as error:
        raise InputError(
            f"{path}: is incomplete for a {kind} file: {error.args[0]}. Rerun the PyCBC job that writes it."
        ) from None


def _need(group: h5py.Group, name: str) -> h5py.Dataset:
    if name not in group:
        raise KeyError(f"it lacks {f'{group.name}/{name}'.lstrip('/')}")
    return group[name]


def _text(value: str | bytes) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


@dataclass(frozen=True)
class Statmap:
    """A search's zero-lag candidates and the time that it analysed."""

    detectors: list[str]
    table: Table
    """``ifar_yr``, ``template_id``, and ``<IFO>_time`` (NaN where it did not trigger) and ``<IFO>_trigger_id``."""
    coincident: Spans
    """Time analysed with two detectors or more."""
    analysed: Spans
    observed: dict[str, Spans]
    """The analysed time of each detector, if the file tells."""


def _layout(file: h5py.File) -> dict[str, tuple[str, str]]:
    """Return the names of each detector's time and trigger-id columns."""
    if "detector_1" in file.attrs:
        return {_text(file.attrs[f"detector_{n}"]): (f"time{n}", f"trigger_id{n}") for n in (1, 2)}
    if "ifos" not in file.attrs:
        raise KeyError("it does not name its detectors")
    return {name: (f"{name}/time", f"{name}/trigger_id") for name in DETECTOR.findall(_text(file.attrs["ifos"]))}


def _union(segments: h5py.Group, names: list[str]) -> Spans:
    edges = [np.column_stack([_need(segments, f"{name}/{edge}")[:] for edge in ("start", "end")]) for name in names]
    return spans.coalesce(row for part in edges for row in spans.microseconds(part))


def _analysed_time(file: h5py.File) -> tuple[Spans, Spans, dict[str, Spans]]:
    segments = _need(file, "segments")
    if "detector_1" in file.attrs:  # here segments/H1 is when H1 had data, not time searched with H1 alone
        return _union(segments, ["coinc"]), _union(segments, ["coinc"]), {}
    names = [name for name in segments if re.fullmatch(r"([A-Z]\d)+", name)] or ["coinc"]
    detectors = sorted({detector for name in names for detector in DETECTOR.findall(name)})
    observed = {detector: _union(segments, [name for name in names if detector in name]) for detector in detectors}
    return _union(segments, [name for name in names if len(name) > 2]), _union(segments, names), observed


def read_statmap(path: Path) -> Statmap:
    """Read a statmap of one detector combination, a combined one, or one in the two-detector layout of O1 and O2."""
    with _open(path, STATMAP) as file:
        layout, foreground = _layout(file), _need(file, "foreground")
        rows = len(_need(foreground, "stat"))
        if rows > limits.MAX_TABLE_ROWS:
            raise InputError(f"{path}: has {rows} candidates, above the limit of {limits.MAX_TABLE_ROWS}.")

        def column(name: str, kind: type) -> Array:
            values = _need(foreground, name)[:].astype(kind) if rows else np.empty(0, kind)
            if len(values) != rows:
                raise KeyError(f"foreground/{name} has {len(values)} rows of {rows}")
            return values

        table = {"ifar_yr": column("ifar", float), "template_id": column("template_id", np.int64)}
        for detector, (time_name, id_name) in layout.items():
            time = column(time_name, float)
            table[f"{detector}_time"] = np.where(time > 0, time, np.nan)
            table[f"{detector}_trigger_id"] = column(id_name, np.int64)
        timed = np.any([table[f"{detector}_time"] > 0 for detector in layout], axis=0)
        if len(bad := np.flatnonzero(~(timed & (table["ifar_yr"] >= 0)))):
            raise KeyError(f"foreground row {bad[0]} has no time or no IFAR")
        return Statmap(sorted(layout), table, *_analysed_time(file))


def read_templates(path: Path, template_ids: Array, statmap: Path) -> Table:
    """Return the masses and spins of the templates that ``statmap`` names, and any word on their waveforms."""
    with _open(path, BANK) as file:
        if len(template_ids) and not 0 <= template_ids.min() <= template_ids.max() < len(file["mass1"]):
            raise InputError(f"{path}: has too few templates for {statmap}. Give the bank of the same run.")
        names = ["mass1", "mass2", "spin1z", "spin2z", *filter(file.__contains__, ("f_lower", "lambda1", "lambda2"))]
        table = {name: _need(file, name)[:][template_ids].astype(float) for name in names}
        if "approximant" in file:
            table["approximant"] = np.array([_text(name) for name in file["approximant"][:][template_ids]], str)
        return table


def read_inspiral_options(path: Path) -> dict[str, str]:
    """Return the options of ``pycbc_inspiral`` in a run's configuration file, or none if it is another file."""
    parser = configparser.RawConfigParser(strict=False, allow_no_value=True)
    try:
        parser.read_string(path.read_text(errors="replace"))
    except configparser.Error:
        return {}
    return {key: value or "" for key, value in parser.items("inspiral")} if parser.has_section("inspiral") else {}


def detectors_of(path: Path, kind: str) -> list[str]:
    """Return the detectors of a merged trigger or PSD file."""
    with _open(path, kind) as file:
        return [name for name in file if DETECTOR.fullmatch(name)]


def check_bank(bank: Path, triggers: Path, detector: str) -> None:
    """Refuse a bank other than the one by whose hashes a trigger file is sorted."""
    with _open(triggers, TRIGGERS) as file:
        if (name := f"{detector}/template_boundaries") not in file:
            return
        boundaries = file[name][:].astype(np.int64)
    with _open(bank, BANK) as file:
        fits = len(file["mass1"]) == len(boundaries)
        if fits and "template_hash" in file:
            fits = bool(np.all(np.diff(boundaries[file["template_hash"][:].argsort()]) >= 0))
    if not fits:
        raise InputError(f"{bank}: is not the bank that {triggers} was made with. Give files of the same run.")


def read_singles(path: Path, detector: str, candidates: Table, statmap: Path) -> Table:
    """Return ``snr``, ``phase`` and ``newsnr`` of the candidates' triggers in one detector, reading only those rows."""
    from pycbc.events.ranking import newsnr

    rows, back = np.unique(candidates[f"{detector}_trigger_id"].astype(np.int64), return_inverse=True)
    mismatch = InputError(
        f"{path}: does not hold the {detector} triggers that {statmap} points to. Give files of the same run."
    )
    with _open(path, TRIGGERS) as file:
        group = file[detector]
        if rows[0] < 0 or rows[-1] >= len(_need(group, "end_time")):
            raise mismatch
        names = ("end_time", "template_id", "snr", "coa_phase", "chisq", "chisq_dof")
        found = {name: _rows(_need(group, name), rows)[back] for name in names}
    same_time = np.abs(found["end_time"] - candidates[f"{detector}_time"]) < 1e-6
    if not np.all(same_time & (found["template_id"] == candidates["template_id"])):
        raise mismatch
    # In single precision, as PyCBC ranks by it.
    reweighted = newsnr(found["snr"], chi_squared.reduced(found["chisq"], found["chisq_dof"])).astype(np.float32)
    return {"snr": found["snr"], "phase": found["coa_phase"], "newsnr": reweighted}


def _rows(dataset: h5py.Dataset, rows: Array) -> Array:
    # In batches: the time that HDF5 takes to select scattered rows grows as the square of their number.
    return np.concatenate([dataset[rows[at : at + 200]] for at in range(0, len(rows), 200)])


def read_psd(path: Path, detector: str, time: float) -> tuple[float, float, Array] | None:
    """Return the first frequency, the spacing and the values of the PSD at a time, or None if there is none."""
    with _open(path, PSDS) as file:
        starts, ends = (_need(file, f"{detector}/{edge}_time")[:].astype(float) for edge in ("start", "end"))
        margin = np.minimum(time - starts, ends - time)
        if not np.any(margin >= 0):
            return None
        psd = _need(file, f"{detector}/psds/{margin.argmax()}")
        step = float(psd.attrs["delta_f"])
        first = int(file.attrs["low_frequency_cutoff"] / step)
        return first * step, step, psd[first:].astype(float) / float(file.attrs["dynamic_range_factor"]) ** 2

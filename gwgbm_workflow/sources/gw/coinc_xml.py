"""LIGO_LW coinc files, as GstLAL, MBTA and PyCBC write them, with integer or older text row ids."""

import math
import os
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.sax import SAXException

import numpy as np

from ...core import spans
from ...core.columns import Array, Table
from ...core.errors import InputError
from ...core.triggers import default_ids
from . import approximants, chi_squared

_COLUMNS = {
    "time_us": np.int64,
    "ifos": str,
    "coinc_file": str,
    "coinc_id": np.int64,
    "reference_psd": str,
    "approximant": str,
    "slid": bool,
    "unclear_chisq": bool,
    **dict.fromkeys(["ifar_yr", "rho_hat", "mass1", "mass2", "spin1z", "spin2z"], float),
}


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Parse a coinc or PSD file."""
    from igwn_ligolw import ligolw, utils
    from ligo.skymap.io.events.ligolw import ContentHandler

    try:
        with path.open("rb") as file:
            document = utils.load_fileobj(file, contenthandler=ContentHandler)
    except (FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except (SAXException, ligolw.ElementError, EOFError, OSError, ValueError, TypeError, KeyError, zlib.error):
        raise InputError(f"{path}: truncated, or not a LIGO_LW XML file. Give the whole file.") from None
    try:
        yield document
    finally:
        document.unlink()


def rows_of(document: Any, name: str) -> list[Any]:
    """Return the rows of a table, which need not exist."""
    from igwn_ligolw import ligolw

    return [row for table in ligolw.Table.getTablesByName(document, name) for row in table]


def _value(row: Any, name: str) -> float:
    value = getattr(row, name, None)
    return math.nan if value is None else float(value)


def _snr_chisq_dof(singles: Sequence[Any]) -> list[Array]:
    return [np.nan_to_num([_value(single, name) for single in singles]) for name in ("snr", "chisq", "chisq_dof")]


def _rho_hat(singles: Sequence[Any], summed_chisq: bool | None) -> float:
    from pycbc.events.ranking import newsnr

    if summed_chisq is None:
        return math.nan
    snr, chisq, bins = _snr_chisq_dof(singles)
    return math.hypot(*newsnr(snr, chi_squared.reduced(chisq, bins) if summed_chisq else chisq))


def _has_summed_chisq(process: Any, offline: bool, candidates: Sequence[Sequence[Any]]) -> bool | None:
    """Say whether the triggers of a PyCBC process's candidates hold the summed chi-squared. None means unclear."""
    version = getattr(process, "version", None) or ""
    expected = chi_squared.release_sums(version, offline, detectors=max(map(len, candidates)))
    snr, chisq, bins = _snr_chisq_dof([single for singles in candidates for single in singles])
    return chi_squared.is_summed(snr, chisq, bins, expected)


def _was_only_followed_up(single: Any, offline: bool) -> bool:
    """PyCBC Live leaves such a detector's chi-squared blank. Until April 2019 it wrote 0, with 0 degrees of freedom.

    In PyCBC's offline search, 0 means that a trigger was too quiet to get a chi-squared.
    """
    chisq = getattr(single, "chisq", None)
    return chisq is None or (chisq == 0 and not getattr(single, "chisq_dof", None) and not offline)


def _triggered(singles: Sequence[Any], offline: bool) -> list[Any]:
    """Leave out detectors that were added only for the sky map: they have no SNR, or alone have no chi-squared."""
    singles = [single for single in singles if single.snr is not None]
    return [single for single in singles if not _was_only_followed_up(single, offline)] or singles


def members(document: Any) -> dict[int, list[Any]]:
    """Return the sngl_inspiral rows of each coinc_event, by its id."""
    by_id = {single.event_id: single for single in rows_of(document, "sngl_inspiral")}
    found = defaultdict(list)
    for link in rows_of(document, "coinc_event_map"):
        if link.table_name == "sngl_inspiral":
            found[link.coinc_event_id].append(by_id[link.event_id])
    return found


def _reference_psds(path: Path, document: Any) -> dict[int, str]:
    """Return, by process, the file that GstLAL was given as --reference-psd, if it can be found."""
    found = {}
    for row in rows_of(document, "process_params"):
        if row.param == "--reference-psd" and row.value:
            places = path.absolute().parent / row.value, path.absolute().parent / Path(row.value).name
            found[row.process_id] = next((str(place) for place in places if os.path.isfile(place)), "")
    return found


def _waveform_rules(document: Any) -> dict[int, list[str]]:
    """Return, by process, what it was given as --approximant."""
    found: dict[int, list[str]] = defaultdict(list)
    for row in rows_of(document, "process_params"):
        if row.param == "--approximant" and row.value:
            found[row.process_id] += re.findall(r"[^\s'\",\[\]]+", row.value)
    return found


def _candidates(path: Path, document: Any) -> Iterator[dict[str, Any]]:
    events = {event.coinc_event_id: event for event in rows_of(document, "coinc_event")}
    shifted = {slide.time_slide_id for slide in rows_of(document, "time_slide") if slide.offset}
    pycbc = {process.process_id: process for process in rows_of(document, "process") if process.program == "pycbc"}
    offline = bool(pycbc and rows_of(document, "search_summary"))  # PyCBC Live writes no such table
    coincs, singles_of = rows_of(document, "coinc_inspiral"), members(document)
    triggered = [_triggered(singles_of[coinc.coinc_event_id], offline) for coinc in coincs]
    by_process = defaultdict(list)
    for coinc, singles in zip(coincs, triggered, strict=True):
        by_process[events[coinc.coinc_event_id].process_id].append(singles)
    summed = {key: key in pycbc and _has_summed_chisq(pycbc[key], offline, own) for key, own in by_process.items()}
    reference_psds, rules = _reference_psds(path, document), _waveform_rules(document)
    for coinc, singles in zip(coincs, triggered, strict=True):
        event, far_hz = events[coinc.coinc_event_id], _value(coinc, "combined_far")
        process_id, masses = getattr(singles[0], "process_id", -1), (_value(singles[0], f"mass{n}") for n in (1, 2))
        yield {
            **{name: _value(singles[0], name) for name in ("mass1", "mass2", "spin1z", "spin2z")},
            **{f"{single.ifo}_time": float(single.end) for single in singles},
            **{f"{single.ifo}_snr": float(single.snr) for single in singles},
            "approximant": approximants.chosen(rules.get(process_id, ()), *masses),
            "time_us": coinc.end_time * spans.SECOND + round(coinc.end_time_ns / 1000),
            "ifar_yr": 1 / (far_hz * spans.JULIAN_YEAR_S) if far_hz > 0 else math.nan,
            "rho_hat": _rho_hat(singles, summed[event.process_id]),
            "unclear_chisq": summed[event.process_id] is None,
            "ifos": "".join(sorted(single.ifo for single in singles)),
            "coinc_file": str(path.absolute()),
            "coinc_id": int(coinc.coinc_event_id),
            "reference_psd": reference_psds.get(process_id, ""),
            "slid": event.time_slide_id in shifted,
        }


def read_coincs(paths: Sequence[Path]) -> Table:
    """Return every candidate of the files.

    ``slid`` marks those from the pipeline's own time slides, and ``unclear_chisq`` those that have no ``rho_hat``
    because their chi-squared could be summed or reduced.
    """
    from igwn_ligolw import ligolw

    rows: list[dict[str, Any]] = []
    for path in paths:
        with opened(path) as document:
            if not ligolw.Table.getTablesByName(document, "coinc_inspiral"):
                raise InputError(f"{path}: has no coinc_inspiral table. Give coinc files only, not PSDs or segments.")
            try:
                rows += _candidates(path, document)
            except (KeyError, IndexError, AttributeError, TypeError):
                raise InputError(
                    f"{path}: a coinc_inspiral row lacks its time, its coinc_event or its sngl_inspiral rows. "
                    "Give the file as the pipeline wrote it."
                ) from None
    kinds = dict.fromkeys(sorted({name for row in rows for name in row}), float) | _COLUMNS
    table = {name: np.array([row.get(name, math.nan) for row in rows], kind) for name, kind in kinds.items()}
    return table | {"id": default_ids(table["time_us"], table["mass1"], table["mass2"])}


def psd_files(coinc_file: Path) -> list[Path]:
    """Return the files that may hold a coinc file's PSDs, best first.

    They are one beside it with "psd" for "coinc" in its name, as GraceDB has; itself; one with "psd" added to its
    name; and plain psd.xml.
    """
    name = coinc_file.name.removesuffix(".gz")

    def beside(*names: str) -> list[Path]:
        paths = (coinc_file.with_name(name + ending) for name in names for ending in ("", ".gz"))
        return [path for path in paths if path.is_file()]

    own = beside(name.replace("coinc", "psd")) if "coinc" in name else []
    others = beside(*(f"{name.removesuffix('.xml')}{mark}psd.xml" for mark in "_-."), "psd.xml")
    return list(dict.fromkeys([*own, coinc_file, *others]))

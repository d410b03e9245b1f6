"""LIGO_LW coinc files, as GstLAL, MBTA and PyCBC write them, with integer or older text row ids."""

import math
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.sax import SAXException

import numpy as np

from ...core import spans
from ...core.columns import Table
from ...core.errors import InputError
from ...core.triggers import default_ids

_REDUCED_SINCE_GPS = 1389484818  # 17 January 2024
_COLUMNS = {
    "time_us": np.int64,
    "ifos": str,
    "coinc_file": str,
    "coinc_id": np.int64,
    "slid": bool,
    **dict.fromkeys(["ifar_yr", "rho_hat", "mass1", "mass2", "spin1z", "spin2z"], float),
}


@contextmanager
def _document(path: Path) -> Iterator[Any]:
    from igwn_ligolw import ligolw, utils
    from ligo.skymap.io.events.ligolw import ContentHandler

    try:
        with path.open("rb") as file:
            document = utils.load_fileobj(file, contenthandler=ContentHandler)
    except (FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except (SAXException, ligolw.ElementError, EOFError, OSError, ValueError, TypeError, KeyError, zlib.error):
        raise InputError(f"{path}: truncated, or not a LIGO_LW XML file. Give a whole coinc file.") from None
    try:
        yield document
    finally:
        document.unlink()


def _table(document: Any, name: str) -> list[Any]:
    from igwn_ligolw import ligolw

    return [row for table in ligolw.Table.getTablesByName(document, name) for row in table]


def _value(row: Any, name: str) -> float:
    value = getattr(row, name, None)
    return math.nan if value is None else float(value)


def _rho_hat(singles: Sequence[Any], summed_chisq: bool) -> float:
    from pycbc.events.ranking import newsnr

    chisq = np.nan_to_num([_value(single, "chisq") for single in singles])
    if summed_chisq:
        chisq /= [2 * _value(single, "chisq_dof") - 2 for single in singles]
    return math.hypot(*newsnr([single.snr for single in singles], chisq))


def _has_summed_chisq(document: Any) -> bool:
    """Tell the files of PyCBC's offline search before release 2.3.4 from all others, whose chi-squared is reduced."""
    processes = [process for process in _table(document, "process") if process.program == "pycbc"]
    dates = [_value(process, name) for process in processes for name in ("cvs_entry_time", "start_time")]
    offline = bool(_table(document, "search_summary"))
    return offline and any(0 < date < _REDUCED_SINCE_GPS for date in dates)


def _triggered(singles: Sequence[Any]) -> list[Any]:
    """Leave out detectors that were added only for the sky map: they have no SNR, or alone have no chi-squared."""
    singles = [single for single in singles if single.snr is not None]
    return [single for single in singles if getattr(single, "chisq", None) is not None] or singles


def _candidates(path: Path, document: Any) -> Iterator[dict[str, Any]]:
    by_id = {single.event_id: single for single in _table(document, "sngl_inspiral")}
    members = defaultdict(list)
    for link in _table(document, "coinc_event_map"):
        if link.table_name == "sngl_inspiral":
            members[link.coinc_event_id].append(by_id[link.event_id])
    shifted = {slide.time_slide_id for slide in _table(document, "time_slide") if slide.offset}
    slide_of = {event.coinc_event_id: event.time_slide_id for event in _table(document, "coinc_event")}
    summed_chisq = _has_summed_chisq(document)
    for coinc in _table(document, "coinc_inspiral"):
        singles = _triggered(members[coinc.coinc_event_id])
        far_hz = _value(coinc, "combined_far")
        yield {
            **{name: _value(singles[0], name) for name in ("mass1", "mass2", "spin1z", "spin2z")},
            **{f"{single.ifo}_time": float(single.end) for single in singles},
            "time_us": coinc.end_time * spans.SECOND + round(coinc.end_time_ns / 1000),
            "ifar_yr": 1 / (far_hz * spans.JULIAN_YEAR_S) if far_hz > 0 else math.nan,
            "rho_hat": _rho_hat(singles, summed_chisq),
            "ifos": "".join(sorted(single.ifo for single in singles)),
            "coinc_file": str(path.absolute()),
            "coinc_id": int(coinc.coinc_event_id),
            "slid": slide_of[coinc.coinc_event_id] in shifted,
        }


def read_coincs(paths: Sequence[Path]) -> Table:
    """Return every candidate of the files. ``slid`` marks those from the pipeline's own time slides."""
    from igwn_ligolw import ligolw

    rows: list[dict[str, Any]] = []
    for path in paths:
        with _document(path) as document:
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


def psd_file(coinc_file: Path) -> Path:
    """Return the file with the PSDs: one beside it with "psd" for "coinc" in its name, as GraceDB has, or itself."""
    stem = coinc_file.name.removesuffix(".gz").replace("coinc", "psd")
    beside = (coinc_file.with_name(name) for name in (stem, f"{stem}.gz"))
    return next((path for path in beside if path.exists()), coinc_file)


def read_event(path: Path, coinc_id: int) -> Any:
    """Return one candidate as a ligo.skymap event, whose phases follow PyCBC's convention whatever the pipeline."""
    from ligo.skymap.io.events import ligolw

    return ligolw.open(str(path), psd_file=str(psd_file(path)), coinc_def=None)[coinc_id]

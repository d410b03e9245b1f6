"""Finding GBM's TTE, CTIME and CSPEC files, and what their names and headers say."""

import functools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Any

from ....core import gbm, limits
from ....core.counts import KINDS
from ....core.errors import InputError
from ....formats import fits
from ..poshist import header_span

NAME = re.compile(
    rf"glg_(?P<kind>{'|'.join(KINDS)})_(?P<detector>{'|'.join(gbm.DETECTORS)})_(?P<time>\w+?)_v(?P<version>\d\d)"
    r"\.(fits?|pha)(\.gz)?",
    re.IGNORECASE,
)
SPILL_S = 600
"""A file of one day or hour may reach this far into its neighbours."""
_DETECTOR_CARDS = {f"NAI_{n:02d}": name for n, name in enumerate(gbm.NAI)} | {"BGO_00": "b0", "BGO_01": "b1"}


@dataclass(frozen=True)
class PhotonFile:
    path: Path
    kind: str
    detector: str
    start_us: int
    end_us: int
    simulated: bool


def under(folder: Path, name: re.Pattern) -> Iterator[Path]:
    """Yield the files under a folder whose names fit. Links to folders are followed, each once."""
    seen = set()

    def refuse(error: OSError) -> None:
        raise error

    for place, inner, names in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(place)) in seen:
            inner.clear()
            continue
        seen.add(real)
        inner.sort()
        yield from (Path(place, each) for each in sorted(names) if name.fullmatch(each))


def listed(places: Iterable[Path], name: re.Pattern) -> list[Path]:
    """Return the given files, and those under the given folders whose names fit."""
    return [path for place in places for path in (under(place, name) if place.is_dir() else [place])]


def described(path: Path, header: Mapping[str, Any]) -> PhotonFile:
    """Return what a file holds, by its header. A name of GBM's own must agree."""
    kind, detector = str(header.get("DATATYPE", "")).lower(), _DETECTOR_CARDS.get(str(header.get("DETNAM")).upper())
    if match := NAME.fullmatch(path.name.lower()):
        if kind not in ("", match["kind"]) or detector not in (None, match["detector"]):
            raise InputError(
                f"{path}: its header says DATATYPE = {header.get('DATATYPE')} and DETNAM = {header.get('DETNAM')}, "
                "and its name says otherwise. Give it its own name, or copy it again."
            )
        kind, detector = match["kind"], match["detector"]
    if kind not in KINDS or detector is None:
        raise InputError(f"{path}: is no TTE, CTIME or CSPEC file of GBM. Give files such as glg_tte_n0_*.fit.gz.")
    if (span := header_span(header)) is None:
        raise InputError(f"{path}: its header has no TSTART and TSTOP in Fermi's seconds. Copy it again.")
    start_us, end_us = span[0].tolist()
    if not 0 <= (length_s := (end_us - start_us) / 1e6) <= limits.MAX_PHOTON_FILE_S:
        raise InputError(
            f"{path}: TSTOP is {length_s:g} s after TSTART, and a file may span up to {limits.MAX_PHOTON_FILE_S:,} s. "
            "Give GBM's own hourly or daily files."
        )
    return PhotonFile(path, kind, detector, start_us, end_us, header.get("CREATOR") == "gwgbm_simulate")


def latest(paths: Iterable[Path]) -> list[Path]:
    """Leave out earlier versions of a file, and further copies."""
    found: dict[object, Path] = {}
    for path in sorted(paths, key=lambda path: (path.name.lower(), path)):
        match = NAME.fullmatch(path.name.lower())
        found[match.group("kind", "detector", "time") if match else path] = path
    return list(found.values())


def _named_time(path: Path, pattern: str, layout: str) -> datetime | None:
    if (name := NAME.fullmatch(path.name.lower())) and (match := re.fullmatch(pattern, name["time"])):
        with suppress(ValueError):
            return datetime.strptime(match[1], layout)
    return None


def hour_of(path: Path) -> datetime | None:
    """Return the UTC hour that an hourly file is named for."""
    return _named_time(path, r"(\d{6}_\d\d)z", "%y%m%d_%H")


def find(places: Iterable[Path], is_wanted: Callable[[date], bool] = lambda day: True) -> list[PhotonFile]:
    """Return the given files and those under the given folders, unless they are named for a day that is not wanted.

    Only their headers are read.
    """
    is_wanted = functools.cache(is_wanted)
    paths = listed(places, NAME)
    days = {path: _named_time(path, r"(?:bn)?(\d{6}).*", "%y%m%d") for path in latest(paths)}
    return [described(path, fits.read_header(path)) for path, day in days.items() if not day or is_wanted(day.date())]

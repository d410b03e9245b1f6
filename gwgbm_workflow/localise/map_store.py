"""A folder of finished maps, each named by a hash of what determines it, which any number of jobs may share."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import is_dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ..core import installed
from ..core.atomic import replacing
from ..core.errors import InputError

FORMAT_VERSION = 1
SAME_MAPS = {"0abfd8806c982d0a01b3d604f2116fc4", "5f475bd73ad3a70e9c75a2e8ce901f28"}
"""Fingerprints of code that is tested to make the first release's maps. They enter no name, so those maps are found."""

_LIBRARIES = ("ligo.skymap", "pycbc")


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return vars(value)
    return [value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()]


def location(folder: Path, determinants: Any, code: Sequence[str]) -> Path:
    """Return where the map belongs that some definitions make from numbers, text, arrays and dataclasses."""
    fingerprint = installed.fingerprint(*code)
    own_code = [] if fingerprint in SAME_MAPS else [fingerprint]
    versions = [version(name) for name in _LIBRARIES]
    text = json.dumps([FORMAT_VERSION, versions, determinants, *own_code], default=_plain)
    key = hashlib.sha256(text.encode()).hexdigest()[:32]
    return folder / key[:2] / f"{key}.fits"


def save(path: Path, skymap: Any) -> None:
    """Write a map whole or not at all, so that a killed job leaves only finished ones."""
    from astropy.io import fits
    from astropy.utils import iers
    from ligo.skymap.io import write_sky_map

    skymap.meta["GWGBMVER"] = FORMAT_VERSION
    # Writing the date in UTC would otherwise let astropy fetch a newer table of leap seconds.
    with iers.conf.set_temp("auto_download", False), replacing(path) as scratch:
        write_sky_map(str(scratch), skymap, nest=True)
        fits.HDUList.fromstring(scratch.read_bytes()).writeto(scratch, overwrite=True, checksum=True)


def is_sound(path: Path) -> bool:
    """Say whether a map's FITS checksums hold, which makes its 32-bit words add up to 0. An older map has none."""
    data = path.read_bytes()
    words = np.frombuffer(data, ">u4", len(data) // 4)
    return b"CHECKSUM=" not in data or int(words.sum(dtype=np.uint64)) % (2**32 - 1) == 0


def find(path: Path, folder: Path | None) -> Path:
    """Return a trigger's map, from this store if it is there: the workflow may have moved since the map was made."""
    if folder is None or not (stored := folder / path.name[:2] / path.name).is_file():
        return path
    if not is_sound(stored):
        raise InputError(f"{stored} is damaged. Delete store/GW*_TRIGGERS-* and run the workflow again.")
    return stored

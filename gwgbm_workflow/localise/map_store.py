"""A folder of finished maps, each named by a hash of what determines it, which any number of jobs may share."""

import hashlib
import json
from dataclasses import is_dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ..core.atomic import replacing

FORMAT_VERSION = 1
"""Part of every key. Raise it when a change to this package changes the maps."""

_LIBRARIES = ("ligo.skymap", "pycbc")


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return vars(value)
    return [value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()]


def location(folder: Path, determinants: Any) -> Path:
    """Return where the map belongs that follows from ``determinants``: numbers, text, arrays and dataclasses."""
    text = json.dumps([FORMAT_VERSION, [version(name) for name in _LIBRARIES], determinants], default=_plain)
    key = hashlib.sha256(text.encode()).hexdigest()[:32]
    return folder / key[:2] / f"{key}.fits"


def save(path: Path, skymap: Any) -> None:
    """Write a map whole or not at all, so that a killed job leaves only finished ones."""
    from astropy.utils import iers
    from ligo.skymap.io import write_sky_map

    skymap.meta["GWGBMVER"] = FORMAT_VERSION
    # Writing the date in UTC would otherwise let astropy fetch a newer table of leap seconds.
    with iers.conf.set_temp("auto_download", False), replacing(path) as scratch:
        write_sky_map(str(scratch), skymap, nest=True)

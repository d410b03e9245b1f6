"""The Targeted Search's response tables: the counts that one photon per square centimetre gives in each detector."""

import functools
import math
from pathlib import Path
from tokenize import TokenError
from zipfile import BadZipFile

import numpy as np

from ....core import gbm
from ....core.columns import Array
from ....core.errors import InputError

_TABLES = {"nai": len(gbm.NAI), "bgo": len(gbm.BGO)}
_AZIMUTH_STEP_DEG = 5
_AZIMUTHS = range(0, 360, _AZIMUTH_STEP_DEG)
_EARTH_ZENITH_DEG = (125, 135)
"""The tables of atmospheric scattering hold for the usual rocking angle alone."""
_REMEDY = "Give the folder GBM of the Targeted Search's templates, as NASA publishes it."


def _opened(path: Path, detectors: int) -> Array:
    """Map a table into memory, having checked its shape."""
    try:
        table = np.load(path, mmap_mode="r", allow_pickle=False)
    except FileNotFoundError:
        raise InputError(f"{path}: no such response table. {_REMEDY}") from None
    except (ValueError, EOFError, SyntaxError, TokenError, BadZipFile):
        raise InputError(f"{path}: is truncated, or no .npy array of numbers. Copy it again.") from None
    shape = (gbm.DIRECTIONS, gbm.GROUPS, detectors)
    if not isinstance(table, np.ndarray) or table.dtype.kind != "f":
        raise InputError(f"{path}: is no array of floating-point numbers. {_REMEDY}")
    if table.shape not in ((3, *shape), (4, *shape)):
        raise InputError(
            f"{path}: has the shape {table.shape}, and a response table has {(4, *shape)}: templates, directions, "
            f"energy groups and detectors. {_REMEDY}"
        )
    return table


def _read(paths: list[Path]) -> Array:
    """Return a table of NaI and one of BGO as one, with the axes detector, group, template and direction."""
    parts = []
    for path, detectors in zip(paths, _TABLES.values(), strict=True):
        table = np.array(_opened(path, detectors)[: len(gbm.SPECTRA)], np.float32)
        # A folded response may be slightly negative from rounding.
        if not np.isfinite(table).all() or table.min() < -1e-3 * table.max():
            raise InputError(f"{path}: holds values that are negative or not finite, so it is no response. {_REMEDY}")
        parts.append(np.maximum(table, 0).transpose(3, 2, 0, 1))
    return np.ascontiguousarray(np.concatenate(parts))


class Response:
    """The tables in a folder. Those of the atmosphere are read when they are first needed."""

    def __init__(self, folder: Path) -> None:
        inside = [place for place in (folder, folder / "GBM", folder / "templates/GBM") if (place / "direct").is_dir()]
        if not inside:
            raise InputError(f"{folder}: holds no folder direct with response tables. {_REMEDY}")
        self.folder = inside[0]
        self.azimuths = [azimuth for azimuth in _AZIMUTHS if any(path.exists() for path in self._paths(azimuth))]
        self._table = functools.cache(lambda azimuth: _read(self._paths(azimuth)))

    def _paths(self, azimuth: int | None) -> list[Path]:
        """Return the tables of the atmosphere at an azimuth of the Earth, or else the direct ones."""
        if azimuth is None:
            return [self.folder / f"direct/{kind}.npy" for kind in _TABLES]
        return [self.folder / f"atmo_{kind}/atmrates_az{azimuth}_zen130.npy" for kind in _TABLES]

    def files(self) -> list[Path]:
        return [path for azimuth in (None, *self.azimuths) for path in self._paths(azimuth)]

    def check(self) -> None:
        """Refuse any table of the wrong shape, and direct ones that hold no response."""
        for azimuth in self.azimuths:
            for path, detectors in zip(self._paths(azimuth), _TABLES.values(), strict=True):
                _opened(path, detectors)
        for path, table in zip(self._paths(None), np.split(self._table(None), [len(gbm.NAI)]), strict=True):
            if not table.any(axis=(1, 3)).all():
                raise InputError(f"{path}: holds only zeros for some detector and template. {_REMEDY}")
        if not self._table(None)[gbm.SEARCHED].sum(axis=0).all():
            raise InputError(f"{self.folder / 'direct'}: from some directions no detector gets any counts. {_REMEDY}")

    def notes(self) -> list[str]:
        """Return what a reader of the results should know of these tables."""
        notes = ["The response tables are simulated."] * (self.folder / "SIMULATED.txt").exists()
        if not self.azimuths:
            notes.append("The response has no atmospheric scattering.")
        elif len(self.azimuths) < len(_AZIMUTHS):
            notes.append(
                f"Warning: the response has atmospheric scattering for only {len(self.azimuths)} of the Earth's "
                f"{len(_AZIMUTHS)} azimuths. At the others it is left out. Check that {self.folder} is complete."
            )
        return notes

    def _atmosphere(self, earth: Array) -> dict[int, float]:
        """Return the weight of each table of the atmosphere, for the Earth's direction in the spacecraft's frame."""
        if not _EARTH_ZENITH_DEG[0] <= math.degrees(math.acos(np.clip(earth[2], -1, 1))) <= _EARTH_ZENITH_DEG[1]:
            return {}
        below, share = divmod(math.degrees(math.atan2(earth[1], earth[0])) / _AZIMUTH_STEP_DEG, 1)
        weights = {int(below + n) * _AZIMUTH_STEP_DEG % 360: weight for n, weight in enumerate((1 - share, share))}
        return weights if set(weights) <= set(self.azimuths) else {}

    def has_atmosphere(self, earth: Array) -> bool:
        return bool(self._atmosphere(earth))

    def towards(self, directions: Array, earth: Array) -> Array:
        """Return the response with the axes detector, group, template and direction, for some directions' numbers."""
        response = self._table(None).take(directions, axis=-1)
        for azimuth, weight in self._atmosphere(earth).items():
            response += np.float32(weight) * self._table(azimuth).take(directions, axis=-1)
        return response

"""The ways from a trigger to its map, each of which looks in the map store first."""

import math
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.fingerprints import name_of
from ..core.spans import SECOND
from ..formats import frames
from ..formats.skymaps import read_skymap
from ..sources.gw import pycbc_files
from . import map_store
from .base import Event, Localiser, MapError, Series, Single, Template
from .coinc_reader import CoincReader
from .listed import NAMES
from .strain import Strain, Stretch, singles_from_strain, stretches_for

ATTEMPTS = 2

FROM_STRAIN = "{} made GW sky maps from strain, with every detector that had data."
FROM_SERIES = "{} made GW sky maps from the SNR series and PSDs in the coinc files."
FROM_TRIGGERS = (
    "{} made GW sky maps from the search's triggers and PSDs, without strain. It then assumes noise-free SNR "
    "series and ignores detectors that did not trigger, so BCI separates signals from noise less well."
)

Row = dict[str, Any]
"""One trigger, with the columns that ``gwgbm_read_gw`` wrote."""


@dataclass(frozen=True)
class _Route:
    note: str
    determinants: Any
    singles: Callable[[], list[Single]]
    released: Any = None
    """What the first release took for the determinants, if that differs."""


def _template(row: Row) -> Template:
    spins = (float(np.nan_to_num(row.get(name, 0.0))) for name in ("spin1z", "spin2z"))
    return Template(row["mass1"], row["mass2"], *spins)


def _detectors(row: Row) -> list[str]:
    return re.findall("..", row["ifos"])


def _pycbc_singles(row: Row) -> list[Single]:
    singles = []
    for name in _detectors(row):
        time, snr, phase = (row[f"{name}_{quantity}"] for quantity in ("time", "snr", "phase"))
        psd = pycbc_files.read_psd(Path(row[f"{name}_psd_file"]), name, time) if row[f"{name}_psd_file"] else None
        if psd is None:
            raise MapError(f"the run has no {name} PSD at the trigger's time")
        singles.append(Single(name, time, snr, phase, Series(*psd)))
    return singles


def _usable(singles: list[Single]) -> list[Single]:
    """Without SNR series, a detector that did not trigger tells nothing."""
    if any(single.snr_series for single in singles):
        return singles
    return [single for single in singles if single.snr is not None]


def _from_search(singles: list[Single]) -> _Route:
    note = FROM_SERIES if any(single.snr_series for single in singles) else FROM_TRIGGERS
    return _Route(note, singles, partial(_usable, singles))


def note_of(route: str, localiser: Localiser) -> str:
    """Return one of the sentences on the routes, such as FROM_STRAIN, with the localiser's name in it."""
    name = next(name for kind, name in NAMES.items() if isinstance(localiser, kind))
    return route.format(name[0].upper() + name[1:])


def has_search_output(names: Collection[str]) -> bool:
    """Say whether triggers with these columns can get a map without strain."""
    return "coinc_file" in names or "template_id" in names


def code_of(localiser: Localiser, from_strain: bool) -> list[str]:
    """Name the definitions that lie between a map and what determines it."""
    steps: list[Callable] = [Stretch, stretches_for, singles_from_strain] if from_strain else [_usable]
    return [name_of(definition) for definition in (type(localiser), *steps)]


def _is_whole(path: Path) -> bool:
    with suppress(InputError, FileNotFoundError):
        return map_store.is_sound(path) and "LOGBCI" in read_skymap(path, 1).header
    return False


@dataclass(frozen=True)
class MapMaker:
    """Makes maps from strain if there is any, and else from what the search wrote."""

    localiser: Localiser
    store: Path
    strain: Strain | None
    f_low: float
    """With ``approximant``, how strain is filtered."""
    approximant: str
    coinc_reader: CoincReader = field(default_factory=CoincReader)
    frame_identity: Callable[[frames.Frame], object] = field(default_factory=lambda: cache(frames.identity))
    """Many triggers share a frame file, which is read once for them all."""

    def _from_strain(self, strain: Strain, row: Row, template: Template) -> _Route:
        time = row["time_us"] / SECOND
        times = {name: row.get(f"{name}_time") for name in _detectors(row)}
        stretches = stretches_for(strain, time, list(times), template, self.f_low)
        data = [(part.channel, list(map(self.frame_identity, part.frames))) for part in stretches]
        stamps = [(part.channel, [frame.stamp() for frame in part.frames]) for part in stretches]
        singles = partial(singles_from_strain, stretches, time, times, template, self.f_low, self.approximant)
        return _Route(FROM_STRAIN, (time, times, data), singles, released=(time, times, stamps))

    def _route(self, row: Row, template: Template) -> _Route:
        if math.isnan(template.mass1 + template.mass2):
            raise MapError("the trigger has no template masses")
        if self.strain:
            return self._from_strain(self.strain, row, template)
        if "coinc_file" in row:
            psd = row.get("reference_psd", "")
            return _from_search(self.coinc_reader.singles(Path(row["coinc_file"]), row["coinc_id"], psd))
        if "template_id" in row:
            return _from_search(_pycbc_singles(row))
        raise MapError("the trigger is from a table, and no strain is configured")

    def event_of(self, row: Row) -> Event:
        """Return what the localiser is given for a trigger, or raise MapError. The store is not touched."""
        template = _template(row)
        return Event(self._route(row, template).singles(), template)

    def _attempt(self, row: Row) -> tuple[Path, str, Any]:
        """Return the map's place in the store, how it is made, and the map itself unless the store has it."""
        template = _template(row)
        route = self._route(row, template)
        from_strain = route.note == FROM_STRAIN
        settings = (from_strain, *self.localiser.key(template))
        code = code_of(self.localiser, from_strain)
        names = [route.determinants, route.released] if route.released else [route.determinants]
        places = [map_store.location(self.store, (settings, determinants), code) for determinants in names]
        if stored := next(filter(_is_whole, places), None):
            return stored, route.note, None
        self.store.mkdir(parents=True, exist_ok=True)
        return places[0], route.note, self.localiser.localise(Event(route.singles(), template))

    def map_of(self, row: Row, report: Callable[[str], None]) -> tuple[Path, str]:
        """Return the file of a trigger's map and a sentence on how it was made, or raise MapError.

        Trouble with the file system is not the trigger's fault: it ends the job, which is then retried.
        """
        for attempt in range(1, ATTEMPTS + 1):
            try:
                path, note, skymap = self._attempt(row)
            except (OSError, MemoryError, InputError):
                raise
            except Exception as error:  # LAL, PyCBC and BAYESTAR raise errors of many kinds
                report(f"attempt {attempt} of {ATTEMPTS} failed: {type(error).__name__}: {error}")
                # A library's own message may give the trigger's time.
                failure = (
                    error if isinstance(error, MapError) else MapError(f"of a {type(error).__name__} in a library")
                )
            else:
                if skymap is not None:
                    map_store.save(path, skymap)
                report(f"{'reused' if skymap is None else 'made'} {path}")
                return path, note_of(note, self.localiser)
        raise failure

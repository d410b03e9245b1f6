"""The ways from a trigger to its map, each of which looks in the map store first."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.fingerprints import name_of
from ..formats.skymaps import read_skymap
from ..sources.gw import pycbc_files
from . import map_store, snr_check
from .base import Event, Localiser, MapError, Series, Single, Template
from .coinc_reader import CoincReader
from .filtering import Filtered
from .frame_reader import FrameReader
from .listed import NAMES
from .strain_route import Filtering, Record, StrainRoute, detectors_of, search_snrs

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
class Made:
    """A trigger's map."""

    path: Path
    note: str
    """A sentence on how it was made."""
    remarks: tuple[str, ...] = ()
    """What the closed-box page counts of it."""
    snr_ratio: float = math.nan
    """The network SNR in the strain over the search's."""


def _template(row: Row) -> Template:
    if math.isnan(row["mass1"] + row["mass2"]):
        raise MapError("the trigger has no template masses")
    spins = (float(np.nan_to_num(row.get(name, 0.0))) for name in ("spin1z", "spin2z"))
    return Template(row["mass1"], row["mass2"], *spins)


def _pycbc_singles(row: Row) -> list[Single]:
    singles = []
    for name in detectors_of(row):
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


def note_of(route: str, localiser: Localiser) -> str:
    """Return one of the sentences on the routes, such as FROM_STRAIN, with the localiser's name in it."""
    name = next(name for kind, name in NAMES.items() if isinstance(localiser, kind))
    return route.format(name[0].upper() + name[1:])


def has_search_output(names: Collection[str]) -> bool:
    """Say whether triggers with these columns can get a map without strain."""
    return "coinc_file" in names or "template_id" in names


def code_of(localiser: Localiser, from_strain: bool) -> list[str]:
    """Name the definitions that lie between a map and what determines it."""
    steps: list[Callable] = [FrameReader, Filtered] if from_strain else [_usable]
    return [name_of(definition) for definition in (type(localiser), *steps)]


def _header(path: Path) -> Mapping[str, Any] | None:
    """Return the header of a stored map, or None if that is absent or damaged."""
    with suppress(InputError, FileNotFoundError):
        if map_store.is_sound(path) and "LOGBCI" in (header := read_skymap(path, 1).header):
            return header
    return None


@dataclass(frozen=True)
class MapMaker:
    """Makes maps from strain if there is any, and else from what the search wrote. Give it triggers in time order."""

    localiser: Localiser
    store: Path
    filtering: Filtering | None = None
    refuses_lost_snr: bool = False
    coinc_reader: CoincReader = field(default_factory=CoincReader)

    def _search_singles(self, row: Row) -> list[Single]:
        if "coinc_file" in row:
            return self.coinc_reader.singles(Path(row["coinc_file"]), row["coinc_id"], row.get("reference_psd", ""))
        if "template_id" in row:
            return _pycbc_singles(row)
        raise MapError("the trigger is from a table, and no strain is configured")

    def event_of(self, row: Row) -> Event:
        """Return what the localiser is given for a trigger, or raise MapError. The store is not touched."""
        template = _template(row)
        if self.filtering:
            return Event(StrainRoute(self.filtering, row, template).singles(), template)
        return Event(_usable(self._search_singles(row)), template)

    def _place(self, template: Template, determinants: Any) -> Path:
        from_strain = self.filtering is not None
        settings = (from_strain, *self.localiser.key(template))
        return map_store.location(self.store, (settings, determinants), code_of(self.localiser, from_strain))

    def _from_search(self, row: Row) -> tuple[Made, Any]:
        """Return the map's place in the store, and the map itself unless the store has it."""
        template = _template(row)
        singles = self._search_singles(row)
        route = FROM_SERIES if any(single.snr_series for single in singles) else FROM_TRIGGERS
        made = Made(self._place(template, singles), note_of(route, self.localiser))
        if _header(made.path):
            return made, None
        self.store.mkdir(parents=True, exist_ok=True)
        return made, self.localiser.localise(Event(_usable(singles), template))

    def _checked(self, path: Path, record: Record, row: Row) -> Made:
        ratio, remarks = snr_check.compare(record.found, search_snrs(row), row.get("rho_hat", math.nan))
        if self.refuses_lost_snr and snr_check.LOST in remarks:
            raise MapError(f"its {snr_check.LOST}, and [skymap] lost-snr = refuse")
        return Made(path, note_of(FROM_STRAIN, self.localiser), (*record.remarks(), *remarks), ratio)

    def _from_strain(self, filtering: Filtering, row: Row) -> tuple[Made, Any]:
        """Likewise. An earlier release's map says nothing of its SNRs, so the strain is filtered to check it."""
        template = _template(row)
        route = StrainRoute(filtering, row, template)
        path = self._place(template, route.determinants())
        if header := _header(path):
            return self._checked(path, Record.from_header(header), row), None
        for released in (self._place(template, determinants) for determinants in route.released_determinants()):
            header = _header(released)
            if header and (record := route.released_record(re.findall(r"[A-Z]\d", str(header.get("INSTRUME", ""))))):
                return self._checked(released, record, row), None
        self.store.mkdir(parents=True, exist_ok=True)
        record = route.record()
        made = self._checked(path, record, row)
        skymap = self.localiser.localise(Event(route.singles(), template))
        skymap.meta |= record.cards()
        return made, skymap

    def map_of(self, row: Row, report: Callable[[str], None]) -> Made:
        """Return a trigger's map, or raise MapError.

        Trouble with the file system is not the trigger's fault: it ends the job, which is then retried.
        """
        for attempt in range(1, ATTEMPTS + 1):
            try:
                made, skymap = self._from_strain(self.filtering, row) if self.filtering else self._from_search(row)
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
                    map_store.save(made.path, skymap)
                report(f"{'reused' if skymap is None else 'made'} {made.path}")
                for remark in snr_check.WARNINGS.keys() & made.remarks:
                    report(f"its {remark}; the network's is {made.snr_ratio:.2f} times as large")
                return made
        raise failure

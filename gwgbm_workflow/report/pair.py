"""One pair as a follow-up sees it, and where its own maps and data lie."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..core import sky
from ..core.columns import Array, Table
from ..core.triggers import EARTH_COLUMNS, TriggerSet
from ..localise.strain import Strain
from ..search.settings import Search
from ..sources.galaxies import Galaxies
from ..sources.gamma.photons.data import Data


class Findings(Protocol):
    """What the searches of photons stored."""

    def map_of(self, source_name: str, trigger: Mapping[str, Any]) -> Array: ...

    def data_of(self, source_name: str, trigger: Mapping[str, Any]) -> Data: ...


@dataclass(frozen=True)
class RawData:
    """Where a follow-up finds what the search did not keep."""

    gamma_files: Sequence[Path]
    """Stored blocks of Targeted Search triggers, which say where their unclustered bins are."""
    findings: Findings
    strain: Strain | None
    map_store: Path | None = None
    galaxies: Galaxies | None = None


@dataclass(frozen=True)
class Pair:
    """One pair of a search."""

    search: Search
    table: Table
    """Its one row of the results."""

    @functools.cached_property
    def gw(self) -> dict[str, Any]:
        return self.search.gw.row(self.table["gw_row"][0])

    @functools.cached_property
    def gamma(self) -> dict[str, Any]:
        return self.search.gamma.row(self.table["gamma_row"][0])

    @property
    def is_slid(self) -> bool:
        return bool(self.table["slide"][0])

    def reports(self, instrument: str) -> list[TriggerSet]:
        """Return each source's report of one of its triggers, if that was merged from several."""
        row = self.table[f"{instrument}_row"][0]
        own = (found.take(found["event_row"] == row) for found in self.search.sources if found.instrument == instrument)
        return [found for found in own if len(found)]

    @property
    def gamma_reports(self) -> list[tuple[str, dict[str, Any]]]:
        """The name of each source that reported the gamma-ray trigger, with its report."""
        return [(found.name, found.row(0)) for found in self.reports("gamma")] or [(self.search.gamma.name, self.gamma)]

    @property
    def earth(self) -> sky.Earth | None:
        ra, dec, radius = (self.gamma[name] for name in EARTH_COLUMNS)
        return None if np.isnan(radius) else (ra, dec, radius)

    def value(self, name: str) -> float:
        return float(self.table[name][0])

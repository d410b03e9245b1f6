"""What a localiser is, and what it is given."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..core.columns import Array


class MapError(Exception):
    """One trigger's map cannot be made. The message names no trigger or time, so the closed-box page may show it."""


@dataclass(frozen=True)
class Template:
    """Masses in the detector frame, in solar masses, and aligned spins."""

    mass1: float
    mass2: float
    spin1z: float = 0.0
    spin2z: float = 0.0

    def waveform(self, heavy_approximant: str) -> str:
        """Name the waveform, switching where PyCBC's banks do."""
        return "TaylorF2" if self.mass1 + self.mass2 < 4 else heavy_approximant


@dataclass(frozen=True)
class Series:
    """Evenly spaced samples, of which the first is at ``start`` (Hz, or GPS seconds)."""

    start: float
    step: float
    values: Array


@dataclass(frozen=True)
class Single:
    """What one detector saw. Phases follow PyCBC's convention."""

    detector: str
    time: float
    snr: float | None
    """None, like ``phase``, for a detector that did not trigger: it then needs ``snr_series``."""
    phase: float | None
    psd: Series
    """One-sided, in strain squared per Hz."""
    snr_series: Series | None = None
    """Complex, of odd length and centred on ``time``. All detectors have one, or none has."""


@dataclass(frozen=True)
class Event:
    singles: Sequence[Single]
    template: Template


class Localiser(ABC):
    """Turns what the detectors saw into a sky map."""

    @abstractmethod
    def key(self, template: Template) -> tuple[Any, ...]:
        """Return all but the data that determines a map. The store keeps maps of different keys apart."""

    @abstractmethod
    def localise(self, event: Event) -> Any:
        """Return the multi-order map, an astropy table with natural logs ``log_bci`` and ``log_bsn`` in ``meta``."""

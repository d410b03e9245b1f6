"""BAYESTAR, run in this process on plain arrays."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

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


def localise(
    singles: Sequence[Single], template: Template, f_low: float = 30.0, approximant: str = "IMRPhenomD"
) -> Any:
    """Return the multi-order map, an astropy table with the natural logs ``log_bci`` and ``log_bsn`` in ``meta``."""
    from ligo.skymap.bayestar import localize

    if any(len(single.psd.values) < 2 for single in singles):
        raise MapError("a PSD has fewer than two samples")
    event = SimpleNamespace(singles=[_for_bayestar(single) for single in singles], template_args=asdict(template))
    logging.getLogger("BAYESTAR").setLevel(logging.ERROR)  # it warns of the ends of each PSD, for every map
    with np.errstate(divide="ignore"):  # by the SNR of a detector that did not trigger
        skymap = localize(event, waveform=template.waveform(approximant), f_low=f_low)
    density = np.asarray(skymap["PROBDENSITY"])
    if not (np.isfinite([*density, skymap.meta["log_bci"], skymap.meta["log_bsn"]]).all() and density.any()):
        raise MapError("BAYESTAR gave an empty map or one that is not finite")
    del skymap.meta["history"]  # it would spell out every input array
    return skymap


def _for_bayestar(single: Single) -> SimpleNamespace:
    import lal

    psd = lal.CreateREAL8FrequencySeries(
        "psd", 0, single.psd.start, single.psd.step, lal.DimensionlessUnit, len(single.psd.values)
    )
    psd.data.data = np.asarray(single.psd.values, dtype=np.float64)
    snr_series = None
    if (given := single.snr_series) is not None:
        snr_series = lal.CreateCOMPLEX8TimeSeries(
            "snr", lal.LIGOTimeGPS(given.start), 0, given.step, lal.DimensionlessUnit, len(given.values)
        )
        snr_series.data.data = np.asarray(given.values, dtype=np.complex64)
    return SimpleNamespace(**vars(single) | {"psd": psd, "snr_series": snr_series})

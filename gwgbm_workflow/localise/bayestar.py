"""BAYESTAR, run in this process on plain arrays."""

import logging
from dataclasses import asdict, dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from .base import Event, Localiser, MapError, Single, Template


@dataclass(frozen=True)
class Bayestar(Localiser):
    f_low: float = 30.0
    approximant: str = "IMRPhenomD"

    def key(self, template: Template) -> tuple[Any, ...]:
        return template, template.waveform(self.approximant), self.f_low

    def localise(self, event: Event) -> Any:
        from ligo.skymap.bayestar import localize

        singles, template = event.singles, event.template
        if any(len(single.psd.values) < 2 for single in singles):
            raise MapError("a PSD has fewer than two samples")
        plain = SimpleNamespace(singles=[_for_bayestar(single) for single in singles], template_args=asdict(template))
        logging.getLogger("BAYESTAR").setLevel(logging.ERROR)  # it warns of the ends of each PSD, for every map
        with np.errstate(divide="ignore"):  # by the SNR of a detector that did not trigger
            skymap = localize(plain, waveform=template.waveform(self.approximant), f_low=self.f_low)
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

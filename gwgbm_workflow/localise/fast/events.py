"""The fast localiser on ligo.skymap's events."""

import time
from typing import Any

import lal

from ..base import MapError, Series, Single
from .posterior import Prior
from .skymap import skymap
from .templates import squared_amplitude


def _single(given: Any, with_series: bool) -> Single:
    try:
        psd = given.psd
    except (AttributeError, KeyError, OSError):  # ligo.skymap reads it only now
        psd = None
    if psd is None:
        raise MapError(f"it has no {given.detector} PSD. Open it with psd_file, which may be the coinc file itself")
    series = given.snr_series if with_series else None
    return Single(
        str(given.detector),
        float(given.time),
        given.snr,
        given.phase,
        Series(psd.f0, psd.deltaF, psd.data.data.copy()),
        None if series is None else Series(float(series.epoch), series.deltaT, series.data.data.copy()),
    )


def localise(event: Any, waveform: str, f_low: float, prior: Prior, with_series: bool, f_high_truncate: float) -> Any:
    started = time.perf_counter()
    singles = [_single(given, with_series) for given in event.singles if with_series or given.snr is not None]
    table = skymap(singles, squared_amplitude(waveform, f_low, event.template_args), prior, f_high_truncate)
    table.meta.update(
        runtime=time.perf_counter() - started,
        gps_creation_time=lal.GPSTimeNow(),
        history=["", "Made by gwgbm_workflow.api.localise, with", f"{waveform} from {f_low:g} Hz."],
    )
    return table

"""Lay simulated photons and position histories out as GBM's daily archive does: by UTC day and hour."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from ...core import gbm, spans
from ...core.spans import SECOND
from ...formats import times
from . import events, fits_files

OVERLAP_S = 10
"""An hourly file starts so much before its hour, with the last photons of the hour before."""

_ORBIT_MARGIN_S, _DAY_OVERLAP_S = 300, 60


def _periods(start_s: int, end_s: int, hours: int) -> Iterator[tuple[datetime, int, int]]:
    """Give the UTC hours or days that hold some of a time: when each begins, and its share in GPS seconds."""
    begins = datetime.fromisoformat(times.utc_from_gps(start_s)[:13])
    begins -= timedelta(hours=begins.hour % hours)
    while start_s < end_s:
        following = begins + timedelta(hours=hours)
        stop_s = min(round(times.gps_from_utc(following.isoformat())), end_s)
        yield begins, start_s, stop_s
        begins, start_s = following, stop_s


def _day_folder(folder: Path, moment: datetime) -> Path:
    return folder / f"{moment:%Y/%m/%d}" / "current"


def write_position_histories(folder: Path, start_s: int, end_s: int) -> None:
    """Write the daily files that cover two GPS times and some minutes around them."""
    for day, first, last in _periods(start_s - _ORBIT_MARGIN_S, end_s + _ORBIT_MARGIN_S, 24):
        path = _day_folder(folder, day) / f"glg_poshist_all_{day:%y%m%d}_v00.fit"
        fits_files.write_position_history(path, first - _DAY_OVERLAP_S, last + _DAY_OVERLAP_S)


def write_photons(folder: Path, rng: np.random.Generator, sky: events.Sky) -> int:
    """Draw and write the hourly files, one at a time, and return the number of photons."""
    total = 0
    for detector, own_rng in zip(gbm.DETECTORS, rng.spawn(len(gbm.DETECTORS)), strict=True):
        recorder, repeated = events.Recorder(own_rng, sky, detector), events.joined([])
        for hour, first, last in _periods(int(sky.live.min()) // SECOND, int(sky.live.max()) // SECOND, 1):
            photons = events.joined([repeated, recorder.record(first, last)])
            total += len(photons.time_us) - len(repeated.time_us)
            good_time = spans.clip(sky.live, (first - OVERLAP_S) * SECOND, last * SECOND)
            if len(good_time):
                path = _day_folder(folder, hour) / f"glg_tte_{detector}_{hour:%y%m%d_%H}z_v00.fit.gz"
                fits_files.write_tte(path, detector, *photons, good_time)
            tail = photons.time_us >= (last - OVERLAP_S) * SECOND
            repeated = events.Photons(photons.time_us[tail], photons.channel[tail])
    return total

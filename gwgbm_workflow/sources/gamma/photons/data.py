"""Stored counts, read a stretch at a time, with the account of the time that cannot be searched."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....core import gbm, spans
from ....core.columns import Table
from ....core.counts import Piece
from ....core.gbm import SLICE_US
from ....core.spans import SECOND, Spans
from . import counts
from .counts import Counts
from .orbit import Orbit
from .response import Response
from .settings import MOST_SAA_MARGIN_S, Settings
from .tile import DURATIONS_US, LONGEST_ROW_US, REACH_US, TILE_US, Tile

Load = Callable[[int, int], tuple[list[Piece], list[Table]]]
"""Given a start and an end, it returns the pieces that hold some of that time, and tables of the orbit in it."""

_TILES = 128
STRETCH_US = _TILES * TILE_US
_COUNTS_MARGIN_US = REACH_US + TILE_US
_ORBIT_MARGIN_US = _COUNTS_MARGIN_US + (MOST_SAA_MARGIN_S + 60) * SECOND
COUNTS_REACH_US, ORBIT_REACH_US = 2 * TILE_US + REACH_US, 2 * TILE_US + _ORBIT_MARGIN_US
"""What is found in some time depends on no counts, and no rows of the orbit, that are farther from it."""
NO_FILE = "no file of photons"


def _union(lists: list[Spans]) -> Spans:
    return spans.coalesce(np.concatenate([spans.coalesce([]), *lists]))


def _whole_slices(time: Spans) -> Spans:
    inner = np.column_stack([-(-time[:, 0] // SLICE_US), time[:, 1] // SLICE_US]) * SLICE_US
    return inner[inner[:, 0] < inner[:, 1]]


def _in_enough_spectra(pieces: list[Piece], least_nai: int) -> Spans:
    """Return the time in which so many NaI detectors have rows of CTIME or CSPEC."""
    binned = [piece for piece in pieces if piece.kind != "tte"]
    return spans.vote([_union([own.good for own in binned if own.detector == name]) for name in gbm.NAI], least_nai)


@dataclass(frozen=True)
class Stretch:
    """About an hour of a fixed GPS grid, with a margin."""

    counts: Counts
    """The rows that may be searched."""
    orbit: Orbit
    unusable: dict[str, Spans]
    """By reason, time that is not searched. Where several apply, the first is the one to count."""
    notes: list[str]


def _notes(pieces: list[Piece], rows: Counts) -> list[str]:
    notes = ["The photons are simulated."] * any(piece.simulated for piece in pieces)
    if (rows.end_us - rows.start_us > DURATIONS_US[0] + counts.TOLERANCE_US).any():
        notes.append("Some time was searched in CTIME or CSPEC data, which allow no bin shorter than their own rows.")
    return notes


def _stretch(load: Load, settings: Settings, number: int) -> Stretch:
    start_us, end_us = number * STRETCH_US, (number + 1) * STRETCH_US
    pieces, orbits = load(start_us - _ORBIT_MARGIN_US, end_us + _ORBIT_MARGIN_US)
    orbit = Orbit.of(orbits)
    rows = counts.joined(pieces, start_us - _COUNTS_MARGIN_US, end_us + _COUNTS_MARGIN_US, settings.least_nai)

    anomaly, margin_us = spans.subtract(orbit.covered, orbit.good_time), round(settings.saa_margin_s * SECOND)
    near_anomaly = spans.coalesce(anomaly + np.array([-margin_us, margin_us]))
    no_attitude = spans.subtract(spans.ALL_TIME, orbit.covered)
    slewing = orbit.turning_faster(settings.most_slew_deg_per_s)
    too_long = rows.take(rows.end_us - rows.start_us > LONGEST_ROW_US).time
    usable = rows.outside(_union([near_anomaly, no_attitude, slewing, too_long]))

    disordered = _union([piece.disordered for piece in pieces])
    in_files = spans.coalesce([(piece.start_us, piece.end_us) for piece in pieces])
    without_rows = spans.subtract(spans.ALL_TIME, rows.time)
    in_any_detector = _whole_slices(_union([piece.good for piece in pieces]))
    misaligned = spans.intersect(without_rows, _in_enough_spectra(pieces, settings.least_nai))
    unusable = {
        "in the South Atlantic Anomaly": anomaly,
        "within saa-margin of the Anomaly": near_anomaly,
        NO_FILE: spans.subtract(spans.ALL_TIME, in_files),
        "no position history": no_attitude,
        "slewing faster than max-slew-rate": slewing,
        "photons' times run backwards": spans.intersect(without_rows, disordered),
        "a gap in all detectors' data": spans.subtract(without_rows, in_any_detector),
        "in rows of CTIME or CSPEC that do not line up with other data": misaligned,
        "fewer detectors than min-detectors": without_rows,
        "in a row of CSPEC that is longer than any bin": too_long,
        "too near an edge of the data to fit the background": spans.ALL_TIME,
    }
    return Stretch(usable, orbit, unusable, _notes(pieces, usable))


class Data:
    """All that a search of photons reads. Going through it in order of time reads each stretch once."""

    def __init__(self, load: Load, response: Response, settings: Settings) -> None:
        self.response, self.settings = response, settings
        self._stretch = functools.lru_cache(2)(functools.partial(_stretch, load, settings))

    def stretch_at(self, time_us: int) -> Stretch:
        return self._stretch(time_us // STRETCH_US)

    def tile(self, number: int) -> Tile:
        stretch = self.stretch_at(number * TILE_US)
        reach = number * TILE_US - REACH_US, (number + 1) * TILE_US + REACH_US
        return Tile(number, stretch.counts.during(*reach), stretch.orbit.during(*reach), self.response, self.settings)

"""The counts of all detectors on one time axis, from files that may overlap, be missing or differ in kind."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....core import columns, gbm, spans
from ....core.columns import Array
from ....core.counts import KINDS, Piece
from ....core.gbm import SLICE_US
from ....core.spans import SECOND, Spans

TOLERANCE_US = 1000
"""Edges of CTIME and CSPEC rows that are this close are the same."""
_LEAST_COVER = 0.9
"""The share of a slice that files must cover. Where one hour ends and the next starts, a moment may be in neither."""


@dataclass(frozen=True)
class Counts:
    """Rows in order of time that do not overlap: slices of TTE, or the longer rows of CTIME or CSPEC."""

    start_us: Array
    end_us: Array
    counts: Array
    """By row, detector and energy group."""
    live_s: Array
    """By row and detector. It is 0, as the counts are, where a detector has no data."""

    @classmethod
    def blank(cls, start_us: Array, end_us: Array) -> "Counts":
        shape = len(start_us), len(gbm.DETECTORS)
        return cls(start_us, end_us, np.zeros((*shape, gbm.GROUPS), np.int32), np.zeros(shape))

    def take(self, rows: Array | slice) -> "Counts":
        return Counts(**columns.take(vars(self), rows))

    def during(self, start_us: int, end_us: int) -> "Counts":
        """Return the rows that hold some of a time, without copying them."""
        return self.take(slice(np.searchsorted(self.end_us, start_us, "right"), np.searchsorted(self.start_us, end_us)))

    def outside(self, time: Spans) -> "Counts":
        """Return the rows that hold none of a time."""
        clear = spans.elapsed_us(time, self.start_us) == spans.elapsed_us(time, self.end_us)
        return self if clear.all() else self.take(clear)

    @property
    def time(self) -> Spans:
        return spans.coalesce(np.column_stack([self.start_us, closed_ends(self.start_us, self.end_us)]))


def closed_ends(start_us: Array, end_us: Array) -> Array:
    """Return the ends of rows in order, moved to the next row's start where only rounding parts the two."""
    return np.r_[np.where(np.abs(start_us[1:] - end_us[:-1]) <= TOLERANCE_US, start_us[1:], end_us[:-1]), end_us[-1:]]


def enough(is_live: Array, least_nai: int) -> Array:
    """Say whether so many NaI detectors are among the live ones, which lie along the last axis."""
    return np.count_nonzero(is_live[..., : len(gbm.NAI)], axis=-1) >= least_nai


def _fill_slices(whole: Counts, detector: int, pieces: Sequence[Piece]) -> None:
    """Give each slice the counts of the first file that covers it, or else those of files that do so together."""
    edges_us = np.r_[whole.start_us, whole.end_us[-1]]
    counts = np.zeros((len(whole.start_us), gbm.GROUPS), np.int32)
    overflow, cover_us = np.zeros((2, len(counts)), np.int64)
    for piece in pieces:
        offset = (piece.start_us - edges_us[0]) // SLICE_US
        first, stop = np.clip([offset, offset + len(piece.table["counts"])], 0, len(counts))
        here, there = slice(first, stop), slice(first - offset, stop - offset)
        own_us = np.diff(spans.elapsed_us(piece.good, edges_us[first : stop + 1]))
        used = (own_us > 0) & (cover_us[here] != SLICE_US)
        replaced = first + np.flatnonzero(used & (own_us == SLICE_US) & (cover_us[here] > 0))
        counts[replaced] = overflow[replaced] = cover_us[replaced] = 0
        counts[here] += piece.table["counts"][there] * used[:, None]
        overflow[here] += piece.table["overflow"][there] * used
        cover_us[here] += own_us * used
    union = spans.coalesce(np.concatenate([piece.good for piece in pieces]))
    once = cover_us == np.diff(spans.elapsed_us(union, edges_us))
    dead_s = gbm.DEAD_TIME_S * counts.sum(axis=1) + (gbm.OVERFLOW_DEAD_TIME_S - gbm.DEAD_TIME_S) * overflow
    live_s = cover_us / SECOND - dead_s
    usable = once & (cover_us >= _LEAST_COVER * SLICE_US) & (live_s > 0)
    whole.counts[:, detector] = counts * usable[:, None]
    whole.live_s[:, detector] = live_s * usable


def _of_photons(pieces: Sequence[Piece], start_us: int, end_us: int) -> Counts:
    starts = np.arange(start_us // SLICE_US, -(-end_us // SLICE_US)) * SLICE_US
    whole = Counts.blank(starts, starts + SLICE_US)
    for detector, name in enumerate(gbm.DETECTORS):
        if own := [piece for piece in pieces if piece.detector == name]:
            _fill_slices(whole, detector, own)
    return whole


def _of_spectra(pieces: Sequence[Piece], start_us: int, end_us: int) -> Counts:
    """Match the detectors' rows by their edges. Of two files of one detector, the first counts."""
    parts = [
        columns.take(own, (own["end_us"] > start_us) & (own["start_us"] < end_us))
        for own in (piece.table for piece in pieces)
    ]
    table = columns.concatenate(parts)
    detector = np.repeat([gbm.DETECTORS.index(piece.detector) for piece in pieces], list(map(columns.length, parts)))
    starts, ends = (_rounded_together(table[name]) for name in ("start_us", "end_us"))
    edges, row = np.unique(np.column_stack([starts, ends]), axis=0, return_inverse=True)
    whole, row = Counts.blank(*edges.T), row.ravel()
    first = np.unique(row * len(gbm.DETECTORS) + detector, return_index=True)[1]
    whole.counts[row[first], detector[first]] = table["counts"][first]
    whole.live_s[row[first], detector[first]] = table["live_s"][first]
    return whole


def _rounded_together(time_us: Array) -> Array:
    """Replace times that are nearly the same by the earliest of them."""
    distinct = np.unique(time_us)
    earliest = distinct[np.diff(distinct, prepend=0) > TOLERANCE_US]
    return earliest[np.searchsorted(earliest, time_us, side="right") - 1]


def joined(pieces: Sequence[Piece], start_us: int, end_us: int, least_nai: int) -> Counts:
    """Return the rows of a time in which enough detectors have data, each of the finest kind for which they have."""
    found = Counts.blank(*np.zeros((2, 0), np.int64))
    for kind in KINDS:
        if own := sorted((piece for piece in pieces if piece.kind == kind), key=lambda piece: piece.name.lower()):
            rows = (_of_photons if kind == "tte" else _of_spectra)(own, start_us, end_us)
            rows = rows.take(enough(rows.live_s > 0, least_nai)).outside(found.time)
            if kind != "tte":  # files of one kind may cut the same time in two ways
                rows = rows.take(rows.start_us >= np.maximum.accumulate(np.r_[0, rows.end_us])[:-1] - TOLERANCE_US)
            if len(found.start_us):
                rows = Counts(**columns.concatenate([vars(found), vars(rows)]))
                rows = rows.take(np.argsort(rows.start_us))
            found = rows
    return found

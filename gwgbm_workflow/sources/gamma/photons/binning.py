"""Reading one of GBM's files into counts in eight energy groups, with the time for which they are complete."""

import math
from pathlib import Path

import numpy as np

from ....core import columns, gbm, limits, spans
from ....core.columns import Array, Table
from ....core.counts import Piece
from ....core.errors import InputError
from ....core.gbm import SLICE_US
from ....core.spans import SECOND, Spans
from ....formats import fits, times
from ..poshist import gps_us
from .files import PhotonFile, described

_WHOLE_SECONDS_US = math.lcm(SLICE_US, SECOND)
"""Slices start on a whole second this often."""
_PHOTONS_AT_ONCE = 1 << 17
_MISSING_PHOTONS = 30
"""Empty slices are a gap if the usual rate would put so many photons in them."""
_QUIET_PHOTONS = 100
"""About the most that a slice holds without a flare."""
_TRICKLE = 1 / 6
"""A slice with this share of the usual photons, or less, is as good as empty."""
_JITTER_S = 1e-3
"""A smaller step back in time does no harm."""
_HARMLESS_STRAYS = 3
"""So many photons in a wrong slice do no harm."""
_LONGEST_PACKET_S = 1.0
_MOST_COPIES = 0.1
"""The share of a slice's photons that may repeat the one before."""
_MOST_JUMPS = 20_000
_NO_TIME = spans.coalesce([])


def _require(table: fits.BinaryTable, most_rows: int, *names: str) -> None:
    if lacking := [name for name in names if name not in table.names]:
        raise InputError(f"{table.path}: its {table.header['EXTNAME']} has no column {lacking[0]}. Copy it again.")
    if table.header["NAXIS2"] > most_rows:
        raise InputError(
            f"{table.path}: has {table.header['NAXIS2']:,} rows, and the limit is {most_rows:,}. Leave the file out."
        )


def _good_time(table: fits.BinaryTable) -> Spans:
    _require(table, limits.MAX_BINNED_ROWS, "START", "STOP")
    edges = np.column_stack(table.columns("START", "STOP")) if table.header["NAXIS2"] else np.zeros((0, 2))
    if not (np.abs(edges) < limits.MAX_GPS_S).all():
        raise InputError(f"{table.path}: its GTI holds an impossible time. Copy it again.")
    return spans.coalesce(gps_us(edges[edges[:, 0] < edges[:, 1]]))


def _photons(table: fits.BinaryTable, origin_met: int) -> tuple[Array, Array]:
    """Return the photons' times in seconds from an origin, and their channels."""
    _require(table, limits.MAX_PHOTONS, "TIME", "PHA")
    time_s, channel, done = np.empty(table.size("TIME")), np.empty(table.size("TIME"), np.uint8), 0
    for met, pha in table.slabs("TIME", "PHA"):
        rows = slice(done, done := done + len(met))
        if len(pha) != len(met) or not 0 <= pha.min() <= pha.max() < gbm.CHANNELS:
            raise InputError(f"{table.path}: has a PHA outside 0 to {gbm.CHANNELS - 1}. Copy it again.")
        if not 0 <= met.min() <= met.max() < limits.MAX_GPS_S:
            raise InputError(f"{table.path}: has a photon with an impossible TIME. Copy it again.")
        np.subtract(met, origin_met, out=time_s[rows])
        channel[rows] = pha
    return time_s, channel


def _disordered_s(path: Path, time_s: Array) -> Array:
    """Return the times that a step backwards spoils.

    Either the photons before the step are stamped late or those after it early, or they are there twice. The fewer are
    taken for the faulty ones, and both where they are stamped and where they may be missing are given up. So are
    the others if they are a mere packet that does not span the step, as when two steps follow each other closely.
    """
    jumps = np.flatnonzero(time_s[1:] < time_s[:-1])
    jumps = jumps[time_s[jumps] - time_s[jumps + 1] > _JITTER_S] + 1
    if len(jumps) > _MOST_JUMPS:
        raise InputError(f"{path}: its photons' times run backwards {len(jumps):,} times. Give GBM's own file.")
    spoiled, strays, edges = [], [np.zeros(0)], [0, *jumps.tolist(), len(time_s)]
    for first, jump, stop in zip(edges, edges[1:], edges[2:], strict=False):
        before, after = time_s[first:jump], time_s[jump:stop]
        late, early = before[np.searchsorted(before, after[0]) :], after[: np.searchsorted(after, before[-1])]
        fewer, more = sorted((late, early), key=len)
        is_packet = more[-1] - more[0] < min(_LONGEST_PACKET_S, (before[-1] - after[0]) / 2)
        for faulty in (fewer, more) if is_packet else (fewer,):
            if len(faulty) <= _HARMLESS_STRAYS:
                strays.append(faulty)
                continue
            length = faulty[-1] - faulty[0]
            hole = (after[0] - length, after[0]) if faulty is late else (before[-1], before[-1] + length)
            spoiled += [(faulty[0], faulty[-1]), hole]
    stray_s = np.concatenate(strays)
    _, one, number = np.unique(np.floor(stray_s * (SECOND / SLICE_US)), return_index=True, return_counts=True)
    return np.r_[np.reshape(spoiled, (-1, 2)), stray_s[one[number > _HARMLESS_STRAYS], None].repeat(2, axis=1)]


def _doubled(time_s: Array, channel: Array, total: Array) -> Array:
    """Return the slices in which many photons are copies of the one before, with the slice on either side."""
    copies = np.flatnonzero(time_s[1:] == time_s[:-1])
    index = np.floor(time_s[copies[channel[copies] == channel[copies + 1]]] * (SECOND / SLICE_US)).astype(np.int64)
    number = np.bincount(index[(index >= 0) & (index < len(total))], minlength=len(total))
    return np.flatnonzero((number > _HARMLESS_STRAYS) & (number > _MOST_COPIES * total))[:, None] + [-1, 2]


def _gaps(total: Array) -> Array:
    """Return the runs of empty slices that cannot be chance, with the partly filled slice on either side."""
    usual = min(float(np.median(total[total > 0])), _QUIET_PHOTONS) if (total > 0).any() else _QUIET_PHOTONS
    is_empty = (total >= 0) & (total <= _TRICKLE * usual)
    runs = np.flatnonzero(np.diff(is_empty, prepend=False, append=False)).reshape(-1, 2)
    return runs[np.diff(runs)[:, 0] * usual >= _MISSING_PHOTONS] + [-1, 1]


def _counted(time_s: Array, channel: Array, detector: str, good_s: Array, slices: int) -> Array:
    """Count the photons in good time by slice, in the eight groups and, apart from those, in the last channel."""
    column = np.searchsorted(gbm.group_edges(detector), np.arange(gbm.CHANNELS), side="right") - 1
    column[-1] = gbm.GROUPS
    counts = np.zeros(slices * (gbm.GROUPS + 1), np.int64)
    for first in range(0, len(time_s), _PHOTONS_AT_ONCE):
        time, pha = time_s[first : first + _PHOTONS_AT_ONCE], channel[first : first + _PHOTONS_AT_ONCE]
        places = np.searchsorted(good_s, (time.min(), time.max()), side="right")
        if places[0] != places[1] or places[0] % 2 == 0:
            inside = np.searchsorted(good_s, time, side="right") % 2 == 1
            time, pha = time[inside], pha[inside]
        if len(time):
            index = (time * (SECOND / SLICE_US)).astype(np.int64)
            np.minimum(index, slices - 1, out=index)
            index *= gbm.GROUPS + 1
            index += column[pha]
            index -= (lowest := index.min())
            found = np.bincount(index)
            counts[lowest : lowest + len(found)] += found
    return counts.reshape(slices, -1)


def _narrowed(counts: Array) -> Array:
    return counts.astype(np.min_scalar_type(counts.max(initial=0)))


def _of_photons(file: PhotonFile, time_s: Array, channel: Array, origin_us: int, good: Spans) -> Piece:
    slices = max(1, -(-(file.end_us - origin_us) // SLICE_US))
    counts = _counted(time_s, channel, file.detector, (good.ravel() - origin_us) / SECOND, slices)
    if len(time_s) and len(good) and not counts.any():
        raise InputError(f"{file.path}: none of its photons lies in its GTI and from TSTART to TSTOP. Copy it again.")
    spoiled = np.floor(_disordered_s(file.path, time_s) * (SECOND / SLICE_US)).astype(np.int64) + np.array([0, 1])
    total = counts.sum(axis=1)
    disordered = spans.intersect(good, origin_us + SLICE_US * np.r_[spoiled, _doubled(time_s, channel, total)])
    # Where the GTI ends, the slice beside the empty ones is as full as the GTI says.
    outside = np.diff(spans.elapsed_us(good, origin_us + SLICE_US * np.arange(slices + 1))) < SLICE_US
    gaps = origin_us + SLICE_US * _gaps(np.where(outside, -1, total))
    overflow = counts[:, gbm.GROUPS]
    counts[:, gbm.GROUPS - 1] += overflow
    first = min((file.start_us - origin_us) // SLICE_US, slices - 1)
    table = {"counts": _narrowed(counts[first:, : gbm.GROUPS]), "overflow": _narrowed(overflow[first:])}
    extent = origin_us + first * SLICE_US, origin_us + slices * SLICE_US
    good = spans.subtract(good, np.r_[gaps, disordered])
    return Piece(file.path.name, file.detector, file.kind, *extent, good, disordered, table, file.simulated)


def _spectra(table: fits.BinaryTable, file: PhotonFile) -> Table:
    """Return the rows of a CTIME or CSPEC file that are of good quality."""
    names = ("TIME", "ENDTIME", "EXPOSURE", "QUALITY", "COUNTS")
    _require(table, limits.MAX_BINNED_ROWS, *names)
    channels = gbm.GROUPS if file.kind == "ctime" else gbm.CHANNELS
    if table.size("COUNTS") != channels * table.header["NAXIS2"]:
        raise InputError(
            f"{file.path}: a {file.kind.upper()} file has {channels} channels, and this has not. Give GBM's own file."
        )
    parts = [[np.zeros(0), np.zeros(0), np.zeros(0), np.zeros((0, gbm.GROUPS), np.int64)]]
    for start, end, live_s, quality, counts in table.slabs(*names):
        counts = counts.reshape(-1, channels)
        if file.kind == "cspec":
            counts = np.add.reduceat(counts, gbm.group_edges(file.detector)[:-1], axis=1)
        good = (quality == 0) & (live_s > 0) & (live_s <= 1.01 * (end - start)) & (start > 0) & (end < limits.MAX_GPS_S)
        good &= counts.any(axis=1) & (counts >= 0).all(axis=1)
        parts.append([start[good], end[good], live_s[good], counts[good].astype(np.int64)])
    start, end, live_s, counts = map(np.concatenate, zip(*parts, strict=True))
    return {"start_us": gps_us(start), "end_us": gps_us(end), "counts": _narrowed(counts), "live_s": live_s}


def _of_spectra(file: PhotonFile, table: Table, good: Spans) -> Piece:
    table = columns.take(table, spans.contains(good, (table["start_us"] + table["end_us"]) // 2))
    table = columns.take(table, np.argsort(table["start_us"], kind="stable"))
    rows = spans.coalesce(np.column_stack([table["start_us"], table["end_us"]]))
    extent = int(rows.min(initial=file.start_us)), int(rows.max(initial=file.end_us))
    return Piece(file.path.name, file.detector, file.kind, *extent, rows, _NO_TIME, table, file.simulated)


def read(path: Path, within: Spans = spans.ALL_TIME) -> Piece:
    """Read a whole TTE, CTIME or CSPEC file, and keep what lies within some time."""
    file, photons, spectra, good, origin_us = None, None, None, None, 0
    with fits.open_tables(path) as tables:
        for table in tables:
            file = file or described(path, table.header)
            origin_us = file.start_us // _WHOLE_SECONDS_US * _WHOLE_SECONDS_US
            name = table.header.get("EXTNAME")
            if name == "EVENTS" and file.kind == "tte":
                photons = _photons(table, origin_us // SECOND - times.MET_TO_GPS)
            elif name == "SPECTRUM" and file.kind != "tte":
                spectra = _spectra(table, file)
            elif name == "GTI":
                good = spans.intersect(spans.clip(_good_time(table), file.start_us, file.end_us), within)
    if file and good is not None and photons:
        return _of_photons(file, *photons, origin_us, good)
    if file and good is not None and spectra:
        return _of_spectra(file, spectra, good)
    raise InputError(f"{path}: is truncated: it lacks the table of its counts or their GTI. Copy it again.")

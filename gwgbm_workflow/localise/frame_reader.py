"""Strain from frame files, at the rate at which it is filtered.

A frame can only be decoded whole, and one of open data lasts 4096 s, so that is most of the cost of a map. Each frame
is therefore decoded once, and kept at 2048 Hz for the triggers that follow.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..core import spans
from ..core.columns import Array
from ..core.spans import SECOND, Spans
from ..formats.frames import Frame
from .base import MapError

SAMPLE_RATE = 2048
LONGEST_GATE_S = 5
"""Zeros in more seconds in a row than this are a gap in the data, and no gate."""

_TAIL = 10
"""Samples by which the resampling filter reaches beyond a frame on either side."""
_KEPT_S = 600
"""How far from the latest request a decoded frame is kept."""
_ROWS = 4096


class FrameError(MapError):
    """A frame file cannot be read."""

    def __init__(self, message: str, path: Path) -> None:
        super().__init__(message)
        self.path = path


@cache
def _taps(factor: int) -> Array:
    """Return PyCBC's "ldas" low-pass filter, in rows of ``factor`` taps.

    PyCBC's output is early by one sample of the input, and so is ours, since its triggers' times are.
    """
    offsets = np.arange(-_TAIL * factor, _TAIL * factor + 1)
    taps = np.sinc(offsets / factor) * np.kaiser(len(offsets), 5)
    return np.pad(taps / taps.sum(), (1, factor - 2)).reshape(-1, factor)


def _resampled(values: Array, factor: int) -> Array:
    """Return data at a rate lower by ``factor``, with a tail at each end that adds to the neighbouring frame's."""
    if factor == 1:
        return np.pad(values.astype(float), _TAIL)
    rows, taps = values.reshape(-1, factor), _taps(factor)
    result = np.zeros(len(rows) + 2 * _TAIL)
    for first in range(0, len(rows), _ROWS):  # in pieces that stay in the processor's cache
        for lag, part in enumerate(taps[::-1] @ rows[first : first + _ROWS].T):
            result[first + lag : first + lag + len(part)] += part
    return result


@dataclass(frozen=True)
class _Decoded:
    """One frame's data, resampled, and which of its seconds are not finite and which hold zeros."""

    start: int
    end: int
    values: Array
    is_finite: Array
    has_zeros: Array

    @classmethod
    def of(cls, series: Any) -> "_Decoded":
        values, rate = series.data.data, round(1 / series.deltaT)
        if rate % SAMPLE_RATE or len(values) % rate or series.epoch.gpsNanoSeconds:
            raise MapError(f"the frames of {series.name} do not hold whole seconds at a multiple of {SAMPLE_RATE} Hz")
        seconds, start = values.reshape(-1, rate), series.epoch.gpsSeconds
        is_finite = np.array([np.isfinite(second).all() for second in seconds])
        has_zeros = np.array([np.count_nonzero(second == 0) > rate / 100 for second in seconds])
        seconds[~is_finite] = 0
        return cls(start, start + len(seconds), _resampled(values, rate // SAMPLE_RATE), is_finite, has_zeros)


def _runs(flags: Array) -> Array:
    """Return the start and the end of each run of true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _joined(pieces: Sequence[_Decoded], start: int, end: int) -> tuple[Array, Spans]:
    values = np.zeros((end - start) * SAMPLE_RATE)
    is_data, has_zeros = np.zeros((2, end - start), bool)
    filled = -1
    for piece in sorted(pieces, key=lambda piece: piece.start):
        if piece.end <= filled:
            continue
        begin = max(piece.start, filled)
        first = max(0, (begin - start) * SAMPLE_RATE - _TAIL)
        last = min(len(values), (piece.end - start) * SAMPLE_RATE + _TAIL)
        offset = (start - piece.start) * SAMPLE_RATE + _TAIL
        if piece.start < filled:  # the two overlap, so this one needs no tail of the other
            values[first:last] = 0
        values[first:last] += piece.values[first + offset : last + offset]
        seconds = np.arange(max(begin, start), min(piece.end, end))
        is_data[seconds - start] = piece.is_finite[seconds - piece.start]
        has_zeros[seconds - start] = piece.has_zeros[seconds - piece.start]
        filled = piece.end
    for first, last in _runs(has_zeros):
        if last - first > LONGEST_GATE_S:
            is_data[first:last] = False
    return values, (start + _runs(is_data)) * SECOND


class FrameReader:
    """Reads for triggers in order of time. What it returns does not depend on what it has read before."""

    def __init__(self) -> None:
        self._contents: dict[Path, list[tuple[float, float]]] = {}
        self._decoded: dict[str, dict[tuple[Path, int], _Decoded]] = defaultdict(dict)
        self._is_single: dict[str, bool] = {}

    def _series(self, file: Any, channel: str, number: int) -> Any:
        """Read a channel in the precision that it had last. Asking for its type would decode it once more."""
        import lalframe

        readers = {False: lalframe.FrFileReadREAL8TimeSeries, True: lalframe.FrFileReadREAL4TimeSeries}
        is_single = self._is_single.get(channel, False)
        try:
            return readers[is_single](file, channel, number)
        except RuntimeError:
            series = readers[not is_single](file, channel, number)
            self._is_single[channel] = not is_single
            return series

    def _pieces(self, path: Path, channel: str, start: int, end: int) -> Iterator[_Decoded]:
        """Yield those of a file's frames, of which it may have many, that hold some of the time."""
        import lal
        import lalframe

        file, kept = None, self._decoded[channel]
        if path not in self._contents:
            file = lalframe.FrFileOpenURL(str(path))
            self._contents[path] = [
                (
                    float(lalframe.FrFileQueryGTime(lal.LIGOTimeGPS(), file, number)),
                    lalframe.FrFileQueryDt(file, number),
                )
                for number in range(lalframe.FrFileQueryNFrame(file))
            ]
        for number, (first, duration) in enumerate(self._contents[path]):
            if first < end and first + duration > start:
                if (path, number) not in kept:
                    file = file or lalframe.FrFileOpenURL(str(path))
                    kept[path, number] = _Decoded.of(self._series(file, channel, number))
                yield kept[path, number]

    def read(self, files: Sequence[Frame], channel: str, start: int, end: int) -> tuple[Array, Spans]:
        """Return a channel from ``start`` to ``end`` at 2048 Hz, and the part of that time in which it is data.

        Open data has NaN in a gap, and some frames have zeros.
        """
        self._decoded[channel] = {
            key: piece
            for key, piece in self._decoded[channel].items()
            if piece.start < end + _KEPT_S and piece.end > start - _KEPT_S
        }
        pieces: list[_Decoded] = []
        unread = []
        for frame in files:
            if frame.start < end and frame.end > start:
                try:
                    pieces += self._pieces(frame.path, channel, start, end)
                except RuntimeError:
                    unread.append(frame)
        covered = spans.coalesce((piece.start, piece.end) for piece in pieces)
        for frame in unread:  # one of another type does no harm
            if len(spans.subtract(spans.coalesce([(max(frame.start, start), min(frame.end, end))]), covered)):
                raise FrameError(f"a frame file is damaged or lacks the channel {channel}", frame.path)
        return _joined(pieces, start, end)

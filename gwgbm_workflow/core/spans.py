"""Times and segments in whole GPS microseconds, so that every edge is exact.

A list of segments is an (n, 2) int64 array of sorted, disjoint, half-open ``[start, end)`` rows. The set operations
are those of ``igwn_segments``, which the tests compare them with; its own take seconds for 100,000 segments.
"""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .columns import Array

Spans: TypeAlias = NDArray[np.int64]

SECOND = 1_000_000
DAY_S = 86_400
JULIAN_YEAR_S = 31_557_600.0
DAYS_PER_YEAR = JULIAN_YEAR_S / DAY_S
ALL_TIME: Spans = np.array([[0, 2**62]])
WHOLE_US = (0, int(ALL_TIME[0, 1]))


def microseconds(time_s: ArrayLike) -> Array:
    """Round seconds to whole microseconds.

    >>> microseconds([1187008882.445, -0.5]).tolist()
    [1187008882445000, -500000]
    """
    fraction, whole = np.modf(np.asarray(time_s, dtype=np.float64))
    return whole.astype(np.int64) * SECOND + np.rint(fraction * SECOND).astype(np.int64)


def seconds_text(time_us: int) -> str:
    """Write a time that is not negative in seconds, such that it reads back exactly.

    >>> seconds_text(1187008882000450)
    '1187008882.000450'
    """
    return f"{time_us // SECOND}.{time_us % SECOND:06d}"


def _covered(rows: Spans, least: int) -> Spans:
    """Return the time that lies in at least so many of some rows, which may overlap and come in any order."""
    starts, ends = np.sort(rows[:, 0]), np.sort(rows[:, 1])
    # The depth reaches ``least`` between each start and the end that comes ``least - 1`` places before it in order.
    starts = starts[least - 1 :]
    ends = ends[: len(starts)]
    starts, ends = starts[starts < ends], ends[starts < ends]
    opens, closes = np.ones((2, len(starts)), bool)
    opens[1:] = closes[:-1] = starts[1:] > ends[:-1]
    return np.column_stack([starts[opens], ends[closes]])


def coalesce(rows: Iterable[Sequence[int]] | Spans) -> Spans:
    """Return the union of ``(start, end)`` rows given in any order."""
    array = np.asarray(rows if isinstance(rows, np.ndarray) else list(rows), np.int64).reshape(-1, 2)
    return _covered(np.sort(array, axis=1), 1)


def vote(lists: Iterable[Iterable[Sequence[int]] | Spans], least: int) -> Spans:
    """Return the time that is in at least so many of the lists.

    >>> vote([np.array([[0, 5]]), np.array([[3, 9]]), np.array([[8, 20]])], 2).tolist()
    [[3, 5], [8, 9]]
    """
    return _covered(np.concatenate([ALL_TIME[:0], *map(coalesce, lists)]), least)


def intersect(a: Spans, b: Iterable[Sequence[int]] | Spans) -> Spans:
    """Return the time in both ``a`` and ``b``."""
    return vote([a, b], 2)


def subtract(a: Spans, b: Iterable[Sequence[int]] | Spans) -> Spans:
    """Return the time in ``a`` that is not in ``b``."""
    extreme = np.iinfo(np.int64)
    return intersect(a, np.r_[extreme.min, coalesce(b).ravel(), extreme.max].reshape(-1, 2))


def clip(spans: Spans, start_us: int, end_us: int) -> Spans:
    """Return the time from ``start_us`` up to ``end_us``. The cost follows the result, however long the list."""
    first, stop = np.searchsorted(spans.ravel(), (start_us, end_us), side="right")
    clipped = np.clip(spans[first // 2 : (stop + 1) // 2], start_us, end_us)
    return clipped[clipped[:, 0] < clipped[:, 1]]


def elapsed_us(spans: Spans, time_us: Array) -> Array:
    """Return how much of the segments' time lies before each time.

    >>> elapsed_us(np.array([[0, 5], [7, 9]]), np.array([-1, 3, 6, 8, 20])).tolist()
    [0, 3, 5, 6, 7]
    """
    passed = np.searchsorted(spans.ravel(), time_us, side="right")
    before = np.r_[0, np.cumsum(spans[:, 1] - spans[:, 0])][passed // 2]
    return before + np.where(passed % 2, time_us - np.r_[0, spans.ravel()][passed], 0)


def time_at(spans: Spans, elapsed: Array) -> Array:
    """Undo ``elapsed_us``: return the times by which so much of the segments' time, but not all of it, has passed.

    >>> time_at(np.array([[0, 5], [7, 12]]), np.array([0, 5, 8])).tolist()
    [0, 7, 10]
    """
    ends = np.cumsum(spans[:, 1] - spans[:, 0])
    return elapsed + (spans[:, 1] - ends)[np.searchsorted(ends, elapsed, side="right")]


def duration_s(spans: Spans) -> float:
    """Return the total length in seconds."""
    return int(np.sum(spans[:, 1] - spans[:, 0])) / SECOND


def contains(spans: Spans, time_us: Array) -> Array:
    """Say of each time whether it lies in a segment.

    >>> contains(np.array([[0, 5], [7, 9]]), np.array([0, 5, 8])).tolist()
    [True, False, True]
    """
    return np.searchsorted(spans.ravel(), time_us, side="right") % 2 == 1


def widened(segments: Spans, cell_s: int) -> Spans:
    """Return the cells of a fixed grid that hold some of the segments' time, joined where they touch."""
    size = cell_s * SECOND
    return coalesce(np.column_stack([segments[:, 0] // size, -(-segments[:, 1] // size)]) * size)


def grid_blocks(spans: Spans, block_s: int) -> list[tuple[int, int]]:
    """Return, in GPS seconds, the cells of a fixed grid that hold some of the segments' time.

    >>> grid_blocks(np.array([[150, 200], [420, 530]]) * SECOND, 100)
    [(100, 200), (400, 500), (500, 600)]
    """
    stretches = (widened(spans, block_s) // SECOND).tolist()
    return [(start, start + block_s) for first, last in stretches for start in range(first, last, block_s)]

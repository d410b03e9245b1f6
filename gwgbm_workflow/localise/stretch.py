"""Which stretch of a detector's data serves a trigger."""

import math
from dataclasses import dataclass

import numpy as np

from ..core.columns import Array
from ..core.spans import SECOND, Spans

PAD_S = 8
"""Data read beyond each end of a stretch, which filtering corrupts."""
AFTER_S = 20
"""How far a stretch goes on after its trigger."""
EDGE_S = 1
"""How far inside its detector's data a trigger must lie."""
SHORTEST_S = 32
"""The least data that gives a PSD."""


@dataclass(frozen=True)
class Stretch:
    """The GPS seconds of one detector's data that are conditioned, with their padding."""

    start: int
    end: int
    starts_at_edge: bool = False
    """Whether the data begins here, and so lacks the padding that was wanted."""
    ends_at_edge: bool = False

    @classmethod
    def around(cls, time: float, length_s: int) -> "Stretch":
        """Return the stretch that ``pycbc_make_skymap`` takes."""
        end = int(time + AFTER_S)
        return cls(end - length_s - PAD_S, end + PAD_S)

    def moved_into(self, data: Spans, time: float) -> "Stretch | None":
        """Move the stretch into the span of ``data`` that holds a trigger, and cut it to fit. None if none serves.

        >>> Stretch(884, 1028).moved_into(np.array([[990, 2000]]) * SECOND, 1000.5)
        Stretch(start=990, end=1134, starts_at_edge=True, ends_at_edge=False)
        """
        for first, last in (usable := long_enough(data))[(usable[:, 0] <= time) & (time <= usable[:, 1])].tolist():
            if first <= self.start and self.end <= last:
                return self
            if first + EDGE_S <= time <= last - EDGE_S:
                length = self.end - self.start
                start = max(first, min(self.start, last - length))
                end = min(last, start + length)
                return Stretch(start, end, start == first, end == last)
        return None


def long_enough(data: Spans) -> Array:
    """Return in GPS seconds the spans that are long enough to serve."""
    seconds = np.column_stack([-(-data[:, 0] // SECOND), data[:, 1] // SECOND])
    return seconds[seconds[:, 1] - seconds[:, 0] >= SHORTEST_S]


def reach(time: float, length_s: int) -> tuple[int, int]:
    """Return the GPS seconds that a trigger's stretch stays within, however it is moved."""
    return math.floor(time) - length_s - 2 * PAD_S, math.ceil(time) + length_s + 2 * PAD_S

"""What is kept of one of GBM's files: one detector's counts in eight energy groups."""

from dataclasses import dataclass

from .columns import Table
from .spans import Spans

KINDS = ("tte", "ctime", "cspec")
"""GBM's types of data, the finest in time first."""


@dataclass(frozen=True)
class Piece:
    name: str
    """The file's name."""
    detector: str
    kind: str
    start_us: int
    end_us: int
    """These two bound the file's time. Those of TTE are edges of slices."""
    good: Spans
    """The time for which the counts are complete."""
    disordered: Spans
    """Time that is not good because photons' times run backwards in it."""
    table: Table
    """Of TTE: ``counts`` and ``overflow`` in each slice. Else ``start_us``, ``end_us``, ``counts`` and ``live_s``."""
    simulated: bool

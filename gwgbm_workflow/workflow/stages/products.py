"""What one stage of the graph hands to the next."""

from dataclasses import dataclass, field

from ...core.spans import Spans


@dataclass(frozen=True)
class Block:
    """The stored triggers of one instrument from ``start`` up to ``end`` (GPS seconds), and their prepared maps."""

    start: int
    end: int
    triggers: str
    maps: str | None


@dataclass(frozen=True)
class Ingest:
    """One instrument's part of the store."""

    segments: Spans
    """Covers all the time that the blocks will hold; the blocks' own segments may turn out narrower."""
    blocks: list[Block]
    rate_hz: float
    """Rough number of triggers per second of segments, for sizing jobs."""
    lacking: dict[str, int] = field(default_factory=dict)
    """By column, how many triggers are known already to get no value from the table, a map's header or the orbit."""


def file_name(folder: str, description: str, start: int, end: int) -> str:
    """Name a file in PyCBC's way.

    >>> file_name("store", "GAMMA_MAPS", 1187000000, 1187200000)
    'store/GAMMA_MAPS-1187000000-200000.hdf'
    """
    return f"{folder}/{description}-{start}-{end - start}.hdf"

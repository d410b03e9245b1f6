"""What one stage of the graph hands to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...analysis.preview import Preview, joined
from ...core import triggers
from ...core.spans import Spans
from ...core.triggers import TriggerSet


@dataclass(frozen=True)
class Counts:
    """A file of GBM's binned counts, and the time of which it may hold counts or the orbit."""

    path: str
    start_us: int
    end_us: int
    size_mb: int


@dataclass(frozen=True)
class Block:
    """The stored triggers of one instrument from ``start`` up to ``end`` (GPS seconds), and their prepared maps."""

    start: int
    end: int
    triggers: str
    maps: str | None
    n_maps: float = 0
    """The rough number of maps in that file."""
    skies: str = ""
    """If the triggers come from photons: what their maps are drawn from."""


@dataclass(frozen=True)
class Ingest:
    """One source's part of the store, or that of all sources of an instrument."""

    preview: Preview
    blocks: list[Block]
    expected: TriggerSet
    """The previewed triggers, with a stand-in for each value that a job will find in a map or in the orbit."""
    name: str = ""
    model: str | None = None
    """The path of the source's trained Bayes factor."""
    counts: Sequence[Counts] = ()
    in_reach: Spans | None = None
    """For photons: their binned counts, and the part of the segments that is searched."""
    check: str | None = None
    """The path of the check of the maps that the fast localiser makes for a GW source."""

    @property
    def segments(self) -> Spans:
        return self.preview.segments

    @property
    def count(self) -> float:
        """The rough number of triggers, for sizing jobs."""
        return self.preview.count


def together(sources: Sequence[Ingest], reference: Ingest) -> Ingest:
    """Join an instrument's sources, for sizing jobs and naming files. ``reference`` gives the name and the model."""
    if len(sources) == 1:
        return reference
    return replace(
        reference,
        preview=joined([source.preview for source in sources]),
        blocks=[block for source in sources for block in source.blocks],
        expected=triggers.join([source.expected for source in sources]),
        counts=[each for source in sources for each in source.counts],
    )


@dataclass(frozen=True, eq=False)
class Store:
    """Everything that a search is made from."""

    gw: Ingest
    gamma: Ingest
    sources: Sequence[Ingest]
    """What those two were joined from."""
    merged: tuple[str, str] | None = None
    """With several monitors: the file that says which reports are one burst, and that of their product maps."""

    @property
    def checks(self) -> list[str]:
        """The checks of the fast localiser, which only the pages read."""
        return [source.check for source in self.sources if source.check]


def file_name(folder: str, description: str, start: int, end: int) -> str:
    """Name a file in PyCBC's way.

    >>> file_name("store", "GAMMA_MAPS", 1187000000, 1187200000)
    'store/GAMMA_MAPS-1187000000-200000.hdf'
    """
    return f"{folder}/{description}-{start}-{end - start}.hdf"

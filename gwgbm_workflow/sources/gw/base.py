"""What all sources of GW triggers share: the analysed time, and the cuts."""

import zlib
from pathlib import Path
from typing import ClassVar

import numpy as np

from ...core import spans
from ...core.columns import Array
from ...core.errors import InputError
from ...core.options import Configured
from ...core.spans import Spans
from ...core.triggers import TriggerSet
from ...formats.segments import read_segment_lists, read_segments
from ..base import Source, configured_time

SECTION = "workflow-gw"
TIME_KEYS = ("segments", "vetoes")
CUT_KEYS = ("max-far-per-day", "max-neutron-star-mass", "single-detector")


class GwSource(Source):
    instrument = "gw"
    sample_size: ClassVar[int] = 10
    """Candidates of a run, or coinc files, that a survey opens."""
    can_be_localised: ClassVar[bool] = False
    """Whether its triggers come with all that a map is made from."""

    def check(self) -> list[str]:
        if not self["segments"]:
            return [f"[{SECTION}] segments is missing. Give the time that the GW search analysed."]
        return []

    @property
    def segments_name(self) -> str:
        return str(self["segments"])

    def analysed_time(self) -> Spans:
        """Return the time that the configuration says was analysed."""
        if not self["segments"]:
            raise InputError(f"The input, {self.title}, holds no analysed time. Give segments too.")
        return read_segments(self["segments"])

    def select(self, found: TriggerSet, noise_sample: int | None = None) -> TriggerSet:
        return cut(found, self.config, noise_sample)

    def complete(self, found: TriggerSet) -> TriggerSet:
        """Add the columns that are too slow to read for triggers that are then cut."""
        return found

    def check_localisable(self) -> None:
        """After a survey, refuse input from which no map can be made without strain."""


def _vetoed(path: Path) -> Spans:
    """Read a veto file, which may hold the same list for several detectors."""
    lists = read_segment_lists(path)
    if len({name.partition(":")[2] for name in lists}) > 1:
        return read_segments(path)
    return spans.coalesce(np.concatenate(list(lists.values())))


def _column(found: TriggerSet, name: str, key: str) -> Array:
    if len(lacking := np.flatnonzero(found.lacks(name))):
        first, remedy = found.row(lacking[0]), "Supply it"
        if first.get("coinc_file") and name == "ifar_yr":
            remedy = "A combined_far of 0 may mean very small or unknown: write an upper limit there"
        raise InputError(
            f"{first.get('coinc_file') or found.source}: {len(lacking)} of the triggers, first {first['id']!r}, have "
            f"no {name}, which the cut {key} needs. {remedy}, or remove the cut."
        )
    return found[name]


def _sampled(found: TriggerSet, size: int) -> TriggerSet:
    """Choose by a hash of the id, so that most of a sample, and of its maps, stays when data is added."""
    rank = np.argsort(np.argsort([zlib.crc32(name.encode()) for name in found["id"].tolist()], kind="stable"))
    return found.without(rank >= size, "not drawn for the sample")


def cut(found: TriggerSet, config: Configured, noise_sample: int | None = None) -> TriggerSet:
    """Narrow the segments, and drop and count triggers. A ``noise_sample`` is drawn from what the FAR cut drops."""
    found = found.within(configured_time(config), "outside start-time to end-time")
    if not config[SECTION, "single-detector"]:
        found = found.without(np.strings.str_len(found["ifos"]) == 2, "seen by one detector")
    found = found.within(found.segments, "outside the segments")
    for path in config[SECTION, "vetoes"] or ():
        found = found.within(spans.subtract(found.segments, _vetoed(path)), "vetoed")
    if (heaviest := config[SECTION, "max-neutron-star-mass"]) is not None:
        masses = [_column(found, name, "max-neutron-star-mass") for name in ("mass1", "mass2")]
        found = found.without(np.minimum(*masses) > heaviest, "template too heavy for a neutron star")
    if (far := config[SECTION, "max-far-per-day"]) is not None:
        passes = _column(found, "ifar_yr", "max-far-per-day") > spans.DAY_S / spans.JULIAN_YEAR_S / far
        found = (
            found.without(passes, "FAR too low for noise") if noise_sample else found.without(~passes, "FAR too high")
        )
    return _sampled(found, noise_sample) if noise_sample else found

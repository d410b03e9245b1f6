"""One trigger's way from strain to the localiser: its waveforms, what names its map, and what the filter found."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

from ..core import spans
from ..core.spans import SECOND
from ..formats import frames
from ..sources.gw import approximants
from .base import Single, Template
from .filtering import Filtered, Request
from .frame_reader import FrameReader
from .matching import BETTER, Match
from .snr_check import Found
from .strain import Strain
from .stretch import reach
from .waveforms import USUAL, Waveform

_SMALL_SHIFT_S = 0.005


def detectors_of(row: Mapping[str, Any]) -> list[str]:
    return re.findall("..", row["ifos"])


def _positive(row: Mapping[str, Any], name: str) -> float | None:
    """Return a cell of a column that may be absent, blank or, in a user's table, anything."""
    value = row.get(name)
    return float(value) if isinstance(value, int | float) and 0 < value < math.inf else None


def search_snrs(row: Mapping[str, Any]) -> dict[str, float]:
    """Return the search's SNR in each detector, where the trigger tells. A table's names are lower-case."""
    found = {name: _positive(row, f"{name}_snr") or _positive(row, f"{name.lower()}_snr") for name in detectors_of(row)}
    return {name: snr for name, snr in found.items() if snr}


@dataclass(frozen=True)
class Filtering:
    """The strain and how it is filtered, with what a job's triggers share."""

    strain: Strain
    f_low: float
    approximant: str
    """The waveform of heavy templates where the search's is not known."""
    rule: Sequence[str] = ()
    """The user's word on the search's waveforms, which leaves no other to try."""
    reader: FrameReader = field(default_factory=FrameReader)
    frame_identity: Callable[[frames.Frame], object] = field(default_factory=lambda: cache(frames.identity))
    """Many triggers share a frame file, which is read once for them all."""

    def waveforms(self, row: Mapping[str, Any], template: Template) -> list[Waveform]:
        """Return the waveforms to try: the search's own, and then guesses, since a bank's word can be overridden."""
        tides = [_positive(row, name) or 0.0 for name in ("lambda1", "lambda2")]
        if name := approximants.chosen(self.rule, template.mass1, template.mass2):
            return [Waveform.standing_for(name, *tides)]
        own = row.get("approximant")
        known = [Waveform.standing_for(own, *tides)] if own and isinstance(own, str) else []
        guesses = [Waveform.standing_for(template.waveform(name)) for name in (self.approximant, USUAL)]
        return list(dict.fromkeys(known + guesses))


@dataclass(frozen=True)
class Record:
    """What filtering found. A map's header keeps it, so that a stored map is checked without its strain."""

    waveform: str
    is_moved: bool
    found: Mapping[str, Found]
    shift_s: float

    def cards(self) -> dict[str, Any]:
        cards: dict[str, Any] = {"FILTER": self.waveform, "ATEDGE": self.is_moved, "SHIFT": self.shift_s}
        for name, found in self.found.items():
            cards |= {f"SNR_{name}": found.snr, f"BAND_{name}": found.share}
        return cards

    @classmethod
    def from_header(cls, header: Mapping[str, Any]) -> "Record":
        names = [card.removeprefix("SNR_") for card in header if card.startswith("SNR_")]
        found = {name: Found(header[f"SNR_{name}"], header[f"BAND_{name}"]) for name in names}
        return cls(header["FILTER"], header["ATEDGE"], found, header["SHIFT"])

    def remarks(self) -> list[str]:
        """Return what the closed-box page counts."""
        remarks = [f"strain was filtered with {self.waveform}"]
        if abs(self.shift_s) > _SMALL_SHIFT_S:
            remarks.append(f"SNR peaks over {1000 * _SMALL_SHIFT_S:g} ms from the trigger's time")
        return [*remarks, "strain is near an edge of the data"] if self.is_moved else remarks


class StrainRoute:
    """It reads no strain until the singles are asked for."""

    def __init__(self, filtering: Filtering, row: Mapping[str, Any], template: Template) -> None:
        self.filtering, self.strain = filtering, filtering.strain
        self.request = Request(
            row["time_us"] / SECOND,
            {name: _positive(row, f"{name}_time") for name in detectors_of(row)},
            template,
            filtering.f_low,
            filtering.waveforms(row, template),
            _positive(row, "f_lower") or Request.search_f_low,
            search_snrs(row),
        )

    @cached_property
    def _filtered(self) -> Filtered:
        return Filtered(self.strain, self.filtering.reader, self.request)

    def determinants(self) -> Any:
        request, data = self.request, []
        for channel in self.strain.channels:
            name = channel[:2]
            files = self.strain.frames_of(name, *reach(request.time, request.length_s))
            listed = self.strain.listed_time(name, request.time, request.length_s, name in request.times)
            if stretch := request.stretch.moved_into(listed, request.times.get(name) or request.time):
                data.append((channel, stretch, listed.tolist(), list(map(self.filtering.frame_identity, files))))
        return request, data

    def singles(self) -> list[Single]:
        return self._filtered.singles()

    def _record(self, match: Match) -> Record:
        detectors = self._filtered.detectors
        found = {name: Found(match.snr(name), match.shares[name]) for name in match.peaks}
        return Record(
            match.waveform.name, any(detector.is_moved for detector in detectors.values()), found, match.shift_s
        )

    def record(self) -> Record:
        return self._record(self._filtered.best)

    def released_determinants(self) -> list[Any]:
        """Return what earlier releases took for the determinants, when they used only the usual stretch."""
        request, used = self.request, []
        start, end = request.stretch.start, request.stretch.end
        needed = spans.microseconds([[start, end]])
        for channel in self.strain.channels:
            name, files = channel[:2], frames.covering(self.strain.frames, channel[:2], start, end)
            observing = not len(spans.subtract(needed, self.strain.science.get(name, needed)))
            if files and (name in request.times or observing):
                used.append((channel, files))
        return [
            (request.time, request.times, [(channel, list(map(identity, files))) for channel, files in used])
            for identity in (self.filtering.frame_identity, frames.Frame.stamp)
        ]

    def released_record(self, used: Collection[str]) -> Record | None:
        """Return the record of an earlier release's map from some detectors, or None if that map is wrong.

        It is if it took a gap for data, or if its waveform or its times missed SNR that we find.
        """
        filtered, request = self._filtered, self.request
        detectors = filtered.detectors
        if any(name not in detectors or detectors[name].is_moved for name in {*used, *request.times}):
            return None
        waveform = Waveform(request.template.waveform(self.filtering.approximant))
        match = filtered.matches(waveform)[0]
        return None if (1 + BETTER) * match.network_snr < filtered.best.network_snr else self._record(match)

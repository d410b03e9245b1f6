"""Where each detector's strain is, and the piece of it that a follow-up shows."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..core import spans
from ..core.columns import Array
from ..core.errors import InputError
from ..core.spans import SECOND, Spans
from ..formats import frames
from ..formats.frames import Frame
from ..formats.segments import read_segments
from .base import MapError
from .conditioning import ungated
from .frame_reader import SAMPLE_RATE, FrameError, FrameReader
from .stretch import EDGE_S, PAD_S, long_enough, reach


def _channels_in(path: Path) -> list[str]:
    """Return the channels in a frame file's table of contents, or none if it cannot be read."""
    import lalframe
    from lalframe.utils import frtools

    try:
        lalframe.FrFileOpenURL(str(path))  # it refuses a damaged file, on which get_channels would crash Python
    except RuntimeError:
        return []
    return frtools.get_channels(path)


def _check_channel(channel: str, paths: Iterable[Path], setting: str) -> None:
    others: dict[str, Path] = {}
    for path in paths:
        if channel in (names := _channels_in(path)):
            return
        others |= dict.fromkeys(names, path)
    if others:
        nearest = difflib.get_close_matches(channel, others, cutoff=0)
        raise InputError(
            f"{setting} names {channel}, which is not in the frame files, such as {others[nearest[0]]}. "
            f"Correct it: the most similar channels there are {', '.join(nearest)}."
        )


@dataclass(frozen=True)
class Strain:
    """Where each detector's strain is."""

    frames: list[Frame]
    channels: Sequence[str]
    science: Mapping[str, Spans] = field(default_factory=dict)

    @classmethod
    def from_files(
        cls, frame_files: Sequence[Path], channels: Sequence[str], science_files: Sequence[Path] = ()
    ) -> "Strain":
        """Take the values of the ``[skymap]`` keys frame-files, channel-name and science-segments."""
        science: dict[str, Spans] = {}
        for path in science_files:
            science[path.name[:2]] = spans.coalesce([*science.get(path.name[:2], ()), *read_segments(path)])
        return cls(frames.read_frames(frame_files), sorted(channels), science)

    def check_channels(self, setting: str) -> None:
        """Refuse a channel that its detector's frames lack. It opens one frame of each type, and reads no data."""
        for channel in self.channels:
            own = (frame.path for frame in self.frames if channel[0] in frame.sites)
            by_type = {re.sub(r"-\d+-\d+\.gwf$", "", path.name): path for path in own}
            _check_channel(channel, filter(Path.is_file, by_type.values()), setting)

    def channel_of(self, detector: str) -> str | None:
        return next((name for name in self.channels if name[:2] == detector), None)

    def frames_of(self, detector: str, start: float, end: float) -> list[Frame]:
        """Return a detector's frames that hold some of the time from ``start`` to ``end``."""
        return [frame for frame in frames.during(self.frames, start, end) if detector[0] in frame.sites]

    def listed_time(self, detector: str, time: float, length_s: int, triggered: bool) -> Spans:
        """Return the time around a trigger that a detector's frames are named for, less what is not science.

        A detector that triggered outside its science segments was searched there, so those do not bind it.
        """
        start, end = reach(time, length_s)
        listed = spans.clip(_time_of(self.frames_of(detector, start, end)), start * SECOND, end * SECOND)
        science = self.science.get(detector, listed)
        if triggered and not spans.contains(science, spans.microseconds([time])).all():
            return listed
        return spans.intersect(listed, science)

    def serves(self, detector: str, time_us: Array) -> Array:
        """Say of a detector's triggers whether its frames can give each a map. Gaps inside a file do not show."""

        def inside(data: Spans) -> Array:
            return spans.contains((long_enough(data) + np.array([EDGE_S, -EDGE_S])) * SECOND, time_us)

        listed = _time_of(self.frames_of(detector, -math.inf, math.inf))
        science = self.science.get(detector, listed)
        return np.where(spans.contains(science, time_us), inside(spans.intersect(listed, science)), inside(listed))


def _time_of(listed: Iterable[Frame]) -> Spans:
    return spans.coalesce((frame.start * SECOND, frame.end * SECOND) for frame in listed)


def conditioned_strain(strain: Strain, detector: str, gps_time: float, half_length_s: int = 16) -> Any:
    """Return the strain around a time as a PyCBC TimeSeries, or None where the detector has no data.

    It is high-passed at 14 Hz and resampled, but not gated: a follow-up is meant to show glitches.
    """
    from pycbc.types import TimeSeries

    if (channel := strain.channel_of(detector)) is None:
        return None
    start, end = int(gps_time) - half_length_s - PAD_S, int(gps_time) + half_length_s + PAD_S
    try:
        raw, data = FrameReader().read(strain.frames_of(detector, start, end), channel, start, end)
    except FrameError as error:
        raise InputError(f"{error.path}: {error}. Replace the file, or correct [skymap] channel-name.") from None
    except MapError as error:
        raise InputError(f"[skymap] frame-files: {error}. Give other frames.") from None
    if spans.duration_s(data) < end - start:
        return None
    return TimeSeries(ungated(raw, 14), 1 / SAMPLE_RATE, epoch=start + PAD_S)

"""Some of GBM's files, from disk or from an archive, into one file of binned counts."""

import functools
import tempfile
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from ..core import spans
from ..core.columns import Table
from ..core.counts import Piece
from ..core.errors import InputError
from ..core.options import Configured
from ..core.spans import SECOND, Spans
from ..sources.gamma.base import SECTION
from ..sources.gamma.photons import binning, files, orbit, utc
from ..sources.gamma.photons.archive import Archive
from ..sources.gamma.photons.files import PhotonFile
from ..store import counts

ORBIT_MARGIN_US = 3600 * SECOND
"""The orbit is kept this far around the counts, which shows the whole of a passage of the Anomaly between two files."""
SPILL_US = files.SPILL_S * SECOND
"""Photons of a downloaded file that lie farther outside its hour are left to the file of their own."""


def _around(extents: Sequence[tuple[int, int]], margin_us: int) -> Spans:
    return spans.coalesce(np.array(extents, np.int64).reshape(-1, 2) + np.array([-margin_us, margin_us]))


def _downloaded(archive: Archive, hour: datetime, on_disk: Sequence[PhotonFile]) -> Iterator[Piece]:
    """Yield the pieces of an hour, but for those of the detectors whose files are on disk."""
    present = {file.detector for file in on_disk if files.hour_of(file.path) == hour}
    read = functools.partial(binning.read, within=_around([utc.span_us(hour)], SPILL_US))
    for detector, name in archive.photon_files(hour.date(), hour.hour).items():
        if detector not in present:
            yield archive.fetch(hour.date(), name, read)


def _downloaded_orbit(archive: Archive, wanted: Spans, with_photons: Sequence[datetime]) -> list[tuple[Table, bool]]:
    found = []
    for day in utc.days(wanted):
        if name := archive.position_history(day):
            found.append(archive.fetch(day, name, orbit.read_file))
        elif any(hour.date() == day for hour in with_photons):
            raise InputError(
                f"The archive has no position history for the photons of the day {day}. Give [{SECTION}] "
                f"position-history, or take the day out with [{SECTION}] segments."
            )
    return found


def run(config: Configured, hours: Sequence[datetime], output_file: Path) -> str:
    """Bin the files on disk and those of some hours in the archive, and return a sentence on what was read."""
    on_disk = files.find(config[SECTION, "photons"] or [])
    histories = [orbit.read_file(path) for path in orbit.find(config[SECTION, "position-history"] or [])]
    with_photons = [hour for file in on_disk if (hour := files.hour_of(file.path))]
    with (
        counts.writing(output_file) as writer,
        tempfile.TemporaryDirectory(prefix=".partial-downloads-", dir=output_file.parent) as scratch,
    ):
        for file in on_disk:
            writer.add(binning.read(file.path))
        url = config[SECTION, "archive-url"]
        archive = Archive(url, Path(scratch), config[SECTION, "archive-rate"]) if url else None
        if archive:
            with_photons += [hour for hour in hours if archive.photon_files(hour.date(), hour.hour)]
        extents = [*writer.extents, *map(utc.span_us, hours)]
        if archive and not config[SECTION, "position-history"]:
            histories = _downloaded_orbit(archive, _around(extents, ORBIT_MARGIN_US), with_photons)
        for hour in hours:
            assert archive
            for piece in _downloaded(archive, hour, on_disk):
                writer.add(piece)
        writer.finish(orbit.joined(histories, _around(extents, ORBIT_MARGIN_US)))
    missing = "".join(f" The archive lacks {hour:%Y-%m-%dT%H}." for hour in hours if hour not in with_photons)
    return f"Files binned: {len(on_disk)} from disk and {len(writer.extents) - len(on_disk)} downloaded.{missing}"

"""Triggers from photons as the open table that any search can read."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..core import atomic, triggers
from ..core.spans import seconds_text
from ..core.triggers import EARTH_COLUMNS, POSITION_COLUMNS
from ..formats.segments import write_segments
from ..store import triggers as stored

FORMAT_VERSION = 1
_NUMBERS = ("duration", "llr", "snr", *POSITION_COLUMNS, *EARTH_COLUMNS)


def _write_csv(path: Path, comments: Sequence[str], header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    with atomic.replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        file.writelines(f"# {' '.join(comment.split())}\n" for comment in comments)
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def write(gamma_files: Sequence[Path], table_file: Path, segments_file: Path, lost_time_file: Path) -> None:
    """Write the triggers of some blocks, the time that was searched, and the seconds that were not."""
    found = triggers.join([stored.read(path, "gamma", ("id", "spectrum", *_NUMBERS)) for path in gamma_files])
    notes = [note for note in found.notes if "simulated" in note]
    cells = [found["id"], map(seconds_text, found["time_us"].tolist()), found["spectrum"]]
    cells += [(f"{value:.7g}" for value in found[name].tolist()) for name in _NUMBERS]
    title = f"gwgbm gamma-ray triggers from Fermi-GBM's photons (format version {FORMAT_VERSION})"
    _write_csv(table_file, [title, *notes], ("id", "gps_time", "spectrum", *_NUMBERS), zip(*cells, strict=True))
    write_segments(segments_file, found.segments)
    title = f"gwgbm time that was not searched (format version {FORMAT_VERSION})"
    lost = [(reason, seconds_text(time_us)) for reason, time_us in sorted(found.lost_us.items())]
    _write_csv(lost_time_file, [title, *notes], ("reason", "seconds"), lost)

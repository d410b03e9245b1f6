"""The closed box: whatever descends from the zero-lag pairs stays in folders that only their owner can enter."""

import json
import stat
from datetime import UTC, datetime
from pathlib import Path

from ...core.atomic import write_text
from .plan import SEALED, Plan

FORMAT_VERSION = 1
ZERO_LAG = "coinc"
OPEN_BOX = "results/open_box"
OPENED = f"{OPEN_BOX}/opened.json"
_HISTORY = "workflow/openings.json"
_PRIVATE = 0o700


def check(plan: Plan) -> None:
    """Refuse a graph in which a descendant of the zero lag writes outside the private folders."""
    for job in plan.jobs:
        for path in job.outputs:
            if path in (SEALED, OPEN_BOX, "results"):
                raise ValueError(f"{job.name} would replace {path}, and with it the mode of a private folder")
            if job.sealed and not path.startswith((f"{SEALED}/", f"{OPEN_BOX}/")):
                raise ValueError(f"{job.name} descends from {ZERO_LAG}, but writes {path} outside the closed box")


def is_open(folder: Path) -> bool:
    """Say whether the results now in a workflow's folder were opened with gwgbm_open_box."""
    return (folder / OPENED).is_file()


def protect(folder: Path) -> None:
    """Make the private folders, and restore their mode unless the box is open."""
    for name in (SEALED,) if is_open(folder) else (SEALED, OPEN_BOX):
        (folder / name).mkdir(mode=_PRIVATE, parents=True, exist_ok=True)
        (folder / name).chmod(_PRIVATE)


def close(folder: Path) -> None:
    """Close the box, because what it holds is about to change."""
    (folder / OPENED).unlink(missing_ok=True)
    protect(folder)


def open_box(folder: Path) -> list[str]:
    """Open the box, if it is closed. Return the UTC time of every opening in this folder, the present one last."""
    history = folder / _HISTORY
    times: list[str] = json.loads(history.read_bytes())["opened_utc"] if history.exists() else []
    if not (times and is_open(folder)):
        times.append(datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"))
        write_text(history, json.dumps({"format_version": FORMAT_VERSION, "opened_utc": times}) + "\n")
        record = {"format_version": FORMAT_VERSION, "opened_utc": times[-1], "earlier_openings_utc": times[:-1]}
        write_text(folder / OPENED, json.dumps(record, indent=1) + "\n")
    (folder / OPEN_BOX).chmod(stat.S_IMODE((folder / OPEN_BOX).parent.stat().st_mode))
    return times

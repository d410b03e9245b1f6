"""What happens before and after every job on either back end, and the record that it leaves.

A job counts as done only if its record was written after it succeeded, holds its present key, and still describes
its outputs. A file left by a killed, failed or earlier job is therefore never taken for a result. A job that runs
again may write something else, so all that descends from it runs again too.
"""

import json
import signal
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ...core import atomic, digests
from ...core.errors import BAD_INPUT_EXIT, InputError
from . import box
from .plan import Job, Plan

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Record:
    """How a job's last run went."""

    key: str
    state: str
    """started, done or failed"""
    reason: str = ""
    outputs: dict[str, str] = field(default_factory=dict)
    peak_mb: int | None = None


def _write(plan: Plan, job: Job, record: Record) -> Record:
    atomic.write_text(plan.folder / job.record, json.dumps({"format_version": FORMAT_VERSION, **asdict(record)}) + "\n")
    return record


def _outputs(plan: Plan, job: Job) -> dict[str, str]:
    return {path: digests.of_stat(plan.folder / path) for path in job.outputs}


def read(plan: Plan, job: Job) -> Record | None:
    """Return the record of a job, unless there is none that still holds."""
    try:
        fields = json.loads((plan.folder / job.record).read_bytes())
        version = fields.pop("format_version")
        record = Record(**fields)
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    if version != FORMAT_VERSION or record.key != job.key:
        return None
    return record if record.state != "done" or record.outputs == _outputs(plan, job) else None


def is_done(plan: Plan, job: Job) -> bool:
    """Say whether a job is done, given that its parents are."""
    record = read(plan, job)
    return record is not None and record.state == "done"


def finished(plan: Plan) -> set[str]:
    """Return the names of the jobs that are done, with all their ancestors."""
    names: set[str] = set()
    for job in plan.jobs:
        if names.issuperset(job.parents) and is_done(plan, job):
            names.add(job.name)
    return names


def check_raw_files(plan: Plan, paths: list[str]) -> None:
    """Refuse input files that have changed since the workflow was made, and so no longer match its keys."""
    for name in paths:
        path, then = Path(name), plan.raw_files[name]
        if digests.of_stat(path) in (then["stat"], ""):  # a job that needs a missing file says so itself
            continue
        if then["digest"] == then["stat"] or digests.of_content(path) != then["digest"]:
            raise InputError(f"{path} has changed since the workflow was made. Run gwgbm_make_workflow again.")


def clear(plan: Plan, job: Job) -> None:
    """Delete all that a job has left, even if it was killed while writing."""
    for name in (job.record, job.log, *job.outputs):
        path = plan.folder / name
        for leftover in (path, *path.parent.glob(f".partial-*-{path.name}")):
            atomic.remove(leftover)


def begin(plan: Plan, job: Job) -> None:
    """Get the folder ready for a job to run."""
    if job.sealed:
        box.close(plan.folder)
    else:
        box.protect(plan.folder)
    for child in plan.jobs:
        if job.name in child.parents:
            atomic.remove(plan.folder / child.record)
    clear(plan, job)
    for name in (job.log, *job.outputs):
        (plan.folder / name).parent.mkdir(parents=True, exist_ok=True)
    _write(plan, job, Record(job.key, "started"))


def fail(plan: Plan, job: Job, reason: str) -> Record:
    """Record that a job failed."""
    return _write(plan, job, Record(job.key, "failed", reason))


def finish(plan: Plan, job: Job, status: int, peak_mb: int | None = None) -> Record:
    """Record the end of a job, given its exit status or minus the signal that ended it."""
    if status < 0:
        return fail(plan, job, f"killed by signal {-status} ({signal.strsignal(-status)})")
    if status:
        return fail(plan, job, "bad input" if status == BAD_INPUT_EXIT else f"exit status {status}")
    outputs = _outputs(plan, job)
    if missing := [path for path, stat in outputs.items() if not stat]:
        return fail(plan, job, f"ended without writing {missing[0]}")
    try:
        check_raw_files(plan, job.raw_files)
    except InputError as error:
        return fail(plan, job, str(error))
    return _write(plan, job, Record(job.key, "done", outputs=outputs, peak_mb=peak_mb))

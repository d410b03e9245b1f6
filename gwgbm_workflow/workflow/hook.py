"""DAGMan's PRE and POST script: ``hook NODE`` before a job, and ``hook NODE STATUS`` after it.

The folders of every release call this module by name, so it must not move.
"""

import sys

from ..core.errors import BAD_INPUT_EXIT, InputError
from .backends import activity
from .graph import records
from .graph.plan import Job, Plan, load

SKIP_EXIT = 100
"""Tells DAGMan that the node is already done."""

LOG = "workflow/hook.log"
"""Takes this script's own errors, which DAGMan would discard."""

_SUBMIT_FAILED = -1001
REFUSED = "HTCondor refused the job"
REMOVED = "removed from the queue"


def _check_parents(plan: Plan, job: Job) -> None:
    """A rescue file marks nodes as done without looking at them."""
    for parent in plan.jobs:
        if parent.name in job.parents and not records.is_done(plan, parent):
            raise InputError(f"an output of {parent.name} is gone or has changed. Run gwgbm_make_workflow again.")


def before(plan: Plan, job: Job) -> int:
    if activity.is_locked(plan.folder):
        print(f"{job.name}: another command is working in this folder. Submit again after it.", file=sys.stderr)
        return BAD_INPUT_EXIT  # the records are that command's to write
    try:
        _check_parents(plan, job)
        records.check_raw_files(plan, job.raw_files)
    except InputError as error:
        records.fail(plan, job, str(error))
        return BAD_INPUT_EXIT
    if records.is_done(plan, job):
        return SKIP_EXIT
    records.begin(plan, job)
    return 0


def after(plan: Plan, job: Job, status: int) -> int:
    """Record the job's end. DAGMan retries the node unless this returns 0 or the bad-input status."""
    if status == _SUBMIT_FAILED:
        records.fail(plan, job, REFUSED)
        return BAD_INPUT_EXIT
    if status < _SUBMIT_FAILED:
        records.fail(plan, job, REMOVED)
        return 1
    if records.finish(plan, job, status).state == "done":
        return 0
    return BAD_INPUT_EXIT if status == BAD_INPUT_EXIT else 1


def main(name: str, status: str | None = None) -> int:
    plan = load(".")
    job = next(job for job in plan.jobs if job.name == name)
    return before(plan, job) if status is None else after(plan, job, int(status))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

"""Folders that hold no checksums or fingerprints, as the first release wrote them.

Their files are known by size and modification time, and their code is not known at all.
"""

from pathlib import Path

from ...core import digests, installed
from ...core.errors import InputError
from .plan import Job, Plan

_VERSION = "1.0.0"
SAME_RESULTS = {"qg_injections": {"5ff36d57860f93d2292be5dca40d9258"}}
"""By executable, the fingerprints of code that is tested to give what that release gave."""


def stat(path: Path) -> str:
    """Stand for a file's size and modification time, or for those of all files in a folder. Empty if it is absent."""
    if path.is_dir():
        return digests.of_value({child.name: stat(child) for child in path.iterdir()})
    size, time_ns = digests.stamp(path)
    return f"{size} bytes at {time_ns} ns" if path.exists() else ""


def check_raw_files(plan: Plan) -> None:
    """Refuse input files that have changed since the workflow was made."""
    for name, then in plan.raw_files.items():
        path = Path(name)
        if stat(path) in (then["stat"], ""):  # a job that needs a missing file says so itself
            continue
        if then["digest"] == then["stat"] or digests.of_content(path) != then["digest"]:
            raise InputError(f"{path} has changed since the workflow was made. Run gwgbm_make_workflow again.")


def key_then(job: Job) -> str | None:
    """Return the key that the release gave this job, if what it made then is what the job would make now."""
    if job.inputs or job.watched or installed.fingerprint_in(job.code) not in SAME_RESULTS.get(job.executable, ()):
        return None
    return digests.of_value([_VERSION, job.executable, job.arguments, job.outputs, "", [], []])

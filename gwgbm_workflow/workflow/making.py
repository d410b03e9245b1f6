"""Writing a workflow into its folder, over any earlier one."""

import contextlib
import errno
import os
import tempfile
from pathlib import Path

from ..core import atomic
from . import hook
from .backends import activity, dagman
from .config.config import Config
from .graph import box, records
from .graph.nodes import Graph
from .graph.plan import PLAN_FILE, Plan, load
from .graph.planning import make_plan

STORE = "store/"
_DAGMAN_FILES = ("", ".condor.sub", ".dagman.*", ".lib.*", ".lock", ".metrics", ".nodes.log", ".rescue*", ".halt")


def _texts(config: Config, plan: Plan) -> dict[str, str]:
    """Return our own files by path. The DAG is last, since a folder without one does not run."""
    return {
        plan.resolved_ini.name: config.text(),
        **{f"{dagman.SUBMIT_FOLDER}/{job.name}.sub": dagman.submit_text(config, job) for job in plan.jobs},
        dagman.HOOK: dagman.hook_text(),
        PLAN_FILE: plan.text(),
        plan.dag.name: dagman.dag_text(config, plan),
    }


def _check_writable(old: Plan, new: Plan) -> None:
    """Refuse a protected folder before anything is deleted, and not half way through the earlier results."""
    done = records.finished(new)
    for job in old.jobs:
        for path in () if job.name in done else (old.folder / output for output in job.outputs):
            folder = path if path.is_dir() and os.access(path.parent, os.W_OK) else path.parent
            if path.exists() and not os.access(folder, os.W_OK):
                raise OSError(errno.EACCES, os.strerror(errno.EACCES), str(folder))


def _clear_earlier(old: Plan, new: Plan) -> None:
    """Delete the earlier DAG, and what its nodes made unless the new one has them too or it lies in the store."""
    for pattern in _DAGMAN_FILES:
        for path in old.folder.glob(old.dag.name + pattern):
            path.unlink()
    kept = {(job.name, job.key) for job in new.jobs}
    inputs = {Path(path).resolve() for path in new.raw_files}
    for job in old.jobs:
        is_stored = all(path.startswith(STORE) for path in job.outputs)
        is_input = any((old.folder / path).resolve() in inputs for path in job.outputs)
        if (job.name, job.key) not in kept and not is_stored and not is_input:
            records.clear(old, job)
            for output in job.outputs:
                with contextlib.suppress(OSError):
                    os.removedirs((old.folder / output).parent)  # only while they are empty
    for name in (old.resolved_ini.name, dagman.SUBMIT_FOLDER, hook.LOG, *old.staged):
        if (old.folder / name).resolve() not in inputs:
            atomic.remove(old.folder / name)


def _clear_unfinished(plan: Plan) -> None:
    """Delete whatever lies where a node that has yet to run will write."""
    done = records.finished(plan)
    pending = [job for job in plan.jobs if job.name not in done]
    if any(job.sealed for job in pending):
        box.close(plan.folder)
    box.protect(plan.folder)
    for job in pending:
        records.clear(plan, job)


def write_workflow(config: Config, graph: Graph) -> Plan:
    """Make the workflow. Earlier results are touched only once all the new files have been written."""
    plan = make_plan(config, graph)
    texts = _texts(config, plan)
    with activity.locked(plan.folder), tempfile.TemporaryDirectory(prefix=".partial-", dir=plan.folder) as scratch:
        old = load(plan.folder) if (plan.folder / PLAN_FILE).exists() else None
        for name in (*plan.staged, *texts):
            Path(scratch, name).parent.mkdir(parents=True, exist_ok=True)
        for staged in graph.staged:
            staged.write(Path(scratch, staged.path))
        for name, text in texts.items():
            atomic.write_text(Path(scratch, name), text)
        Path(scratch, dagman.HOOK).chmod(0o755)

        if old:
            _check_writable(old, plan)
            _clear_earlier(old, plan)
        _clear_unfinished(plan)
        for name in dict.fromkeys([*plan.staged, *texts]):
            (plan.folder / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(Path(scratch, name), plan.folder / name)
    return plan

"""The back end for one machine: a small pool of processes."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable

from ..graph import box, records
from ..graph.plan import Job, Plan
from . import activity

_POLL_S = 0.02
_PR_SET_PDEATHSIG = 1
_MAXRSS_PER_MB = 2**20 if sys.platform == "darwin" else 2**10


def available_cpus() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _die_with_parent() -> None:
    """Keep a job from outliving a runner that was killed outright."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


class _Pool:
    """The running jobs, within a number of CPUs and the machine's memory."""

    def __init__(self, plan: Plan, cpus: int, lock: int) -> None:
        self.plan = plan
        self.cpus = cpus
        self.memory_mb = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 2**20
        self.lock = lock
        self.running: dict[subprocess.Popen[bytes], Job] = {}

    def has_room(self, job: Job) -> bool:
        jobs = [job, *self.running.values()]
        fits = sum(j.cpus for j in jobs) <= self.cpus and sum(j.memory_mb for j in jobs) <= self.memory_mb
        return fits or not self.running

    def start(self, job: Job) -> None:
        records.begin(self.plan, job)
        with (self.plan.folder / job.log).open("wb") as log:
            process = subprocess.Popen(
                job.command,
                cwd=self.plan.folder,
                env=os.environ | job.environment(min(job.cpus, self.cpus)),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[self.lock],  # the folder stays locked while any job lives
                process_group=0,
                preexec_fn=_die_with_parent,
            )
        self.running[process] = job

    def wait(self) -> tuple[Job, int, int]:
        """Return the next job to end, its exit status and its peak memory in MB."""
        while True:
            for process in self.running:
                pid, status, usage = os.wait4(process.pid, os.WNOHANG)
                if pid:
                    process.returncode = os.waitstatus_to_exitcode(status)
                    return self.running.pop(process), process.returncode, usage.ru_maxrss // _MAXRSS_PER_MB
            time.sleep(_POLL_S)

    def kill(self) -> None:
        for process in self.running:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def run(plan: Plan, cpus: int, progress: Callable[[int, list[Job]], None]) -> list[tuple[Job, int]]:
    """Run the jobs that are not done. After a failure, start no more. Return the failed jobs with their exit status.

    ``progress`` is told how many jobs are done and which are running.
    """
    with activity.locked(plan.folder) as lock:
        records.check_raw_files(plan, list(plan.raw_files))
        box.protect(plan.folder)
        done = records.finished(plan)
        waiting = {job.name: job for job in plan.jobs if job.name not in done}
        failed: list[tuple[Job, int]] = []
        pool = _Pool(plan, cpus, lock)
        try:
            while True:
                for job in [] if failed else list(waiting.values()):
                    if done.issuperset(job.parents) and pool.has_room(job):
                        pool.start(waiting.pop(job.name))
                progress(len(done), list(pool.running.values()))
                if not pool.running:
                    return failed
                job, status, peak_mb = pool.wait()
                if records.finish(plan, job, status, peak_mb).state == "done":
                    done.add(job.name)
                else:
                    failed.append((job, status))
        finally:
            pool.kill()

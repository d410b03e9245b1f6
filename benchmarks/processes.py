"""Timing whole processes on one thread, and calls in this process."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

# A child inherits its parent's peak memory, so a small process in between starts it and reports what it used.
_LAUNCH = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Usage(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float


def program(name: str) -> Path:
    """Return the installed ``gwgbm_<name>``."""
    return Path(sys.executable).with_name(f"gwgbm_{name}")


def run(*command: str | Path, cwd: Path | None = None) -> Usage:
    """Run a command and return what it used, start-up and I/O included."""
    output = subprocess.check_output([sys.executable, "-c", _LAUNCH, *command], cwd=cwd)
    return Usage(*map(float, output.split()))


def timed(function: Callable, *arguments: Any) -> tuple[Any, float]:
    """Call a function, and return its result and the CPU seconds that it took."""
    start = time.process_time()
    return function(*arguments), time.process_time() - start

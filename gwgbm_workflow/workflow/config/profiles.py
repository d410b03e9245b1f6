"""The sections whose keys the user names: [executables], [pegasus_profile] and [pegasus_profile-NAME]."""

import os
import pkgutil
import re
import shutil
import sys
from pathlib import Path

from ...core.options import whole

PROFILE = "pegasus_profile"
EXECUTABLES = "executables"

_USER_TOOLS = {"compare", "export", "make_workflow", "open_box", "run_local", "score", "simulate", "status"}
_DAGMAN_KINDS = {"retry": whole(0, 100), "maxjobs": whole(1, 10**6), "priority": whole(-(10**6), 10**6)}
_RESERVED = {
    *("arguments", "executable", "initialdir", "initial_dir", "log", "output", "error", "environment", "env"),
    *("transfer_input_files", "transfer_output_files", "transfer_output_remaps", "preserve_relative_paths"),
    *("should_transfer_files", "when_to_transfer_output", "success_exit_code", "max_retries"),
    *("queue", "include", "if", "elif", "else", "endif"),
}
_PROFILE_KEY = re.compile(r"condor\|(\+|MY\.)?[A-Za-z_]\w*|env\|[A-Za-z_]\w*|dagman\|\w+", re.ASCII | re.IGNORECASE)


def node_types() -> list[str]:
    """Return the names of the executables that can be nodes, without their ``gwgbm_``."""
    tools = pkgutil.iter_modules([str(Path(__file__).parents[2] / "tool")])
    return sorted({tool.name for tool in tools if not tool.name.startswith("_")} - _USER_TOOLS)


def sections() -> list[str]:
    """Return the names of all these sections."""
    return [EXECUTABLES, PROFILE, *(f"{PROFILE}-{name}" for name in node_types())]


def which(program: str) -> str | None:
    """Find a program beside the running Python, which need not be on PATH, or else on PATH."""
    found = shutil.which(program, path=os.path.dirname(sys.executable)) or shutil.which(program)
    return found and os.path.abspath(found)


def executable_path(text: str, folder: Path) -> str:
    """Resolve an entry of [executables]. One that is not installed stays as it is: the graph may not need it."""
    if match := re.fullmatch(r"\$\{which:(.+)\}", text):
        return which(match[1]) or text
    return str(folder / os.path.expanduser(text.removeprefix("file://")))


def profile_value(key: str, text: str) -> str:
    """Check one key of a profile and return its value, or raise ValueError."""
    namespace, _, name = key.partition("|")
    if not _PROFILE_KEY.fullmatch(key) or not namespace.islower():
        raise ValueError("is not of the form condor|COMMAND, env|VARIABLE or dagman|KEY")
    if namespace == "dagman":
        if name.lower() not in _DAGMAN_KINDS:
            raise ValueError(f"is unknown. Use dagman| with one of {', '.join(_DAGMAN_KINDS)}")
        return str(_DAGMAN_KINDS[name.lower()](text))
    if namespace == "condor":
        if name.lower() in _RESERVED:
            raise ValueError("is the workflow's own to set. Remove it (env|VARIABLE sets a variable)")
        if name.lower() == "getenv" and text.lower() in ("true", "yes", "1", "*"):
            raise ValueError("is not allowed on the grid. List the variables that jobs need")
        if name.lower() == "request_cpus":
            return str(whole(1, 1024)(text))
        if text.endswith("\\"):
            raise ValueError("ends in a backslash, which would swallow the submit file's next line. Remove it")
    return text

"""The text of the DAG and of its submit files."""

import os
import re
import shlex
import sys

from ... import __version__
from ...core.errors import BAD_INPUT_EXIT, InputError
from .. import hook
from ..config.config import Config
from ..graph.plan import Job, Plan
from ..hook import LOG, SKIP_EXIT

FORMAT_VERSION = 1
HOOK = "workflow/hook"
RETRIES = 3
DOWNLOADS_AT_ONCE = 4
DOUBLINGS = 3

_HEADER = f"# Written by gwgbm_workflow {__version__}; format version {FORMAT_VERSION}. Remaking overwrites this file."
_SCRATCH = "$$(CondorScratchDir)"
_MEMORY_SUBCODE, _DISK_SUBCODE = 102, 104
_OVER_REQUEST = (
    "HoldReasonCode == 34 || HoldReasonCode == 26 || (HoldReasonCode == 21 && "
    f"(HoldReasonSubCode == {_MEMORY_SUBCODE} || HoldReasonSubCode == {_DISK_SUBCODE}))"
)
_MAY_GROW = f"({_OVER_REQUEST}) && NumHolds <= {DOUBLINGS}"
_HELD_FOR_DISK = f"((HoldReasonSubCode ?: LastHoldReasonSubCode) =?= {_DISK_SUBCODE})"  # a release renames the subcode
_GROWTH = {
    "request_memory": ("M", "MemoryUsage", f"!{_HELD_FOR_DISK}"),
    "request_disk": ("K", "DiskUsage", _HELD_FOR_DISK),
}
"""For each request: its unit, the attribute that measures its use, and whether the last hold was for its sake."""
_OWNERS_PAUSE = "HoldReasonCode == 1 && time() - EnteredCurrentStatus < 86400"
_JOINED_BY = {"requirements": "&&", "periodic_release": "||", "periodic_remove": "||"}
"""Submit commands to which the user's value is added, where any other is replaced."""


def check(config: Config, submitting: bool) -> list[str]:
    """Find what would keep DAGMan from running the workflow."""
    problems = []
    folder = str(config.output_dir)
    if not folder.isprintable() or re.search(r"""["'\\,$]|\s$|\s\s""", folder):
        problems.append(
            f"--output-dir {folder!r}: HTCondor cannot work in a folder whose path holds quotes, a backslash, a comma, "
            "$, a control character, or spaces in a row or at the end. Choose another."
        )
    if submitting and folder.startswith("/tmp"):
        problems.append(f"--output-dir {folder}: DAGMan aborts a DAG whose path starts with /tmp. Choose another.")
    if submitting and not has_accounting_group(config):
        problems.append("--submit-now needs [workflow] accounting-group. Set it to your approved tag.")
    return problems


def has_accounting_group(config: Config) -> bool:
    return bool(config["workflow", "accounting-group"] or "accounting_group" in config.profile("", "condor"))


def _literal(text: str) -> str:
    """Keep text from being read as a macro or as another line."""
    if not text.isprintable() or "$$" in text or "$(DOLLAR)" in text.upper() or text.endswith("\\"):
        raise InputError(
            f"{text!r} cannot be passed to an HTCondor job: it holds $$, $(DOLLAR) or a control character, "
            "or ends in a backslash. Rename the file, or change the value."
        )
    return text.replace("$", "$(DOLLAR)")


def _word(text: str) -> str:
    """Write one word of ``arguments`` or ``environment``.

    >>> print(_word("--window"), _word("it's $(a)"), _word(""))
    --window 'it''s $(DOLLAR)(a)' ''
    """
    if re.fullmatch(r"[\w./:=+-]+", text, re.ASCII):
        return text
    return "'" + _literal(text).replace("'", "''").replace('"', '""') + "'"


def _growing(request: str, unit: str, usage: str, was_the_cause: str) -> str:
    """Make a plain amount double each time the job is held for it. An expression is left as it is.

    A job may have had a larger slot than it asked for, so a request after any hold also covers what it has used.
    """
    match = re.fullmatch(r"(\d+\.?\d*) *(?:([KMGT])B?)?", request.upper())
    if not match:
        return request
    amount = round(float(match[1]) * 1024.0 ** ("KMGT".index(match[2] or unit) - "KMGT".index(unit)))
    used = f"({usage} ?: 0)"
    after_hold = (
        f"{was_the_cause} ? max({{{amount} * pow(2, NumHolds), 3 * {used} / 2}}) : "
        f"({used} > {amount} ? 3 * {used} / 2 : {amount})"
    )
    return f"(NumHolds ?: 0) > 0 ? ({after_hold}) : {amount}"


def _software(config: Config, job: Job) -> dict[str, str]:
    """Say what runs, and in which surroundings."""
    prefix = None if config.executable(job.executable) else config["workflow", "software-prefix"]
    program = os.path.join(prefix, "bin", f"gwgbm_{job.executable}") if prefix else job.program
    commands = {"executable": _literal(program), "transfer_executable": "false"}
    commands["arguments"] = f'"{" ".join(map(_word, job.arguments))}"'
    variables = dict.fromkeys(("XDG_CACHE_HOME", "XDG_CONFIG_HOME"), _SCRATCH)  # an execute point may have no home
    variables["PATH"] = _word(f"{os.path.dirname(program)}:/usr/bin:/bin")
    if job.in_place and (scopes := config["workflow", "token-scopes"]):
        commands |= {"use_oauth_services": "igwn", "igwn_oauth_permissions": _literal(" ".join(scopes))}
        variables["BEARER_TOKEN_FILE"] = f"{_SCRATCH}/.condor_creds/igwn.use"
    variables |= {name: _word(value) for name, value in job.environment(job.cpus).items()}
    commands["environment"] = '"' + " ".join(f"{name}={value}" for name, value in variables.items()) + '"'
    return commands


def _placement(config: Config, job: Job) -> dict[str, str]:
    """Say who pays for the job, what it needs and where it may run."""
    commands = {
        "accounting_group": config["workflow", "accounting-group"],
        "accounting_group_user": config["workflow", "accounting-group-user"],
        "request_cpus": str(job.cpus),
        "request_memory": f"{job.memory_mb}MB",
        "request_disk": f"{job.disk_mb}MB",
    }
    needs = []
    if job.in_place and (expression := config["workflow", "raw-data-requirements"]):
        needs.append(f"({_literal(expression)})")
    if image := config["workflow", "container-image"]:
        commands["my.singularityimage"] = f'"{image}"'
        needs.append("(HAS_SINGULARITY =?= True)")
    commands["requirements"] = " && ".join(needs)
    return commands


def _files(config: Config, job: Job) -> dict[str, str]:
    commands = {"output": job.log, "error": job.log}
    if config["workflow", "shared-filesystem"]:
        return commands | {"should_transfer_files": "NO"}
    return commands | {
        "should_transfer_files": "YES",
        "preserve_relative_paths": "true",
        "transfer_input_files": ", ".join(job.inputs),
        "transfer_output_files": ", ".join(job.outputs),
        # Without all three, a job that fails before it has written its outputs is held, or runs thrice for each retry.
        "when_to_transfer_output": "ON_SUCCESS",
        "success_exit_code": "0",
        "max_retries": "0",
    }


def submit_text(config: Config, job: Job) -> str:
    """Return a job's submit file. Its relative paths start from the workflow's folder."""
    commands = {"universe": "vanilla"} | _software(config, job) | _placement(config, job) | _files(config, job)
    commands["periodic_release"] = _MAY_GROW
    commands["periodic_remove"] = f"JobStatus == 5 && !({_MAY_GROW}) && !({_OWNERS_PAUSE})"
    for key, value in config.profile(job.executable, "condor").items():
        joins = key in _JOINED_BY and commands[key] and value
        commands[key] = f"({commands[key]}) {_JOINED_BY[key]} ({value})" if joins else value
    commands |= {key: _growing(commands[key], *growth) for key, growth in _GROWTH.items()}
    return "\n".join([_HEADER, *(f"{key} = {value}" for key, value in commands.items() if value), "queue", ""])


def hook_text() -> str:
    """Return the script that DAGMan runs around each job. A DAG's SCRIPT line could not quote Python's path."""
    return f'#!/bin/sh\n{_HEADER}\nexec {shlex.quote(sys.executable)} -P -m {hook.__name__} "$@" 2>>{LOG}\n'


def dag_text(config: Config, plan: Plan) -> str:
    """Return the DAG. It marks no node as done: each node's PRE script finds that out when its turn comes."""
    folder = f'"{plan.folder}"' if " " in str(plan.folder) else plan.folder
    lines = [_HEADER]
    throttles = {}
    for job in plan.jobs:
        profile = config.profile(job.executable, "dagman")
        if "--archive-url" in job.arguments:
            profile.setdefault("maxjobs", str(DOWNLOADS_AT_ONCE))
        lines += [
            "",
            f"JOB {job.name} {job.submit_file} DIR {folder}",
            f"SCRIPT PRE {job.name} {HOOK} {job.name}",
            f"SCRIPT POST {job.name} {HOOK} {job.name} $RETURN",
            f"PRE_SKIP {job.name} {SKIP_EXIT}",
            f"RETRY {job.name} {profile.get('retry', RETRIES)} UNLESS-EXIT {BAD_INPUT_EXIT}",
        ]
        if "priority" in profile:
            lines.append(f"PRIORITY {job.name} {profile['priority']}")
        if "maxjobs" in profile:
            lines.append(f"CATEGORY {job.name} {job.executable}")
            throttles[job.executable] = profile["maxjobs"]
        if job.parents:
            lines.append(f"PARENT {' '.join(job.parents)} CHILD {job.name}")
    lines += ["", *(f"MAXJOBS {category} {limit}" for category, limit in throttles.items())]
    return "\n".join(lines) + "\n"

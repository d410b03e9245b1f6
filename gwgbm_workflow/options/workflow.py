"""Options of the workflow as a whole, and of how its jobs run under HTCondor."""

import re

from ..core.options import Option, positive, switch, words

OPTIONAL_SECTIONS = ("qg_kde", "workflow-injections")
"""Sections that turn a stage on by being there. The resolved configuration does not add them for their defaults."""


def _tag(text: str) -> str:
    """letters, digits, dots, dashes and underscores"""
    if not re.fullmatch(r"[A-Za-z0-9_.@-]+", text):
        raise ValueError(f"may hold only {_tag.__doc__}")
    return text


def _remote_path(text: str) -> str:
    """an absolute path on the execute points"""
    if not re.fullmatch(r"/[\w./:@+-]+", text):
        raise ValueError("must be an absolute path without spaces or quotes")
    return text


def _expression(text: str) -> str:
    """a ClassAd expression"""
    try:
        import classad2
    except ImportError:  # HTCondor's bindings exist only for Linux
        return text
    try:
        classad2.ExprTree(text)
    except classad2.ClassAdException:
        raise ValueError("is not a ClassAd expression") from None
    return text


OPTIONS = [
    Option("workflow", "start-time", positive, None, "GPS time before which both instruments' data is left out"),
    Option("workflow", "end-time", positive, None, "GPS time from which both instruments' data is left out"),
    Option("workflow", "accounting-group", _tag, None, "accounting tag of every job; required to submit on the grid"),
    Option("workflow", "accounting-group-user", _tag, None, "your name, when you submit from a shared account"),
    Option("workflow", "shared-filesystem", switch, "no", "let jobs work in the workflow's folder: transfer no file"),
    Option(
        "workflow",
        "raw-data-requirements",
        _expression,
        None,
        "the machines that see your input files; only jobs that read them in place get it",
    ),
    Option(
        "workflow",
        "software-prefix",
        _remote_path,
        None,
        "environment whose bin/ holds the executables for HTCondor jobs, on CVMFS or in the container",
    ),
    Option("workflow", "container-image", _remote_path, None, "Apptainer image in which every HTCondor job runs"),
    Option("workflow", "token-scopes", words, None, "scopes of the IGWN token for jobs that read files in place", True),
]

"""A folder that the released code made opens, resumes and is remade with today's, and keeps its numbers.

A folder holds absolute paths, so none is kept in tests/released. The release is taken from git history instead.
"""

import io
import os
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest

from gwgbm_workflow.workflow.graph import plan, records
from tests import small
from tests.support import run, unavailable
from tests.workflows import tables

RELEASES = {1: "5016833"}


@pytest.fixture(scope="module", params=RELEASES.values())
def released(request, tmp_path_factory):
    """Make and run a search with a release. Give its folder, its tables and the flags that make it."""
    top = tmp_path_factory.mktemp("released")
    command = ["git", "-C", Path(__file__).parents[1], "archive", request.param, "gwgbm_workflow", "ini"]
    if not shutil.which("git") or (archive := subprocess.run(command, capture_output=True, check=False)).returncode:
        unavailable(f"the git history does not reach the release {request.param}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        for member in filter(tarfile.TarInfo.isfile, files):
            (top / "code" / member.name).parent.mkdir(parents=True, exist_ok=True)
            (top / "code" / member.name).write_bytes(files.extractfile(member).read())
    flags = ["--config-files", small.simulate(top / "data"), "--workflow-name", "w", "--output-dir", top / "run"]
    flags += ["--config-overrides", "workflow-gamma:min-llr:6", "coinc:statistic:weighted", "followup:candidates:1"]
    then = {"env": os.environ | {"PYTHONPATH": str(top / "code")}}
    run("make_workflow", *flags, **then)
    run("run_local", top / "run/w.dag", **then)
    assert not any("--source" in job.arguments for job in plan.load(top / "run").jobs)
    return top / "run", tables(top / "run"), flags


def test_it_opens_and_compares(released, tmp_path):
    folder, expected, _ = released
    foreground = expected["open_box/foreground.csv"]

    assert "is done" in run("status", folder).stdout
    assert foreground.splitlines()[1].split(",")[0] in run("open_box", folder).stdout
    run("compare", folder, "--output-file", tmp_path / "compare.html")
    assert "weighted" in (tmp_path / "compare.html").read_text()


@pytest.mark.parametrize("first", ["followup", "slide_chunk", "weigh_triggers", "read_g"])
def test_its_own_plan_reruns_from_any_node(released, first):
    folder, expected, _ = released
    made = plan.load(folder)
    for job in made.jobs:
        if job.executable.startswith(first):
            records.clear(made, job)

    run("run_local", made.dag)

    assert tables(folder) == expected


def test_its_dagman_script_still_runs(released):
    folder = released[0]
    hook = next(word for word in plan.load(folder).dag.read_text().split() if "hook" in word)

    assert subprocess.run([folder / hook, "significance"], cwd=folder, check=False).returncode == 100  # done: skip it


def test_it_is_remade(released):
    folder, expected, flags = released

    run("make_workflow", *flags)
    run("run_local", folder / "w.dag")

    assert tables(folder) == expected

"""A new source and a new statistic need only be listed: tests/toys.py goes through a workflow of real processes."""

import subprocess
import sys
from pathlib import Path

import pytest

from gwgbm_workflow.workflow.config.profiles import node_types
from gwgbm_workflow.workflow.graph import plan
from tests import toys
from tests.support import run
from tests.workflows import Tables

GW = [(100.5, 3), (2222.25, -1), (4100.5, 2)]


def executable(folder, tool):
    """Write an executable that lists the toys and is otherwise ours."""
    path = folder / tool
    path.write_text(
        f"#!{sys.executable}\nimport sys\nsys.path.append({str(Path(__file__).parents[1])!r})\n"
        f"from tests import toys\nfrom gwgbm_workflow.tool.{tool} import main\ntoys.register()\nmain()\n"
    )
    path.chmod(0o755)
    return path


def make(folder, heading):
    (folder / "gw.csv").write_text(f"gps_time,{heading}\n" + "".join(f"{toys.START + t},{hunch}\n" for t, hunch in GW))
    (folder / "on.txt").write_text(f"{toys.START} {toys.END}\n")
    (folder / "toy.ini").write_text(
        "[workflow-gw]\ntriggers = gw.csv\nsegments = on.txt\n"
        "[workflow-gamma]\nperiod = 25\nmin-llr = 2\nblock-duration = 2000\n"
        "[coinc]\nstatistic = colourful\nboldness = 2\n[workflow-slides]\nmax-shift = 700\n"
        "[followup]\ncandidates = 1\nbackground = 0\n"
        "[executables]\n" + "".join(f"{tool} = {executable(folder, tool)}\n" for tool in node_types())
    )
    command = [executable(folder, "make_workflow"), "--config-files", "toy.ini", "--workflow-name", "toy"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_a_toy_source_and_a_toy_statistic_run_through_a_workflow(tmp_path):
    assert make(tmp_path, "Hunch").returncode == 0
    run("run_local", tmp_path / "toy_output/toy.dag")

    tables = Tables(tmp_path / "toy_output")
    flashes = [n for n in range(240) if n % 10 >= 2]
    expected = {(t, 25 * n): 2 * hunch + n % 7 / 10 for t, hunch in GW for n in flashes if abs(25 * n - t) < 30}
    found = {(row["gw_time"] - toys.START, row["gamma_time"] - toys.START): row["ln_stat"] for row in tables.foreground}
    assert len(expected) > 4
    assert found == pytest.approx(expected)
    assert tables.summary["n_gamma"] == len(flashes)
    assert sum(job.executable == "read_gbm" for job in plan.load(tables.folder).jobs) == 3
    assert "colourful" in (tables.folder / "results/open_box/2_followups/candidate_1/index.html").read_text()


def test_a_column_that_a_toy_statistic_needs_is_asked_for_when_making(tmp_path):
    result = make(tmp_path, "feeling")

    assert result.returncode == 2
    assert "statistic = colourful needs" in result.stderr
    assert "Give the column hunch" in result.stderr

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from gwgbm_workflow.workflow.backends import activity
from tests.support import run


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_run_shows_progress_and_leaves_one_log_for_each_node(toy):
    toy.before("map", "echo out; echo err >&2")
    plan = toy.make()
    run("status", toy.folder, status=4)

    assert "5/5 nodes" in run("run_local", plan.dag).stderr

    assert (toy.folder / "results/open_box/rank").read_text() == "TLB<w>TLB<w>"
    assert (toy.folder / "logs/map.log").read_text() == "out\nerr\n"
    assert len(list(toy.folder.rglob("*.log"))) == 5
    assert run("status", toy.folder).stdout.splitlines()[1].split()[:7] == ["read_gw", "1", "0", "0", "0", "0", "0"]


def test_independent_nodes_run_together(toy):
    meet = """touch "$home/$name"; timeout 60 sh -c 'until [ -f "$0" ]; do sleep .05; done' "$home/{}" || exit"""
    toy.before("slide", meet.format("zero"))
    toy.before("zero", meet.format("slide"))
    run("run_local", toy.make().dag, "-j", 2)


@pytest.mark.parametrize(("cpus", "threads"), [(8, 3), (2, 2)])
def test_a_node_gets_one_thread_for_each_cpu(toy, cpus, threads):
    for name in "read", "map":
        toy.before(name, 'echo "$OMP_NUM_THREADS $OPENBLAS_NUM_THREADS $X"')
    plan = toy.make("pegasus_profile-skymap:condor|request_cpus:3", "pegasus_profile-skymap:env|X:a b")
    run("run_local", plan.dag, "-j", cpus, env=os.environ | {"OMP_NUM_THREADS": "64", "X": ""})
    assert (toy.folder / "logs/read.log").read_text() == "1 1 \n"
    assert (toy.folder / "logs/map.log").read_text() == f"{threads} {threads} a b\n"


@pytest.mark.parametrize(
    ("script", "status", "reason"),
    [
        ("exit 2", 2, "bad input"),
        ('echo half > "$output"; exit 7', 1, "exit status 7"),
        ("kill -9 $$", 1, "killed by signal 9"),
        ("exit 0", 1, "ended without writing store/map"),
    ],
)
def test_a_failure_is_named_and_the_run_resumes_there(toy, script, status, reason):
    toy.before("map", f"echo no map for you >&2; {script}")
    plan = toy.make()

    for report in run("run_local", plan.dag, status=status).stderr, run("status", toy.folder, status=1).stdout:
        assert f"map failed: {reason}" in report
        assert "no map for you" in report
        assert str(toy.folder / "logs/map.log") in report
    assert toy.ran() == ["map", "read"]

    toy.before("map", "")
    run("run_local", plan.dag)
    assert toy.ran() == ["map", "rank", "slide", "zero"]


def test_the_rerun_command_works(toy):
    toy.before("slide", "exit 1")
    report = run("run_local", toy.make(word="it's $(a) b").dag, status=1).stderr
    toy.before("slide", "")
    subprocess.run(report.partition("rerun: ")[2], shell=True, check=True)
    assert (toy.folder / "results/closed").read_text() == "TLB<it's $(a) b>"


@pytest.mark.parametrize("kill", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_killed_run_ends_its_jobs_and_resumes(toy, kill):
    toy.before("map", 'echo half > "$output"; exec sleep 600')
    plan = toy.make()
    command = [Path(sys.executable).with_name("gwgbm_run_local"), plan.dag]
    with subprocess.Popen(command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as runner:
        try:
            until((toy.folder / "store/map").exists)
            assert "is running" in run("status", toy.folder, status=3).stdout
        finally:
            runner.send_signal(kill)
    until(lambda: not activity.is_locked(toy.folder))
    run("status", toy.folder, status=4)

    toy.ran()
    toy.before("map", "")
    run("run_local", plan.dag)
    assert toy.ran() == ["map", "rank", "slide", "zero"]
    assert (toy.folder / "results/closed").read_text() == "TLB<w>"


def test_an_input_edited_since_the_making_is_refused(toy):
    toy.make_and_run()
    (toy.home / "table").write_text("edited")
    assert "table has changed since the workflow was made" in run("run_local", toy.folder / "w.dag", status=2).stderr


def test_an_input_edited_under_its_reader_fails_that_node(toy):
    toy.before("read", 'echo edited > "$home/table"')
    assert "table has changed since" in run("run_local", toy.make().dag, status=1).stderr


def test_what_is_not_a_workflow_is_refused(toy):
    assert "is not a workflow" in run("status", toy.home, status=2).stderr
    toy.make()
    assert "The one in that folder is w.dag" in run("run_local", toy.folder / "v.dag", status=2).stderr
    (toy.folder / "workflow/plan.json").write_text('{"format_version": 2}')
    assert "format version 2, not 1" in run("status", toy.folder, status=2).stderr

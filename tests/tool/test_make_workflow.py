"""The engine on the search's real graph."""

import contextlib

import pytest

from gwgbm_workflow.workflow.backends import condor
from gwgbm_workflow.workflow.graph import box
from tests import manual, small, workflows
from tests.support import call, run


@pytest.fixture(scope="module")
def ini(tmp_path_factory):
    return small.simulate(tmp_path_factory.mktemp("simulated"))


@pytest.fixture(scope="module")
def finished(ini, tmp_path_factory):
    made = workflows.make(tmp_path_factory.mktemp("run"), ini, overrides=["workflow-slides:chunks:3"])
    workflows.run_nodes(made, skip=workflows.PAGES)
    return made


def test_all_problems_are_reported_before_anything_is_written(ini, tmp_path):
    overrides = ["coinc:windw:3", "coinc:statistic:best", "workflow-gw:triggers:gone.csv", "workflow-slides:step:9"]
    flags = ["--config-overrides", *overrides, "--config-delete", "workflow-gamma:triggers", "--submit-now"]
    flags += ["--workflow-name", "w", "--output-dir", tmp_path / "run"]
    message = run("make_workflow", "--config-files", ini, *flags, status=2).stderr

    for words in ("nearest is window", "= best", "gone.csv", "step = 9", "triggers is missing", "accounting-group"):
        assert words in message
    assert "[workflow-gw] triggers is missing" not in message
    assert not (tmp_path / "run").exists()


def test_the_resolved_ini_makes_the_same_nodes(finished, tmp_path):
    again = workflows.make(tmp_path, finished.resolved_ini)
    assert again.resolved_ini.read_text() == finished.resolved_ini.read_text()
    assert [job.command for job in again.jobs] == [job.command for job in finished.jobs]


def test_htcondor_parses_every_submit_file(finished):
    for job in finished.jobs:
        submit = condor.bindings().Submit((finished.folder / f"workflow/submit/{job.name}.sub").read_text())
        assert submit["transfer_output_files"].split(", ") == job.outputs


def test_no_descendant_of_coinc_writes_outside_the_private_folders(ini, tmp_path):
    made = workflows.make(tmp_path, ini, overrides=["workflow-injections:count:100", "followup:candidates:2"])
    secret = set()
    for job in made.jobs:
        if job.executable == "coinc" or secret & set(job.inputs):
            secret |= {*job.outputs, job.log}

    assert {"results/open_box/foreground.csv", "sealed/logs/significance.log"} <= secret
    assert all(path.startswith(("sealed/", "results/open_box/")) for path in secret)
    assert [(tmp_path / name).stat().st_mode & 0o777 for name in ("sealed", "results/open_box")] == [0o700, 0o700]


def test_another_ranking_and_the_way_back_read_no_raw_file_again(ini, tmp_path):
    def kinds_run(*overrides):
        made = workflows.make(tmp_path, ini, overrides=overrides)
        names = workflows.run_nodes(made, skip=workflows.PAGES)
        return {job.executable for job in made.jobs if job.name in names}

    ingest = {"read_gw", "skymap", "read_gbm", "qgamma_kde"}
    assert ingest < kinds_run()
    first = workflows.Tables(tmp_path).foreground

    assert not ingest & kinds_run("coinc:statistic:naive-time")
    assert workflows.Tables(tmp_path).foreground != first
    assert not ingest & kinds_run()
    assert workflows.Tables(tmp_path).foreground == first
    assert kinds_run() == set()


@pytest.mark.parametrize("fault", ["missing", "repeats", "truncated", "foreign"])
def test_a_faulty_chunk_never_enters_the_background(ini, finished, tmp_path, capsys, fault):
    *chunks, last = (job.outputs[0] for job in finished.jobs if job.executable == "slide_chunk")
    other = tmp_path / last
    if fault == "truncated":
        other.parent.mkdir()
        other.write_bytes((finished.folder / last).read_bytes()[:-100])
    elif fault == "foreign":
        workflows.make_and_run(tmp_path, ini, overrides=["workflow-slides:chunks:3", "coinc:sky-overlap:all-sky"])
    chunks += {"missing": [], "repeats": [last, last]}.get(fault, [other])

    with contextlib.chdir(finished.folder), pytest.raises(SystemExit, match="2"):
        flags = ["--search-file", "work/SEARCH.hdf", "--output-file", tmp_path / "joined.hdf"]
        call("combine_statistic", *flags, "--chunk-files", *chunks)

    assert fault in capsys.readouterr().err.replace(str(tmp_path), "")
    assert not (tmp_path / "joined.hdf").exists()


def test_the_manuals_grid_settings_reach_the_jobs(ini, tmp_path):
    (tmp_path / "grid.ini").write_text(manual.blocks("grid.md", "ini")[0])
    made = workflows.make(tmp_path, ini, tmp_path / "grid.ini")
    assert "MAXJOBS read_gbm 50" in made.dag.read_text()
    assert [job.cpus for job in made.jobs if job.executable == "slide_chunk"] == [2]


def test_no_candidate_is_named_until_the_box_is_opened(tmp_path):
    (home := tmp_path / "d\u00e9j\u00e0 vu").mkdir()
    printed, folder = manual.follow("running.md", home), home / "run"
    top = workflows.Tables(folder).foreground[0]
    telling = [top["gw_id"], top["gamma_id"], str(int(top["gw_time"]))]
    public = [path.read_text() for path in (folder / "logs").iterdir()] + [printed]
    assert not [word for word in telling for text in public if word in text]
    assert not box.is_open(folder)

    opened = run("open_box", folder).stdout
    assert all(word in opened for word in telling)
    assert str(folder / "results/open_box/index.html") in opened
    assert box.is_open(folder)

"""A folder that the released code made opens, resumes and is remade with today's, and keeps its numbers.

A folder holds absolute paths, so none is kept in tests/released. The release is taken from git history instead.
"""

import csv
import json
import subprocess

import pytest

from gwgbm_workflow import api
from gwgbm_workflow.workflow.graph import plan, records
from tests import small, workflows
from tests.releases import RELEASES, unpack
from tests.support import call, run

ADDED = {"warnings", "background_too_small", "sigma", "ifar_error_yr", "ifar_exc_error_yr"}
ADDED |= {"gw_sources", "gamma_sources", "event", "gw_utc"}


def tables(folder):
    """Return a run's summary and its tables of pairs, without what has been added to them since the release."""
    summary, *pairs = workflows.tables(folder).values()
    found = [[json.loads(summary)], *(csv.DictReader(text.splitlines()) for text in pairs)]
    return [[{name: row[name] for name in row.keys() - ADDED} for row in rows] for rows in found]


@pytest.fixture(scope="module", params=RELEASES.values())
def released(request, tmp_path_factory):
    """Make and run a search with a release. Give its folder, its tables and the flags that make it."""
    top = tmp_path_factory.mktemp("released")
    flags = ["--config-files", small.simulate(top / "data"), "--workflow-name", "w", "--output-dir", top / "run"]
    flags += ["--config-overrides", "workflow-gamma:min-llr:6", "coinc:statistic:weighted", "followup:candidates:1"]
    then = unpack(request.param, top / "code")
    run("make_workflow", *flags, **then)
    run("run_local", top / "run/w.dag", **then)
    assert not any("--source" in job.arguments for job in plan.load(top / "run").jobs)
    return top / "run", tables(top / "run"), flags


def test_it_opens_and_compares(released, tmp_path):
    folder, (_, foreground, _), _ = released

    assert "is done" in run("status", folder).stdout
    assert foreground[0]["gw_id"] in run("open_box", folder).stdout
    run("compare", folder, "--output-file", tmp_path / "compare.html")
    assert "weighted" in (tmp_path / "compare.html").read_text()


def test_it_is_reranked_scored_and_exported(released, tmp_path):
    folder, (_, foreground, _), _ = released
    opened = api.Run.open(folder)

    for table in opened.foreground, opened.rerank().foreground, opened.score(opened.gw_triggers, opened.gamma_triggers):
        assert table["ifar_yr"].tolist() == pytest.approx([float(row["ifar_yr"]) for row in foreground])
        assert (table["event"][0], table["gw_utc"][0][:4]) == (1, "2017")
    call("export", folder, "--output-dir", tmp_path / "paper")
    assert foreground[0]["gw_id"] in (tmp_path / "paper/tables/events.tex").read_text()
    assert list(tmp_path.glob("paper/data/event_1/joint_*.fits"))


def test_its_dagman_script_skips_what_is_done_and_mixes_no_versions(released):
    folder = released[0]
    made = plan.load(folder)
    hook = next(word for word in made.dag.read_text().split() if "hook" in word)

    assert subprocess.run([folder / hook, "significance"], cwd=folder, check=False).returncode == 100
    records.clear(made, made.by_name["coinc_0"])
    assert subprocess.run([folder / hook, "coinc_0"], cwd=folder, check=False).returncode == 2
    assert "made by an earlier version" in run("status", folder, status=1).stdout


def test_it_resumes_with_nothing_that_the_earlier_code_read(released):
    folder, expected, _ = released
    made = plan.load(folder)
    records.clear(made, *(job for job in made.jobs if job.executable == "coinc"))

    assert "is made again first" in run("run_local", made.dag).stdout

    assert tables(folder) == expected
    assert all(record.checksums for record in records.finished(plan.load(folder)).values())


def test_it_is_the_workflow_that_its_first_configuration_makes_today(released):
    folder, expected, flags = released

    run("make_workflow", *flags)

    assert "is done" in run("status", folder).stdout
    assert tables(folder) == expected

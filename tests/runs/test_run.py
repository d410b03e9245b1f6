"""``api.Run``: its tables, its closed box, and reranking against a plain loop and against whole workflows."""

import shutil
from dataclasses import replace

import matplotlib
import numpy as np
import pytest

from gwgbm_workflow import api
from gwgbm_workflow.core import digests
from gwgbm_workflow.store import results
from gwgbm_workflow.store.meanings import MEANINGS
from gwgbm_workflow.workflow.graph import box, plan, records
from tests import brute_force, cases, workflows
from tests.brute_force import US

SLIDES = ["workflow-gamma:nside:8", "workflow-slides:max-shift:2100"]


@pytest.fixture(scope="module")
def case():
    plain = cases.with_floors(cases.with_signal(cases.awkward(seed=4), "loud", cases.T0 + 3700 * US, 100, 20))
    return replace(plain, gw=[row | {"H1_time": row["t"] / US if n % 5 else ""} for n, row in enumerate(plain.gw)])


@pytest.fixture(scope="module")
def ini(case, tmp_path_factory):
    return case.write(tmp_path_factory.mktemp("run") / "data")


@pytest.fixture(scope="module")
def closed(ini):
    return workflows.make_and_run(ini.parent.parent / "closed", ini, overrides=SLIDES).folder


@pytest.fixture(scope="module")
def opened(closed):
    return open_box(shutil.copytree(closed, closed.with_name("opened")))


def open_box(folder):
    """Open a box whose pages were not made."""
    box.open_box(folder)
    return folder


def assert_same(table, rows, names):
    assert table.colnames == list(names)
    assert len(table) == len(rows) > 5
    for name in names:
        expected = [row[name] for row in rows]
        if table[name].dtype.kind == "f":
            np.testing.assert_allclose(
                np.ma.filled(table[name], np.nan), np.array(expected, float), 1e-6, 1e-6, err_msg=name
            )
        else:
            assert table[name].tolist() == expected, name


def test_its_tables_are_the_csv_files(opened):
    run, written = api.Run.open(str(opened)), workflows.Tables(opened)

    assert_same(run.foreground, written.foreground, results.FOREGROUND_COLUMNS)
    assert_same(run.background, written.background, results.BACKGROUND_COLUMNS)
    assert run.summary == written.summary
    assert (run.foreground["ifar_yr"].unit, run.foreground["dt"].description) == ("yr", MEANINGS["dt"].text)
    assert set(MEANINGS) == {*results.FOREGROUND_COLUMNS, *results.BACKGROUND_COLUMNS}
    assert set(run.background["gw_id"]) <= set(run.gw_triggers["id"])

    run.foreground["ln_stat"][:] = 0
    assert run.foreground["ln_stat"][0] == pytest.approx(written.foreground[0]["ln_stat"])


def test_an_event_is_the_pairs_of_one_gw_trigger(opened):
    table = api.Run.open(opened).foreground

    order = list(dict.fromkeys(table["gw_id"]))
    assert table["event"].tolist() == [order.index(name) + 1 for name in table["gw_id"]]
    assert (table["gw_id"][0], table["gw_utc"][0]) == ("G-loud", "2017-08-17T10:41:22.000")


@pytest.mark.parametrize(
    "keys",
    [
        {"statistic": "weighted", "gw_signals_per_year": 30},
        {"statistic": "naive-time", "cluster": True},
        {"statistic": "raven", "raven_gw_far_per_day": 50, "raven_gamma_far_hz": 0.1, "sky_overlap": "all-sky"},
        {"statistic": "odds", "bins": "spectrum-duration"},
        {"window_before": 2, "window_after": 20, "step": 30, "max_shift": 900, "time_prior": "physical"},
    ],
    ids=lambda keys: keys.get("statistic", "window"),
)
def test_reranking_counts_every_slide_however_few_pairs_were_kept(case, opened, keys):
    expected, before = brute_force.Search(case, brute_force.Options(**keys)), digests.checksum(opened)

    run = api.Run.open(opened).rerank(keep_loudest=20).rerank(**keys)

    rows = {(row["gw_id"], row["gamma_id"]): row for row in run.foreground}
    assert len(rows) == len(expected.foreground) > 10
    assert (len(run.background), run.summary["n_background"]) == (20, len(expected.background))
    for pair in (pair for pair in expected.foreground if abs(pair["dt"]) < 29.9):
        row = rows[pair["gw"]["id"], pair["gamma"]["id"]]
        assert row["ln_stat"] == pytest.approx(pair["ln_stat"], abs=1e-4)
        assert expected.n_louder(pair, 1e-4) <= row["n_louder"] <= 1.01 * expected.n_louder(pair, -1e-4)
        assert row["ifar_yr"] == pytest.approx(expected.ifar_yr(row["n_louder"]))
    assert digests.checksum(opened) == before


def test_reranking_several_sources_gives_the_workflows_tables(tmp_path):
    ini, changed = cases.several(seed=1).write(tmp_path / "data"), ["coinc:statistic:weighted", "coinc:cluster:yes"]
    run = api.Run.open(open_box(workflows.make_and_run(tmp_path / "run", ini, overrides=SLIDES).folder))
    shutil.move(tmp_path / "data", tmp_path / "elsewhere")

    again = run.rerank(statistic="weighted", cluster=True, background="continuous")
    foreground, background, summary = again.foreground, again.background, again.summary

    shutil.move(tmp_path / "elsewhere", tmp_path / "data")
    written = workflows.make_and_run(
        run_folder := tmp_path / "run", ini, overrides=[*SLIDES, *changed, "workflow-slides:background:continuous"]
    )
    assert_same(foreground, written.foreground, results.FOREGROUND_COLUMNS)
    assert_same(background, written.background, results.BACKGROUND_COLUMNS)
    assert summary == written.summary
    with pytest.raises(api.InputError, match="made again after it was opened here"):
        run.rerank()
    assert not api.Run.open(run_folder).is_open


@pytest.mark.parametrize("keys", [None, {}, {"background": "continuous"}], ids=["stored", "slides", "continuous"])
def test_a_closed_box_shows_no_zero_lag_and_no_time(case, closed, opened, keys):
    run = api.Run.open(closed) if keys is None else api.Run.open(closed).rerank(**keys)

    for show in lambda: run.foreground, lambda: run.plot("count_against_ifar"):
        with pytest.raises(api.InputError, match=r"the box is closed.*gwgbm_open_box"):
            show()
    background, gw, gamma = run.background, run.gw_triggers, run.gamma_triggers
    assert background.colnames == list(results.BACKGROUND_COLUMNS)
    assert background["shift"].mask.all()
    for table in background, gw, gamma:
        cells = [cell for name in table.colnames for cell in table[name].tolist() if cell is not None]
        assert {row["id"] for row in case.gw + case.gamma}.isdisjoint(cells)
        assert not any(".fits" in cell if isinstance(cell, str) else cell > 1e9 for cell in cells)
    llr = dict(zip(gamma["id"], gamma["llr"], strict=True))
    assert [llr[name] for name in background["gamma_id"]] == background["llr"].tolist()
    assert gamma["llr"].tolist() != api.Run.open(opened).gamma_triggers["llr"].tolist()
    if not keys:
        assert np.array_equal(background["ln_stat"], api.Run.open(opened).background["ln_stat"])


def test_it_draws_the_pages_plots_for_a_new_ranking(opened):
    run = api.Run.open(opened).rerank("weighted")

    before = dict(matplotlib.rcParams)
    (count, *_) = run.plot().axes[0].lines
    assert all(matplotlib.rcParams[name] == before[name] for name in ("font.size", "axes.grid", "figure.figsize"))
    assert count.get_xdata()[0] == run.foreground["ifar_yr"][0]
    assert run.plot("rate").axes[0].lines[0].get_xdata()[0] == run.background["ln_stat"][0]
    assert all(run.plot(name).axes for name in ("rate_against_shift", "mock_foreground"))
    for name, words in ("efficiency", "no injections"), ("pie", "Choose among count_against_ifar"):
        with pytest.raises(api.InputError, match=words):
            run.plot(name)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"min_llr": 7}, "takes no key min_llr"),
        ({"window": -1}, r"rerank: \[coinc\] window = -1 must be above 0"),
        ({"window": 50}, "slides would share pairs"),
        ({"statistic": "best"}, "must be one of full"),
        ({"statistic": len}, "is no statistic"),
    ],
)
def test_a_bad_keyword_is_named(closed, keys, words):
    with pytest.raises(api.InputError, match=words):
        api.Run.open(closed).rerank(**keys)


def test_a_run_without_what_a_statistic_needs_says_so(ini, tmp_path):
    folder = workflows.make_and_run(tmp_path, ini, overrides=[*SLIDES, "coinc:statistic:naive-time"]).folder

    with pytest.raises(api.InputError, match="stores no GW maps"):
        api.Run.open(folder).rerank("full")


def test_a_background_that_is_out_of_date_is_not_opened(ini, closed, tmp_path):
    folder = shutil.copytree(closed, tmp_path / "run")
    made = plan.load(folder)
    records.clear(made, *(job for job in made.jobs if job.sealed))
    assert len(api.Run.open(folder).background)

    workflows.make(folder, ini, overrides=[*SLIDES, "workflow-gamma:min-llr:7"])

    with pytest.raises(api.InputError, match="weigh_triggers is not done"):
        api.Run.open(folder)
    with pytest.raises(api.InputError, match="is not a workflow"):
        api.Run.open(tmp_path)

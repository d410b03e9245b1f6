"""Every warning reaches both pages, summary.json and the terminal, and a run that cannot judge says so."""

from dataclasses import replace

import pytest

from gwgbm_workflow.ranking import qg
from gwgbm_workflow.store import models
from gwgbm_workflow.workflow.graph import plan
from tests import cases, samples
from tests.brute_force import US, Options
from tests.cases import T0, Case
from tests.pages import Page
from tests.support import call
from tests.test_injections import SECTION, TABLE_INI, write_injections
from tests.workflows import make_and_run, run_nodes

QUICK = [*Options().overrides(), "followup:candidates:0", "followup:background:0"]
SEGMENTS = [(T0, T0 + 2000 * US)]


def opened(folder, capsys):
    """Return what gwgbm_open_box prints."""
    run_nodes(plan.load(folder))
    capsys.readouterr()
    call("open_box", folder)
    return capsys.readouterr().out


def sparse(slid_pairs):
    """One GW trigger with one partner at zero lag, and one in each of so many slides."""
    case = cases.with_signal(Case([], [], SEGMENTS, SEGMENTS), "x", T0 + 100 * US, 40, 10)
    later = [case.gamma[0] | {"id": f"B{n}", "t": T0 + (110 + 70 * n) * US} for n in range(1, slid_pairs + 1)]
    return replace(case, gamma=case.gamma + later)


def test_warnings_of_every_origin_reach_every_place(tmp_path, capsys):
    case = cases.awkward(seed=1, n_gw=8, n_gamma=60)
    case = replace(case, gw=[row | {"log_bsn": 9.0} for row in case.gw])
    loud = sparse(0)
    row = {"gps_time": loud.gw[0]["t"] / US, "distance_mpc": 9, "volume_mpc3": 1, "gw_id": "G-x", "gamma_id": "B-x"}
    write_injections(tmp_path, [row], [loud.gw[0] | {"log_bsn": 9.0}], [loud.gamma[0] | {"spectrum": "unheard-of"}])
    ini = case.write(tmp_path, TABLE_INI)
    (tmp_path / "gw_0.fits").unlink()
    models.write_qg(tmp_path / "qg.hdf", qg.train(*samples.gw_samples(60, 80)))
    overrides = [*QUICK, "coinc:statistic:naive-time-sky", f"{SECTION}:compare:full"]
    overrides += ["combine_statistic:bins:spectrum-duration", "workflow-gw:missing-maps:uniform"]

    tables = make_and_run(tmp_path / "run", ini, overrides=[*overrides, f"qg_kde:model-file:{tmp_path}/qg.hdf"])

    warnings, printed = tables.summary["warnings"], opened(tables.folder, capsys)
    for words in "uniform sky map. The sky", "no false-alarm rate", "Qg is too rough", "injections count as missed":
        assert sum(words in warning for warning in warnings) == 1
    pages = [Page(tables.folder / "results" / name).text for name in ("index.html", "open_box/index.html")]
    for text in printed, *pages:
        assert [text.count(warning) for warning in warnings] == [1] * text.count("Warning")
    (writer,) = (job for job in plan.load(tables.folder).jobs if "results/summary.json" in job.outputs)
    assert not writer.sealed


@pytest.mark.parametrize(
    ("override", "title", "cause"),
    [
        ("workflow-gw:max-far-per-day:1e-9", "GW", "every one was cut (FAR"),
        ("workflow-gamma:min-llr:1e6", "gamma-ray", "every one was cut (LLR"),
    ],
)
def test_a_run_whose_triggers_are_all_cut_says_that_none_was_searched(tmp_path, override, title, cause):
    tables = make_and_run(tmp_path / "run", sparse(3).write(tmp_path), overrides=[*QUICK, override])

    (warning,) = tables.summary["warnings"]
    assert f"no {title} trigger was searched: {cause}" in warning


def test_triggers_outside_the_joint_time_are_not_said_to_lack_a_partner(tmp_path, capsys):
    case = replace(sparse(25), gamma_segments=[(T0 + 150 * US, T0 + 2000 * US)])

    tables = make_and_run(tmp_path / "run", case.write(tmp_path), overrides=QUICK)

    for text in opened(tables.folder, capsys), Page(tables.folder / "results/open_box/index.html").text:
        assert "no candidate, because no GW trigger was searched" in text
        assert "(1) lie outside the joint live time" in text
        assert "within the window" not in text


@pytest.mark.parametrize(("slid_pairs", "too_small"), [(0, True), (19, True), (20, False)])
def test_twenty_background_pairs_are_needed(tmp_path, slid_pairs, too_small):
    tables = make_and_run(tmp_path / "run", sparse(slid_pairs).write(tmp_path), overrides=QUICK)

    assert tables.summary["n_background"] == slid_pairs
    assert [row["background_too_small"] for row in tables.foreground] == [too_small]
    assert ["too small to judge any" in warning for warning in tables.summary["warnings"]] == [True] * too_small


def test_only_the_pair_in_a_small_bin_is_shown_without_a_significance(tmp_path, capsys):
    case = sparse(22)
    case.gamma.append(case.gamma[0] | {"id": "B-alone", "t": T0 + 95 * US, "duration": 8.192, "q_gamma": 1e4})
    overrides = [*QUICK, "combine_statistic:bins:spectrum-duration", "followup:candidates:1"]

    tables = make_and_run(tmp_path / "run", case.write(tmp_path), overrides=overrides)

    (line,) = (line for line in opened(tables.folder, capsys).splitlines() if "G-x" in line)
    assert "B-x" in line and "< " in line
    (event,) = Page(tables.folder / "results/open_box/index.html").rows("Event", "Sigma")
    assert (event["Gamma-ray trigger"], event["Pairs"], event["p-value"][:2]) == ("B-x", "2", "< ")
    followup = Page(tables.folder / "results/open_box/2_followups/candidate_1/index.html")
    (other,) = followup.rows("Gamma-ray trigger", "IFAR (yr)")
    assert (other["Gamma-ray trigger"], other["IFAR (yr)"]) == ("B-alone", "background too small to judge")
    assert not {"Exclusive IFAR (yr)", "p-value"} & set(other)
    assert "in 1 of the 2 bins" in tables.summary["warnings"][0]

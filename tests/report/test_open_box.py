"""The open box's numbers against the CSV files and independent formulae."""

import math
import re
from statistics import NormalDist

import numpy as np
import pytest
from astropy.time import Time
from astropy.utils import iers

from gwgbm_workflow.ranking.statistics import STATISTICS
from gwgbm_workflow.ranking.statistics.raven import Raven
from gwgbm_workflow.report import ifar_plots, pair_tables
from gwgbm_workflow.search.settings import Settings
from tests import memory_search
from tests.support import call
from tests.workflows import make


def test_the_table_says_what_the_csv_does(run):
    shown, events = run.pages["open_box/index.html"].rows("Event", "Sigma"), run.tables.events
    assert (shown[0]["IFAR (yr)"][:2], shown[0]["p-value"][:2], shown[0]["Sigma"][:2]) == ("> ", "< ", "> ")

    assert len(events) < len(run.tables.foreground)
    for cells, (row, *others) in zip(shown, events, strict=True):
        assert [cells["Event"], cells["Pairs"]] == [f"{row['event']:.0f}", str(1 + len(others))]
        for title, name in ("IFAR (yr)", "ifar"), ("Exclusive IFAR (yr)", "ifar_exc"):
            assert cells[title].startswith(">") == row[f"{name}_is_limit"]
            assert float(cells[title].lstrip("> ")) == pytest.approx(row[f"{name}_yr"], rel=0.005)
        sigma = f"{-NormalDist().inv_cdf(row['p_value']):.1f}" if row["p_value"] < 0.5 else ""
        assert cells["Sigma"].lstrip("> ") == sigma
        with iers.conf.set_temp("auto_download", False):
            utc = Time(cells["GW time (UTC)"]).gps
        assert [utc, float(cells["GW time (GPS)"])] == pytest.approx([row["gw_time"]] * 2, abs=6e-4, rel=0)
        terms = [float(cells[f"{name} term"]) for name in ("GW", "Gamma-ray", "Time", "Sky")]
        factors = [1 / (1 + math.exp(row[name])) for name in ("ln_q_g", "ln_q_gamma")]
        factors += [1 - abs(row["dt"]) / 30, row["i_sky"]]
        assert terms == pytest.approx([math.log(x) if x else -math.inf for x in factors], abs=0.03)


def test_the_terminal_gives_the_pages_sentence_and_five_events(run, capsys):
    call("open_box", run.tables.folder)

    _, sentence, table, *_ = capsys.readouterr().out.split("\n\n")
    assert sentence in run.pages["open_box/index.html"].text and "event 1 less than once in" in sentence
    assert [line.split()[:4] for line in table.splitlines()[2:]] == [
        [str(number), str(len(pairs)), pairs[0]["gw_id"], pairs[0]["gamma_id"]]
        for number, pairs in enumerate(run.tables.events[1:5], 2)
    ]


def test_the_events_that_removal_took_are_named_and_not_flagged(run):
    page = run.pages["open_box/index.html"]
    taken = sorted({int(row["event"]) for row in run.tables.foreground if row["removed"]})

    named = re.search(r"which holds events? (.*?)\. ", page.text)[1]

    assert list(map(int, re.findall(r"\d+", named))) == taken
    assert "no veto" in page.text and "Removed" not in page.text


@pytest.mark.parametrize("time_prior", ["triangle", "physical"])
@pytest.mark.parametrize("statistic", STATISTICS)
def test_the_terms_of_every_statistic_add_up(statistic, time_prior):
    rng, ranking = np.random.default_rng(0), Raven(200, 0.02) if statistic == "raven" else STATISTICS[statistic]()
    settings = Settings(10**7, 3 * 10**7, 7 * 10**7, 5, ranking, time_prior=time_prior)
    search = memory_search.noise(rng, settings)
    maps = [
        memory_search.Maps(rng.dirichlet(np.ones(12), len(side["time_us"])), 1) for side in (search.gw, search.gamma)
    ]
    pairs = memory_search.run(search, None if statistic == "naive-time" else maps)[1].loudest
    assert np.isfinite(pairs["ln_stat"]).sum() > 20

    assert sum(pair_tables.terms(search, pairs).values()) == pytest.approx(pairs["ln_stat"], abs=1e-5)


def test_the_curve_counts_pairs_at_or_above_each_ifar():
    axes = ifar_plots.count_axes()[1]
    ifar_plots.set_limits(axes, np.array([0.1, 10]), 3)

    ifar_plots.draw_count(axes, np.array([1.0, 10.0, 3.0]), np.array([False, True, False]), "k", "")

    steps, _, limits = axes.lines
    corners = [[10, 1], [3, 1], [3, 2], [1, 2], [1, 3], [0.1, 3], [0.1, 3]]
    assert steps.get_path().vertices.tolist() == corners
    assert limits.get_xydata().tolist() == [[10, 1]]


def test_a_statistic_of_20000_without_maps(variant):
    (loudest, *_), followup = variant.tables.background, variant.pages["open_box/2_followups/background_1/index.html"]
    assert loudest["ln_stat"] > 19_800

    assert followup.facts("The pair")["ln L"] == f"{loudest['ln_stat']:.2f}"
    assert "Sky term" not in variant.pages["open_box/index.html"].rows("Event", "Sigma")[0]
    assert (variant.results / "4_mock_foreground/turnover.png").exists()
    assert not (variant.results / "open_box/2_followups/candidate_2").exists(), "left from the earlier settings"


def test_follow_ups_can_be_turned_off(run, tmp_path):
    made = make(tmp_path, run.ini, overrides=["followup:candidates:0", "followup:background:0"])

    assert [job.name for job in made.jobs if job.executable in ("page", "followup")] == [
        "page_closed_box",
        "page_open_box",
    ]

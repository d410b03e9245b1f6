"""The sensitivity page, on injections that each method finds out to a known distance."""

import re

import numpy as np
import pytest

from gwgbm_workflow.ranking.statistics.full import Full
from gwgbm_workflow.ranking.statistics.raven import Raven
from gwgbm_workflow.report import sensitivity
from gwgbm_workflow.report.document import Site
from gwgbm_workflow.store.injections import write_sensitivity
from tests import pages
from tests.plots import measured


class Mine(Full):
    name = "Mine"
    summary = "Ranks by <b>colour</b>."


@pytest.mark.parametrize(("duty", "expected"), [(1, 200), (1 / 8, 100)])
def test_the_distance_is_that_of_the_sphere_found_averaged_over_gw_time(duty, expected):
    answer = sensitivity.answer(measured({"full": 200, "gw-only": 280}, duty))

    value, error = map(float, re.search(r"to (\S+) ± (\S+) Mpc at an exclusive IFAR of 100 yr", answer).groups())
    assert value == pytest.approx(expected, abs=1)
    assert error == pytest.approx(expected / 3 * np.sqrt((27 / 8 - 1) / 3000), rel=0.2)


@pytest.mark.parametrize(
    ("reaches", "words"),
    [
        ({"full": 200, "raven": 150, "gw-only": 260}, "Of the 2 rankings measured, this search's is the best."),
        ({"full": 100, "raven": 200}, "“raven” is the best: it sees 200 ± 2 Mpc, which is 8.01 ± "),
        ({"full": 200, "raven": 200.2, "odds": 99}, "the best: “raven” and “full” are level within"),
        ({"full": 200, "gw-only": 260}, "No other ranking was measured."),
        ({"full": 300}, "to at least 300 Mpc"),
        ({"full": 0, "raven": 0}, "finds no injection at an exclusive IFAR of 100 yr. Nor does any other ranking."),
        ({"full": 0, "raven": 200}, "“raven” is the best: it sees 200 ± 2 Mpc."),
    ],
)
def test_the_best_ranking_must_lead_by_more_than_chance(reaches, words):
    assert words in sensitivity.answer(measured(reaches))


def test_users_statistics_look_like_no_other_method():
    methods = dict.fromkeys(["Mine", "full", "raven", "_Other", "gw-only"], 100)

    handles, labels = sensitivity.plots(measured(methods))[0][1].axes[0].get_legend_handles_labels()

    assert [label.strip() for label in labels] == ["Mine (this search)", "full", "raven", "_Other", "gw-only"]
    assert len({bars[0].get_color() for bars in handles}) == len({bars[0].get_marker() for bars in handles}) == 5


def test_the_page_opens_with_the_answer_and_defines_every_method(browser, tmp_path):
    injected = measured({"Mine": 200, "raven": 150, "Other": 100, "gw-only": 260})
    write_sensitivity(tmp_path / "s.hdf", injected)
    (tmp_path / "sensitivity.csv").touch()
    items = sensitivity.section(tmp_path / "s.hdf", Mine(), ["Warning: too few slides."])
    Site("", None).write_section(tmp_path / "index.html", "5", "Sensitivity", items)

    pages.check_on_a_phone(browser, tmp_path / "5/index.html", tmp_path)

    answer, warning, meaning, *_ = pages.opening(browser)
    assert answer.startswith("This search, ranked by “Mine”, sees mergers like the injections to 200 ± 2 Mpc")
    assert warning == "Warning: too few slides." and "within 30° of the line of sight" in meaning
    page = pages.read_site(tmp_path)["5/index.html"]
    assert "../sensitivity.csv" in page.addresses and "gw-only is not comparable" in page.text
    assert list(page.facts("What each method ranks by").items())[:3] == [
        ("Mine (this search)", Mine.summary),
        ("raven", Raven.summary),
        ("Other", "The user's own statistic."),
    ]

"""The how-to of docs/photons.md, typed as the manual gives it."""

import csv
import re

import pytest

from tests import manual
from tests.workflows import Tables


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("how-to")
    manual.follow("photons.md", folder)
    return folder


def test_the_simulated_merger_ranks_first(folder):
    with (folder / "sim/truth.csv").open() as file:
        signal = {row["instrument"]: row for row in csv.DictReader(file) if row["kind"] == "signal"}
    best = Tables(folder / "run").foreground[0]

    assert best["gw_id"] == signal["gw"]["id"]
    middle = float(signal["gamma"]["gps_time"]) + float(signal["gamma"]["duration"]) / 2
    assert abs(best["gamma_time"] - middle) < (best["duration"] + float(signal["gamma"]["duration"])) / 2
    assert best["i_sky"] > 3


def test_the_follow_up_has_light_curves_every_bin_and_the_map_that_was_ranked(folder):
    (page,) = folder.glob("run/results/open_box/*/candidate_1")
    text = (page / "index.html").read_text()

    for name in "light_curve_by_detector", "light_curve_by_energy", "waterfall_unclustered", "gamma_map":
        assert f"{name}.png" in text and (page / f"{name}.png").stat().st_size > 10_000
    drawn, ranked = re.search(r"drawn here is ([\d.]+)\. .*? found ([\d.]+\d)", text).groups()
    assert float(drawn) == pytest.approx(float(ranked), rel=0.02)


def test_the_closed_box_accounts_for_all_the_time_and_says_what_is_simulated(folder):
    text = " ".join(re.sub(r"<[^>]+>", " ", (folder / "run/results/1_triggers/index.html").read_text()).split())

    assert "In all 900.000 s" in text
    assert re.search(r"Left out: too near an edge of the data to fit the background [12]\d\.\d+ s", text)
    assert "The photons are simulated." in text and "The response tables are simulated." in text

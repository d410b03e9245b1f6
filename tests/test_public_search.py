"""The manual's search of public lists, typed as it is given, against a count made with numpy."""

import csv
import re

import numpy as np
import pytest
from astropy.time import Time
from astropy.utils import iers

from gwgbm_workflow.workflow.graph import plan, records
from tests import manual
from tests.workflows import Tables


@pytest.fixture(scope="module")
def folder(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("public")
    for path in data.glob("lists/g*/*"):
        (folder / path.name).symlink_to(path)
    manual.follow("public-search.md", folder)
    return folder


@pytest.mark.parametrize(("name", "dt"), [("perera", 2.004), ("gbm", 2.028)])
def test_gw170817_is_the_only_pair_and_the_manual_gives_its_ifar(folder, name, dt):
    tables, made = Tables(folder / name), plan.load(folder / name)

    (pair,) = tables.foreground
    assert (pair["gw_id"], round(pair["dt"], 3), tables.summary["n_gw"]) == ("170817_124104", dt, 478)
    assert tables.summary["foreground_time_s"] / 86400 == pytest.approx(445.4, abs=0.05)
    assert len(made.jobs) <= 60
    assert max(job.memory_mb for job in made.jobs if job.executable != "followup") <= 1000
    assert len(records.finished(made)) == len(made.jobs)
    ifar = f"{'> ' if pair['ifar_is_limit'] else ''}{round(pair['ifar_yr'], -1):,.0f} yr"
    for page in manual.DOCS / "public-search.md", manual.DOCS.parent / "README.md":
        assert ifar in re.sub(r"\s+", " ", page.read_text())


def test_a_position_from_follow_up_is_neither_used_nor_drawn(folder):
    perera, gbm = (folder / name / "results/open_box/2_followups/candidate_1" for name in ("perera", "gbm"))

    assert (perera / "gamma_map.png").exists() and not (gbm / "gamma_map.png").exists()
    assert "taken as uniform, because follow-up" in (gbm / "index.html").read_text()


def test_the_background_is_every_slid_pair_of_the_two_lists(folder):
    with (folder / "trigger_index_alltrigs.csv").open() as file:
        gw = np.array([float(row["gps"]) for row in csv.DictReader(file) if row["source"] == "4-OGC"])
    with (folder / "perera_et_al_2026_gbm_grb_catalog.csv").open() as file, iers.conf.set_temp("auto_download", False):
        gamma = Time([row["trigtime"] for row in csv.DictReader(file)]).gps
    start, end = np.concatenate([np.loadtxt(path)[:, :2] for path in folder.glob("segments/o[123]*")]).T

    def is_observed(time):
        return np.sum((start <= time[:, None]) & (time[:, None] < end), axis=1) >= 2

    gw = gw[is_observed(gw)]
    slide = np.round((gw[:, None] - gamma) / 70)
    shifted = gamma + 70 * slide
    close = (np.abs(shifted - gw[:, None]) < 30) & (slide != 0) & (np.abs(slide) <= 2571)

    assert Tables(folder / "perera").summary["n_background"] == is_observed(shifted[close]).sum() > 2000

import math

import numpy as np
import pytest
from astropy.table import Table

from gwgbm_workflow.localise.agreement import Agreement, compare

META = {"log_bci": 3.0, "log_bsn": 20.0, "distmean": 200.0, "diststd": 50.0}


def on_faces(weights, order=0, **meta):
    """Return a map that spreads these probabilities evenly over the first of HEALPix's twelve faces."""
    prob = np.repeat(np.pad(weights, (0, 12 - len(weights))), 4**order)
    return Table({"UNIQ": 4 * 4**order + np.arange(len(prob)), "PROBDENSITY": prob * 3 / np.pi}, meta=META | meta)


def test_differences_are_ours_less_bayestars_whatever_the_pixels():
    ours = on_faces([0.5, 0.5], log_bci=3.1, log_bsn=19.0, distmean=210.0, diststd=49.5)
    found = compare(ours, on_faces([0.2, 0.7, 0.1], order=3))
    assert list(vars(found).values()) == pytest.approx([0.3, 0.1, -1, 0.05, -0.01, 20])
    assert found.exceeded() == ["total_variation", "log_bsn", "distance_mean"]


@pytest.mark.parametrize(("moved_by", "expected"), [(3, 0), (4, 1)])
def test_only_what_nside_128_resolves_counts(moved_by, expected):
    maps = [on_faces([0.0], order=8) for _ in range(2)]
    for skymap, pixel in zip(maps, (0, moved_by), strict=True):
        skymap["PROBDENSITY"][pixel] = len(skymap) / (4 * np.pi)
    assert compare(*maps).total_variation == pytest.approx(expected)


def test_a_map_without_a_distance_does_not_agree():
    ours = on_faces([1.0])
    del ours.meta["diststd"]
    assert compare(ours, on_faces([1.0])).exceeded() == ["distance_width"]
    assert Agreement(math.nan, 0, 0, 0, 0).exceeded() == ["total_variation"]


@pytest.mark.parametrize(
    ("difference", "log_bsn", "agrees"), [(0.14, 1, True), (-0.16, 100, False), (0.9, 1000, True), (1.1, 1000, False)]
)
def test_a_loud_trigger_may_differ_by_a_share_of_its_log_bsn(difference, log_bsn, agrees):
    assert Agreement(0, 0, difference, 0, 0, log_bsn).exceeded() == ([] if agrees else ["log_bsn"])

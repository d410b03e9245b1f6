"""Ranking hosts, against ligo.skymap."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from ligo.skymap import distance
from ligo.skymap.io import read_sky_map
from ligo.skymap.postprocess import crossmatch

from gwgbm_workflow.core import multiorder, sky
from gwgbm_workflow.localise import hosts, joint
from gwgbm_workflow.sources.galaxies import read_galaxies


def test_glade_is_ranked_as_ligo_skymap_ranks_it(data, tmp_path):
    found = joint.combine(data / "gw/skymaps/S190814bv_bayestar.multiorder.fits", sky.fisher_map(32, 15, -28, 5), None)
    joint.write(tmp_path / "joint.fits", found, joint.Names("a", "b", 1e9, 1e9))
    galaxies = read_galaxies(data / "lists/glade_S190814bv_2000.csv")

    ranked = hosts.rank(found.pixels, galaxies, len(galaxies))

    table = ranked.table
    sky_map, mpc = read_sky_map(tmp_path / "joint.fits", moc=True), table["distance_mpc"]
    theirs = crossmatch(sky_map["UNIQ", "PROBDENSITY"], SkyCoord(table["ra_deg"], table["dec_deg"], unit="deg"))
    pixels = sky_map[[np.flatnonzero(sky_map["PROBDENSITY"] == value)[0] for value in theirs.probdensity]]
    along = distance.conditional_pdf(mpc, pixels["DISTMU"], pixels["DISTSIGMA"], pixels["DISTNORM"])
    np.testing.assert_allclose(table["prob_per_mpc3"], theirs.probdensity * along / mpc**2, rtol=1e-6)
    np.testing.assert_allclose(table["sky_level"], theirs.searched_prob, atol=1e-3)
    assert ranked.in_region == pytest.approx(np.count_nonzero(theirs.searched_prob < 0.9), abs=2)
    assert (np.diff(table["prob_per_mpc3"]) <= 0).all() and table["share"].sum() == pytest.approx(1)


def test_without_distances_every_galaxy_is_ranked_by_position(tmp_path):
    columns = {"name": ["b", "c", "a", "opposite"], "ra": [44, 60, 40, 220], "dec": [20, 20, 20, -20]}
    Table(columns | {"dist": [1, 2, np.nan, 3]}).write(tmp_path / "g.csv")

    ranked = hosts.rank(multiorder.of_flat(sky.fisher_map(64, 40, 20, 3)), read_galaxies(tmp_path / "g.csv"), 10)

    assert ranked.table["name"].tolist() == ["a", "b", "c"] and (ranked.in_3d, ranked.in_region) == (False, 2)
    assert ranked.table["prob_per_deg2"][0] == pytest.approx(1 / (2 * np.pi * 3**2), rel=0.03)

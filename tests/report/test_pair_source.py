"""What a follow-up says of the source, with the real maps of GW170817 and GRB 170817A."""

import csv
import re
from dataclasses import replace

import healpy
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.cosmology import Planck15, z_at_value
from ligo.skymap import distance, moc
from ligo.skymap.io import read_sky_map

from gwgbm_workflow.localise import joint
from gwgbm_workflow.report import pair_source
from gwgbm_workflow.sources.galaxies import read_galaxies
from tests import pages
from tests.workflows import make, run_nodes

GALAXIES = (
    "name,ra,dec,distance_mpc\n=too far<b>,194.3,-17.9,70\nNGC 4993,197.45037,-23.38148,40.7\n"
    "no distance,194.3,-17.9,\nbeside it,200,-18,40\n"
)


def write_inputs(folder, data, galaxies=GALAXIES):
    """The second pair has a GW map with no distance, and a position that is finer than any pixel."""
    maps = data / "gw/skymaps"
    (folder / "gw.csv").write_text(
        f"id,gps_time,rho_hat,skymap\nGW170817,1187008882.43,30,{maps}/GW170817_H1L1V1_as_MS181101ab.multiorder.fits\n"
        "flat,1187009882,9,uniform.fits\n"
    )
    healpy.write_map(folder / "uniform.fits", np.full(12, 1 / 12), nest=True)
    (folder / "gamma.csv").write_text(
        "id,gps_time,llr,fluence (10-1000 keV),skymap,ra_deg,dec_deg,sigma_deg\n"
        f"GRB 170817A,1187008884.47,70,2.8e-7,{data}/gbm/real/gbuts_healpix_systematic.fits,,,\n"
        "narrow,1187009884,9,1e-6,,200,-18.1,0.001\n"
    )
    (folder / "on.txt").write_text("1187000000 1187020000\n")
    (folder / "galaxies.csv").write_text(galaxies)
    (folder / "a.ini").write_text(
        "[workflow-gw]\ntriggers = gw.csv\nsegments = on.txt\n[workflow-gamma]\ntriggers = gamma.csv\n"
        "segments = on.txt\n[coinc]\nstatistic = naive-time\nsky-overlap = all-sky\n"
        "[followup]\nbackground = 0\ngalaxies = galaxies.csv\n"
    )
    return folder / "a.ini"


@pytest.fixture(scope="module")
def followups(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    made = make(folder / "run", write_inputs(folder, data))
    run_nodes(replace(made, jobs=[job for job in made.jobs if not job.name.startswith("page")]))
    return folder / "run/results/open_box/2_followups"


@pytest.fixture(scope="module")
def page(followups):
    return pages.Page(followups / "candidate_1/index.html")


@pytest.fixture(scope="module")
def joint_map(followups, page):
    first, second = (address for address in page.addresses if ".fits" in address)
    assert first.startswith("joint_GW170817_GRB-170817A_") and second == "joint.fits.gz"
    return read_sky_map(followups / "candidate_1" / first, moc=True)


def test_the_position_distance_and_energy(page, joint_map):
    facts = page.facts("The source")
    order, pixel = moc.uniq2nest(joint_map["UNIQ"][np.argmax(joint_map["PROBDENSITY"])])
    peak = SkyCoord(*healpy.pix2ang(2 ** int(order), pixel, nest=True, lonlat=True), unit="deg")
    prob = joint_map["PROBDENSITY"] * moc.uniq2pixarea(joint_map["UNIQ"])
    layers = [joint_map[name] for name in ("DISTMU", "DISTSIGMA", "DISTNORM")]
    mpc = distance.marginal_ppf([0.5, 0.05, 0.95], prob, *layers) * units.Mpc
    energy = 4 * np.pi * mpc.to_value("cm") ** 2 * 2.8e-7 / (1 + z_at_value(Planck15.luminosity_distance, mpc).value)

    for text in facts["Best position (J2000)"], facts["Best position: RA, Dec (deg)"].replace(",", ""):
        assert SkyCoord(text, unit="deg").separation(peak).arcsec < 10
    assert facts["Distance (Mpc)"] == "{:.1f} ± {:.1f}".format(
        *distance.parameters_to_marginal_moments(prob, *layers[:2])
    )
    shown = [float(text) for text in re.findall(r"[\d.]+e\+\d+", facts["Isotropic energy (erg)"])]
    assert shown == pytest.approx(energy, rel=0.003) and facts["Its band"] == "10-1000 keV"


def test_ngc_4993_is_the_likeliest_host(followups, page):
    assert [row["Galaxy"] for row in page.rows("Galaxy")][:2] == ["NGC 4993", "=too far<b>"]
    assert "Not ranked for lack of a distance: 1, with 1 in that region" in page.text
    assert "none of these galaxies fits" not in page.text
    with (followups / "candidate_1/hosts.csv").open() as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["NGC 4993", "'=too far<b>", "beside it"]


def test_the_flat_file_has_the_same_pair_and_distances(followups, joint_map):
    (prob, mu, sigma, norm), header = read_sky_map(followups / "candidate_1/joint.fits.gz", nest=True, distances=True)
    likely = prob > 1e-9

    assert (header["GWID"], header["GAMMAID"], len(prob)) == ("GW170817", "GRB 170817A", 12 * 512**2)
    moments = distance.parameters_to_marginal_moments(prob[likely].astype(float), mu[likely], sigma[likely])
    assert moments == pytest.approx((joint_map.meta["distmean"], joint_map.meta["diststd"]), rel=1e-3)
    np.testing.assert_allclose(norm[likely], distance.parameters_to_moments(mu[likely], sigma[likely])[2], rtol=1e-6)


def test_with_no_distance_hosts_are_ranked_by_position_and_there_is_no_energy(followups):
    page = pages.Page(followups / "candidate_2/index.html")

    assert "ranked in two dimensions" in page.text and "Isotropic energy (erg)" not in page.facts("The source")
    assert [row["Galaxy"] for row in page.rows("Galaxy")] == ["beside it"]  # a pixel away from the position


def test_a_bad_table_is_refused_when_the_workflow_is_made(data, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        make(tmp_path / "run", write_inputs(tmp_path, data, GALAXIES + "bad,10,95,40\n"))

    assert "galaxies.csv: line 6: dec = '95' is not a declination" in capsys.readouterr().err


def test_a_changed_table_redoes_the_follow_ups_and_not_the_search(data, tmp_path):
    before = make(tmp_path / "run", ini := write_inputs(tmp_path, data))
    (tmp_path / "galaxies.csv").write_text(GALAXIES + "new,10,5,40\n")

    changed = {job.name for job in make(tmp_path / "run", ini).jobs if job.key != before.by_name[job.name].key}

    assert "followup" in changed and changed <= {"followup", "page_open_box", "page_closed_box"}


@pytest.mark.parametrize(
    ("row", "warned"), [("197.45,-23.38,40", False), ("197.45,-23.38,90", True), ("205,-18,40", True)]
)
def test_a_share_of_one_is_not_believed_of_a_galaxy_that_does_not_fit(data, tmp_path, row, warned):
    found = joint.combine(data / "gw/skymaps/GW170817_H1L1V1_as_MS181101ab.multiorder.fits", np.ones(12), None)
    (tmp_path / "g.csv").write_text(f"ra,dec,dist\n{row}\n")

    items = pair_source.host_items(found, read_galaxies(tmp_path / "g.csv"))

    assert any(getattr(item, "warning", False) for item in items) == warned

"""The official likelihood's values for GRB 110721A and GRB 170817A, and the search of their real counts."""

import healpy
import numpy as np
import pytest
from astropy.io import fits
from scipy.spatial.transform import Rotation, Slerp

from gwgbm_workflow import api
from gwgbm_workflow.core import gbm
from gwgbm_workflow.sources.gamma.photons import binning, files, likelihood, orbit, search, sky_maps
from gwgbm_workflow.sources.gamma.photons.response import Response
from tests.photon_files import data_of, gps_us

TRIGGER_MET = 332916465.760476
TRIGDAT = "photons/bn110721200/glg_trigdat_all_bn110721200_v01.fit"
REFERENCE = {955: (3.1775, 2.7195), 979: (27775.8630, 27785.2361), 998: (25.0408, 24.9447), 1004: (7.8634, 7.6455)}
"""By row of CSPEC, the LLR with the direct tables on the whole sky, and with the atmosphere and the Earth."""


@pytest.fixture(scope="module")
def pieces(data):
    read = {file.detector: file.path for file in files.find([data / "photons/bn110721200"]) if file.kind == "cspec"}
    return [binning.read(read[name]) for name in gbm.DETECTORS]


@pytest.fixture(scope="module")
def tables(data):
    return Response(data / "photons/made/templates")


@pytest.fixture(scope="module")
def attitude(data):
    return orbit.read_file(data / TRIGDAT)[0]


@pytest.fixture(scope="module")
def reference_bin(data, pieces):
    """Give a row's counts, with the background of rows 962 to 975, and its middle. Rows are numbered as in the file."""
    starts_us = gps_us(fits.getdata(data / "photons/bn110721200" / pieces[0].name, "SPECTRUM")["TIME"])

    def summed(name, rows):
        places = [np.searchsorted(piece.table["start_us"], starts_us[rows] - 1000) for piece in pieces]
        return np.array([piece.table[name][own].sum(axis=0) for piece, own in zip(pieces, places, strict=True)])

    def of(row):
        share = (summed("live_s", [row]) / summed("live_s", range(962, 976)))[:, None]
        background = summed("counts", range(962, 976)) * share
        values = [each[gbm.SEARCHED] for each in (summed("counts", [row]), background, background * share / 2)]
        return values, starts_us[row : row + 2].sum(keepdims=True) // 2

    return of


def searched_response(tables, earth):
    return tables.towards(np.arange(gbm.DIRECTIONS), earth)[gbm.SEARCHED].transpose(1, 2, 0)


def credible_level(prob, ra_deg, dec_deg):
    return prob[prob >= prob[healpy.ang2pix(sky_maps.NSIDE, ra_deg, dec_deg, nest=True, lonlat=True)]].sum()


@pytest.mark.parametrize("row", REFERENCE)
def test_the_official_llr_with_the_direct_tables(reference_bin, tables, row):
    response = searched_response(tables, np.array([0, 0, -1.0]))

    llr = api.gbm_llr(*reference_bin(row)[0], response, np.ones(gbm.DIRECTIONS, bool))

    assert llr == pytest.approx(REFERENCE[row][0], rel=1e-5, abs=0.01)


@pytest.mark.parametrize("row", REFERENCE)
def test_the_official_llr_with_the_atmosphere_and_the_earth(reference_bin, tables, attitude, row):
    values, middle_us = reference_bin(row)
    (earth,), (visible,) = orbit.Orbit.of([attitude]).view(middle_us)

    llr = api.gbm_llr(*values, searched_response(tables, earth), visible)

    assert tables.has_atmosphere(earth)
    assert llr == pytest.approx(REFERENCE[row][1], rel=1e-5, abs=0.01)


def test_a_trigdats_attitude_holds_at_the_end_of_each_row(data, attitude):
    rows = fits.getdata(data / TRIGDAT, "EVNTRATE")
    ends_us, first = np.unique(gps_us(rows["ENDTIME"]), return_index=True)
    time_us = ends_us[0] + np.arange(2, 590, 7) * 10**6
    expected = Slerp(ends_us - ends_us[0], Rotation.from_quat(rows["SCATTITD"][first].astype(float)))

    found = Rotation.from_matrix(orbit.Orbit.of([attitude]).attitude(time_us))

    assert np.degrees((found.inv() * expected(time_us - ends_us[0])).magnitude()).max() < 0.1
    assert np.linalg.norm(attitude["position_m"], axis=1) == pytest.approx(6.92e6, rel=0.01)


def test_grb_170817a_has_the_official_values_and_a_map_that_holds_its_galaxy(data):
    given = dict(np.load(data / "photons/made/grb170817a_reference.npz"))
    values, response = likelihood.Bin(given["counts"], given["background"], given["background_var"]), given["response"]
    time_us = np.array([0, 10**6])
    state = np.tile(1e3 * given["position_km"], (2, 1)), np.zeros(2, bool), np.tile(given["quaternion"], (2, 1))
    fermi = orbit.Orbit(time_us, *state)

    llr = api.gbm_llr(*values, response, given["visible"])
    terms = likelihood.terms(values, response.reshape(-1, 88).T).reshape(3, -1)
    template, direction = np.unravel_index(np.where(given["visible"], terms, -np.inf).argmax(), terms.shape)
    ln_sky, error = sky_maps.ln_posterior(terms, 11.986), sky_maps.systematic(direction, True)
    prob = sky_maps.drawn(sky_maps.Sky(ln_sky, fermi.attitude(time_us[:1])[0], error, fermi.earth(time_us[:1])[0]))

    area_deg2 = np.searchsorted(np.cumsum(np.sort(prob)[::-1]), 0.9) * healpy.nside2pixarea(sky_maps.NSIDE, True)
    assert llr == pytest.approx(66.2382, abs=0.01)
    assert terms[:, given["visible"]] == pytest.approx(given["llr_per_point"], abs=0.01)
    assert (template, likelihood.snr(values, response[template, direction])) == pytest.approx((1, 11.986), abs=1e-3)
    assert credible_level(prob, 197.45, -23.38) < 0.9
    assert area_deg2 == pytest.approx(1044, rel=0.1)


def test_the_search_finds_grb_110721a_where_it_was(pieces, tables, attitude):
    trigger_us = gps_us(TRIGGER_MET)
    wanted = trigger_us + np.array([[-150, 100]]) * 10**6

    triggers, skies = search.run(data_of(pieces, attitude, tables), wanted)

    llr, after_s = triggers.table["llr"], (triggers.table["time_us"] - trigger_us) / 1e6
    assert llr.max() > 27_000 and 0 < after_s[llr.argmax()] < 5
    assert credible_level(sky_maps.drawn(skies[llr.argmax()]), 332.456, -38.628) < 0.9
    assert (llr[(after_s < -5) | (after_s > 40)] < 15).all()
    assert np.diff(triggers.segments).sum() + sum(triggers.lost_us.values()) == 250 * 10**6
    assert triggers.lost_us["no position history"] > 18 * 10**6

"""The joint map, against a product of flat arrays and against ligo.skymap."""

import subprocess
import sys

import healpy
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io.fits import getheader
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from ligo.skymap import distance, moc
from ligo.skymap.io import read_sky_map
from ligo.skymap.postprocess import crossmatch
from ligo.skymap.tool import ligo_skymap_combine

from gwgbm_workflow.core import distances, sky
from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.formats import fits
from gwgbm_workflow.formats.skymaps import read_skymap
from gwgbm_workflow.localise import joint

NAMES = joint.Names("G298048", "GRB 170817A", 1187008882.43, 1187008884.47)
GW170817 = "gw/skymaps/GW170817_H1L1V1_as_MS181101ab.multiorder.fits"
GRB170817A = "gbm/real/gbuts_healpix_systematic.fits"
NGC_4993 = SkyCoord(197.45037, -23.38148, 40.7, unit=(units.deg, units.deg, units.Mpc))
NSIDE = 16
PROB = sky.fisher_map(NSIDE, 40, 20, 15)
MU = 100 + 30 * sky.pixel_vectors(NSIDE)[:, 2]
SIGMA = MU / 5
EARTH = (100.0, 20.0, 50.0)


def table_file(path, columns, **cards):
    Table(columns, meta=cards).write(path)
    return path


def written(folder, gw_map, gamma_prob, earth=None):
    """Return the joint map as ligo.skymap reads it."""
    joint.write(path := folder / joint.file_name(NAMES), joint.combine(gw_map, gamma_prob, earth), NAMES)
    return read_sky_map(path, moc=True)


def write_layout(path, layout):
    """Write PROB, MU and SIGMA, without the pixels that hardly count where the layout can leave them out."""
    prob = np.where(PROB > 1e-9, PROB, 0)
    layers, names = [prob, MU, SIGMA, np.full(len(MU), np.inf)], ["PROB", "DISTMU", "DISTSIGMA", "DISTNORM"]
    if layout == "multi-order":
        density = prob / healpy.nside2pixarea(NSIDE, degrees=True) / units.deg**2
        columns = {"UNIQ": 4 * NSIDE**2 + np.arange(len(prob)), "PROBDENSITY": density}
        columns |= {"DISTMU": MU / 1000 * units.Gpc, "DISTSIGMA": SIGMA * 1000 * units.kpc}
        table_file(path, {name: values[prob > 0][::-1] for name, values in columns.items()}, ORDERING="NUNIQ")
        return prob
    ring, partial = "ring" in layout, "partial" in layout
    layers = [np.where(prob > 0, layer, healpy.UNSEEN) if partial else layer for layer in layers]
    layers = [healpy.reorder(layer, n2r=True) if ring else layer for layer in layers]
    healpy.write_map(path, layers, nest=not ring, partial=partial, fits_IDL="1024" in layout, column_names=names)
    return prob


@pytest.mark.parametrize("layout", ["nested", "ring", "nested 1024", "partial", "partial ring", "multi-order"])
@pytest.mark.parametrize("gamma_nside", [4, 32])
def test_it_is_the_product_of_the_flat_maps_in_any_layout(tmp_path, monkeypatch, layout, gamma_nside):
    monkeypatch.setattr(fits, "_SLAB_BYTES", 9000)  # slabs that end inside a coarse pixel
    gw = write_layout(tmp_path / "gw.fits", layout)
    gamma = sky.fisher_map(gamma_nside, 60, 30, 20)
    ra, dec = healpy.pix2ang(gamma_nside, np.arange(len(gamma)), nest=True, lonlat=True)
    seen = gamma * (SkyCoord(ra, dec, unit="deg").separation(SkyCoord(*EARTH[:2], unit="deg")).deg > EARTH[2])
    expected = np.repeat(gw, 4) * np.repeat(seen, (32 // gamma_nside) ** 2)
    expected /= expected.sum()

    table = written(tmp_path, tmp_path / "gw.fits", gamma, EARTH)

    assert moc.uniq2pixarea(table["UNIQ"]).sum() == pytest.approx(4 * np.pi)  # or crossmatch takes a wrong pixel
    found = moc.rasterize(table, 5)
    prob, matters = found["PROBDENSITY"] * healpy.nside2pixarea(32), expected * len(expected) >= joint.NEGLIGIBLE
    np.testing.assert_allclose(prob[matters], expected[matters], rtol=1e-9)
    assert np.abs(prob - expected).sum() < joint.NEGLIGIBLE and np.array_equal(prob == 0, expected == 0)
    mu, sigma = np.repeat(MU, 4), np.repeat(SIGMA, 4)
    for name, layer in ("DISTMU", mu), ("DISTSIGMA", sigma), ("DISTNORM", distance.parameters_to_moments(mu, sigma)[2]):
        np.testing.assert_allclose(found[name][matters], layer[matters], rtol=1e-9)
    moments = distance.parameters_to_marginal_moments(expected, mu, sigma)
    assert (table.meta["distmean"], table.meta["diststd"]) == pytest.approx(moments, rel=1e-6)


def test_a_fine_flat_map_stays_fine_and_becomes_small(tmp_path):
    gw = sky.fisher_map(256, 40, 20, 0.5)
    path = table_file(tmp_path / "gw.fits", {"PROB": gw}, ORDERING="NESTED")
    table = written(tmp_path, path, sky.fisher_map(8, 40, 20, 20))
    assert moc.uniq2order(table["UNIQ"][np.argmax(table["PROBDENSITY"])]) == 8 and len(table) < len(gw) / 100
    assert table.colnames == ["UNIQ", "PROBDENSITY"] and "distmean" not in table.meta


def test_maps_with_no_sky_in_common_have_none(tmp_path):
    path = table_file(tmp_path / "gw.fits", {"PROB": 1.0 * (PROB.max() == PROB)}, ORDERING="NESTED")
    assert joint.combine(path, np.full(768, 1 / 768), (40, 20, 67)) is None


@pytest.mark.parametrize(("value", "message"), [(0, "zero everywhere"), (np.inf, "infinite"), (np.nan, "NaN")])
def test_a_bad_map_is_refused(tmp_path, value, message):
    path = table_file(tmp_path / "gw.fits", {"PROB": np.full(48, value, float)}, ORDERING="NESTED")
    with pytest.raises(InputError, match=message):
        joint.combine(path, np.full(12, 1 / 12), None)


def test_the_moments_of_a_line_of_sight_are_ligo_skymaps():
    layers = np.array([7 * np.array([-20, -5, -1, 0, 0.5, 4, 30, 1000]), np.full(8, 7)])
    np.testing.assert_allclose(distances.moments(layers), distance.parameters_to_moments(*layers), rtol=2e-4)


def test_pixels_without_a_distance_are_counted_and_leave_crossmatch_finite(tmp_path):
    mu, sigma, likeliest = np.full(len(PROB), 100.0), np.full(len(PROB), 10.0), np.argsort(-PROB)
    mu[likeliest[1:4]], sigma[likeliest[4:6]] = [np.inf, np.nan, -500], [0, np.nan]
    mu[likeliest[6]] = -340  # the most that can be normalised
    columns = {"PROB": PROB, "DISTMU": mu, "DISTSIGMA": sigma, "DISTNORM": np.where(mu > 0, 1 / 10100, np.inf)}
    path, uniform = table_file(tmp_path / "gw.fits", columns, ORDERING="NESTED"), np.full(12, 1 / 12)

    assert joint.combine(path, uniform, None).distance.unknown_share == pytest.approx(PROB[likeliest[1:6]].sum())
    place = SkyCoord(*healpy.pix2ang(NSIDE, likeliest[0], nest=True, lonlat=True), 100, unit=("deg", "deg", "Mpc"))
    found = crossmatch(written(tmp_path, path, uniform), place, contours=[0.5])
    assert np.isfinite([found.searched_vol, found.searched_prob_dist, *found.contour_vols, *found.contour_dists]).all()


@pytest.mark.parametrize("mu", [np.full(12, np.inf), np.ones(12) * units.s])
def test_layers_that_hold_no_distance_are_left_out(tmp_path, mu):
    columns = {"PROB": np.ones(12), "DISTMU": mu, "DISTSIGMA": np.ones(12)}
    table = written(tmp_path, table_file(tmp_path / "gw.fits", columns, ORDERING="NESTED"), PROB)
    assert table.colnames == ["UNIQ", "PROBDENSITY"]


def test_ngc_4993_has_a_searched_volume(data, tmp_path):
    gw = read_sky_map(data / GW170817, moc=True)
    table = written(tmp_path, data / GW170817, read_skymap(data / GRB170817A, 128).prob)

    fine = gw[moc.uniq2order(gw["UNIQ"]) >= 7]
    assert np.isin(fine["UNIQ"], table["UNIQ"]).all() and len(table) < 1.5 * len(gw)
    found = crossmatch(table, NGC_4993)
    assert 0 < found.searched_vol < 1000 and found.searched_prob_vol < 0.9 and found.searched_area < 31
    assert table.meta["instruments"] == {"H1", "L1", "V1"}
    assert table.meta["gps_time"] == pytest.approx(NAMES.gw_time, abs=1e-3)


def test_it_agrees_with_ligo_skymap_combine(data, tmp_path):
    gw = data / "gw/skymaps/S190425z_L1V1_bayestar.fits.gz"
    gamma = read_skymap(data / GRB170817A, 128).prob
    gamma_file = table_file(tmp_path / "gamma.fits", {"PROB": gamma}, ORDERING="NESTED")
    ligo_skymap_combine.main([str(gw), str(gamma_file), str(tmp_path / "theirs.fits")])
    (prob, mu, sigma, _), _ = read_sky_map(tmp_path / "theirs.fits", nest=True, distances=True)

    table = written(tmp_path, gw, gamma)

    found = moc.rasterize(table, 8)
    assert np.abs(found["PROBDENSITY"] * healpy.nside2pixarea(256) - prob).sum() < 1e-5
    assert prob[found["DISTMU"] != mu].sum() < 1e-5
    # ligo.skymap takes a pixel with no distance to be at 0 Mpc.
    moments = distance.parameters_to_marginal_moments(prob / prob[np.isfinite(mu)].sum(), mu, sigma)
    assert (table.meta["distmean"], table.meta["diststd"]) == pytest.approx(moments, rel=1e-5)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    path = table_file(tmp_path_factory.mktemp("joint") / "gw.fits", {"PROB": np.ones(12)}, ORDERING="NESTED")
    return path, joint.combine(path, np.full(12, 1 / 12), None)


@given(st.text("a'&/.\\ é\n=", max_size=128), st.text(max_size=128))
def test_any_ids_give_a_safe_name_and_a_sound_header(small, gw_id, gamma_id):
    names = joint.Names(gw_id, gamma_id, NAMES.gw_time, NAMES.gamma_time, [gamma_id])
    name = joint.file_name(names)
    assert name.isascii() and len(name) < 140 and not set(name) & set("/\\ '&\n")

    joint.write(path := small[0].with_name(name), small[1], names)

    header = getheader(path, 1)
    assert (header["GWGBMVER"], header["GWTIME"], header["GAMMTIME"]) == (1, NAMES.gw_time, NAMES.gamma_time)
    if "\\" not in gw_id:
        assert header["GWID"].encode().decode("unicode_escape") == gw_id.rstrip(" ")
    assert len(read_sky_map(path, moc=True)) == len(read_skymap(path, 1).prob) == 12


def test_different_pairs_have_different_names():
    pairs = [("a_b", "c", 1, 2), ("a", "b_c", 1, 2), ("a", "b_c", 1, 2.001), ("A", "b_c", 1, 2), ("é", "", 1, 2)]
    pairs += [("è", "", 1, 2), ("x" * 99 + "1", "", 1, 2), ("x" * 99 + "2", "", 1, 2)]
    assert len({joint.file_name(joint.Names(*pair)).lower() for pair in pairs}) == len(pairs)


def test_it_needs_no_library_that_is_slow_to_import(tmp_path):
    write_layout(tmp_path / "gw.fits", "multi-order")
    code = (
        "import sys, numpy, pathlib; from gwgbm_workflow.localise.joint import *\n"
        "found = combine('gw.fits', numpy.ones(192), (0, 0, 10))\n"
        "write(pathlib.Path('joint.fits'), found, Names('a', 'b', 1e9, 1e9)); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    assert not {"ligo.skymap", "healpy", "matplotlib"} & set(loaded)

"""The public Python functions, and the manual's example of them."""

import contextlib

import astropy.units as u
import healpy as hp
import numpy as np
import pytest

from gwgbm_workflow import api
from tests import cases, manual, small
from tests.workflows import make_and_run


def test_the_manuals_example_gives_the_values_in_its_comments(data, tmp_path):
    (tmp_path / "bayestar.fits.gz").symlink_to(data / "gw/skymaps/GW170817_H1L1V1_as_MS181101ab.multiorder.fits")
    (tmp_path / "gbuts_healpix_systematic.fit").symlink_to(data / "gbm/real/gbuts_healpix_systematic.fits")
    found = {}

    with contextlib.chdir(tmp_path):
        exec(manual.blocks("api.md", "python")[0], found)

    assert (round(found["i_sky"], 2), round(float(found["sigma"]), 1)) == (32.29, 3.5)


def test_a_ring_map_comes_back_nested_and_summed_down(tmp_path):
    prob = cases.blob(32, 100, -20, 15)
    hp.write_map(tmp_path / "map.fits", prob, dtype=float)

    assert api.read_skymap(str(tmp_path / "map.fits"), 8) == pytest.approx(hp.ud_grade(prob, 8, 0, "RING", "NEST", -2))
    with pytest.raises(api.InputError, match="power of two"):
        api.read_skymap(tmp_path / "map.fits", 12)


def test_a_stored_model_gives_the_searchs_qgamma(tmp_path):
    pairs = make_and_run(tmp_path / "run", small.simulate(tmp_path / "data")).foreground
    duration, llr, ln_q = (np.array([pair[name] for pair in pairs]) for name in ("duration", "llr", "ln_q_gamma"))
    model = tmp_path / "run/store/QGAMMA_MODEL.hdf"

    assert len(pairs) > 5
    assert api.ln_q_gamma(model, duration, llr) == pytest.approx(ln_q, abs=1e-9)
    assert api.ln_q_gamma(model, [[0.064], [8.192]], [6, 20, 100]).shape == (2, 3)
    with pytest.raises(api.InputError, match="above 0"):
        api.ln_q_gamma(model, 0, 10)


UNIFORM = np.full(48, 1 / 48)
COUNTS, RESPONSE, VISIBLE = np.full(4, 9.0), np.ones((3, 2, 4)), [True, False]


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (api.sky_overlap, (np.ones(48), UNIFORM), "gw_prob sums to 48"),
        (api.sky_overlap, (UNIFORM, np.full(24, 1 / 24)), r"gamma_prob has the shape \(24,\)"),
        (api.sky_overlap, (np.full(108, 1 / 108), UNIFORM), "power of two"),
        (api.sky_overlap, (UNIFORM.reshape(4, 12), UNIFORM), "shape"),
        (api.sky_overlap, (UNIFORM * np.nan, UNIFORM), "finite and not negative"),
        (api.sky_overlap, (UNIFORM, UNIFORM, (10, 100, 67)), "earth must be"),
        (api.sky_overlap, (UNIFORM, UNIFORM, 67), "earth must be"),
        (api.read_skymap, ("map.fits", 0.5), "power of two"),
        (api.ln_q_gamma, ("model.hdf", [1, 2], [5, 6, 7]), "do not broadcast"),
        (api.gbm_llr, (-COUNTS, COUNTS, COUNTS, RESPONSE, VISIBLE), "counts must be"),
        (api.gbm_llr, (COUNTS, 0 * COUNTS, COUNTS, RESPONSE, VISIBLE), "background must be"),
        (api.gbm_llr, (COUNTS, COUNTS, np.nan * COUNTS, RESPONSE, VISIBLE), "background_var must be"),
        (api.gbm_llr, (COUNTS, COUNTS, COUNTS, np.inf * RESPONSE, VISIBLE), "response must be"),
        (api.gbm_llr, (COUNTS, COUNTS, COUNTS, -RESPONSE, VISIBLE), "response must be"),
        (api.gbm_llr, (COUNTS, COUNTS, COUNTS, 0 * RESPONSE, VISIBLE), "response is 0"),
        (api.gbm_llr, (COUNTS, COUNTS, COUNTS, RESPONSE, [0, 2]), "visible must be"),
        (api.gbm_llr, (COUNTS, COUNTS, COUNTS, RESPONSE, [False, False]), "false for every direction"),
        (api.gbm_llr, (COUNTS, COUNTS, COUNTS, RESPONSE, [True]), "shapes"),
        (api.gbm_llr, (COUNTS, COUNTS, COUNTS, RESPONSE.T, VISIBLE), "shapes"),
        (api.gbm_llr, (COUNTS, COUNTS, 1, RESPONSE, VISIBLE), "shapes"),
        (api.ifar_yr, (-1, 1e7), "n_louder"),
        (api.ifar_yr, (0, 0), "background_time_s"),
        (api.ifar_yr, (0, 1e7, 0), "trials"),
        (api.p_value, (-1, 1e7), "ifar_yr"),
        (api.p_value, (1 * u.Hz, 1e7), "ifar_yr"),
        (api.sigma, (1.5,), "from 0 to 1"),
        (api.sigma, ("small",), "from 0 to 1"),
    ],
)
def test_bad_arguments_are_refused(function, arguments, message):
    with pytest.raises(api.InputError, match=message):
        function(*arguments)


def test_arguments_may_be_lists_or_carry_units():
    assert api.sky_overlap(list(UNIFORM), UNIFORM, (0, 90 * u.deg, np.pi / 3 * u.rad)) == pytest.approx(0.75 * 36 / 48)
    assert api.ifar_yr([0, 4], 100 * u.yr, trials=2) == pytest.approx([50, 10])
    assert api.p_value(365.25 * u.day, 1 * u.yr) == pytest.approx(1 - 1 / np.e)

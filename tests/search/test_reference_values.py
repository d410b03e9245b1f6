"""The numbers printed in Pillas et al. (arXiv:2306.04373) that follow from a formula."""

import numpy as np
import pytest

from gwgbm_workflow.core.sky import sky_overlap
from gwgbm_workflow.core.triggers import TriggerSet
from gwgbm_workflow.formats.skymaps import read_skymap
from gwgbm_workflow.ranking.statistics import STATISTICS
from gwgbm_workflow.search.settings import Settings
from gwgbm_workflow.search.significance import ifar_yr, p_value, sigma
from gwgbm_workflow.workflow.config import config

YEAR_S = 31_557_600
BACKGROUND_S = 1348.37 * YEAR_S


def ln_stat(name, gw, gamma, dt, i_sky):
    settings = Settings(30_000_000, 30_000_000, 70_000_000, 1, STATISTICS[name]())
    gw, gamma = ({key: np.array([value]) for key, value in (side | {"time_us": 0}).items()} for side in (gw, gamma))
    gw, gamma = TriggerSet.of("gw", gw), TriggerSet.of("gamma", gamma, np.array([[0, 10**12]]))
    statistic, i_time = (
        settings.statistic.fit(gw, gamma),
        settings.time_overlap(np.array([round(dt * 1e6)]), np.ones(1)),
    )
    return statistic.ln_statistic(i_time, i_sky, statistic.gw_weight(gw), statistic.gamma_weight(gamma))[0]


@pytest.mark.parametrize(
    ("q_g", "q_gamma", "dt", "i_sky", "expected"),
    [
        (0.747, 1.84e-3, 0.158, 48.4, 27.5),
        (0.113, 2.15e-4, 13.854, 55.4, 26.8),
        (0.205, 1.53e-2, 1.216, 28.8, 22.6),
        (0.163, 5.23e-2, 0.679, 25.2, 20.1),
        (6.31e-6, 1.91e-3, 2.02, 17.2, 16.0),
        (6.31e-6, 0.867, 2.72, 27.9, 13.6),
        (3.76e-2, 0.531, -6.62, 3.31, 1.63),
        (7.29e-3, 1.75, 0.638, 6.22, 2.20),
        (6.31e-6, 0.92, 1.86, 2.86, 1.40),
        (1.18e-2, 10.0, 12.71, 5.05, 0.261),
        (0.298, 1.05e-3, -6.78, 17.2, 10.2),  # the paper prints 17.8, which its formula does not give
    ],
)
def test_full_statistic(q_g, q_gamma, dt, i_sky, expected):
    found = ln_stat("full", {"ln_q_g": np.log(q_g)}, {"ln_q_gamma": np.log(q_gamma)}, dt, np.array([i_sky]))
    assert np.exp(found) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("rho_hat", "dt", "expected"),
    [(7.694, 10.06, 19856.394), (7.602, -6.178, 19855.867), (7.406, 5.56, 19854.422), (7.406, 10.385, 19854.202)],
)
def test_naive_time_statistic(rho_hat, dt, expected):
    # The printed rho_hat is rounded by up to 0.0005, which moves its term by 0.004.
    assert ln_stat("naive-time", {"rho_hat": rho_hat}, {"llr": 19827.204}, dt, None) == pytest.approx(
        expected, abs=0.005
    )


def test_bayes_factors_beyond_the_range_of_a_float_stay_finite():
    assert ln_stat("full", {"ln_q_g": -20000.0}, {"ln_q_gamma": 900.0}, 0, np.ones(1)) == pytest.approx(-900)


@pytest.mark.parametrize("name", ["weighted", "raven"])
def test_a_gw_ifar_of_zero_or_infinity_keeps_its_pair_and_its_rank(name):
    gamma = {"ln_q_gamma": -3.0, "llr": 9.0}
    found = [ln_stat(name, {"ifar_yr": ifar, "ln_q_g": 0.0}, gamma, 1, np.ones(1)) for ifar in (0.0, 1.0, np.inf)]
    assert found[0] < found[1] < found[2] < np.inf


def test_ifars():
    assert ifar_yr([1, 9], BACKGROUND_S, trials=24) == pytest.approx([28.091, 5.618], abs=5e-4)
    assert ifar_yr(0, BACKGROUND_S) == pytest.approx(1348.37)


def test_the_papers_loudest_pair_is_three_and_a_half_sigma():
    assert sigma(p_value(ifar_yr(0, BACKGROUND_S), 96 * 86400)) == pytest.approx(3.5, abs=0.05)


def test_the_default_grid_has_5142_slides():
    defaults = config.load([])
    assert 2 * Settings.configured(defaults).max_slide == 5142


@pytest.mark.parametrize(
    ("name", "expected"),
    [("GW170817_H1L1V1_as_MS181101ab.multiorder.fits", 32.29), ("GW170817_H1L1_bayestar.fits.gz", 10.39)],
)
def test_sky_overlap_of_gw170817_and_grb170817a(data, name, expected):
    gw, gamma = (
        read_skymap(data / path, 128).prob for path in (f"gw/skymaps/{name}", "gbm/real/gbuts_healpix_systematic.fits")
    )
    assert sky_overlap(gw, gamma) == pytest.approx(expected, abs=0.006)

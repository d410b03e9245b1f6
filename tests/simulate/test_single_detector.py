import lal
import numpy as np
import pytest
from scipy import stats

from gwgbm_workflow.core import columns, sky, spans
from gwgbm_workflow.core.spans import JULIAN_YEAR_S
from gwgbm_workflow.simulate import geometry, gw, injections, localising, population, run
from gwgbm_workflow.simulate.detectors import Network

NETWORK = Network()
DAY = np.array([[1187000000, 1187086400]]) * 10**6


def observe(live, count=3000):
    rng = np.random.default_rng(0)
    table = population.mergers(rng, population.uniform_times(rng, DAY, count), 300)
    return table, gw.observe(rng, NETWORK, table, None if live is None else np.tile(live, (count, 1)))


def test_only_live_detectors_take_part():
    everyone, pair = observe(None)[1], observe([True, False, True])[1]

    np.testing.assert_equal(observe([True, True, True])[1], everyone)
    assert set(gw.ifos(NETWORK, pair)[pair["ifar_yr"] > 0]) == {"H1V1"}
    assert not observe([False, False, False])[1]["ifar_yr"].any()


def test_a_detector_alone_needs_an_snr_higher_by_one():
    alone = observe([False, True, False])[1]
    alone = columns.take(alone, gw.is_reported(alone) & (alone["rho_hat"] < 11))

    assert set(gw.ifos(NETWORK, alone)) == {"L1"}
    far_per_day = 130 * np.exp(-0.4 * ((alone["rho_hat"] - 1) ** 2 - 7.3**2))
    assert alone["ifar_yr"] == pytest.approx(1 / (365.25 * far_per_day))


def test_single_detector_noise_has_the_coincident_rate_and_true_ifars():
    scenario = run.Scenario(1187000000, 1, 0, 5, 2000, 0.1, 0.01, 0, 0, 20000)
    triggers = run.single_detector_triggers(np.random.default_rng(0), NETWORK, scenario, "H1", DAY)
    noise = columns.take(triggers, triggers["kind"] == "noise")

    assert set(gw.ifos(NETWORK, triggers)) == {"H1"} and set(triggers["kind"]) == {"noise", "merger", "black_hole"}
    assert columns.length(noise) == pytest.approx(2000, rel=0.07)
    assert stats.kstest(86400 / JULIAN_YEAR_S / noise["ifar_yr"] / 2000, "uniform").pvalue > 0.01
    assert noise["ifar_yr"] == pytest.approx(gw.ifar_yr(noise["rho_hat"] - 1))


def test_the_map_of_one_detector_is_the_volume_that_its_antenna_pattern_reaches():
    noise = gw.single_noise(np.random.default_rng(0), NETWORK, DAY[0, :1], "L1")
    found = localising.coarsely(NETWORK, noise, 0, 8)

    response, sidereal = lal.cached_detector_by_prefix["L1"].response, lal.GreenwichMeanSiderealTime(DAY[0, 0] / 1e6)
    places = np.radians(geometry.ra_dec_deg(sky.pixel_vectors(8))).T
    volume = np.array([np.hypot(*lal.ComputeDetAMResponse(response, ra, dec, 0, sidereal)) ** 3 for ra, dec in places])
    assert np.minimum(found.prob, volume / volume.sum()).sum() > 0.98
    assert found.log_bci == pytest.approx(0, abs=0.05)


def test_single_detector_maps_are_honest():
    table, heard = observe([True, False, False], 8000)
    levels = []
    for row in np.flatnonzero(gw.is_reported(heard))[:300]:
        prob = localising.coarsely(NETWORK, heard, row, 16).prob
        levels.append(prob[prob > prob[np.argmax(sky.pixel_vectors(16) @ table["direction"][row])]].sum())

    assert stats.kstest(levels, "uniform").pvalue > 0.01


def test_injections_are_heard_by_the_detectors_that_observed():
    hours = DAY[0, 0] + 3600 * 10**6 * np.array([[0, 12], [6, 18]])
    model, rng = injections.Model(NETWORK), np.random.default_rng(0)
    drawn = injections.draw(rng, model, DAY, 4000, {"H1": hours[:1], "L1": hours[1:]})
    drawn = injections.localise(rng, model, drawn, 16)

    quarter = (drawn.gw["time_us"] - DAY[0, 0]) // (6 * 3600 * 10**6)
    assert set(zip(quarter, drawn.gw["ifos"], strict=True)) == {(0, "H1"), (1, "H1L1"), (2, "L1")}
    assert not drawn.truth["gw_ifar_yr"][~spans.contains(spans.coalesce(hours), drawn.truth["time_us"])].any()
    assert np.isfinite(drawn.gamma["i_sky_all"]).all()
    assert "alone" in drawn.description and "alone" not in injections.draw(rng, model, DAY, 10).description

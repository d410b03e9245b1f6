import lal
import numpy as np
import pytest
from scipy import stats

from gwgbm_workflow.core import columns, sky
from gwgbm_workflow.core.spans import JULIAN_YEAR_S
from gwgbm_workflow.simulate import detectors, geometry, gw, localising, population
from gwgbm_workflow.simulate.detectors import Network

NETWORK = Network()
DAY = np.array([[1187000000, 1187086400]]) * 10**6


def mergers(rng, count, max_distance_mpc):
    return population.mergers(rng, population.uniform_times(rng, DAY, count), max_distance_mpc)


def test_loud_mergers_have_the_snrs_and_delays_that_lal_gives():
    rng = np.random.default_rng(0)
    table = mergers(rng, 5, 0.001) | {"mass1": np.full(5, 2.0), "mass2": np.full(5, 1.1)}
    heard = gw.observe(rng, NETWORK, table)
    ra, dec = np.radians(geometry.ra_dec_deg(table["direction"]))

    for row, index in np.ndindex(5, 3):
        detector, time = lal.cached_detector_by_prefix[NETWORK.names[index]], table["time_us"][row] / 1e6
        plus, cross = lal.ComputeDetAMResponse(
            detector.response, ra[row], dec[row], table["polarisation"][row], lal.GreenwichMeanSiderealTime(time)
        )
        cosine = np.cos(np.radians(table["inclination_deg"][row]))
        chirp_mass_ratio = (2.0 * 1.1) ** 0.6 / 3.1**0.2 / (1.4 / 2**0.2)
        reach = 8 * 2.2648 * NETWORK.ranges_mpc[index] * chirp_mass_ratio ** (5 / 6)
        snr = reach / table["distance_mpc"][row] * np.hypot((1 + cosine**2) / 2 * plus, cosine * cross)
        assert heard["snr"][row, index] == pytest.approx(snr, rel=1e-4)
        delay = lal.TimeDelayFromEarthCenter(detector.location, ra[row], dec[row], time)
        assert heard["arrival_s"][row, index] == pytest.approx(delay, abs=1e-7)


def test_the_noise_curve_has_its_stated_range():
    from pycbc.waveform import get_fd_waveform

    strain = get_fd_waveform(approximant="TaylorF2", mass1=1.4, mass2=1.4, delta_f=1, f_lower=30, distance=1)[0].numpy()
    frequency, psd = (column[: len(strain) - 25] for column in detectors.noise_curve())  # it starts at 25 Hz

    snr = np.sqrt(4 * np.sum(abs(strain[frequency.astype(int)]) ** 2 / psd))
    assert snr / 8 / 2.2648 == pytest.approx(detectors.CURVE_RANGE_MPC, rel=0.01)


@pytest.mark.parametrize("per_day", [2, 130, 500])
def test_the_ifars_of_noise_are_true(per_day):
    rng = np.random.default_rng(per_day)
    noise = gw.noise(rng, NETWORK, population.uniform_times(rng, DAY, 1000), per_day)

    far_per_day = 86400 / JULIAN_YEAR_S / noise["ifar_yr"]
    assert stats.kstest(far_per_day / per_day, "uniform").pvalue > 0.01
    assert np.linalg.norm(noise["snr"], axis=1) == pytest.approx(noise["rho_hat"])


def test_fast_maps_hold_their_sources_at_least_as_often_as_they_claim():
    rng = np.random.default_rng(2)
    table = mergers(rng, 2000, 450)
    heard = gw.observe(rng, NETWORK, table)
    levels, areas = [], []
    for row in np.flatnonzero(gw.is_reported(heard))[:150]:
        prob = localising.coarsely(NETWORK, heard, row).prob
        at_source = prob[np.argmax(sky.pixel_vectors(sky.nside_of(prob)) @ table["direction"][row])]
        assert prob.sum() == pytest.approx(1)
        levels.append(prob[prob > at_source].sum())
        areas.append(np.mean(prob >= at_source) * 41253)

    # BAYESTAR scales SNRs by 0.83, which makes maps of perfectly matched signals somewhat too wide.
    assert np.mean(np.array(levels) < 0.9) >= 0.9 and 0.3 < np.mean(levels) < 0.5
    assert min(areas) < 5 and np.median(areas) < 500


def test_the_coarse_setting_agrees_with_the_full_one():
    rng = np.random.default_rng(3)
    heard = gw.observe(rng, NETWORK, mergers(rng, 200, 400))
    heard = columns.take(heard, np.flatnonzero(gw.is_reported(heard))[:8])
    heard = columns.concatenate([heard, gw.noise(rng, NETWORK, heard["time_us"][:4])])
    for row in range(columns.length(heard)):
        coarse, full = localising.coarsely(NETWORK, heard, row), localising.localise(NETWORK, heard, row, "fast")
        assert (coarse.log_bci, coarse.log_bsn) == pytest.approx((full.log_bci, full.log_bsn), abs=0.15)
        assert np.abs(coarse.prob - full.prob).sum() / 2 < 0.08

"""Bursts in simulated counts: what is added, what is found, and how often the maps hold the truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks import photon_checks, photon_counts
from gwgbm_workflow.core import gbm
from gwgbm_workflow.core.sky import unit_vector
from gwgbm_workflow.core.spans import SECOND
from gwgbm_workflow.simulate import geometry
from gwgbm_workflow.simulate.photons import bursts, orbit
from gwgbm_workflow.sources.gamma.photons import injecting, inspection, likelihood, screen, search, sky_maps
from gwgbm_workflow.sources.gamma.photons.injecting import Burst
from gwgbm_workflow.sources.gamma.photons.tile import TILE_US

EDGE_US = (photon_counts.START_S * SECOND // TILE_US + 5) * TILE_US
"""Two tiles meet here."""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return photon_counts.simulated(tmp_path_factory.mktemp("counts"), np.random.default_rng(3), 400)


def overhead(onset_us, photons_per_cm2, duration_s=0.512):
    return Burst(onset_us, duration_s, orbit.zenith(np.array([onset_us]))[0], 1, photons_per_cm2)


def test_a_burst_has_the_snr_that_the_simulator_gives_it_in_its_own_geometry(run):
    rng, time_us = np.random.default_rng(0), np.full(40, EDGE_US)
    table = {"time_us": time_us, "direction": geometry.isotropic(rng, 40), "duration": np.full(40, 4.096)}
    table |= {"spectrum": rng.choice(gbm.SPECTRA, 40), "photons_per_cm2": np.full(40, 3.0)}
    data, templates = run.data(), map(gbm.SPECTRA.index, table["spectrum"])

    ours = [
        injecting.expected_snr(data, Burst(EDGE_US, 4.096, direction, template, 3))
        for direction, template in zip(table["direction"], templates, strict=True)
    ]

    assert ours == pytest.approx(bursts.optimal_snr(table), rel=0.04)
    assert 5 < ours.count(0) < 20  # behind the Earth


@pytest.mark.parametrize("onset_us", [EDGE_US - 256_000, EDGE_US + 9_024_000])
def test_a_burst_is_found_in_its_own_bin_and_leaves_the_counts_as_they_were(run, onset_us):
    data, burst = run.data(), overhead(onset_us, 1.5)
    before = data.stretch_at(onset_us).counts.counts.copy()

    found, sky = injecting.found(data, run.time, burst, np.random.default_rng(0))

    assert (found["time_us"][0], found["duration"][0], found["template"][0]) == (onset_us + 256_000, 0.512, 1)
    assert found["snr"][0] == pytest.approx(injecting.expected_snr(data, burst), abs=4)
    ra_deg, dec_deg, _ = sky_maps.position(sky_maps.drawn(sky))
    assert np.degrees(np.arccos(unit_vector(ra_deg, dec_deg) @ burst.direction)) < 12
    assert np.array_equal(data.stretch_at(onset_us).counts.counts, before)


def test_a_burst_is_missed_behind_the_earth_outside_the_data_and_outside_the_live_time(run):
    data, burst, rng = run.data(), overhead(EDGE_US, 5), np.random.default_rng(0)

    assert injecting.found(data, run.time, burst, rng)
    assert not injecting.found(data, run.time, replace(burst, direction=-burst.direction), rng)
    assert not injecting.found(data, run.time, overhead(EDGE_US + 5000 * SECOND, 5), rng)
    assert not injecting.found(data, np.array([[0, EDGE_US - 10 * SECOND]]), burst, rng)


def test_a_burst_whose_loudest_template_is_dropped_keeps_its_other_triggers(run):
    data, burst = run.data(), overhead(EDGE_US - 256_000, 3)

    every, rest, none = (
        injecting.found(data, run.time, burst, np.random.default_rng(0), unwanted)
        for unwanted in ([], [(0.512, None)], [(None, None)])
    )

    assert every[0]["duration"][0] == 0.512
    assert rest[0]["llr"].tolist() == every[0]["llr"][every[0]["duration"] != 0.512].tolist()
    assert not np.array_equal(rest[1].ln_likelihood, every[1].ln_likelihood)
    assert none is None


def test_a_noise_trigger_is_not_taken_for_a_faint_burst_at_its_time(run):
    data, rng = run.data(), np.random.default_rng(0)
    noise = search.run(data, run.time)[0]
    assert len(noise) > 5
    for time_us in noise["time_us"].tolist():
        burst = overhead(time_us - 32_000, 1, 0.064)
        faint = replace(burst, photons_per_cm2=1.7 / injecting.expected_snr(data, burst))
        assert not injecting.found(data, run.time, faint, rng)


def test_an_absurdly_bright_burst_is_found_with_a_map(run):
    found, sky = injecting.found(run.data(), run.time, overhead(EDGE_US, 1e9), np.random.default_rng(0))

    assert np.isfinite(found["llr"]).all() and found["llr"][0] > 1e4
    assert sky_maps.drawn(sky).sum() == pytest.approx(1)


def test_credible_regions_hold_the_truth_as_often_as_they_say_or_more_often_with_the_systematic_error(run):
    found = photon_checks.searched_probabilities(run, np.random.default_rng(0), 150)

    assert len(found) > 90
    assert stats.kstest(found[:, 1], "uniform").pvalue > 0.01
    assert all(np.mean(found[:, 2] <= level) >= level for level in (0.5, 0.9))


def test_the_screen_keeps_every_bin_that_the_exact_fit_puts_above_the_threshold(run):
    data = run.data()
    tiles = map(data.tile, search.cells_of(run.time, TILE_US))
    estimate, llr = np.concatenate([photon_checks.screened(tile, 3.3) for tile in tiles]).T

    assert np.count_nonzero(llr >= likelihood.THRESHOLD) > 10
    assert estimate[llr >= likelihood.THRESHOLD].min() >= likelihood.THRESHOLD - screen.MARGIN
    assert np.abs(estimate - llr)[(llr > 4.5) & (llr < 6)].max() < 0.5


def test_a_follow_up_shows_the_counts_and_the_bins_that_gave_the_trigger(run):
    data = run.data()
    trigger = search.run(data, run.time)[0].row(3)
    time_us, slices = trigger["time_us"], round(trigger["duration"] / 0.064)

    curves = inspection.light_curves(data, time_us, trigger["duration"], 4)
    every = inspection.every_bin(data, time_us - 4_096_000, time_us + 4_096_000)

    first = (time_us - run.time[0, 0]) // gbm.SLICE_US - slices // 2 - 4 * slices
    counts = run.pieces[7].table["counts"][first : first + 9 * slices].reshape(9, slices, 8).sum(axis=1)
    assert np.array_equal(curves.counts[:, 7], counts)
    assert curves.background.sum() == pytest.approx(curves.counts.sum(), rel=0.03)
    assert np.unique(every["duration"], return_counts=True)[1].tolist() == [128, 128, 128, 128, 64, 32, 16, 8]
    assert every["llr"][(every["time_us"] == time_us) & (every["duration"] == trigger["duration"])] == trigger["llr"]
    assert np.isfinite(every["llr"]).all()

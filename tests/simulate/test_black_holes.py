import dataclasses
import functools

import numpy as np
import pytest

from gwgbm_workflow.core import columns, sky, spans
from gwgbm_workflow.core.spans import JULIAN_YEAR_S
from gwgbm_workflow.simulate import black_holes, detectors, gw, localising, population, run
from gwgbm_workflow.simulate.detectors import Network

NETWORK = Network()
DAY = np.array([[1187000000, 1187086400]]) * 10**6
SCENARIO = run.Scenario(1187000000, 2, 2, 2, 130, 0.1, 0.001, 3, 2)


def equal_masses(rng, total_mass, count, reach_mpc):
    """Return binaries whose places and SNRs do not depend on their mass."""
    table = population.mergers(rng, population.uniform_times(rng, DAY, count), reach_mpc)
    table |= dict.fromkeys(("mass1", "mass2"), np.full(count, total_mass / 2))
    return table | {"distance_mpc": table["distance_mpc"] * (total_mass / 2.8) ** (5 / 6)}


@functools.cache
def levels_and_areas(total_mass):
    rng = np.random.default_rng(2)
    table = equal_masses(rng, total_mass, 3000, 450)
    heard = gw.observe(rng, NETWORK, table)
    levels, areas = [], []
    for row in np.flatnonzero(gw.is_reported(heard))[:200]:
        prob = localising.coarsely(NETWORK, heard, row).prob
        at_source = prob[np.argmax(sky.pixel_vectors(sky.nside_of(prob)) @ table["direction"][row])]
        levels.append(prob[prob > at_source].sum())
        areas.append(np.mean(np.sort(prob).cumsum() > 0.1) * 41253)
    return np.array(levels), np.array(areas)


@pytest.mark.parametrize("total_mass", [20, 80, 160])
def test_timing_errors_follow_the_bandwidth_of_another_waveform_model(total_mass):
    from pycbc.waveform import get_fd_waveform

    mass = total_mass / 2
    strain = get_fd_waveform(approximant="IMRPhenomXAS", mass1=mass, mass2=mass, delta_f=1, f_lower=30, f_final=2048)[0]
    frequency, psd = detectors.noise_curve()
    weight = abs(strain.numpy()[frequency.astype(int)]) ** 2 / psd
    bandwidth_hz = np.sqrt(np.cov(frequency, aweights=weight, ddof=0))
    rng = np.random.default_rng(0)
    table = equal_masses(rng, total_mass, 2000, 20)

    heard, exact = (gw.observe(rng, NETWORK, table | {"distance_mpc": table["distance_mpc"] * x}) for x in (1, 1e-6))

    scaled = ((heard["arrival_s"] - exact["arrival_s"]) * heard["snr"])[heard["snr"] > 0]
    assert scaled.std() == pytest.approx(1 / (2 * np.pi * bandwidth_hz), rel=0.1)


@pytest.mark.parametrize(("total_mass", "broader"), [(20, 0.9), (40, 0.9), (80, 1.1), (160, 1.7), (320, 3)])
def test_maps_are_honest_and_those_of_heavy_binaries_are_broader_at_equal_snr(total_mass, broader):
    (levels, areas), (_, light_areas) = levels_and_areas(total_mass), levels_and_areas(2.8)

    assert np.mean(levels < 0.9) >= 0.88 and 0.3 < np.mean(levels) < 0.52
    assert np.median(areas / light_areas) > broader


def test_the_rate_is_the_one_asked_for_and_the_snrs_are_those_of_a_uniform_population():
    scenario = dataclasses.replace(SCENARIO, black_holes_per_year=400_000)
    data = run.simulate(np.random.default_rng(1), NETWORK, scenario)
    found = columns.take(data.gw, data.gw["kind"] == "black_hole")

    expected = 400_000 * spans.duration_s(data.gw_segments) / JULIAN_YEAR_S
    assert np.sum(found["ifar_yr"] > 0.5) == pytest.approx(expected, rel=0.08)
    assert np.sum(found["ifar_yr"] < 0.5) > 0.5 * expected
    assert np.sum(found["rho_hat"] > 12) / np.sum(found["rho_hat"] > 18) == pytest.approx(1.5**3, rel=0.2)


def test_masses_are_like_those_of_the_detected_binaries():
    total = sum(black_holes.masses(np.random.default_rng(0), 10000).values())

    # Of the 61 triggers in 4-OGC with an IFAR above half a year and a total mass above 10.
    assert np.percentile(total, [5, 25, 50, 75, 95]) == pytest.approx([22, 44, 70, 99, 149], rel=0.25)


def test_they_add_gw_triggers_and_change_nothing_else():
    plain, more = (
        run.simulate(np.random.default_rng(1), NETWORK, dataclasses.replace(SCENARIO, black_holes_per_year=rate))
        for rate in (0, 2000)
    )
    added = more.gw["kind"] == "black_hole"

    assert added.any() and more.gw["mass2"][added].min() > 3 > more.gw["mass1"][~added].max()
    np.testing.assert_equal(columns.take(more.gw, ~added), plain.gw)
    np.testing.assert_equal(more.gamma, plain.gamma)

"""The probabilities of the odds statistic, against simulated lists and a fit to GBM's bursts."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.mixture import GaussianMixture

from gwgbm_workflow.core.triggers import TriggerSet
from gwgbm_workflow.ranking.statistics.odds import Odds

YEAR_US = 31_557_600 * 10**6


def probability(instrument, **values):
    table = {name: np.array(column, float) for name, column in values.items()}
    table["time_us"] = np.arange(len(next(iter(table.values()))))
    found = TriggerSet.of(instrument, table, np.array([[0, YEAR_US]]))
    return np.exp(getattr(Odds(), f"{instrument}_weight")(found))


@pytest.mark.parametrize(("instrument", "per_year", "slope", "years"), [("gw", 3, 3, 4000), ("gamma", 300, 1.5, 400)])
def test_the_chance_from_a_far_is_the_share_of_signals_in_a_simulated_list(instrument, per_year, slope, years):
    # Noise is uniform in FAR. Signals follow a power law in SNR, and SNR 8 is a FAR of two a day.
    rng, cut = np.random.default_rng(0), 2 * 365.25
    noise = rng.uniform(0, cut, rng.poisson(cut * years))
    snr = 8 * rng.uniform(0, 1, rng.poisson(per_year * years)) ** (-1 / slope)
    far = np.r_[noise, cut * np.exp(np.maximum((64 - snr**2) / 2, -200))]
    if instrument == "gw":
        claimed = probability("gw", ifar_yr=1 / far, mass1=np.ones(len(far)), mass2=np.ones(len(far)))
    else:
        claimed = probability("gamma", far_hz=far / 31_557_600, t90=np.full(len(far), 0.01))

    edges = [0, 0.003, 0.03, 0.3, 0.9, 1]
    expected, found = (
        np.histogram(claimed, edges, weights=w)[0] for w in (claimed, 1.0 * (np.arange(len(far)) >= len(noise)))
    )
    assert (expected > 100).sum() >= 4
    assert np.all(np.abs(found - expected) <= 4 * np.sqrt(expected))


def test_the_chance_that_a_burst_is_short_is_that_of_two_populations_fitted_to_gbms_t90(data):
    with (data / "lists/gamma/fermigbrst_2008_2022.csv").open() as file:
        t90 = [
            float(row["t90"]) for row in csv.DictReader(file) if row["t90"].strip() and row["name"] != "GRB170817529"
        ]
    fit = GaussianMixture(2, random_state=0, tol=1e-7, max_iter=1000).fit(np.log(t90)[:, None])
    grid = np.geomspace(0.03, 300, 30)

    expected = fit.predict_proba(np.log(grid)[:, None])[:, fit.means_.argmin()]

    assert probability("gamma", t90=grid) == pytest.approx(expected, abs=0.08)


def test_a_row_that_lacks_a_value_gets_the_mean_of_the_rows_that_have_it():
    assert probability("gw", p_astro=[0.9, np.nan, 0.1]) == pytest.approx(0.05 * np.array([0.9, 0.5, 0.1]))
    short, unknown, long = probability("gamma", t90=[0.1, np.nan, 100])
    assert unknown == pytest.approx((short + long) / 2)


def test_the_only_row_with_an_snr_is_not_taken_for_the_loudest():
    *others, only = probability("gamma", far_hz=[1e-3, 1e-4, 1e-5, np.nan], snr=[np.nan, np.nan, np.nan, 3])
    assert only == pytest.approx(np.mean(others))


RISING = {"gw": ("p_astro", "p_ns", "ifar_yr", "rho_hat"), "gamma": ("p_astro", "llr", "snr")}
FALLING = {"gw": ("total_mass", "chirp_mass", "mass2", "ln_q_g"), "gamma": ("far_hz", "t90", "duration", "ln_q_gamma")}
VALUES = {name: st.floats(1e-3, 1e3) for names in (*RISING.values(), *FALLING.values()) for name in names}
VALUES |= dict.fromkeys(("p_astro", "p_ns"), st.floats(0, 1)) | dict.fromkeys(("ifar_yr", "far_hz"), st.floats(0))


@pytest.mark.parametrize(
    ("instrument", "name"), [(side, name) for side in RISING for name in RISING[side] + FALLING[side]]
)
@given(data=st.data())
def test_better_evidence_never_ranks_lower_and_every_weight_is_finite(instrument, name, data):
    names = RISING[instrument] + FALLING[instrument]
    row = data.draw(st.fixed_dictionaries({}, optional={each: VALUES[each] for each in names}))
    ordered = sorted(data.draw(st.tuples(VALUES[name], VALUES[name])), reverse=name in FALLING[instrument])

    worse, better = probability(
        instrument, **{key: [value] * 2 for key, value in row.items()} | {name: ordered, "mass1": [50, 50]}
    )

    assert worse <= better * (1 + 1e-9) <= 1 + 2e-9
    assert worse > 0 or "ln_q_gamma" in (name, *row)

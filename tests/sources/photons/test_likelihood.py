"""The likelihood of one bin, against a plain loop over its equations."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erfcx

from gwgbm_workflow import api
from gwgbm_workflow.core import gbm
from gwgbm_workflow.simulate.photons import response as model
from gwgbm_workflow.sources.gamma.photons import likelihood
from tests.photon_files import RATES_HZ

RESPONSE = model.counts(gbm.directions()[::80]).transpose(0, 1, 3, 2)[:, :, gbm.SEARCHED]
COLUMNS = np.ascontiguousarray(RESPONSE.reshape(-1, 88).T)


def plain(data, r, steps):
    """Return the log likelihood ratio of one template and direction, and the fluence."""
    f, b, u = data
    d, v, w = f - b, b + u, 1 / (np.maximum(b, f) + u)
    s = sum(r * d * w) / sum(r**2 * w)
    for _ in range(steps):
        a, p = (d - r * s) * w, s > 0
        s -= sum(r * (a + p * (a**2 - w) / 2)) / sum(r**2 * w * (p * w / 2 - (1 + p * a) ** 2))
        w = 1 / (v + r * max(s, 0))
    ln_ratio, z = sum(np.log(v * w) + d**2 / v - (d - r * s) ** 2 * w) / 2, s * math.sqrt(sum(r**2 * w))
    ln_ratio += math.log(1 + math.erf(z / 2**0.5)) if z > 0 else math.log(erfcx(-z / 2**0.5)) - z**2 / 2
    return ln_ratio + (math.log((1 - math.exp(-z / 2.5)) / (z / 2.5)) if s > 1e-6 else 0), s


def drawn(seed, duration_s, fluence):
    rng, background = np.random.default_rng(seed), duration_s * np.tile(RATES_HZ, (14, 1))[gbm.SEARCHED]
    counts = rng.poisson(np.maximum(background + fluence * COLUMNS[:, seed % COLUMNS.shape[1]], 0))
    return likelihood.Bin(counts.astype(float), background, background * duration_s / 250)


def total(terms):
    return np.logaddexp.reduce(terms)


@given(st.integers(0, 10**6), st.sampled_from([0.004, 0.064, 1.024, 8.192]), st.sampled_from([-2, 0, 0.3, 3, 100, 1e4]))
def test_each_term_is_that_of_the_equations(seed, duration_s, fluence):
    data = drawn(seed, duration_s, fluence)
    first, refined = (np.array([plain(data, r, steps)[0] for r in COLUMNS.T]) for steps in (0, 3))

    single = likelihood.terms(data, COLUMNS.astype(np.float32))

    assert likelihood.first_terms(data, COLUMNS) == pytest.approx(first, rel=1e-9, abs=1e-8)
    assert likelihood.terms(data, COLUMNS) == pytest.approx(refined, rel=1e-9, abs=1e-8)
    assert single == pytest.approx(refined, rel=1e-5, abs=0.01)
    assert likelihood.ln_sum(single) == pytest.approx(total(refined), rel=1e-5, abs=0.01)


def test_noise_has_fluences_of_both_signs():
    fluences = [plain(drawn(seed, 0.064, 0), COLUMNS[:, 0], 3)[1] for seed in range(10)]

    assert min(fluences) < 0 < max(fluences)


@pytest.mark.parametrize(("fluence", "steps"), [(0, 0), (1, 3)])
def test_the_official_llr_is_refined_only_above_the_threshold(fluence, steps):
    data, visible = drawn(4, 1.024, fluence), np.arange(RESPONSE.shape[1]) % 3 > 0
    terms = [plain(data, r, steps)[0] for r in RESPONSE[:, visible].reshape(-1, 88)]

    llr = api.gbm_llr(*data, RESPONSE, visible)

    assert llr == pytest.approx(total(terms) - math.log(COLUMNS.shape[1]), abs=1e-8)
    assert (llr >= 5) == bool(steps)


def test_columns_do_not_depend_on_their_neighbours_and_a_blind_one_adds_nothing():
    data, many = drawn(5, 1.024, 1), np.c_[np.tile(COLUMNS, 25), np.zeros(88)]

    assert likelihood.terms(data, many) == pytest.approx([*np.tile(likelihood.terms(data, COLUMNS), 25), -np.inf])

"""The fits of the background, against numpy's own and against backgrounds whose rates are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import photon_counts
from gwgbm_workflow.core.spans import SECOND
from gwgbm_workflow.simulate.photons.background import rates_hz
from gwgbm_workflow.sources.gamma.photons import background, search
from gwgbm_workflow.sources.gamma.photons.tile import TILE_US

CELL_S, CELLS, HALF = 4.096, 38, 15
MIDDLE_S, KNOT_S = (np.arange(CELLS) + 0.5) * CELL_S, (HALF + np.arange(CELLS - 2 * HALF + 1)) * CELL_S


def cells(rate_hz, cover=1.0):
    """Return the counts, live time and covered time of cells in which every detector and group has these rates."""
    cover_s = np.broadcast_to(np.reshape(cover, (-1, 1)) * CELL_S, (CELLS, 14))
    return np.repeat((rate_hz[:, None] * 0.99 * cover_s)[..., None], 8, axis=2), 0.99 * cover_s, cover_s


@given(st.integers(0, 2**32))
def test_the_parabola_is_the_weighted_least_squares_one(seed):
    rng = np.random.default_rng(seed)
    counts, live_s, cover_s = cells(np.full(CELLS, 200.0), rng.choice([0, 0.3, 1, 1, 1, 1], CELLS))
    counts = rng.poisson(counts).astype(float)

    fit = background.fit(counts, live_s, cover_s, "parabola")

    for knot in np.flatnonzero(fit.is_known[:, 3]):
        near = (np.abs(MIDDLE_S - KNOT_S[knot]) < HALF * CELL_S) & (live_s[:, 3] > 0)
        time_s, own_s = MIDDLE_S[near] - KNOT_S[knot], live_s[near, 3]
        values, covariance = np.polyfit(time_s, counts[near, 3, 5] / own_s, 2, w=np.sqrt(own_s), cov="unscaled")
        assert (fit.rate[knot, 3, 5], 1 / fit.exposure_s[knot, 3]) == pytest.approx((values[2], covariance[2, 2]))
    assert fit.is_known.any()


def test_only_the_parabola_follows_a_curved_background():
    def rate_hz(time_s):
        return 200 + 0.2 * time_s + 0.002 * time_s**2

    parabola, mean = (background.fit(*cells(rate_hz(MIDDLE_S)), model).rate[:, 0, 0] for model in ("parabola", "mean"))

    assert parabola == pytest.approx(rate_hz(KNOT_S))
    assert mean - rate_hz(KNOT_S) == pytest.approx(0.002 * (HALF * CELL_S) ** 2 / 3, rel=0.01)


@pytest.mark.parametrize("model", background.MODELS)
def test_a_slope_cancels_beside_a_gap_and_too_near_it_there_is_no_fit(model):
    fit = background.fit(*cells(200 + 0.5 * MIDDLE_S, np.arange(CELLS) >= 16), model)

    assert fit.is_known[:, 0].tolist() == [False] * 3 + [True] * 6  # the fourth knot has 8.192 s before it
    assert fit.rate[3:, 0, 0] == pytest.approx(200 + 0.5 * KNOT_S[3:], rel=1e-4)


@pytest.mark.parametrize("change_hz", [[20_000, 3000, 200], [-100, -100, -40], [-30, -30, 0], [5000, -100, 0]])
@pytest.mark.parametrize("first", [0, 5, 18])
def test_a_bright_burst_or_a_dip_does_not_bend_the_parabola(change_hz, first):
    rate_hz = np.full(CELLS, 200.0)
    rate_hz[first : first + 3] += change_hz

    assert background.fit(*cells(rate_hz), "parabola").rate == pytest.approx(200, rel=1e-3)


@pytest.mark.parametrize("model", background.MODELS)
def test_a_group_without_counts_keeps_a_background_above_zero(model):
    assert (background.fit(*cells(np.zeros(CELLS)), model).rate > 0).all()


@pytest.mark.parametrize("model", background.MODELS)
def test_the_rate_is_the_true_one_before_dead_time(tmp_path, model):
    """Dead time takes 0.4% of the counts, which is over ten times the error here."""
    run = photon_counts.simulated(tmp_path, np.random.default_rng(1), 600)
    fitted = true = 0
    for number in search.cells_of(run.time, TILE_US)[3:-3]:
        time_us = np.array([number * TILE_US + 10 * SECOND])
        fitted += run.data(background_fit=model).tile(number).expected(time_us, np.ones((1, 14)))[0].sum()
        true += rates_hz(time_us).sum()

    assert fitted == pytest.approx(true, rel=1e-3)


def test_on_real_counts_the_default_gives_fewer_long_triggers(tmp_path, data):
    run = photon_counts.real(tmp_path, np.random.default_rng(0), data / "photons")
    loud = {}
    for name, counts in ("default", run.data()), ("mean", run.data(background_fit="mean")):
        tiles = map(counts.tile, search.cells_of(run.time[:1], TILE_US)[5:-5])
        loud[name] = np.concatenate([t.estimates(np.flatnonzero(t.bins["duration"] > 8)) for t in tiles]) >= 5

    assert loud["default"].mean() < min(0.01, loud["mean"].mean() / 3)

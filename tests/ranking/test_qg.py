import numpy as np
import pytest
from sklearn.isotonic import IsotonicRegression
from sklearn.preprocessing import QuantileTransformer

from gwgbm_workflow.core import columns
from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.ranking import qg
from tests.samples import gw_samples, reference_ln_density


@pytest.fixture(scope="module")
def model():
    return qg.train(*gw_samples())


@pytest.fixture(scope="module")
def overlapping():
    draws = np.random.default_rng(0).normal(size=(2, 2, 500)) + np.array([1, 0])[:, None, None]
    samples = [{"log_bci": x, "log_bsn": 5 * y, "time_us": np.full(500, qg.NO_TIME)} for x, y in draws]
    return qg.train(*samples), samples


def plane(sample):
    return np.column_stack([sample["log_bci"], sample["log_bsn"]])


@pytest.mark.parametrize("bsn_level", [0.3, 0.5, 0.7])
def test_ln_q_agrees_with_scikit_learns_transform_kde_and_isotonic_fit(overlapping, bsn_level):
    model, samples = overlapping
    signal, noise = (plane(sample) / np.log(10) for sample in samples)
    transformer = QuantileTransformer().fit(np.r_[signal, noise])
    line = np.column_stack([np.linspace(0, 1, 129), np.full(129, bsn_level)])
    n, s = (
        np.exp(reference_ln_density(transformer.transform(sample).T, line.T, [model.bandwidth] * 2))
        for sample in (noise, signal)
    )
    share = IsotonicRegression(increasing=False).fit_transform(line[:, 0], n / (n + s), sample_weight=n + s)
    dense = (n > 0.2) & (s > 0.2)

    found = model.surface.evaluate(*transformer.inverse_transform(line).T * np.log(10))
    assert dense.sum() > 10
    assert found[dense] == pytest.approx(np.log(share / (1 - share))[dense], abs=0.02)


def test_on_new_triggers_it_beats_bci_by_as_much_as_its_validation_says(model):
    new = columns.concatenate(gw_samples(seed=4))
    is_signal = new["time_us"] == qg.NO_TIME
    area = qg.area_under_roc(model.surface.evaluate(*plane(new).T), is_signal)
    assert area > qg.area_under_roc(-new["log_bci"], is_signal) + 0.02
    assert area == pytest.approx(qg.area_under_roc(model.sample["held_out_ln_q"], model.sample["is_signal"]), abs=0.015)


@pytest.mark.parametrize("log_bsn", [-50, 3, 10, 40, 1e4])
def test_a_more_coherent_trigger_is_never_more_noise_like(model, log_bsn):
    ln_q = model.surface.evaluate(np.linspace(-100, 100, 2001), np.full(2001, log_bsn))
    assert np.isfinite(ln_q).all()
    assert (np.diff(ln_q) <= 1e-12).all()


def test_a_glitch_is_noise_like_even_if_training_saw_none():
    signal, noise = gw_samples(100, 200)
    model = qg.train(signal, columns.take(noise, noise["log_bsn"] < 20))
    glitch, merger = model.surface.evaluate(np.array([-5.0, 30]), np.array([500.0, 500]))
    assert glitch > 0 and merger < -4


def test_a_trigger_in_the_sample_is_ranked_by_a_surface_that_never_saw_it(model):
    signal, noise = gw_samples()
    seen = columns.concatenate([signal | {"time_us": signal["time_us"] + 10**9}, noise])
    assert model.ln_q(seen).tolist() == model.sample["held_out_ln_q"].tolist()

    # The same events, localised again, match by time.
    again = noise | {"log_bci": noise["log_bci"] + 1e-9, "time_us": noise["time_us"] + 5000}
    assert model.ln_q(again) == pytest.approx(model.sample["held_out_ln_q"][400:], abs=1e-5)
    assert model.ln_q(again) != pytest.approx(model.surface.evaluate(*plane(again).T), abs=0.1)


def test_a_blind_surface_knows_nothing_of_its_fold(model):
    row = np.flatnonzero(~model.sample["is_signal"] & (model.sample["fold"] == 0))[0] - 400
    signal, noise = gw_samples()
    noise["log_bci"][row] = 50
    other = qg.train(signal, noise)
    assert other.bandwidth == model.bandwidth
    assert [np.array_equal(a.grid, b.grid) for a, b in zip(model.blind, other.blind, strict=True)] == [1, 0, 0, 0, 0]


def test_a_missing_value_stays_missing(model):
    assert np.isnan(model.surface.evaluate(np.array([np.nan, 1]), np.array([1, np.nan]))).all()


def test_too_small_a_sample_is_refused():
    signal, noise = gw_samples()
    with pytest.raises(InputError, match="hold 1 and 800"):
        qg.train(columns.take(signal, slice(1)), noise)


def test_swapped_samples_are_refused():
    with pytest.raises(InputError, match="swapped"):
        qg.train(*gw_samples()[::-1])

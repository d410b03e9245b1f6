import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gwgbm_workflow.core import columns
from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.ranking.qgamma import train
from tests.samples import DURATIONS, T0_US, gamma_noise, gamma_signal, reference_ln_density, timed

LOUD = np.geomspace(20, 1e5, 300)


@pytest.fixture(scope="module")
def model():
    return train(gamma_signal(), gamma_noise())


def along_llr(model, duration, llr):
    return model.evaluate(np.full(len(llr), duration), np.asarray(llr, float))


def with_rows(sample, **rows):
    return {name: np.r_[column, rows[name]] for name, column in sample.items()}


@pytest.mark.parametrize(
    "settings", [{}, {"use_duration": False}, {"signal_bandwidth": (0.3, 0.2), "noise_bandwidth": (0.2, 0.05)}]
)
def test_ln_q_agrees_with_scikit_learn_where_both_densities_exceed_a_thousandth_of_their_peaks(settings):
    signal, noise = gamma_signal(), gamma_noise(seed=55)  # rare durations leave gaps in this one
    model = train(signal, noise, **settings)
    duration, llr = (a.ravel() for a in np.meshgrid([*DURATIONS, 0.1, 0.7], np.geomspace(5, 300, 160)))
    axes = slice(0 if model.use_duration else 1, None)
    ln_noise, ln_signal = (
        reference_ln_density(
            np.log10([sample["duration"], sample["llr"]])[axes], np.log10([duration, llr])[axes], kde.bandwidth[axes]
        )
        for sample, kde in ((noise, model.noise), (signal, model.signal))
    )
    both = (ln_noise > ln_noise.max() + np.log(1e-3)) & (ln_signal > ln_signal.max() + np.log(1e-3))

    assert both.sum() > 300
    assert model.evaluate(duration, llr)[both] == pytest.approx((ln_noise - ln_signal)[both], abs=0.02)


def test_ln_q_recovers_the_ratio_of_the_densities_that_made_the_samples():
    model = train(gamma_signal(5000), gamma_noise(100_000), use_duration=False)
    excess = np.array([4.0, 6, 8])
    noise = np.exp(-excess / 1.18) / 1.18
    signal = np.exp(-0.5 * ((np.log10(excess) - 1.7) / 0.6) ** 2) / (np.sqrt(2 * np.pi) * 0.6 * np.log(10) * excess)
    assert along_llr(model, 1, 5 + excess) == pytest.approx(np.log(noise / signal), abs=0.3)


def test_eight_durations_do_not_collapse_the_bandwidth(model):
    assert min(model.noise.bandwidth[0], model.signal.bandwidth[0]) >= np.log10(2) / 2


def test_repeating_each_burst_does_not_shrink_the_bandwidth(model):
    rng = np.random.default_rng(0)
    signal = {name: np.repeat(column, 4) for name, column in timed(gamma_signal(), 1000).items()}
    signal["llr"] = signal["llr"] * rng.uniform(0.99, 1.01, 244)
    by_burst = train(signal, gamma_noise()).signal.bandwidth[1]
    by_row = train({name: signal[name] for name in ("duration", "llr")}, gamma_noise()).signal.bandwidth[1]
    assert by_burst == pytest.approx(model.signal.bandwidth[1], rel=0.3)
    assert by_row < by_burst / 2


@pytest.mark.parametrize("duration", DURATIONS)
def test_loud_bursts_in_the_noise_sample_leave_the_tail_monotone_and_signal_like(duration):
    noise = with_rows(gamma_noise(), duration=[0.512, 0.512, 2.048], llr=[72.5, 19827.2, 328.1])
    ln_q = along_llr(train(gamma_signal(), noise), duration, LOUD)
    assert (np.diff(ln_q) <= 1e-12).all()
    assert ln_q[LOUD > 30].max() < np.log(0.05)


def test_a_shelf_of_loud_noise_keeps_its_level():
    """Noise that looks like signal, one trigger in 2,000 of it, has Q = 1 / 2000 however sparse it is."""
    noise = with_rows(gamma_noise(200_000), **gamma_signal(100, seed=5))
    model = train(gamma_signal(500), noise, use_duration=False)
    assert along_llr(model, 1, [50, 150]) == pytest.approx(np.log([5e-4, 5e-4]), abs=0.7)


def test_a_trigger_quieter_than_all_noise_is_as_noise_like_as_any(model):
    assert along_llr(model, 0.256, [-3, 0, 1e-9, 4.9]) == pytest.approx(
        along_llr(model, 0.256, np.geomspace(5, 1e3, 5000)).max(), abs=1e-3
    )


def test_training_counts_triggers_whose_llr_has_no_logarithm(model):
    other = train(gamma_signal(), with_rows(gamma_noise(), duration=[1, 1], llr=[0, -2]))
    assert along_llr(other, 0.256, [6, 9]) == pytest.approx(along_llr(model, 0.256, [6, 9]))
    assert "not trained on: 2" in other.notes[0]


def test_an_unseen_duration_takes_the_nearest_known_one():
    noise = gamma_noise()
    model = train(gamma_signal(), columns.take(noise, (noise["duration"] < 0.3) | (noise["duration"] > 4)))
    for unseen, known in [(0.001, 0.064), (0.9, 0.256), (1.5, 4.096), (64, 8.192)]:
        assert along_llr(model, unseen, [6, 10, 50]) == pytest.approx(along_llr(model, known, [6, 10, 50]), abs=0.01)
    assert model.is_unseen(np.array([0.001, 0.064, 0.1, 0.9, 8.192, 64])).tolist() == [1, 0, 0, 1, 0, 1]


def test_durations_may_be_continuous():
    rng = np.random.default_rng(0)
    signal, noise = (
        s | {"duration": s["duration"] * 2 ** rng.random(len(s["llr"]))} for s in (gamma_signal(), gamma_noise())
    )
    model, points = train(signal, noise), (np.array([0.2, 0.5, 1.3]), np.array([6.0, 7, 8]))
    ln_noise, ln_signal = (
        reference_ln_density(np.log10([s["duration"], s["llr"]]), np.log10(points), kde.bandwidth)
        for s, kde in ((noise, model.noise), (signal, model.signal))
    )
    assert model.evaluate(*points) == pytest.approx(ln_noise - ln_signal, abs=0.02)


def test_samples_that_do_not_overlap_still_give_a_falling_curve():
    signal = gamma_signal() | {"llr": np.linspace(2000, 3000, 61)}
    ln_q = along_llr(train(signal, gamma_noise()), 0.256, np.geomspace(1, 1e5, 500))
    assert (np.diff(ln_q) <= 1e-12).all()
    assert ln_q[0] > 3 and ln_q[-1] < -3


@given(st.floats(1e-300, 1e300), st.floats(allow_nan=False))
def test_ln_q_is_finite_for_any_trigger(model, duration, llr):
    assert abs(along_llr(model, duration, [llr])) < 20


def test_a_burst_is_ranked_by_the_model_that_never_saw_it():
    signal = with_rows(
        timed(gamma_signal(), 1000),
        duration=[8.192, 4.096],
        llr=[9, 11],
        time_us=T0_US + np.r_[-5e8, -5.02e8].astype(int),
    )
    burst = columns.take(signal, slice(61, None))
    model, blind = train(signal, gamma_noise()), train(columns.take(signal, slice(61)), gamma_noise())
    elsewhere = burst | {"time_us": burst["time_us"] - 10**8}

    assert model.ln_q(burst) == pytest.approx(blind.ln_q(burst), abs=1e-9)
    assert (model.ln_q(elsewhere) < model.ln_q(burst) - 1).all()


def test_a_loud_noise_trigger_is_ranked_without_itself():
    quiet = timed(gamma_noise(), 100)
    burst = {"duration": np.array([0.512]), "llr": np.array([22.0]), "time_us": np.array([T0_US - 10**9])}
    model, blind = (train(gamma_signal(), n, noise_bandwidth=(0.15, 0.03)) for n in (with_rows(quiet, **burst), quiet))
    assert model.ln_q(burst) == pytest.approx(blind.ln_q(burst), abs=1e-3)
    assert model.evaluate(burst["duration"], burst["llr"]) > blind.ln_q(burst) + 1


def test_row_order_does_not_matter(model):
    shuffled = train(*(columns.take(s, np.argsort(s["llr"])) for s in (gamma_signal(), gamma_noise())))
    llr = np.geomspace(5, 500, 50)
    assert along_llr(shuffled, 0.512, llr) == pytest.approx(along_llr(model, 0.512, llr))


def test_no_triggers_give_no_values(model):
    assert model.ln_q(columns.take(timed(gamma_noise(), 1), slice(0))).shape == (0,)


@pytest.mark.parametrize("n_signal, n_noise", [(0, 100), (2, 100), (61, 0), (61, 19)])
def test_too_small_a_sample_is_refused(n_signal, n_noise):
    with pytest.raises(InputError, match=f"hold {n_signal} and {n_noise}"):
        train(timed(gamma_signal(n_signal), 1000), gamma_noise(n_noise))


def test_swapped_samples_are_refused():
    with pytest.raises(InputError, match="swapped"):
        train(gamma_noise(), gamma_signal())

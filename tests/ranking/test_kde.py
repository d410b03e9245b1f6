import numpy as np
import pytest

from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.ranking.kde import BinnedKDE, cross_validate, folds
from tests.samples import reference_ln_density

WIDTHS = np.geomspace(0.02, 2, 21).tolist()


@pytest.mark.parametrize("count", [1, 30, 2000])
def test_density_agrees_with_scikit_learn_down_to_a_thousandth_of_its_peak(count):
    rng = np.random.default_rng(count)
    sample, bandwidth = (rng.normal(0, 1, count), rng.exponential(0.3, count)), (0.3, 0.04)
    x, y = np.linspace(-4, 4, 31), np.linspace(-0.2, 2, 90)
    expected = reference_ln_density(sample, [a.ravel() for a in np.meshgrid(x, y, indexing="ij")], bandwidth)
    kde = BinnedKDE.fit(*sample, bandwidth)

    near = expected > expected.max() + np.log(1e-3)
    assert kde.ln_density(x, y).ravel()[near] == pytest.approx(expected[near], abs=0.005)
    assert kde.ln_envelope().max() == pytest.approx(expected.max(), abs=0.1)
    assert np.isfinite(kde.ln_density(np.array([1e3]), np.array([-1e9, 1e9]))).all()


def test_taking_points_out_equals_never_fitting_them():
    x, y = np.random.default_rng(0).normal(size=(2, 50))
    grid = np.linspace(-1, 1, 9)
    taken = BinnedKDE.fit(x, y, (0.5, 0.5)).without(x[:7], y[:7])
    assert taken.ln_density(grid, grid) == pytest.approx(BinnedKDE.fit(x[7:], y[7:], (0.5, 0.5)).ln_density(grid, grid))


def test_a_grid_too_large_is_refused_before_it_is_made():
    with pytest.raises(InputError, match="too narrow"):
        BinnedKDE.fit(np.array([0.0, 1]), np.array([0, 1e6]), (0.01, 0.01))


def test_cross_validation_finds_the_normal_reference_bandwidth():
    x, y = np.random.default_rng(0).normal(size=(2, 1000)) * [[1], [0.25]]
    best = cross_validate(x, y, folds(y), np.geomspace(0.1, 1.6, 9), np.geomspace(0.025, 0.4, 9))
    assert best == pytest.approx(np.array([1, 0.25]) * 1000 ** (-1 / 6), rel=0.45)  # Scott's rule


@pytest.mark.parametrize("seed", range(3))
def test_cross_validation_chooses_as_scikit_learn_does_on_the_same_folds(seed):
    rng = np.random.default_rng(seed)
    sample = rng.normal(size=(2, 300)) * [[1], [0.2]] + np.outer([0, 1.5], rng.integers(2, size=300))
    fold, x_choices, y_choices = folds(sample[1]), [0.1, 0.2, 0.4, 0.8, 1.6], [0.025, 0.05, 0.1, 0.2, 0.4]

    ln_one_point_spread_evenly = -np.log(300 * np.ptp(sample, axis=1).prod())

    def held_out(width):
        parts = [reference_ln_density(sample[:, fold != n], sample[:, fold == n], width) for n in range(10)]
        return np.logaddexp(np.concatenate(parts), ln_one_point_spread_evenly).sum()

    expected = max(((x, y) for x in x_choices for y in y_choices), key=held_out)
    assert cross_validate(*sample, fold, x_choices, y_choices) == expected


def test_an_outlier_does_not_widen_the_bandwidth():
    y = np.random.default_rng(0).normal(0, 0.3, 500)
    plain, wild = (cross_validate(0 * v, v, folds(v), [1], WIDTHS)[1] for v in (y, np.r_[y, 30]))
    assert wild == pytest.approx(plain, rel=0.3)


def test_a_hard_edge_does_not_shrink_the_bandwidth():
    y = np.abs(np.random.default_rng(0).normal(size=5000))
    naive, mirrored = (cross_validate(0 * y, y, folds(y), [1], WIDTHS, edge)[1] for edge in (False, True))
    assert naive < 0.05
    assert mirrored == pytest.approx(1.06 * 10_000**-0.2, rel=0.6)  # Silverman's rule for the mirrored normal


@pytest.mark.parametrize("group", [np.arange(5000), np.arange(5000) * 10**9, np.arange(5000) / 8])
def test_folds_are_even_for_regular_numbers(group):
    assert np.bincount(folds(group)) == pytest.approx(np.full(10, 500), abs=90)

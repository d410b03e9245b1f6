"""Which gamma-ray triggers are one burst, against a plain loop."""

import numpy as np
import pytest

from gwgbm_workflow.search import bursts
from tests import brute_force
from tests.brute_force import US


@pytest.mark.parametrize("seed", range(5))
def test_bursts_are_those_of_a_loop_over_every_two_triggers(seed):
    rng = np.random.default_rng(seed)
    # Whole seconds, some a microsecond late, put many gaps on the limit and just beyond it.
    times = rng.integers(0, 900, 120) * US + rng.integers(0, 2, 120)
    durations = rng.choice([0, 0.064, 4.096, 7, 31], 120, p=[0.3, 0.3, 0.2, 0.15, 0.05])
    expected = np.array(brute_force.bursts([{"t": t, "duration": d} for t, d in zip(times, durations, strict=True)]))

    found = bursts.numbers(times, np.where(durations, durations, np.nan))

    assert 20 < len(set(expected)) < 100
    assert np.array_equal(found[:, None] == found, expected[:, None] == expected)

import numpy as np
import pytest

from gwgbm_workflow.core import columns
from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.simulate import gw, qg_population
from gwgbm_workflow.simulate.detectors import Network


def test_binaries_lie_in_the_papers_shell_and_pass_its_cuts():
    network, rng = Network(), np.random.default_rng(0)
    binaries = columns.concatenate([qg_population.draw(rng, network) for _ in range(150)])
    optimal = abs(gw.optimal_snr(network, binaries))

    assert 40 <= binaries["distance_mpc"].min() < 60 and 230 < binaries["distance_mpc"].max() <= 250
    assert 8 < np.linalg.norm(optimal, axis=1).min() < 8.3
    assert optimal.max(axis=1).min() > 5.5
    assert np.mean([binaries["mass1"], binaries["mass2"]]) == pytest.approx(1.4, abs=0.03)


def test_detectors_that_see_nothing_are_refused(monkeypatch):
    monkeypatch.setattr(qg_population, "_MAX_BATCHES", 3)
    with pytest.raises(InputError, match="ranges in Mpc"):
        qg_population.draw(np.random.default_rng(0), Network(("H1", "L1"), (0.1, 0.1)))

import io

import numpy as np
import pytest

from gwgbm_workflow.ranking import qg, qgamma
from gwgbm_workflow.report import bayes_plots
from tests.plots import layout_faults
from tests.samples import DURATIONS, gamma_noise, gamma_signal, gw_samples, timed


def drawn(plots):
    """Draw each figure and return its first axes by name."""
    for _, figure, caption in plots:
        figure.savefig(io.BytesIO(), format="png", dpi=30)
        assert figure.axes[0].get_xlabel() and figure.axes[0].get_ylabel()
        assert "1187" not in caption
        assert layout_faults(figure) == []
    return {name: figure.axes[0] for name, figure, _ in plots}


def test_qgamma_plots_show_the_sample_and_one_curve_for_each_duration():
    signal = timed(gamma_signal(), 1000)
    model = qgamma.train(signal, timed(gamma_noise(), 100))
    axes = drawn(bayes_plots.qgamma_figures(model))

    assert axes["qgamma_signal"].lines[0].get_xydata().T.tolist() == [
        signal["llr"].tolist(),
        signal["duration"].tolist(),
    ]
    for line, duration in zip(axes["qgamma_curves"].lines[:-1], DURATIONS, strict=True):
        llr, log_q = line.get_xydata().T
        assert 10**log_q == pytest.approx(np.exp(model.evaluate(np.full(len(llr), duration), llr)), rel=0.02)


def test_densities_of_llr_alone_integrate_to_one():
    axes = drawn(bayes_plots.qgamma_figures(qgamma.train(gamma_signal(), gamma_noise(), use_duration=False)))
    llr, density = axes["qgamma_densities"].lines[0].get_xydata().T
    assert np.trapezoid(density, np.log10(llr)) == pytest.approx(1, abs=0.01)


def test_the_validation_curve_encloses_the_area_that_the_notes_state():
    model = qg.train(*gw_samples(100, 200))
    noise, signal = drawn(bayes_plots.qg_figures(model))["qg_validation"].lines[0].get_xydata().T
    assert f"ROC curve is {np.trapezoid(signal, noise):.3f}," in model.notes[0]

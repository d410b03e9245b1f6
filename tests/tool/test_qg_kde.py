import pytest

from gwgbm_workflow.ranking import qg
from gwgbm_workflow.store import models
from tests.samples import gw_samples, write_csv
from tests.support import call


def test_the_saved_model_ranks_as_the_one_in_memory_and_keeps_its_validation(tmp_path):
    signal, noise = gw_samples(60, 120)
    call(
        "qg_kde",
        *(
            "--signal-table",
            write_csv(tmp_path / "signal.csv", {name: signal[name] for name in ("log_bci", "log_bsn")}),
        ),
        *("--noise-table", write_csv(tmp_path / "noise.csv", noise), "--output-file", tmp_path / "model.hdf"),
    )
    saved, model = models.read_qg(tmp_path / "model.hdf"), qg.train(signal, noise)
    new = gw_samples(seed=9)[1]

    assert saved.ln_q(new) == pytest.approx(model.ln_q(new))
    assert saved.sample["held_out_ln_q"] == pytest.approx(model.sample["held_out_ln_q"])
    assert "60 signal and 120 noise" in saved.notes[0] and "too rough" in saved.notes[1]

import h5py
import numpy as np
import pytest

from gwgbm_workflow.core import columns
from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.ranking import qgamma
from gwgbm_workflow.store import models
from tests.samples import gamma_noise, gamma_signal, timed, write_csv
from tests.support import call, run

SIGNAL, NOISE = timed(gamma_signal(20), 1000, start_s=5), timed(gamma_noise(300), 100, start_s=50)


@pytest.fixture
def tables(tmp_path):
    return [
        *("--signal-table", write_csv(tmp_path / "signal.csv", SIGNAL)),
        *("--noise-table", write_csv(tmp_path / "noise.csv", NOISE)),
        *("--output-file", tmp_path / "model.hdf"),
    ]


@pytest.mark.parametrize(
    "flags, settings",
    [
        ([], {}),
        (["--features", "llr"], {"use_duration": False}),
        (
            ["--signal-bandwidth", "0.3,0.2", "--noise-bandwidth", "0.2 0.05"],
            {"signal_bandwidth": (0.3, 0.2), "noise_bandwidth": (0.2, 0.05)},
        ),
    ],
)
def test_the_saved_model_ranks_as_the_one_in_memory(tables, flags, settings):
    call("qgamma_kde", *tables, *flags)
    both = columns.concatenate([SIGNAL, NOISE])
    assert models.read_qgamma(tables[-1]).ln_q(both) == pytest.approx(
        qgamma.train(SIGNAL, NOISE, **settings).ln_q(both)
    )


def test_a_catalogue_picks_the_samples_and_accounts_for_every_trigger(tmp_path):
    t90 = np.r_[np.full(15, 1.0), np.full(5, 60.0)]
    quiet = {"duration": np.ones(1), "llr": np.array([4.0]), "time_us": NOISE["time_us"][:1] + 1}
    flags = [
        *("--burst-table", write_csv(tmp_path / "bursts.csv", {"time_us": SIGNAL["time_us"] - 10**6, "t90": t90})),
        *("--training-triggers", write_csv(tmp_path / "all.csv", columns.concatenate([SIGNAL, NOISE, quiet]))),
        *("--min-llr", 5, "--output-file", tmp_path / "model.hdf"),
    ]
    call("qgamma_kde", *flags)
    short = models.read_qgamma(tmp_path / "model.hdf")
    assert short.signal_sample["llr"].tolist() == SIGNAL["llr"][:15].tolist()
    assert short.noise.counts.sum() == pytest.approx(305)

    call("qgamma_kde", *flags, "--min-t90", 2, "--max-t90", 300)
    long = models.read_qgamma(tmp_path / "model.hdf")
    assert long.signal_sample["llr"].tolist() == SIGNAL["llr"][15:].tolist()
    assert "LLR below 5: 1." in long.notes[1]
    assert "Of 320 triggers, 5 lie within 3 s of a chosen burst, 5 come later" in long.notes[2]


def test_chance_coincidences_in_the_signal_sample_are_estimated(tmp_path, capsys):
    steady = timed(gamma_noise(3000), 3, start_s=-100.5)
    call(
        "qgamma_kde",
        *("--burst-table", write_csv(tmp_path / "bursts.csv", {"time_us": SIGNAL["time_us"][:5]})),
        *("--training-triggers", write_csv(tmp_path / "all.csv", steady), "--output-file", tmp_path / "model.hdf"),
    )
    assert "a minute earlier hold 10:" in capsys.readouterr().out  # two in each 6 s


def test_a_catalogue_of_another_year_says_that_no_trigger_matched(tmp_path):
    result = run(
        "qgamma_kde",
        *("--burst-table", write_csv(tmp_path / "bursts.csv", {"time_us": SIGNAL["time_us"] + 10**14})),
        *("--training-triggers", write_csv(tmp_path / "noise.csv", NOISE), "--output-file", tmp_path / "model.hdf"),
        status=2,
    )
    assert "bursts.csv" in result.stderr and "0 lie within 3 s" in result.stderr
    assert not (tmp_path / "model.hdf").exists()


def test_two_sources_are_refused(tables, capsys):
    with pytest.raises(SystemExit):
        call("qgamma_kde", *tables, "--burst-table", tables[1])
    assert "either" in capsys.readouterr().err


def test_a_damaged_model_or_one_of_the_other_kind_is_refused(tables):
    call("qgamma_kde", *tables)
    with pytest.raises(InputError, match="Give a Qg model file"):
        models.read_qg(tables[-1])
    with h5py.File(tables[-1], "a") as file:
        del file["noise/counts"]
    with pytest.raises(InputError, match="damaged Qgamma model"):
        models.read_qgamma(tables[-1])

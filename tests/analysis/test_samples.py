import numpy as np
import pytest

from gwgbm_workflow.analysis import samples
from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.core.triggers import TriggerSet
from gwgbm_workflow.store import triggers
from tests.samples import gamma_noise, timed, write_csv

GRB_170817A_US = 1187008884_474598
CATALOGUES = ["fermigbrst_2016_2017.csv", "gbm_bursts_met_2016_2017.csv"]


def test_the_two_real_catalogues_agree_on_both_sides_of_a_leap_second(data):
    (utc, account), (met, _) = (samples.read_bursts(data / "gbm/real" / name, 0, 1e4) for name in CATALOGUES)
    nearest = abs(utc["time_us"][:, None] - met["time_us"]).argmin(axis=1)
    assert account.startswith("469 of 469 ")
    assert abs(utc["time_us"] - met["time_us"][nearest]).max() <= 600


@pytest.mark.parametrize("max_t90, kept", [(2.05, True), (2, False)])
def test_grb_170817a_is_short_only_above_two_seconds(data, max_t90, kept):
    bursts, _ = samples.read_bursts(data / "gbm/real" / CATALOGUES[0], 0, max_t90)
    assert (abs(bursts["time_us"] - GRB_170817A_US).min() < 1000) == kept


def test_bursts_without_t90_are_counted_and_a_plain_list_is_taken_whole(tmp_path):
    path = tmp_path / "bursts.csv"
    path.write_text(
        "name;Trigger_Time;T90\na;2017-08-17 12:41:06.475;2,048\nb;2017-08-18 00:00:00;\nc;2017-08-19 00:00:00;30,5\n"
    )
    bursts, account = samples.read_bursts(path, 2.048, 5)
    assert bursts["time_us"].tolist() == [1187008884_475000]
    assert account == "1 of 3 listed bursts have T90 from 2.048 to 5 s; 1 have no T90."

    path.write_text("met\n524666471.474598\n")
    assert samples.read_bursts(path, 10, 20)[0]["time_us"].tolist() == [GRB_170817A_US]

    path.write_text("trigger_time,t90\n57982.528547160,1\n")
    assert samples.read_bursts(path, 0, 2)[0]["time_us"].tolist() == [pytest.approx(GRB_170817A_US, abs=100)]


@pytest.mark.parametrize(
    "text, message",
    [
        ("name,t90\na,1\n", "no time column"),
        ("gps_time,T90 (keV)\n1187008884.5,30\n", "column t90 is declared to be in 'keV'"),
        ("gps_time,t90\n1187008884.5,-1\n", "line 2: t90"),
        ("gps_time,t90\n1187008884.5,30\n", "0 of 1 listed bursts.*Widen"),
        ("trigger_time,t90\n08/17/17 12:41:06,1\n", "ISO 8601"),
    ],
)
def test_a_bad_catalogue_is_refused(tmp_path, text, message):
    (tmp_path / "bursts.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        samples.read_bursts(tmp_path / "bursts.csv", 0, 2)


@pytest.mark.parametrize(
    "text, message",
    [
        ("duration,snr\n1,9\n", "no column llr"),
        ("duration,llr\n0,9\n", "line 2: duration"),
        ("duration,llr\n1,9\n1,nan\n", "line 3: llr"),
        ("duration,llr,burst\n1,9,a\n1,8,\n", "line 3: burst"),
    ],
)
def test_a_bad_sample_is_refused(tmp_path, text, message):
    (tmp_path / "signal.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        samples.read_gamma_sample(tmp_path / "signal.csv", bursts=True)


def test_a_trigger_in_both_a_table_and_a_stored_file_counts_once(tmp_path):
    sample = timed(gamma_noise(30), 10)
    stored = {name: column[10:] for name, column in sample.items()}
    triggers.write(tmp_path / "block.hdf", TriggerSet("gamma", stored, np.array([[0, 2**62]])))
    table = write_csv(tmp_path / "table.csv", {name: column[:20] for name, column in sample.items()})
    found = samples.read_gamma_triggers([tmp_path / "block.hdf", table])
    assert {name: column.tolist() for name, column in found.items()} == {n: c.tolist() for n, c in sample.items()}


def test_failed_injections_are_counted_and_stored_triggers_need_both_bayes_factors(tmp_path):
    values = {"log_bci": np.array([1.0, np.nan]), "log_bsn": np.array([2.0, np.nan])}
    samples.write_injections(tmp_path / "injections.hdf", values, "bayestar")
    sample, counts = samples.read_gw_sample([tmp_path / "injections.hdf"])
    assert (sample["log_bsn"].tolist(), counts) == ([2], {"simulated": 1, "failed": 1})

    triggers.write(tmp_path / "gw.hdf", TriggerSet("gw", values | {"time_us": np.arange(2)}, np.array([[0, 9]])))
    with pytest.raises(InputError, match="1 triggers lack log_bci or log_bsn"):
        samples.read_gw_sample([tmp_path / "gw.hdf"])

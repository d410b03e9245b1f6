import numpy as np

from gwgbm_workflow.core.spans import microseconds
from gwgbm_workflow.ranking import bursts


def triggers_at(*times_s):
    count = len(times_s)
    return {"time_us": microseconds(times_s), "duration": np.ones(count), "llr": 5.0 + np.arange(count)}


def test_signal_is_near_the_onset_and_noise_is_clear_of_the_whole_burst():
    listed = {"time_us": microseconds([2000, 1000]), "t90": np.array([np.nan, 50])}
    signal, noise = bursts.split(triggers_at(996.9, 997, 1003, 1003.1, 1053, 1053.1, 2001, 2003.1), listed, 3)
    assert (signal["time_us"] / 1e6).tolist() == [997, 1003, 2001]
    assert (noise["time_us"] / 1e6).tolist() == [996.9, 1053.1, 2003.1]

    labelled = bursts.label(signal)
    assert bursts.covers(labelled, 1079 * 10**6).tolist() == [True, True, False]
    assert not bursts.covers(labelled, 1081 * 10**6).any()


def test_a_burst_column_joins_rows_that_time_alone_would_part():
    sample = triggers_at(100, 105, 300, 900)
    by_time = bursts.label(sample)["burst"]
    by_name = bursts.label(sample | {"burst": np.array(["a", "a", "a", "b"])})["burst"]
    assert (by_time == by_time[0]).tolist() == [True, True, False, False]
    assert (by_name == by_name[0]).tolist() == [True, True, True, False]


def test_times_are_grouped_by_the_bursts_that_cover_them():
    labelled = bursts.label(triggers_at(100, 140))
    found = bursts.stretches(microseconds([0, 80, 120, 160, 90, 500]), labelled)
    assert [rows.tolist() for _, rows in found] == [[1, 4], [2], [3]]

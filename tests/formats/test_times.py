import numpy as np
import pytest
from astropy.time import Time
from astropy.utils import iers

from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.core.spans import SECOND
from gwgbm_workflow.formats import tables, times


def test_utc_agrees_with_astropy_on_both_sides_of_every_leap_second():
    with iers.conf.set_temp("auto_download", False):
        midnights = Time([f"{year}-{month}-01" for year in range(1981, 2025) for month in ("01", "07")]).gps
        gps = (midnights.round()[:, None] + [-1.75, -0.75, 0.25]).ravel()
        utc = Time(gps, format="gps").utc.isot.tolist()
    assert sum(":60." in text for text in utc) == 18
    assert [times.utc_from_gps(time) for time in gps] == utc
    assert [times.gps_from_utc(text) for text in utc] == gps.tolist()


@pytest.mark.parametrize(
    ("met", "utc"),
    [
        (0, "2001-01-01T00:00:00.000"),  # fermipy issue 460: a rounded epoch
        (390009602.0, "2013-05-11T23:59:59.000"),  # sunpy issue 2710: leap seconds ignored
        (524666471.474598, "2017-08-17T12:41:06.475"),  # GRB 170817A
    ],
)
def test_mission_time(met, utc):
    assert times.utc_from_gps(met + times.MET_TO_GPS) == utc


@pytest.mark.parametrize(
    "text",
    ["2017-08-17 12:41:06.5Z", "2017-08-1712:41:06.5", "2017-08-17T07:11:06,5-05:30", "2017-08-17t12:41:06.5 UTC"],
)
def test_spellings_of_utc(text):
    assert times.gps_from_utc(text) == 1187008884.5


@pytest.mark.parametrize("text", ["2017-08-17", "17/08/2017 12:41:06", "2017-02-30T00:00:00", "2017-12-31T23:59:60"])
def test_what_is_no_exact_utc_time_is_refused(text):
    with pytest.raises(ValueError, match="is not"):
        times.gps_from_utc(text)


def test_two_burst_catalogues_agree_across_a_leap_second(data):
    utc = tables.read_table(data / "gbm/real/fermigbrst_2016_2017.csv").time_us("trigger_time", "utc")
    met = tables.read_table(data / "gbm/real/gbm_bursts_met_2016_2017.csv").time_us("ttrigger", "met")
    assert len(utc) == 469
    assert np.abs(utc[:, None] - met).min(axis=1).max() < 700


@pytest.mark.parametrize(
    ("offset", "cause"),
    [
        (-times.MET_TO_GPS, "trigger times look like Fermi MET"),
        (times.MET_TO_GPS, "segments are in Fermi MET"),
        (315964782, "trigger times look like Unix"),
        (-315964782, "segments look like Unix"),
        (700, "same run"),
    ],
)
def test_most_triggers_outside_their_segments(offset, cause):
    segments = np.array([[1_400_000_000, 1_400_001_000]]) * SECOND  # 2024, when MET could pass for GPS
    time_us = (1_400_000_000 + np.arange(0, 1000, 100)) * SECOND
    times.check_against_segments(time_us + 500 * SECOND, segments, "a.csv", "a.txt")
    with pytest.raises(InputError, match=rf"a\.csv: \d+ of 10 triggers .* a\.txt.*{cause}"):
        times.check_against_segments(time_us + offset * SECOND, segments, "a.csv", "a.txt")


def test_a_long_list_passes_if_the_segments_hold_their_share_of_it():
    start, day = 1_187_000_000 * SECOND, 86_400 * SECOND
    daily = start + np.arange(1000) * day

    def check(time_us, first_day, last_day):
        times.check_against_segments(time_us, start + np.array([[first_day, last_day]]) * day, "a.csv", "a.txt")

    check(daily, 300, 400)
    with pytest.raises(InputError, match="990 of 1000 triggers lie outside"):
        check(daily, 990, 1090)
    with pytest.raises(InputError, match="91 of 101 triggers lie outside"):
        check(np.append(daily[:100], daily[-1]), 90, 190)

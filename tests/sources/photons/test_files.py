"""Which files are taken, the hours that they are named for, and the orbit that they give."""

from datetime import date, datetime

import numpy as np
import pytest
from astropy.io import fits
from astropy.time import Time
from scipy.spatial.transform import Rotation

from gwgbm_workflow.core import gbm
from gwgbm_workflow.simulate.photons import fits_files
from gwgbm_workflow.sources.gamma.photons import binning, counts, files, orbit, utc
from tests import photon_files
from tests.photon_files import photons, time, us, write_tte


def test_the_last_version_wins_whatever_its_case_or_folder(tmp_path):
    (tmp_path / "a").mkdir()
    content = write_tte(tmp_path, *photons(0, 1), time(0, 1)).read_bytes()
    wanted = ["GLG_TTE_N0_171201_00Z_V02.FIT", "glg_tte_n0_171201_01z_v00.fit"]
    for name in *wanted, "glg_tte_n0_171201_00z_v01.fit.gz", "glg_tte_n0_171202_00z_v00.fit", "notes.txt":
        (tmp_path / "a" / name).write_bytes(content)
    (tmp_path / "a/loop").symlink_to(tmp_path)

    found = files.find([tmp_path, tmp_path / "a"], lambda day: day == date(2017, 12, 1))

    assert [file.path.name for file in found] == wanted
    assert [files.hour_of(file.path) for file in found] == [datetime(2017, 12, 1, 0), datetime(2017, 12, 1, 1)]
    assert [found[0].kind, found[0].detector, found[0].start_us, found[0].end_us] == ["tte", "n0", us(0), us(1)]
    assert binning.read(found[0].path).detector == "n0"


def test_the_hour_of_a_leap_second_is_one_second_longer():
    hour = datetime(2016, 12, 31, 23)
    start_us, end_us = (round(Time(text).gps) * 10**6 for text in ("2016-12-31T23:00:00", "2017-01-01T00:00:00"))

    assert utc.span_us(hour) == (start_us, end_us) == (start_us, start_us + 3601 * 10**6)
    assert utc.hours(np.array([[start_us, end_us]])) == [hour]
    assert utc.hours(np.array([[end_us - 10**6, end_us]])) == [hour]
    assert utc.hours(np.array([[end_us, end_us + 1]])) == [datetime(2017, 1, 1)]
    assert utc.days(np.array([[end_us - 1, end_us + 1]])) == [date(2016, 12, 31), date(2017, 1, 1)]


def test_photons_run_on_through_a_leap_second(tmp_path):
    midnight_us = 1_167_264_018 * 10**6
    time_us, channel = photons(-6, 6)
    time_us += midnight_us - us(0)
    pieces = []
    for name, own, edges_s in (
        ("161231_23z", time_us < midnight_us, [-6, 0]),
        ("170101_00z", time_us >= midnight_us, [0, 6]),
    ):
        good = midnight_us + 10**6 * np.array([edges_s])
        pieces.append(binning.read(write_tte(tmp_path, time_us[own], channel[own], good, "n0", f"{name}_v00.fit")))

    rows = counts.joined(pieces, midnight_us - 3 * 10**6, midnight_us + 3 * 10**6, 1)

    assert len(rows.time) == 1
    assert rows.counts.sum() == np.diff(np.searchsorted(time_us, rows.time[0]))


def test_a_position_history_gives_the_attitude_and_the_earth_of_scipy(tmp_path):
    for version, start_s in (0, 1_187_000_500), (1, 1_187_000_000):
        fits_files.write_position_history(tmp_path / f"GLG_POSHIST_ALL_170817_V0{version}.FIT", start_s, start_s + 99)
    ((path, span),) = orbit.find([tmp_path]).items()
    given = fits.getdata(path)
    turn = Rotation.from_quat(np.column_stack([given[f"QSJ_{n}"] for n in "1234"])[:-1])
    position = np.column_stack([given[f"POS_{axis}"] for axis in "XYZ"])[:-1].astype(float)
    distance = np.linalg.norm(position, axis=1, keepdims=True)

    fermi = orbit.Orbit.of([orbit.read_file(path)[0]])
    earth, visible = fermi.view(fermi.time_us[:-1])

    expected = turn.inv().apply(-position / distance)
    assert span.tolist() == [[1_187_000_000 * 10**6, 1_187_000_099 * 10**6]]
    assert fermi.attitude(fermi.time_us[:-1]) == pytest.approx(turn.as_matrix())
    assert earth == pytest.approx(expected)
    assert np.array_equal(visible, np.arccos(expected @ gbm.directions().T) > np.arcsin(6_378_137 / distance))


def test_the_attitude_is_interpolated_across_a_change_of_sign():
    table = photon_files.orbit(0, 1, slew_s=(0, 1))
    halfway = Rotation.from_quat(table["quaternion"]).mean()
    table["quaternion"][1] *= -1

    assert orbit.Orbit.of([table]).attitude(us([0.5]))[0] == pytest.approx(halfway.as_matrix(), abs=1e-9)


def test_a_trigdat_fills_only_what_the_histories_lack():
    history, trigdat = photon_files.orbit(0, 10, saa_s=(0, 11)), photon_files.orbit(5, 20)

    table = orbit.joined([(trigdat, False), (history, True)], time(2, 18))

    assert table["time_us"].tolist() == us(np.arange(2, 18)).tolist()
    assert table["in_saa"].tolist() == [True] * 9 + [False] * 7

"""What is searched, and under which reason the rest is counted. No defect of the data may give a loud trigger."""

from dataclasses import replace

import numpy as np
import pytest

from gwgbm_workflow.core import columns, gbm, spans
from gwgbm_workflow.sources.gamma.photons import binning
from tests.photon_files import burst, orbit, photons, rows, searched, slices, time, us, with_counts, write_tte

SAA, MARGIN = "in the South Atlantic Anomaly", "within saa-margin of the Anomaly"
NO_FILE, NO_HISTORY, SLEW = "no file of photons", "no position history", "slewing faster than max-slew-rate"
GAP, FEW = "a gap in all detectors' data", "fewer detectors than min-detectors"
EDGE, BACKWARDS = "too near an edge of the data to fit the background", "photons' times run backwards"
MISALIGNED = "in rows of CTIME or CSPEC that do not line up with other data"


@pytest.fixture(scope="module")
def pieces():
    return slices(-128, 256)


def lost_s(triggers):
    """Return the lost time, having checked that only noise was found."""
    assert triggers.table["llr"].max(initial=0) < 15
    return {reason: lost_us / 1e6 for reason, lost_us in triggers.lost_us.items()}


def switched_off(pieces, off, detectors):
    def without(piece):
        counts = piece.table["counts"].copy()
        counts[slice(*(off[0] - piece.start_us) // gbm.SLICE_US)] = 0
        return replace(piece, good=spans.subtract(piece.good, off), table={"counts": counts, "overflow": counts[:, 7]})

    return [without(piece) if piece.detector in detectors else piece for piece in pieces]


def from_files(folder, defect, good):
    """Return the pieces of six detectors, whose photons have a defect."""
    return [
        binning.read(write_tte(folder, *defect(*photons(-32, 64, seed)), good, name))
        for seed, name in enumerate(gbm.NAI[:6])
    ]


def test_whole_data_lose_nothing(pieces):
    triggers = searched(pieces, time(0.000001, 20, 25, 30.5))

    assert lost_s(triggers) == {}
    assert set(triggers.table["detectors"]) <= {14}


def test_the_anomaly_and_its_margin_are_left_out_with_the_particles_in_them(pieces):
    pieces = with_counts(pieces, 32, 750, np.full((14, 8), 30_000))

    triggers = searched(pieces, time(0, 112), orbit(saa_s=(49, 64)), saa_margin_s=16)

    assert np.array_equal(triggers.segments, time(0, 32, 80, 112))
    assert lost_s(triggers) == {SAA: 16, MARGIN: 32}


def test_time_without_files_is_lost_and_so_are_the_edges_of_the_data():
    """A background needs 8 s on either side, and is fitted every 4.096 s."""
    triggers = searched(slices(0, 64), time(-5000, 100))

    assert np.array_equal(triggers.segments, time(8.192, 53.248))
    assert lost_s(triggers) == {NO_FILE: 5036, EDGE: pytest.approx(8.192 + 10.752)}


def test_a_search_without_any_data_loses_all():
    assert lost_s(searched([], time(0, 10), columns.take(orbit(), slice(0)))) == {NO_FILE: 10}


@pytest.mark.parametrize("kind", ["tte", "cspec"])
def test_files_that_are_near_but_out_of_reach_are_harmless(kind):
    pieces = slices(-640, -576) if kind == "tte" else rows(kind, -640 + 4.096 * np.arange(9))

    assert lost_s(searched(pieces, time(0, 10))) == {NO_FILE: 10}


@pytest.mark.parametrize(("detectors", "lost"), [(gbm.DETECTORS, {GAP: 8}), (gbm.NAI[:7], {FEW: 8}), (gbm.NAI[:6], {})])
def test_detectors_that_are_switched_off(pieces, detectors, lost):
    assert lost_s(searched(switched_off(pieces, time(8, 16), detectors), time(0, 30))) == lost


def test_a_burst_is_found_by_the_detectors_that_have_data(pieces):
    pieces = switched_off(with_counts(pieces, 9.6, 4, burst(1)), time(8, 16), ["n0"])[:-2]

    table = searched(pieces, time(9, 11)).table

    assert table["llr"].max() > 50
    assert table["detectors"][table["llr"].argmax()] == 11


def test_too_few_files_are_not_searched(pieces):
    assert lost_s(searched(pieces[7:], time(0, 10))) == {FEW: 10}
    assert lost_s(searched(pieces[7:], time(0, 10), least_nai=5)) == {}


def test_a_gap_in_the_position_history(pieces):
    table = orbit()

    triggers = searched(pieces, time(0, 30), columns.take(table, ~spans.contains(time(9, 16), table["time_us"])))

    assert lost_s(triggers) == {NO_HISTORY: 8}
    assert np.array_equal(triggers.segments, time(0, 8, 16, 30))


def test_a_fast_slew_is_left_out_with_the_three_seconds_around_it(pieces):
    table = orbit(slew_s=(11, 21), slew_deg_per_s=3)

    assert lost_s(searched(pieces, time(0, 30), table)) == {SLEW: 16}
    assert lost_s(searched(pieces, time(0, 30), table, most_slew_deg_per_s=3.1)) == {}


def test_the_sign_of_a_quaternion_changes_nothing(pieces):
    pieces, table = with_counts(pieces, 9.6, 4, burst(1)), orbit()
    signs = np.random.default_rng(1).choice([-1, 1], (len(table["time_us"]), 1))

    plain, flipped = (
        searched(pieces, time(0, 30), table | {"quaternion": table["quaternion"] * by}) for by in (1, signs)
    )

    assert flipped.lost_us == {}
    assert flipped.table["llr"] == pytest.approx(plain.table["llr"], abs=1e-9)


def test_a_gap_of_the_photons_is_counted_as_one_to_the_edges_of_its_slices(tmp_path):
    def with_gap(time_us, channel):
        return [each[~spans.contains(time(20.01, 20.97), time_us)] for each in (time_us, channel)]

    triggers = searched(from_files(tmp_path, with_gap, time(-32, 10.01, 11.03, 64)), time(0, 30))

    assert np.array_equal(triggers.segments, time(0, 9.984, 11.072, 19.968, 20.992, 30))
    assert lost_s(triggers) == {GAP: pytest.approx(1.088 + 1.024)}


def test_photons_that_come_twice_are_no_burst(tmp_path):
    def twice(time_us, channel):
        first, stop = np.searchsorted(time_us, us([10.01, 10.2]))
        return [np.r_[each[:stop], each[first:]] for each in (time_us, channel)]

    lost = lost_s(searched(from_files(tmp_path, twice, time(-32, 64)), time(0, 30)))

    assert lost == {BACKWARDS: pytest.approx(0.448)}


def test_each_time_is_searched_in_the_finest_kind_that_has_it():
    cspec, ctime = rows("cspec", 0.01 + 4.096 * np.arange(-30, 50)), rows("ctime", 0.01 + 0.256 * np.arange(-400, 160))
    pieces = with_counts(slices(-128, 16), 8, 1, burst(1)) + ctime + cspec

    triggers = searched(pieces, time(0, 64))

    loudest = columns.take(triggers.table, triggers.table["llr"].argmax())
    assert (loudest["duration"], loudest["time_us"]) == (0.064, us(8.032))
    assert (triggers.table["llr"][triggers.table["time_us"] > us(16)] < 15).all()
    assert np.array_equal(triggers.segments, time(0, 16, 16.138, 40.714, 40.97, 64))
    assert triggers.lost_us == {MISALIGNED: 138_000 + 256_000}
    assert any("CTIME or CSPEC" in note for note in triggers.notes)


def test_a_row_that_is_longer_than_any_bin_is_lost():
    edges_s = np.delete(4.096 * np.arange(-20, 30), [22, 23, 24])

    lost = lost_s(searched(rows("cspec", edges_s), time(0, 30)))

    assert lost == {"in a row of CSPEC that is longer than any bin": 16.384}

"""From one file to counts, against astropy's reading of the same file."""

import gzip
from itertools import pairwise

import numpy as np
import pytest
from astropy.io import fits

from gwgbm_workflow.core import gbm, spans
from gwgbm_workflow.core.gbm import SLICE_US
from gwgbm_workflow.sources.gamma.photons import binning, counts
from tests.photon_files import gps_us, photons, time, us, write_spectra, write_tte

NAI_EDGES, BGO_EDGES = (0, 8, 20, 33, 51, 85, 106, 127, 128), (0, 8, 21, 40, 65, 90, 112, 124, 128)
BACKWARDS = "tte/glg_tte_n1_bn111220486_v00.fit"


def histogram(start_us, end_us, time_us, channel, edges=NAI_EDGES):
    slices = np.arange(0, end_us - start_us + 1, SLICE_US)
    return np.histogram2d(time_us - start_us, channel, (slices, edges))[0]


def rows_of(*pieces):
    """Return the slices in which the first detector has data."""
    return counts.joined(pieces, min(each.start_us for each in pieces), max(each.end_us for each in pieces), 1)


def assert_true_counts(rows, time_us, channel):
    """Each row must hold the photons that really came in it, to within so few as do no harm."""
    true = histogram(rows.start_us[0], rows.end_us[-1], time_us, channel)
    assert np.abs(rows.counts[:, 0] - true[(rows.start_us - rows.start_us[0]) // SLICE_US]).sum(axis=1).max() <= 3


@pytest.mark.parametrize(
    "name", ["tte/glg_tte_n5_bn170817529_v00.fit", "bn110721200/glg_tte_n6_bn110721200_v00.fit", BACKWARDS]
)
def test_real_photons_are_counted_as_astropy_reads_them(data, name):
    events = fits.getdata(data / "photons" / name, "EVENTS")
    met, channel = events["TIME"][1:-1], events["PHA"][1:-1]  # the outer two define the GTI

    piece = binning.read(data / "photons" / name)

    early, late = (histogram(piece.start_us, piece.end_us, gps_us(met) + step, channel) for step in (-1, 0))
    inner = np.flatnonzero((early == late).all(axis=1))[1:-1]  # a photon on an edge may be rounded to either side
    assert len(inner) > 0.99 * len(late)
    assert np.array_equal(piece.table["counts"][inner], late[inner])
    assert 0 <= piece.table["counts"].sum() - len(met) <= 2
    assert spans.duration_s(piece.good) == pytest.approx(met[-1] - met[0], abs=0.3 if name == BACKWARDS else 0.01)


def test_the_real_step_backwards_is_left_out_with_the_hole_that_it_leaves(data):
    met = fits.getdata(data / "photons" / BACKWARDS, "EVENTS")["TIME"]
    last_late_us = gps_us(met[np.diff(met).argmin()])

    piece = binning.read(data / "photons" / BACKWARDS)

    assert not len(spans.subtract(last_late_us + np.array([[-197_000, 0]]), piece.disordered))
    assert not len(spans.intersect(piece.good, piece.disordered))
    assert rows_of(piece).during(last_late_us - 10**6, last_late_us + 10**6).counts.sum(axis=(1, 2)).max() < 140


@pytest.mark.parametrize(("detector", "edges"), [("n0", NAI_EDGES), ("b1", BGO_EDGES)])
def test_real_cspec_is_grouped_as_astropy_reads_it(data, detector, edges):
    path = data / f"photons/bn110721200/glg_cspec_{detector}_bn110721200_v00.pha"
    rows = fits.getdata(path, "SPECTRUM")
    good = rows["QUALITY"] == 0

    table = binning.read(path).table

    grouped = [rows["COUNTS"][good, first:stop].sum(axis=1) for first, stop in pairwise(edges)]
    assert np.array_equal(table["counts"], np.transpose(grouped))
    assert np.array_equal(table["live_s"], rows["EXPOSURE"][good])
    assert np.abs(table["start_us"] - gps_us(rows["TIME"][good])).max() <= 1
    assert np.abs(table["end_us"] - gps_us(rows["ENDTIME"][good])).max() <= 1


@pytest.mark.parametrize(("detector", "edges", "ending"), [("n3", NAI_EDGES, ".fit"), ("b0", BGO_EDGES, ".fit.gz")])
def test_only_the_last_channel_has_the_longer_dead_time(tmp_path, detector, edges, ending):
    time_us, channel = photons(0, 6.4)
    piece = binning.read(write_tte(tmp_path, time_us, channel, time(0, 6.4), detector, f"171201_00z_v00{ending}"))

    rows, index = counts.joined([piece], us(0), us(6.4), 0), gbm.DETECTORS.index(detector)

    dead_s = np.bincount((time_us - us(0)) // SLICE_US, np.where(channel == 127, 10e-6, 2.6e-6))
    assert np.array_equal(rows.counts[:, index], histogram(us(0), us(6.4), time_us, channel, edges))
    assert rows.live_s[:, index] == pytest.approx(0.064 - dead_s, abs=1e-12)
    assert np.count_nonzero(rows.live_s) == 100


@pytest.mark.parametrize("packed", [False, True])
def test_ctime_keeps_its_rows_of_good_quality(tmp_path, packed):
    edges_s, given = 0.01 + 0.256 * np.arange(7), np.random.default_rng(1).integers(1, 60_000, (6, 8))
    given[5] = 0
    live_s, quality = [0.25, 0.25, -0.1, 0.24, np.nan, 0.25], [0, 1, 0, 0, 0, 0]
    path = write_spectra(tmp_path / "glg_ctime_n0_171201_v00.pha", edges_s, given, live_s, quality)
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes()))

    piece = binning.read(path)

    assert np.array_equal(piece.table["counts"], given[[0, 3]])
    assert piece.table["live_s"] == pytest.approx([0.25, 0.24])
    assert np.array_equal(piece.good, time(edges_s[[0, 1, 3, 4]]))


def test_a_piece_reaches_no_further_than_the_slices_of_its_file(tmp_path):
    piece = binning.read(write_tte(tmp_path, *photons(3.21, 6.39), time(3.21, 6.39)))

    assert [piece.start_us, piece.end_us] == us([3.2, 6.4]).tolist()


@pytest.mark.parametrize("kept", [0, 5])
def test_a_file_with_next_to_no_photons_has_next_to_no_good_time(tmp_path, kept):
    time_us, channel = photons(1.01, 20)

    piece = binning.read(write_tte(tmp_path, time_us[:kept], channel[:kept], time(1.01, 20)))

    assert spans.duration_s(piece.good) < 0.064


def test_gaps_in_and_outside_the_gti_are_left_out(tmp_path):
    time_us, channel = photons(0, 12.8)
    kept = ~spans.contains(time(7.0, 7.5), time_us)

    piece = binning.read(write_tte(tmp_path, time_us[kept], channel[kept], time(0, 2.01, 3.01, 12.8)))

    assert np.array_equal(piece.good, time(0, 2.01, 3.01, 6.976, 7.552, 12.8))
    assert np.array_equal(rows_of(piece).time, time(0, 1.984, 3.008, 6.976, 7.552, 12.8))


def test_a_trickle_of_photons_is_a_gap_and_the_quiet_beside_a_flare_is_none(tmp_path):
    time_us, channel = photons(0, 12.8)
    kept = ~spans.contains(time(1.28, 3.2), time_us) | (np.arange(len(time_us)) % 20 == 0)
    flare_us = np.arange(us(4.8), us(12.8), 50)
    time_us, channel = np.sort(np.r_[time_us[kept], flare_us]), np.resize(channel, kept.sum() + len(flare_us))

    piece = binning.read(write_tte(tmp_path, time_us, channel, time(0, 12.8)))

    assert np.array_equal(piece.good, time(0, 1.216, 3.264, 12.8))


def test_only_the_time_that_is_asked_for_is_kept(tmp_path):
    time_us, channel = photons(0, 12.8)

    piece = binning.read(write_tte(tmp_path, time_us, channel, time(0, 12.8)), time(3.2, 6.4))

    assert np.array_equal(piece.good, time(3.2, 6.4))
    assert piece.table["counts"].sum() == spans.contains(piece.good, time_us).sum()


@pytest.mark.parametrize(
    ("end_s", "start_s", "lost_s"),
    [(8.0, 4.0, 0), (6.43, 6.43, 0), (6.43, 6.432, 0), (6.5, 6.41, 0), (6.44, 6.42, 0.064), (6.41, 6.45, 0.064)],
)
def test_neighbouring_hours_give_each_photon_once(tmp_path, end_s, start_s, lost_s):
    time_us, channel = photons(0, 12.8)
    hours = {"171201_00z_v00.fit": time(0, end_s), "171201_01z_v00.fit": time(start_s, 12.8)}
    pieces = []
    for ending, good in hours.items():
        own = spans.contains(good, time_us)
        pieces.append(binning.read(write_tte(tmp_path, time_us[own], channel[own], good, "n0", ending)))

    rows = rows_of(*reversed(pieces))

    in_files = spans.coalesce(np.concatenate(list(hours.values())))
    own, place = spans.contains(in_files, time_us), (rows.start_us - us(0)) // SLICE_US
    cover_s = np.diff(spans.elapsed_us(in_files, us(0.064 * np.arange(201)))) / 1e6
    dead_s = np.bincount((time_us[own] - us(0)) // SLICE_US, np.where(channel[own] == 127, 10e-6, 2.6e-6))
    assert spans.duration_s(rows.time) == pytest.approx(12.8 - lost_s)
    assert np.array_equal(rows.counts[:, 0], histogram(us(0), us(12.8), time_us[own], channel[own])[place])
    assert rows.live_s[:, 0] == pytest.approx((cover_s - dead_s)[place], abs=1e-12)


def shifted(*packets):
    """Give a defect that moves runs of photons, each given as the first one, their number and the seconds."""

    def defect(time_us, channel):
        time_us = time_us.copy()
        for first, length, step_s in packets:
            time_us[first : first + length] += round(step_s * 1e6)
        return time_us, channel

    return defect


def in_order(defect):
    def sorting(*given):
        time_us, channel = defect(*given)
        return np.sort(time_us), channel[np.argsort(time_us, kind="stable")]

    return sorting


def repeated(first, length):
    return lambda *given: [np.r_[each[: first + length], each[first:]] for each in given]


@pytest.mark.parametrize(
    ("defect", "most_lost_s"),
    [
        pytest.param(shifted((9000, 132, 0.1)), 0.5, id="late"),
        pytest.param(shifted((9000, 132, 10)), 0.6, id="very late"),
        pytest.param(shifted((9000, 132, -5)), 0.6, id="very early"),
        pytest.param(shifted((9000, 132, -1e5)), 0.3, id="long before the file"),
        pytest.param(shifted((9000, 132, 10), (9182, 132, 15)), 1.2, id="two late, with few photons between"),
        pytest.param(shifted((9000, 132, 10), (9134, 132, 15)), 1.2, id="two late, with next to none between"),
        pytest.param(shifted((20_000, 132, -5), (20_182, 132, -10)), 1.2, id="two early, with few photons between"),
        pytest.param(shifted(*((9000 + 2 * n, 1, 10) for n in range(20))), 0.2, id="many strays in one place"),
        pytest.param(repeated(9000, 250), 0.7, id="a packet twice"),
        pytest.param(in_order(repeated(9000, 250)), 0.5, id="a packet twice, and sorted"),
        pytest.param(repeated(9000, 3000), 6.3, id="three seconds twice"),
        pytest.param(shifted((9000, 1, 0.5)), 0, id="one stray, late"),
        pytest.param(shifted((9000, 1, -5)), 0, id="one stray, early"),
        pytest.param(shifted((9000, 1, 1e5)), 0, id="one stray, long after the file"),
    ],
)
def test_times_that_run_backwards_spoil_no_slice_that_is_kept(tmp_path, defect, most_lost_s):
    true = photons(0, 32)

    rows = rows_of(binning.read(write_tte(tmp_path, *defect(*true), time(0, 32))))

    assert_true_counts(rows, *true)
    assert spans.duration_s(rows.time) >= 32 - most_lost_s

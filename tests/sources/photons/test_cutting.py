"""Results do not depend on how the time is cut into jobs, or on data beyond a job's reach."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from gwgbm_workflow.core import columns, spans
from gwgbm_workflow.sources.gamma.photons import search
from gwgbm_workflow.sources.gamma.photons.data import COUNTS_REACH_US, ORBIT_REACH_US, Data
from gwgbm_workflow.store import counts as store
from tests.photon_files import burst, data_of, orbit, searched, slices, time, us, with_counts

WANTED = time(-40, 70)


@pytest.fixture(scope="module")
def given():
    """Bursts on the edges of a stretch and of a tile, a slew, and the margin of an Anomaly that is minutes away."""
    pieces = slices(-256, 256)
    for start_s, length in (-0.512, 16), (0.64, 2), (32.64, 4):
        pieces = with_counts(pieces, start_s, length, burst(1))
    return pieces, orbit(saa_s=(665, 900), slew_s=(-25, -20))


def run(pieces, table, wanted):
    return search.run(data_of(pieces, table, saa_margin_s=600), wanted)


def within_reach(pieces, table, wanted):
    near, orbit_near = (wanted + np.array([-reach, reach]) for reach in (COUNTS_REACH_US, ORBIT_REACH_US))
    pieces = [replace(piece, good=spans.intersect(piece.good, near)) for piece in pieces]
    return pieces, columns.take(table, spans.contains(orbit_near, table["time_us"]))


@pytest.fixture(scope="module")
def whole(given):
    return run(*given, WANTED)


@pytest.mark.parametrize("cuts_s", [[0], [-22.5, 0.000001, 32.768]])
def test_jobs_with_only_the_data_in_their_reach_add_up_to_one_job(given, whole, cuts_s):
    edges_us = [WANTED[0, 0], *us(cuts_s), WANTED[0, 1]]
    jobs = [np.array([pair]) for pair in pairwise(edges_us)]

    parts, skies = zip(*(run(*within_reach(*given, job), job) for job in jobs), strict=True)

    assert np.count_nonzero(whole[0].table["llr"] > 15) >= 3 and len(whole[0].lost_us) == 3
    np.testing.assert_equal(columns.concatenate([part.table for part in parts]), whole[0].table)
    np.testing.assert_equal([sky for own in skies for sky in own], whole[1])
    assert np.array_equal(spans.coalesce(np.concatenate([part.segments for part in parts])), whole[0].segments)
    assert sum((Counter(part.lost_us) for part in parts), Counter()) == whole[0].lost_us
    assert sum((Counter(part.dropped) for part in parts), Counter()) == whole[0].dropped


def test_an_attitude_beyond_a_long_gap_makes_no_slew():
    table = orbit(-100, 2000, slew_s=(500, 550), slew_deg_per_s=3)
    table = columns.take(table, ~spans.contains(time(17, 1100), table["time_us"]))
    pieces, wanted = slices(-64, 64), time(0, 30)

    one, other = (
        searched(pieces, wanted, own, most_slew_deg_per_s=0.1) for own in (table, within_reach([], table, wanted)[1])
    )

    assert one.lost_us == other.lost_us


def test_stored_counts_give_the_same_triggers(given, whole, tmp_path):
    pieces, table = given
    paths = [tmp_path / "one.hdf", tmp_path / "other.hdf"]
    for path, own, rows in zip(paths, (pieces[:5], pieces[5:]), (slice(1300), slice(1100, None)), strict=True):
        with store.writing(path) as writer:
            for piece in own:
                writer.add(piece)
            writer.finish(columns.take(table, rows))
    data = data_of([], saa_margin_s=600)

    triggers = search.run(Data(store.Reader(paths), data.response, data.settings), WANTED)[0]

    np.testing.assert_equal(triggers.table, whole[0].table)
    assert triggers.lost_us == whole[0].lost_us

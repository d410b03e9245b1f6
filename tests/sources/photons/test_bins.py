"""A tile's time bins against a plain enumeration, and the veto and the clustering of the loud ones."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gwgbm_workflow.core import spans
from gwgbm_workflow.sources.gamma.photons import search
from gwgbm_workflow.sources.gamma.photons.tile import TILE_US
from tests.photon_files import T0_US, burst, data_of, rows, searched, slices, time, us, with_counts


def enumerated(pieces, starts_us, width_us, missing):
    """Return, by centre and duration, the counts of each run of rows that is centred in the tile."""
    counts, found = np.stack([piece.table["counts"] for piece in pieces], axis=1), {}
    for duration_us in (64_000 * 2**k for k in range(8) if 64_000 * 2**k >= width_us):
        for first, start_us in enumerate(starts_us.tolist()):
            centre_us, is_on_step = start_us + duration_us // 2, start_us % max(64_000, duration_us // 8) < width_us
            is_whole = start_us >= missing[1] or start_us + duration_us <= missing[0]
            if is_on_step and is_whole and T0_US <= centre_us < T0_US + TILE_US:
                found[centre_us, duration_us / 1e6] = counts[first : first + duration_us // width_us].sum(axis=0)
    return found


@pytest.mark.parametrize(
    ("kind", "width_us", "offset_us", "missing_s"),
    [
        ("tte", 64_000, 0, (-64, -64)),
        ("tte", 64_000, 0, (9.6, 9.728)),
        ("ctime", 256_000, 12_345, (-64, -64)),
        ("cspec", 1_024_000, 700_001, (-64, -64)),
        ("cspec", 4_096_000, 3, (-64, -64)),
    ],
)
def test_the_bins_are_those_of_a_plain_enumeration(kind, width_us, offset_us, missing_s):
    edges_us = np.arange(-64_000_000, 96_000_001, width_us) + offset_us
    pieces = slices(-64, 96) if kind == "tte" else rows(kind, edges_us / 1e6)
    pieces = [replace(piece, good=spans.subtract(piece.good, time(missing_s))) for piece in pieces]
    expected = enumerated(pieces, T0_US + edges_us[:-1], width_us, us(missing_s))

    tile = data_of(pieces).tile(T0_US // TILE_US)

    keys = list(zip(tile.bins["time_us"].tolist(), tile.bins["duration"].tolist(), strict=True))
    assert sorted(keys) == sorted(expected)
    assert np.array_equal(tile.data(np.arange(len(keys))).counts, [expected[key] for key in keys])


@pytest.fixture(scope="module")
def quiet():
    return slices(-64, 96, noise=False)


def test_a_bursts_loudest_trigger_has_its_time_duration_and_template(quiet):
    triggers = searched(with_counts(quiet, 9.6, 8, burst(2, template=2)), time(0, 30))

    found = [triggers.table[name][triggers.table["llr"].argmax()] for name in ("time_us", "duration", "spectrum")]
    assert found == [us(9.856), 0.512, "soft"]
    assert triggers.dropped["clustered with a louder bin"] > 20


def test_a_burst_on_the_edge_of_a_tile_is_clustered_as_one_in_its_middle(quiet):
    middle, edge = (searched(with_counts(quiet, at - 0.256, 8, burst(1)), time(0, 40)).table for at in (16.384, 32.768))

    assert edge["time_us"].tolist() == (middle["time_us"] + TILE_US // 2).tolist()
    assert edge["llr"] == pytest.approx(middle["llr"], abs=0.01)


def spike():
    counts = np.zeros((14, 8))
    counts[4, :2] = 600, 150
    return counts


def test_a_spike_in_one_crystal_is_vetoed(quiet):
    triggers = searched(with_counts(quiet, 9.6, 1, spike()), time(0, 30))

    assert not len(triggers.table["llr"])
    assert list(triggers.dropped) == ["phosphorescence"]


def test_a_vetoed_spike_hides_no_burst_beside_it(quiet):
    pieces = with_counts(with_counts(quiet, 9.6, 1, spike()), 9.728, 1, burst(0.4))

    table = searched(pieces, time(0, 30)).table

    assert table["time_us"][table["llr"].argmax()] == us(9.76)
    assert (table["time_us"] - table["duration"] * 5e5 >= us(9.664)).all()


@given(st.integers(0, 10**6), st.integers(0, 40))
def test_clustering_is_that_of_a_plain_loop(seed, count):
    rng = np.random.default_rng(seed)
    time_s, duration = 0.032 * np.sort(rng.integers(0, 400, count)), 0.064 * 2.0 ** rng.integers(0, 8, count)
    llr, snr, vetoed = rng.uniform(5, 50, count), rng.uniform(3, 12, count), rng.random(count) < 0.2
    kept = []
    for a in (index for index in np.argsort(-llr) if not vetoed[index]):
        ends = np.minimum(time_s[a] + duration[a] / 2, time_s[kept] + duration[kept] / 2)
        overlap = ends - np.maximum(time_s[a] - duration[a] / 2, time_s[kept] - duration[kept] / 2)
        if not (snr[a] * overlap / np.sqrt(duration[a] * duration[kept]) > 0.2 * snr[kept]).any():
            kept.append(a)

    bins = {"time_us": us(time_s), "duration": duration, "llr": llr, "snr": snr, "phosphorescence": vetoed}

    assert np.flatnonzero(~search.is_clustered_away(bins) & ~vetoed).tolist() == sorted(kept)

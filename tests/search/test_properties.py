"""Symmetries and orderings that hold for any input."""

from dataclasses import replace
from unittest.mock import patch

import healpy as hp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gwgbm_workflow.core import sky, spans
from gwgbm_workflow.ranking import overlap
from gwgbm_workflow.ranking.statistics.naive import NaiveTime
from gwgbm_workflow.search import background, counts, pairs
from gwgbm_workflow.search.settings import Settings
from gwgbm_workflow.search.slides import slide_overlaps
from tests import memory_search

seeds = st.integers(0, 2**32 - 1)
settings = st.builds(
    Settings,
    before_us=st.integers(0, 30_000_000),
    after_us=st.integers(5_000_000, 30_000_000),
    step_us=st.one_of(st.integers(60_000_001, 90_000_000), st.just(2_500_000_000)),
    max_slide=st.integers(1, 60),
    statistic=st.just(NaiveTime()),
    cluster=st.booleans(),
    binned=st.booleans(),
    keep_loudest=st.integers(1, 3000),
)
segment_lists = st.lists(st.integers(0, 300), max_size=12, unique=True).map(
    lambda edges: np.array(sorted(edges)[: len(edges) // 2 * 2], np.int64).reshape(-1, 2)
)


def outcome(search, edges=memory_search.ALL_TIME):
    foreground, slid, live_s = memory_search.run(search, None, edges)
    tables = [
        {name: column.tolist() for name, column in table.items() if name != "i_sky"}
        for table in (foreground, slid.loudest)
    ]
    return tables, slid.total, live_s.tolist()


@given(seeds, settings, st.integers(-(10**14), 10**15))
def test_moving_all_times_together_changes_nothing(seed, settings, offset):
    search = memory_search.noise(np.random.default_rng(seed), settings)
    moved = {
        side.instrument: replace(side.with_columns(time_us=side["time_us"] + offset), segments=side.segments + offset)
        for side in (search.gw, search.gamma)
    }

    assert outcome(replace(search, **moved)) == outcome(search)


@given(seeds, settings, st.lists(st.integers(10**15, 10**15 + 13 * 10**9), max_size=5))
def test_cutting_the_run_differently_changes_nothing(seed, settings, cuts):
    search = memory_search.noise(np.random.default_rng(seed), replace(settings, keep_loudest=10**5))

    assert outcome(search, (0, *sorted(cuts), 2**62)) == outcome(search)


@given(seeds, settings)
def test_tallying_many_small_tiles_changes_no_loud_pair_and_no_count_by_one_percent(seed, settings):
    search = memory_search.noise(np.random.default_rng(seed), replace(settings, keep_loudest=seed % 50 + 1))
    exact, *_ = memory_search.run(replace(search, settings=replace(settings, keep_loudest=10**6)), None)
    _, at_once, _ = memory_search.run(search, None)

    with patch.object(pairs, "_TILE_ROWS", 9), patch.multiple(background, _MOST_WAITING=200, _BATCH=3):
        found, bit_by_bit, _ = memory_search.run(search, None)

    assert bit_by_bit.total == at_once.total
    assert bit_by_bit.loudest["ln_stat"].tolist() == at_once.loudest["ln_stat"].tolist()
    excess = np.sort(found["n_louder"]) - np.sort(exact["n_louder"])
    assert np.all((excess >= 0) & (excess <= 0.01 * np.sort(exact["n_louder"])))


@given(seeds, settings)
def test_a_louder_pair_never_has_a_smaller_ifar_in_its_bin(seed, settings):
    search = memory_search.noise(np.random.default_rng(seed), settings, n_gw=150)
    foreground, _, _ = memory_search.run(search, None)

    for index in range(search.n_bins):
        here = search.bin_of(foreground) == index
        assert np.all(np.diff(foreground["ifar_yr"][here][np.argsort(foreground["ln_stat"][here])]) >= 0)


@given(seeds, st.integers(0, 3), st.booleans(), st.sampled_from([*overlap.AUTO_BASES[:3], overlap.Basis(8, False)]))
def test_turning_both_skies_by_a_symmetry_of_the_grid_changes_nothing(seed, quarters, flip, basis):
    rng = np.random.default_rng(seed)
    ra, dec = rng.uniform(0, 360), rng.uniform(-80, 80)
    gw, gamma = (sky.fisher_map(64, ra + rng.normal(0, 3), dec, rng.uniform(*widths)) for widths in ((1, 9), (4, 30)))
    gamma = gamma * sky.visible(64, (ra + 70, dec, 67.0))
    lon, lat = hp.pix2ang(64, np.arange(len(gw)), nest=True, lonlat=True)
    turn = hp.ang2pix(64, (-lon if flip else lon) + 90 * quarters, -lat if flip else lat, nest=True, lonlat=True)

    before, after = (
        overlap.overlaps(overlap.prepare(gamma[p], basis), overlap.prepare(gw[p], basis)) for p in (slice(None), turn)
    )

    assert after == pytest.approx(before, rel=1e-4, abs=1e-4)


@given(segment_lists, segment_lists, st.integers(1, 90), st.integers(1, 9))
def test_live_time_of_each_slide_matches_counting_ticks(fixed, shifted, step, max_slide):
    ticks = np.arange(-1000, 1300)
    shifts = step * np.arange(-max_slide, max_slide + 1)
    expected = [np.sum(spans.contains(fixed, ticks) & spans.contains(shifted + shift, ticks)) for shift in shifts]

    assert slide_overlaps(fixed + 10**15, shifted + 10**15, step, max_slide).tolist() == expected


def test_live_time_of_many_segments():
    edges = np.cumsum(np.random.default_rng(0).integers(1, 10**9, (2, 1400)), axis=1) + 10**15
    fixed, shifted = edges.reshape(2, -1, 2)

    found = slide_overlaps(fixed, shifted, 70_000_000, 3000)

    for k in -3000, -17, 0, 1, 3000:
        assert found[k + 3000] == np.diff(spans.intersect(fixed, shifted + k * 70_000_000)).sum()


@given(seeds, st.sampled_from([3, 50, 10**9]))
def test_counts_are_never_low_and_under_one_percent_high(seed, distinct):
    rng = np.random.default_rng(seed)
    tiles = [rng.integers(0, distinct, rng.integers(0, 20_000)).astype(float) for _ in range(8)]
    tiles[0][::2] = -np.inf
    parts = [counts.from_sorted(np.sort(tile)[::-1]) for tile in tiles]
    while len(parts) > 1:  # three more thinnings, as in a search
        parts = [counts.thin(counts.merge(parts[n : n + 2])) for n in range(0, len(parts), 2)]

    values = np.sort(np.concatenate(tiles))
    exact = len(values) - np.searchsorted(values, values)
    found = parts[0].at_least(values)
    assert np.all((exact <= found) & (found <= 1.01 * exact))
    assert parts[0].total == len(values)
    assert len(parts[0].pairs) < 3000

import numpy as np
import pytest
from scipy import stats

from gwgbm_workflow.core import sky
from gwgbm_workflow.simulate import gamma, population

DAY = np.array([[1187000000, 1187086400]]) * 10**6


@pytest.mark.parametrize("llr", [5, 70])
def test_maps_are_honest_and_as_wide_as_stated(llr):
    rng = np.random.default_rng(llr)
    triggers = gamma.noise(rng, population.uniform_times(rng, DAY, 400)) | {"llr": np.full(400, llr)}
    maps = gamma.lumps(rng, triggers)
    levels, areas = [], []
    for row in range(400):
        prob = gamma.sky_map(maps, row, 64)
        levels.append(prob[prob > prob[np.argmax(sky.pixel_vectors(64) @ triggers["direction"][row])]].sum())
        whole = np.sort(gamma.sky_map(maps, row, 32, masked=False))
        areas.append(np.mean(whole.cumsum() > 0.1) * 41253)

    assert stats.kstest(levels, "uniform").pvalue > 0.01
    assert np.median(areas) == pytest.approx(35000 / llr + 300, rel=0.15)


def test_terrestrial_triggers_point_at_the_earth_unless_masked():
    rng = np.random.default_rng(0)
    triggers = gamma.terrestrial(rng, population.uniform_times(rng, DAY, 30))
    maps = gamma.lumps(rng, triggers)
    earths = zip(*(triggers[f"earth_{name}_deg"] for name in ("ra", "dec", "radius")), strict=True)
    behind = np.array(
        [
            [gamma.sky_map(maps, row, 16, masked)[~sky.visible(16, earth)].sum() for masked in (False, True)]
            for row, earth in enumerate(earths)
        ]
    )

    assert np.median(behind[:, 0]) > 0.7
    assert behind[:, 1].max() == 0


def test_a_burst_like_grb_170817a_gets_its_llr_and_the_earth_hides_its_share():
    rng = np.random.default_rng(0)
    mergers = population.mergers(rng, population.uniform_times(rng, DAY, 5000), 100)
    seen = gamma.observe(rng, mergers | {"fluence": np.full(5000, 1.8e-7), "burst_duration_s": np.full(5000, 0.512)})

    assert np.mean(seen["llr"] == 0) == pytest.approx(0.307, abs=0.025)
    assert np.median(seen["llr"][(seen["llr"] > 0) & (seen["spectrum"] == "normal")]) == pytest.approx(72.5, rel=0.05)


def test_times_fill_segments_evenly():
    segments = np.array([[0, 10], [50, 80]]) * 10**6
    times = population.uniform_times(np.random.default_rng(0), segments, 4000)

    assert np.histogram(times / 1e6, [0, 10, 50, 65, 80])[0] == pytest.approx([1000, 0, 1500, 1500], rel=0.08)

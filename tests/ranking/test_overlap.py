"""Sky overlaps at full resolution, and through the store with ``nside = auto``."""

import math

import numpy as np
import pytest

from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.core.sky import fisher_map, resample, sky_overlap
from gwgbm_workflow.formats import skymaps
from gwgbm_workflow.ranking import overlap
from gwgbm_workflow.search.pairs import sky_overlaps
from gwgbm_workflow.store import maps as store
from tests import map_classes


@pytest.mark.parametrize("separation_deg", [0, 25, 70])
def test_two_fisher_maps_match_the_closed_form(separation_deg):
    k1, k2 = 1 / math.radians(12) ** 2, 1 / math.radians(20) ** 2
    k = math.sqrt(k1**2 + k2**2 + 2 * k1 * k2 * math.cos(math.radians(separation_deg)))

    found = sky_overlap(fisher_map(64, 200, -30, 12), fisher_map(128, 200, -30 + separation_deg, 20))

    assert found == pytest.approx(k1 * k2 * math.sinh(k) / (k * math.sinh(k1) * math.sinh(k2)), rel=1e-3)


def test_the_earth_hides_what_is_behind_it_and_scales_the_rest():
    prob = fisher_map(64, 10, 20, 4)
    assert sky_overlap(prob, prob, (10, 20, 60)) < 1e-30
    assert sky_overlap(prob, prob, (190, -20, 60)) == pytest.approx(0.75 * sky_overlap(prob, prob))


def test_ravens_flat_overlap_is_ours(data):
    from ligo.raven.search import skymap_overlap_integral

    gamma = skymaps.read_skymap(data / "gbm/real/gbuts_healpix_systematic.fits", 128).prob
    for path in sorted((data / "gw/skymaps").glob("*multiorder*")):
        gw = resample(skymaps.read_skymap(path, 128).prob, 128)
        assert sky_overlap(gw, gamma) == pytest.approx(
            skymap_overlap_integral(gw, gamma.astype(float)), rel=1e-5, abs=1e-30
        )


@pytest.fixture(scope="module")
def errors(tmp_path_factory):
    return map_classes.errors(tmp_path_factory.mktemp("maps"))


@pytest.mark.parametrize("gamma", map_classes.GAMMA)
@pytest.mark.parametrize("gw", map_classes.GW)
def test_auto_resolution_meets_its_targets_in_every_class_of_map(errors, gw, gamma):
    for error in errors[gw, gamma]:  # Earth-avoiding, then all-sky
        assert len(error) >= 50
        assert np.all(np.percentile(error, [50, 90, 99]) < [0.005, 0.02, 0.08])


def test_a_trigger_deep_behind_the_earth_has_no_overlap_at_all(tmp_path):
    prob = fisher_map(128, 33, -12, 2)
    maps = map_classes.stored(tmp_path, [prob], [(prob, (30, -10, 67))], hidden=False)
    assert sky_overlaps(maps, slice(0, 1), np.ones(1))(slice(0, 1), slice(0, 1)) == 0


@pytest.mark.parametrize("nside", [None, 32])
def test_prepared_maps_hold_no_number_whose_square_is_denormal(nside):
    for basis in overlap.bases(nside):
        dense = overlap.prepare(fisher_map(128, 0, 0, 4), basis).dense
        assert np.abs(dense[dense != 0]).min() ** 2 > np.finfo(np.float32).tiny


def test_maps_of_other_triggers_or_a_missing_file_are_refused(tmp_path):
    prob = fisher_map(8, 0, 0, 30)
    gw_maps, _ = map_classes.stored(tmp_path, [prob], [(prob, None)], hidden=False)

    with pytest.raises(InputError, match="maps of other triggers"):
        store.MapReader("gw", [tmp_path / "gw.hdf"], {"another block": 0}, hidden=False)
    with pytest.raises(InputError, match="missing from the command line"):
        list(gw_maps.load(slice(0, 2)))

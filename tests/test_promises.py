"""What a release promised: its public names stay, and the files that it wrote still open.

``tests/released`` holds those names, and small files of each format version, made from simulated triggers.
Add to it; never remove a name or rewrite a file.
"""

import importlib
from pathlib import Path

import numpy as np
import pytest

from gwgbm_workflow import api
from gwgbm_workflow.analysis import samples, search_photons
from gwgbm_workflow.options import declared
from gwgbm_workflow.sources.gamma.photons import sky_maps
from gwgbm_workflow.store import chunks, counts, results, search_file
from tests.support import call
from tests.workflows import read_csv

RELEASED = Path(__file__).parent / "released"
ROOT = Path(__file__).parent.parent
VERSIONS = sorted(RELEASED.glob("v*"))


def public_names():
    for path in (ROOT / "bin").glob("gwgbm_*"):
        parser = importlib.import_module(f"gwgbm_workflow.tool.{path.name.removeprefix('gwgbm_')}").parser()
        yield from (f"{path.name} {flag}" for flag in parser._option_string_actions if flag not in ("-h", "--help"))
    yield from (f"[{section}] {key}" for section, key in declared())
    yield from (f"ini/{path.name}" for path in (ROOT / "ini").glob("*.ini"))
    yield from (f"foreground.csv {name}" for name in results.FOREGROUND_COLUMNS)
    yield from (f"background.csv {name}" for name in results.BACKGROUND_COLUMNS)
    yield from (f"api.{name}" for name in api.__all__)


def test_no_public_name_is_lost_and_none_is_added_by_accident():
    assert set(public_names()) == set((RELEASED / "names.txt").read_text().splitlines())


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_stored_triggers_maps_and_models_give_the_ranking_that_they_gave(folder, tmp_path):
    search, zero_lag = tmp_path / "search.hdf", tmp_path / "coinc.hdf"
    stored = ["--gw-files", folder / "gw_triggers.hdf", "--gamma-files", folder / "gamma_triggers.hdf"]
    stored += ["--qgamma-model", folder / "qgamma.hdf", "--qg-model", folder / "qg.hdf"]
    call("weigh_triggers", *stored, "--max-shift", 700, "--output-file", search)
    maps = ["--gw-maps", folder / "gw_maps.hdf", "--gamma-maps", folder / "gamma_maps.hdf"]
    chunk = ["--start-time", 0, "--end-time", 2**32, "--chunk-index", 0, "--chunk-count", 1]
    call("coinc", "--search-file", search, *maps, *chunk, "--output-file", zero_lag)

    found = chunks.read_zero_lag([zero_lag], search_file.read(search))["ln_stat"]

    then = [row["ln_stat"] for row in read_csv(folder / "foreground.csv")]
    assert len(then) > 1
    assert np.sort(found) == pytest.approx(np.sort(then), abs=1e-4)


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_stored_results_open_whole(folder, tmp_path):
    found = results.read(folder / "results.hdf").foreground

    results.write_csv(tmp_path / "again.csv", found | {"p_astro": found["dt"] * np.nan}, results.FOREGROUND_COLUMNS)

    for now, then in zip(read_csv(tmp_path / "again.csv"), read_csv(folder / "foreground.csv"), strict=True):
        assert now.items() >= then.items()


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_stored_counts_skies_and_simulated_bursts_open_whole(folder):
    pieces, (orbit,) = counts.Reader([folder / "gbm_counts.hdf"])(0, 2**62)
    assert len({piece.detector for piece in pieces}) == 14
    assert (sum(int(piece.table["counts"].sum()) for piece in pieces), len(orbit["time_us"])) == (257_362, 793)

    trigger = {"time_us": 1187009035136000, "id": "1187009035.136000_0.256_normal"}
    prob = search_photons.Findings([folder / "gamma_skies.hdf"]).map_of("", trigger)
    assert sky_maps.position(prob) == pytest.approx((201.1, -12.6, 16.0), abs=1)

    bursts = samples.read_injected_bursts([folder / "qgamma_injections.hdf"])
    assert (len(bursts["llr"]), len(set(bursts["burst"]))) == (8, 6)
    assert bursts["llr"].max() == pytest.approx(157.42, abs=0.01)

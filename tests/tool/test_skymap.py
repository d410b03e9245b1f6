"""gwgbm_skymap: given maps, the map store, failures, and BAYESTAR on a coinc file."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.core.triggers import TriggerSet, join
from gwgbm_workflow.localise import failures, map_store, routes
from gwgbm_workflow.localise.fast import Fast
from tests.gw_files import START, QuickBayestar, copy_run, flat, one, read_coincs, read_gw, refusal, skymap


@pytest.fixture
def three(data, tmp_path):
    """The run's three most significant triggers, read."""
    return read_gw(tmp_path, "--pycbc-run", data / "gw/pycbc_sim", "--max-far-per-day", 25)


def given(folder, *rows):
    lines = (f"{START + time},{path},{log_bci}" for time, path, log_bci in rows)
    (folder / "gw.csv").write_text("\n".join(["gps_time,skymap,log_bci", *lines]))
    (folder / "on.txt").write_text(f"{START} {START + 100}\n")
    return read_gw(folder, "--triggers", folder / "gw.csv", "--segments", folder / "on.txt")


def test_bayes_factors_come_from_the_table_else_from_the_map(tmp_path, data):
    broad, burst = (one(data / "gw/skymaps", pattern) for pattern in ("S190425z*", "*cWB*"))
    given(tmp_path, (1, broad, ""), (2, broad, 7), (3, burst, ""))
    table = skymap(tmp_path).table
    assert table["log_bci"] == pytest.approx([0.758, 7, np.nan], abs=1e-3, nan_ok=True)
    assert table["log_bsn"] == pytest.approx([36.26, 36.26, np.nan], abs=1e-2, nan_ok=True)


def test_a_bad_given_map_is_an_error_and_not_a_counted_failure(tmp_path, data, capsys):
    (tmp_path / "cut.fits").write_bytes(one(data / "gw/skymaps", "S190814bv*").read_bytes()[:50000])
    given(tmp_path, (1, "cut.fits", ""))
    assert "cut.fits" in refusal(capsys, skymap, tmp_path)
    assert not list(tmp_path.glob("*maps*")) + list(tmp_path.glob("*block*"))


def test_blocks_share_out_every_trigger_and_second_once(tmp_path, three, monkeypatch):
    QuickBayestar(monkeypatch)
    blocks = [skymap(tmp_path, "--block", start, start + 500) for start in range(1187008000, 1187010000, 500)]
    assert [len(block.table["id"]) for block in blocks] == [0, 1, 2, 0]
    joined = join(blocks)
    assert joined.table["id"].tolist() == three.table["id"].tolist()
    assert (joined.dropped, joined.segments.tolist()) == ({"FAR too high": 30}, three.segments.tolist())
    assert routes.FROM_TRIGGERS.format("BAYESTAR") in joined.notes


def test_a_map_is_reused_until_something_that_determines_it_changes(tmp_path, data, three, monkeypatch):
    bayestar = QuickBayestar(monkeypatch)

    def made(*arguments):
        bayestar.calls.clear()
        skymap(tmp_path, *arguments)
        return ["".join(single.detector for single in singles) for singles in bayestar.calls]

    assert made() == ["H1L1", "H1V1", "H1L1"]
    assert made("--nside", 8, "--approximant", "IMRPhenomXAS") == []  # these templates are too light for it to apply
    assert len(made("--f-low", 35)) == 3
    moved = copy_run(data, tmp_path / "moved")
    read_gw(tmp_path, "--pycbc-run", moved, "--max-far-per-day", 25)
    assert made() == []
    with h5py.File(one(moved, "*/V1-MERGE_PSDS*"), "r+") as file:
        file["V1/psds/0"][2000] *= 2
    assert made() == ["H1V1"]
    damaged = Path(skymap(tmp_path).table["skymap"][0])
    damaged.write_bytes(damaged.read_bytes()[:3000])
    assert made() == ["H1L1"]
    sound, rng = damaged.read_bytes(), np.random.default_rng(1)
    for place, bit in zip(rng.integers(len(sound), size=200), rng.integers(8, size=200), strict=True):
        damaged.write_bytes(sound[:place] + bytes([sound[place] ^ 1 << bit]) + sound[place + 1 :])
        assert not map_store.is_sound(damaged)
    with pytest.raises(InputError, match="is damaged"):
        map_store.find(Path("/where/it/was", damaged.name), damaged.parents[1])
    assert made() == ["H1L1"]
    assert map_store.find(Path("/where/it/was", damaged.name), damaged.parents[1]) == damaged
    monkeypatch.setattr(map_store, "SAME_MAPS", set())  # as after a change to the localiser
    assert len(made()) == 3


def test_the_store_keeps_the_two_localisers_maps_apart(tmp_path, three, monkeypatch):
    stand_in = QuickBayestar(monkeypatch)
    monkeypatch.setattr(Fast, "localise", stand_in)
    blocks = [skymap(tmp_path, "--localiser", name) for name in ("bayestar", "fast", "bayestar", "fast")]
    assert len(stand_in.calls) == len({path for block in blocks for path in block["skymap"]}) == 6
    assert blocks[1]["skymap"].tolist() == blocks[3]["skymap"].tolist()
    assert routes.FROM_TRIGGERS.format("The fast localiser") in blocks[1].notes
    assert "BAYESTAR" not in " ".join(blocks[1].notes)


def test_an_interrupted_job_keeps_the_maps_that_it_finished(tmp_path, three, monkeypatch):
    QuickBayestar(monkeypatch, lambda number, singles: number == 3 and KeyboardInterrupt())
    with pytest.raises(SystemExit):
        skymap(tmp_path)
    assert not (tmp_path / "block.hdf").exists()
    bayestar = QuickBayestar(monkeypatch)
    assert skymap(tmp_path).table["log_bci"] == pytest.approx(three.table["H1_snr"])
    assert len(bayestar.calls) == 1


def test_a_map_that_fails_once_is_retried(tmp_path, three, monkeypatch):
    QuickBayestar(monkeypatch, lambda number, singles: number == 1 and RuntimeError())
    assert skymap(tmp_path).dropped == three.dropped


def test_a_map_that_keeps_failing_is_counted_and_left_out(tmp_path, three, monkeypatch, capsys):
    QuickBayestar(monkeypatch, lambda number, singles: singles[1].detector == "V1" and ValueError(singles[0].time))
    block = skymap(tmp_path)
    assert block.table["id"].tolist() == three.table["id"][[0, 2]].tolist()
    assert block.table["log_bci"] == pytest.approx(three.table["H1_snr"][[0, 2]])
    assert block.dropped[failures.FAILED] == 1
    assert "ValueError" in block.notes[-1]
    assert "1187009092" not in " ".join(block.notes)  # the closed box names no trigger
    assert f"{three.table['id'][1]}: attempt 2" in capsys.readouterr().err
    failures.check_failed_fraction(block, 1 / 3)
    with pytest.raises(InputError, match=r"1 of 3 GW sky maps failed.*ValueError"):
        failures.check_failed_fraction(block, 0.33)


def test_a_store_that_cannot_be_written_fails_the_job_before_any_work(tmp_path, three, monkeypatch, capsys):
    bayestar = QuickBayestar(monkeypatch)
    with pytest.raises(SystemExit):
        skymap(tmp_path, "--map-store", tmp_path / "gw.hdf" / "maps")
    assert "gw.hdf/maps" in capsys.readouterr().err
    assert not bayestar.calls


def from_coinc(folder, path):
    read_coincs(folder, path)
    return skymap(folder)


def test_a_coinc_file_without_a_usable_psd_fails_with_its_cause(tmp_path, data):
    path = data / "gw/coinc/G197392_coinc.xml.gz"  # the PSD beside it was cut to one sample
    assert "fewer than two samples" in from_coinc(tmp_path, path).notes[-1]
    block = from_coinc(tmp_path, shutil.copy(path, tmp_path))
    assert "has a H1 PSD" in block.notes[-1]
    assert (len(block.table["id"]), block.dropped) == (0, {failures.FAILED: 1})


def test_phases_of_the_other_convention_are_turned(tmp_path, data, monkeypatch):
    bayestar = QuickBayestar(monkeypatch)
    from_coinc(tmp_path, data / "gw/coinc/bayestar_sim_5det_coinc.xml")
    hanford = bayestar.calls[0][0]
    assert (len(bayestar.calls[0]), hanford.phase) == (5, pytest.approx(-2.0087371))
    assert np.angle(hanford.snr_series.values[409]) == pytest.approx(hanford.phase, abs=0.05)  # nearest sample


def test_bayestar_on_a_coinc_file_gives_the_map_that_its_own_program_gave(tmp_path, data):
    block = from_coinc(tmp_path, data / "gw/pycbc_sim/make_skymap_coinc.xml")
    ours, _ = flat(block.table["skymap"][0])
    theirs, header = flat(data / "gw/pycbc_sim/make_skymap_1187008882.fits")
    assert np.abs(ours - theirs).sum() < 1e-3
    assert [block.table[name][0] for name in ("log_bci", "log_bsn")] == pytest.approx(
        [header["log_bci"], header["log_bsn"]], abs=1e-3
    )
    assert block.notes == [routes.FROM_SERIES.format("BAYESTAR")]


def test_triggers_whose_map_was_not_tried_do_not_dilute_the_failures():
    table = {"time_us": np.arange(1000), "out_of_reach": np.arange(1000) >= 5}
    with pytest.raises(InputError, match="5 of 10 GW sky maps failed"):
        failures.check_failed_fraction(TriggerSet.of("gw", table, dropped={failures.FAILED: 5}), 0.01)


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("coinc/gstlal_online/coinc.xml.gz", "177b6a28c2f0b26a282c4665f465f9eb"),
        ("pycbc_sim/make_skymap_coinc.xml", "b08cf0533ebd0c5ebbadc9169c07bd05"),
    ],
)
def test_a_coinc_files_map_keeps_the_name_that_the_first_release_gave_it(tmp_path, data, monkeypatch, name, key):
    monkeypatch.setattr(map_store, "version", {"ligo.skymap": "2.5.4", "pycbc": "2.11.0"}.get)
    QuickBayestar(monkeypatch)
    assert Path(from_coinc(tmp_path, data / "gw" / name).table["skymap"][0]).stem == key

"""The how-to of docs/pycbc.md on a simulated PyCBC run: with BAYESTAR on one machine, then under DAGMan.

There the fast localiser makes the maps, and BAYESTAR checks one.
"""

import shutil

import healpy
import numpy as np
import pytest

from gwgbm_workflow.store import injections, localiser_check, triggers
from gwgbm_workflow.workflow.graph import plan
from tests import manual, photon_runs
from tests.gw_files import LOUD, flat, one
from tests.pages import Page
from tests.workflows import Tables, make, run_nodes

NOISE, WEAK, OTHER = 1187009164.32, 1187009200.18, 1187009092.13
"""With the loud injection, the run's four most significant candidates."""
BURST, DECOY = LOUD + 1.7, NOISE + 0.5


def write_inputs(folder, data, vetoed):
    """Write the page's ini and its inputs. But for the map of GRB 170817A, the gamma-ray triggers are made up.

    They are all equally loud, and those near the noise candidate come sooner after it, so the maps must decide.
    """
    folder.mkdir(exist_ok=True)
    shutil.copytree(data / "gw/pycbc_sim", folder / "pycbc_output", copy_function=shutil.copyfile)
    (folder / "pycbc_output").chmod(0o755)
    shutil.copyfile(data / "gbm/real/gbuts_healpix_systematic.fits", folder / "grb.fits")
    rows = [f"GRB170817A,{LOUD + 2.02},grb.fits,,,,17,23"]
    for number, time in enumerate([NOISE + 0.5, NOISE + 1, WEAK + 1, *np.arange(1187007010.0, 1187011000, 97)]):
        ra, dec = number * 137.5 % 360, number * 37 % 120 - 60
        rows.append(f"made-up-{number},{time},,{ra},{dec},20,{(ra + 180) % 360},{-dec}")
    header = "id,gps_time,skymap,ra_deg,dec_deg,sigma_deg,earth_ra_deg,earth_dec_deg"
    lines = [
        f"{header},earth_radius_deg,duration,spectrum,llr,q_gamma",
        *(f"{r},67,0.512,normal,70,0.002" for r in rows),
    ]
    (folder / "gamma.csv").write_text("\n".join(lines))
    (folder / "gamma_segments.txt").write_text("1187007000 1187011000\n")
    # Maps are slow, so vetoes choose among the four.
    (folder / "vetoes.txt").write_text("".join(f"{time - 1} {time + 1}\n" for time in vetoed))
    ini = manual.blocks("pycbc.md", "ini")[0].replace("per-day = 2", "per-day = 60\nvetoes = vetoes.txt")
    (folder / "pycbc.ini").write_text(f"{ini}[followup]\ncandidates = 0\nbackground = 0\n")


@pytest.fixture(scope="module")
def local(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("how-to")
    write_inputs(folder, data, vetoed=[WEAK, OTHER])
    assert "H1L1V1-COMBINE_STATMAP" in manual.follow("pycbc.md", folder)
    return folder


def stored(folder):
    return triggers.read(one(folder, "store/GW_TRIGGERS-*"), "gw").table


def test_the_injection_under_the_real_grb_map_ranks_first(local):
    tables = Tables(local / "joint")
    best = tables.foreground[0]
    assert (best["gw_time"], best["gamma_id"]) == (pytest.approx(LOUD, abs=1e-6), "GRB170817A")
    assert tables.summary["n_gw"] == len(list(local.glob("skymaps/*/*.fits"))) == 2
    assert len({pair["gw_id"] for pair in tables.foreground}) == 2
    gw, _ = flat(stored(local / "joint")["skymap"][0])
    grb = healpy.read_map(local / "grb.fits", nest=True, dtype=float)
    visible_fraction = (1 + np.cos(np.radians(67))) / 2
    assert best["i_sky"] == pytest.approx(visible_fraction * len(gw) * gw @ grb / grb.sum(), rel=0.01)
    assert best["i_sky"] > 1


def test_a_map_from_triggers_and_psds_is_the_one_that_ligo_skymap_makes(local, data):
    table = stored(local / "joint")
    theirs, header = flat(data / "gw/pycbc_sim/noise_row24_no_snr_series.fits")
    assert np.abs(flat(table["skymap"][1])[0] - theirs).sum() < 1e-3
    assert (table["log_bci"][1], table["log_bsn"][1]) == pytest.approx((header["log_bci"], header["log_bsn"]), abs=1e-3)


def test_the_closed_box_says_how_the_maps_were_made(local):
    assert "without strain" in (local / "joint/results/1_triggers/index.html").read_text()


def with_map_store(inputs, *others):
    store = inputs / "skymaps"
    for other in others:
        shutil.copytree(other / "skymaps", store, dirs_exist_ok=True)
    for folder in [store, *store.iterdir()]:
        folder.chmod(0o777)
    return store


@pytest.fixture(scope="module")
def photons(pool, local, data):
    """Submit a search of photons that hold two equal bursts. The decoy comes sooner after the noise candidate."""
    inputs = pool.visible / "pycbc-photons"
    write_inputs(inputs, data, vetoed=[WEAK, OTHER])
    with_map_store(inputs, local)
    bursts = "--burst", BURST, 197.45, -23.38, 1, 0.5, "--burst", DECOY, 170, 20, 1.45, 0.5
    photon_runs.simulate(inputs / "gbm", 1187008800, 1187009250, "--signals", 0, "--gw-per-day", 1, *bursts)
    (inputs / "bursts.csv").write_text(f"gps_time,t90\n{BURST},0.5\n{DECOY},0.5\n")
    (inputs / "photons.ini").write_text(
        "[workflow-gw]\npycbc-run = pycbc_output\nmax-far-per-day = 60\nvetoes = vetoes.txt\n"
        "[workflow-gamma]\nphotons = gbm/photons\nresponse = gbm/response\n"
        "[skymap]\nmap-store = skymaps\n[qgamma_kde]\ninjections = 24\nburst-table = bursts.csv\n"
        "[followup]\ncandidates = 1\nbackground = 0\n"
        "[workflow-injections]\ncount = 100\nmax-distance = 350\ncompare = full\n"
    )
    return pool.make("photons", inputs / "photons.ini")


@pytest.mark.usefixtures("photons")
def test_under_dagman_the_fast_localiser_makes_only_the_map_that_the_store_lacks(pool, local, data, tmp_path):
    fast = ["skymap:localiser:fast", "skymap:checked-maps:1"]
    write_inputs(tmp_path, data, vetoed=[WEAK, OTHER])
    earlier = make(tmp_path / "earlier", tmp_path / "pycbc.ini", overrides=fast)
    run_nodes(earlier, skip={job.executable for job in earlier.jobs} - {"read_gw", "skymap"})

    inputs = pool.visible / "pycbc"
    write_inputs(inputs, data, vetoed=[OTHER])
    store = with_map_store(inputs, local, tmp_path)
    before = {path: path.stat().st_mtime_ns for path in store.glob("*/*.fits")}
    folder = pool.make("pycbc", inputs / "pycbc.ini", overrides=fast)
    pool.wait(folder)
    after = {path: path.stat().st_mtime_ns for path in store.glob("*/*.fits")}
    assert (len(before), len(after)) == (4, 5)
    assert before.items() < after.items()
    assert set(stored(folder)["skymap"]).isdisjoint(
        str(store / p.parent.name / p.name) for p in local.glob("skymaps/*/*")
    )

    checked = localiser_check.read(folder / "store/LOCALISER_CHECK.hdf")
    assert 0 < checked.agreements["total_variation"].item() < 0.05
    page = Page(folder / "results/index.html").text
    assert "1 of the 3 GW triggers that the fast localiser mapped: the two agree within every tolerance" in page

    pool.run("gwgbm_open_box", folder)
    best, local_best = Tables(folder).foreground[0], Tables(local / "joint").foreground[0]
    assert [best[name] for name in ("gw_id", "gamma_id")] == [local_best["gw_id"], "GRB170817A"]
    assert best["ln_stat"] == pytest.approx(local_best["ln_stat"], abs=0.1)


def test_from_photons_the_joint_injection_ranks_first_by_its_map(pool, photons):
    pool.wait(photons)
    pool.run("gwgbm_open_box", photons)

    pairs = Tables(photons).foreground
    signal, decoy = (
        max((pair for pair in pairs if abs(pair["gw_time"] - time) < 0.1), key=lambda pair: pair["llr"])
        for time in (LOUD, NOISE)
    )
    assert pairs[0]["gw_id"] == signal["gw_id"]
    assert [pair["gamma_time"] for pair in (pairs[0], signal, decoy)] == pytest.approx([BURST, BURST, DECOY], abs=0.6)
    assert decoy["llr"] > 0.8 * signal["llr"] > 30
    assert decoy["i_sky"] < 1 < 3 < signal["i_sky"]
    without_maps = [pair["ln_stat"] - np.log(pair["i_sky"]) for pair in (signal, decoy)]
    assert without_maps[0] == pytest.approx(without_maps[1], abs=0.2)
    assert {job.executable for job in plan.load(photons).jobs} >= photon_runs.NODE_TYPES
    assert injections.read([photons / "store/INJECTIONS_0.hdf"]).truth["paired"].any()
    assert (photons / "results/open_box/2_followups/candidate_1/light_curve_by_detector.png").exists()

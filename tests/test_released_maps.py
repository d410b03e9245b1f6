"""What BAYESTAR made for the first release is kept, and is what it would make today.

Today's code must be listed as giving the same results. If you changed it and only that assertion fails, add the new
fingerprint to the list. If the results differ too, empty the list.
"""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from gwgbm_workflow.core import installed
from gwgbm_workflow.localise import map_store, routes
from gwgbm_workflow.localise.base import Template
from gwgbm_workflow.localise.bayestar import Bayestar
from gwgbm_workflow.workflow.graph import plan, records, unsummed
from tests import digest_localiser
from tests.gw_files import END, START, flat, skymap, write_frames
from tests.releases import RELEASES, unpack
from tests.strain_files import T0, noise, signal, write
from tests.support import run
from tests.workflows import make, run_nodes

LATER = ("read_gbm", "qg_kde", "weigh", "slide", "co", "plan", "exclusive", "significance", "page", "followup")


@pytest.fixture(autouse=True)
def stand_in(monkeypatch):
    monkeypatch.setattr("ligo.skymap.bayestar.localize", digest_localiser.localize)


@pytest.fixture
def ini(data, tmp_path):
    rows = "".join(f"{time},1,hard,9,1,10,10,20\n" for time in range(START + 5, END, 20))
    (tmp_path / "gamma.csv").write_text(f"gps_time,duration,spectrum,llr,q_gamma,ra_deg,dec_deg,sigma_deg\n{rows}")
    (tmp_path / "on.txt").write_text(f"{START} {END}\n")
    (tmp_path / "noise.csv").write_text("log_bci,log_bsn\n" + "".join(f"{-n},{n % 7}\n" for n in range(20)))
    (tmp_path / "search.ini").write_text(
        f"[workflow-gw]\npycbc-run = {data / 'gw/pycbc_sim'}\nmax-far-per-day = 1\n"
        "[workflow-gamma]\ntriggers = gamma.csv\nsegments = on.txt\n[coinc]\nsky-overlap = all-sky\n"
    )
    return tmp_path / "search.ini"


def start_with_the_release(ini, overrides, skip=LATER):
    """Make a workflow with the release, and run its first nodes as DAGMan would."""
    folder, then = ini.parent / "run", unpack(RELEASES[1], ini.parent / "code")
    flags = ["--config-files", ini, "--workflow-name", "test", "--output-dir", folder, "--config-overrides"]
    run("make_workflow", *flags, *overrides, **then)
    for job in plan.load(folder).jobs:
        if not job.executable.startswith(skip):
            with_stand_in = [sys.executable, digest_localiser.__file__, *job.command]
            for command in ["workflow/hook", job.name], with_stand_in, ["workflow/hook", job.name, "0"]:
                subprocess.run(command, cwd=folder, check=True, capture_output=True, **then)
    return folder


@pytest.mark.parametrize("from_strain", [False, True])
def test_its_maps_are_kept(data, ini, tmp_path, capsys, from_strain):
    overrides = []
    if from_strain:
        write_frames(tmp_path, data)
        overrides = [f"skymap:frame-files:{tmp_path}/*.gwf", "skymap:channel-name:H1:SIM L1:SIM V1:SIM"]
    folder = start_with_the_release(ini, overrides)
    (released,) = (folder / "store/skymaps").rglob("*.fits")

    run_nodes(make(tmp_path / "fresh", ini, overrides=overrides), skip=LATER)
    (today,) = (tmp_path / "fresh/store/skymaps").rglob("*.fits")
    (prob, header), (prob_then, header_then) = flat(today), flat(released)
    assert np.abs(prob - prob_then).sum() < 1e-6
    for name in "log_bci", "log_bsn":  # each a sum of thousands of numbers, in single precision if from strain
        assert header[name] == pytest.approx(header_then[name], abs=0.01 if from_strain else 1e-9)

    assert installed.fingerprint(*routes.code_of(Bayestar(), from_strain)) in map_store.SAME_MAPS
    run_nodes(make(folder, ini, overrides=overrides), skip=LATER)
    assert f"reused {released}" in capsys.readouterr().err


def test_its_wrong_maps_are_made_again(tmp_path, capsys):
    """It missed the signal of a spinning template, and took 20 s of zeros for data. The map between is right."""
    spinning, usual = Template(23.08, 1.06, 0.94), Template(12.0, 9.0)
    for seed, name in enumerate(("H1", "L1")):
        values = noise(seed, 420) + signal(spinning, "SEOBNRv4_opt", 130, 10, 420)
        values += signal(usual, "IMRPhenomD", 170, 10, 420) + signal(usual, "IMRPhenomD", 380, 10, 420)
        values[300 * 2048 : 320 * 2048] = 0
        write(tmp_path, name, values)
    rows = (
        f"{T0 + at},{t.mass1},{t.mass2},{t.spin1z},H1L1\n" for at, t in ((130, spinning), (170, usual), (380, usual))
    )
    (tmp_path / "gw.csv").write_text("gps_time,mass1,mass2,spin1z,ifos\n" + "".join(rows))
    (tmp_path / "on.txt").write_text(f"{T0} {T0 + 420}\n")
    strain = ["--frame-files", *tmp_path.glob("*.gwf"), "--channel-name", "H1:SIM", "L1:SIM"]
    then, table = unpack(RELEASES[1], tmp_path / "code"), ["--triggers", "gw.csv", "--segments", "on.txt"]
    run("read_gw", *table, "--output-file", "gw.hdf", cwd=tmp_path, **then)
    executable = Path(sys.executable).with_name("gwgbm_skymap")
    command = [digest_localiser.__file__, executable, "--gw-file", "gw.hdf", *strain]
    subprocess.run([sys.executable, *command, "--output-triggers", "then.hdf"], cwd=tmp_path, check=True, **then)
    released = set(map(str, tmp_path.glob("skymaps/*/*.fits")))
    assert len(released) == 3

    block = skymap(tmp_path, *strain)
    assert [path in released for path in block["skymap"]] == [False, True, False]


def test_its_simulated_binaries_are_kept(ini, tmp_path):
    overrides, others = ["qg_kde:injections:2", f"qg_kde:noise-table:{tmp_path}/noise.csv"], (*LATER, "read", "skymap")
    folder = start_with_the_release(ini, overrides, others)

    run_nodes(make(tmp_path / "fresh", ini, overrides=overrides), skip=others)
    with (
        h5py.File(folder / "store/QG_INJECTIONS_0.hdf") as released,
        h5py.File(tmp_path / "fresh/store/QG_INJECTIONS_0.hdf") as today,
    ):
        for name, column in released["injections"].items():
            assert today["injections"][name][:] == pytest.approx(column[:], abs=1e-6)

    remade = make(folder, ini, overrides=overrides)
    assert remade.by_name["qg_injections_0"].code.split(":")[1] in unsummed.SAME_RESULTS["qg_injections"]
    assert list(records.finished(remade)) == ["qg_injections_0"]

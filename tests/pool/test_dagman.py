"""The search under DAGMan with file transfer: the demo, and every fault. The DAGs overlap, to share their waits."""

import csv
import json
import shlex
import shutil

import pytest

from gwgbm_workflow.workflow.backends import condor
from gwgbm_workflow.workflow.config import profiles
from gwgbm_workflow.workflow.graph import plan
from tests import manual, photon_runs, samples, small, workflows
from tests.support import call
from tests.workflows import TABLES, tables

# A job may inherit a slot that is larger than its request, and it is the slot's memory that counts.
OUTGROW_THE_SLOT = """
import os, re, time
slot_mb = int(re.search(r"(?m)^Memory = (\\d+)", open(os.environ["_CONDOR_MACHINE_AD"]).read())[1])
held = b"x" * (slot_mb + 100 << 20)
time.sleep(120)
print("the pool does not hold a job that is over its memory")
raise SystemExit(2)
"""


def entry(made, executable):
    """Return what HTCondor last logged about the only node of an executable."""
    (name,) = (job.name for job in made.jobs if job.executable == executable)
    return condor.node_entries(made)[name]


class Saboteur:
    """Swaps executables for scripts that misbehave, and notes each start."""

    def __init__(self, pool, name):
        self.pool, self.folder = pool, pool.visible / name
        pool.run("mkdir", self.folder)
        self.overrides = []

    def swap(self, executable, script="", once=True):
        """Run ``script``, in which ``real`` is the true command, before the executable's first start or every one."""
        wrapper, marks = self.folder / f"{executable}.sh", shlex.quote(str(self.folder / executable))
        wrapper.write_text(
            f'#!/bin/bash\nreal=({self.pool.bin}/gwgbm_{executable} "$@")\necho >> {marks}.starts\n'
            f"if {f'mkdir {marks}.once 2>/dev/null' if once else 'true'}; then {script or ':'}\nfi\n"
            'exec "${real[@]}"\n'
        )
        wrapper.chmod(0o755)
        self.overrides.append(f"executables:{executable}:{wrapper}")

    def starts(self, executable):
        marks = self.folder / f"{executable}.starts"
        return len(marks.read_text()) if marks.exists() else 0

    def running(self, made, *executables):
        """Wait until the script of one of these executables runs, and return that one and its cluster."""

        def find():
            for executable in executables:
                if (self.folder / f"{executable}.once").exists() and entry(made, executable).state == "running":
                    return executable, entry(made, executable).cluster

        return self.pool.until(made.folder, find)


@pytest.fixture(scope="module")
def demo(pool):
    """Submit the demo. The other tests run while it does."""
    call("simulate", "--output-dir", pool.visible / "demo")
    return pool.make("demo", pool.visible / "demo/demo.ini")


@pytest.fixture(scope="module")
def ini(pool, demo):
    """A short simulation, in a folder with an awkward name."""
    return small.simulate(pool.visible / """it's a "d\u00e9mo", $(x) ;""")


@pytest.fixture(scope="module")
def doomed(pool, ini):
    """Submit a workflow whose three branches all fail."""
    damaged = small.simulate(data := pool.visible / "damaged")
    with (data / "gamma.csv").open() as table:
        (data / next(csv.DictReader(line for line in table if line[0] != "#"))["skymap"]).write_text("not a map")
    saboteur = Saboteur(pool, "doomed")
    saboteur.swap("read_gbm")
    saboteur.swap("qgamma_kde", "echo it crashed >&2; exit 1", once=False)
    saboteur.swap("read_gw", "exit 0", once=False)
    return pool.make("doomed", damaged, overrides=[*saboteur.overrides, "pegasus_profile:dagman|retry:1"]), saboteur


@pytest.fixture(scope="module")
def refused(pool, ini):
    return pool.make("refused", ini, overrides=["pegasus_profile-qgamma_kde:condor|rank:1 +"])


@pytest.fixture(scope="module")
def trained(pool, ini):
    """Submit a search that trains Qg, with one real BAYESTAR map: the node types that the demo lacks."""
    signal, noise = samples.gw_samples()
    del signal["time_us"]
    overrides = ["qg_kde:injections:1", "qg_kde:detectors:H1:110 L1:135"]
    for name, sample in ("signal", signal), ("noise", noise):
        overrides.append(f"qg_kde:{name}-table:{samples.write_csv(pool.visible / f'qg_{name}.csv', sample)}")
    return pool.make("trained", ini, overrides=overrides)


@pytest.fixture(scope="module")
def overlays(ini):
    """Several sources, ranked by a statistic of the user's own whose code every node of the search needs."""
    code = manual.blocks("notebook.md", "python")[1]
    ini.with_name("mine.py").write_text(
        f"{code}\n    def pair_term(self, gw, gamma):\n        return gw * gamma / 100\n"
    )
    ini.with_name("mine.ini").write_text(manual.blocks("notebook.md", "ini")[0])
    return small.several_sources(ini), ini.with_name("mine.ini")


@pytest.fixture(scope="module")
def several(pool, ini, overlays):
    folder = pool.make("several", ini, *overlays)
    ini.with_name("mine.py").rename(ini.with_name("moved.py"))
    return folder


@pytest.mark.usefixtures("doomed", "refused", "trained", "several")
def test_every_fault_ends_in_the_same_tables_and_a_remake_reuses_the_store(pool, ini, tmp_path):
    saboteur = Saboteur(pool, "faults")
    for executable in "read_gw", "qgamma_kde", "combine_statistic":
        saboteur.swap(executable, "exec sleep 3600")
    saboteur.swap("read_gbm", f"exec {pool.bin}/python -c {shlex.quote(OUTGROW_THE_SLOT)}")
    saboteur.swap("skymap", "exit 0")  # held, since its outputs are missing
    saboteur.swap("slide_chunk", '"${real[@]}"; truncate -s 3000 work/SLIDES*; kill -9 $$')
    overrides = [*saboteur.overrides, "pegasus_profile-read_gbm:condor|request_memory:256"]
    overrides.append("pegasus_profile-slide_chunk:dagman|maxjobs:1")
    name = "faults #1 \u00e9"
    folder = pool.make(name, ini, overrides=overrides)
    made = plan.load(folder)

    def evict(cluster):
        pool.run("condor_vacate_job", "-fast", cluster)

    def hold_and_remove(cluster):
        pool.run("condor_hold", cluster)
        pool.until(folder, lambda: entry(made, "read_gw").state == "held", timeout_s=120)
        assert "read_gw is held: via condor_hold" in pool.run("gwgbm_status", folder, status=3).stdout
        pool.run("condor_rm", cluster)

    faults = {"qgamma_kde": evict, "read_gw": hold_and_remove}
    while faults:  # in the order in which they start, since each takes up a slot
        executable, cluster = saboteur.running(made, *faults)
        faults.pop(executable)(cluster)

    saboteur.running(made, "combine_statistic")
    history = ("condor_history", entry(made, "read_gbm").cluster, "-limit", 1, "-af", "NumHolds", "int(RequestMemory)")
    holds, request_mb = map(int, pool.until(folder, lambda: pool.run(*history).stdout.split(), timeout_s=120))
    assert holds == 1
    assert request_mb >= 512
    pool.make(name, ini, status=2)
    assert "is running as HTCondor job" in pool.run("gwgbm_run_local", made.dag, status=2).stderr
    pool.run("condor_rm", condor.queued_dagman(made.dag))
    pool.wait(folder, status=4)
    assert (folder / "w.dag.rescue001").exists()

    pool.run("condor_submit_dag", made.dag, cwd="/")
    pool.wait(folder)
    ingest = ("read_gw", "skymap", "read_gbm", "qgamma_kde")
    assert [saboteur.starts(name) for name in (*ingest, "slide_chunk", "combine_statistic")] == [2] * 6
    workflows.make_and_run(tmp_path, ini)
    assert tables(folder) == tables(tmp_path)

    pool.make(name, ini, overrides=[*overrides, "coinc:sky-overlap:all-sky"])
    assert not (folder / "w.dag.rescue001").exists()
    before = tables(tmp_path)
    workflows.make_and_run(tmp_path, ini, overrides=["coinc:sky-overlap:all-sky"])
    pool.wait(folder)
    assert [saboteur.starts(name) for name in (*ingest, "slide_chunk")] == [2, 2, 2, 2, 3]
    assert tables(folder) == tables(tmp_path) != before


def test_a_failed_dag_ends_and_says_why(pool, doomed):
    folder, saboteur = doomed
    report = pool.wait(folder, status=1)

    assert json.loads((folder / "w.dag.metrics").read_text())["exitcode"] == 1
    assert [saboteur.starts(name) for name in ("read_gbm", "qgamma_kde", "read_gw")] == [1, 2, 2]
    assert "failed: bad input\n  | gwgbm_read_gbm: error: " in report
    assert "qgamma_kde failed: exit status 1\n  | it crashed" in report
    assert "read_gw failed: removed from the queue after it was held: Transfer output files failure" in report


def test_a_job_that_the_pool_refuses_fails_with_the_pools_reason(pool, refused):
    assert "qgamma_kde failed: HTCondor refused the job: " in (report := pool.wait(refused, status=1))
    assert "1 +" in report


def test_the_demo_gives_the_local_runners_tables(pool, demo):
    local = pool.make("local", pool.visible / "demo/demo.ini", submit=False)
    pool.run("gwgbm_run_local", local / "w.dag", "-j", 2)
    pool.wait(demo)

    assert tables(demo, (*TABLES, "sensitivity.csv")) == tables(local, (*TABLES, "sensitivity.csv"))
    assert [(demo / name).stat().st_mode & 0o777 for name in ("sealed", "results/open_box")] == [0o700, 0o700]
    assert workflows.Tables(demo).foreground[0]["gw_id"] in pool.run("gwgbm_open_box", demo).stdout


def test_the_search_of_public_lists_runs_on_the_pool(pool, data):
    folder = pool.visible / "public"
    shutil.copytree(data / "lists/gw", folder, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    (folder / "segments").chmod(0o755)
    shutil.copyfile(
        data / "lists/gamma/perera_et_al_2026_gbm_grb_catalog.csv", folder / "perera_et_al_2026_gbm_grb_catalog.csv"
    )
    (folder / "public.ini").write_text(manual.blocks("public-search.md", "bash")[0].split("EOF\n")[1])

    pool.wait(made := pool.make("public", folder / "public.ini"))

    found = workflows.Tables(made)
    assert ([row["gw_id"] for row in found.foreground], found.summary["n_gw"]) == (["170817_124104"], 478)


def test_several_sources_and_a_users_statistic_give_the_local_tables(pool, ini, overlays, several, tmp_path):
    pool.wait(several)
    ini.with_name("moved.py").rename(ini.with_name("mine.py"))
    workflows.make_and_run(tmp_path, ini, *overlays)

    assert tables(several) == tables(tmp_path)


def test_every_node_type_runs_on_the_pool(pool, demo, trained, several):
    ran = {*photon_runs.NODE_TYPES, "check_localiser"}  # test_pycbc_run.py requires that its searches run these
    for folder in demo, trained, several:
        pool.wait(folder)
        ran |= {job.executable for job in plan.load(folder).jobs}
    assert sorted(ran) == profiles.node_types()

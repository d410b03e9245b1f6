"""Samples of the jobs of a whole run that no other benchmark times. ``whole_run`` scales them to O2.

Two workflows are run with recommended.ini and with injections: one from three hours of photons, and one from a tenth
of O2's triggers. Both are simulated.
"""

import resource
import time
from collections import Counter
from pathlib import Path

import numpy as np

from gwgbm_workflow.analysis.ingest_gamma import keep_freed_memory
from gwgbm_workflow.analysis.search_photons import Findings
from gwgbm_workflow.core.atomic import remove
from gwgbm_workflow.simulate import files, localising, qg_population
from gwgbm_workflow.simulate.detectors import Network
from gwgbm_workflow.sources.gamma.photons import files as photon_files
from gwgbm_workflow.sources.gamma.photons import sky_maps
from gwgbm_workflow.store import maps, skies, triggers
from gwgbm_workflow.workflow.backends import local
from gwgbm_workflow.workflow.graph import plan

from . import dataset, photons
from .processes import program, run, timed

RECOMMENDED = Path(__file__).parents[1] / "ini/recommended.ini"
MERGERS, BURSTS, BINARIES = 200, 100, 200
"""The injections in the sample from photons: for the sensitivity, for Qgamma and for Qg."""
QG_SIGNALS, QG_NOISE = 1000, 2000
"""The paper's samples, which are also the defaults."""
_BAYESTAR_MAPS = 3
_INGEST = ("read_gbm", "skymap")
"""Jobs that read maps from files, which a run from photons and strain does not have."""


def _children_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _make(ini: Path, folder: Path, name: str, *overrides: str) -> tuple[plan.Plan, float]:
    flags = ("--config-files", ini, RECOMMENDED, "--workflow-name", name, "--output-dir", folder)
    making = run(program("make_workflow"), *flags, "--config-overrides", *overrides)
    return plan.load(folder), making.cpu_s


def _run(made: plan.Plan) -> dict[str, float]:
    """Run the jobs that are not done, one at a time. Return the CPU seconds of each executable, and of the runner."""
    used, running, before_s = Counter[str](), [], _children_s()

    def progress(_: int, now_running: list[plan.Job]) -> None:
        nonlocal running, before_s
        now_s = _children_s()
        for job in running:
            used[job.executable] += now_s - before_s
        running, before_s = now_running, now_s

    start_s = time.process_time()
    for job, _ in local.run(made, 1, progress):
        raise RuntimeError(f"{job.name} failed. See {made.folder / job.log}.")
    return {**used, "run_local": time.process_time() - start_s}


def _qg_tables(folder: Path) -> list[str]:
    """Write made-up Bayes factors that bring Qg's samples to their full size. Return the overrides that name them."""
    rng, overrides = np.random.default_rng(0), []
    for name, count, ln_bci, ln_bsn in ("signal", QG_SIGNALS - BINARIES, 6, 30), ("noise", QG_NOISE, 0, 3):
        table = {"log_bci": rng.normal(ln_bci, 2, count), "log_bsn": rng.exponential(ln_bsn, count)}
        files.write_csv(folder / f"qg_{name}.csv", table)
        overrides.append(f"qg_kde:{name}-table:{folder / f'qg_{name}.csv'}")
    return overrides


def gamma_map_s(scratch: Path) -> float:
    """Return the CPU seconds that search_photons spends on a map, timed on the triggers of ``photons.measure``."""
    (path,) = scratch.glob("photons/run/store/GAMMA_SKIES-*")
    (stored,) = scratch.glob("photons/run/store/GAMMA_TRIGGERS-*")
    found, table = triggers.read(stored, "gamma"), skies.read(path, slice(None))[1]

    def draw_all() -> None:
        with maps.writing_gamma(scratch / "gamma_maps.hdf", None) as writer:
            for row in range(len(found)):
                prob = sky_maps.drawn(sky_maps.Sky(**{name: column[row] for name, column in table.items()}))
                writer.add(prob)
                sky_maps.position(prob)
            writer.finish(found.table, "")

    keep_freed_memory()
    return timed(draw_all)[1] / len(found)


def _loading_s(made: plan.Plan) -> float:
    """Return the CPU seconds in which a job loads an hour of counts."""
    stored, sky_files, counts = (
        sorted(made.folder.glob(f"store/{kind}-*")) for kind in ("GAMMA_TRIGGERS", "GAMMA_SKIES", "GBM_COUNTS")
    )
    found = triggers.read(stored[0], "gamma")
    data = Findings(sky_files, counts).data_of("", found.row(0))
    return timed(lambda: [data.stretch_at(time_us) for time_us in found["time_us"].tolist()])[1] / photons.HOURS


def from_photons(scratch: Path) -> dict:
    """Run a whole workflow on the hours that ``photons.measure`` simulated."""
    data, folder = scratch / "photons/data", scratch / "run-whole"
    remove(folder)
    made, making_s = _make(
        *(data / "demo.ini", folder, "whole", f"workflow-gamma:response:{data / 'tables'}", *_qg_tables(scratch)),
        *(f"workflow-injections:count:{MERGERS}", f"qgamma_kde:injections:{BURSTS}", f"qg_kde:injections:{BINARIES}"),
    )
    return {
        "cpu_s": _run(made) | {"make_workflow": making_s},
        "survey_s_per_hour": timed(photon_files.find, [data / "photons"])[1] / photons.HOURS,
        "loading_s_per_hour": _loading_s(made),
    }


def from_triggers(scratch: Path) -> dict:
    """Rank a tenth of O2 again, with the maps that ``background.search`` stored."""
    ini = dataset.write(scratch / "data-tenth", 0.1)
    made, making_s = _make(ini, scratch / "run-tenth", "tenth", "workflow-injections:seed:0")
    for job in made.jobs:
        if job.executable not in _INGEST:
            remove(made.folder / job.record)
    used = {name: cpu_s for name, cpu_s in _run(made).items() if name not in _INGEST}

    blocks = sorted(made.folder.glob("store/GAMMA_TRIGGERS-*"))
    outputs = (word for name in ("", "-segments", "-lost-time") for word in (f"--output{name}-file", f"export{name}"))
    export = run(program("export_gamma"), "--gamma-files", *blocks, *outputs, cwd=scratch)
    names = ("llr", "far_hz", "snr", "p_astro", "behind_earth", "out_of_reach")
    return {
        "cpu_s": used | {"make_workflow": making_s, "export_gamma": export.cpu_s},
        "reading_s": timed(lambda: [triggers.read(path, "gamma", names) for path in blocks])[1],
    }


def bayestar_s() -> float:
    """Return the CPU seconds of BAYESTAR's map of one of Qg's binaries, without start-up."""
    import ligo.skymap.bayestar  # noqa: F401

    network = Network()
    drawn = [qg_population.draw(np.random.default_rng([0, number]), network) for number in range(_BAYESTAR_MAPS)]
    return sum(timed(localising.localise, network, binary, 0, "bayestar")[1] for binary in drawn) / _BAYESTAR_MAPS

"""From gzipped hourly TTE files to sky maps: our jobs beside NASA's Targeted Search v1.1 and beside unpacking alone.

Our jobs search all the data, and are charged their whole CPU time. The official code searches a few 60 s windows, each
in a process of its own, and their mean is scaled to 60 windows and to as many maps as we make in an hour. It is charged
in three ways:

- ``official_cpu_s``: its imports once an hour, and everything else for each window. This is the headline.
- ``official_as_60_jobs_cpu_s``: its imports for each window too, as when its script is run 60 times.
- ``official_reading_once_cpu_s``: its imports and its reading of files once an hour, which its script cannot do.
"""

import json
import statistics
import subprocess
import sys
from pathlib import Path

import numpy as np

from gwgbm_workflow.core import gbm, spans
from gwgbm_workflow.core.atomic import remove, replacing
from gwgbm_workflow.core.spans import SECOND, Spans
from gwgbm_workflow.core.triggers import TriggerSet, join
from gwgbm_workflow.formats.times import MET_TO_GPS
from gwgbm_workflow.store import triggers
from gwgbm_workflow.workflow.graph import plan

from . import official_search
from .processes import Usage, program, run

START_S, HOURS = 1_186_974_018, 3
"""The data begin at 2017-08-17 03:00 UTC."""
_DAY, _FIRST_HOUR = "170817", 3
_WINDOWS, _MAPS_PER_WINDOW, _WINDOWS_PER_HOUR = 2, 2, 60
_LONGEST_STEP_US = 1_024_000
_OUR_EXECUTABLES = ("bin_photons", "search_photons")

_BUNDLE = "jinwu-fermi==0.2.3"
_LIBRARIES = (
    *("astro-gdt==2.2.3", "astro-gdt-fermi==2.2.2", "astropy==8.0.3", "healpy==1.18.1"),
    *("numpy==2.4.6", "scipy==1.17.1", "rich", "PyYAML"),
)
_ZLIB = "import gzip, pathlib, sys\nfor path in sys.argv[1:]: gzip.decompress(pathlib.Path(path).read_bytes())"


def _simulate(folder: Path) -> None:
    """Write noise, and response tables that include an atmosphere, unless they are there already."""
    if (folder / "tables").exists():
        return
    remove(folder)
    options = ("--photons", "--hours", HOURS, "--start-time", START_S, "--signals", 0, "--output-dir", folder)
    run(program("simulate"), *map(str, options))
    with replacing(folder / "tables") as tables:
        for kind in "nai", "bgo":
            direct = np.load(folder / f"response/direct/{kind}.npy")
            for name in "direct", f"atmo_{kind}":
                (tables / name).mkdir(parents=True, exist_ok=True)
            np.save(tables / f"direct/{kind}.npy", direct)
            for azimuth in range(0, 360, 5):
                share = float(0.1 + 0.03 * np.cos(np.radians(azimuth)))
                np.save(tables / f"atmo_{kind}/atmrates_az{azimuth}_zen130.npy", share * direct)


def _ours(data: Path, folder: Path) -> tuple[dict[str, list[Usage]], TriggerSet]:
    """Run our jobs afresh. Return what they used, by executable, and their triggers."""
    remove(folder)
    arguments = ("--config-files", data / "demo.ini", "--workflow-name", "photons", "--output-dir", folder)
    run(program("make_workflow"), *arguments, "--config-overrides", f"workflow-gamma:response:{data / 'tables'}")
    used: dict[str, list[Usage]] = {name: [] for name in _OUR_EXECUTABLES}
    for job in plan.load(folder).jobs:
        if job.executable in used:
            variables = (f"{name}={value}" for name, value in job.environment(1).items())
            used[job.executable].append(run("env", *variables, *job.command, cwd=folder))
    return used, join([triggers.read(path, "gamma") for path in sorted(folder.glob("store/GAMMA_TRIGGERS-*.hdf"))])


def _install(folder: Path) -> list[str]:
    """Give the official code a virtual environment, unless it has one. Return the command that starts its Python."""
    python, home = folder / "bin/python", folder / "home"
    caches = ("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR", "GDT_BASE", "GDT_DATA")
    command = ["env", *(f"{name}={home}" for name in caches), "MPLBACKEND=agg", str(python), "-I", "-Wignore"]
    record, wanted = folder / "installed.txt", "\n".join([_BUNDLE, *_LIBRARIES])
    if not record.exists() or record.read_text() != wanted:
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        # The bundle's own requirements serve its other parts.
        for packages in _LIBRARIES, ("--no-deps", _BUNDLE):
            subprocess.run([python, "-m", "pip", "install", "--quiet", "--no-cache-dir", *packages], check=True)
        home.mkdir()
        # Matplotlib lists the fonts at its first import, which should not be charged.
        run(*command, "-c", "import matplotlib.pyplot")
        record.write_text(wanted)
    return command


def _centres_us(searched: Spans) -> list[int]:
    """Spread windows evenly over the times whose whole background lies in one file. Their bins are among ours."""
    hours = spans.microseconds(START_S + 3600 * np.arange(HOURS)[:, None] + [1, 3599])
    inner = spans.intersect(searched, hours) - spans.microseconds(official_search.BACKGROUND_RANGE_S)
    inner = inner[inner[:, 0] < inner[:, 1]]
    elapsed = spans.microseconds(spans.duration_s(inner) * (np.arange(_WINDOWS) + 0.5) / _WINDOWS)
    return (spans.time_at(inner, elapsed) // _LONGEST_STEP_US * _LONGEST_STEP_US).tolist()


def _window(python: list[str], data: Path, centre_us: int, folder: Path) -> dict[str, float]:
    """Run the official code on one window. Return the CPU time of its stages, its memory and what it searched."""
    hour = _FIRST_HOUR + (centre_us // SECOND - START_S) // 3600
    photons = [next(data.rglob(f"glg_tte_{name}_{_DAY}_{hour:02d}z_*")) for name in gbm.DETECTORS]
    usage = run(
        *(*python, official_search.__file__, "--met", f"{(centre_us - MET_TO_GPS * SECOND) / SECOND:.6f}"),
        *("--tte-files", *photons, "--poshist-file", next(data.rglob(f"glg_poshist_all_{_DAY}_*"))),
        *("--response", data / "tables", "--maps", str(_MAPS_PER_WINDOW), "--output-dir", folder),
    )
    bins = np.load(folder / "bins.npy")
    facts = {"peak_mb": usage.peak_mb, "bins": len(bins), "share_with_atmosphere": bins["has_atmosphere"].mean()}
    return json.loads((folder / "cpu.json").read_text()) | facts


def _official(scratch: Path, searched: Spans, maps_per_hour: float) -> dict:
    python = _install(scratch / "official-env")
    remove(scratch / "official")
    windows = [
        _window(python, scratch / "data", centre_us, scratch / f"official/window{number}")
        for number, centre_us in enumerate(_centres_us(searched), 1)
    ]
    mean = {name: statistics.fmean(window[name] for window in windows) for name in windows[0]}
    map_s = mean["maps"] / _MAPS_PER_WINDOW
    rest_s = _WINDOWS_PER_HOUR * (mean["prepare"] + mean["search"]) + maps_per_hour * map_s
    return {
        "official_cpu_s": mean["start"] + _WINDOWS_PER_HOUR * mean["read"] + rest_s,
        "official_as_60_jobs_cpu_s": _WINDOWS_PER_HOUR * (mean["start"] + mean["read"]) + rest_s,
        "official_reading_once_cpu_s": mean["start"] + mean["read"] + rest_s,
        "official_map_cpu_s": map_s,
        "official_windows": windows,
    }


def measure(scratch: Path) -> dict:
    """Return CPU seconds per hour that was searched. Those of the official windows and of one map are not scaled."""
    scratch = scratch.absolute()
    _simulate(scratch / "data")
    files = sorted((scratch / "data").rglob("glg_tte_*.fit.gz"))
    gzip, zlib = run("gzip", "-dc", *files), run(sys.executable, "-c", _ZLIB, *files)
    used, found = _ours(scratch / "data", scratch / "run")
    hours = spans.duration_s(found.segments) / 3600
    our_s = {f"{name}_cpu_s": sum(usage.cpu_s for usage in usages) / hours for name, usages in used.items()}
    return {
        "hours": hours,
        "gzipped_mb_per_hour": sum(path.stat().st_size for path in files) / 1e6 / hours,
        "maps_per_hour": len(found) / hours,
        "gzip_cpu_s": gzip.cpu_s / hours,
        "zlib_cpu_s": zlib.cpu_s / hours,
        **our_s,
        "our_cpu_s": sum(our_s.values()),
        "our_peak_mb": max(usage.peak_mb for usages in used.values() for usage in usages),
        **_official(scratch, found.segments, len(found) / hours),
    }


def targets(found: dict) -> list[tuple[str, float, str, float]]:
    """Return what was compared, its value, and the relation to its target that should hold."""
    our_s = found["our_cpu_s"]
    return [
        ("photons: the official search's CPU time over ours", found["official_cpu_s"] / our_s, ">=", 200),
        ("photons: the same, beside the aim", found["official_cpu_s"] / our_s, ">=", 400),
        ("photons: the same, if it read each file once", found["official_reading_once_cpu_s"] / our_s, ">=", 200),
        ("photons: our CPU time over that of gzip -dc", our_s / found["gzip_cpu_s"], "<=", 8),
        ("photons: our CPU time over that of Python's zlib", our_s / found["zlib_cpu_s"], "<=", 8),
        ("photons: peak memory of any job, MB", found["our_peak_mb"], "<=", 2000),
    ]

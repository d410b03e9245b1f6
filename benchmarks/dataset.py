"""A simulated observing run of O2's size and shape, or a part of its span at the same rates, as a user's files.

O2's gamma-ray maps would fill 600 GB, so every trigger has a file name of its own that is a hard link to one of a pool
of maps. The product cannot tell: it reads, prepares and stores each as if it were unique.
"""

import csv
import os
from pathlib import Path

import numpy as np

from gwgbm_workflow.core import columns, spans
from gwgbm_workflow.core.atomic import remove
from gwgbm_workflow.core.columns import Table
from gwgbm_workflow.formats.segments import write_segments
from gwgbm_workflow.simulate import files, gamma, gw, localising, population
from gwgbm_workflow.simulate.detectors import Network

GW_TRIGGERS, GAMMA_TRIGGERS = 15_270, 780_206
START_S, SPAN_S = 1_164_556_817, 23_176_801
"""O2's start and length."""
_GW_SEGMENTS, _GW_DUTY = 1010, 0.44
_POOL = {"gw": 500, "gamma": 1500}
_LOUD_SHARE = {"gw": 0.02, "gamma": 0.01}
"""The share of each pool that comes from sources, whose maps are narrow. It is above any real run's."""

_INI = """\
[workflow]
label = Simulated data
[workflow-gw]
triggers = gw.csv
segments = gw_segments.txt
[workflow-gamma]
triggers = gamma.csv
segments = gamma_segments.txt
[qgamma_kde]
signal-table = qgamma_signal.csv
noise-table = qgamma_noise.csv
"""


def _times(rng: np.random.Generator, count: int) -> np.ndarray:
    return population.uniform_times(rng, np.array([[START_S, START_S + SPAN_S]]) * spans.SECOND, count)


def _gw_pool(rng: np.random.Generator, folder: Path) -> Table:
    network, loud = Network(), round(_POOL["gw"] * _LOUD_SHARE["gw"])
    mergers = gw.observe(rng, network, population.mergers(rng, _times(rng, 50 * loud), 80.0))
    mergers = columns.take(mergers, np.flatnonzero(gw.is_reported(mergers))[:loud])
    pool = columns.concatenate([gw.noise(rng, network, _times(rng, _POOL["gw"] - loud)), mergers])
    for row in range(columns.length(pool)):
        found = localising.coarsely(network, pool, row)
        files.write_map(folder / f"gw{row}.fits", found.prob, LOGBCI=round(float(found.log_bci), 6))
    return {name: pool[name] for name in ("ifar_yr", "rho_hat")}


def _gamma_pool(rng: np.random.Generator, folder: Path) -> Table:
    loud = round(_POOL["gamma"] * _LOUD_SHARE["gamma"])
    bursts = gamma.bursts(rng, _times(rng, loud))
    pool = columns.concatenate([gamma.noise(rng, _times(rng, _POOL["gamma"] - columns.length(bursts))), bursts])
    maps = gamma.lumps(rng, pool)
    for row in range(columns.length(pool)):
        files.write_map(folder / f"gamma{row}.fits", gamma.sky_map(maps, row, nside=128))
    return {name: pool[name] for name in pool if name not in ("time_us", "direction", "source")}


def _write_triggers(rng: np.random.Generator, folder: Path, name: str, pool: Table, time_us: np.ndarray) -> None:
    chosen = rng.integers(columns.length(pool), size=len(time_us))
    paths = [f"{name}_maps/{row // 5000}/{row}.fits" for row in range(len(time_us))]
    for path, source in zip(paths, chosen.tolist(), strict=True):
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        os.link(folder / "pool" / f"{name}{source}.fits", folder / path)
    with open(folder / f"{name}.csv", "w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["gps_time", "skymap", *pool])
        values = (column[chosen].tolist() for column in pool.values())
        writer.writerows(zip((f"{time / spans.SECOND:.6f}" for time in time_us.tolist()), paths, *values, strict=True))


def write(folder: Path, share: float) -> Path:
    """Write the first ``share`` of the run, unless it is there already, and return its ini."""
    ini = folder / "run.ini"
    if ini.exists():
        return ini
    remove(folder)
    (folder / "pool").mkdir(parents=True)
    rng = np.random.default_rng(2306)
    pools = {"gw": _gw_pool(rng, folder / "pool"), "gamma": _gamma_pool(rng, folder / "pool")}
    end_s = START_S + round(share * SPAN_S)
    lengths = rng.gamma(2, size=(round(share * _GW_SEGMENTS), 2)) * [_GW_DUTY, 1 - _GW_DUTY]
    edges = START_S + np.cumsum(lengths) / lengths.sum() * (end_s - START_S)
    segments = {
        "gw": spans.coalesce(spans.microseconds(np.r_[START_S, edges[:-1]].round()).reshape(-1, 2)),
        "gamma": gamma.segments(rng, START_S, end_s),
    }
    for name, count in ("gw", GW_TRIGGERS), ("gamma", GAMMA_TRIGGERS):
        write_segments(folder / f"{name}_segments.txt", segments[name])
        _write_triggers(
            rng, folder, name, pools[name], population.uniform_times(rng, segments[name], round(share * count))
        )
    confirmed = gamma.bursts(rng, _times(rng, 61) - SPAN_S * spans.SECOND, 1.0, min_snr=7.0)
    files.write_training(folder, confirmed, gamma.noise(rng, _times(rng, 50_000) - SPAN_S * spans.SECOND))
    ini.write_text(_INI)
    return ini

"""BAYESTAR maps from simulated strain: one gwgbm_skymap job beside one pycbc_make_skymap process per trigger."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from gwgbm_workflow.core import spans
from gwgbm_workflow.core.columns import Array, Table
from gwgbm_workflow.core.triggers import TriggerSet
from gwgbm_workflow.store import triggers

from .processes import Usage, run

START, DURATION, RATE = 1187008000, 256, 16384
MASSES = {"mass1": 1.4, "mass2": 1.35}
DETECTORS = ("H1", "L1")
SIGNALS = ((START + 140.3, 14.0, 1.0, -0.4), (START + 180.6, 7.0, 3.0, 0.7), (START + 220.1, 5.0, 5.0, 0.1))
"""Each signal's time, its larger optimal SNR, and its right ascension and declination in radians."""
SAMPLE_S = 1 / 2048


def _write_strain(scratch: Path) -> tuple[list[Path], Table]:
    """Write Gaussian noise with the signals, at the rate of real frames. Return the files and the triggers."""
    import lal
    from pycbc import frame, noise, psd, waveform
    from pycbc.filter import sigma

    curve = psd.aLIGOMidLowSensitivityP1200087(4 * RATE + 1, 1 / 8, 15)
    strain = {
        name: noise.noise_from_psd(DURATION * RATE, 1 / RATE, curve, seed) for seed, name in enumerate(DETECTORS, 1)
    }
    chirp, _ = waveform.get_fd_waveform(approximant="TaylorF2", f_lower=29, delta_f=1 / DURATION, **MASSES)
    chirp.resize(DURATION * RATE // 2 + 1)
    chirp /= sigma(chirp, psd.interpolate(curve, chirp.delta_f), 30, 1000)
    table: dict[str, list[float]] = {f"{name}_time": [] for name in DETECTORS}
    for time, snr, ra, dec in SIGNALS:
        sites = [lal.cached_detector_by_prefix[name] for name in DETECTORS]
        gmst = lal.GreenwichMeanSiderealTime(time)
        responses = np.array([complex(*lal.ComputeDetAMResponse(site.response, ra, dec, 0, gmst)) for site in sites])
        for name, site, response in zip(DETECTORS, sites, responses / np.abs(responses).max(), strict=True):
            arrival = time + lal.TimeDelayFromEarthCenter(site.location, ra, dec, time)
            delay = np.exp(-2j * np.pi * chirp.sample_frequencies.numpy() * (arrival - START))
            strain[name].data += np.fft.irfft(snr * response * delay * chirp.numpy()) * RATE
            table[f"{name}_time"].append(round(arrival / SAMPLE_S) * SAMPLE_S)
    paths = [scratch / f"{name[0]}-SIM-{START}-{DURATION}.gwf" for name in DETECTORS]
    for name, path in zip(DETECTORS, paths, strict=True):
        strain[name].start_time = START
        frame.write_frame(str(path), f"{name}:SIM", strain[name])
    return paths, {name: np.array(times) for name, times in table.items()}


def _run(scratch: Path, *command: object) -> Usage:
    """Run a program where it finds the programs that it starts, and with astropy's downloads off."""
    (scratch / "astropy").mkdir(exist_ok=True)
    (scratch / "astropy/astropy.cfg").write_text("[utils.iers.iers]\nauto_download = False\n")
    path = f"PATH={Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return run("env", path, f"XDG_CONFIG_HOME={scratch}", *map(str, command))


def _ours(scratch: Path, frames: list[Path], table: Table) -> tuple[Usage, list[Path]]:
    time_us = spans.microseconds(np.mean(list(table.values()), axis=0))
    same = {name: np.full(len(time_us), value) for name, value in (MASSES | {"ifos": "".join(DETECTORS)}).items()}
    found = table | same | {"time_us": time_us, "id": time_us.astype(str)}
    triggers.write(scratch / "gw.hdf", TriggerSet.of("gw", found, spans.microseconds([[START, START + DURATION]])))
    usage = _run(
        scratch,
        *("gwgbm_skymap", "--gw-file", scratch / "gw.hdf", "--map-store", tempfile.mkdtemp(dir=scratch)),
        *("--frame-files", *frames, "--channel-name", *(f"{name}:SIM" for name in DETECTORS)),
        *("--output-triggers", scratch / "block.hdf", "--output-maps", scratch / "maps.hdf"),
    )
    return usage, [Path(path) for path in triggers.read(scratch / "block.hdf", "gw").table["skymap"]]


def _theirs(scratch: Path, frames: list[Path], table: Table, row: int) -> tuple[Usage, Path]:
    folder = Path(tempfile.mkdtemp(dir=scratch))
    # It rounds a time down to a sample; a quarter of a sample more makes it take the trigger's own.
    times = (f"{name}:{table[f'{name}_time'][row] + SAMPLE_S / 4:.6f}" for name in DETECTORS)
    usage = _run(
        scratch,
        *("pycbc_make_skymap", "--trig-time", *times, "--ifos", *DETECTORS, "--f-low", 30),
        *("--mass1", MASSES["mass1"], "--mass2", MASSES["mass2"], "--spin1z", 0, "--spin2z", 0),
        *("--custom-frame-file", *(f"{name}:{path}" for name, path in zip(DETECTORS, frames, strict=True))),
        *("--channel-name", *(f"{name}:SIM" for name in DETECTORS), "--ligolw-skymap-output", folder),
    )
    return usage, next(folder.glob("*.fits"))


def _read(path: Path) -> tuple[Array, Array]:
    from ligo.skymap import io, moc

    table = io.read_sky_map(str(path), moc=True)
    density = moc.rasterize(table["UNIQ", "PROBDENSITY"], order=8)["PROBDENSITY"]
    return density / density.sum(), np.array([table.meta["log_bci"], table.meta["log_bsn"]])


def measure(scratch: Path) -> dict:
    """Return CPU seconds per map, their ratio, and the largest differences between the two programs' maps."""
    scratch = scratch.absolute()
    scratch.mkdir(parents=True, exist_ok=True)
    frames, table = _write_strain(scratch)
    our_usage, our_maps = _ours(scratch, frames, table)
    their_usages, their_maps = zip(*(_theirs(scratch, frames, table, row) for row in range(len(SIGNALS))), strict=True)
    our_s, their_s = our_usage.cpu_s, sum(usage.cpu_s for usage in their_usages)
    pairs = [(_read(ours), _read(theirs)) for ours, theirs in zip(our_maps, their_maps, strict=True)]
    ln_bci, ln_bsn = np.max([np.abs(ours[1] - theirs[1]) for ours, theirs in pairs], axis=0).tolist()
    return {
        "maps": len(SIGNALS),
        "gwgbm_skymap_cpu_s": our_s / len(SIGNALS),
        "pycbc_make_skymap_cpu_s": their_s / len(SIGNALS),
        "ratio": their_s / our_s,
        "gwgbm_skymap_peak_mb": our_usage.peak_mb,
        "total_variation": max(float(np.abs(ours[0] - theirs[0]).sum() / 2) for ours, theirs in pairs),
        "ln_bci_difference": ln_bci,
        "ln_bsn_difference": ln_bsn,
    }

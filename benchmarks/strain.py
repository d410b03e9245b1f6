"""Maps from simulated 16 kHz strain: one gwgbm_skymap job with the fast localiser, beside pycbc_make_skymap.

The batch has 42 triggers, 21 s apart in frames of 64 s, of which a third each has one, two and three detectors.
pycbc_make_skymap makes one map of each third. A second job has O2's density of triggers in frames of 4096 s.
"""

import functools
import itertools
import os
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from gwgbm_workflow.core import spans
from gwgbm_workflow.core.columns import Array
from gwgbm_workflow.core.triggers import TriggerSet
from gwgbm_workflow.formats import frames
from gwgbm_workflow.localise.base import Template
from gwgbm_workflow.store import triggers

from .processes import Usage, run

START, RATE, SAMPLE_S = 1187000320, 16384, 1 / 2048
PERIOD_S, SHORT_FRAME_S, LONG_FRAME_S = 512, 64, 4096
O2_SPACING_S, O2_TRIGGERS_PER_JOB = 670, 150
DETECTORS = ("H1", "L1", "V1")
TEMPLATES = Template(1.4, 1.35), Template(9, 1.4, 0.5), Template(12, 9, 0.2, -0.1), Template(40, 30)
KINDS = (("noise", 0), ("signal", 9), ("signal", 5), ("glitch", 15), ("signal", 6), ("signal", 20), ("signal", 4))
"""What is at each trigger's time, and its optimal network SNR."""
COMPARED = (4, 15, 33)
"""The triggers that pycbc_make_skymap is given: a weak BNS in one detector, a heavy BBH in two and an NSBH in three."""


@dataclass(frozen=True)
class Trigger:
    template: Template
    times: dict[str, float]


@functools.cache
def _curve() -> Array:
    """Return the PSD of every detector, which is about LIGO's in O2."""
    from pycbc import psd

    return psd.aLIGOMidLowSensitivityP1200087(PERIOD_S * RATE // 2 + 1, 1 / PERIOD_S, 15).numpy()


def _noise(rng: np.random.Generator) -> Array:
    """Return the spectrum of Gaussian noise."""
    return rng.normal(size=2 * len(_curve())).view(complex) * np.sqrt(_curve() * PERIOD_S / 4)


@functools.cache
def _shape(template: Template | None) -> Array:
    """Return up to 1024 Hz the spectrum of a template, or else of a blip, with an optimal SNR of 1."""
    from pycbc.waveform import get_fd_waveform

    frequency = np.arange(1024 * PERIOD_S) / PERIOD_S
    spectrum = np.exp(-(((frequency - 100) / 50) ** 2)) * (frequency > 30)
    if template:
        name = template.waveform("IMRPhenomD")
        plus, _ = get_fd_waveform(approximant=name, f_lower=29, f_final=1024, delta_f=1 / PERIOD_S, **asdict(template))
        spectrum = plus.numpy()[: len(frequency)]
    band = slice(30 * PERIOD_S, len(frequency))
    return spectrum / np.sqrt(4 / PERIOD_S * np.sum(np.abs(spectrum[band]) ** 2 / _curve()[band]))


def _add(spectra: dict[str, Array], start: int, time: float, number: int, rng: np.random.Generator) -> Trigger:
    """Add one trigger's signal or glitch to each detector's spectrum."""
    import lal

    template, (kind, snr) = TEMPLATES[number % len(TEMPLATES)], KINDS[number % len(KINDS)]
    ra, dec, sidereal = rng.uniform(0, 2 * np.pi), np.arcsin(rng.uniform(-1, 1)), lal.GreenwichMeanSiderealTime(time)
    sites = [lal.cached_detector_by_prefix[name] for name in spectra]
    responses = np.array([complex(*lal.ComputeDetAMResponse(site.response, ra, dec, 0, sidereal)) for site in sites])
    if kind == "glitch":
        responses[1:] = 0
    shape, times = _shape(None if kind == "glitch" else template), {}
    for name, site, response in zip(spectra, sites, responses / np.linalg.norm(responses), strict=True):
        arrival = time + lal.TimeDelayFromEarthCenter(site.location, ra, dec, time)
        delay = np.exp(-2j * np.pi * np.arange(len(shape)) / PERIOD_S * (arrival - start))
        spectra[name][: len(shape)] += snr * response * delay * shape
        times[name] = round(arrival / SAMPLE_S) * SAMPLE_S
    return Trigger(template, times)


def _write(folder: Path, detector: str, start: int, values: Array) -> Path:
    """Write one compressed frame."""
    from pycbc import frame, types

    path = folder / f"{detector[0]}-SIM-{start}-{len(values) // RATE}.gwf"
    frame.write_frame(str(path), f"{detector}:SIM", types.TimeSeries(values, 1 / RATE, epoch=start, copy=False))
    return path


def _batch(folder: Path, rng: np.random.Generator) -> tuple[list[Path], list[Trigger]]:
    paths, found = [], list[Trigger]()
    for count in 1, 2, 3:
        start, spectra = START + 2048 * count, {name: _noise(rng) for name in DETECTORS[:count]}
        for offset in range(14):
            found.append(_add(spectra, start, start + 130.3 + 21 * offset, len(found), rng))
        for name, spectrum in spectra.items():
            parts = (np.fft.irfft(spectrum) * RATE).reshape(-1, SHORT_FRAME_S * RATE)[:7]
            paths += [_write(folder, name, start + SHORT_FRAME_S * at, part) for at, part in enumerate(parts)]
    return paths, found


def _sparse(folder: Path, rng: np.random.Generator) -> tuple[list[Path], list[Trigger]]:
    """The strain repeats every PERIOD_S, which is too seldom for the compression or a map to notice."""
    spectra = {name: _noise(rng) for name in DETECTORS[:2]}
    times = range(START + 300, START + LONG_FRAME_S, O2_SPACING_S)
    found = [_add(spectra, START, time + 0.3, number, rng) for number, time in enumerate(times)]
    paths = [
        _write(folder, name, START, np.tile(np.fft.irfft(spectrum) * RATE, LONG_FRAME_S // PERIOD_S))
        for name, spectrum in spectra.items()
    ]
    return paths, found


def _run(scratch: Path, *command: object) -> Usage:
    """Run a program where it finds the programs that it starts, and with astropy's downloads off."""
    (scratch / "astropy").mkdir(exist_ok=True)
    (scratch / "astropy/astropy.cfg").write_text("[utils.iers.iers]\nauto_download = False\n")
    path = f"PATH={Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return run("env", path, f"XDG_CONFIG_HOME={scratch}", *map(str, command))


def _ours(scratch: Path, paths: Sequence[Path], found: Sequence[Trigger]) -> tuple[Usage, list[Path]]:
    """Run one job, which also writes the maps, reads them back and prepares them for the search."""
    table = {name: np.array([asdict(each.template)[name] for each in found], float) for name in asdict(TEMPLATES[0])}
    table |= {f"{name}_time": np.array([each.times.get(name, np.nan) for each in found]) for name in DETECTORS}
    table["time_us"] = spans.microseconds([np.mean(list(each.times.values())) for each in found])
    table["ifos"] = np.array(["".join(each.times) for each in found])
    triggers.write(scratch / "gw.hdf", TriggerSet.of("gw", table, spans.microseconds([[START, START + 10_000]])))
    usage = _run(
        scratch,
        *("gwgbm_skymap", "--localiser", "fast", "--gw-file", scratch / "gw.hdf"),
        *("--frame-files", *paths, "--channel-name", *(f"{name}:SIM" for name in DETECTORS)),
        *("--map-store", tempfile.mkdtemp(dir=scratch)),
        *("--output-triggers", scratch / "block.hdf", "--output-maps", scratch / "maps.hdf"),
    )
    block = triggers.read(scratch / "block.hdf", "gw")
    if len(block) < len(found):
        raise RuntimeError(f"some maps failed: {block.notes}")
    return usage, [Path(path) for path in block["skymap"]]


def _theirs(scratch: Path, paths: Sequence[Path], trigger: Trigger) -> tuple[Usage, Path]:
    """It reads every frame that it is given twice, so it is given only those that it needs."""
    folder, time = Path(tempfile.mkdtemp(dir=scratch)), trigger.times["H1"]
    needed = frames.during(frames.read_frames(paths), time - 117, time + 29)
    # It rounds a time down to a sample; a quarter of a sample more makes it take the trigger's own.
    times = (f"{name}:{at + SAMPLE_S / 4:.6f}" for name, at in trigger.times.items())
    usage = _run(
        scratch,
        *("pycbc_make_skymap", "--trig-time", *times, "--ifos", *trigger.times, "--f-low", 30),
        *itertools.chain(*((f"--{name}", value) for name, value in asdict(trigger.template).items())),
        *("--approximant", "SPAtmplt:mtotal<4", "IMRPhenomD:else"),
        *("--custom-frame-file", *(f"{frame.sites}1:{frame.path}" for frame in needed)),
        *("--channel-name", *(f"{name}:SIM" for name in trigger.times), "--ligolw-skymap-output", folder),
    )
    return usage, next(folder.glob("*.fits"))


def _probabilities(path: Path) -> Array:
    from gwgbm_workflow.formats.skymaps import read_skymap

    return read_skymap(path, 128).prob


def _network_snr(path: Path) -> float:
    from astropy.io import fits

    return float(np.linalg.norm(list(fits.getheader(path, 1)["SNR_*"].values())))


def _sparse_cost(scratch: Path, rng: np.random.Generator, start_up_s: float) -> dict:
    """A job at O2's density pays for starting once in O2_TRIGGERS_PER_JOB maps."""
    paths, found = _sparse(scratch, rng)
    usage, _ = _ours(scratch, paths, found)
    for path in paths:
        path.unlink()
    each_s = (usage.cpu_s - start_up_s) / len(found) + start_up_s / O2_TRIGGERS_PER_JOB
    return {"sparse_maps": len(found), "sparse_cpu_s": each_s, "sparse_peak_mb": usage.peak_mb}


def measure(scratch: Path) -> dict:
    """Return the CPU seconds per map of whole processes, their ratio, and how the two programs' maps differ."""
    scratch, rng = scratch.absolute(), np.random.default_rng(1)
    scratch.mkdir(parents=True, exist_ok=True)
    paths, found = _batch(scratch, rng)
    usage, maps = _ours(scratch, paths, found)
    one, _ = _ours(scratch, paths, found[:1])
    start_up_s = one.cpu_s - (usage.cpu_s - one.cpu_s) / (len(found) - 1)
    theirs = {number: _theirs(scratch, paths, found[number]) for number in COMPARED}
    their_s = [each.cpu_s for each, _ in theirs.values()]
    differences = [_probabilities(maps[number]) - _probabilities(path) for number, (_, path) in theirs.items()]
    return {
        "maps": len(found),
        "maps_under_snr_8": sum(_network_snr(path) < 8 for path in maps),
        "gwgbm_skymap_cpu_s": usage.cpu_s / len(found),
        "gwgbm_skymap_start_up_cpu_s": start_up_s,
        "gwgbm_skymap_peak_mb": usage.peak_mb,
        "pycbc_make_skymap_cpu_s": float(np.mean(their_s)),
        "pycbc_make_skymap_cpu_s_by_detectors": their_s,
        "ratio": float(np.mean(their_s)) * len(found) / usage.cpu_s,
        "total_variations": [float(np.abs(difference).sum() / 2) for difference in differences],
        **_sparse_cost(scratch, rng, start_up_s),
    }


def targets(found: dict) -> list[tuple[str, float, str, float]]:
    return [("a map from 16 kHz strain, in a batch: pycbc_make_skymap's CPU time over ours", found["ratio"], ">=", 20)]

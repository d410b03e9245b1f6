"""Train and evaluate Qgamma on the paper's number of triggers, simulated, beside scikit-learn's KDE.

Ours runs as whole processes: gwgbm_qgamma_kde reads the samples from CSV, and a second process reads the model and the
stored triggers and writes every ln Q, leave-out included. scikit-learn is given its bandwidths, has the samples in
memory, and is timed on a few triggers; its time for all of them is scaled from that.
"""

import sys
import time
from pathlib import Path

import numpy as np

from gwgbm_workflow.core.columns import Array, Table
from gwgbm_workflow.core.triggers import TriggerSet
from gwgbm_workflow.ranking.kde import Bandwidth
from gwgbm_workflow.store import models, triggers

from .processes import program, run

N_NOISE, N_SIGNAL = 1_897_956, 61
N_REFERENCE = 100
DURATIONS = 0.064 * 2.0 ** np.arange(8)
SPAN_US = np.array([[1_164_556_817, 1_194_556_817]]) * 10**6

EVALUATE = """
import sys, numpy
from pathlib import Path
from gwgbm_workflow.store import models, triggers
model, stored, output = map(Path, sys.argv[1:])
numpy.save(output, models.read_qgamma(model).ln_q(triggers.read(stored, "gamma").table))
"""


def simulate(rng: np.random.Generator, count: int, loud_fraction: float) -> Table:
    excess = np.where(
        rng.random(count) < loud_fraction, 10 ** rng.normal(1.7, 0.8, count), rng.exponential(1.18, count)
    )
    return {
        "time_us": np.sort(rng.integers(SPAN_US[0, 0], SPAN_US[0, 1], count)),
        "duration": DURATIONS[rng.binomial(7, 0.35, count)],
        "llr": (5 + excess).round(6),
    }


def write_csv(path: Path, sample: Table) -> Path:
    rows = np.column_stack([sample["time_us"] / 1e6, sample["duration"], sample["llr"]])
    np.savetxt(path, rows, fmt="%.6f,%.3f,%.6f", header="gps_time,duration,llr", comments="")
    return path


def reference(sample: Table, points: Table, bandwidth: Bandwidth) -> tuple[Array, float]:
    """Return scikit-learn's ln density at the points, and its CPU time scaled to all the noise triggers."""
    from sklearn.neighbors import KernelDensity

    train, test = (np.log10([t["duration"], t["llr"]]).T / bandwidth for t in (sample, points))
    start = time.process_time()
    kde = KernelDensity(bandwidth=1).fit(train)
    fitted = time.process_time()
    ln_density = kde.score_samples(test) - np.log(bandwidth).sum()
    return ln_density, fitted - start + (time.process_time() - fitted) * N_NOISE / len(test)


def measure(scratch: Path) -> dict[str, float]:
    rng = np.random.default_rng(0)
    signal, noise = simulate(rng, N_SIGNAL, 1), simulate(rng, N_NOISE, 5e-4)
    model_file, stored, result = scratch / "qgamma.hdf", scratch / "qgamma_triggers.hdf", scratch / "ln_q.npy"
    triggers.write(stored, TriggerSet("gamma", noise, SPAN_US))
    train = run(
        program("qgamma_kde"),
        *("--signal-table", write_csv(scratch / "qgamma_signal.csv", signal)),
        *("--noise-table", write_csv(scratch / "qgamma_noise.csv", noise)),
        *("--output-file", model_file),
    )
    evaluate = run(sys.executable, "-c", EVALUATE, model_file, stored, result)

    model, rows = models.read_qgamma(model_file), rng.choice(N_NOISE, N_REFERENCE)
    points = {name: column[rows] for name, column in noise.items()}
    ln_noise, noise_s = reference(noise, points, model.noise.bandwidth)
    ln_signal, signal_s = reference(signal, points, model.signal.bandwidth)
    core = (ln_noise > model.noise.ln_envelope().max() + np.log(1e-3)) & (
        ln_signal > model.signal.ln_envelope().max() + np.log(1e-3)
    )
    return {
        "points": N_NOISE,
        "train_s": train.cpu_s,
        "evaluate_s": evaluate.cpu_s,
        "peak_mb": max(train.peak_mb, evaluate.peak_mb),
        "sklearn_scaled_s": noise_s + signal_s,
        "speedup": (noise_s + signal_s) / (train.cpu_s + evaluate.cpu_s),
        "points_compared": int(core.sum()),
        "max_ln_q_error": float(abs(np.load(result)[rows] - (ln_noise - ln_signal))[core].max()),
    }

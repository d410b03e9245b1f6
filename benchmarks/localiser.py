"""Compare the fast localiser with BAYESTAR on simulated signals, noise triggers and glitches.

BAYESTAR takes half an hour for the default 30 maps. Each is kept in the cache folder and made only once.
"""

import argparse
import hashlib
import time
from pathlib import Path

import numpy as np

from gwgbm_workflow.core import columns
from gwgbm_workflow.core.atomic import replacing
from gwgbm_workflow.core.columns import Array, Table
from gwgbm_workflow.simulate import bayestar, fast_localiser, gw, population
from gwgbm_workflow.simulate.detectors import Network

COUNTS = {"signal": 14, "noise": 12, "glitch": 4}
SKY_DEG2 = 41252.96


def draw(network: Network, seed: int) -> dict[str, Table]:
    rng = np.random.default_rng(seed)
    times = rng.permutation(population.uniform_times(rng, np.array([[1186900000, 1187900000]]) * 10**6, 2000))
    heard = gw.observe(rng, network, population.mergers(rng, times, 500))
    return {
        "signal": columns.take(heard, np.flatnonzero(gw.is_reported(heard))[: COUNTS["signal"]]),
        "noise": gw.noise(rng, network, times[: COUNTS["noise"]]),
        "glitch": gw.glitches(rng, network, times[: COUNTS["glitch"]]),
    }


def cached_bayestar(cache: Path, network: Network, triggers: Table, row: int) -> dict[str, Array]:
    key = hashlib.sha256(b"".join(triggers[name][row].tobytes() for name in sorted(triggers))).hexdigest()[:16]
    if not (path := cache / f"{key}.npz").exists():
        start = time.process_time()
        found = bayestar.localise(network, triggers, row)
        with replacing(path) as scratch:
            np.savez(scratch, cpu_s=time.process_time() - start, **vars(found))
    return dict(np.load(path))


def area_90_deg2(prob: Array) -> float:
    return float(np.searchsorted(np.sort(prob)[::-1].cumsum(), 0.9) + 1) * SKY_DEG2 / len(prob)


def compare(cache: Path, network: Network, triggers: Table, row: int) -> dict[str, float]:
    slow = cached_bayestar(cache, network, triggers, row)
    fast_localiser.localise(network, triggers, row)  # fills its tables
    start = time.process_time()
    fast = fast_localiser.localise(network, triggers, row)
    return {
        "fast ms": 1000 * (time.process_time() - start),
        "BAYESTAR s": float(slow["cpu_s"]),
        "rho_hat": triggers["rho_hat"][row],
        "BAYESTAR ln BCI": float(slow["log_bci"]),
        "ln BCI error": fast.log_bci - float(slow["log_bci"]),
        "ln BSN error": fast.log_bsn - float(slow["log_bsn"]),
        "area ratio": area_90_deg2(fast.prob) / area_90_deg2(slow["prob"]),
        "shared probability": np.minimum(fast.prob, slow["prob"]).sum(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, default=Path("build/localiser"), help="folder for BAYESTAR's maps")
    parser.add_argument("--seed", type=int, default=7)
    args = parser.parse_args()
    network = Network()
    for kind, triggers in draw(network, args.seed).items():
        rows = [compare(args.cache, network, triggers, row) for row in range(COUNTS[kind])]
        print(f"{kind}, {len(rows)} maps: least, median, greatest")
        for name in rows[0]:
            print(f"  {name:20}", *(f"{x:8.2f}" for x in np.percentile([row[name] for row in rows], [0, 50, 100])))


if __name__ == "__main__":
    main()

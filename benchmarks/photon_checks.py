"""Measure the search of photons: what the screen loses, which background finds more, and the coverage of its maps."""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import healpy
import numpy as np

from gwgbm_workflow.analysis.inject_photons import training_bursts
from gwgbm_workflow.core import spans
from gwgbm_workflow.core.columns import Array
from gwgbm_workflow.sources.gamma.photons import background, injecting, likelihood, screen, search, sky_maps
from gwgbm_workflow.sources.gamma.photons.data import Data
from gwgbm_workflow.sources.gamma.photons.injecting import Burst
from gwgbm_workflow.sources.gamma.photons.tile import TILE_US, Tile

from . import photon_counts
from .photon_counts import Run

FALSE_RATES_HZ = (0.02, 0.005, 0.001)
LEVELS = (0.5, 0.68, 0.9)
_LEAST_ESTIMATE = 3.0


def _tiles(data: Data, run: Run) -> Iterator[Tile]:
    return map(data.tile, search.cells_of(run.time, TILE_US))


def screened(tile: Tile, least_estimate: float = -np.inf) -> Array:
    """Return rows of the screen's estimate and the exact LLR, for the bins down to some estimate."""
    rows = np.argsort(tile.bins["time_us"])
    if len(rows):
        rows = rows[tile.estimates(rows, everywhere=True) >= least_estimate]
    if not len(rows):
        return np.zeros((0, 2))
    in_search = tile.estimates(np.arange(len(tile.bins["time_us"])))[rows]
    return np.column_stack([in_search, [tile.fit(row).llr for row in rows]])


def screen_loss(name: str, run: Run) -> None:
    """Fit every bin of a few tiles exactly, and in all the others those down to well below the screen's cut."""
    tiles = enumerate(_tiles(run.data(), run))
    found = np.concatenate([screened(tile, -np.inf if n % 100 == 50 else _LEAST_ESTIMATE) for n, tile in tiles])
    estimate, llr = found[found[:, 1] >= likelihood.THRESHOLD].T
    lost, near = np.count_nonzero(estimate < likelihood.THRESHOLD - screen.MARGIN), llr < likelihood.THRESHOLD + 1
    errors = (estimate - llr)[near]
    print(
        f"  {name}: {lost} lost of {len(llr):,} bins above the threshold, among {len(found):,} fitted. Within 1 of it, "
        f"the estimate is off by {errors.min():+.2f} to {errors.max():+.2f}."
    )


def _loudest(data: Data, run: Run, burst: Burst, seed: int) -> float:
    found = injecting.found(data, run.time, burst, np.random.default_rng(seed))
    return float(found[0]["llr"][0]) if found else 0.0


def backgrounds(name: str, run: Run, count: int) -> None:
    """Give both models the same bursts, with SNRs from 4 to 10, and compare them at equal rates of false triggers."""
    rng, data = np.random.default_rng(0), run.data()
    bursts = [
        replace(burst, photons_per_cm2=burst.photons_per_cm2 * rng.uniform(4, 10) / snr)
        for burst in training_bursts(rng, data, search.run(data, run.time)[0].segments, count)
        if (snr := injecting.expected_snr(data, burst))
    ]
    for model in background.MODELS:
        data = run.data(background_fit=model)
        noise = search.run(data, run.time)[0]
        loudest = np.array([_loudest(data, run, burst, seed) for seed, burst in enumerate(bursts)])
        falling, time_s = np.sort(noise["llr"])[::-1], spans.duration_s(noise.segments)
        thresholds = [falling[round(rate_hz * time_s)] for rate_hz in FALSE_RATES_HZ]
        shares = ", ".join(f"{np.mean(loudest > llr):.1%} (LLR {llr:.1f})" for llr in thresholds)
        print(f"  {name}, {model}: {len(noise) / time_s:.3f} Hz in {time_s:,.0f} s; of {len(bursts)} bursts: {shares}")


def searched_probabilities(run: Run, rng: np.random.Generator, count: int) -> Array:
    """Return each found burst's LLR, and the credible level of its position without and with the systematic error."""
    data, rows = run.data(), []
    for burst in training_bursts(rng, data, search.run(data, run.time)[0].segments, count):
        if found := injecting.found(data, run.time, burst, rng):
            pixel, sky = healpy.vec2pix(sky_maps.NSIDE, *burst.direction, nest=True), found[1]
            maps = [sky_maps.drawn(each) for each in (sky._replace(systematic=np.zeros(3)), sky)]
            levels = [prob[prob > prob[pixel]].sum() + rng.random() * prob[prob == prob[pixel]].sum() for prob in maps]
            rows.append([found[0]["llr"][0], *levels])
    return np.array(rows)


def coverage(run: Run, count: int) -> None:
    found = searched_probabilities(run, np.random.default_rng(2), count)
    for low, high in (5, np.inf), (5, 10), (10, 30), (30, 100), (100, np.inf):
        own = found[(found[:, 0] >= low) & (found[:, 0] < high)]
        without, with_it = (" ".join(f"{np.mean(own[:, n] <= level):.1%}" for level in LEVELS) for n in (1, 2))
        print(f"  LLR {low} to {high}: {len(own)} bursts; without the systematic error {without}; with it {with_it}")


def main() -> None:
    p = argparse.ArgumentParser(prog="python -m benchmarks.photon_checks", description=__doc__)
    p.add_argument("--data", type=Path, required=True, help="the folder of public test files")
    parts = ["screen", "backgrounds", "coverage"]
    p.add_argument("--only", nargs="+", choices=parts, default=parts, help="the parts to measure")
    p.add_argument(
        "--bursts",
        type=int,
        default=1000,
        help="for each background, and twice that for the maps; default: %(default)s",
    )
    args = p.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch, rng = Path(folder), np.random.default_rng(0)
        sets = {
            "real": photon_counts.real(scratch, rng, args.data / "photons"),
            "simulated": photon_counts.simulated(scratch, rng, 14_400),
        }
        if "screen" in args.only:
            print("Bins that the screen loses")
            with_bursts = photon_counts.simulated(scratch, np.random.default_rng(1), 7200, weak_bursts=600)
            for name, run in (sets | {"simulated, with weak bursts": with_bursts}).items():
                screen_loss(name, run)
        if "backgrounds" in args.only:
            print(f"Noise triggers above LLR 5, and bursts found at false-trigger rates of {FALSE_RATES_HZ} Hz")
            for name, run in sets.items():
                backgrounds(name, run, args.bursts)
        if "coverage" in args.only:
            print(f"True positions within the credible regions of {LEVELS}, in simulated counts")
            coverage(sets["simulated"], 2 * args.bursts)


if __name__ == "__main__":
    main()

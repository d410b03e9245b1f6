"""Compare the rankings' sensitive volumes on simulated runs, each method at the IFAR that its own slides measure.

Every seed is a run with its own noise, unrelated signals, Qgamma model and injections, searched with the product's
functions. A seed takes about a minute and a half. Seed 1 was used for tuning.
"""

import argparse
import dataclasses

import numpy as np

from gwgbm_workflow.analysis import pairs, weigh
from gwgbm_workflow.core import columns, sky, spans
from gwgbm_workflow.core.columns import Table
from gwgbm_workflow.core.spans import JULIAN_YEAR_S, SECOND
from gwgbm_workflow.core.triggers import TriggerSet, completed
from gwgbm_workflow.ranking import qgamma
from gwgbm_workflow.ranking.statistics.naive import NaiveTime, NaiveTimeSky
from gwgbm_workflow.ranking.statistics.odds import Odds
from gwgbm_workflow.ranking.statistics.raven import Raven
from gwgbm_workflow.ranking.statistics.weighted import Weighted
from gwgbm_workflow.search import sensitivity
from gwgbm_workflow.search.injections import Injections
from gwgbm_workflow.search.settings import Settings
from gwgbm_workflow.simulate import fast_localiser, gamma, injections, population, run
from gwgbm_workflow.simulate.detectors import Network
from tests.memory_search import Maps

DAYS, NSIDE, MIN_LLR, INJECTIONS = 40, 16, 8.0, 30000
IFARS_YR = (1, 100)
BASE = Settings(30 * SECOND, 30 * SECOND, 70 * SECOND, DAYS * 86400 // 70, keep_loudest=5000)


@dataclasses.dataclass(frozen=True)
class Method:
    settings: Settings
    max_far_per_day: float = np.inf
    hidden: tuple[str, ...] = ()
    """Columns that the statistic is not shown, as if a catalogue lacked them."""

    def shown(self, instrument: str, table: Table, segments: spans.Spans = spans.ALL_TIME) -> TriggerSet:
        known = {name: column for name, column in table.items() if name not in self.hidden}
        return TriggerSet(instrument, completed(instrument, known), segments)


def method(max_far_per_day: float = np.inf, hidden: tuple[str, ...] = (), **changes: object) -> Method:
    return Method(dataclasses.replace(BASE, **changes), max_far_per_day, hidden)


METHODS = {
    "naive-time": method(statistic=NaiveTime()),
    "naive-time-sky": method(statistic=NaiveTimeSky()),
    "full, configuration 1": method(binned=True, trials=24),
    "full, configuration 2": method(),
    "full, configuration 3": method(2),
    "full, configuration 3, physical": method(2, time_prior="physical"),
    "raven": method(2, statistic=Raven()),
    "weighted, GW factor only": method(statistic=Weighted(gamma_signal_fraction=0.5)),
    "weighted, gamma-ray factor only": method(2, statistic=Weighted(gw_signals_per_yr=1e12)),
    "weighted": method(statistic=Weighted()),
    "weighted, both rates 10 times too high": method(statistic=Weighted(30, 1e-3)),
    "weighted, physical": method(statistic=Weighted(), time_prior="physical"),
    "odds": method(statistic=Odds()),
    "odds, without Qg and Qgamma": method(hidden=("ln_q_g", "ln_q_gamma"), statistic=Odds()),
    "odds, without those and the IFAR": method(hidden=("ln_q_g", "ln_q_gamma", "ifar_yr"), statistic=Odds()),
}
REFERENCES = ("full, configuration 3", "raven")


def passes_cuts(triggers: Table) -> np.ndarray:
    """The paper's template cut, and an LLR cut that makes the comparison affordable."""
    return (triggers["llr"] >= MIN_LLR) & ~((triggers["spectrum"] == "soft") & (triggers["duration"] > 8))


@dataclasses.dataclass
class Simulated:
    run: run.Simulation
    gw_maps: np.ndarray
    gamma_maps: np.ndarray
    injected: dict[str, Injections]


def simulate(seed: int, mergers_per_yr: float) -> Simulated:
    rng, network = np.random.default_rng(seed), Network()
    mergers = rng.poisson(mergers_per_yr * DAYS / 365.25)
    scenario = run.Scenario(1180000000, DAYS, 0, mergers, 130, 0.1, gamma.NOISE_RATE_HZ, 3, 2)
    model = qgamma.train(*run.training_samples(rng, scenario))
    data = run.simulate(rng, network, scenario)

    gw, gw_maps = data.gw, []
    gw["ln_q_g"] = np.empty(columns.length(gw))
    for row in range(columns.length(gw)):
        found = fast_localiser.localise(network, gw, row)
        gw["ln_q_g"][row] = -found.log_bci
        gw_maps.append(sky.resample(found.prob, NSIDE).astype(np.float32))
    seen = columns.take(data.gamma, passes_cuts(data.gamma))
    seen["ln_q_gamma"], lumps = model.ln_q(seen), gamma.lumps(rng, seen)
    gamma_maps = [sky.resample(gamma.sky_map(lumps, row), NSIDE) for row in range(columns.length(seen))]

    injected = {}
    for jet in population.JETS:
        source = injections.Model(network, jet)
        drawn = injections.draw(rng, source, spans.intersect(data.gw_segments, data.gamma_segments), INJECTIONS)
        injected[jet] = each = injections.localise(
            rng, source, drawn.without_pairs(~passes_cuts(drawn.gamma), "cut"), NSIDE
        )
        each.gw["ln_q_g"], each.gamma["ln_q_gamma"] = -each.gw["log_bci"], model.ln_q(each.gamma)
    return Simulated(dataclasses.replace(data, gamma=seen), np.array(gw_maps), np.array(gamma_maps), injected)


def measure(data: Simulated, ranking: Method) -> dict[str, np.ndarray]:
    """Return the IFAR of every injection of each population."""
    settings = ranking.settings
    min_ifar_yr = 86400 / JULIAN_YEAR_S / ranking.max_far_per_day
    kept = data.run.gw["ifar_yr"] > min_ifar_yr
    gw = ranking.shown("gw", data.run.gw, data.run.gw_segments).take(kept)
    seen = ranking.shown("gamma", data.run.gamma, data.run.gamma_segments)
    search, uses_maps = weigh.make_search(settings, gw, seen), settings.statistic.needs.maps
    maps = (Maps(data.gw_maps[kept], NSIDE), Maps(data.gamma_maps, NSIDE)) if uses_maps else None
    slid, ifars = pairs.background(search, maps), {}
    for jet, each in data.injected.items():
        each = each.without_pairs(each.gw["ifar_yr"] <= min_ifar_yr, "cut")
        ln_stat = sensitivity.rank(
            search,
            ranking.shown("gw", each.gw),
            ranking.shown("gamma", each.gamma),
            each.gamma["i_sky_earth_avoiding"] if uses_maps else None,
        )
        ifars[jet] = np.zeros(INJECTIONS)
        ifars[jet][each.truth["paired"]] = sensitivity.ifar_yr(search, slid, each.gamma, ln_stat)
    return ifars


def one_seed(seed: int, mergers_per_yr: float) -> dict[str, np.ndarray]:
    """Return what each injection adds to the volume if found, and its IFAR by each method, keyed by population."""
    data = simulate(seed, mergers_per_yr)
    joint = spans.intersect(data.run.gw_segments, data.run.gamma_segments)
    result = {"duty": np.array(spans.duration_s(joint) / spans.duration_s(data.run.gw_segments))}
    for jet, each in data.injected.items():
        result |= {f"{jet}/share": each.truth["volume_mpc3"] / INJECTIONS, f"{jet}/gw-only": each.truth["gw_ifar_yr"]}
    for name, ranking in METHODS.items():
        result |= {f"{jet}/{name}": ifar for jet, ifar in measure(data, ranking).items()}
    return result


def volumes(result: dict[str, np.ndarray], jet: str, ifar_yr: float) -> dict[str, float]:
    found = {name: (result[f"{jet}/{name}"] >= ifar_yr) * result["duty"] for name in METHODS}
    found["gw-only"] = result[f"{jet}/gw-only"] >= ifar_yr
    found["every pair"] = (result[f"{jet}/weighted"] > 0) * result["duty"]  # what no ranking can exceed
    # Two searches are two trials, so each must reach twice the IFAR.
    joint = (result[f"{jet}/weighted, physical"] >= 2 * ifar_yr) * result["duty"]
    found["gw-only or weighted, physical"] = np.maximum(result[f"{jet}/gw-only"] >= 2 * ifar_yr, joint)
    return {name: sensitivity.volume(result[f"{jet}/share"], each)[0] for name, each in found.items()}


def mean_ratio(top: np.ndarray, bottom: np.ndarray) -> str:
    """The error is the scatter between seeds, so it covers both the injections and the noise."""
    ratio = top.mean() / bottom.mean()
    return f"{ratio:.2f} ± {np.std(top - ratio * bottom, ddof=1) / np.sqrt(len(top)) / bottom.mean():.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mergers-per-year", type=float, default=3, help="loud GW signals without gamma rays")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(100, 108), help="two or more")
    args = parser.parse_args()
    results = [one_seed(seed, args.mergers_per_year) for seed in args.seeds]
    for jet in population.JETS:
        for ifar_yr in IFARS_YR:
            rows = [volumes(result, jet, ifar_yr) for result in results]
            table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
            print(f"\n{jet}, IFAR {ifar_yr} yr: volume in 1e6 Mpc^3 | over {' | over '.join(REFERENCES)}")
            for name, values in table.items():
                scales = np.full(len(values), 1e6), *(table[reference] for reference in REFERENCES)
                print(f"| {name} |", *(f"{mean_ratio(values, scale)} |" for scale in scales))


if __name__ == "__main__":
    main()

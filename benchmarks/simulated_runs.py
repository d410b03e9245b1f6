"""Simulated observing runs with injections, in memory, for benchmarks that compare rankings.

Every part has its own stream of random numbers. So a seed's two-detector time and first monitor, with their
injections, are the same whether or not single-detector time and a second monitor are asked for.
"""

import argparse
import dataclasses
import resource
import time

import numpy as np

from gwgbm_workflow.core import columns, sky, spans
from gwgbm_workflow.core.columns import Array, Table
from gwgbm_workflow.core.spans import DAY_S, JULIAN_YEAR_S, SECOND, Spans
from gwgbm_workflow.core.triggers import EARTH_COLUMNS
from gwgbm_workflow.ranking import qgamma
from gwgbm_workflow.search.injections import ball_mpc3
from gwgbm_workflow.simulate import gamma, gw, injections, localising, population, run
from gwgbm_workflow.simulate.detectors import Network
from gwgbm_workflow.simulate.rates import O4_BLACK_HOLES_PER_YEAR

DAYS, NSIDE, MIN_LLR, INJECTIONS = 40, 16, 8.0, 30000
DUTY = 0.75
"""Two-detector duty. It leaves gaps that can hold the single-detector time."""
SINGLE_SHARE = 0.3
"""Single-detector time over two-detector time."""
O2_DAYS, O2_DUTY = 268, 0.44

_START_S = 1180000000
_NETWORK = Network()
_SINGLES = ("H1", "L1")
_SECOND_LEAD_S = 41390
"""How far the second monitor is ahead on Fermi's path: 7.25 orbits, which turns the Earth by 90 degrees."""
_GW_COLUMNS = ("time_us", "ifar_yr", "rho_hat", "mass1", "mass2")
_GAMMA_COLUMNS = ("time_us", "duration", "spectrum", "llr", *EARTH_COLUMNS)


@dataclasses.dataclass(frozen=True)
class Mapped:
    """Triggers, and row for row their NESTED float32 maps at ``NSIDE``."""

    table: Table
    maps: Array

    def take(self, rows: Array) -> "Mapped":
        return Mapped(columns.take(self.table, rows), self.maps[rows])


@dataclasses.dataclass(frozen=True)
class Injected:
    """One jet model's injections. A trigger's ``injection`` is its row in ``truth``, and triggers are in that order."""

    truth: Table
    """``time_us``, ``volume_mpc3`` and ``gw_ifar_yr`` (0 if not heard). Those in two-detector time come first."""
    heard: Table
    """Every GW trigger, without ``ln_q_g``."""
    gw: Mapped
    """The GW triggers of the injections that some monitor saw too."""
    gamma: tuple[Mapped, ...]
    """Each monitor's triggers of the injections that were heard."""


@dataclasses.dataclass(frozen=True)
class Simulated:
    """A run. Its lists are in time order, and hold no injection."""

    gw: Mapped
    gw_segments: Spans
    """All the GW time."""
    coincident_segments: Spans
    """The two-detector time, in which V1 observes too."""
    detector_segments: dict[str, Spans]
    gamma: tuple[Mapped, ...]
    """Each monitor's list."""
    gamma_segments: tuple[Spans, ...]
    injected: dict[str, Injected]
    """By jet model."""
    q_gamma: qgamma.QGamma
    """The model that gave every ``ln_q_gamma``."""


@dataclasses.dataclass(frozen=True)
class _Monitor:
    """A monitor that is where Fermi will be ``lead_us`` later. Its triggers are drawn on that clock."""

    lead_us: int
    segments: Spans
    model: qgamma.QGamma

    def listed(self, rng: np.random.Generator, ahead: Table) -> Mapped:
        """Cut and localise triggers, and put them on the common clock."""
        seen = columns.take(ahead, passes_cuts(ahead) & spans.contains(self.segments + self.lead_us, ahead["time_us"]))
        lumps, maps = gamma.lumps(rng, seen), _empty_maps(seen)
        for row in range(len(maps)):
            maps[row] = sky.resample(gamma.sky_map(lumps, row), NSIDE)
        table = _only(seen, _GAMMA_COLUMNS) | {"time_us": seen["time_us"] - self.lead_us}
        return Mapped(table | {"ln_q_gamma": self.model.ln_q(table)}, maps)

    def observe(self, rng: np.random.Generator, mergers: Table, spectrum: Array) -> Mapped:
        seen = gamma.observe(rng, mergers | {"time_us": mergers["time_us"] + self.lead_us}, spectrum)
        return self.listed(rng, seen | {"injection": mergers["injection"]})


def passes_cuts(triggers: Table) -> Array:
    """The paper's template cut, and an LLR cut that makes the comparison affordable."""
    return (triggers["llr"] >= MIN_LLR) & ~((triggers["spectrum"] == "soft") & (triggers["duration"] > 8))


def _only(table: Table, names: tuple[str, ...]) -> Table:
    return {name: table[name] for name in (*names, "injection") if name in table}


def _empty_maps(triggers: Table) -> Array:
    return np.empty((columns.length(triggers), 12 * NSIDE**2), np.float32)


def _joined(parts: list[Mapped]) -> Mapped:
    return Mapped(columns.concatenate([part.table for part in parts]), np.concatenate([part.maps for part in parts]))


def _reported_gw(triggers: Table) -> Table:
    return _only(triggers, _GW_COLUMNS) | {"ifos": gw.ifos(_NETWORK, triggers)}


def _localised_gw(triggers: Table) -> Mapped:
    maps, ln_q_g = _empty_maps(triggers), np.empty(columns.length(triggers))
    for row in range(len(maps)):
        alone = np.count_nonzero(triggers["snr"][row]) == 1  # an antenna pattern needs no finer pixels
        found = localising.coarsely(_NETWORK, triggers, row, NSIDE if alone else None)
        maps[row], ln_q_g[row] = sky.resample(found.prob, NSIDE), 0 if alone else -found.log_bci
    return Mapped(_reported_gw(triggers) | {"ln_q_g": ln_q_g}, maps)


def _single_segments(rng: np.random.Generator, span: Spans, coincident: Spans) -> dict[str, Spans]:
    """Let H1 or L1 stay on for the first part of each gap, or for all of it if the gaps are too short."""
    gaps = spans.subtract(span, coincident)
    wanted_s = SINGLE_SHARE * spans.duration_s(coincident)
    share = wanted_s / max(spans.duration_s(gaps), wanted_s)
    gaps[:, 1] = gaps[:, 0] + np.rint(share * (gaps[:, 1] - gaps[:, 0]) / SECOND).astype(np.int64) * SECOND
    owner = rng.permutation(len(gaps)) % len(_SINGLES)
    return {name: spans.coalesce(gaps[owner == index]) for index, name in enumerate(_SINGLES)}


def _inject(
    rng: np.random.Generator,
    source: injections.Model,
    segments: Spans,
    numbers: Array,
    detectors: dict[str, Spans],
    monitors: list[_Monitor],
) -> Injected:
    mergers = source.mergers(rng, segments, len(numbers)) | {"injection": numbers}
    heard = gw.observe(rng, _NETWORK, mergers, _NETWORK.live(detectors, mergers["time_us"])) | {"injection": numbers}
    has_gw = gw.is_reported(heard)
    truth = {"time_us": mergers["time_us"], "volume_mpc3": np.full(len(numbers), ball_mpc3(source.radius_mpc))}
    truth["gw_ifar_yr"] = heard["ifar_yr"] * has_gw
    mergers, heard = columns.take(mergers, has_gw), columns.take(heard, has_gw)
    spectrum = gamma.short_spectra(rng, columns.length(mergers))
    streams = rng.spawn(len(monitors))
    seen = tuple(each.observe(stream, mergers, spectrum) for each, stream in zip(monitors, streams, strict=True))
    paired = np.isin(heard["injection"], np.concatenate([each.table["injection"] for each in seen]))
    return Injected(truth, _reported_gw(heard), _localised_gw(columns.take(heard, paired)), seen)


def _injected(
    rng: np.random.Generator,
    jet: str,
    count: int,
    states: list[Spans],
    detectors: dict[str, Spans],
    monitors: list[_Monitor],
) -> Injected:
    """Put ``count`` injections in the first of some disjoint times, and as many per second in the others."""
    source, parts, first = injections.Model(_NETWORK, jet), [], 0
    for stream, segments in zip(rng.spawn(len(states)), states, strict=True):
        stop = first + round(count * spans.duration_s(segments) / spans.duration_s(states[0]))
        parts.append(_inject(stream, source, segments, np.arange(first, stop), detectors, monitors))
        first = stop
    return Injected(
        columns.concatenate([part.truth for part in parts]),
        columns.concatenate([part.heard for part in parts]),
        _joined([part.gw for part in parts]),
        tuple(_joined([part.gamma[index] for part in parts]) for index in range(len(monitors))),
    )


def simulate(
    seed: int,
    days: float = DAYS,
    duty: float = DUTY,
    *,
    single_detector: bool = False,
    second_monitor: bool = False,
    injection_count: int = INJECTIONS,
    mergers_per_yr: float = 3,
    black_holes_per_yr: float = O4_BLACK_HOLES_PER_YEAR,
) -> Simulated:
    """Simulate a run. Rates are per live time, and ``injection_count`` is for each jet in the two-detector time."""
    for_base, for_training, for_first, for_second, for_singles, for_injections = np.random.default_rng(seed).spawn(6)
    end_s = _START_S + round(days * DAY_S)
    span = np.array([[_START_S, end_s]]) * SECOND

    def scenario(rng: np.random.Generator, live_s: float) -> run.Scenario:
        mergers = rng.poisson(mergers_per_yr * live_s / JULIAN_YEAR_S)
        return run.Scenario(_START_S, days, 0, mergers, 130, 0.1, gamma.NOISE_RATE_HZ, 3, 2, black_holes_per_yr)

    base = scenario(for_base, duty * days * DAY_S)
    model = qgamma.train(*run.training_samples(for_training, base))
    data = run.simulate(for_base, _NETWORK, base, duty)

    monitors = [_Monitor(0, data.gamma_segments, model)]
    lists = [monitors[0].listed(for_first, data.gamma)]
    if second_monitor:
        segments = spans.intersect(span, gamma.segments(for_second, _START_S - _SECOND_LEAD_S, end_s))
        second = _Monitor(_SECOND_LEAD_S * SECOND, segments, model)
        monitors.append(second)
        lists.append(
            second.listed(for_second, run.unrelated_gamma_triggers(for_second, base, segments + second.lead_us))
        )

    states, heard = [data.gw_segments], [data.gw]
    detectors = dict.fromkeys(_NETWORK.names, data.gw_segments)
    if single_detector:
        for name, segments in _single_segments(for_singles, span, data.gw_segments).items():
            alone = scenario(for_singles, spans.duration_s(segments))
            heard.append(run.single_detector_triggers(for_singles, _NETWORK, alone, name, segments))
            states.append(segments)
            detectors[name] = spans.vote([data.gw_segments, segments], 1)
    triggers = columns.concatenate(heard)
    gw_list = _localised_gw(columns.take(triggers, np.argsort(triggers["time_us"], kind="stable")))

    injected = {
        jet: _injected(stream, jet, injection_count, states, detectors, monitors)
        for jet, stream in zip(population.JETS, for_injections.spawn(len(population.JETS)), strict=True)
    }
    gamma_segments = tuple(monitor.segments for monitor in monitors)
    return Simulated(
        gw_list, spans.vote(states, 1), data.gw_segments, detectors, tuple(lists), gamma_segments, injected, model
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Simulate one run, and print its size and cost.")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--o2", action="store_true", help="a run with O2's length and duty")
    parser.add_argument("--extras", action="store_true", help="add single-detector time and a second monitor")
    args = parser.parse_args()
    days, duty = (O2_DAYS, O2_DUTY) if args.o2 else (DAYS, DUTY)
    data = simulate(args.seed, days, duty, single_detector=args.extras, second_monitor=args.extras)
    live_days = [spans.duration_s(each) / DAY_S for each in (data.gw_segments, data.coincident_segments)]
    print(f"{len(data.gw.maps):,} GW triggers in {live_days[0]:.1f} days, {live_days[1]:.1f} with two detectors")
    print("gamma-ray triggers by monitor:", [len(each.maps) for each in data.gamma])
    for jet, each in data.injected.items():
        print(
            f"{jet}: {columns.length(each.truth):,} injections, {columns.length(each.heard):,} heard, "
            f"{len(each.gw.maps):,} also seen; by monitor {[len(seen.maps) for seen in each.gamma]}"
        )
    print(f"{time.process_time():.0f} CPU-seconds, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


if __name__ == "__main__":
    main()

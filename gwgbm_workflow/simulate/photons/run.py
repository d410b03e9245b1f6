"""A simulated run with GW triggers on one side and GBM photons on the other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...core import columns
from ...core.columns import Table
from ...core.errors import InputError
from ...core.spans import DAY_S, SECOND, Spans
from .. import files, geometry
from .. import run as trigger_run
from ..detectors import Network
from . import archive, background, bursts, events, orbit, response


@dataclass(frozen=True)
class Simulation:
    """Everything but the photons themselves, which are drawn as they are written."""

    span: Spans
    """The whole run, throughout which the GW detectors observe."""
    gw: Table
    signals: Table
    """The mergers behind the GW triggers and bursts of kind "signal"."""
    sky: events.Sky


def _labelled(table: Table, kind: str) -> Table:
    count = columns.length(table)
    return table | {"kind": np.full(count, kind), "source": np.arange(count)}


def _in_time_order(table: Table) -> Table:
    return columns.take(table, np.argsort(table["time_us"], kind="stable"))


def simulate(
    rng: np.random.Generator,
    network: Network,
    scenario: trigger_run.Scenario,
    background_scale: float = 1.0,
    asked: Sequence[bursts.Burst] = (),
) -> Simulation:
    """Draw the GW triggers, bursts and spikes of a run. The scenario's rates of gamma-ray triggers are not used."""
    start_s, end_s = scenario.start_time, scenario.start_time + round(scenario.days * DAY_S)
    live = orbit.good_time(start_s, end_s)
    if not len(live):
        raise InputError(
            f"GPS {start_s} to {end_s} lies in the simulated South Atlantic Anomaly, where no photons are recorded. "
            "Change --start-time or raise --hours."
        )
    for_noise, for_signals, for_spikes = rng.spawn(3)
    unrelated = bursts.requested(asked, live)
    signals, heard, seen = bursts.joint_signals(
        for_signals, network, live, unrelated, scenario.signals, background_scale
    )
    gw_only = replace(scenario, signals=0, gamma_rate_hz=0, bursts_per_day=0, terrestrial_per_day=0)
    noise = trigger_run.simulate(for_noise, network, gw_only, duty=1.0).gw
    triggers = _in_time_order(columns.concatenate([noise, _labelled(heard, "signal")]))
    all_bursts = columns.concatenate([_labelled(seen, "signal"), _labelled(unrelated, "burst")])
    sky = events.Sky(live, background_scale, all_bursts, background.spikes(for_spikes, live))
    return Simulation(np.array([[start_s, end_s]]) * SECOND, triggers, signals, sky)


def _gamma_truth(run: Simulation) -> Table:
    """List the bursts and spikes by their onsets."""
    sky = run.sky
    ra_deg, dec_deg = geometry.ra_dec_deg(sky.bursts["direction"])
    known = files.truth_table("gamma", sky.bursts | {"id": np.full(len(ra_deg), "")}, run.signals)
    known |= {"ra_deg": ra_deg, "dec_deg": dec_deg}
    known |= {name: sky.bursts[name] for name in ("duration", "spectrum", "photons_per_cm2")}
    known["snr"] = bursts.optimal_snr(sky.bursts, sky.background_scale)
    spikes = _labelled({name: sky.spikes[name] for name in ("time_us", "detector")}, "spike")
    spikes["instrument"] = np.full(columns.length(spikes), "gamma")
    return _in_time_order(columns.stack([known, spikes]))


def write(folder: Path, rng: np.random.Generator, network: Network, run: Simulation, nside: int | None) -> int:
    """Write the run's files and its ini into an existing folder, and return the number of photons."""
    triggers = files.write_gw(folder, network, run.gw, run.span, nside)
    files.write_csv(
        folder / "truth.csv", columns.stack([files.truth_table("gw", triggers, run.signals), _gamma_truth(run)])
    )
    files.write_ini(folder, "photons.ini")
    response.write(folder / "response")
    archive.write_position_histories(folder / "photons", *(run.span[0] // SECOND).tolist())
    return archive.write_photons(folder / "photons", rng, run.sky)

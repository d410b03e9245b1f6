"""Joint injections from our own population, observed and localised like the simulated noise."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from ..core import columns
from ..core.columns import Array, Table
from ..core.spans import Spans
from ..core.triggers import EARTH_COLUMNS
from ..search.injections import SIMULATED_COLUMNS, Injections, PairMaps, ball_mpc3, count_lost, with_overlaps
from . import gamma, gw, localising, population
from .detectors import Network

_LOCALISERS: dict[str, tuple[Callable[[Network, Table, int], localising.Localisation], str]] = {
    "fast": (localising.coarsely, "the fast localiser, at a coarse setting"),
    "bayestar": (partial(localising.localise, localiser="bayestar"), "BAYESTAR"),
}
_OVERLAPS = ("i_sky_all", "i_sky_earth_avoiding")


@dataclass(frozen=True)
class Model:
    """The mergers, and the instruments that observe them."""

    network: Network
    jet: str = "gaussian-jet"
    max_viewing_angle_deg: float = 30.0
    max_distance_mpc: float | None = None
    localiser: str = "fast"
    masked: bool = True
    """Whether gamma-ray maps are delivered with the Earth masked."""

    @property
    def radius_mpc(self) -> float:
        """Distance out to which the mergers lie."""
        return self.max_distance_mpc or 3 * float(np.linalg.norm(self.network.ranges_mpc))

    def mergers(self, rng: np.random.Generator, segments: Spans, count: int) -> Table:
        """Draw mergers uniformly over the segments, in time order."""
        times = population.uniform_times(rng, segments, count)
        return population.mergers(rng, times, self.radius_mpc, self.max_viewing_angle_deg, self.jet)


class Monitor(Protocol):
    """What observes the bursts in place of our model of Fermi-GBM."""

    description: str

    def observe(self, rng: np.random.Generator, mergers: Table, wanted: Array) -> Table:
        """Return what ``gamma.observe`` does. Only the ``wanted`` mergers need be looked at."""

    def sky_map(self, source: int) -> Array:
        """Return the map of a merger's trigger."""


def draw(
    rng: np.random.Generator,
    model: Model,
    segments: Spans,
    count: int,
    detectors: Mapping[str, Spans] | None = None,
    monitor: Monitor | None = None,
) -> Injections:
    """Draw and observe mergers. The triggers are not localised yet, so that cuts can come first.

    ``detectors`` says when each one observed, and those that it does not name are off. Without it all always observe.
    """
    network, radius_mpc = model.network, model.radius_mpc
    mergers = model.mergers(rng, segments, count)
    live = None if detectors is None else network.live(detectors, mergers["time_us"])
    heard = gw.observe(rng, network, mergers, live)
    has_gw = gw.is_reported(heard)
    seen = monitor.observe(rng, mergers, has_gw) if monitor else gamma.observe(rng, mergers)
    has_gamma = seen["llr"] >= gamma.MIN_LLR
    truth = {name: mergers[name] for name in ("time_us", "distance_mpc", "inclination_deg")}
    truth |= {"volume_mpc3": np.full(count, ball_mpc3(radius_mpc)), "gw_ifar_yr": heard["ifar_yr"] * has_gw}
    paired = has_gw & has_gamma
    heard, seen = columns.take(heard, paired), columns.take(seen, paired)
    ranges = ", ".join(f"{name} {mpc:g} Mpc" for name, mpc in zip(network.names, network.ranges_mpc, strict=True))
    origin = (
        f"Their triggers come from models of Fermi-GBM and of GW detectors with the ranges {ranges}, not from the "
        "instruments' data."
    )
    if monitor:
        origin = f"{monitor.description} Their GW triggers come from a model of detectors with the ranges {ranges}."
    description = (
        f"The injections are simulated neutron-star mergers ({model.jet}) within {radius_mpc:.0f} Mpc, with a jet "
        f"within {model.max_viewing_angle_deg:g} degrees of the line of sight. {origin} "
        f"Their GW maps and BCI come from {_LOCALISERS[model.localiser][1]}."
    )
    if detectors is not None:
        description += (
            " Each GW detector observes only during its own segments. One that observes alone gives triggers too, "
            f"and needs an SNR higher by {gw.SINGLE_DETECTOR_PENALTY:g} for the same IFAR."
        )
    heard["ifos"] = gw.ifos(network, heard)
    return Injections(truth | {"paired": paired}, heard, seen, count_lost(has_gw, has_gamma), description)


def localise(
    rng: np.random.Generator, model: Model, drawn: Injections, nside: int | None, monitor: Monitor | None = None
) -> Injections:
    """Give each pair its Bayes factors and sky overlaps."""
    lumps = {} if monitor else gamma.lumps(rng, drawn.gamma)

    def maps() -> Iterator[PairMaps]:
        for row in range(columns.length(drawn.gw)):
            found = _LOCALISERS[model.localiser][0](model.network, drawn.gw, row)
            ra_deg, dec_deg, radius_deg = (drawn.gamma[name][row] for name in EARTH_COLUMNS)
            if monitor:
                gamma_prob = monitor.sky_map(drawn.gamma["source"][row])
            else:
                gamma_prob = gamma.sky_map(lumps, row, masked=model.masked)
            yield PairMaps(found.prob, found.log_bci, found.log_bsn, gamma_prob, (ra_deg, dec_deg, radius_deg))

    found = with_overlaps(drawn, maps(), nside)
    # A statistic may read any column, so what only the simulation knows must not be among them.
    return replace(
        found,
        gw={name: found.gw[name] for name in SIMULATED_COLUMNS["gw"]},
        gamma={name: found.gamma[name] for name in SIMULATED_COLUMNS["gamma"] + _OVERLAPS},
    )

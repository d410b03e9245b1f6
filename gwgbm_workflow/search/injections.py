"""Injections: mergers that are added one at a time, and the pairs of triggers that they give."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..core import columns, sky
from ..core.columns import Array, Table
from ..core.triggers import TriggerSet

SIMULATED_COLUMNS = {
    "gw": ("time_us", "ifar_yr", "rho_hat", "mass1", "mass2", "ifos", "log_bci", "log_bsn"),
    "gamma": ("time_us", "duration", "spectrum", "llr"),
}
"""What the instruments report of a simulated injection."""


@dataclass(frozen=True)
class Injections:
    """Injections, and row for row the two triggers of those that are ``paired``."""

    truth: Table
    """``time_us``, ``distance_mpc``, ``inclination_deg``, ``volume_mpc3`` (what the whole set would fill if all were
    like this one), ``gw_ifar_yr`` (0 without a GW trigger) and ``paired``."""
    gw: Table
    gamma: Table
    lost: dict[str, int]
    """The number of injections that are not paired, by reason."""
    description: str
    warnings: list[str] = field(default_factory=list)
    sources: dict[str, str] = field(default_factory=dict)
    """By instrument, the named source whose triggers these are taken for."""

    def lists(self) -> tuple[TriggerSet, TriggerSet]:
        """Return the GW and the gamma-ray triggers."""
        gw, gamma = (self.sources.get(instrument, "") for instrument in ("gw", "gamma"))
        return TriggerSet("gw", self.gw, name=gw), TriggerSet("gamma", self.gamma, name=gamma)

    @property
    def paired_volumes_mpc3(self) -> Array:
        return self.truth["volume_mpc3"][self.truth["paired"]]

    def without_pairs(self, unwanted: Array, reason: str) -> "Injections":
        """Count some of the pairs as missed."""
        paired = self.truth["paired"].copy()
        paired[paired] = ~unwanted
        gw, gamma = columns.take(self.gw, ~unwanted), columns.take(self.gamma, ~unwanted)
        lost = Counter(self.lost) + Counter({reason: int(np.count_nonzero(unwanted))})
        return replace(self, truth=self.truth | {"paired": paired}, gw=gw, gamma=gamma, lost=dict(lost))


def count_lost(has_gw: Array, has_gamma: Array) -> dict[str, int]:
    """Return the account of injections that lack a trigger."""
    return dict(
        +Counter({"no GW trigger": int(np.sum(~has_gw)), "no gamma-ray trigger": int(np.sum(has_gw > has_gamma))})
    )


def ball_mpc3(radius_mpc: float) -> float:
    """Return the Euclidean volume out to a distance."""
    return 4 / 3 * np.pi * radius_mpc**3


class PairMaps(NamedTuple):
    """The sky maps of one injection's two triggers, and what comes with them."""

    gw_prob: Array
    log_bci: float
    log_bsn: float
    gamma_prob: Array
    earth: sky.Earth | None


def with_overlaps(injections: Injections, maps: Iterable[PairMaps], nside: int | None) -> Injections:
    """Add to each pair what a ranking needs of its maps: the Bayes factors, and I_sky under both priors."""
    rows = []
    for pair in maps:
        gw_prob = sky.resample(pair.gw_prob, nside) if nside else pair.gw_prob
        avoiding = sky.sky_overlap(gw_prob, pair.gamma_prob, pair.earth) if pair.earth else np.nan
        rows.append((pair.log_bci, pair.log_bsn, sky.sky_overlap(gw_prob, pair.gamma_prob), avoiding))
    log_bci, log_bsn, all_sky, earth_avoiding = np.reshape(rows, (-1, 4)).T
    return replace(
        injections,
        gw=injections.gw | {"log_bci": log_bci, "log_bsn": log_bsn},
        gamma=injections.gamma | {"i_sky_all": all_sky, "i_sky_earth_avoiding": earth_avoiding},
    )

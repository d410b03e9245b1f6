"""RAVEN's ranking for targeted sub-threshold searches."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...core.columns import Array
from ...core.options import positive
from ...core.spans import DAYS_PER_YEAR
from ...core.triggers import TriggerSet
from . import rates
from .base import Needs, Statistic, parameter


def _ln_under(threshold: float, far: Array) -> Array:
    """RAVEN's formula holds only for triggers under its thresholds; others rank last."""
    return np.where(far <= threshold, np.log(threshold / far), -np.inf)


@dataclass(frozen=True)
class Raven(Statistic):
    """The joint FAR is Z (1 + ln(Zmax / Z)) / I_sky, Z being the window times both FARs. L is Zmax over that."""

    name = "raven"
    needs = Needs(gw=("ifar_yr",), gamma=("llr",), delay=False)
    summary = "RAVEN's ranking: both triggers' false-alarm rates and the sky overlap, whatever the delay."
    pair_term_title = "Product correction"
    most_pair_term = 0.0

    raven_gw_far_per_day: float = parameter(
        "raven-gw-far-per-day", positive, "2", "for raven: GW triggers with a higher FAR rank last"
    )
    raven_gamma_far_hz: float = parameter(
        "raven-gamma-far-hz", positive, "1e-4", "for raven: gamma-ray triggers with a higher FAR rank last"
    )
    gamma_run: TriggerSet | None = field(default=None, compare=False, repr=False)
    """The list in which a gamma-ray trigger's FAR is counted."""

    def fit(self, gw: TriggerSet, gamma: TriggerSet) -> Self:
        return replace(self, gamma_run=gamma)

    def gw_weight(self, triggers: TriggerSet) -> Array:
        return _ln_under(self.raven_gw_far_per_day, 1 / (rates.finite(triggers["ifar_yr"]) * DAYS_PER_YEAR))

    def gamma_weight(self, triggers: TriggerSet) -> Array:
        run = triggers if self.gamma_run is None else self.gamma_run
        return _ln_under(self.raven_gamma_far_hz, rates.listed_rate_hz(run, triggers, "llr"))

    def pair_term(self, gw_weight: Array, gamma_weight: Array) -> Array:
        return -np.log1p(np.maximum(gw_weight + gamma_weight, 0))

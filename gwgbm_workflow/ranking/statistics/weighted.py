"""The paper's statistic, with each hypothesis weighted by its rate."""

from dataclasses import dataclass

import numpy as np

from ...core.columns import Array
from ...core.options import positive, share
from ...core.triggers import TriggerSet
from . import rates
from .base import Needs, Statistic, ln_signal_probability, parameter


@dataclass(frozen=True)
class Weighted(Statistic):
    """Each trigger's weight is ln of the probability that it is real."""

    name = "weighted"
    needs = Needs(gw=("ifar_yr", "ln_q_g"), gamma=("ln_q_gamma",))
    summary = "The paper's statistic with the GW false-alarm rate, and each hypothesis weighted by its rate."

    gw_signals_per_yr: float = parameter(
        "gw-signals-per-year", positive, "3", "for weighted: real GW triggers with a FAR below 2 a day"
    )
    gamma_signal_fraction: float = parameter(
        "gamma-signal-fraction", share, "1e-4", "for weighted: share of triggers that are short bursts"
    )

    def gw_weight(self, triggers: TriggerSet) -> Array:
        # The IFAR already reflects the SNR, so the coherence test comes in only as the paper's factor, which is near 1
        # unless the detectors disagree.
        ln_odds = rates.ln_noise_over_signal(triggers["ifar_yr"], self.gw_signals_per_yr, slope=3)
        return ln_signal_probability(ln_odds) + ln_signal_probability(triggers["ln_q_g"])

    def gamma_weight(self, triggers: TriggerSet) -> Array:
        return ln_signal_probability(triggers["ln_q_gamma"] + np.log(1 / self.gamma_signal_fraction - 1))

"""The statistic of Pillas et al. (arXiv:2306.04373)."""

from dataclasses import dataclass

from ...core.columns import Array
from ...core.triggers import TriggerSet
from .base import Needs, Statistic, ln_signal_probability


@dataclass(frozen=True)
class Full(Statistic):
    """Eq. 5, whose denominator is (1 + Q_g) (1 + Q_gamma)."""

    name = "full"
    needs = Needs(gw=("ln_q_g",), gamma=("ln_q_gamma",))
    summary = "The paper's statistic: both triggers' Bayes factors, the delay and the sky overlap."
    explanation = "A trigger's term is -ln(1 + Q), which is 0 at best. The others are ln I_t and ln I_sky."

    def gw_weight(self, triggers: TriggerSet) -> Array:
        return ln_signal_probability(triggers["ln_q_g"])

    def gamma_weight(self, triggers: TriggerSet) -> Array:
        return ln_signal_probability(triggers["ln_q_gamma"])

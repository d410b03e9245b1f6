"""The product of the two searches' likelihood ratios: Eqs. 1 and 2 of Pillas et al. (arXiv:2306.04373)."""

from dataclasses import dataclass

from ...core.columns import Array
from ...core.triggers import TriggerSet
from .base import Needs, Statistic


@dataclass(frozen=True)
class NaiveTimeSky(Statistic):
    name = "naive-time-sky"
    needs = Needs(gw=("rho_hat",), gamma=("llr",))
    summary = "The GW trigger's SNR and the gamma-ray trigger's likelihood ratio, the delay and the sky overlap."
    exclusive_ifar_is_calibrated = False

    def gw_weight(self, triggers: TriggerSet) -> Array:
        return triggers["rho_hat"] ** 2 / 2

    def gamma_weight(self, triggers: TriggerSet) -> Array:
        return triggers["llr"]


@dataclass(frozen=True)
class NaiveTime(NaiveTimeSky):
    name = "naive-time"
    needs = NaiveTimeSky.needs._replace(maps=False)
    summary = "The GW trigger's SNR, the gamma-ray trigger's likelihood ratio and the delay, without the sky."

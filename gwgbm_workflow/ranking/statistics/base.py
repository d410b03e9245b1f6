"""What a statistic is: ``ln L = GW weight + gamma-ray weight + ln I_t + ln I_sky``, and perhaps a term of the pair.

So a trigger is weighed once, and not once for each of its pairs.
"""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ...core.columns import Array
from ...core.options import Configured, Option
from ...core.triggers import TriggerSet


class Needs(NamedTuple):
    """What a statistic reads."""

    gw: tuple[str, ...] = ()
    """Columns that every GW trigger must have."""
    gamma: tuple[str, ...] = ()
    maps: bool = True
    delay: bool = True
    gw_optional: tuple[str, ...] = ()
    """Columns that it uses in the rows that have them."""
    gamma_optional: tuple[str, ...] = ()

    def required(self, instrument: str) -> tuple[str, ...]:
        return self.gw if instrument == "gw" else self.gamma

    def optional(self, instrument: str) -> tuple[str, ...]:
        return self.gw_optional if instrument == "gw" else self.gamma_optional


def parameter(key: str, kind: Callable[[str], Any], default: str, help: str) -> Any:
    """Declare a field of a statistic that the user sets by a key of [coinc]."""
    return dataclasses.field(default=kind(default), metadata={"option": Option("coinc", key, kind, default, help)})


def ln_signal_probability(ln_q: ArrayLike) -> Array:
    """Return ln(1 / (1 + Q)). Q comes as its logarithm, because loud triggers leave the range of a float."""
    with np.errstate(invalid="ignore"):
        return -np.logaddexp(0.0, ln_q)


@dataclasses.dataclass(frozen=True)
class Statistic(ABC):
    """A way to rank pairs. A subclass is a frozen dataclass whose settings are declared with ``parameter``."""

    name: ClassVar[str]
    needs: ClassVar[Needs]
    summary: ClassVar[str] = ""
    """One sentence for a page on what it ranks by."""
    explanation: ClassVar[str] = ""
    """What a page says of its terms."""
    pair_term_title: ClassVar[str] = "Pair term"
    exclusive_ifar_is_calibrated: ClassVar[bool] = True
    """False if the loudest trigger of a run can outrank all that is left once it is removed, whatever its partner."""
    most_pair_term: ClassVar[float] = math.inf
    """A bound on ``pair_term``, if there is that term. Without a finite one, a continuous background skips no pair."""

    @abstractmethod
    def gw_weight(self, triggers: TriggerSet) -> Array:
        """Return each GW trigger's term of ln L."""

    @abstractmethod
    def gamma_weight(self, triggers: TriggerSet) -> Array:
        """Return each gamma-ray trigger's term of ln L."""

    def pair_term(self, gw_weight: Array, gamma_weight: Array) -> Array | None:
        """Return a further term that depends on both weights, which broadcast."""
        return None

    @property
    def largest_pair_term(self) -> float:
        return 0.0 if self.pair_term(np.zeros(1), np.zeros(1)) is None else self.most_pair_term

    @property
    def learns(self) -> bool:
        """Whether injections correct its weights, which must then be ln of the probability of being a signal."""
        return False

    def fit(self, gw: TriggerSet, gamma: TriggerSet) -> Self:
        """Return the statistic that weighs this run's triggers and its injections. It must be blind to zero lag."""
        return self

    def with_code(self, files: Sequence[Path]) -> Self:
        """Return a statistic that was read from a file, with the one of some ``files`` that holds its code, if any."""
        return self

    def notes(self, triggers: TriggerSet) -> list[str]:
        """Return sentences for the closed-box page on how it weighs an instrument's triggers."""
        return []

    @classmethod
    def options(cls) -> dict[str, Option]:
        """Return the option of each parameter, by the name of its field."""
        return {field.name: field.metadata["option"] for field in dataclasses.fields(cls) if field.metadata}

    @classmethod
    def configured(cls, config: Configured) -> Self:
        return cls(**{name: config[option.section, option.key] for name, option in cls.options().items()})

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.options()}

    def ln_statistic(self, i_time: Array, i_sky: Array | None, gw_weight: Array, gamma_weight: Array) -> Array:
        """Return ln L of pairs. Arguments broadcast to the shape of ``i_time``, which is overwritten.

        A pair with no overlap gets -inf and ranks last.
        """
        overlap = i_time
        if i_sky is not None:
            overlap *= i_sky
        with np.errstate(divide="ignore", invalid="ignore"):
            np.log(np.abs(overlap, out=overlap), out=overlap)
        ln_stat = overlap.astype(np.float64)  # LLR reaches 20,000, where float32 steps by 0.002
        ln_stat += gamma_weight
        ln_stat += gw_weight
        if (term := self.pair_term(gw_weight, gamma_weight)) is not None:
            ln_stat += term
        return ln_stat

    def terms(self, i_time: Array, i_sky: Array, gw_weight: Array, gamma_weight: Array) -> dict[str, Array]:
        """Return the terms that add up to ln L, by their titles."""
        found = {"GW term": gw_weight, "Gamma-ray term": gamma_weight}
        with np.errstate(divide="ignore"):
            if self.needs.delay:
                found["Time term"] = np.log(i_time)
            if self.needs.maps:
                found["Sky term"] = np.log(i_sky)
        if (term := self.pair_term(gw_weight, gamma_weight)) is not None:
            found[self.pair_term_title] = term
        return found

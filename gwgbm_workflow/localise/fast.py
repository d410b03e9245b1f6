"""The fast localiser."""

from dataclasses import dataclass
from typing import Any

from .base import Event, Localiser, Template


@dataclass(frozen=True)
class Fast(Localiser):
    f_low: float = 30.0
    approximant: str = "IMRPhenomD"

    def key(self, template: Template) -> tuple[Any, ...]:
        return "fast", template, template.waveform(self.approximant), self.f_low

    def localise(self, event: Event) -> Any:
        raise NotImplementedError

"""The fast localiser: BAYESTAR's posterior, on BAYESTAR's grid, by a cheaper integral. See docs/localiser.md."""

from dataclasses import asdict, dataclass
from typing import Any

from ..base import Event, Localiser, Template


@dataclass(frozen=True)
class Fast(Localiser):
    f_low: float = 30.0
    approximant: str = "IMRPhenomD"

    def key(self, template: Template) -> tuple[Any, ...]:
        return "fast", template, template.waveform(self.approximant), self.f_low

    def localise(self, event: Event) -> Any:
        from .posterior import Prior
        from .skymap import skymap
        from .templates import squared_amplitude

        template = event.template
        amplitude = squared_amplitude(template.waveform(self.approximant), self.f_low, asdict(template))
        return skymap(event.singles, amplitude, Prior())

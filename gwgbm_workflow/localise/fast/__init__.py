"""The fast localiser: BAYESTAR's posterior, on BAYESTAR's grid, by a cheaper integral. See docs/localiser.md."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..base import Event, Localiser, MapError, Single, Template

F_HIGH_TRUNCATE = 0.95


@dataclass(frozen=True)
class Fast(Localiser):
    f_low: float = 30.0
    approximant: str = "IMRPhenomD"

    def key(self, template: Template) -> tuple[Any, ...]:
        return "fast", template, template.waveform(self.approximant), self.f_low

    def localise(self, event: Event) -> Any:
        template = event.template
        return skymap(event.singles, asdict(template), template.waveform(self.approximant), self.f_low)


def skymap(
    singles: Sequence[Single],
    template_args: Mapping[str, Any],
    waveform: str,
    f_low: float,
    f_high_truncate: float = F_HIGH_TRUNCATE,
) -> Any:
    """Return the multi-order map with its distance layers, as a table like that of ligo.skymap's ``localize``."""
    from astropy.table import Table
    from ligo.skymap.distance import moments_to_parameters

    from .posterior import Effort, posterior
    from .templates import squared_amplitude
    from .window import band, window

    amplitude = squared_amplitude(waveform, f_low, template_args)
    seen = window(singles, [band(amplitude, single.psd, f_high_truncate) for single in singles])
    found = posterior(seen, Effort())
    if not np.isfinite([found.log_bci, found.log_bsn]).all():
        raise MapError("the fast localiser gave a map that is not finite")

    pixels = 4**found.order
    table = Table({"UNIQ": 4 * pixels + found.index, "PROBDENSITY": found.prob * pixels * (3 / np.pi)})
    layers = moments_to_parameters(found.distance_mean, found.distance_width)
    table["DISTMU"], table["DISTSIGMA"], table["DISTNORM"] = layers
    table.sort("UNIQ")
    mean = float(found.prob @ found.distance_mean)
    table.meta.update(
        log_bci=found.log_bci,
        log_bsn=found.log_bsn,
        distmean=mean,
        diststd=math.sqrt(found.prob @ (found.distance_width**2 + (found.distance_mean - mean) ** 2)),
        creator="gwgbm_workflow fast localiser",
        gps_time=float(seen.epoch),
        instruments={single.detector for single in singles},
    )
    return table

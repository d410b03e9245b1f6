"""Where strain can give no map, as far as the frames' names and the science segments tell before any is read."""

import numpy as np

from ..core import spans
from ..core.columns import Array
from ..core.spans import Spans
from ..core.triggers import TriggerSet
from ..localise.strain import Strain
from ..localise.stretch import EDGE_S, SHORTEST_S

WHERE = f"not {EDGE_S} s inside {SHORTEST_S} s of [skymap] frame-files and science-segments"

_PROBES = 10_000


def unserved(strain: Strain, found: TriggerSet) -> Array:
    """Say of each trigger whether a detector that triggered lacks data. If it names none, any detector will do."""
    served = {channel[:2]: strain.serves(channel[:2], found["time_us"]) for channel in strain.channels}
    lacking = [(np.strings.find(found["ifos"], name) >= 0) & ~has_data for name, has_data in served.items()]
    return np.any(lacking, axis=0) | ~np.any(list(served.values()), axis=0)


def unserved_share(strain: Strain, live: Spans, detectors: int) -> float:
    """Return the share of some time in which fewer than so many detectors have data, from evenly spaced probes."""
    times = spans.time_at(live, ((np.arange(_PROBES) + 0.5) * np.diff(live).sum() / _PROBES).astype(np.int64))
    return float(np.mean(sum(strain.serves(channel[:2], times) for channel in strain.channels) < np.int64(detectors)))

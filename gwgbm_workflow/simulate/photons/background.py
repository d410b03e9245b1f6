"""The background of GBM's detectors: a rate that follows the orbit, and phosphorescence spikes."""

import numpy as np

from ...core import gbm, sky, spans
from ...core.columns import Array, Table
from ...core.spans import Spans
from .. import population
from . import orbit, response

SPIKES_PER_HOUR = 12.0
SPIKE_DECAY_S = 0.02
SPIKE_SHARES = np.array([0.92, 0.08, 0, 0, 0, 0, 0, 0])
"""How the counts of a spike divide among the groups."""


def _by_detector(nai: list[float], bgo: list[float]) -> Array:
    return np.array([bgo if name in gbm.BGO else nai for name in gbm.DETECTORS])


# Rounded medians of 8,000 s of real CSPEC data from 2011-07-21.
_TYPICAL_HZ = _by_detector([70, 330, 220, 170, 155, 38, 60, 45], [500, 380, 450, 200, 37, 28, 20, 95])
# The sky is brighter than the Earth at low energies, and cosmic rays matter most at high ones.
_SKY_SWING = _by_detector([0.4, 0.4, 0.2, 0.08, -0.05, -0.05, -0.05, 0], [-0.05] * gbm.GROUPS)
_LATITUDE_SWING = _by_detector([0.05, 0.05, 0.08, 0.1, 0.15, 0.25, 0.3, 0.35], [0.12] * 4 + [0.4] * 4)
_MAGNETIC_POLE_DEG = (287.0, 80.0)
_SAA_EDGE_EXCESS, _SAA_FALL_OFF = 0.6, 0.2


def rates_hz(time_us: Array, scale: float = 1.0) -> Array:
    """Return the expected rates by time, detector and group, before dead time and without spikes.

    They are given for the SAA too, although no photon is recorded there.
    """
    place_deg = orbit.longitude_latitude_deg(time_us)
    upwards = orbit.in_spacecraft_frame(time_us, orbit.zenith(time_us)) @ response.POINTINGS.T
    sine = sky.unit_vector(*place_deg) @ sky.unit_vector(*_MAGNETIC_POLE_DEG)
    polewards = 6 * sine**2 - 0.6  # about 0 on average, and 1.4 at the highest magnetic latitude
    trapped = _SAA_EDGE_EXCESS * np.exp(np.minimum(1 - orbit.saa_distance(*place_deg), 0) / _SAA_FALL_OFF)
    particles = 1 + _LATITUDE_SWING * polewards[:, None, None] + trapped[:, None, None]
    return scale * _TYPICAL_HZ * (1 + _SKY_SWING * upwards[:, :, None]) * particles


def spikes(rng: np.random.Generator, live: Spans) -> Table:
    """Draw the afterglows that cosmic rays leave in single NaI crystals: their onsets and expected counts."""
    count = rng.poisson(SPIKES_PER_HOUR * spans.duration_s(live) / 3600)
    return {
        "time_us": population.uniform_times(rng, live, count),
        "detector": rng.choice(gbm.NAI, count),
        "counts": rng.lognormal(np.log(60), 0.6, count),
    }

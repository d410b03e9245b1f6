"""What defines a search: its settings, and its two sets of weighted triggers."""

from dataclasses import dataclass

import numpy as np

from ..core.columns import Array, Table
from ..core.spans import Spans


@dataclass(frozen=True)
class Settings:
    """The choices that foreground and background share. A pair exists where ``-before_us < dt < after_us``."""

    before_us: int
    after_us: int
    step_us: int
    max_slide: int
    """Slides are numbered from minus this to plus this; slide k shifts the gamma-ray data by k steps."""
    statistic: str = "full"
    earth_avoiding: bool = True
    cluster: bool = False
    binned: bool = False
    trials: int = 1
    keep_loudest: int = 10000
    time_prior: str = "triangle"
    mean_delay_s: float = 2.0
    gw_signals_per_yr: float = 3.0
    gamma_signal_fraction: float = 1e-4
    raven_gw_far_per_day: float = 2.0
    raven_gamma_far_hz: float = 1e-4


@dataclass(frozen=True)
class Search:
    """Everything that ranking needs, but for the sky maps.

    Both tables are in time order and hold ``time_us`` and ``weight``, the trigger's own term of ln L. The gamma-ray
    table also holds ``duration``; ``kind``, an index into ``kinds``; and ``sky_factor``, f_vis or 1.
    """

    settings: Settings
    gw: Table
    gamma: Table
    gw_segments: Spans
    gamma_segments: Spans
    kinds: list[tuple[str, float]]
    """Each combination of spectrum and duration among the triggers."""

    @property
    def bin_of_kind(self) -> Array:
        """The background bin in which each kind of gamma-ray trigger is counted."""
        return np.arange(len(self.kinds)) * self.settings.binned

    @property
    def n_bins(self) -> int:
        return len(self.kinds) if self.settings.binned else 1

    def bin_of(self, pairs: Table) -> Array:
        """Return the background bin of each pair."""
        return self.bin_of_kind[self.gamma["kind"][pairs["gamma_row"]]]


def classify(spectrum: Array, duration: Array) -> tuple[list[tuple[str, float]], Array]:
    """Return the kinds among some gamma-ray triggers, and each trigger's kind.

    Durations that agree to a microsecond are the same, so that one saved as float32 makes no bin of its own.

    >>> kinds, index = classify(np.array(["soft", "hard", "soft"]), np.array([0.064, 0.064, 0.0640000030]))
    >>> kinds, index.tolist()
    ([('hard', 0.064), ('soft', 0.064)], [1, 0, 1])
    """
    spectra, i = np.unique(spectrum, return_inverse=True)
    durations, j = np.unique(duration.round(6), return_inverse=True)
    codes, index = np.unique(i * len(durations) + j, return_inverse=True)
    kinds = [(str(spectra[code // len(durations)]), float(durations[code % len(durations)])) for code in codes]
    return kinds, index.astype(np.int32)

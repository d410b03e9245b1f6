"""Which waveform, at which times, finds in the strain the trigger that the search reported.

The loudest will not do: near a trigger that is often a glitch, and some noise peak would pass for any weak trigger.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.columns import Array
from . import snr_check
from .base import Series
from .frame_reader import SAMPLE_RATE
from .waveforms import Waveform

SEARCH_S = 0.05
"""How far from a trigger's time its peaks are looked for."""
BETTER = 0.05
"""The share of the network SNR that another waveform or time must recover to be taken."""


def sample(snr: Series, time: float) -> int:
    return round((time - snr.start) / snr.step)


def _offsets() -> Array:
    return np.arange(-round(SEARCH_S * SAMPLE_RATE), round(SEARCH_S * SAMPLE_RATE) + 1)


def coincident_peaks(snrs: Mapping[str, Series], time: float) -> dict[str, float]:
    """Return the detectors' times near ``time`` that give the largest network SNR and that one wave can explain.

    Each detector's own highest peak would not do: for a weak trigger it is often noise, too far from the others.
    """
    import lal

    offsets = _offsets()
    near = {name: np.abs(snr.values[sample(snr, time) + offsets]) ** 2 for name, snr in snrs.items()}
    names = sorted(near, key=lambda name: -near[name].max())[:3]  # the search grows as a power of their number
    grid = np.ix_(*[offsets] * len(names))
    power = sum(np.ix_(*(near[name] for name in names)))
    for i, first in enumerate(names):
        for j, second in enumerate(names[:i]):
            sites = (lal.cached_detector_by_prefix[name] for name in (first, second))
            allowed_s = 1e-9 * lal.LightTravelTime(*sites) + 0.002
            power = power * (np.abs(grid[i] - grid[j]) <= allowed_s * SAMPLE_RATE)
    best = np.unravel_index(np.argmax(power), np.shape(power))
    return {name: time + float(offsets[at]) / SAMPLE_RATE for name, at in zip(names, best, strict=True)}


@dataclass(frozen=True)
class Match:
    """One waveform's SNR series, and the times in them of the detectors that triggered."""

    waveform: Waveform
    spectrum: Array
    snrs: Mapping[str, Series]
    peaks: Mapping[str, float]
    shares: Mapping[str, float]
    """The part of the search's SNR that lies above our lowest frequency."""
    shift_s: float = 0.0
    """How much later the peaks are than the trigger's times."""

    def snr(self, name: str) -> float:
        return float(abs(self.snrs[name].values[sample(self.snrs[name], self.peaks[name])]))

    @property
    def network_snr(self) -> float:
        return float(np.linalg.norm([self.snr(name) for name in self.peaks]))

    def differences(self, reported: Mapping[str, float]) -> Array:
        """Return our SNRs less those that the search's lead us to expect."""
        return np.array([self.snr(name) - self.shares[name] * snr for name, snr in reported.items()])

    def shortfall(self, reported: Mapping[str, float]) -> float:
        return float(np.linalg.norm(np.minimum(self.differences(reported), 0)))

    def shifted(self, by_s: float) -> "Match":
        """Waveforms differ in their time 0, by the same amount in every detector."""
        return replace(self, peaks={name: at + by_s for name, at in self.peaks.items()}, shift_s=by_s)


def _at_peaks(match: Match) -> list[Match]:
    """Return the match at each common shift that is a peak of the network SNR."""
    offsets, snrs = _offsets(), match.snrs
    power = sum(np.abs(snrs[name].values[sample(snrs[name], at) + offsets]) ** 2 for name, at in match.peaks.items())
    padded = np.pad(power, 1)
    return [match.shifted(float(at) / SAMPLE_RATE) for at in offsets[(power >= padded[:-2]) & (power >= padded[2:])]]


def with_shifts(match: Match, reported: Mapping[str, float]) -> list[Match]:
    """Return the choices that one waveform offers at a trigger's times, the likeliest first.

    A shift needs a peak that resembles the ``reported`` SNRs. Without them only a stand-in is shifted, to its loudest.
    """
    peaks = _at_peaks(match)
    if not reported:
        return [max(peaks, key=lambda peak: peak.network_snr)] if match.waveform.stands_in else [match]
    alike = [
        peak
        for peak in peaks
        if all(snr_check.resembles(peak.snr(name), snr, peak.shares[name]) for name, snr in reported.items())
    ]
    nearest = sorted(alike, key=lambda peak: float(np.linalg.norm(peak.differences(reported))))[:1]
    return [*nearest, match] if match.waveform.stands_in else [match, *nearest]


def chosen(matches: Sequence[Match], reported: Mapping[str, float]) -> Match:
    """Return the first match, unless another makes up clearly more of the search's SNRs, or without them is louder."""
    first = matches[0]
    if not reported:
        loudest = max(matches, key=lambda match: match.network_snr)
        return loudest if loudest.network_snr > (1 + BETTER) * first.network_snr else first
    margin = BETTER * float(np.linalg.norm(list(reported.values())))
    least = min(match.shortfall(reported) for match in matches)
    return next(match for match in matches if match.shortfall(reported) <= least + margin)

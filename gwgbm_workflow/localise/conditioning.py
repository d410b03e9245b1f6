"""High-passing and gating a stretch of strain, with the settings of ``pycbc_make_skymap`` and PyCBC's results.

PyCBC high-passes before it resamples. Both are linear, and the other order costs an eighth as much.
"""

from dataclasses import dataclass

import numpy as np

from ..core.columns import Array
from . import spectra
from .frame_reader import SAMPLE_RATE
from .stretch import PAD_S, Stretch

SCALE = 2.0**69
"""PyCBC's factor, which brings strain into the range of single precision."""

_GATE_THRESHOLD = 50
_GATE_ROUNDS = 5
_GATE_CLUSTER = int(0.1 * SAMPLE_RATE)
_GATE_HALF_WIDTH = _GATE_TAPER = SAMPLE_RATE // 4
_UNGATED_S = 16
"""Time inside the padding in which no glitch is looked for."""
_EDGE_PAD, _EDGE_TAPER = SAMPLE_RATE // 2, SAMPLE_RATE // 4
"""Samples that are dropped and tapered where the data begins or ends."""
_PSD_SEGMENT_S, _PSD_SEGMENTS = 16, 15


def _falling(length: int) -> Array:
    return 0.5 + 0.5 * np.cos(np.pi * np.arange(length) / length)


def _high_passed(values: Array, frequency: float) -> Array:
    import lal

    series = lal.CreateREAL8TimeSeries("", lal.LIGOTimeGPS(), 0, 1 / SAMPLE_RATE, lal.DimensionlessUnit, len(values))
    series.data.data = np.asarray(values, float)
    lal.HighPassREAL8TimeSeries(series, frequency, 0.9, 8)
    return series.data.data.copy()


def _taper(values: Array, length: int, start: bool = True, end: bool = True) -> None:
    if start:
        values[:length] *= _falling(length)[::-1]
    if end:
        values[-length:] *= _falling(length)


def _glitches(values: Array, f_low: float, margins: tuple[int, int]) -> list[int]:
    """Return the samples at which the whitened data peaks above the threshold, except in some at either end."""
    from scipy import fft

    before, after = margins
    padded = np.zeros(1 << len(values).bit_length(), np.float32)
    padded[: len(values)] = values
    padded[:before] *= np.arange(before) / before
    padded[len(values) - after : len(values)] *= np.arange(after)[::-1] / after
    duration_s = len(padded) // SAMPLE_RATE
    weights = spectra.whitening(spectra.welch(values[before:-after], 4), duration_s, f_low, 4, tapered=True)
    weights[: int(f_low * duration_s)] = 0
    size = np.abs(fft.irfft(fft.rfft(padded) * weights)[: len(values) - after]) / (SAMPLE_RATE / 2 - f_low) ** 0.5
    peaks: list[int] = []
    for sample in (before + np.flatnonzero(size[before:] > _GATE_THRESHOLD)).tolist():
        if not peaks or sample - peaks[-1] > _GATE_CLUSTER:
            peaks.append(sample)
        elif size[sample] > size[peaks[-1]]:
            peaks[-1] = sample
    return peaks


def _gate(values: Array, f_low: float, margins: tuple[int, int]) -> None:
    window = np.concatenate([_falling(_GATE_TAPER), np.zeros(2 * _GATE_HALF_WIDTH), _falling(_GATE_TAPER)[::-1]])
    for _ in range(_GATE_ROUNDS):
        if not (peaks := _glitches(values, f_low, margins)):
            return
        for peak in peaks:
            values[peak - len(window) // 2 : peak + len(window) // 2] *= window


@dataclass(frozen=True)
class Conditioned:
    """One detector's strain times SCALE, high-passed, gated, and tapered at both ends."""

    stretch: Stretch
    first: int
    """The number of its first sample, counted from GPS time 0."""
    values: Array
    psd: Array
    """From 0 Hz to 1024 Hz."""
    unfiltered_psd: Array
    """A rougher one that also holds below the high-pass."""

    @property
    def psd_segment_s(self) -> int:
        return 2 * (len(self.psd) - 1) // SAMPLE_RATE

    def window(self, start: int, end: int) -> Array:
        """Return the data between two GPS seconds, with zeros where there is none."""
        first, last = start * SAMPLE_RATE - self.first, end * SAMPLE_RATE - self.first
        part = self.values[max(first, 0) : last].copy()
        _taper(part, SAMPLE_RATE, first > 0, last < len(self.values))
        return np.pad(part, (max(-first, 0), max(last - len(self.values), 0)))


def condition(raw: Array, stretch: Stretch, f_low: float) -> Conditioned:
    """Condition a stretch of data. At an edge of the data it gives up half a second, and elsewhere its padding."""
    at_edge, high_pass = (stretch.starts_at_edge, stretch.ends_at_edge), int(0.7 * f_low)
    values = raw * SCALE
    unfiltered_psd = spectra.welch(values, 4)
    _taper(values, _EDGE_PAD, *at_edge)  # the loud noise of low frequencies would make the high-pass ring
    cut_before, cut_after = (_EDGE_PAD if edge else 0 for edge in at_edge)
    values = _high_passed(values, high_pass)[cut_before : len(values) - cut_after].astype(np.float32)
    _taper(values, _EDGE_TAPER, *at_edge)
    before, after = (SAMPLE_RATE * (1 if edge else PAD_S + _UNGATED_S) for edge in at_edge)
    _gate(values, high_pass, (before, after))
    before, after = (0 if edge else PAD_S * SAMPLE_RATE for edge in at_edge)
    values = _high_passed(values, high_pass)[before : len(values) - after].astype(np.float32)
    _taper(values, SAMPLE_RATE, not stretch.starts_at_edge, not stretch.ends_at_edge)
    segment_s = _PSD_SEGMENT_S
    while (_PSD_SEGMENTS + 1) * segment_s * SAMPLE_RATE > 2 * len(values):  # the median of fewer is too noisy
        segment_s //= 2
    first = stretch.start * SAMPLE_RATE + cut_before + before
    return Conditioned(stretch, first, values, spectra.welch(values, segment_s), unfiltered_psd)


def ungated(raw: Array, high_pass: float) -> Array:
    """Return strain that is high-passed and tapered but keeps its glitches, without its padding."""
    values = _high_passed(_high_passed(raw, high_pass), high_pass)[PAD_S * SAMPLE_RATE : -PAD_S * SAMPLE_RATE]
    _taper(values, SAMPLE_RATE)
    return values

"""SNR series and PSDs from strain, as ``pycbc_make_skymap`` makes them, with the waveform that finds the trigger."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..core import spans
from ..core.columns import Array
from . import spectra
from .base import MapError, Series, Single, Template
from .conditioning import SCALE, Conditioned, condition
from .frame_reader import SAMPLE_RATE, FrameReader
from .matching import Match, chosen, coincident_peaks, sample, with_shifts
from .strain import Strain
from .stretch import AFTER_S, EDGE_S, PAD_S, SHORTEST_S, Stretch, reach
from .waveforms import Waveform, stretch_length_s

SERIES_HALF_LENGTH = 300
"""Samples of the SNR series kept on each side of the trigger."""

NO_DATA = (
    f"the trigger's time is not {EDGE_S} s inside {SHORTEST_S} s of data: the frames are absent there, have a gap, "
    "or leave the science segments"
)


@dataclass(frozen=True)
class Request:
    """All that filtering needs to know of a trigger."""

    time: float
    times: Mapping[str, float | None]
    """The detectors that triggered, with None where only the network's time is known. It is empty if not even
    the detectors are."""
    template: Template
    f_low: float
    waveforms: Sequence[Waveform]
    """Those that the search may have used, the likeliest first."""
    search_f_low: float = 20.0
    snrs: Mapping[str, float] = field(default_factory=dict)
    """Those that the search found, where the trigger tells."""

    @property
    def length_s(self) -> int:
        return stretch_length_s(self.template, self.f_low)

    @property
    def stretch(self) -> Stretch:
        """The data that is used where nothing is in the way."""
        return Stretch.around(self.time, self.length_s)


class Detector:
    """One detector's data around a trigger, ready to be filtered."""

    def __init__(self, data: Conditioned, request: Request) -> None:
        self.data, self.request = data, request
        self.duration_s, self.start = request.length_s, request.stretch.start + PAD_S
        self.is_moved = data.stretch != request.stretch

    @cached_property
    def _inverse_psd(self) -> Array:
        data = self.data
        return spectra.whitening(data.psd, self.duration_s, self.request.f_low, data.psd_segment_s, tapered=False) ** 2

    @cached_property
    def _weighted(self) -> Array:
        from scipy import fft

        return fft.rfft(self.data.window(self.start, self.start + self.duration_s)) * self._inverse_psd

    def f_low(self, template: Array) -> float:
        """Return the frequency from which a template lies in the data.

        Filtering from there keeps the SNR's variance, and the PSD that is cut there gives the true horizon.
        """
        f_low, available_s = self.request.f_low, self.request.time - self.data.first / SAMPLE_RATE
        if not self.data.stretch.starts_at_edge:
            return f_low
        first = int(f_low * self.duration_s) + 1
        turn = np.angle(template[first + 1 :] * template[first:-1].conj()) / (2 * np.pi)
        lead_s = (turn * self.duration_s + AFTER_S) % self.duration_s - AFTER_S
        inside = int(np.argmax(lead_s < available_s))
        return float(np.ceil(4 * (first + inside) / self.duration_s) / 4) if inside else f_low

    def snr(self, template: Array) -> Series:
        """Return the complex SNR over the whole stretch."""
        from scipy import fft

        band = slice(int(self.f_low(template) * self.duration_s), len(template) - 1)
        norm = np.sum(np.abs(template[band]) ** 2 * self._inverse_psd[band], dtype=float)
        if not 0 < norm < np.inf:
            raise MapError("its template has no power above f-low where there is data")
        product = np.zeros(self.duration_s * SAMPLE_RATE, np.complex64)
        product[band] = template[band].conj() * self._weighted[band]
        values = fft.ifft(product, overwrite_x=True) * float(2 * np.sqrt(self.duration_s / norm))
        return Series(self.start, 1 / SAMPLE_RATE, values)

    def psd(self, template: Array) -> Series:
        first = int(4 * self.f_low(template))
        inverse = self._inverse_psd[:: self.duration_s // 4][first:].astype(float)
        return Series(first / 4, 0.25, 1 / np.maximum(inverse, np.finfo(np.float32).tiny) / SCALE**2)

    def share_in_band(self, template: Array) -> float:
        """Return the part of a signal's SNR in the search that lies above ``f_low``, below which it is an inspiral."""
        first, lowest = int(np.ceil(4 * self.request.f_low)), max(1, int(4 * self.request.search_f_low))
        power = np.abs(template[:: self.duration_s // 4]).astype(float) ** 2
        power[lowest:first] = power[first] * (np.arange(lowest, first) / first) ** (-7 / 3)
        power /= self.data.unfiltered_psd
        return float(np.sqrt(power[first:-1].sum() / power[min(first, lowest) : -1].sum()))


def _detector(strain: Strain, reader: FrameReader, name: str, request: Request) -> Detector | None:
    """Read and condition a detector's data. Frames beyond the usual stretch are read only if that has a gap."""
    if (channel := strain.channel_of(name)) is None:
        return None
    time = request.times.get(name) or request.time
    listed = strain.listed_time(name, request.time, request.length_s, name in request.times)
    if (stretch := request.stretch.moved_into(listed, time)) is None:
        return None
    around = reach(request.time, request.length_s)
    files = strain.frames_of(name, *around)
    for start, end in (stretch.start, stretch.end), around:
        raw, data = reader.read(files, channel, start, end)
        if spans.duration_s(data) == end - start:
            break
    else:
        if (stretch := request.stretch.moved_into(spans.intersect(listed, data), time)) is None:
            return None
    raw = raw[(stretch.start - start) * SAMPLE_RATE : (stretch.end - start) * SAMPLE_RATE]
    return Detector(condition(raw, stretch, request.f_low), request)


class Filtered:
    """A trigger's data in the detectors that triggered, and in each other one that was observing."""

    def __init__(self, strain: Strain, reader: FrameReader, request: Request) -> None:
        self.request = request
        self.detectors: dict[str, Detector] = {}
        for name in sorted({*request.times, *(channel[:2] for channel in strain.channels)}):
            if detector := _detector(strain, reader, name, request):
                self.detectors[name] = detector
            elif name in request.times:
                raise MapError(f"{name} triggered, but has no channel, or {NO_DATA}")
        if not self.detectors:
            raise MapError(f"in every detector {NO_DATA}")

    def matches(self, waveform: Waveform) -> list[Match]:
        """Filter with a waveform, and return the choices of times that it offers."""
        request = self.request
        spectrum = waveform.spectrum(request.template, request.f_low, request.length_s)
        snrs = {name: detector.snr(spectrum) for name, detector in self.detectors.items()}
        shares = {name: detector.share_in_band(spectrum) for name, detector in self.detectors.items()}
        if times := {name: at for name, at in request.times.items() if at is not None}:
            return with_shifts(Match(waveform, spectrum, snrs, times, shares), self._reported(times))
        peaks = coincident_peaks({name: snrs[name] for name in request.times or snrs}, request.time)
        return [Match(waveform, spectrum, snrs, peaks, shares)]

    def _reported(self, detectors: Collection[str]) -> dict[str, float]:
        return {name: snr for name, snr in self.request.snrs.items() if name in detectors}

    @cached_property
    def best(self) -> Match:
        """The waveform and the times that find the trigger."""
        found: list[Match] = []
        errors = []
        for waveform in self.request.waveforms:
            try:
                found += self.matches(waveform)
            except (RuntimeError, ValueError) as error:  # its data file is absent, or the template beyond its range
                errors.append(error)
        if not found:
            names = " or ".join(waveform.name for waveform in self.request.waveforms)
            raise MapError(f"its template could not be made with {names}") from errors[0]
        return chosen(found, self._reported(set.intersection(*(set(match.peaks) for match in found))))

    def singles(self) -> list[Single]:
        """Return what each detector saw, for the localiser."""
        match, singles = self.best, []
        mean_time = float(np.mean(list(match.peaks.values())))
        for name, snr in match.snrs.items():
            at = sample(snr, match.peaks.get(name, mean_time))
            first = at - SERIES_HALF_LENGTH
            values = snr.values[first : at + SERIES_HALF_LENGTH + 1].copy()
            peak = snr.values[at]
            amplitude, phase = (float(abs(peak)), float(np.angle(peak))) if name in match.peaks else (None, None)
            series = Series(snr.start + first * snr.step, snr.step, values)
            psd = self.detectors[name].psd(match.spectrum)
            singles.append(Single(name, snr.start + at * snr.step, amplitude, phase, psd, series))
        return singles

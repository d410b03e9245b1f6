"""Simulated triggers with noisy SNR series, and where their sources are.

Antenna patterns and delays come from LAL and waveforms from PyCBC, so nothing here shares code with a localiser.
"""

import functools
from dataclasses import dataclass, replace

import lal
import numpy as np

from gwgbm_workflow.core.columns import Array
from gwgbm_workflow.localise.base import Event, Series, Single, Template

RATE = 2048
SPAN_S = 4
F_LOW = 30.0
THRESHOLD = 4.0
"""The SNR from which a detector triggers."""
TEMPLATES = {
    "BNS": Template(1.4, 1.3),
    "NSBH": Template(9.0, 1.4, 0.5),
    "BBH": Template(12.0, 9.0, 0.2, -0.1),
    "heavy BBH": Template(45.0, 35.0),
}
_LIGO, _VIRGO = "aLIGOMidLowSensitivityP1200087", "AdVEarlyHighSensitivityP1200087"
_CURVES = {"H1": (_LIGO, 1.0), "L1": (_LIGO, 0.7), "V1": (_VIRGO, 1.0), "K1": (_VIRGO, 2.0), "I1": (_LIGO, 1.5)}
"""Each detector's noise curve, and a factor on its power."""
_FREQUENCY = np.arange(RATE * SPAN_S // 2) / SPAN_S
_MIDDLE = RATE * SPAN_S // 2
_HALF_LENGTH = 300
_SEARCHED = 8
"""Samples on each side of the true arrival in which a peak is looked for."""


@dataclass(frozen=True)
class Source:
    """Angles in radians, the distance in Mpc, and the GPS time at the Earth's centre."""

    time: float
    ra: float
    dec: float
    cos_inclination: float
    polarisation: float
    phase: float
    distance: float

    @classmethod
    def random(cls, rng: np.random.Generator, max_distance: float) -> "Source":
        ra, polarisation, phase = rng.uniform(0, 2 * np.pi, 3)
        time, dec = 1187000000 + rng.uniform(0, 1e6), np.arcsin(rng.uniform(-1, 1))
        return cls(time, ra, dec, rng.uniform(-1, 1), polarisation, phase, max_distance * rng.random() ** (1 / 3))

    def arrival(self, detector: str) -> float:
        site = lal.cached_detector_by_prefix[detector]
        return self.time + lal.TimeDelayFromEarthCenter(site.location, self.ra, self.dec, self.time)

    def snr(self, detector: str, template: Template) -> complex:
        """Return the complex SNR without noise."""
        tensor, sidereal = lal.cached_detector_by_prefix[detector].response, lal.GreenwichMeanSiderealTime(self.time)
        plus, cross = lal.ComputeDetAMResponse(tensor, self.ra, self.dec, self.polarisation, sidereal)
        response = (1 + self.cos_inclination**2) / 2 * plus - 1j * self.cos_inclination * cross
        return response * np.exp(1j * self.phase) * horizon(detector, template) / self.distance


@functools.cache
def psd(detector: str) -> Series:
    import pycbc.psd

    name, factor = _CURVES[detector]
    first = int((F_LOW - 5) * SPAN_S)
    values = pycbc.psd.from_string(name, len(_FREQUENCY) + 1, 1 / SPAN_S, F_LOW - 6).numpy()
    return Series(first / SPAN_S, 1 / SPAN_S, factor * values[first:-1])


@functools.cache
def _power(detector: str, template: Template) -> Array:
    """Return each frequency's part in the squared SNR of a binary at 1 Mpc."""
    from pycbc.waveform import get_fd_waveform

    name = template.waveform("IMRPhenomD")
    strain, _ = get_fd_waveform(approximant=name, f_lower=F_LOW, delta_f=1 / SPAN_S, **vars(template))
    strain.resize(len(_FREQUENCY))
    noise = psd(detector).values
    return 4 / SPAN_S * np.abs(strain.numpy()) ** 2 / np.pad(noise, (len(_FREQUENCY) - len(noise), 0), "edge")


def horizon(detector: str, template: Template) -> float:
    return float(np.sqrt(_power(detector, template).sum()))


def _series(spectrum: Array, delay_s: float = 0.0) -> Array:
    """Return the sum of these frequencies' waves, whose time 0 lies ``delay_s`` after the middle sample."""
    shifted = spectrum * np.exp(-2j * np.pi * _FREQUENCY * (_MIDDLE / RATE + delay_s))
    return np.fft.ifft(shifted, RATE * SPAN_S, norm="forward")


def _noise(rng: np.random.Generator, share: Array) -> Array:
    return _series(np.sqrt(share) * (rng.normal(size=(len(share), 2)) @ [1, 1j]))


def _event(template: Template, source: Source, series: dict[str, Array]) -> Event:
    """Trigger on the peaks. As in a search, a detector below the threshold is centred on the others' mean time."""
    peaks = {}
    for name, values in series.items():
        first = _MIDDLE + round((source.arrival(name) - round(source.time)) * RATE) - _SEARCHED
        peaks[name] = first + int(np.abs(values[first : first + 2 * _SEARCHED + 1]).argmax())
    loudest = max(abs(series[name][at]) for name, at in peaks.items())
    peaks = {name: at for name, at in peaks.items() if abs(series[name][at]) >= min(THRESHOLD, loudest)}
    singles = []
    for name, values in series.items():
        at = peaks.get(name, round(np.mean(list(peaks.values()))))
        time = round(source.time) + (at - _MIDDLE) / RATE
        kept = Series(time - _HALF_LENGTH / RATE, 1 / RATE, values[at - _HALF_LENGTH : at + _HALF_LENGTH + 1])
        snr, phase = (float(abs(values[at])), float(np.angle(values[at]))) if name in peaks else (None, None)
        singles.append(Single(name, time, snr, phase, psd(name), kept))
    return Event(singles, template)


def _shares(detectors: list[str], template: Template) -> dict[str, Array]:
    return {name: _power(name, template) / horizon(name, template) ** 2 for name in detectors}


def observe(rng: np.random.Generator, source: Source, detectors: list[str], template: Template) -> Event:
    """Return what the detectors see of a source in Gaussian noise."""
    series = {
        name: _noise(rng, share)
        + source.snr(name, template) * _series(share, source.arrival(name) - round(source.time))
        for name, share in _shares(detectors, template).items()
    }
    return _event(template, source, series)


def signal(rng: np.random.Generator, detectors: list[str], template: Template, snr: float) -> Event:
    """Return a signal whose network SNR would be ``snr`` without noise."""
    source = Source.random(rng, 1.0)
    at_first = np.linalg.norm([source.snr(name, template) for name in detectors])
    return observe(rng, replace(source, distance=source.distance * at_first / snr), detectors, template)


def noise(rng: np.random.Generator, detectors: list[str], template: Template, snr: float) -> Event:
    """Return Gaussian noise, given that it has peaks of any phase and this network SNR in the first two detectors."""
    source, series = Source.random(rng, 1.0), {}
    for name, share in _shares(detectors, template).items():
        series[name] = _noise(rng, share)
        if name in detectors[:2]:
            offset = round((source.arrival(name) - round(source.time)) * RATE)
            peak = snr / np.sqrt(len(detectors[:2])) * np.exp(2j * np.pi * rng.random())
            series[name] += (peak - series[name][_MIDDLE + offset]) * _series(share, offset / RATE)
    return _event(template, source, series)


def glitch(rng: np.random.Generator, detectors: list[str], template: Template, snr: float) -> Event:
    """Return a narrow-band transient of this SNR in the first detector, and Gaussian noise in all."""
    source, shares = Source.random(rng, 1.0), _shares(detectors, template)
    series = {name: _noise(rng, share) for name, share in shares.items()}
    band = shares[detectors[0]] * np.exp(-(((_FREQUENCY - rng.uniform(50, 150)) / 30) ** 2))
    series[detectors[0]] += snr * _series(band / band.sum(), source.arrival(detectors[0]) - round(source.time))
    return _event(template, source, series)


def bare(event: Event) -> Event:
    """Return the triggers alone, as a search gives them without strain."""
    return Event([replace(one, snr_series=None) for one in event.singles if one.snr is not None], event.template)


def network_snr(event: Event) -> float:
    return float(np.linalg.norm([one.snr or 0 for one in event.singles]))


def sample(seed: int) -> list[tuple[str, Event]]:
    """Return 48 triggers with their kinds. Each kind meets every template, and one to three detectors."""
    rng, found = np.random.default_rng(seed), []
    networks = [["H1", "L1"], ["L1", "H1", "V1"], ["H1", "L1"], ["L1"], ["H1", "L1", "V1"]]
    kinds = [
        ("noise", noise, np.linspace(5.7, 7.6, 14)),
        ("weak signal", signal, np.linspace(4.5, 7.5, 12)),
        ("glitch", glitch, np.geomspace(5, 40, 10)),
        ("loud signal", signal, np.geomspace(9, 60, 12)),
    ]
    for kind, make, snrs in kinds:
        for snr in snrs:
            template = list(TEMPLATES.values())[len(found) % len(TEMPLATES)]
            event = make(rng, networks[len(found) % len(networks)], template, snr)
            found.append((kind, bare(event) if len(found) % 7 == 6 else event))
    return found

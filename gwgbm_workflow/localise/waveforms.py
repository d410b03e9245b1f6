"""The templates with which strain is filtered."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..core.columns import Array
from .base import Template
from .frame_reader import SAMPLE_RATE

USUAL = "SEOBNRv4_ROM"
"""What PyCBC's and GstLAL's banks have long used from 4 solar masses."""

_IN_TIME_DOMAIN = {
    "SEOBNRv4_ROM": "SEOBNRv4_opt",
    "SEOBNRv4": "SEOBNRv4_opt",
    "SEOBNRv2_ROM_DoubleSpin": "SEOBNRv2_opt",
    "SEOBNRv2_ROM_DoubleSpin_HI": "SEOBNRv2_opt",
    "SEOBNRv2": "SEOBNRv2_opt",
}
"""The quick form of each model that a reduced-order model was fitted to. It needs no data file."""


@dataclass(frozen=True)
class Waveform:
    """One of PyCBC's approximants, and the tidal deformabilities that a bank may give it."""

    name: str
    lambda1: float = 0.0
    lambda2: float = 0.0

    @classmethod
    def standing_for(cls, name: str, lambda1: float = 0.0, lambda2: float = 0.0) -> "Waveform":
        """Return the waveform with which we filter where a search has used ``name``."""
        return cls("TaylorF2") if name == "SPAtmplt" else cls(_IN_TIME_DOMAIN.get(name, name), lambda1, lambda2)

    @property
    def stands_in(self) -> bool:
        """Whether its time 0 differs from that of the search's waveform."""
        return self.name in _IN_TIME_DOMAIN.values()

    def can_be_made(self) -> bool:
        """Try it on black holes, and then on neutron stars, since some models take only one kind."""
        for template in Template(10, 10), Template(1.4, 1.4):
            with suppress(RuntimeError, ValueError):
                self.spectrum(template, 40, 32)
                return True
        return False

    def spectrum(self, template: Template, f_low: float, duration_s: int) -> Array:
        """Return the template, on any scale, from 0 Hz to 1024 Hz in steps of ``1 / duration_s``."""
        import pycbc.types
        import pycbc.waveform

        if self.stands_in:
            return _from_time_domain(self.name, template, f_low, duration_s)
        name = "SPAtmplt" if self == Waveform("TaylorF2") else self.name
        # A search ends TaylorF2 at the last stable orbit, and every other waveform at the Nyquist frequency.
        f_final = pycbc.waveform.get_waveform_end_frequency(approximant=name, **vars(template)) or math.inf
        return pycbc.waveform.get_waveform_filter(
            pycbc.types.zeros(duration_s * SAMPLE_RATE // 2 + 1, dtype=np.complex64),
            approximant=name,
            f_lower=f_low,
            f_final=min(f_final, SAMPLE_RATE / 2),
            delta_f=1 / duration_s,
            delta_t=1 / SAMPLE_RATE,
            distance=1 / pycbc.DYN_RANGE_FAC,
            lambda1=self.lambda1,
            lambda2=self.lambda2,
            **vars(template),
        ).numpy()


def _from_time_domain(name: str, template: Template, f_low: float, duration_s: int) -> Array:
    import lal
    import lalsimulation
    from scipy import fft

    approximant = lalsimulation.GetApproximantFromString(name)
    masses = template.mass1 * lal.MSUN_SI, template.mass2 * lal.MSUN_SI
    binary = (*masses, 0, 0, template.spin1z, 0, 0, template.spin2z)
    ringdown = lalsimulation.SimInspiralGetFinalFreq(*binary, approximant)
    rate = max(2 * SAMPLE_RATE, 2 ** math.ceil(math.log2(2.2 * ringdown)))
    # Early enough that the taper ends below f_low, even for a template that has only a few cycles above it.
    f_start = min(0.9 * f_low, 0.006 / ((template.mass1 + template.mass2) * lal.MTSUN_SI))
    plus, _ = lalsimulation.SimInspiralChooseTDWaveform(
        *binary, 1e6 * lal.PC_SI, 0, 0, 0, 0, 0, 1 / rate, f_start, f_start, None, approximant
    )
    values = (plus.data.data / np.abs(plus.data.data).max()).astype(np.float32)
    taper = len(values) // 6
    values[:taper] *= np.hanning(2 * taper)[:taper]
    period = np.zeros(duration_s * rate, np.float32)
    for first in range(0, len(values), len(period)):  # what is longer wraps around, as in the frequency domain
        part = values[first : first + len(period)]
        period[: len(part)] += part
    return fft.rfft(np.roll(period, round(float(plus.epoch) * rate)))[: duration_s * SAMPLE_RATE // 2 + 1] / rate


def stretch_length_s(template: Template, f_low: float) -> int:
    """Return how much data ``pycbc_make_skymap`` filters with a template."""
    from pycbc.waveform.spa_tmplt import spa_length_in_time

    needed_s = spa_length_in_time(mass1=template.mass1, mass2=template.mass2, f_lower=f_low, phase_order=-1) + 40
    return 2 ** math.ceil(math.log2(max(128, needed_s)))

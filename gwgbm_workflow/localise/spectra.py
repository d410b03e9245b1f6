"""PSDs as PyCBC estimates them, on plain arrays at 2048 Hz and with SciPy's FFTs."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.columns import Array
from .frame_reader import SAMPLE_RATE


@cache
def _hann(length: int) -> Array:
    return np.hanning(length).astype(np.float32)


def welch(values: Array, segment_s: int) -> Array:
    """Return the median PSD of half-overlapping segments, from 0 Hz in steps of ``1 / segment_s``."""
    from scipy import fft

    window = _hann(segment_s * SAMPLE_RATE)
    stride = len(window) // 2
    spare = len(values) % stride
    segments = sliding_window_view(values[(spare + 1) // 2 :], len(window))[::stride]
    power = np.sort(np.abs(fft.rfft(segments * window)) ** 2, axis=0)  # quicker than numpy's median
    count = len(power)
    median = (power[(count - 1) // 2] + power[count // 2]) / 2
    median[[0, -1]] /= 2
    terms = np.arange(1, 2 * ((count - 1) // 2) + 2)
    median_over_mean = np.sum((-1.0) ** (terms + 1) / terms)  # Allen et al., arXiv:gr-qc/0509116, appendix B
    return median * float(2 / (SAMPLE_RATE * np.sum(window.astype(float) ** 2) * median_over_mean))


def interpolated(psd: Array, duration_s: int) -> Array:
    """Return a PSD in steps of ``1 / duration_s``."""
    count = duration_s * SAMPLE_RATE // 2
    places = np.arange(count + 1) * ((len(psd) - 1) / count)
    return np.interp(places, np.arange(len(psd)), psd).astype(psd.dtype)


def whitening(psd: Array, duration_s: int, f_low: float, filter_s: int, tapered: bool) -> Array:
    """Return 1 / sqrt(PSD) from ``f_low`` up in steps of ``1 / duration_s``, cut to a filter of ``filter_s``."""
    from scipy import fft

    first, half = int(f_low * duration_s), filter_s * SAMPLE_RATE // 2
    inverse = np.zeros(duration_s * SAMPLE_RATE // 2 + 1, np.float32)
    inverse[first:-1] = 1 / np.sqrt(interpolated(psd, duration_s)[first:-1])
    response = fft.irfft(inverse)
    response[half:-half] = 0
    if tapered:
        response[:half] *= _hann(2 * half)[half:]
        response[-half:] *= _hann(2 * half)[:half]
    return np.abs(fft.rfft(response))

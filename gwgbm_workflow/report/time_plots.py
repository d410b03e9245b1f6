"""What each instrument saw around the time of a pair: gamma-ray waterfalls and GW spectrograms."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, NullLocator

from ..core import columns
from ..core.columns import Array, Table
from ..core.spans import SECOND
from . import style

_SPECTROGRAM_S = (-4.0, 1.0)
_BAND_HZ = (20, 800)
_Q_RANGE = (8, 110)
_MOST_ENERGY = 25


def _boxes(table: Table, centre_us: int) -> Array:
    """Return the corners of bins that are as wide as their duration and an octave high."""
    time, duration = (table["time_us"][:, None] - centre_us) / SECOND, table["duration"][:, None]
    across, up = np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]]) / 2
    return np.stack([time + across * duration, duration * 2**up], axis=-1)


def waterfall(
    title: str, bins: Table, own: Table, dt_s: float, half_width_s: float, durations: Array, loudest: float
) -> Figure:
    """Draw gamma-ray bins around the one row of ``own``, louder over quieter, with the GW time ``dt_s`` before it."""
    figure, axes = style.new_axes("Time from this gamma-ray trigger (s)", "Duration (s)", yscale="log", title=title)
    bins, centre_us = columns.take(bins, np.argsort(bins["llr"])), own["time_us"][0]
    boxes = PolyCollection(
        list(_boxes(bins, centre_us)),
        array=np.maximum(bins["llr"], 1),
        norm=LogNorm(1, max(loudest, 10)),
        edgecolors="face",
        linewidths=0.8,
    )
    axes.add_collection(boxes)
    figure.colorbar(boxes, label="LLR", format=LogFormatter(minor_thresholds=(2, 0.4)))
    axes.plot(0, own["duration"], "o", color=style.VERMILION, fillstyle="none", ms=13, mew=1.8, label="This trigger")
    axes.axvline(-dt_s, color=style.BLACK, linestyle="--", linewidth=1, label="GW time")
    ticks = durations[:: 1 + len(durations) // 12]
    axes.set_yticks(ticks, [f"{tick:.4g}" for tick in ticks])
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set(xlim=(-half_width_s, half_width_s), ylim=(durations[0] / 2**0.5, durations[-1] * 2**0.5))
    axes.set_facecolor("0.8")  # so that the loudest, which are yellow, show
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def spectrogram(detector: str, strain: Any, gps_time: float) -> tuple[Figure, str]:
    """Return the Q transform of a PyCBC time series around a time, and its caption."""
    start, end = _SPECTROGRAM_S
    # A power of two in length, with room for the transform's own edge effects.
    white = strain.whiten(4, 4).time_slice(int(gps_time) - 10, int(gps_time) + 6)
    times, frequencies, energy = white.qtransform(0.005, logfsteps=150, frange=_BAND_HZ, qrange=_Q_RANGE)
    shown = (times - gps_time >= start) & (times - gps_time <= end)
    figure, axes = style.new_axes("Time from the GW trigger (s)", "Frequency (Hz)", yscale="log", title=detector)
    mesh = axes.pcolormesh(times[shown] - gps_time, frequencies, energy[:, shown], vmin=0, vmax=_MOST_ENERGY)
    figure.colorbar(mesh, label="Energy (over its median in noise)", extend="max")
    ticks = [20, 50, 100, 200, 500]
    axes.set_yticks(ticks, map(str, ticks))
    axes.yaxis.set_minor_locator(NullLocator())
    caption = (
        f"Q transform of {detector}'s whitened strain, not gated, at the Q from {_Q_RANGE[0]} to {_Q_RANGE[1]} that "
        "gives the loudest tile. A merger rises in frequency up to time 0; a weak one may not show."
    )
    return figure, caption

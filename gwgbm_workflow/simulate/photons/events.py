"""The photons that one detector records: Poisson arrivals, less those lost to dead time, on the clock's tick."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core import columns, gbm, spans
from ...core.columns import Array, Table
from ...core.spans import SECOND, Spans
from . import background, bursts

TICK_US = 2

_NS_PER_US, _NS_PER_S = 1000, 10**9
_BLOCK_S = 60
_CHANNEL_BITS = 7
_OVERFLOW = gbm.CHANNELS - 1
_SPIKE_LENGTH_US = round(20 * background.SPIKE_DECAY_S * SECOND)


class Photons(NamedTuple):
    """Recorded photons in time order, with GPS times."""

    time_us: Array
    channel: Array


@dataclass(frozen=True)
class Sky:
    """What reaches the detectors while they are on. ``live`` is in whole seconds."""

    live: Spans
    background_scale: float
    bursts: Table
    spikes: Table


def survivors(time_ns: Array, channel: Array, blind_until_ns: int = 0) -> tuple[Array, int]:
    """Say which of some sorted arrivals are recorded, and when the detector is ready after the last of them.

    A photon that is lost does not prolong the dead time.

    >>> kept, ready_ns = survivors(np.array([0, 2000, 4000, 9000]), np.array([5, 5, 127, 5]))
    >>> kept.tolist(), ready_ns
    ([True, False, True, False], 14000)
    """
    dead_ns = round(gbm.DEAD_TIME_S * _NS_PER_S), round(gbm.OVERFLOW_DEAD_TIME_S * _NS_PER_S)
    ready_ns = np.r_[blind_until_ns, time_ns + np.where(channel == _OVERFLOW, dead_ns[1], dead_ns[0])]
    # Nearly every photon comes after all earlier ones' dead time. Only the others need to be followed one by one.
    kept = time_ns >= np.maximum.accumulate(ready_ns)[:-1]
    for row in np.flatnonzero(~kept).tolist():
        if time_ns[row] >= ready_ns[row]:
            kept[row] = True
        else:
            ready_ns[row + 1] = ready_ns[row]
    return kept, int(ready_ns[-1])


def _channel_shares(detector: str) -> Array:
    """Return, by group and channel, the share of a group's counts. They are even, but for the BGOs' overflow."""
    group = np.repeat(np.arange(gbm.GROUPS), np.diff(gbm.group_edges(detector)))
    weight = (group == np.arange(gbm.GROUPS)[:, None]).astype(float)
    weight[:, _OVERFLOW] *= 30
    return weight / weight.sum(axis=1, keepdims=True)


def _channels(rng: np.random.Generator, expected: Array) -> Array:
    return np.repeat(np.arange(gbm.CHANNELS), rng.poisson(expected))


def _transients(
    rng: np.random.Generator, sky: Sky, detector: str, start_us: int, end_us: int
) -> Iterator[tuple[Array, Array]]:
    """Draw the times and channels that bursts and spikes add to a block. Times are in nanoseconds from its start."""
    shares, extents = _channel_shares(detector), bursts.extents(sky.bursts)
    for row in np.flatnonzero((extents[:, 0] < end_us) & (extents[:, 1] > start_us)):
        counts = bursts.expected_counts(columns.take(sky.bursts, slice(row, row + 1)))
        first, last = np.clip(extents[row], start_us, end_us) - start_us
        part = (last - first) / (extents[row, 1] - extents[row, 0])
        channel = _channels(rng, part * counts[0, gbm.DETECTORS.index(detector)] @ shares)
        yield rng.integers(first * _NS_PER_US, last * _NS_PER_US, len(channel)), channel
    onset_us = sky.spikes["time_us"]
    near = (sky.spikes["detector"] == detector) & (onset_us < end_us) & (onset_us + _SPIKE_LENGTH_US > start_us)
    for row in np.flatnonzero(near):
        channel = _channels(rng, sky.spikes["counts"][row] * background.SPIKE_SHARES @ shares)
        delay_ns = rng.exponential(background.SPIKE_DECAY_S * _NS_PER_S, len(channel)).astype(np.int64)
        time_ns = (onset_us[row] - start_us) * _NS_PER_US + delay_ns
        inside = (time_ns >= 0) & (time_ns < (end_us - start_us) * _NS_PER_US)
        yield time_ns[inside], channel[inside]


class Recorder:
    """One detector, which records stretches of time in their order and carries its dead time from one to the next."""

    def __init__(self, rng: np.random.Generator, sky: Sky, detector: str) -> None:
        self._rng, self._sky, self._detector = rng, sky, detector
        self._shares = _channel_shares(detector)
        self._blind_until_ns = 0

    def _block(self, start_us: int, end_us: int) -> Photons:
        seconds = np.arange((end_us - start_us) // SECOND)
        rates = background.rates_hz(start_us + seconds * SECOND + SECOND // 2, self._sky.background_scale)
        counts = self._rng.poisson(rates[:, gbm.DETECTORS.index(self._detector)] @ self._shares)
        # Time and channel share one integer, since sorting numbers is several times as fast as finding their order.
        cells = (seconds[:, None] * _NS_PER_S << _CHANNEL_BITS) + np.arange(gbm.CHANNELS)
        steady = np.repeat(cells, counts.ravel()) + (self._rng.integers(_NS_PER_S, size=counts.sum()) << _CHANNEL_BITS)
        more = _transients(self._rng, self._sky, self._detector, start_us, end_us)
        packed = np.sort(np.concatenate([steady, *((time << _CHANNEL_BITS) + channel for time, channel in more)]))
        time_ns, channel = start_us * _NS_PER_US + (packed >> _CHANNEL_BITS), (packed & _OVERFLOW).astype(np.uint8)
        kept, self._blind_until_ns = survivors(time_ns, channel, self._blind_until_ns)
        return Photons(time_ns[kept] // (TICK_US * _NS_PER_US) * TICK_US, channel[kept])

    def record(self, start_s: int, end_s: int) -> Photons:
        """Draw the photons of the live time between two GPS times."""
        blocks = [
            self._block(first, min(first + _BLOCK_S * SECOND, end))
            for start, end in spans.clip(self._sky.live, start_s * SECOND, end_s * SECOND).tolist()
            for first in range(start, end, _BLOCK_S * SECOND)
        ]
        return joined(blocks)


def joined(parts: list[Photons]) -> Photons:
    """Put stretches of photons one after the other."""
    times, channels = [part.time_us for part in parts], [part.channel for part in parts]
    return Photons(np.concatenate([np.empty(0, np.int64), *times]), np.concatenate([np.empty(0, np.uint8), *channels]))

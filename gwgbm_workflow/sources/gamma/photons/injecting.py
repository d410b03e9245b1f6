"""Bursts added to the counts one at a time, and the triggers that the search then finds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....core import columns, gbm, spans
from ....core.columns import Array, Table
from ....core.spans import SECOND, Spans
from ..base import is_template
from . import sky_maps
from .counts import Counts
from .data import Data
from .search import as_triggers, cells_of, is_clustered_away
from .sky_maps import Sky
from .tile import DURATIONS_US, TILE_US, Tile

Templates = Sequence[tuple[float | None, str | None]]
"""Durations and spectra, as drop-templates gives them."""

LEAST_SNR = 2.0
"""A trigger is a burst's own if the burst alone gives its bin this SNR. Others are noise that came by chance."""
_LONGEST_US = 30 * SECOND
_NEIGHBOURS = 3
_MOST_RATE_HZ = 3e5
"""A detector's electronics count no faster."""


@dataclass(frozen=True)
class Burst:
    """A burst of constant flux."""

    onset_us: int
    duration_s: float
    direction: Array
    """An equatorial unit vector."""
    template: int
    photons_per_cm2: float
    """In 50 to 300 keV, which is the unit of the response."""

    @property
    def end_us(self) -> int:
        return self.onset_us + min(max(round(self.duration_s * SECOND), 1), _LONGEST_US)


def _response(tile: Tile, burst: Burst) -> Array | None:
    """Return the counts per photon per square centimetre by detector and group, between the tables' directions."""
    time_us = np.array([burst.onset_us])
    if len(tile.orbit.time_us) < 2 or np.isnan(radius_deg := tile.orbit.earth(time_us)[0, 2]):
        return None
    direction, earth = burst.direction @ tile.orbit.attitude(time_us)[0], tile.orbit.view(time_us)[0][0]
    if direction @ earth >= np.cos(np.radians(radius_deg)):
        return None
    distance = 1 + 1e-12 - gbm.directions() @ direction
    nearest = np.argpartition(distance, _NEIGHBOURS)[:_NEIGHBOURS]
    weight = 1 / np.maximum(distance[nearest], 1e-12)
    return tile.response.towards(nearest, earth)[:, :, burst.template] @ (weight / weight.sum())


def _expected(tile: Tile, burst: Burst) -> tuple[Counts, Array]:
    """Return the rows that a burst lies in, and the counts that it should add to them."""
    rows = tile.counts.during(burst.onset_us, burst.end_us)
    if not len(rows.start_us) or (response := _response(tile, burst)) is None:
        return rows, np.zeros(rows.counts.shape)
    overlap_us = np.minimum(rows.end_us, burst.end_us) - np.maximum(rows.start_us, burst.onset_us)
    live_s = rows.live_s * (overlap_us / (rows.end_us - rows.start_us))[:, None]
    return rows, live_s[..., None] * response * (burst.photons_per_cm2 / burst.duration_s)


def _snr(signal: Array, background: Array) -> Array:
    """Return the SNR that counts by detector and group, along the last two axes, are expected to give."""
    return np.sqrt(np.sum(gbm.SEARCHED * signal**2 / np.maximum(background, 1), axis=(-2, -1)))


def expected_snr(data: Data, burst: Burst) -> float:
    """Return the SNR of a burst in the rows that hold it, against the counts that they have."""
    rows, signal = _expected(data.tile(burst.onset_us // TILE_US), burst)
    return float(_snr(signal.sum(axis=0), rows.counts.sum(axis=0)))


def _loud_bins(tile: Tile, burst: Burst, start_us: Array, signal: Array) -> Table:
    """Return the loud bins of a tile that overlap a burst, which should give ``signal`` in the rows at ``start_us``."""
    bins, rows = tile.bins, tile.counts
    edges_us = rows.start_us[bins["first"]], rows.end_us[bins["stop"] - 1]
    loud = tile.loud_bins(np.flatnonzero((edges_us[0] < burst.end_us) & (edges_us[1] > burst.onset_us)))
    first, stop = (np.searchsorted(start_us, edge_us[loud["row"]]) for edge_us in edges_us)
    sums = np.cumsum(np.r_[np.zeros((1, *signal.shape[1:])), signal], axis=0)
    is_own = _snr(sums[stop] - sums[first], tile.data(loud["row"]).background) >= LEAST_SNR
    return loud | {"is_own": is_own, "tile": np.full(len(is_own), tile.number)}


def found(
    data: Data, live: Spans, burst: Burst, rng: np.random.Generator, unwanted: Templates = ()
) -> tuple[Table, Sky] | None:
    """Add a burst and search again, from the background fit on. Return its triggers, the loudest first, and its sky.

    Triggers of the ``unwanted`` templates are left out after the clustering, as real ones are.
    The burst adds no dead time, but it cannot make a detector count faster than it can.
    """
    rows, signal = _expected(data.tile(burst.onset_us // TILE_US), burst)
    if _snr(signal.sum(axis=0), rows.counts.sum(axis=0)) < 0.75 * LEAST_SNR:
        return None
    signal /= max(1, np.max(signal.sum(axis=2) / np.maximum(_MOST_RATE_HZ * rows.live_s, 1)))
    added, tiles, half_us = rng.poisson(signal), {}, DURATIONS_US[-1] // 2
    for number in cells_of(np.array([[burst.onset_us - half_us, burst.end_us + half_us]]), TILE_US):
        tile = data.tile(number)
        counts = tile.counts.counts.copy()
        counts[np.searchsorted(tile.counts.start_us, rows.start_us)] += added
        tiles[number] = replace(tile, counts=replace(tile.counts, counts=counts))
    bins = columns.concatenate([_loud_bins(tile, burst, rows.start_us, signal) for tile in tiles.values()])
    kept = bins["is_own"] & ~bins["phosphorescence"] & ~is_clustered_away(bins) & spans.contains(live, bins["time_us"])
    for duration, spectrum in unwanted:
        kept &= ~is_template(as_triggers(bins), duration, spectrum)
    if not kept.any():
        return None
    bins = columns.take(bins, np.flatnonzero(kept)[np.argsort(-bins["llr"][kept])])
    return bins, sky_maps.of_bin(tiles[bins["tile"][0]], bins, 0)

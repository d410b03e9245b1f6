"""Box-shaped bursts: the counts that they give, and the mergers that make clear ones.

A table of bursts has ``time_us`` (the onset), ``duration`` (s), ``direction`` (equatorial), ``spectrum`` (a name from
``gbm.SPECTRA``) and ``photons_per_cm2`` (in 50-300 keV).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core import columns, gbm, sky, spans
from ...core.columns import Array, Table
from ...core.errors import InputError
from ...core.spans import SECOND, Spans, microseconds
from .. import gamma, geometry, gw, population
from ..detectors import Network
from . import background, orbit, response, spectra

CLEARANCE_S = 100
"""The least time from a joint signal to an edge of the photon data, or to another burst."""

_CLEAR_RHO = 8.5
_CLEAR_SNR = (15.0, 100.0)
_DURATION_S, _MAX_DELAY_S = (0.064, 2.0), 4.0
_CANDIDATES = 1000


class Burst(NamedTuple):
    """A burst with the normal spectrum, as a user asks for it."""

    gps: float
    ra_deg: float
    dec_deg: float
    photons_per_cm2: float
    duration_s: float


def extents(bursts: Table) -> Spans:
    """Return each burst's onset and end."""
    return np.column_stack([bursts["time_us"], bursts["time_us"] + microseconds(bursts["duration"])])


def _middle_us(bursts: Table) -> Array:
    return bursts["time_us"] + microseconds(bursts["duration"] / 2)


def expected_counts(bursts: Table) -> Array:
    """Return the counts by burst, detector and group, before dead time, with the Earth and attitude of mid-burst."""
    time_us, direction = _middle_us(bursts), bursts["direction"]
    template = np.array([gbm.SPECTRA.index(name) for name in bursts["spectrum"]], int)
    per_photon = response.counts(orbit.in_spacecraft_frame(time_us, direction))[template, np.arange(len(template))]
    arriving = np.where(orbit.is_hidden(time_us, direction), 0, bursts["photons_per_cm2"])
    return per_photon.swapaxes(1, 2) * arriving[:, None, None]


def optimal_snr(bursts: Table, background_scale: float = 1.0) -> Array:
    """Return each burst's SNR in the searched groups, for a filter that knows its time, direction and spectrum."""
    noise = background.rates_hz(_middle_us(bursts), background_scale) * bursts["duration"][:, None, None]
    return np.sqrt(np.sum(expected_counts(bursts) ** 2 / noise * gbm.SEARCHED, axis=(1, 2)))


def requested(asked: Sequence[Burst], live: Spans) -> Table:
    """Return the table of the bursts that a user asks for. Refuse any that the photons would not hold in full."""
    gps, ra_deg, dec_deg, photons_per_cm2, duration = np.array(asked, float).reshape(-1, len(Burst._fields)).T
    bursts = {
        "time_us": microseconds(gps),
        "duration": duration,
        "direction": sky.unit_vector(ra_deg, dec_deg),
        "spectrum": np.full(len(gps), "normal"),
        "photons_per_cm2": photons_per_cm2,
    }
    for burst, extent, direction in zip(asked, extents(bursts), bursts["direction"], strict=True):
        if len(spans.subtract(extent[None], live)):
            stretches = ", ".join(f"{start} to {end}" for start, end in live // SECOND)
            raise InputError(
                f"--burst at GPS {burst.gps:.3f} is not wholly within the photon data, which leave out the South "
                f"Atlantic Anomaly and cover GPS {stretches}. Move the burst, or change --start-time or --hours."
            )
        if orbit.is_hidden(extent, direction).any():
            earth_ra, earth_dec = geometry.ra_dec_deg(-orbit.zenith(extent)[0])
            raise InputError(
                f"--burst at GPS {burst.gps:.3f} is behind the Earth, which hides {gamma.EARTH_RADIUS_DEG} degrees "
                f"around RA {earth_ra:.1f}, Dec {earth_dec:.1f} at that time. Give another direction or time."
            )
    return bursts


def _candidates(
    rng: np.random.Generator, network: Network, free: Spans, background_scale: float
) -> tuple[list[Table], Array]:
    """Draw mergers in no order of time. Return them with their GW triggers and bursts, and the rows of clear ones."""
    times = rng.permutation(population.uniform_times(rng, free, _CANDIDATES))
    mergers = population.mergers(rng, times, 3 * max(network.ranges_mpc), 30.0)
    heard, template = gw.observe(rng, network, mergers), gamma.short_spectra(rng, _CANDIDATES)
    bursts = {
        "time_us": times + microseconds(mergers["delay_s"]),
        "duration": np.clip(mergers["burst_duration_s"], *_DURATION_S),
        "direction": mergers["direction"],
        "spectrum": np.array(gbm.SPECTRA)[template],
        "photons_per_cm2": mergers["fluence"] / spectra.erg_per_photon()[template],
    }
    snr = optimal_snr(bursts, background_scale)
    clear = (heard["ifar_yr"] > 0) & (heard["rho_hat"] >= _CLEAR_RHO) & (mergers["delay_s"] <= _MAX_DELAY_S)
    clear &= (snr >= _CLEAR_SNR[0]) & (snr <= _CLEAR_SNR[1]) & ~orbit.is_hidden(times, mergers["direction"])
    return [mergers, heard, bursts], np.flatnonzero(clear)


def joint_signals(
    rng: np.random.Generator, network: Network, live: Spans, others: Table, count: int, background_scale: float
) -> list[Table]:
    """Return mergers that both instruments see clearly, their GW triggers and their bursts, in time order.

    They keep clear of the edges of ``live``, of each other and of the bursts in ``others``.
    """
    keep_out = microseconds([-CLEARANCE_S - _MAX_DELAY_S - _DURATION_S[1], CLEARANCE_S])
    edges = np.column_stack([live.ravel(), live.ravel()])
    free = spans.subtract(live, np.concatenate([edges, extents(others)]) + keep_out)
    found = [[columns.take(table, slice(0)) for table in _candidates(rng, network, live, background_scale)[0]]]
    placed = 0
    while placed < count:
        if not len(free):
            raise InputError(
                f"only {placed} of {count} signals found room in {spans.duration_s(live):.0f} s of photons, since each "
                f"keeps {CLEARANCE_S} s from other bursts and from the data's edges. Lower --signals or raise --hours."
            )
        tables, clear = _candidates(rng, network, free, background_scale)
        if len(clear):
            mergers, heard, bursts = (columns.take(table, clear[:1]) for table in tables)
            found.append([mergers, heard, bursts])
            free = spans.subtract(free, np.column_stack([mergers["time_us"], extents(bursts)[:, 1]]) + keep_out)
            placed += 1
    tables = [columns.concatenate(parts) for parts in zip(*found, strict=True)]
    return [columns.take(table, np.argsort(tables[0]["time_us"])) for table in tables]

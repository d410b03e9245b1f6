"""Where the simulated Fermi is, how it is turned, and when it crosses the South Atlantic Anomaly (SAA)."""

import numpy as np

from ...core.columns import Array
from ...core.spans import SECOND, Spans
from .. import detectors, gamma, geometry

RADIUS_M = 6_378_137.0 / float(np.sin(np.radians(gamma.EARTH_RADIUS_DEG)))
ROCKING_DEG = 50.0

_ROCKING_PERIOD_S = 2 * 5709  # one orbit to the north and one to the south
_SLEW_S = 600
_SAA_CENTRE_DEG, _SAA_HALF_AXES_DEG = (-35.0, -30.0), (60.0, 32.0)  # in longitude and latitude


def zenith(time_us: Array) -> Array:
    """Return the direction from the Earth's centre to the spacecraft.

    The orbit is that of the simulated triggers, half a turn on. That leaves GRB 170817A in view, as it was for Fermi.
    """
    return gamma.earth_direction(time_us)


def is_hidden(time_us: Array, direction: Array) -> Array:
    """Say of each time and direction whether the Earth is in the way."""
    return np.sum(zenith(time_us) * direction, axis=-1) < -np.cos(np.radians(gamma.EARTH_RADIUS_DEG))


def velocity_m_s(time_us: Array) -> Array:
    """Return the spacecraft's velocity in equatorial coordinates."""
    return RADIUS_M * (zenith(time_us + SECOND) - zenith(time_us - SECOND)) / 2


def _rocking_angle(time_us: Array) -> Array:
    """Return the angle from the zenith to +Z, positive to the north. Slews start and end at rest."""
    sawtooth_s = np.abs(time_us / SECOND % _ROCKING_PERIOD_S - _ROCKING_PERIOD_S / 2) - _ROCKING_PERIOD_S / 4
    return np.radians(ROCKING_DEG) * np.sin(np.pi * np.clip(sawtooth_s / _SLEW_S, -0.5, 0.5))


def attitude(time_us: Array) -> Array:
    """Return the matrices that turn spacecraft vectors into equatorial ones. +X is the direction of flight."""
    up, velocity = zenith(time_us), velocity_m_s(time_us)
    north = np.cross(up, velocity)
    north /= np.linalg.norm(north, axis=1, keepdims=True)
    angle = _rocking_angle(time_us)[:, None]
    x, z = np.cross(north, up), np.cos(angle) * up + np.sin(angle) * north
    return np.stack([x, np.cross(z, x), z], axis=-1)


def in_spacecraft_frame(time_us: Array, direction: Array) -> Array:
    """Turn one equatorial vector for each time into the spacecraft's frame."""
    return np.einsum("nji,nj->ni", attitude(time_us), direction)


def longitude_latitude_deg(time_us: Array) -> tuple[Array, Array]:
    """Return the place below the spacecraft, with longitudes from 0 to 360 degrees east."""
    return geometry.ra_dec_deg(np.einsum("nij,nj->ni", detectors.to_earth_frame(time_us), zenith(time_us)))


def saa_distance(longitude_deg: Array, latitude_deg: Array) -> Array:
    """Return the distance from the centre of the SAA, an ellipse on the map, in units that make its edge 1.

    >>> saa_distance(np.array([325, 25]), np.array([-30, -30])).tolist()
    [0.0, 1.0]
    """
    east = (longitude_deg - _SAA_CENTRE_DEG[0] + 180) % 360 - 180
    return np.hypot(east / _SAA_HALF_AXES_DEG[0], (latitude_deg - _SAA_CENTRE_DEG[1]) / _SAA_HALF_AXES_DEG[1])


def in_saa(time_us: Array) -> Array:
    """Say of each time whether the spacecraft is in the SAA."""
    return saa_distance(*longitude_latitude_deg(time_us)) < 1


def good_time(start_s: int, end_s: int) -> Spans:
    """Return the whole seconds between two GPS times that start and end outside the SAA."""
    time_us = np.arange(start_s, end_s + 1) * SECOND
    outside = ~in_saa(time_us)
    edges = np.flatnonzero(np.diff(outside[:-1] & outside[1:], prepend=False, append=False))
    return time_us[edges].reshape(-1, 2)

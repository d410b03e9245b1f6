"""Fermi-GBM as the Targeted Search sees it: detectors, energy groups, dead time, templates and directions."""

import functools

import numpy as np

from .columns import Array

NAI = tuple(f"n{digit}" for digit in "0123456789ab")
BGO = ("b0", "b1")
DETECTORS = (*NAI, *BGO)

CHANNELS = 128
GROUPS = 8
_NAI_EDGES = (0, 8, 20, 33, 51, 85, 106, 127, 128)
_BGO_EDGES = (0, 8, 21, 40, 65, 90, 112, 124, 128)

SEARCHED = np.array([[name in BGO or 1 <= group <= 6 for group in range(GROUPS)] for name in DETECTORS])
"""By detector and group, the 88 counts that enter the likelihood."""

DEAD_TIME_S = 2.6e-6
OVERFLOW_DEAD_TIME_S = 10e-6
"""What a photon in the last channel costs in place of DEAD_TIME_S."""

SLICE_US = 64_000
"""The shortest time bin. Photons are counted in slices that start at whole multiples of this in GPS time."""

SPECTRA = ("hard", "normal", "soft")
"""The templates, in the order of the response tables. Those hold a fourth, a blackbody, which is not searched."""

DIRECTIONS = 1634


def group_edges(detector: str) -> tuple[int, ...]:
    """Return the first channel of each of a detector's energy groups, and the end of the last."""
    return _BGO_EDGES if detector in BGO else _NAI_EDGES


@functools.cache
def directions() -> Array:
    """Return the unit vectors of the response tables, in the spacecraft's frame: rings 5 degrees apart, from +Z.

    >>> directions().shape, directions()[[0, 1, -1]].round(3).tolist()
    ((1634, 3), [[0.0, 0.0, 1.0], [0.087, 0.0, 0.996], [0.0, 0.0, -1.0]])
    """
    rings = []
    for zenith in np.radians(np.arange(0, 181, 5)):
        count = max(1, int(72 * np.sin(zenith) + 1e-8))
        azimuth = 2 * np.pi * np.arange(count) / count
        x, y = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth)
        rings.append(np.column_stack([x, y, np.full(count, np.cos(zenith))]))
    vectors = np.concatenate(rings)
    vectors.flags.writeable = False
    return vectors


def rotation(quaternion: Array) -> Array:
    """Return the matrices that turn spacecraft vectors into equatorial ones. The quaternions' scalar comes last.

    >>> (rotation(np.array([0, 0, 1, 1])) @ [1, 0, 0]).round(9).tolist()
    [0.0, 1.0, 0.0]
    """
    x, y, z, w = np.moveaxis(quaternion / np.linalg.norm(quaternion, axis=-1, keepdims=True), -1, 0)
    rows = [
        [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
        [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
        [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))

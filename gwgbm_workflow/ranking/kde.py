"""A Gaussian kernel density estimate in a plane, fast for millions of points, and the choice of its bandwidths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ..core.columns import Array
from ..core.errors import InputError

Bandwidth: TypeAlias = tuple[float, float]
"""The kernel's standard deviations along x and y."""

STEPS = 20
"""Grid steps to a bandwidth. Binning then moves ln density by under 0.005 down to a thousandth of the peak."""
FOLDS = 10
_REACH = 7
"""Bandwidths at which the kernel is cut off along y."""
_MAX_CELLS = 25_000_000
_TINY = 1e-200


def _kernel(to: Array, source: Array, bandwidth: float) -> Array:
    """Return the matrix of normal densities, kept clear of denormal numbers, which slow products down."""
    z = np.subtract.outer(to, source) / bandwidth
    return np.exp(-0.5 * np.minimum(z * z, 400)) / (math.sqrt(2 * math.pi) * bandwidth)


def _occupied(cell: Array) -> tuple[Array, Array]:
    """Return the distinct values of an array of nearby integers, and each one's place among them, without sorting."""
    offset = cell - cell.min()
    used = np.bincount(offset) > 0
    return np.flatnonzero(used) + cell.min(), (np.cumsum(used) - 1)[offset]


def _split(values: Array, bandwidth: float) -> tuple[Array, Array]:
    """Return the grid node below each value, and how far on towards the next node the value lies."""
    position = values * (STEPS / bandwidth)
    node = np.floor(position)
    return node.astype(np.int64), position - node


@dataclass(frozen=True)
class BinnedKDE:
    """Points shared among the four nearest nodes of a fine grid. Only rows of the grid that hold some are kept.

    >>> kde = BinnedKDE.fit(np.zeros(1), np.zeros(1), bandwidth=(1.0, 2.0))
    >>> round(4 * math.pi * math.exp(kde.ln_density(np.zeros(1), np.array([2.0])).item()), 4)  # exp(-1 / 2)
    0.6065
    """

    bandwidth: Bandwidth
    rows: Array
    """Node numbers along x."""
    first_column: int
    """Node number along y of the first column."""
    counts: Array

    @classmethod
    def fit(cls, x: Array, y: Array, bandwidth: Bandwidth) -> "BinnedKDE":
        below = _occupied(_split(x, bandwidth[0])[0])[0]
        rows = np.union1d(below, below + 1)
        low, high = _split(np.array([y.min(), y.max()]), bandwidth[1])[0].tolist()
        margin = _REACH * STEPS
        shape = len(rows), high - low + 2 + 2 * margin
        if math.prod(shape) > _MAX_CELLS:
            raise InputError(f"bandwidths {bandwidth} are too narrow for the spread of the sample. Widen them.")
        empty = cls(bandwidth, rows, low - margin, np.zeros(shape))
        return replace(empty, counts=empty._bin(x, y))

    def without(self, x: Array, y: Array) -> "BinnedKDE":
        """Return the estimate with some of the points that it was fitted to taken out."""
        return replace(self, counts=np.maximum(self.counts - self._bin(x, y), 0))

    @property
    def x(self) -> Array:
        return self.rows * (self.bandwidth[0] / STEPS)

    @property
    def y(self) -> Array:
        return (self.first_column + np.arange(self.counts.shape[1])) * (self.bandwidth[1] / STEPS)

    def ln_density(self, x: Array, y: Array) -> Array:
        """Return ln density on the grid of ``x`` by ``y``. Far from every point it is very low, but finite."""
        nodes = self.y
        return np.array([np.interp(y, nodes, np.log(row + _TINY)) for row in self._smooth(x)])

    def ln_envelope(self) -> Array:
        """Return, at each of ``y``, ln of the highest density over rows that hold points."""
        some_rows = np.unique(self.rows // (STEPS // 4), return_index=True)[1]
        return np.log(np.max(self._smooth(self.x[some_rows]), axis=0) + _TINY)

    def _smooth(self, x: Array) -> list[Array]:
        # A direct convolution keeps its relative accuracy in the tails, where an FFT leaves rounding noise.
        taps = _kernel(np.linspace(-_REACH, _REACH, 2 * _REACH * STEPS + 1), np.zeros(1), 1)[:, 0]
        taps /= self.bandwidth[1] * self.counts.sum()
        return [np.convolve(row, taps, "same") for row in _kernel(x, self.x, self.bandwidth[0]) @ self.counts]

    def _bin(self, x: Array, y: Array) -> Array:
        (row, up), (column, right) = _split(x, self.bandwidth[0]), _split(y, self.bandwidth[1])
        width = self.counts.shape[1]
        cell = np.searchsorted(self.rows, row) * width + column - self.first_column
        counts = np.zeros(self.counts.size)
        for row_offset, row_share in ((0, 1 - up), (width, up)):
            for column_offset, column_share in ((0, 1 - right), (1, right)):
                counts += np.bincount(cell + (row_offset + column_offset), row_share * column_share, len(counts))
        return counts.reshape(-1, width)


def folds(group: Array, count: int = FOLDS) -> Array:
    """Deal 64-bit numbers into folds by a hash, so that equal ones stay together and row order does not matter."""
    mixed = np.ascontiguousarray(group).view(np.uint64)
    for _ in range(2):
        mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return ((mixed >> np.uint64(33)) % np.uint64(count)).astype(np.int64)


def cross_validate(
    x: Array, y: Array, fold: Array, x_choices: Sequence[float], y_choices: Sequence[float], hard_edge: bool = False
) -> Bandwidth:
    """Return the bandwidths under which each fold is likeliest, given the other folds. A tie goes to the wider.

    One point's worth of density is spread over the sample's whole range, so that an outlier costs the same at any
    bandwidth. With ``hard_edge`` the sample is mirrored about its lowest y: otherwise the choice would shrink to
    follow the edge.
    """
    x_step, y_step = min(x_choices) / 4, min(y_choices) / 4
    rows, row = _occupied(np.rint((x - x.min()) / x_step).astype(np.int64))
    columns, column = _occupied(((y - y.min()) / y_step).astype(np.int64))
    x_nodes, y_nodes = rows * x_step, (columns + 0.5) * y_step
    shape = int(fold.max()) + 1, len(rows), len(columns)
    held = np.bincount((fold * shape[1] + row) * shape[2] + column, minlength=math.prod(shape)).reshape(shape)
    rest = held.sum(axis=0) - held
    rest = rest / np.maximum(rest.sum(axis=(1, 2), keepdims=True), 1)
    floor = 1 / (len(y) * (np.ptp(x) + min(x_choices)) * (np.ptp(y) + min(y_choices)))
    cells = np.nonzero(held)

    scores = {}
    for y_width in y_choices:
        along_y = _kernel(y_nodes, y_nodes, y_width) + (_kernel(y_nodes, -y_nodes, y_width) if hard_edge else 0)
        smooth = rest @ along_y
        for x_width in x_choices:
            density = (_kernel(x_nodes, x_nodes, x_width) @ smooth)[cells]
            scores[float(x_width), float(y_width)] = held[cells] @ np.log(density + floor)
    return max(scores, key=lambda bandwidth: (scores[bandwidth], bandwidth))

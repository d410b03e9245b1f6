"""Multi-order HEALPix maps, whose pixels differ in size and are numbered by UNIQ = 4 nside**2 + NESTED index."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .columns import Array

FINEST_ORDER = 29
FIRST_UNIQ = 4 << 2 * np.arange(FINEST_ORDER + 2)
NO_DISTANCE = np.array([[np.inf], [1.0]])
"""The DISTMU and DISTSIGMA that ligo.skymap gives a pixel whose distance is unknown."""


@dataclass(frozen=True, eq=False)
class MultiOrderMap:
    """Pixels that cover the sky, or one NESTED stretch of it, in NESTED order and without a gap."""

    uniq: Array
    density: Array
    """Probability per steradian."""
    layers: Array
    """The rows DISTMU and DISTSIGMA in Mpc, or no rows if the map has no distance."""

    @functools.cached_property
    def order(self) -> Array:
        return np.searchsorted(FIRST_UNIQ, self.uniq, side="right") - 1

    @property
    def index(self) -> Array:
        """Each pixel's NESTED index at its own order."""
        return self.uniq - FIRST_UNIQ[self.order]

    @property
    def start(self) -> Array:
        """Each pixel's first NESTED index at the finest order."""
        return self.index << 2 * (FINEST_ORDER - self.order)

    @property
    def area_sr(self) -> Array:
        return np.ldexp(np.pi / 3, -2 * self.order)

    @property
    def prob(self) -> Array:
        return self.density * self.area_sr

    def take(self, rows: Array) -> "MultiOrderMap":
        return MultiOrderMap(self.uniq[rows], self.density[rows], self.layers[:, rows])

    def rows_at(self, index: ArrayLike, order: int) -> Array:
        """Return the row that holds each NESTED pixel of an order, or the first of the rows inside it."""
        return np.searchsorted(self.start, np.left_shift(index, 2 * (FINEST_ORDER - order)), side="right") - 1

    def rows_of(self, ra_deg: Array, dec_deg: Array) -> Array:
        """Return the row that holds each direction."""
        import healpy

        return self.rows_at(healpy.ang2pix(2**FINEST_ORDER, ra_deg, dec_deg, nest=True, lonlat=True), FINEST_ORDER)

    def centres(self) -> tuple[Array, Array]:
        """Return the pixels' right ascensions and declinations in degrees."""
        import healpy

        return healpy.pix2ang(1 << self.order, self.index, nest=True, lonlat=True)

    def peak(self) -> tuple[float, float]:
        """Return the centre of the densest pixel."""
        ra_deg, dec_deg = self.take(np.argmax(self.density, keepdims=True)).centres()
        return float(ra_deg[0]), float(dec_deg[0])

    def split(self, order: int) -> "MultiOrderMap":
        """Cut up the pixels that are coarser than an order, unless they have no probability."""
        steps = 2 * np.where(self.density > 0, np.maximum(order - self.order, 0), 0)
        counts = 1 << steps
        rows = np.repeat(np.arange(len(counts)), counts)
        uniq = ((self.uniq << steps) - (np.cumsum(counts) - counts))[rows] + np.arange(len(rows))
        return MultiOrderMap(uniq, self.density[rows], self.layers[:, rows])

    def merged(self, floor: float = 0, keep: Array | None = None) -> "MultiOrderMap":
        """Join any four pixels that make up a coarser one, if they are equal or all have a density below ``floor``.

        The new pixel has their probability, and the distance of the likeliest. Pixels with no probability join only
        each other, and those whose UNIQ is in ``keep`` join none.
        """
        uniq, density, layers = self.uniq, self.density, self.layers
        while True:
            first = np.flatnonzero((uniq[:-3] & 3 == 0) & (uniq[3:] == uniq[:-3] + 3) & (uniq[:-3] >= FIRST_UNIQ[1]))
            four = first + np.arange(4)[:, None]
            values = density[four]
            least, most = values.min(axis=0), values.max(axis=0)
            equal = least == most
            for layer in layers:
                equal &= (layer[four[1:]] == layer[first]).all(axis=0)
            joins = equal | (most == 0) | ((least > 0) & (most < floor))
            if keep is not None:
                joins &= ~np.isin(uniq[first], keep)
            if not joins.any():
                return MultiOrderMap(uniq, density, layers)
            first, values = first[joins], values[:, joins]
            stays = np.ones(len(uniq), bool)
            stays[four[1:, joins]] = False
            rows, parents = np.flatnonzero(stays), first - 3 * np.arange(len(first))
            rows[parents] += values.argmax(axis=0)
            uniq, density, layers = uniq[rows], density[rows], layers[:, rows]
            uniq[parents] >>= 2
            density[parents] = ((values[0] + values[1]) + (values[2] + values[3])) / 4

    def flat(self, order: int) -> Array:
        """Return the probabilities of all NESTED pixels of one order."""
        fine = self.order > order
        prob = self.density[self.rows_at(np.arange(12 * 4**order), order)] * (np.pi / 3 / 4**order)
        inside = self.index[fine] >> 2 * (self.order[fine] - order)
        prob[inside] = 0
        np.add.at(prob, inside, self.prob[fine])
        return prob


def order_of(prob: Array) -> int:
    """Return the order of a flat map, whose nside is 2**order."""
    return (len(prob) // 12).bit_length() // 2


def of_flat(prob: Array) -> MultiOrderMap:
    """Return the probabilities of all NESTED pixels of one order as a map."""
    uniq = FIRST_UNIQ[order_of(prob)] + np.arange(len(prob))
    return MultiOrderMap(uniq, prob.astype(float) * (len(prob) / (4 * np.pi)), np.empty((0, len(prob))))


def joined(pieces: Sequence[MultiOrderMap]) -> MultiOrderMap:
    """Put stretches of a map end to end."""
    return MultiOrderMap(
        np.concatenate([piece.uniq for piece in pieces]),
        np.concatenate([piece.density for piece in pieces]),
        np.concatenate([piece.layers for piece in pieces], axis=1),
    )


def whole_sky(uniq: Array, density: Array, layers: Array) -> MultiOrderMap:
    """Sort pixels that do not overlap, and give the sky that they leave out pixels with no probability.

    >>> whole_sky(np.array([17]), np.ones(1), np.empty((0, 1))).uniq.tolist()
    [16, 17, 18, 19, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]
    """
    given = MultiOrderMap(uniq, density, layers)
    parents = np.empty(0, np.int64)
    gaps = []
    for order in range(int(given.order.max()), -1, -1):
        covered = np.concatenate([uniq[given.order == order], parents])
        parents = np.unique(covered >> 2)
        siblings = (4 * parents[:, None] + np.arange(4)).ravel() if order else np.arange(4, 16)
        gaps.append(np.setdiff1d(siblings, covered, assume_unique=True))
    empty = np.concatenate(gaps)
    blank = np.broadcast_to(NO_DISTANCE[: len(layers)], (len(layers), len(empty)))
    whole = joined([given, MultiOrderMap(empty, np.zeros(len(empty)), blank)])
    return whole.take(np.argsort(whole.start))


def product(piece: MultiOrderMap, prob: Array) -> MultiOrderMap:
    """Multiply a map by the pixel probabilities of a flat NESTED one, at the finer resolution of the two."""
    order = order_of(prob)
    fine = piece.split(order)
    factor = prob[fine.start >> 2 * (FINEST_ORDER - order)]
    return replace(fine, density=fine.density * factor)

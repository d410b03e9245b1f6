"""HEALPix sky maps in FITS: RING, NESTED or multi-order, whole or partial, read in bounded memory."""

import functools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core import distances, limits, multiorder
from ..core.columns import Array
from ..core.errors import InputError
from ..core.multiorder import FINEST_ORDER, FIRST_UNIQ, MultiOrderMap
from . import fits, metadata, units

_UNSEEN = -1.6375e30
_SUM_TOLERANCE = 1e-4
_SQUARE_DEGREES = math.degrees(1) ** 2
_PIECE = 4**9
_PROBABILITY_COLUMNS = ("PROB", "PROBABILITY", "PROBDENSITY")
_DISTANCE_COLUMNS = ("DISTMU", "DISTSIGMA")
"""DISTNORM follows from these, and is not read."""
_USUAL_UNITS = {"sr-1": "density", "pix-1": "probability"}
"""These need no astropy, whose import would take longer than reading a map."""
_OTHER_COLUMNS = ("UNIQ", "PIXEL", "SIGNIFICANCE", "DISTMU", "DISTSIGMA", "DISTNORM", "DISTMEAN", "DISTSTD")


@dataclass(frozen=True)
class SkyMap:
    """A map as probabilities of NESTED equatorial pixels, which sum to 1."""

    prob: Array
    header: dict[str, Any]
    """The cards of HDU 0 and 1."""
    renormalised: bool
    """Whether the file's own total differed from 1."""

    def number(self, card: str) -> float:
        """Return a card's value, or NaN if it is absent, blank or no finite number."""
        value = self.header.get(card)
        return float(value) if isinstance(value, int | float) and math.isfinite(value) else math.nan


def _value_column(table: fits.BinaryTable) -> str:
    names = [name for name in _PROBABILITY_COLUMNS if name in table.names]
    others = [name for name in table.names if name not in _OTHER_COLUMNS]
    # Whole numbers are likelier an index than a probability.
    names += sorted(others, key=lambda name: table.row_type[table.names.index(name)].base.kind != "f")
    if not names:
        raise InputError(f"{table.path}: has no PROB, PROBABILITY or PROBDENSITY column. Give a probability map.")
    return names[0]


def _declared_kind(table: fits.BinaryTable, column: str) -> tuple[str, float]:
    """Return "density", "probability" or "" by a column's unit, and the factor to one per steradian or per pixel."""
    unit = table.unit(column)
    if unit in _USUAL_UNITS or not units.without_remarks(unit):
        return _USUAL_UNITS.get(unit, ""), 1.0
    for kind, wanted in ("density", "1/sr"), ("probability", "1/pix"), ("probability", ""):
        if (factor := units.factor(re.sub(r"(?i)^prob(ability)?\s*(?=/|per)", "", unit), wanted)) is not None:
            return kind, factor
    raise InputError(
        f"{table.path}: column {column} is declared to be in {unit!r}, which is no probability or density of one. "
        "Give a probability map, or correct its TUNIT card."
    )


def _checked(path: Path | str, values: Array) -> Array:
    """Return the values with HEALPix's UNSEEN as zero."""
    if not values.min(initial=0) >= 0:
        values = np.where(np.isclose(values, _UNSEEN, rtol=1e-5), 0, values)
        if np.isnan(values).any():
            raise InputError(
                f"{path}: the sky map has NaN pixels. Make it again, with 0 where there is no probability."
            )
        if values.min() < 0:
            raise InputError(f"{path}: the sky map has negative pixels. Give probabilities, not their logarithms.")
    return values


def _ring_to_nested(nside: int, pixels: Array) -> Array:
    import healpy

    return healpy.ring2nest(nside, pixels)


@functools.lru_cache(maxsize=2)
def _nested_range(nside: int, start: int, end: int) -> Array:
    """Return the NESTED indices of a range of RING pixels. The maps of one run ask for the same range."""
    return _ring_to_nested(nside, np.arange(start, end))


def _own_nside(table: fits.BinaryTable, column: str, partial: bool) -> int:
    size = table.size(column)
    nside = table.header.get("NSIDE", None if partial else math.isqrt(size // 12))
    if isinstance(nside, float) and nside.is_integer():
        nside = int(nside)
    if not isinstance(nside, int) or nside < 1 or nside & (nside - 1):
        raise InputError(f"{table.path}: NSIDE = {nside} is not a power of two. Regrid the sky map.")
    if nside > limits.MAX_FLAT_NSIDE:
        raise InputError(
            f"{table.path}: NSIDE = {nside} is past the limit of {limits.MAX_FLAT_NSIDE}. "
            "Give a coarser or a multi-order map."
        )
    if not (size == table.size("PIXEL") <= 12 * nside**2 if partial else size == 12 * nside**2):
        raise InputError(f"{table.path}: has {size} pixels, which does not fit NSIDE = {nside}. Write the map again.")
    return nside


def _listed_pixels(table: fits.BinaryTable, listed: Array, nside: int, ring: bool) -> Array:
    """Return the NESTED indices of some rows of a partial map."""
    pixels = listed.astype(np.int64)
    if pixels.min() < 0 or pixels.max() >= 12 * nside**2 or len(np.unique(pixels)) < len(pixels):
        raise InputError(f"{table.path}: column PIXEL repeats a pixel or leaves the sky. Write the map again.")
    return _ring_to_nested(nside, pixels) if ring else pixels


def _read_flat(table: fits.BinaryTable, ring: bool, max_nside: int) -> tuple[Array, list[float]]:
    """Return the summed values, and the totals that they would have as probabilities or densities."""
    column, partial = _value_column(table), "PIXEL" in table.names
    nside = _own_nside(table, column, partial)
    npix, merged = 12 * nside**2, max(1, nside // max_nside) ** 2
    prob, start = np.zeros(npix // merged), 0
    for values, *listed in table.slabs(column, *["PIXEL"] * partial):
        values, end = _checked(table.path, values), start + len(values)
        if partial:
            np.add.at(prob, _listed_pixels(table, listed[0], nside, ring) // merged, values)
        elif ring:
            np.add.at(prob, _nested_range(nside, start, end) // merged, values)
        elif merged == 1:
            prob[start:end] = values
        else:
            edges = np.arange(start // merged * merged, end, merged)
            prob[edges // merged] += np.add.reduceat(values, np.maximum(edges - start, 0))
        start = end
    kind, factor = _declared_kind(table, column)
    if kind:
        return prob, [(npix / (4 * np.pi) if kind == "density" else 1) / factor]
    return prob, [1, npix / (4 * np.pi), npix / (4 * np.pi * _SQUARE_DEGREES)]


def _pixel_probabilities(table: fits.BinaryTable, column: str, values: Array, order: Array) -> Array:
    """Tell a density from a probability. Where pixels differ in size, no normalising would undo a wrong guess."""
    integrated = values * (np.pi / 3) / 4.0**order
    kind, factor = _declared_kind(table, column)
    if kind:
        declared, other = (integrated, values) if kind == "density" else (values, integrated)
        fits_other = abs(other.sum() - 1) < 0.01 or (column == "PROBDENSITY" and kind != "density")
        if fits_other and abs(declared.sum() * factor - 1) >= 0.01 and np.ptp(order):
            raise InputError(
                f"{table.path}: column {column} is declared to be in {table.unit(column)!r}, but its name or its sum "
                f"says that it is no {kind}. Correct its TUNIT card."
            )
        return declared * factor
    if column == "PROBDENSITY":
        return integrated
    if abs(values.sum() - 1) < 0.01:
        return values
    if any(abs(integrated.sum() * unit - 1) < 0.01 for unit in (1, _SQUARE_DEGREES)):
        return integrated
    if column not in _PROBABILITY_COLUMNS and np.ptp(order):
        raise InputError(
            f"{table.path}: column {column} may be a density or a probability per pixel: it sums to 1 as neither. "
            "Name it PROBDENSITY or PROB."
        )
    return values


def _multiorder_rows(table: fits.BinaryTable, *others: str) -> tuple[Array, Array, Array, list[Array]]:
    """Return each pixel's order, NESTED index and probability, and any other columns."""
    column = _value_column(table)
    if "UNIQ" not in table.names or not 0 < table.size("UNIQ") == table.size(column) <= limits.MAX_MULTIORDER_ROWS:
        raise InputError(
            f"{table.path}: a multi-order map needs a UNIQ column and 1 to {limits.MAX_MULTIORDER_ROWS} pixels. "
            "Write the map again."
        )
    uniq, values, *more = table.columns("UNIQ", column, *others)
    order = np.searchsorted(FIRST_UNIQ, uniq, side="right") - 1
    if uniq.dtype.kind == "f" or order.min() < 0 or order.max() > FINEST_ORDER:
        raise InputError(f"{table.path}: column UNIQ holds numbers that are no HEALPix pixels. Write the map again.")
    pixel, depth = uniq - FIRST_UNIQ[order], 2 * (FINEST_ORDER - order)
    if (np.sort(pixel << depth)[1:] < np.sort((pixel + 1) << depth)[:-1]).any():
        raise InputError(f"{table.path}: pixels of the multi-order map overlap. Write the map again.")
    return order, pixel, _pixel_probabilities(table, column, _checked(table.path, values), order), more


def _read_multiorder(table: fits.BinaryTable, max_nside: int) -> tuple[Array, list[float]]:
    order, pixel, values, _ = _multiorder_rows(table)
    target = min(int(order.max()), max_nside.bit_length() - 1)
    prob, fine = np.zeros(12 * 4**target), order >= target
    np.add.at(prob, pixel[fine] >> 2 * (order[fine] - target), values[fine])
    for coarse in range(int(order.min()), target):
        rows, children = order == coarse, 4 ** (target - coarse)
        prob.reshape(-1, children)[pixel[rows]] = values[rows, None] / children
    return prob, [1, 1 / _SQUARE_DEGREES]


def is_flat(header: Mapping[str, Any]) -> bool:
    """Say whether a header is that of a map whose pixels are all of one size."""
    return str(header.get("ORDERING", "")).upper() in ("RING", "NESTED", "NEST")


def _ordering(table: fits.BinaryTable) -> str:
    """Return NUNIQ, RING or NESTED, of a map in equatorial coordinates."""
    if frame := metadata.other_frame(table.header):
        raise InputError(
            f"{table.path}: {frame} is Galactic, ecliptic, of another equinox or unknown. "
            "Rotate the sky map to equatorial coordinates (COORDSYS = 'C'), for example with healpy.Rotator."
        )
    ordering = str(table.header.get("ORDERING", "")).upper()
    if ordering == "NUNIQ" or (not ordering and "UNIQ" in table.names):
        return "NUNIQ"
    if is_flat(table.header) and "UNIQ" not in table.names:
        return "RING" if ordering == "RING" else "NESTED"
    raise InputError(
        f"{table.path}: has no valid ORDERING card, so its pixels cannot be placed. "
        "Give a HEALPix map whose header says RING, NESTED or NUNIQ."
    )


def _check_total(path: Path | str, total: float) -> None:
    if not 0 < total < math.inf:
        what = "is zero everywhere" if total == 0 else "has infinite pixels"
        raise InputError(f"{path}: the sky map {what}. Make it again, or remove its trigger.")


def read_skymap(path: Path | str, max_nside: int) -> SkyMap:
    """Read a map at its own resolution, or summed down to ``max_nside`` if it is finer."""
    with fits.open_table(path) as table, np.errstate(over="ignore", invalid="ignore"):
        if (ordering := _ordering(table)) == "NUNIQ":
            prob, totals = _read_multiorder(table, max_nside)
        else:
            prob, totals = _read_flat(table, ordering == "RING", max_nside)
        total = float(prob.sum())
    _check_total(path, total)
    prob /= total
    return SkyMap(prob, table.header, not any(abs(total / expected - 1) < _SUM_TOLERANCE for expected in totals))


def _distance_factors(table: fits.BinaryTable) -> dict[str, float]:
    """Return what turns each distance column into Mpc, or nothing unless both are a length for each pixel."""
    factors = {}
    for name in _DISTANCE_COLUMNS:
        if name in table.names and table.size(name) == table.size(_value_column(table)):
            is_number = table.row_type[table.names.index(name)].base.kind in "fiu"
            if is_number and (factor := units.factor(table.unit(name), "Mpc")):
                factors[name] = factor
    return factors if len(factors) == len(_DISTANCE_COLUMNS) else {}


def _layers(columns: list[Array], factors: Mapping[str, float], size: int) -> Array:
    if not factors:
        return np.empty((0, size))
    return distances.usable(np.array(columns) * np.array(list(factors.values()))[:, None])


def _nested_slabs(table: fits.BinaryTable, nside: int, ring: bool, *names: str) -> Iterator[list[Array]]:
    """Yield a flat map's columns in NESTED order. A RING or partial map must be held whole for that."""
    partial = "PIXEL" in table.names
    if not ring and not partial:
        yield from table.slabs(*names)
        return
    whole, start = np.zeros((len(names), 12 * nside**2)), 0
    for slab in table.slabs(*names, *["PIXEL"] * partial):
        end = start + len(slab[0])
        pixels = _listed_pixels(table, slab.pop(), nside, ring) if partial else _nested_range(nside, start, end)
        whole[:, pixels], start = slab, end
    for start in range(0, whole.shape[1], _PIECE):
        yield list(whole[:, start : start + _PIECE])


def _flat_pieces(table: fits.BinaryTable, ring: bool, factors: Mapping[str, float]) -> Iterator[MultiOrderMap]:
    column = _value_column(table)
    nside = _own_nside(table, column, "PIXEL" in table.names)
    _declared_kind(table, column)  # any unit that it accepts changes only the total
    first = 4 * nside**2
    for values, *columns in _nested_slabs(table, nside, ring, column, *factors):
        uniq = np.arange(first, first + len(values))
        yield MultiOrderMap(uniq, _checked(table.path, values), _layers(columns, factors, len(values))).merged()
        first += len(values)


def _multiorder_piece(table: fits.BinaryTable, factors: Mapping[str, float]) -> MultiOrderMap:
    order, pixel, prob, columns = _multiorder_rows(table, *factors)
    density = prob * 4.0**order * (3 / np.pi)
    return multiorder.whole_sky(FIRST_UNIQ[order] + pixel, density, _layers(columns, factors, len(prob)))


def read_pieces(path: Path | str) -> Iterator[MultiOrderMap]:
    """Yield a map at its own resolution and with its distances, one stretch of the sky after another.

    It is not normalised. A multi-order map comes in one piece, and a flat one with its equal pixels merged.
    """
    total = 0.0
    with fits.open_table(path) as table:
        ordering, factors = _ordering(table), _distance_factors(table)
        if ordering == "NUNIQ":
            pieces = iter([_multiorder_piece(table, factors)])
        else:
            pieces = _flat_pieces(table, ordering == "RING", factors)
        for piece in pieces:
            if total := total + float(piece.prob.sum()):
                _check_total(path, total)
            yield piece
    _check_total(path, total)

"""Positions on the sky as catalogues give them, and the error that their widths leave out."""

import math
import re
from typing import NamedTuple

import numpy as np

from ...core.columns import Array, Table
from ...formats.tables import UserTable

RADIUS_68 = math.sqrt(-2 * math.log(1 - 0.6827))
"""The radius that holds 68% of a round Gaussian, in units of its width along one axis."""
RADIUS_90 = math.sqrt(-2 * math.log(1 - 0.9))
_SEXAGESIMAL = re.compile(r"([+-]?)(\d+)[ :]+([0-5]?\d)(?:[ :]+([0-5]?\d(?:\.\d*)?))?")


class Systematic(NamedTuple):
    """A core and a tail, as radii that hold 68% of each."""

    core_deg: float
    tail_deg: float
    tail_share: float
    source: str


SYSTEMATICS = {"gbm": Systematic(3.7, 14, 0.1, "Connaughton et al. 2015, arXiv:1411.2685")}


def with_systematic(sigma_deg: Array, model: Systematic) -> Table:
    """Return the widths of a map's core and tail, given its statistical width."""
    return {
        "sigma_deg": np.hypot(sigma_deg, model.core_deg / RADIUS_68),
        "tail_sigma_deg": np.hypot(sigma_deg, model.tail_deg / RADIUS_68),
        "tail_share": np.where(np.isnan(sigma_deg), np.nan, model.tail_share),
    }


def _degrees(table: UserTable, name: str, degrees_per_unit: int) -> Array:
    matches = [_SEXAGESIMAL.fullmatch(cell) for cell in table.cells(name)]
    values = np.empty(len(table))
    is_decimal = np.array([match is None for match in matches], bool)
    values[is_decimal] = table.take(is_decimal).numbers(name, empty_ok=True)
    for row, match in enumerate(matches):
        if match:
            size = int(match[2]) + int(match[3]) / 60 + float(match[4] or 0) / 3600
            values[row] = (-size if match[1] == "-" else size) * degrees_per_unit
    return values


def angles(table: UserTable, ra: str, dec: str) -> Table:
    """Return ``ra_deg`` and ``dec_deg`` from decimal degrees, or from sexagesimal hours and degrees."""
    return {"ra_deg": _degrees(table, ra, 15), "dec_deg": _degrees(table, dec, 1)}

"""A user's table of galaxies, among which a follow-up looks for the host."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..core import cosmology, limits
from ..core.columns import Array
from ..core.errors import InputError
from ..formats.columns import bare
from ..formats.tables import UserTable, read_table
from .gamma.positions import angles
from .lists.advice import listed_columns

_RA = ("ra", "ra_deg", "raj2000", "ra_icrs", "right_ascension", "alpha_j2000", "ra_rad", "ra_hours", "ra_h", "ra_hms")
_DEC = (
    *("dec", "dec_deg", "de", "de_deg", "decl", "dej2000", "decj2000", "de_icrs", "dec_icrs", "declination"),
    *("delta_j2000", "dec_rad", "dec_dms"),
)
_DISTANCE_STEMS = ("luminosity_distance", "lum_dist", "d_l", "distance", "dist")
_LENGTHS = {"mpc": "Mpc", "gpc": "Gpc", "kpc": "kpc"}
_DISTANCE = (*(f"{stem}_{unit}" for unit in _LENGTHS for stem in (*_DISTANCE_STEMS, "d")), *_DISTANCE_STEMS)
_REDSHIFT = ("z_cmb", "redshift", "z", "z_helio")
_NAMES = {
    **dict.fromkeys(("name", "galaxy", "galaxy_name", "objname", "object_name", "object", "main_id", "id"), ""),
    **{"gwgc": "", "gwgc_name": "", "hyperleda": "PGC ", "hyperleda_name": "PGC ", "pgc": "PGC ", "pgc_no": "PGC "},
    **{"2mass": "2MASS ", "2mass_name": "2MASS ", "wisexscos": "", "glade_no": "GLADE+ ", "glade+": "GLADE+ "},
}
"""Headings in order of preference, with what stands before a name that is only a number."""
_NO_NAME = re.compile(r"-*|<na>|n/?a|nan|null|none", re.IGNORECASE)
_FARTHEST_MPC = 250_000
_ROWS_THAT_SHOW_A_UNIT = 20


@dataclass(frozen=True, eq=False)
class Galaxies:
    """Every row of the table, in its order."""

    ra_deg: Array
    dec_deg: Array
    distance_mpc: Array
    """The luminosity distance, or NaN."""
    from_redshift: int
    """How many distances were worked out from a redshift."""
    table: UserTable
    """Only the columns of names, which are left as they are written until one is asked for."""

    def __len__(self) -> int:
        return len(self.ra_deg)

    def names(self, rows: Array) -> Array:
        """Return the first name that each of some different rows has, or else where it is in the file."""
        chosen = self.table.take(np.isin(np.arange(len(self)), rows))
        found = [chosen.row_name(row) for row in range(len(chosen))]
        for heading in reversed(_NAMES):
            if heading in chosen:
                found = [
                    _name(cell, _NAMES[heading]) or old for cell, old in zip(chosen.cells(heading), found, strict=True)
                ]
        return np.array(found, str)[np.argsort(np.argsort(rows))]


def _name(cell: str, prefix: str) -> str:
    """Tidy a name. Python leaves its marks on those of some catalogues.

    >>> _name("b'ESO474-026'", ""), _name("b'---'", ""), _name("45657.0", "PGC ")
    ('ESO474-026', '', 'PGC 45657')
    """
    name = re.sub(r"^b'(.*)'$", r"\1", cell)
    name = "".join(letter if letter.isprintable() else " " for letter in name[: limits.MAX_TEXT_LENGTH["id"]]).strip()
    if _NO_NAME.fullmatch(name):
        return ""
    return prefix + name.removesuffix(".0") if prefix and re.fullmatch(r"[\d.+-]+", name) else name


def _plain(heading: str) -> str:
    return re.sub(r"[_.]", "", bare(heading))


def _heading(table: UserTable, spellings: Sequence[str]) -> str | None:
    """Return the column that has the first of some spellings, with or without underscores and a unit."""
    for spelling in spellings:
        if len(found := [name for name in table.names if _plain(name) == _plain(spelling)]) > 1:
            raise InputError(f"{table.path}: has more than one column {spelling}. Remove or rename all but one.")
        if found:
            return found[0]
    return None


def _unmasked(table: UserTable, heading: str) -> UserTable:
    """Return one column, without the cells that are masked in a column beside it, as astropy writes one."""
    column = table.column(heading)
    if (mask := f"{bare(heading)}.mask") in table:
        column = column.emptied(np.array([cell.lower() in ("true", "1") for cell in table.cells(mask)]))
    return replace(table, columns=[(heading, column)])


def _position(table: UserTable, ra: str, dec: str) -> tuple[Array, Array]:
    table = replace(table, columns=[*_unmasked(table, ra).columns, *_unmasked(table, dec).columns])
    table = table.renamed({"ra_deg": ra, "dec_deg": dec})
    try:
        ra_deg, dec_deg = table.numbers("ra_deg"), table.numbers("dec_deg")
    except InputError:  # reading sexagesimal cells is slow, and refuses what is neither
        ra_deg, dec_deg = angles(table, "ra_deg", "dec_deg").values()
    for name, values in (ra, ra_deg), (dec, dec_deg):
        table.refuse(np.isnan(values), name, "is empty or NaN. Fill it in, or remove the row.")
    table.refuse(np.abs(ra_deg) > 360, ra, "is not a right ascension. Give degrees from 0 to 360.")
    table.refuse(np.abs(dec_deg) > 90, dec, "is not a declination. Give degrees from -90 to 90.")
    if len(table) >= _ROWS_THAT_SHOW_A_UNIT and "deg" not in ra and not table.declared_units("ra_deg", "deg"):
        like_radians = np.abs(ra_deg).max() <= 2 * np.pi and np.abs(dec_deg).max() <= np.pi / 2
        if like_radians or (np.abs(ra_deg).max() <= 24 and np.ptp(dec_deg) > 60):
            raise InputError(
                f"{table.path}: all of column {ra} is small enough to be in {'radians' if like_radians else 'hours'}. "
                f"Put the unit in the headings of both coordinates, as in '{ra} (deg)', '(rad)' or '(h)'."
            )
    return ra_deg, dec_deg


def _distance(table: UserTable, heading: str) -> Array:
    table = _unmasked(table, heading)
    if unit := _LENGTHS.get(_plain(heading)[-3:]):
        column = table.column(heading)
        table = replace(table, columns=[(heading, replace(column, heading=f"{column.heading} [{unit}]"))])
    values = table.numbers(heading, empty_ok=True, unit="Mpc")
    table.refuse(values < 0, heading, "is negative. Leave the cell empty if the distance is unknown.")
    table.refuse(values > _FARTHEST_MPC, heading, "is beyond any galaxy. Give Mpc, or put the unit in the heading.")
    return np.where(values > 0, values, np.nan)


def _redshift(table: UserTable, heading: str) -> Array:
    """Return the redshifts, with NaN for those that give no distance."""
    values = _unmasked(table, heading).numbers(heading, empty_ok=True, unit="")
    complaint = "is no galaxy's redshift. Give z, not a velocity, and leave the cell empty if it is unknown."
    table.refuse(values > cosmology.MAX_REDSHIFT, heading, complaint)
    return np.where(values > 0, values, np.nan)


def read_galaxies(path: Path) -> Galaxies:
    """Read and check a table of galaxies. A row with no distance takes that of its redshift, if it has one."""
    wanted = _RA, _DEC, _DISTANCE, _REDSHIFT
    table = read_table(path, [name for spellings in wanted for name in spellings], list(_NAMES))
    ra, dec, distance, redshift = (_heading(table, spellings) for spellings in wanted)
    if not (ra and dec and (distance or redshift)):
        lacking = "right ascension" if not ra else "declination" if not dec else "distance or redshift"
        raise InputError(
            f"{path}: has no column of {lacking}. {listed_columns(table)} Give the table of galaxies a header with "
            "ra, dec, and distance_mpc or z."
        )
    if not len(table):
        raise InputError(f"{path}: lists no galaxy. Add some, or remove [followup] galaxies.")
    ra_deg, dec_deg = _position(table, ra, dec)
    distance_mpc = _distance(table, distance) if distance else np.full(len(table), np.nan)
    lacks = np.isnan(distance_mpc)
    if redshift and lacks.any():
        distance_mpc[lacks] = cosmology.distance_mpc(_redshift(table.take(lacks), redshift))
    names = [(name, _unmasked(table, found).column(found)) for name in _NAMES if (found := _heading(table, [name]))]
    from_redshift = int(np.isfinite(distance_mpc[lacks]).sum())
    return Galaxies(ra_deg % 360, dec_deg, distance_mpc, from_redshift, replace(table, columns=names))

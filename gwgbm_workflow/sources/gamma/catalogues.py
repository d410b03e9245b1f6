"""Public catalogues of gamma-ray bursts."""

import re
from typing import ClassVar

import numpy as np

from ...core.columns import Array
from ...formats.columns import column_name
from ...formats.tables import UserTable
from ..lists.catalogue import Catalogue
from .positions import RADIUS_68, RADIUS_90, angles

_GBM_NAME = re.compile(r"(?:GRB|bn)(\d{9})", re.IGNORECASE)
_LEAST_GBM_RADIUS_DEG = 1
"""GBM reports no smaller statistical error, so a smaller one is another instrument's."""


def burst_number(name: str) -> str:
    """Return the digits by which GBM names a trigger, or nothing.

    >>> burst_number("GRB170817529"), burst_number("glg_healpix_all_bn170817529_v01.fit"), burst_number("GRB170817A")
    ('170817529', '170817529', '')
    """
    return match[1] if (match := _GBM_NAME.search(name)) else ""


def trigger_time_system(table: UserTable) -> str:
    """HEASARC exports trigger_time as UTC text or as an MJD."""
    return "mjd" if any(re.fullmatch(r"\d{5}([.,]\d*)?", cell) for cell in table.cells("trigger_time")[:1]) else "utc"


def _text(table: UserTable, name: str) -> Array:
    return np.strings.lower(table.text(name, empty_ok=True))


class GbmBursts(Catalogue):
    name, title = "gbm-bursts", "the Fermi-GBM burst catalogue"
    heading: ClassVar[tuple[str, ...]] = ("trigger_time", "t90")
    systematic_error = "gbm"
    fluence_band = "10-1000 keV"

    def recognises(self, table: UserTable) -> bool:
        """Other missions' catalogues have such headings too, but not GBM's names."""
        names = (cell for name in ("trigger_name", "name") if name in table for cell in table.cells(name))
        return super().recognises(table) and (not len(table) or any(map(burst_number, names)))

    def derived(self, table: UserTable) -> dict[str, Array]:
        names, numbered = (table.text(name, empty_ok=True).tolist() for name in ("name", "trigger_name"))
        # Only bursts have names of their own that are unique.
        ids = [
            name if burst_number(name) or not number else number for name, number in zip(names, numbered, strict=True)
        ]
        found = {"id": np.array(ids, str)}
        found["gps_time"] = table.time_us("trigger_time", trigger_time_system(table)) / 1e6
        if all(name in table for name in ("ra", "dec", "error_radius")):
            found |= angles(table, "ra", "dec") | {
                "sigma_deg": table.numbers("error_radius", empty_ok=True) / RADIUS_68
            }
        return found

    def followed_up(self, table: UserTable) -> Array:
        source = _text(table, "localization_source")
        by_others = (source != "") & (np.strings.find(source, "gbm") < 0)
        return by_others | (table.numbers("error_radius", empty_ok=True) < _LEAST_GBM_RADIUS_DEG)


class GbmTriggers(GbmBursts):
    name, title = "gbm-triggers", "the Fermi-GBM trigger catalogue"
    heading = ("trigger_time", "trigger_type")
    class_column = "trigger_type"

    def unwanted(self, table: UserTable) -> dict[str, Array]:
        return {"not classified as a burst": _text(table, "trigger_type") != "grb"}


class Perera(Catalogue):
    name, title = "perera", "Perera et al.'s sub-threshold GBM list"
    heading = ("trigtime", "duration", "snr", "pastro", "far")
    renames: ClassVar = {"utc": "trigtime", "p_astro": "pastro", "far_hz": "far"}
    systematic_error = "gbm"

    def derived(self, table: UserTable) -> dict[str, Array]:
        if "ra_median" not in table:
            return {}
        found = angles(table, "ra_median", "dec_median")
        # The errors reach to the 16th and 84th percentiles of each coordinate.
        ra_error, dec_error = (
            sum(table.numbers(f"{axis}_err_{side}", empty_ok=True) for side in ("plus", "minus")) / 2
            for axis in ("ra", "dec")
        )
        return found | {"sigma_deg": np.hypot(ra_error * np.cos(np.radians(found["dec_deg"])), dec_error) / np.sqrt(2)}


def _approximate(table: UserTable, name: str) -> Array:
    """Read numbers of which some are marked as rough or as limits. A range counts as unknown."""
    cells = (re.fullmatch(r"[~<>]? ?(\d*[.,]?\d+)", cell) for cell in table.text(name, empty_ok=True).tolist())
    return np.array([float(match[1].replace(",", ".")) if match else np.nan for match in cells])


class Swift(Catalogue):
    name, title = "swift", "the Swift GRB table"
    heading = ("time_[ut]", "grb", "trigger_number")
    missing = ("n/a", "TBD")
    class_column = "trigger_number"
    fluence_band = "15-150 keV"

    def unwanted(self, table: UserTable) -> dict[str, Array]:
        # GUANO saves BAT's data when another instrument or a GW alert asks for it, so its bursts are not blind.
        numbers = _text(table, "trigger_number").tolist()
        own = [bool(re.match(r"\d|ground|batss", number)) and not re.search(r"gua|guna", number) for number in numbers]
        return {"not found by Swift on its own": ~np.array(own, bool)}

    def untimed(self, table: UserTable) -> Array:
        return table.text("time_[ut]", empty_ok=True) == ""

    def derived(self, table: UserTable) -> dict[str, Array]:
        names = [name.upper().removeprefix("GRB").strip() for name in table.text("grb").tolist()]
        names = [name.zfill(6) for name in names]  # a spreadsheet takes the zero off 070125
        clock = (re.sub(r"(?<![\d.])(\d)(?!\d)", r"0\1", time) for time in table.text("time_[ut]").tolist())
        utc = [f"20{name[:2]}-{name[2:4]}-{name[4:6]}T{time}" for name, time in zip(names, clock, strict=True)]
        found = {"id": np.array([f"GRB{name}" for name in names], str), "utc": np.array(utc, str)}
        found["t90"] = _approximate(table, "bat_t90_[sec]")
        if "bat_ra_(j2000)" in table:
            found |= angles(table, "bat_ra_(j2000)", "bat_dec_(j2000)")
            found["sigma_deg"] = _approximate(table, "bat_90%_error_radius_[arcmin]") / 60 / RADIUS_90
        return found

    def fluence(self, table: UserTable) -> Array:
        """A limit counts as unknown."""
        name = column_name("BAT Fluence (15-150 keV) [10^-7 erg/cm^2]")
        is_limit = np.array([cell[:1] in ("<", ">") for cell in table.text(name, empty_ok=True).tolist()], bool)
        return np.where(is_limit, np.nan, 1e-7 * _approximate(table, name))


class Grbweb(Catalogue):
    name, title = "grbweb", "GRBweb's summary table"
    heading = ("mjd_(t0)", "grb_name", "gbm_located", "ra", "decl", "pos_error")
    renames: ClassVar = {
        "mjd": "mjd_(t0)",
        "id": "grb_name",
        "ra_deg": "ra",
        "dec_deg": "decl",
        "sigma_deg": "pos_error",
    }
    missing = ("-999", "None")  # its widths have GBM's systematic error in them already
    fluence_band = "that of the instrument which GRBweb took it from"

    def followed_up(self, table: UserTable) -> Array:
        return _text(table, "gbm_located") != "true"


CATALOGUES = (GbmTriggers(), GbmBursts(), Perera(), Swift(), Grbweb())

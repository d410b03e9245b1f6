"""The table of gamma-ray triggers, through which any monitor enters the search."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.columns import Table
from ...core.options import Option, path
from ...core.triggers import COLUMNS, EARTH_COLUMNS, POSITION_COLUMNS, TriggerSet
from ...formats.tables import UserTable, read_table
from .. import open_tables
from ..base import WholeList
from .base import SECTION, GammaSource


def _disc(table: UserTable, names: tuple[str, str, str], largest_deg: float) -> Table:
    """Read the right ascension, declination and size of something on the sky: in each row, all three or none."""
    if any(name in table for name in names):
        table.require(*names)
    ra, dec, size = values = [table.numbers(name, empty_ok=True) for name in names]
    for name, column in zip(names, values, strict=True):
        partly = np.isnan(column) & ~np.isnan(values).all(axis=0)
        table.refuse(partly, name, f"is empty or NaN. Give all of {', '.join(names)} in a row, or none.")
    table.refuse(np.abs(ra) > 360, names[0], "is not a right ascension. Give degrees from 0 to 360.")
    table.refuse(np.abs(dec) > 90, names[1], "is not a declination. Give degrees from -90 to 90.")
    table.refuse((size < 0) | (size > largest_deg), names[2], f"is out of range. Give degrees from 0 to {largest_deg}.")
    return dict(zip(names, values, strict=True))


def read_gamma(path: Path) -> TriggerSet:
    """Read a table of gamma-ray triggers."""
    table = read_table(path, COLUMNS["gamma"])
    time_us = table.time_us()
    table.require("duration", "spectrum", "llr")
    if not any(name in table for name in ("skymap", *POSITION_COLUMNS)):
        table.require("skymap (nor ra_deg, dec_deg and sigma_deg)")
    # Seven digits make 0.064 one template whether it was stored as float32 or float64.
    durations, index = np.unique(
        open_tables.positive(table, "duration", table.numbers("duration")), return_inverse=True
    )
    duration = np.array([float(f"{value:.7g}") for value in durations])[index]
    spellings, index = np.unique(table.text("spectrum"), return_inverse=True)
    spectrum = np.strings.lower(spellings)[index]
    found = {
        "id": open_tables.ids(table, time_us, duration, spectrum),
        "time_us": time_us,
        "duration": duration,
        "spectrum": spectrum,
        "llr": table.numbers("llr"),
        "q_gamma": open_tables.all_or_none(table, "q_gamma"),
        "skymap": open_tables.map_paths(table),
        **_disc(table, POSITION_COLUMNS, 360),
        **_disc(table, EARTH_COLUMNS, 90),
    }
    table.refuse(found["q_gamma"] < 0, "q_gamma", "is negative. Give the Bayes factor, not its logarithm.")
    table.refuse(found["sigma_deg"] < 1e-9, "sigma_deg", "must be above 0. Give the width of the map in degrees.")
    table.refuse(
        (found["skymap"] == "") & np.isnan(found["sigma_deg"]),
        "skymap" if "skymap" in table else "ra_deg",
        "is empty. Give each trigger a skymap, or ra_deg, dec_deg and sigma_deg.",
    )
    return TriggerSet.of("gamma", found, source=str(path))


class GammaTable(GammaSource, WholeList):
    name, title = "table", "a table"
    options = (Option(SECTION, "triggers", path, None, "open table of gamma-ray triggers"),)

    def check(self) -> list[str]:
        return [] if self["segments"] else [f"[{SECTION}] segments is missing. Give the time that was searched."]

    def read_all(self) -> TriggerSet:
        found = read_gamma(self["triggers"])
        return replace(found, segments=self.given_segments(found))

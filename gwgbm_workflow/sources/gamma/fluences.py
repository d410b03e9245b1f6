"""A burst's fluence. The search does not use it; a follow-up turns it into an energy."""

import re
from dataclasses import replace

import numpy as np

from ...core.columns import Array, Table
from ..lists import values
from ..lists.opening import Opened

_BAND = re.compile(r"[(\[]\s*([\d.]+\s*(?:[kMG]eV)?\s*[-\u2013]\s*[\d.]+\s*[kMG]eV)\s*[)\]]")
_MOST_ERG_CM2 = 1
"""The brightest burst known, GRB 221009A, had a fifth of this."""


def _own(opened: Opened) -> Array:
    """Read the column ``fluence``, whose heading may give its band as well as its unit."""
    table = opened.table
    column = table.column("fluence")
    table = replace(table, columns=[("fluence", replace(column, heading=_BAND.sub("", column.heading)))])
    found = table.numbers("fluence", empty_ok=True, unit="erg/cm2")
    complaint = "is more than any burst's. Give erg/cm2, or put the unit in the heading: 'fluence (1e-7 erg/cm2)'."
    table.refuse(found > _MOST_ERG_CM2, "fluence", complaint)
    return found


def read(opened: Opened, faults: dict[str, str]) -> Table:
    """Return ``fluence`` in erg/cm2 and ``fluence_band`` as text, or nothing if the table has no fluence."""
    table, catalogue = opened.table, opened.catalogue
    band = catalogue.fluence_band if catalogue and "fluence" not in opened.named else ""
    if "fluence" in table:
        found = values.leniently(opened, faults, "fluence", lambda: _own(opened))
        headings = (column.heading for name, column in table.columns if name == "fluence")
        band = match[1] if (match := _BAND.search(next(headings))) else band
    elif catalogue:
        found = values.leniently(opened, faults, "fluence", lambda: catalogue.fluence(table))
    else:
        return {}
    known = found > 0  # lists write 0, -1 or -999 where they have none
    return {"fluence": np.where(known, found, np.nan), "fluence_band": np.where(known, band, "")}

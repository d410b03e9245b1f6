"""A burst's fluence. The search does not use it; a follow-up turns it into an energy."""

import re
from dataclasses import replace

import numpy as np

from ...core.columns import Array, Table
from ...core.errors import InputError
from ...formats.tables import UserTable
from ..lists.opening import Opened

_BAND = re.compile(r"[(\[]\s*([\d.]+\s*(?:[kMG]eV)?\s*[-\u2013]\s*[\d.]+\s*[kMG]eV)\s*[)\]]")
_NUMBER = re.compile(r"\+?[\d.,]*\d[.,]?([eE][-+\u2212]?\d{1,2})?")
_MOST_ERG_CM2 = 1
"""The brightest burst known, GRB 221009A, had a fifth of this."""


def _own(table: UserTable) -> tuple[Array, str]:
    """Read the column ``fluence`` and any band in its heading. A cell such as "<3e-7" counts as empty."""
    column = table.column("fluence")
    band = _BAND.search(column.heading)
    is_other = np.array([not _NUMBER.fullmatch(cell) for cell in column.text()], bool)
    column = replace(column.emptied(is_other), heading=_BAND.sub("", column.heading))
    table = replace(table, columns=[("fluence", column)])
    found = table.numbers("fluence", empty_ok=True, unit="erg/cm2")
    complaint = "is more than any burst's. Give erg/cm2, or put the unit in the heading: 'fluence (1e-7 erg/cm2)'."
    table.refuse(found > _MOST_ERG_CM2, "fluence", complaint)
    return found, band[1] if band else ""


def read(opened: Opened, faults: dict[str, str]) -> Table:
    """Return ``fluence`` in erg/cm2 and ``fluence_band`` as text, or nothing if the table has none that can be read."""
    table, catalogue = opened.table, opened.catalogue
    try:
        if "fluence" in table:
            found, band = _own(table)
        elif catalogue:
            found, band = catalogue.fluence(table), ""
        else:
            return {}
    except InputError as error:
        faults["fluence"] = str(error)
        return {}
    if catalogue and not band and "fluence" not in opened.named:
        band = catalogue.fluence_band
    known = found > 0
    return {"fluence": np.where(known, found, np.nan), "fluence_band": np.where(known, band, "")}

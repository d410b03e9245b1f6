"""The Open Gravitational-wave Catalogs (OGC) of Nitz et al."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from ...core.columns import Array
from ...formats.tables import UserTable
from ..lists.catalogue import Catalogue


def _known(table: UserTable, name: str) -> Array:
    """These catalogues write -1 for what they lack. As a missing value it would also hide a spin of -1."""
    values = table.numbers(name, empty_ok=True, infinite_ok=True)
    return np.where(values < 0, np.nan, values)


class OgcText(Catalogue):
    name, title = "ogc-text", "a text table of 3-OGC or 4-OGC"
    heading = ("gpstime", "name", "triggered", "pastro", "ifar")
    renames: ClassVar = {"gps_time": "gpstime", "id": "name", "ifos": "triggered"}

    def derived(self, table: UserTable) -> dict[str, Array]:
        found = {"ifar_yr": _known(table, "ifar"), "p_astro": _known(table, "pastro")}
        # 4-OGC's sub-threshold table calls both masses M1_template.
        masses = [column for column in table.columns if column[0] in ("m1_template", "m2_template")]
        for name, column in zip(("mass1", "mass2"), masses, strict=False):
            found[name] = replace(table, columns=[column]).numbers(column[0])
        return found


class OgcHdf(Catalogue):
    name, title = "ogc-hdf", "the HDF5 file of an Open Gravitational-wave Catalog"
    heading = ("h1_end_time", "l1_end_time", "name", "stat", "mass1", "mass2")
    renames: ClassVar = {"far_per_yr": "far"}

    def derived(self, table: UserTable) -> dict[str, Array]:
        detectors = [name for name in ("h1", "l1", "v1") if f"{name}_end_time" in table]
        times = np.array([table.seconds(f"{name}_end_time", empty_ok=True) for name in detectors])
        triggered = times > 0
        table.refuse(
            triggered.sum(axis=0) == 0, "h1_end_time", "is no time, nor has another detector one. Copy the file again."
        )
        found = {"gps_time": np.where(triggered, times, 0).sum(axis=0) / triggered.sum(axis=0)}
        found["ifos"] = np.array(["".join(np.array(detectors)[row]) for row in triggered.T], str)
        found["p_astro"] = _known(table, "pastro")
        if "ifar" in table:  # in years, though the catalogue's description says per year
            found["ifar_yr"] = _known(table, "ifar")
        if len(set(names := table.cells("name"))) == len(names):  # a name gives only the second
            found["id"] = np.array(names, str)
        if all(f"{name}_reduced_chisq" in table for name in detectors):
            snr, chisq = (
                np.array([_known(table, f"{name}_{what}") for name in detectors]) for what in ("snr", "reduced_chisq")
            )
            reweighted = snr / ((1 + np.fmax(chisq, 1) ** 3) / 2) ** (1 / 6)
            found["rho_hat"] = np.sqrt(np.sum(np.where(triggered, reweighted, 0) ** 2, axis=0))
        return found


CATALOGUES = (OgcText(), OgcHdf())

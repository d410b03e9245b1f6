"""Bursts' fluences, from tables and from public catalogues."""

import numpy as np
import pytest

from gwgbm_workflow.sources.gamma.table import read_gamma


def read(folder, heading, *cells):
    rows = "".join(f"{1187008884 + 10 * row},{cell}\n" for row, cell in enumerate(cells))
    (folder / "gamma.csv").write_text(f"gps_time,{heading}\n{rows}", encoding="utf-8")
    return read_gamma(folder / "gamma.csv")


@pytest.mark.parametrize(
    ("heading", "cell", "band"),
    [
        ("fluence", "2.8e-7", ""),
        ("Fluence (erg/cm²)", "2.8E-07", ""),
        ("fluence (1e-7 erg/cm2)", "2.8", ""),
        ("Fluence (50-300 keV) [J/m^2]", "2.8e-10", "50-300 keV"),
    ],
)
def test_units_and_bands(tmp_path, heading, cell, band):
    found = read(tmp_path, heading, cell).row(0)
    assert (found["fluence"], found["fluence_band"]) == (pytest.approx(2.8e-7, rel=1e-9), band)


def test_a_bad_cell_is_unknown(tmp_path):
    found = read(tmp_path, "fluence", "<3e-7", "bright", "", "-999", "0", "inf", "2e-6")
    np.testing.assert_equal(found["fluence"], [np.nan] * 6 + [2e-6])


@pytest.mark.parametrize(("heading", "message"), [("fluence", "more than any"), ("fluence (ph/cm2)", "converted")])
def test_a_column_in_another_unit_is_left_out_with_the_reason(tmp_path, heading, message):
    found = read(tmp_path, heading, "0.5", "2.8")
    assert len(found) == 2 and found.lacks("fluence").all() and message in found.faults["fluence"]


@pytest.mark.parametrize(
    ("name", "burst", "fluence", "band"),
    [
        ("fermigbrst_2008_2022.csv", "GRB170817529", 2.7914e-7, "10-1000 keV"),
        ("swift_grb_table.tsv", "GRB230911C", 3.8e-7, "15-150 keV"),
        ("grbweb_Summary_table.txt", "GRB170817A", 2.7914e-7, "that of the instrument"),
    ],
)
def test_public_catalogues(data, name, burst, fluence, band):
    found = read_gamma(data / "lists/gamma" / name)
    row = found.row(found["id"].tolist().index(burst))
    assert row["fluence"] == pytest.approx(fluence, rel=1e-9) and row["fluence_band"].startswith(band)

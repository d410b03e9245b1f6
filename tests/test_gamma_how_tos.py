"""The manual's pages on input, followed as a user would. Triggers are simulated; the orbit and Swift map are real."""

import shutil

import healpy
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from gwgbm_workflow.core import limits
from gwgbm_workflow.formats.times import utc_from_gps
from gwgbm_workflow.sources.gamma.table import read_gamma
from gwgbm_workflow.sources.gw.table import read_gw
from tests import manual
from tests.cases import blob
from tests.gbm_files import GPS, MET, write_window
from tests.workflows import Tables, make_and_run


def write_gw(folder, times, prob, segment):
    healpy.write_map(folder / "gw.fits", prob, dtype=float, extra_header=[("LOGBCI", 5.0)])
    (folder / "gw.csv").write_text("gps_time,skymap\n" + "".join(f"{time},gw.fits\n" for time in times))
    (folder / "gw_segments.txt").write_text("{} {}".format(*segment))


def test_targeted_search_how_to(data, tmp_path):
    rng = np.random.default_rng(0)
    (tmp_path / "poshist").mkdir()
    orbit = shutil.copy(data / "gbm/real/glg_poshist_all_151013_v00_cut.fit", tmp_path / "poshist")
    bursts = {5: 40, 15: 90, 25: 300, 35: 25}
    for index in range(40):
        bins = [(rng.integers(-450, 450) * 0.064, 0.064 * 2 ** rng.integers(7), t, rng.uniform(5, 8)) for t in (0, 2)]
        if index in bursts:
            bins.insert(0, (1.984, 0.512, 1, bursts[index]))
        write_window(tmp_path / f"gbm_results/{index}", MET + 60 * index, bins, f"v1.{index % 2}")
    utc = [utc_from_gps(GPS + 60 * index + 2) for index in bursts]
    (tmp_path / "bursts.csv").write_text("trigger_time,t90\n" + "".join(f"{time},0.5\n" for time in utc))
    write_gw(tmp_path, GPS + np.array([100, 700, 1500, 1900]), blob(8, 10, 10, 40), (GPS - 1000, GPS + 4000))
    ini = manual.blocks("gbm.md", "ini")[0]
    (tmp_path / "gbm.ini").write_text(f"{ini}[followup]\ncandidates = 1\nbackground = 0\n")

    manual.follow("gbm.md", tmp_path)

    tables = Tables(tmp_path / "joint")
    best = tables.foreground[0]
    assert (best["gw_time"], best["dt"], best["llr"]) == (GPS + 1500, pytest.approx(1.984), 300)
    rows = fits.getdata(orbit)
    good = (rows["FLAGS"] & 2 == 0) & (rows["SCLK_UTC"] > MET - 30) & (rows["SCLK_UTC"] < MET + 2370)
    assert tables.summary["foreground_time_s"] == pytest.approx(good.sum(), abs=3)


def test_other_instrument_how_to(data, tmp_path):
    table, segments = manual.blocks("other-instrument.md", "text")
    (tmp_path / "bat.csv").write_text(table)
    (tmp_path / "bat_segments.txt").write_text(segments)
    (tmp_path / "bat.ini").write_text(manual.blocks("other-instrument.md", "ini")[0])
    swift = Table.read(shutil.copy(data / "gbm/real/swift_skymap.multiorder.fits", tmp_path / "bat-1.multiorder.fits"))
    order = (np.log2(swift["UNIQ"]) // 2 - 1).astype(int)
    centres = healpy.pix2vec(2**order, swift["UNIQ"] - 4 * 4**order, nest=True)
    prob = swift["PROBDENSITY"] * healpy.nside2pixarea(2**order)
    gw = blob(128, *(angle.item() for angle in healpy.vec2ang(np.array(centres) @ prob, lonlat=True)), 30)
    write_gw(tmp_path, [1404681137.25, 1404682000], gw, (1404680400, 1404684000))

    tables = make_and_run(tmp_path / "bat", tmp_path / "bat.ini")

    (pair,) = tables.foreground
    assert (pair["gamma_id"], pair["spectrum"], pair["duration"], pair["dt"]) == ("bat-1", "cutoff-soft", 0.256, 2)
    visible = healpy.ang2vec(250, -10, lonlat=True) @ centres < np.cos(np.radians(68.5))
    overlap = len(gw) * np.sum(gw[healpy.vec2pix(128, *centres)] * prob * visible) / prob.sum()
    assert pair["i_sky"] == pytest.approx(overlap * (1 + np.cos(np.radians(68.5))) / 2, rel=0.01)
    assert {row["gamma_id"] for row in tables.background} == {"bat-1", "bat-2", "bat-3"}


def test_the_tables_of_the_page_on_inputs(tmp_path):
    readers = read_gw, read_gamma
    for text, read, time_us in zip(
        manual.blocks("inputs.md", "text"), readers, (1187008882445000, 1187008884465000), strict=True
    ):
        (tmp_path / "t.csv").write_text(text)
        assert read(tmp_path / "t.csv")["time_us"].tolist() == [time_us]


@pytest.mark.parametrize("name", [name for name in vars(limits) if name.startswith("MAX_")])
def test_each_limit_is_stated(name):
    page, limit = (manual.DOCS / "limits.md").read_text(), getattr(limits, name)
    for value in limit.values() if isinstance(limit, dict) else [limit]:
        assert (f" {value // 10**6:,} MB" if name.endswith("BYTES") else f" {value:,} ") in page

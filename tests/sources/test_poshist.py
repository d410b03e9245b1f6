import numpy as np
import pytest
from astropy.io import fits

from gwgbm_workflow.core import spans
from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.sources.gamma import poshist
from tests.gbm_files import GPS, seconds, write_map, write_poshist

REAL = "gbm/real/glg_poshist_all_151013_v00_cut.fit"


def test_the_earth_is_where_the_gbm_tools_put_it(data):
    history = poshist.read([data / REAL])
    for path in data.glob("gbm/made/v1.?/Event*.fit"):
        met, header = fits.getval(path, "TRIGTIME"), fits.getheader(path, 1)
        ((ra, dec, radius),) = history.earth(spans.microseconds([met + 662342413]))
        assert (ra, dec) == pytest.approx((header["GEO_RA"], header["GEO_DEC"]), abs=1e-3)
        assert radius == pytest.approx(header["GEO_RAD"], abs=0.04)


def test_good_time_leaves_out_two_passages_through_the_anomaly(data):
    history, rows = poshist.read([data / REAL]), fits.getdata(data / REAL)
    in_saa = rows["FLAGS"] & 2 > 0
    passages = spans.subtract(history.covered, history.good_time)
    assert len(passages) == 2
    assert spans.duration_s(passages) == pytest.approx(in_saa.sum(), abs=5)
    assert spans.contains(passages, spans.microseconds(rows["SCLK_UTC"][in_saa] + 662342413)).all()


def test_overlapping_days_join_and_nothing_is_assumed_across_a_gap(tmp_path):
    """In sunkit-instruments issue 129, a time in a gap took the state of minutes later."""
    write_poshist(tmp_path / "b.fit", [*range(40, 60), *range(80, 101)])
    write_poshist(tmp_path / "a.fit", range(50), saa=range(10, 20))
    history = poshist.read([tmp_path / "b.fit", tmp_path / "a.fit"])
    assert seconds(history.good_time) == [[0, 9], [20, 59], [80, 100]]
    earth = history.earth(spans.microseconds(GPS + np.array([45.5, 70, 150])))
    assert earth[0] == pytest.approx([225.5, 0, 30], abs=0.01)
    assert np.isnan(earth[1:]).all()


def test_the_last_version_of_each_day_is_found(tmp_path):
    """In sunpy issue 7147, a day went missing because only v00 was looked for."""
    names = [f"glg_poshist_all_{name}.fit" for name in ("141013_v00", "141013_v02", "141014_v01")]
    for folder, name in zip("cba", names, strict=True):
        write_poshist(tmp_path / folder / name, range(3))
    assert [path.name for path in poshist.find([tmp_path])] == names[1:]


def test_wrong_and_truncated_files(tmp_path):
    with pytest.raises(InputError, match="holds no file named glg_poshist"):
        poshist.find([tmp_path])
    write_map(tmp_path / "map.fit")
    with pytest.raises(InputError, match=r"map\.fit: is not a GBM position history"):
        poshist.find([tmp_path / "map.fit"])
    write_poshist(path := tmp_path / "a.fit", range(1000))
    path.write_bytes(path.read_bytes()[:10000])
    with pytest.raises(InputError, match=r"a\.fit: is truncated"):
        poshist.read([path])

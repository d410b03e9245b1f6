import numpy as np
import pytest
from astropy.table import Table

from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.sources.gamma.table import read_gamma
from gwgbm_workflow.sources.gw.table import read_gw

GW = """gps_time,ifar_yr,rho_hat,ifos,skymap,log_bci,spin1z
1187008882.445,5270.87,32.4,"V1, h1 L1",maps/a.fits,11.97,0.02
1187000000,0.001,7.5,HL,/data/b.fits,,
"""
GAMMA = """gps_time,duration,spectrum,llr,skymap,ra_deg,dec_deg,sigma_deg,q_gamma
1187008884.465,0.512,Normal,72.51,a.fits,,,,0.00191
1187008884.305,0.064, HARD ,14.32,,187,-30,8,0.92
"""


def saved(folder, text):
    (path := folder / "t.csv").write_text(text)
    return path


def test_gw_rows_come_in_time_order_with_absolute_paths(tmp_path):
    table = read_gw(saved(tmp_path, GW))
    assert table["id"].tolist() == ["1187000000.000000", "1187008882.445000"]
    assert table["ifos"].tolist() == ["H1L1", "H1L1V1"]
    assert table["skymap"].tolist() == ["/data/b.fits", str(tmp_path / "maps/a.fits")]
    np.testing.assert_equal(table["log_bci"], [np.nan, 11.97])
    assert table["spin1z"].tolist() == [0, 0.02]
    assert np.isnan(table["mass1"]).all()


def test_gamma_rows_may_mix_maps_and_positions(tmp_path):
    table = read_gamma(saved(tmp_path, GAMMA))
    assert table["id"].tolist() == ["1187008884.305000_0.064_hard", "1187008884.465000_0.512_normal"]
    assert table["skymap"].tolist() == ["", str(tmp_path / "a.fits")]
    np.testing.assert_equal(table["sigma_deg"], [8, np.nan])


def test_a_float32_duration_is_the_same_template(tmp_path):
    table = Table.read(saved(tmp_path, GAMMA))
    table["duration"] = table["duration"].astype(np.float32)
    table.write(tmp_path / "t.fits")
    np.testing.assert_equal(read_gamma(tmp_path / "t.fits").table, read_gamma(tmp_path / "t.csv").table)


def test_only_the_time_is_always_needed(tmp_path):
    table = read_gamma(saved(tmp_path, GAMMA.replace("0.92", "").replace("spectrum,llr", "a,b").replace("a.fits", "")))
    np.testing.assert_equal([table["q_gamma"], table["llr"]], [[np.nan, 0.00191], [np.nan, np.nan]])
    assert table["id"].tolist() == ["1187008884.305000_0.064", "1187008884.465000_0.512"]
    np.testing.assert_equal(read_gw(saved(tmp_path, GW.replace("7.5", "nan")))["rho_hat"], [np.nan, 32.4])


def test_a_table_with_no_rows_is_no_error(tmp_path):
    assert len(read_gamma(saved(tmp_path, GAMMA.splitlines()[0]))["id"]) == 0
    assert len(read_gw(saved(tmp_path, GW.splitlines()[0]))["id"]) == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.064", "0", "line 3: duration = '0' must be above 0"),
        (".305,0.064, HARD", ".465,0.512,normal", "line 2 and line 3 are the same trigger twice"),
        ("-30", "", "line 3: dec_deg = '' is empty"),
        ("-30", "120", "line 3: dec_deg = '120' is not a declination"),
        (",8,", ",0,", "line 3: sigma_deg = '0' must be above 0"),
        ("0.92", "-0.08", "not its logarithm"),
        ("sigma_deg", "error", "no column sigma_deg"),
        ("q_gamma", "earth_ra_deg", "no column earth_dec_deg"),
    ],
)
def test_gamma_traps(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_gamma(saved(tmp_path, GAMMA.replace(old, new)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,gps_time\nG1,1187000001\nG2,1187000002\nG1,1187000003", "line 2 and line 4 have the same id 'G1'"),
        ("id,gps_time\nG1,1187010000\nG2,1187010000", "same trigger twice.*rounded times"),
        (GW.replace("0.001", "-1"), "line 3: ifar_yr = '-1' must be above 0"),
        (GW.replace("HL", "2"), "line 3: ifos = '2' is not a list of detectors"),
        (GW.replace("HL", "LLO"), "line 3: ifos = 'LLO' is not a list of detectors"),
        (GW.replace("HL", "nan"), "line 3: ifos = 'nan' is not a list of detectors"),
        (GW.replace("0.02", "2"), "line 2: spin1z"),
        (GW.replace("5270.87", "6e-12").replace("0.001", "3e-8"), "looks like a false-alarm rate"),
    ],
)
def test_gw_traps(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_gw(saved(tmp_path, text))


def test_a_far_in_place_of_the_ifar_is_told_by_the_snr(tmp_path):
    rng = np.random.default_rng(1)
    rho_hat = 6 + rng.exponential(0.5, 60)
    ifar = 1e-4 * np.exp(4 * (rho_hat - 6) + rng.normal(0, 0.3, 60))
    table = Table({"gps_time": 1187000000 + np.arange(60), "rho_hat": rho_hat, "ifar_yr": ifar})
    table.write(tmp_path / "ifar.csv")
    assert read_gw(tmp_path / "ifar.csv")["ifar_yr"] == pytest.approx(ifar)
    table["ifar_yr"] = 1 / ifar
    table.write(tmp_path / "far.csv")
    with pytest.raises(InputError, match="falls as rho_hat rises"):
        read_gw(tmp_path / "far.csv")

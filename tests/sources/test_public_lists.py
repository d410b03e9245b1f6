"""Every public list is read as it is, and agrees with the csv module, numpy and astropy."""

import csv
import shutil

import healpy
import numpy as np
import pytest
from astropy.coordinates import angular_separation
from astropy.table import Table
from astropy.time import Time
from astropy.utils import iers

from gwgbm_workflow.core import spans
from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.sources.gamma.gamma_maps import trigger_map
from tests import lists

UNIFORM = "missing-maps = uniform"
CORE, TAIL = 3.7 / 1.5152, 14 / 1.5152


@pytest.fixture(autouse=True)
def offline():
    with iers.conf.set_temp("auto_download", False):
        yield


def rows_of(path, **options):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, **options))


def numbers(rows, name, *missing):
    values = np.array([float(row[name].strip() or "nan") for row in rows])
    return np.where(np.isin(values, missing), np.nan, values)


def assert_same(found, gps_time, ids=None, **expected):
    """Compare with columns in the file's order."""
    order = np.argsort(gps_time, kind="stable") if ids is None else np.lexsort((ids, np.round(gps_time, 5)))
    np.testing.assert_allclose(found["time_us"] / 1e6, np.asarray(gps_time)[order], rtol=0, atol=3e-6)
    assert ids is None or found["id"].tolist() == np.array(ids)[order].tolist()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], np.asarray(values, float)[order], rtol=1e-4, err_msg=name)


def test_each_list_in_the_trigger_index(data, tmp_path):
    path = data / "lists/gw/trigger_index_alltrigs.csv"
    everything, keys = (
        rows_of(path),
        "columns = id:name ifar_yr:ifar p_astro:pastro total_mass:mass\nmissing-values = -1",
    )
    for name in {row["source"] for row in everything}:
        rows = [row for row in everything if row["source"] == name]
        found = lists.gw(tmp_path, f"triggers = {path}\n{keys}\nrows = source:{name}")
        values = {"ifar_yr": "ifar", "p_astro": "pastro", "total_mass": "mass", "snr": "snr"}
        ids = [row["name"] for row in rows]
        assert_same(
            found, numbers(rows, "gps"), ids, **{ours: numbers(rows, theirs, -1) for ours, theirs in values.items()}
        )
        assert found.dropped == {"not among the chosen rows": 1814 - len(rows)}


def test_ias_with_its_infinite_and_zero_ifars(data, tmp_path):
    rows = rows_of(path := data / "lists/gw/IAS_O3a_triggers.csv")
    found = lists.gw(
        tmp_path, f"triggers = {path}\ncolumns = gps_time:time id:name ifar_yr:ifar p_astro:pastro ifos:trig"
    )
    same = {name: numbers(rows, name) for name in ("mass1", "mass2", "spin1z", "stat")}
    assert_same(found, numbers(rows, "time"), ifar_yr=numbers(rows, "ifar"), p_astro=numbers(rows, "pastro"), **same)
    assert (np.isinf(found["ifar_yr"]).sum(), found["ifar_yr"].min(), set(found["ifos"])) == (21, 0, {"H1L1"})


def test_o4_alerts_with_fars_of_zero(data, tmp_path):
    rows = rows_of(path := data / "lists/gw/o4_alerts_GraceDB.csv")
    found = lists.gw(tmp_path, f"triggers = {path}\ncolumns = gps_time:GPSTime far_per_yr:FAR id:EventName")
    ifar = [1 / far if far else np.inf for far in numbers(rows, "FAR")]
    assert_same(found, numbers(rows, "GPSTime"), [row["EventName"] for row in rows], ifar_yr=ifar)
    assert (np.isinf(found["ifar_yr"]).sum(), np.sum(found["significant"] == "High")) == (25, 137)


def test_the_one_table_without_times_is_refused_with_its_columns(data, tmp_path):
    with pytest.raises(InputError, match=r"Its columns are eventname, detectors, .*columns = .*gps_time:HEADING"):
        lists.gw(tmp_path, f"triggers = {data}/lists/gw/o4_alerts_GWSkyNet.csv")


@pytest.mark.parametrize("name", ["3-OGC_top.txt", "4OGC_top.txt", "4OGC_sub30.txt"])
def test_ogc_text(data, tmp_path, name):
    cells = np.loadtxt(path := data / "gw/catalogs" / name, str)
    p_astro, ifar = (np.where(values == -1, np.nan, values) for values in cells[:, 5:7].astype(float).T)
    masses = {"mass1": cells[:, 10], "mass2": cells[:, 11]} if "sub30" in name else {}
    found = lists.gw(tmp_path, f"triggers = {path}\nsingle-detector = yes")
    assert_same(found, cells[:, 2].astype(float), cells[:, 1], p_astro=p_astro, ifar_yr=ifar, **masses)
    singles = sum(len(triggered) == 1 for triggered in cells[:, 4])
    assert lists.gw(tmp_path, f"triggers = {path}").dropped.get("seen by one detector", 0) == singles


def test_live_time_from_each_detectors_segments(data, tmp_path):
    keys = " ".join(f"{name}:{data}/lists/gw/segments/o[123]*_{name}_times.dat" for name in ("H1", "L1", "V1"))
    keys = f"triggers = {data}/gw/catalogs/4OGC_top.txt\ndetector-segments = {keys}"
    edges = np.concatenate([np.loadtxt(path)[:, :2] for path in data.glob("lists/gw/segments/o[123]*")])
    order = np.argsort(edges.ravel())
    observing, length = np.cumsum(np.tile([1, -1], len(edges))[order])[:-1], np.diff(edges.ravel()[order])

    assert spans.duration_s(lists.gw(tmp_path, keys).segments) == length[observing >= 2].sum()
    assert length[observing >= 2].sum() / 86400 == pytest.approx(445.4, abs=0.05)
    assert (
        spans.duration_s(lists.gw(tmp_path, f"{keys}\nsingle-detector = yes").segments) == length[observing >= 1].sum()
    )


def test_perera(data, tmp_path):
    rows = rows_of(path := data / "lists/gamma/perera_et_al_2026_gbm_grb_catalog.csv")
    ra_error, dec_error = (
        (numbers(rows, f"{a}_err_plus") + numbers(rows, f"{a}_err_minus")) / 2 for a in ("ra", "dec")
    )
    variance = ((ra_error * np.cos(np.radians(numbers(rows, "dec_median")))) ** 2 + dec_error**2) / 2
    values = {"duration": "duration", "snr": "snr", "p_astro": "pastro", "far_hz": "FAR", "pbat": "pbat"}

    found = lists.gamma(tmp_path, f"triggers = {path}\n{UNIFORM}")

    expected = {ours: numbers(rows, theirs) for ours, theirs in values.items()}
    expected |= {f"{axis}_deg": numbers(rows, f"{axis}_median") + 0 * variance for axis in ("ra", "dec")}
    assert_same(found, Time([row["trigtime"] for row in rows]).gps, sigma_deg=np.sqrt(variance + CORE**2), **expected)
    assert (len(found), found.remarks) == (6754, {"no sky map: taken as uniform": 49})


def test_gbm_triggers_keep_bursts_and_only_gbms_own_positions(data, tmp_path):
    everything = rows_of(path := data / "lists/gamma/gbm_trigcat_2008_2026.csv")
    rows = [row for row in everything if row["trigger_type"] == "GRB"]
    own = np.array([1 if "GBM" in row["localization_source"] else np.nan for row in rows])

    found = lists.gamma(tmp_path, f"triggers = {path}")

    width = numbers(rows, "error_radius") / 1.5152 * own
    expected = {"sigma_deg": np.hypot(width, CORE), "tail_sigma_deg": np.hypot(width, TAIL)}
    expected |= {"ra_deg": numbers(rows, "ra") * own, "trigger_timescale": numbers(rows, "trigger_timescale")}
    assert_same(found, Time([row["trigger_time"] for row in rows]).gps, [row["name"] for row in rows], **expected)
    assert (len(found), found.dropped) == (4182, {"not classified as a burst": 12319 - 4182})
    all_kinds = " ".join({f"trigger_type:{row['trigger_type']}" for row in everything})
    assert len(lists.gamma(tmp_path, f"triggers = {path}\nrows = {all_kinds}\n{UNIFORM}")) == 12319


@pytest.mark.parametrize(
    "keys", ["", "missing-maps = drop", "columns = utc:trigger_time ra_deg:ra dec_deg:dec sigma_deg:error_radius"]
)
def test_grb_170817a_is_not_put_on_the_galaxy_that_the_gw_map_found(data, tmp_path, keys):
    found = lists.gamma(tmp_path, f"triggers = {data}/lists/gamma/gbm_trigcat_2008_2026.csv\n{keys}")

    assert np.ptp(trigger_map(found.row(found["id"].tolist().index("GRB170817529"))).prob) == 0


def test_gbm_bursts_alone_and_joined_to_their_positions(data, tmp_path):
    rows = rows_of(path := data / "lists/gamma/fermigbrst_2008_2022.csv")
    gps_time = Time([f"{row['trigger_time'][:10]}T{row['trigger_time'][10:]}" for row in rows]).gps
    found = lists.gamma(tmp_path, f"triggers = {path}\n{UNIFORM}")
    assert_same(
        found, gps_time, [row["name"] for row in rows], t90=numbers(rows, "t90"), fluence=numbers(rows, "fluence")
    )

    positions = lists.gamma(tmp_path, f"triggers = {path.parent}/gbm_trigcat_2008_2026.csv")
    joined = lists.gamma(tmp_path, f"triggers = {path} {path.parent}/gbm_trigcat_2008_2026.csv")

    assert joined.dropped["joined to the same trigger in an earlier file"] == 3392
    np.testing.assert_equal(joined["t90"][np.isin(joined["id"], found["id"])], found["t90"])
    for name in "id", "ra_deg", "sigma_deg", "followed_up":
        np.testing.assert_equal(joined[name], positions[name])


def test_gbm_bursts_in_fits_with_mjds(data, tmp_path):
    table = Table.read(path := data / "lists/gamma/fermigbrst_flnc_band_mjd.fits")
    day = np.floor(table["trigger_time"].data)
    gps_time = Time(day, format="mjd").gps + (table["trigger_time"].data - day) * 86400
    own = np.where(table["error_radius"] >= 1, 1, np.nan)

    found = lists.gamma(tmp_path, f"triggers = {path}")

    assert_same(
        found, gps_time, [name.strip() for name in table["name"]], t90=table["t90"], dec_deg=table["dec"].data * own
    )
    by_utc = lists.gamma(tmp_path, f"triggers = {path.parent}/fermigbrst_2008_2022.csv\n{UNIFORM}")
    assert np.abs(by_utc["time_us"][np.isin(by_utc["id"], found["id"])] - found["time_us"]).max() < 1000


def test_swift_keeps_the_bursts_that_it_found_itself(data, tmp_path):
    everything = rows_of(path := data / "lists/gamma/swift_grb_table.tsv", delimiter="\t")
    others = ("Fermi", "INTEGRAL", "AGILE", "MAXI", "IPN", "HETE", "iPTF", "GUANO", "GUNAO")
    own = [row for row in everything if not any(word in row["Trigger Number"] for word in others)]
    rows = [
        {key.split(" [")[0]: cell.replace("n/a", "") for key, cell in row.items()}
        for row in own
        if row["Time [UT]"] != "n/a"
    ]
    gps_time = Time([f"20{row['GRB'][:2]}-{row['GRB'][2:4]}-{row['GRB'][4:6]} {row['Time']}" for row in rows]).gps
    for row in rows:
        row |= {
            name: "" if " to " in row[name] else row[name].lstrip("~>") for name in ("BAT T90", "BAT 90% Error Radius")
        }
    width = numbers(rows, "BAT 90% Error Radius") / 60 / 2.146 + 0 * numbers(rows, "BAT RA (J2000)")

    found = lists.gamma(tmp_path, f"triggers = {path}\n{UNIFORM}")

    expected = {
        "t90": numbers(rows, "BAT T90"),
        "sigma_deg": width,
        "ra_deg": numbers(rows, "BAT RA (J2000)") + 0 * width,
    }
    assert_same(found, gps_time, [f"GRB{row['GRB']}" for row in rows], **expected)
    assert found.dropped == {
        "not found by Swift on its own": 1804 - len(own),
        "listed with no time": len(own) - len(rows),
    }


def test_choosing_rows_does_not_shorten_a_catalogues_live_time(data, tmp_path):
    keys = f"triggers = {data}/lists/gamma/swift_grb_table.tsv\n{UNIFORM}\ncolumns = duration:t90"
    whole, one = lists.gamma(tmp_path, keys), lists.gamma(tmp_path, f"{keys}\nrows = GRB:230911C")

    assert (one["duration"].tolist(), one.segments.tolist()) == ([16.21], whole.segments.tolist())
    assert spans.duration_s(one.segments) == pytest.approx(np.ptp(whole["time_us"]) / 1e6, abs=7200)


def test_two_catalogues_that_name_the_same_bursts_differently_are_warned_of(data, tmp_path):
    found = lists.gamma(
        tmp_path, f"triggers = {data}/lists/gamma/perera* {data}/lists/gamma/fermigbrst_2008*\n{UNIFORM}"
    )

    assert any("Warning" in note and "each counts twice" in note for note in found.notes)


def test_grbweb(data, tmp_path):
    cells = np.loadtxt(path := data / "lists/gamma/grbweb_Summary_table.txt", str, encoding="utf-8")
    rows = [dict(enumerate(row)) for row in cells.tolist()]
    day, fraction = np.divmod(numbers(rows, 14), 1)
    own = np.where(cells[:, 13] == "True", 1, np.nan) + 0 * numbers(rows, 5, -999)

    found = lists.gamma(tmp_path, f"triggers = {path}\n{UNIFORM}")

    gps_time = Time(day, format="mjd").gps + fraction * 86400
    assert_same(found, gps_time, cells[:, 0], t90=numbers(rows, 6, -999), ra_deg=numbers(rows, 3) * own)


def test_maps_with_gbms_systematic_error_hold_swifts_positions_about_as_often_as_they_claim(data, tmp_path):
    perera = lists.gamma(
        tmp_path, f"triggers = {data}/lists/gamma/perera_et_al_2026_gbm_grb_catalog.csv\nmissing-maps = drop"
    )
    swift = lists.gamma(tmp_path, f"triggers = {data}/lists/gamma/swift_grb_table.tsv\nmissing-maps = drop")
    levels = []
    for i, j in np.argwhere(np.abs(swift["time_us"][:, None] - perera["time_us"]) < 30e6):
        prob = trigger_map(perera.row(j), 64).prob
        levels.append(prob[prob > prob[healpy.ang2pix(64, swift["ra_deg"][i], swift["dec_deg"][i], True, True)]].sum())

    assert len(levels) > 150
    assert [np.mean(np.array(levels) < level) for level in (0.5, 0.9)] == pytest.approx([0.5, 0.9], abs=0.08)


def test_gbms_own_maps_are_matched_by_name_or_by_time(data, tmp_path):
    (tmp_path / "maps/2018").mkdir(parents=True)
    older, newer, other = (
        tmp_path / f"maps/2018/glg_healpix_all_bn{n}.fit" for n in ("180417689_v00", "180417689_v01", "231012231_v00")
    )
    for path, number in (older, 231012231), (newer, 180417689), (other, 231012231):
        shutil.copyfile(data / f"gbm/real/glg_healpix_all_bn{number}.fit", path)

    by_name = lists.gamma(tmp_path, f"triggers = {data}/lists/gamma/gbm_trigcat_2008_2026.csv\nmaps = maps")

    mapped = by_name.take(by_name["skymap"] != "")
    assert dict(zip(mapped["id"], mapped["skymap"], strict=True)) == {
        "GRB180417689": str(newer),
        "GRB231012231": str(other),
    }
    peak = healpy.pix2ang(128, trigger_map(mapped.row(1)).prob.argmax(), nest=True, lonlat=True)
    assert np.degrees(angular_separation(*np.radians([*peak, mapped["ra_deg"][1], mapped["dec_deg"][1]]))) < 2

    (tmp_path / "t.csv").write_text("met\n545675569.5\n545675571.0\n718781560\n")
    (tmp_path / "on.txt").write_text("1200000000 1400000000\n")
    by_time = lists.gamma(tmp_path, f"triggers = t.csv\nsegments = on.txt\nmaps = maps\n{UNIFORM}")
    assert by_time["skymap"].tolist() == ["", str(newer), ""]

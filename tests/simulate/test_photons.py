import configparser
import csv
import gzip

import numpy as np
import pytest
from astropy.io import fits
from astropy.time import Time
from scipy import integrate, special, stats
from scipy.spatial.transform import Rotation

from gwgbm_workflow.core import gbm, sky, spans
from gwgbm_workflow.formats.segments import read_segments
from gwgbm_workflow.simulate.detectors import Network
from gwgbm_workflow.simulate.photons import archive, background, bursts, events, fits_files, orbit, spectra
from gwgbm_workflow.sources.gamma import poshist
from gwgbm_workflow.sources.gw.table import read_gw
from tests.support import call

US = 1_000_000
MET_0 = round(Time("2001-01-01T00:00:00", scale="utc").gps)
MIDNIGHT = 1167264018  # of 2017-01-01, after a leap second
GRB_170817A = (1187008884.1, 197.45, -23.38)
SHORT = ("--photons", "--hours", 0.01, "--signals", 0, "--background-scale", 0.05, "--nside", 8)


def simulate(folder, *flags):
    call("simulate", "--output-dir", folder, *flags)
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def sky_of(start_s, end_s, scale, asked=(), spikes=None):
    live = orbit.good_time(start_s, end_s)
    none = {"time_us": np.zeros(0, int), "detector": np.zeros(0, str), "counts": np.zeros(0)}
    return events.Sky(live, scale, bursts.requested(asked, live), spikes or none)


def group_counts(detector, channel):
    return np.histogram(channel, np.array(gbm.group_edges(detector)) - 0.5)[0]


def vectors(rows, name, axes="XYZ"):
    return np.column_stack([rows[f"{name}_{axis}"] for axis in axes]).astype(float)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("photons")
    flags = ("--photons", "--start-time", 1187008600, "--hours", 0.12, "--background-scale", 0.1, "--signals", 1)
    call("simulate", "--output-dir", folder, *flags, "--nside", 8, "--burst", *GRB_170817A, 5, 0.5)
    return folder


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """Two orbits, with two slews and two passages of the SAA."""
    path = tmp_path_factory.mktemp("orbit") / "history.fit"
    fits_files.write_position_history(path, 1187009000, 1187020418)
    return path


def test_energy_per_photon_matches_closed_forms_and_quadrature():
    def cut_off(low, high, power, scale=1000):
        return scale**power * special.gamma(power) * np.diff(special.gammainc(power, [low / scale, high / scale]))[0]

    def band(low, high, power, alpha, beta, peak):
        fold = peak / (2 + alpha)
        joint = (alpha - beta) * fold
        norm = joint ** (alpha - beta) * np.exp(beta - alpha)
        below = integrate.quad(lambda e: e ** (alpha + power) * np.exp(-e / fold), low, min(joint, high))[0]
        return below + integrate.quad(lambda e: norm * e ** (beta + power), min(joint, high), high)[0]

    kev = [cut_off(1, 1e4, 1.5) / cut_off(50, 300, 0.5)]
    kev += [band(1, 1e4, 1, *shape) / band(50, 300, 0, *shape) for shape in ((-1, -2.3, 230), (-1.9, -3.7, 70))]

    assert spectra.erg_per_photon() / 1.602177e-9 == pytest.approx(kev, rel=1e-4)


def test_the_position_history_is_a_survey_orbit(history):
    rows = fits.getdata(history, 1)
    position, quaternion = vectors(rows, "POS"), vectors(rows, "QSJ", "1234")
    attitude, distance = Rotation.from_quat(quaternion), np.linalg.norm(position, axis=1)
    earth_zenith = np.degrees(np.arccos(attitude.inv().apply(-position)[:, 2] / distance))
    steps, spin = (attitude[:-1].inv() * attitude[1:]).as_rotvec(), vectors(rows, "WSJ", "123")

    assert np.array_equal(rows["SCLK_UTC"] + MET_0, np.arange(1187009000, 1187020419))
    assert np.degrees(np.arcsin(6378137 / distance)) == pytest.approx(67.3, abs=1e-4)
    assert np.abs(np.gradient(position, axis=0) - vectors(rows, "VEL"))[1:-1].max() < 1
    assert np.mean(np.abs(earth_zenith - 130) < 1e-3) == pytest.approx(1 - 600 / 5709, abs=0.005)
    assert 0.2 < np.degrees(np.linalg.norm(steps, axis=1)).max() < 0.3
    assert np.abs(steps - (spin[1:] + spin[:-1]) / 2).max() < 2e-5
    assert np.abs(np.diff(quaternion, axis=0)).max() < 0.003
    assert np.abs(np.degrees(np.arcsin(position[:, 2] / distance)) - rows["SC_LAT"]).max() < 1e-3


def test_the_saa_lies_over_the_south_atlantic_and_the_rate_rises_towards_it(history):
    rows = fits.getdata(history, 1)
    inside = rows[rows["FLAGS"] & 2 > 0]
    live = orbit.good_time(1187009000, 1187020418)
    total = background.rates_hz(np.arange(1187009000, 1187020419, 2) * US).sum(axis=2)
    before_entry = background.rates_hz(live[0, 1] - np.array([300, 0]) * US).sum(axis=(1, 2))

    assert len(live) > 1 and np.array_equal(live, poshist.read([history]).good_time)
    assert inside["SC_LAT"].max() < 2 and np.all((inside["SC_LON"] > 265) | (inside["SC_LON"] < 25))
    assert before_entry[1] > 1.2 * before_entry[0]
    assert np.all((total.mean(axis=0)[:12] > 900) & (total.mean(axis=0)[:12] < 1600))
    assert np.all(total.max(axis=0) > 1.3 * total.min(axis=0)) and np.abs(np.diff(np.log(total), axis=0)).max() < 0.01


def test_the_files_have_the_real_columns_and_cards(data, run):
    """Of the real cards only those about a trigger, the processing and the checksums are missing."""
    spared = ("TRIGTIME", "OBJECT", "RADECSYS", "EQUINOX", "RA_OBJ", "DEC_OBJ", "ERR_RAD", "TZERO", "TSCAL", "TLM")
    spared += ("INFILE", "CHECKSUM", "DATASUM", "GBMCKSUM", "FIFO_END", "PRMT_BEG")
    for name, real_path in (
        ("glg_tte_n5_*", "photons/tte/glg_tte_n5_bn170817529_v00.fit"),
        ("glg_poshist_*", "gbm/real/glg_poshist_all_151013_v00_cut.fit"),
    ):
        with fits.open(next(run.rglob(name))) as ours, fits.open(data / real_path) as real:
            for our, their in zip(ours, real, strict=True):
                assert {key for key in their.header if not key.startswith(spared)} <= set(our.header)
                for key in their.header:
                    if key.startswith(("TTYPE", "TFORM", "TUNIT", "EXTNAME", "DETNAM", "FILETYPE", "HDUCLAS")):
                        assert our.header[key] == their.header[key]


def test_the_response_is_like_one_folded_from_the_detectors_database(data, run):
    for kind in ("nai", "bgo"):
        ours = np.load(run / f"response/direct/{kind}.npy")
        real = np.load(data / f"photons/made/templates/direct/{kind}.npy")

        assert ours.shape == real.shape and ours.min() >= 0
        assert ours[:3].sum(axis=(1, 2, 3)) == pytest.approx(real[:3].sum(axis=(1, 2, 3)), rel=0.3)
        for detector in range(ours.shape[-1]):
            assert np.corrcoef(ours[1, ..., detector].sum(axis=1), real[1, ..., detector].sum(axis=1))[0, 1] > 0.8


def test_dead_time_is_that_of_a_plain_loop_and_of_the_closed_form():
    rng = np.random.default_rng(1)
    time_ns, channel = np.sort(rng.integers(10**8, size=30_000)), rng.choice([3, 127], 30_000, p=[0.8, 0.2])
    expected, ready = [], 50_000
    for time, pha in zip(time_ns, channel, strict=True):
        expected.append(time >= ready)
        if time >= ready:
            ready = time + (10_000 if pha == 127 else 2600)

    kept, until = events.survivors(time_ns, channel, 50_000)

    assert kept.tolist() == expected and until == ready
    assert kept.mean() == pytest.approx(1 / (1 + 3e5 * (0.8 * 2.6e-6 + 0.2 * 10e-6)), rel=0.02)


@pytest.mark.parametrize("detector", ["n3", "b1"])
def test_background_counts_are_poisson_about_the_expected_rates(detector):
    start = 1186900000
    photons = events.Recorder(np.random.default_rng(2), sky_of(start, start + 400, 1), detector).record(0, 2 * start)
    rates = background.rates_hz((start + np.arange(400)) * US + US // 2)[:, gbm.DETECTORS.index(detector)]
    counts = np.array([group_counts(detector, photons.channel[photons.time_us // US == start + s]) for s in range(400)])
    expected = rates / (1 + 3e-6 * rates.sum(axis=1, keepdims=True))
    gaps = np.diff(photons.time_us)

    assert 1e-3 < stats.chi2.sf(np.sum((counts - expected) ** 2 / expected), counts.size) < 1 - 1e-3
    assert counts.sum() == pytest.approx(expected.sum(), abs=3 * np.sqrt(expected.sum()))
    assert not np.any(photons.time_us % 2) and gaps.min() == 2 and gaps[photons.channel[:-1] == 127].min() == 10


def test_a_spike_is_soft_short_and_in_one_detector():
    start = 1186900000
    spike = {"time_us": np.array([(start + 60) * US - 10_000]), "detector": np.array(["n4"]), "counts": np.array([400])}
    lit = sky_of(start, start + 70, 1e-9, spikes=spike)

    n4, n5 = (events.Recorder(np.random.default_rng(3), lit, name).record(start, start + 70) for name in ("n4", "n5"))

    assert len(n5.time_us) == 0 and len(n4.time_us) == pytest.approx(400, abs=70)
    assert np.mean(n4.time_us - spike["time_us"]) == pytest.approx(20_000, rel=0.2)
    assert np.mean(n4.channel < 8) > 0.85


def test_hours_overlap_with_the_same_photons_across_a_leap_second_and_a_new_year(tmp_path):
    lit = sky_of(MIDNIGHT - 30, MIDNIGHT + 20, 0.05)

    total = archive.write_photons(tmp_path, np.random.default_rng(4), lit)
    archive.write_position_histories(tmp_path, MIDNIGHT - 30, MIDNIGHT + 20)

    distinct = 0
    for name in gbm.DETECTORS:
        old = fits.getdata(tmp_path / f"2016/12/31/current/glg_tte_{name}_161231_23z_v00.fit.gz", "EVENTS")
        new = fits.getdata(tmp_path / f"2017/01/01/current/glg_tte_{name}_170101_00z_v00.fit.gz", "EVENTS")
        shared = new[new["TIME"] < MIDNIGHT - MET_0]
        assert len(shared) > 200 and np.array_equal(shared, old[old["TIME"] >= MIDNIGHT - MET_0 - 10])
        distinct += len(old) + len(new) - len(shared)
    days = poshist.find([tmp_path])
    assert distinct == total
    assert [path.name[16:22] for path in days] == ["161231", "170101"]
    assert poshist.read(list(days)).covered.tolist() == [[(MIDNIGHT - 390) * US, (MIDNIGHT + 380) * US]]


def test_no_photon_is_recorded_in_the_saa(tmp_path):
    entry, leaving = (orbit.good_time(1187009000, 1187020418).ravel()[1:3] // US).tolist()

    archive.write_photons(tmp_path, np.random.default_rng(5), sky_of(entry - 20, leaving + 20, 0.02))

    paths = sorted(tmp_path.rglob("glg_tte_b0_*"))
    good = np.concatenate([fits.getdata(path, "GTI").tolist() for path in paths]) + MET_0
    time = np.concatenate([fits.getdata(path, "EVENTS")["TIME"] for path in paths]) + MET_0
    assert good.tolist() == [[entry - 20, entry], [leaving, leaving + 20]]
    assert set((time - entry) // 1) == {*range(-20, 0), *range(leaving - entry, leaving - entry + 20)}


@pytest.mark.parametrize(("name", "count"), [("a.fit", 3), ("a.fit.gz", 3), ("a.fit.gz", 0), ("a.fit", 300_000)])
def test_a_tte_file_holds_what_it_was_given(tmp_path, name, count):
    time_us, channel = 1187008884_000002 + 14 * np.arange(count), np.arange(count) % 128

    fits_files.write_tte(tmp_path / name, "nb", time_us, channel, np.array([[1187008884, 1187008890]]) * US)

    with fits.open(tmp_path / name) as hdus:
        hdus.verify("exception")
        header, rows, bounds = hdus[0].header, hdus["EVENTS"].data, hdus["EBOUNDS"].data
        assert np.array_equal(spans.microseconds(rows["TIME"]) + MET_0 * US, time_us)
        assert np.array_equal(rows["PHA"], channel)
        assert hdus["GTI"].data.tolist() == [[524666471, 524666477]] == [[header["TSTART"], header["TSTOP"]]]
        assert (header["DETNAM"], header["DATE-OBS"]) == ("NAI_11", "2017-08-17T12:41:06")
        assert (header["CREATOR"], header["GWGBMVER"]) == ("gwgbm_simulate", 1) and "TRIGTIME" not in header
        assert bounds["E_MIN"][[8, 127]] == pytest.approx([12, 990])


def test_a_burst_is_found_where_it_was_put_from_the_files_alone(run):
    onset = GRB_170817A[0] - MET_0
    table = np.concatenate([np.load(run / f"response/direct/{kind}.npy") for kind in ("nai", "bgo")], axis=-1)
    on, off = np.zeros((2, gbm.GROUPS, len(gbm.DETECTORS)))
    for column, name in enumerate(gbm.DETECTORS):
        rows = fits.getdata(run / f"photons/2017/08/17/current/glg_tte_{name}_170817_12z_v00.fit.gz", "EVENTS")
        distance = np.abs(rows["TIME"] - onset - 0.25)
        on[:, column] = group_counts(name, rows["PHA"][distance < 0.25])
        off[:, column] = group_counts(name, rows["PHA"][(distance > 0.25) & (distance < 20.25)]) / 80
    history = fits.getdata(next(run.rglob("glg_poshist*")), 1)
    attitude = Rotation.from_quat(vectors(history, "QSJ", "1234")[np.searchsorted(history["SCLK_UTC"], onset)])

    ln_likelihood = stats.poisson.logpmf(on, off + 5 * table).sum(axis=(2, 3))
    template, best = np.unravel_index(ln_likelihood.argmax(), ln_likelihood.shape)

    assert gbm.SPECTRA[template] == "normal"
    assert attitude.apply(gbm.directions()[best].copy()) @ sky.unit_vector(*GRB_170817A[1:]) > np.cos(np.radians(5))
    assert np.sum(on - off) == pytest.approx(5 * table[template, best].sum(), rel=0.07)


def test_the_earth_hides_a_burst():
    time_us = np.full(2, 1187008884 * US)
    pair = {"time_us": time_us, "duration": np.ones(2), "spectrum": np.full(2, "hard"), "photons_per_cm2": np.ones(2)}

    above, below = bursts.expected_counts(pair | {"direction": orbit.zenith(time_us) * [[1], [-1]]})

    assert above.sum() > 500 and not below.any()


def test_joint_signals_are_clear_visible_and_apart(history):
    live = orbit.good_time(1187009000, 1187020418)

    mergers, heard, seen = bursts.joint_signals(
        np.random.default_rng(6), Network(), live, bursts.requested([], live), 12, 1.0
    )

    earth_ra, earth_dec, radius = poshist.read([history]).earth(seen["time_us"]).T
    extents = np.column_stack([mergers["time_us"], bursts.extents(seen)[:, 1]])
    assert len(extents) == 12 and not len(spans.subtract(extents + np.array([-100, 100]) * US, live))
    assert np.all(extents[1:, 0] - extents[:-1, 1] >= 100 * US)
    assert np.all(np.sum(sky.unit_vector(earth_ra, earth_dec) * seen["direction"], axis=1) < np.cos(np.radians(radius)))
    assert heard["rho_hat"].min() >= 8.5 and bursts.optimal_snr(seen).min() >= 15


def test_the_truth_and_the_ini_describe_the_run(run):
    truth = list(csv.DictReader((run / "truth.csv").read_text().splitlines()))
    heard, seen = (row for row in truth if row["kind"] == "signal")
    (burst,) = (row for row in truth if row["kind"] == "burst")
    ini = configparser.ConfigParser()
    ini.read(run / "demo.ini")

    assert read_gw(run / "gw.csv").table["id"].tolist() == [row["id"] for row in truth if row["instrument"] == "gw"]
    assert read_segments(run / "gw_segments.txt").tolist() == [[1187008600 * US, 1187009032 * US]]
    assert heard["ra_deg"] == seen["ra_deg"] and 0 < float(seen["gps_time"]) - float(heard["gps_time"]) <= 4
    assert tuple(float(burst[name]) for name in ("gps_time", "ra_deg", "dec_deg")) == GRB_170817A
    assert abs(float(seen["gps_time"]) - GRB_170817A[0]) > 100
    assert ini["workflow"]["label"] == "Simulated data" and (run / "response/SIMULATED.txt").is_file()
    assert dict(ini["workflow-gamma"]) == {"photons": "photons", "response": "response", "position-history": "photons"}


def test_the_seed_decides_the_bytes_and_only_a_simulation_is_replaced(tmp_path, capsys):
    first = simulate(tmp_path / "a", *SHORT)
    simulate(tmp_path / "b", "--days", 0.005, "--nside", 8)
    other = simulate(tmp_path / "b", *SHORT, "--seed", 2)
    name = next(name for name in first if "glg_tte" in name)

    assert first[name][4:8] == bytes(4) and gzip.decompress(first[name]) != gzip.decompress(other[name])
    assert simulate(tmp_path / "b", *SHORT) == first
    (tmp_path / "b/response/SIMULATED.txt").unlink()
    with pytest.raises(SystemExit):
        simulate(tmp_path / "b", *SHORT)
    assert "other than an earlier simulation" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--photons", "--days", 3], "Give the length with --hours"),
        (["--photons", "--unmasked", "--gamma-rate-hz", 1], "--gamma-rate-hz, --unmasked cannot be used"),
        (["--hours", 1], "--hours can be used only with --photons"),
        (["--burst", *GRB_170817A, 1, 1], "--burst can be used only with --photons"),
        (["--photons", "--hours", 25], "Give 0.01 to 24"),
        (["--photons", "--background-scale", 6], "Give 0.01 to 5"),
        (["--photons", "--gw-per-day", 1e9], "Lower --hours or the rates"),
        (["--photons", "--hours", 0.05], "only 0 of 3 signals found room"),
        ([*SHORT, "--start-time", 1187013000], "lies in the simulated South Atlantic Anomaly"),
        ([*SHORT, "--burst", *GRB_170817A, 1, 1], "cover GPS 1186900000 to 1186900036"),
        ([*SHORT, "--burst", 1186900035.5, 0, 0, 1, 1], "not wholly within the photon data"),
        ([*SHORT, "--burst", 1186900010, 0, 91, 1, 1], "--burst DEC 91 is out of range"),
        ([*SHORT, "--burst", 1186900010, 0, 0, 1, 0], "--burst DURATION 0 is out of range"),
        ([*SHORT, "--start-time", 1187008870, "--burst", 1187008884, 60, 17, 1, 1], "is behind the Earth"),
    ],
)
def test_what_cannot_be_simulated_is_refused_and_nothing_is_written(tmp_path, capsys, flags, message):
    with pytest.raises(SystemExit):
        simulate(tmp_path / "out", *flags)

    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())

"""Reading, conditioning and filtering simulated strain: against PyCBC, at the edges of data, and with waveforms."""

from contextlib import nullcontext

import numpy as np
import pytest

from gwgbm_workflow import options
from gwgbm_workflow.analysis import ingest_gw
from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.core.triggers import TriggerSet
from gwgbm_workflow.localise import failures, frame_reader, snr_check
from gwgbm_workflow.localise.base import MapError, Template
from gwgbm_workflow.localise.filtering import Filtered, Request
from gwgbm_workflow.localise.frame_reader import FrameReader
from gwgbm_workflow.localise.snr_check import Found
from gwgbm_workflow.localise.strain import Strain
from gwgbm_workflow.localise.strain_route import search_snrs
from gwgbm_workflow.localise.waveforms import Waveform
from tests.gw_files import QuickBayestar, read_gw
from tests.strain_files import T0, curve, glitch, noise, pycbc_filter, signal, write

BNS, BBH, SPINNING = Template(1.4, 1.35), Template(12.0, 9.0), Template(23.08, 1.06, 0.94)


def filtered(paths, at_s, template=BBH, reader=None, science=(), triggered=("H1",)):
    strain = Strain.from_files(paths, sorted({f"{path.name[0]}1:SIM" for path in paths}), science)
    waveforms = [Waveform(template.waveform("IMRPhenomD"))]
    request = Request(T0 + at_s, dict.fromkeys(triggered, T0 + at_s), template, 30, waveforms)
    return Filtered(strain, reader or FrameReader(), request)


@pytest.mark.parametrize(
    ("rate", "kind", "template", "approximant", "tolerance"),
    [(16384, float, BNS, "SPAtmplt", 1e-4), (4096, np.float32, BBH, "IMRPhenomD", 0.02)],
)
def test_gates_psd_and_snr_are_pycbcs(tmp_path, rate, kind, template, approximant, tolerance):
    """PyCBC high-passes data of single precision in that precision, and so rounds more than we do."""
    values = noise(1, 150, rate) + sum(glitch(*each, 150, rate) for each in ((60, 1e-19), (60.7, 2e-20), (100, 3e-20)))
    values = values.astype(kind)
    paths = [write(tmp_path, "H1", values[: 70 * rate], rate, frame_s=10)]
    paths.append(write(tmp_path, "H1", values[70 * rate :], rate, T0 + 70))
    snr, psd, gates = pycbc_filter(paths, "H1", T0 + 12, T0 + 140, template, approximant)
    assert len(gates) >= 3
    ours = filtered(paths, 120.3, template)
    assert np.abs(ours.best.snrs["H1"].values - snr).max() < tolerance
    np.testing.assert_allclose(ours.singles()[0].psd.values[:-1], psd[120:-1], rtol=tolerance)


def test_a_frame_is_decoded_once_and_a_trigger_does_not_depend_on_those_before_it(tmp_path, monkeypatch):
    values = noise(2, 1200, 4096)
    paths = [write(tmp_path, "H1", values[at * 4096 :][: 200 * 4096], 4096, T0 + at) for at in range(0, 1200, 200)]
    alone = filtered(paths, 410).singles()[0].snr_series.values
    decoded, decode, reader = [], frame_reader._Decoded.of, FrameReader()
    monkeypatch.setattr(frame_reader._Decoded, "of", lambda series: decoded.append(1) or decode(series))
    series = [filtered(paths, at, reader=reader).singles()[0].snr_series.values for at in (130, 210, 410, 420, 1190)]
    assert np.array_equal(series[2], alone)
    assert len(decoded) == 4
    assert len(reader._decoded["H1:SIM"]) == 2  # the early ones are forgotten

    overlapping = write(tmp_path, "H1", values[350 * 4096 : 405 * 4096], 4096, T0 + 350)
    assert np.abs(filtered([*paths, overlapping], 410).singles()[0].snr_series.values - alone).max() < 1e-4


def test_a_rate_that_cannot_be_resampled_is_refused(tmp_path):
    with pytest.raises(MapError, match="multiple of 2048 Hz"):
        filtered([write(tmp_path, "H1", np.ones(150 * 5000), 5000)], 120)


def with_edges(folder, values, start, end, edge):
    """Write data that is good only from ``start`` to ``end``. Return the frames and the science segments."""
    if edge == "frames":
        return [write(folder, "H1", values[start * 2048 : end * 2048], start=T0 + start)], []
    for part in slice(0, start * 2048), slice(end * 2048, None):
        values[part] = {"nan": np.nan, "zeros": 0, "science": 1e4 * values[part]}[edge]
    (folder / "H1-SCIENCE.txt").write_text(f"{T0 + start} {T0 + end}\n")
    return [write(folder, "H1", values)], [folder / "H1-SCIENCE.txt"] if edge == "science" else []


@pytest.mark.parametrize("edge", ["frames", "nan", "zeros", "science"])
def test_triggers_at_both_edges_of_the_data_keep_their_snr(tmp_path, edge):
    """The same data without the edges is the reference. Only the PSDs differ."""
    times, template = (151.5, 158.2, 200, 330, 342.5, 348.9), Template(30, 25)
    values = noise(3, 400) + sum(signal(template, "IMRPhenomD", at, 12, 400) for at in times)
    (tmp_path / "whole").mkdir()
    whole = [write(tmp_path / "whole", "H1", values)]
    paths, science = with_edges(tmp_path, values, 150, 350, edge)
    for at in times:
        (ours,), (theirs,) = (
            filtered(paths, at, template, science=science).singles(),
            filtered(whole, at, template).singles(),
        )
        assert theirs.snr > 9
        assert ours.time == pytest.approx(theirs.time, abs=0.002)
        assert ours.snr == pytest.approx(theirs.snr, rel=0.12)
    for at in 150.5, 349.5:
        with pytest.raises(MapError, match="H1 triggered"):
            filtered(paths, at, template, science=science)


def test_a_long_template_is_filtered_from_where_the_data_begins(tmp_path):
    """Its noise keeps the variance 2, and its PSD starts at the frequency that a binary has 4 s before it merges."""
    from pycbc.waveform.spa_tmplt import spa_length_in_time

    values = noise(4, 400)
    quiet = filtered([write(tmp_path, "H1", values[100 * 2048 :], start=T0 + 100)], 104.5, BNS)
    snr, first = quiet.best.snrs["H1"], quiet.singles()[0].psd.start
    assert spa_length_in_time(mass1=1.4, mass2=1.35, f_lower=first, phase_order=-1) == pytest.approx(4, rel=0.05)
    assert np.mean(np.abs(snr.values[int((T0 + 104.5 - snr.start) * 2048) :][:30000]) ** 2) == pytest.approx(2, rel=0.2)

    values += signal(BNS, "TaylorT4", 104.5, 40, 400)
    (loud,) = filtered([write(tmp_path, "H1", values[100 * 2048 :], start=T0 + 100)], 104.5, BNS).singles()
    frequency = np.arange(30 * 400, 1024 * 400) / 400
    power = frequency ** (-7 / 3) / curve(400, 2048)[30 * 400 : -1]
    assert loud.snr == pytest.approx(40 * np.sqrt(power[frequency > first].sum() / power.sum()), rel=0.15)


def test_a_short_segment_serves_and_so_does_a_detector_that_only_just_began(tmp_path):
    values = noise(5, 40) + signal(BBH, "IMRPhenomD", 20, 15, 40)
    paths = [write(tmp_path, "H1", values), write(tmp_path, "L1", noise(6, 200), start=T0 + 10)]
    paths.append(write(tmp_path, "V1", noise(7, 30)))
    hanford, livingston = filtered(paths, 20).singles()
    assert (hanford.snr, livingston.snr) == (pytest.approx(15, rel=0.2), None)
    assert np.abs(livingston.snr_series.values).max() < 5


def test_a_glitch_near_an_edge_is_gated(tmp_path):
    found = filtered([write(tmp_path, "H1", noise(8, 200) + glitch(197, 1e-19, 200))], 195)
    assert np.abs(found.best.snrs["H1"].values).max() < 7


def test_the_tides_of_a_bank_are_in_its_template():
    from pycbc.waveform import get_fd_waveform

    tidal, _ = get_fd_waveform(
        approximant="TaylorF2", f_lower=30, delta_f=1 / 128, lambda1=300, lambda2=200, **vars(BNS)
    )
    band = slice(40 * 128, 1000 * 128)
    for name, matches in ("TaylorF2", True), ("SPAtmplt", False):
        turn = Waveform.standing_for(name, 300, 200).spectrum(BNS, 30, 128)[band] / tidal.numpy()[band]
        assert (np.abs(np.angle(turn / turn[0])).max() < 0.01) == matches


@pytest.fixture(scope="module")
def spinning(tmp_path_factory):
    """A signal in two detectors, and its trigger as PyCBC finds it with SEOBNRv4 and the true PSD."""
    import pycbc.filter
    from pycbc.types import FrequencySeries, TimeSeries

    folder, table = tmp_path_factory.mktemp("spinning"), {}
    template = TimeSeries(signal(SPINNING, "SEOBNRv4", 0, 1e20, 160), 1 / 2048)
    for seed, (name, at) in enumerate({"H1": 130.1, "L1": 130.105}.items()):
        values = noise(seed, 160) + signal(SPINNING, "SEOBNRv4", at, 8.7, 160)
        write(folder, name, values)
        psd = FrequencySeries(curve(160, 2048), 1 / 160)
        snr = np.abs(pycbc.filter.matched_filter(template, TimeSeries(values, 1 / 2048), psd, 30).numpy())
        # A reduced-order model's time 0 is later than that of the model itself.
        table |= {f"{name}_snr": snr.max(), f"{name}_time": T0 + snr.argmax() / 2048 + 0.012}
    table |= {"time_us": round(1e6 * table["H1_time"]), "ifos": "H1L1", "f_lower": 30.0} | vars(SPINNING)
    return sorted(folder.glob("*.gwf")), table


def localised(spinning, store, keys=(), **columns):
    paths, table = spinning
    keys = {"frame-files": paths, "channel-name": ["H1:SIM", "L1:SIM"], **dict(keys)}
    config = options.Values({("skymap", key): value for key, value in keys.items()})
    found = TriggerSet.of("gw", {name: np.array([value]) for name, value in (table | columns).items()})
    return ingest_gw.localised(found, config, store)


@pytest.mark.parametrize(
    ("keys", "columns"),
    [
        ({}, {}),
        ({"approximant": "IMRPhenomPv2"}, {"approximant": "SEOBNRv4_ROM"}),
        ({}, {"approximant": "SEOBNRv4_ROM"}),
        ({}, {"approximant": "SEOBNRv5_ROM"}),  # whose data file is absent, and which has no stand-in
        ({}, {"approximant": "SPAtmplt"}),  # which the search's command line overrode
        ({"search-waveform": ["SPAtmplt:mtotal<4", "SEOBNRv4_ROM:else"]}, {}),
    ],
)
def test_a_spinning_template_keeps_its_snr(spinning, tmp_path, monkeypatch, keys, columns):
    bayestar = QuickBayestar(monkeypatch)
    found = localised(spinning, tmp_path, keys, **columns)
    counted = "strain was filtered with SEOBNRv4_opt", "SNR peaks over 5 ms from the trigger's time", snr_check.COMPARED
    assert found.remarks == dict.fromkeys(counted, 1)
    assert found["snr_ratio"][0] == pytest.approx(1, abs=0.1)
    hanford, livingston = bayestar.calls[0]
    assert livingston.time - hanford.time == pytest.approx(spinning[1]["L1_time"] - spinning[1]["H1_time"], abs=1e-5)


def test_the_users_waveform_is_used_and_its_loss_is_reported_or_refused(spinning, tmp_path, monkeypatch, capsys):
    bayestar, keys = QuickBayestar(monkeypatch), {"search-waveform": ["IMRPhenomD"]}
    for _ in "made", "reused":
        found = localised(spinning, tmp_path, keys)
        assert found["snr_ratio"][0] < 0.75
        assert found.remarks[snr_check.LOST] == 1
        assert snr_check.WARNINGS[snr_check.LOST] in found.notes
        assert snr_check.LOST in capsys.readouterr().err
    assert len(bayestar.calls) == 1
    refused = localised(spinning, tmp_path, keys | {"lost-snr": "refuse"})
    assert (len(refused), refused.dropped) == (0, {failures.FAILED: 1})
    assert "lost-snr = refuse" in refused.notes[-1]


def test_a_tables_snrs_are_read_in_any_letter_case(tmp_path):
    (tmp_path / "gw.csv").write_text(f"gps_time,ifos,H1_snr,L1_SNR,v1_snr\n{T0 + 5},H1L1V1,8.5,6,\n")
    (tmp_path / "on.txt").write_text(f"{T0} {T0 + 10}\n")
    found = read_gw(tmp_path, "--triggers", tmp_path / "gw.csv", "--segments", tmp_path / "on.txt")
    assert search_snrs(found.row(0)) == {"H1": 8.5, "L1": 6}


def best_match(paths, at_s, template, snrs):
    strain = Strain.from_files(paths, [f"{name}:SIM" for name in snrs])
    waveforms = [Waveform("IMRPhenomD"), Waveform.standing_for("SEOBNRv4_ROM")]
    request = Request(T0 + at_s, dict.fromkeys(snrs, T0 + at_s), template, 30, waveforms, 30, snrs)
    return Filtered(strain, FrameReader(), request).best


@pytest.mark.parametrize(("glitch_s", "height"), [(0.04, 1.2e-21), (-0.04, 1.2e-21)])
def test_a_louder_glitch_nearby_does_not_draw_a_trigger_away(tmp_path, glitch_s, height):
    heavy = Template(40.0, 30.0)
    values = noise(1, 192) + signal(heavy, "IMRPhenomD", 150, 7, 192) + glitch(150 + glitch_s, height, 192)
    paths = [write(tmp_path, "H1", values)]
    plain = filtered(paths, 150, heavy).best
    assert max(plain.shifted(step / 2048).snr("H1") for step in range(-102, 103)) > 1.2 * plain.snr("H1")

    best = best_match(paths, 150, heavy, {"H1": plain.snr("H1") + 0.2})
    assert (best.waveform.name, best.shift_s) == ("IMRPhenomD", 0)


def test_noise_seldom_passes_for_a_weak_trigger_that_is_not_in_the_strain(tmp_path):
    """At one time, noise exceeds the limit of 3.15 once in 140. The loudest of all shifts does so every other time."""
    paths = [write(tmp_path, "H1", noise(3, 192))]
    found = [Found(best_match(paths, at_s, BBH, {"H1": 5.0}).snr("H1"), 1.0) for at_s in range(130, 160, 2)]
    assert sum(snr_check.LOST not in snr_check.compare({"H1": each}, {"H1": 5.0}, np.nan)[1] for each in found) <= 2


@pytest.mark.parametrize(("name", "exists"), [("SPAtmplt", True), ("SEOBNRv4_ROM", True), ("SEOBNRv4ROM", False)])
def test_a_waveform_that_cannot_be_made_is_known_in_advance(name, exists):
    config = options.Values({("skymap", "search-waveform"): ["TaylorF2:mtotal<4", f"{name}:else"]})
    with nullcontext() if exists else pytest.raises(InputError, match=f"search-waveform names {name}"):
        ingest_gw.check_waveforms(config)


def test_one_detectors_loss_shows_beside_a_loud_one_and_rho_hat_serves_without_snrs():
    found = {"H1": Found(29.0, 1.0), "V1": Found(1.2, 1.0)}
    assert snr_check.LOST in snr_check.compare(found, {"H1": 30, "V1": 5}, np.nan)[1]
    assert snr_check.GAINED in snr_check.compare(found, {"H1": 8}, np.nan)[1]
    assert snr_check.compare(found, {}, 20)[1] == [snr_check.COMPARED]
    assert snr_check.LOST in snr_check.compare(found, {}, 45)[1]
    assert snr_check.compare(found, {}, np.nan)[1] == []


@pytest.mark.parametrize("template", [BNS, Template(90, 70)])
def test_noise_triggers_of_a_search_with_another_psd_and_lowest_frequency_are_no_loss(tmp_path, template):
    """The search has the true PSD and starts at 20 Hz. Its triggers are the peaks of each 10 s."""
    from scipy import fft

    values, waveform = noise(9, 512), Waveform(template.waveform("IMRPhenomD"))
    spectrum = waveform.spectrum(template, 20, 512).astype(complex)
    weighted = spectrum.conj() / curve(512, 2048)
    snr = np.abs(fft.ifft(fft.rfft(values) * weighted, len(values)))
    snr *= np.sqrt(2 / np.mean(snr**2))
    paths, reader, ratios = [write(tmp_path, "H1", values)], FrameReader(), []
    for first in range(200 * 2048, 480 * 2048, 10 * 2048):
        peak = first + snr[first : first + 10 * 2048].argmax()
        ours = filtered(paths, peak / 2048, template, reader)
        found = Found(ours.best.snr("H1"), ours.detectors["H1"].share_in_band(ours.best.spectrum))
        ratio, remarks = snr_check.compare({"H1": found}, {"H1": snr[peak]}, np.nan)
        assert remarks == [snr_check.COMPARED]
        ratios.append(ratio / found.share)
    assert np.mean(ratios) == pytest.approx(1, abs=0.08)

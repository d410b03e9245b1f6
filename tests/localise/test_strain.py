"""The strain route, on the simulated noise from which pycbc_make_skymap made its reference file."""

import os
import shutil

import h5py
import healpy
import numpy as np
import pytest

from gwgbm_workflow import options
from gwgbm_workflow.analysis import ingest_gw
from gwgbm_workflow.core import spans
from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.formats import frames
from gwgbm_workflow.localise import failures, routes, snr_check
from gwgbm_workflow.localise.base import MapError, Series, Template
from gwgbm_workflow.localise.coinc_reader import CoincReader
from gwgbm_workflow.localise.fast import Fast
from gwgbm_workflow.localise.filtering import Filtered, Request, coincident_peaks
from gwgbm_workflow.localise.frame_reader import FrameReader
from gwgbm_workflow.localise.strain import Strain, conditioned_strain
from gwgbm_workflow.localise.waveforms import Waveform
from tests.gw_files import (
    END,
    LOUD,
    NGC4993,
    START,
    QuickBayestar,
    copy_run,
    flat,
    one,
    read_coincs,
    read_gw,
    refusal,
    skymap,
    write_coinc,
    write_frames,
)

CHANNELS = ["H1:SIM", "L1:SIM", "V1:SIM"]
TEMPLATE = Template(1.4, 1.35)


@pytest.fixture(scope="module")
def gwf(data, tmp_path_factory):
    return write_frames(tmp_path_factory.mktemp("strain with spaces"), data)


def singles(strain, times, template=TEMPLATE):
    request = Request(LOUD, times, template, 30, [Waveform(template.waveform("IMRPhenomD"))])
    return Filtered(strain, FrameReader(), request).singles()


def test_snr_series_and_psds_are_those_of_pycbc_make_skymap(data, gwf):
    reference = CoincReader().singles(data / "gw/pycbc_sim/make_skymap_coinc.xml", 0)
    found = singles(Strain.from_files(gwf, CHANNELS[:2]), {})
    for ours, theirs in zip(found, reference, strict=True):
        assert (ours.snr, ours.phase) == pytest.approx((theirs.snr, theirs.phase), abs=1e-3)
        assert ours.time == pytest.approx(theirs.time, abs=1 / 2048)
        assert np.abs(ours.snr_series.values - theirs.snr_series.values).max() < 1e-3
        assert (ours.psd.start, ours.psd.step) == (theirs.psd.start, theirs.psd.step)
        np.testing.assert_allclose(ours.psd.values[:3000], theirs.psd.values[:3000], rtol=2e-3)


def test_a_triggers_time_selects_its_own_sample_even_if_rounded_down(gwf):
    (single,) = singles(Strain.from_files(gwf, CHANNELS[1:2]), {"L1": 1187008882.443847})
    assert (single.time, single.snr) == (1187008882 + 909 / 2048, pytest.approx(13.471, abs=1e-3))


def test_a_heavy_template_needs_no_waveform_data_files(gwf):
    (single,) = singles(Strain.from_files(gwf, CHANNELS[:1]), {"H1": LOUD}, Template(10, 1.4, 0.3))
    assert np.mean(np.abs(single.snr_series.values) ** 2) == pytest.approx(2, rel=0.6)  # noise, to this template


def test_a_weak_triggers_peaks_are_coincident_though_louder_noise_is_near():
    """PyCBC's pull request 3719."""
    hanford, livingston = np.zeros((2, 2048), complex)
    hanford[[1024, 1100]] = 5, 5.2
    livingston[[1030, 950]] = 4.5, 4.8
    peaks = coincident_peaks({"H1": Series(0, 1 / 2048, hanford), "L1": Series(0, 1 / 2048, livingston)}, 0.5)
    assert peaks == {"H1": 1024 / 2048, "L1": 1030 / 2048}


def test_virgo_is_left_out_without_frames_outside_its_segments_and_where_its_data_is_nan(gwf, tmp_path):
    import pycbc.frame
    import pycbc.types

    def used(strain):
        return [single.detector for single in singles(strain, {"H1": LOUD, "L1": LOUD})]

    assert used(Strain.from_files(gwf[:2], CHANNELS)) == ["H1", "L1"]
    for end, expected in ((END, ["H1", "L1", "V1"]), (LOUD + 10, ["H1", "L1", "V1"]), (LOUD - 1, ["H1", "L1"])):
        (tmp_path / "V1-SCIENCE.txt").write_text(f"{START} {end}\n")
        assert used(Strain.from_files(gwf, CHANNELS, [tmp_path / "V1-SCIENCE.txt"])) == expected
    values = pycbc.types.TimeSeries(np.ones(148 * 2048), 1 / 2048, epoch=1187008764)
    values[118 * 2048] = np.nan
    pycbc.frame.write_frame(str(tmp_path / gwf[2].name), "V1:SIM", values)
    strain = Strain.from_files([gwf[0], tmp_path / gwf[2].name], CHANNELS)
    assert [single.detector for single in singles(strain, {"H1": LOUD})] == ["H1"]
    with pytest.raises(MapError, match="V1 triggered"):
        singles(strain, {"V1": LOUD})


def test_a_wrong_channel_and_a_truncated_frame_are_named_as_causes(gwf, tmp_path):
    (tmp_path / gwf[0].name).write_bytes(gwf[0].read_bytes()[:500_000])
    for path, channel in ((gwf[0], "H1:OTHER"), (tmp_path / gwf[0].name, "H1:SIM")):
        with pytest.raises(MapError, match=f"damaged or lacks the channel {channel}"):
            singles(Strain.from_files([path], [channel]), {"H1": LOUD})


def test_a_follow_up_names_a_damaged_frame(gwf, tmp_path):
    (path := tmp_path / gwf[0].name).write_bytes(gwf[0].read_bytes()[:500_000])
    strain = Strain.from_files([path], ["H1:SIM"])
    strain.check_channels("channel-name")  # it cannot tell
    with pytest.raises(InputError, match=f"{path.name}: a frame file is damaged"):
        conditioned_strain(strain, "H1", LOUD)


def test_a_channel_must_be_in_one_type_of_its_detectors_frames(gwf, tmp_path):
    (other_type := tmp_path / "H-OTHER-1187000000-148.gwf").symlink_to(gwf[1])
    Strain.from_files([*gwf, other_type], CHANNELS).check_channels("channel-name")
    with pytest.raises(InputError, match=r"channel-name names L1:SIN, .*L-SIM-1187008764-148.gwf.* are L1:SIM\.$"):
        Strain.from_files(gwf, ["H1:SIM", "L1:SIN"]).check_channels("channel-name")


def test_strain_for_follow_ups_is_the_frames_own(gwf):
    import pycbc.frame

    strain = Strain.from_files(gwf, CHANNELS)
    found = conditioned_strain(strain, "L1", LOUD, 8)
    raw = pycbc.frame.read_frame(str(gwf[1]), "L1:SIM", 1187008874, 1187008890)
    assert (found.start_time, found.end_time) == (raw.start_time, raw.end_time)
    ours, theirs = (series.highpass_fir(40, 512).numpy()[4096:-4096] for series in (found, raw))
    assert np.std(ours - theirs) < 0.01 * np.std(theirs)
    assert conditioned_strain(strain, "L1", LOUD + 1000) is None


def test_caches_list_local_frames_only(gwf, tmp_path):
    listed = frames.read_frames(gwf)
    cache = tmp_path / "frames.lcf"
    cache.write_text(frames.cache_text(listed))
    assert frames.read_frames([cache]) == listed
    cache.write_text("H SIM 100 10 file://localhost/a.gwf\r\nHL SIM 111 10 b.gwf\r\n")
    gappy = frames.read_frames([cache])
    assert [str(frame.path) for frame in gappy] == ["/a.gwf", str(tmp_path / "b.gwf")]
    assert (frames.covering(gappy, "H1", 105, 115), frames.covering(gappy, "L1", 111, 121)) == ([], gappy[1:])
    for line, words in (("H SIM 100 10 osdf:///a.gwf", "remote"), ("100 110", "is not 'SITE")):
        cache.write_text(line)
        with pytest.raises(InputError, match=f"line 1.*{words}"):
            frames.read_frames([cache])


def test_a_tables_triggers_get_maps_from_strain_or_are_counted(gwf, tmp_path, monkeypatch):
    bayestar = QuickBayestar(monkeypatch)
    (tmp_path / "gw.csv").write_text(f"gps_time,mass1,mass2,ifos\n{LOUD},1.4,1.35,H1L1\n{LOUD + 500},1.4,1.35,H1L1\n")
    (tmp_path / "on.txt").write_text(f"{START} {END}\n")
    read_gw(tmp_path, "--triggers", tmp_path / "gw.csv", "--segments", tmp_path / "on.txt")
    for _ in range(2):
        block = skymap(tmp_path, "--frame-files", *gwf, "--channel-name", *CHANNELS)
    assert [[single.snr for single in call] for call in bayestar.calls] == [
        pytest.approx([12.952, 13.471, None], abs=1e-3)
    ]
    assert block.dropped == {failures.FAILED: 1}
    assert "the frames are absent" in block.notes[-1]


def test_a_stored_map_goes_with_the_bytes_of_its_frames(gwf, tmp_path, monkeypatch):
    bayestar, copies = QuickBayestar(monkeypatch), [shutil.copyfile(path, tmp_path / path.name) for path in gwf]
    (tmp_path / "gw.csv").write_text(f"gps_time,mass1,mass2,ifos\n{LOUD},1.4,1.35,H1L1\n")
    (tmp_path / "on.txt").write_text(f"{START} {END}\n")
    read_gw(tmp_path, "--triggers", tmp_path / "gw.csv", "--segments", tmp_path / "on.txt")

    def maps_made(paths):
        os.utime(copies[0], (1, 1))
        skymap(tmp_path, "--frame-files", *paths, "--channel-name", *CHANNELS)
        return len(bayestar.calls)

    assert (maps_made(gwf), maps_made(copies)) == (1, 1)
    copies[0].write_bytes(copies[0].read_bytes()[:-1] + b"?")  # in the checksum, which nothing reads
    assert maps_made(copies) == 2


def test_bayestar_from_strain_finds_the_injection_and_uses_virgo(data, gwf, tmp_path):
    read_gw(tmp_path, "--pycbc-run", data / "gw/pycbc_sim", "--max-far-per-day", 1)
    block = skymap(tmp_path, "--frame-files", *gwf, "--channel-name", *CHANNELS)
    assert block.table["time_us"].tolist() == [spans.microseconds(LOUD)]
    assert routes.FROM_STRAIN.format("BAYESTAR") in block.notes
    prob, header = flat(block.table["skymap"][0])
    assert header["instruments"] == {"H1", "L1", "V1"}
    assert block.remarks == {
        "sky map uses a detector that did not trigger": 1,
        "strain was filtered with TaylorF2": 1,
        snr_check.COMPARED: 1,
    }
    at_source = prob[healpy.ang2pix(128, *NGC4993, nest=True, lonlat=True)]
    assert prob[prob > at_source].sum() < 0.9
    assert at_source * len(prob) > 10


def test_each_localiser_has_its_own_map_from_strain_and_gets_the_event_that_is_offered(gwf, tmp_path, monkeypatch):
    stand_in = QuickBayestar(monkeypatch)
    monkeypatch.setattr(Fast, "localise", stand_in)
    (tmp_path / "gw.csv").write_text(f"gps_time,mass1,mass2,ifos,rho_hat\n{LOUD},1.4,1.35,H1L1,18\n")
    (tmp_path / "on.txt").write_text(f"{START} {END}\n")
    found = read_gw(tmp_path, "--triggers", tmp_path / "gw.csv", "--segments", tmp_path / "on.txt")
    flags = "--frame-files", *gwf, "--channel-name", *CHANNELS, "--localiser"
    blocks = [skymap(tmp_path, *flags, name) for name in ("bayestar", "fast", "fast")]
    assert len(stand_in.calls) == len({block["skymap"][0] for block in blocks}) == 2
    assert [block["snr_ratio"][0] for block in blocks] == pytest.approx([np.hypot(12.952, 13.471) / 18] * 3, abs=1e-3)

    config = options.Values({("skymap", "frame-files"): gwf, ("skymap", "channel-name"): CHANNELS})
    event = ingest_gw.map_maker(config, tmp_path / "unused").event_of(found.row(0))
    for offered, given in zip(event.singles, stand_in.calls[1], strict=True):
        assert np.array_equal(offered.snr_series.values, given.snr_series.values)
    assert not (tmp_path / "unused").exists()


def test_the_runs_waveform_is_read_from_its_bank_and_above_that_from_its_ini_file(data, tmp_path, capsys):
    run = copy_run(data, tmp_path / "run")
    with h5py.File(one(run, "*/*BANK*"), "r+") as file:
        file["approximant"] = [b"TaylorF2"] * len(file["mass1"])
        file["lambda1"] = 100 * file["mass1"][:]
    found = read_gw(tmp_path, "--pycbc-run", run)
    assert set(found["approximant"]) == {"TaylorF2"}
    assert found["lambda1"] == pytest.approx(100 * found["mass1"])

    total = found["mass1"] + found["mass2"]
    (run / "other.ini").write_text("[workflow]\n")
    (run / "search.ini").write_text(
        f"[inspiral]\napproximant = 'SPAtmplt:mtotal<{total.mean()}' 'SEOBNRv4_ROM:else'\nlow-frequency-cutoff = 27\n"
    )
    found = read_gw(tmp_path, "--pycbc-run", run)
    assert found["approximant"].tolist() == np.where(total < total.mean(), "SPAtmplt", "SEOBNRv4_ROM").tolist()
    assert set(found["f_lower"]) == {27}
    assert "[inspiral]" in refusal(capsys, read_gw, tmp_path, "--pycbc-run", run, "--pycbc-config", run / "other.ini")


def test_a_coinc_file_gives_its_snrs_and_its_pipelines_waveform(tmp_path):
    from igwn_ligolw import lsctables, utils

    path = write_coinc(tmp_path / "coinc.xml", {"H1": (9.0, 1.0, 10), "L1": (7.0, 1.0, 10)})
    document = utils.load_filename(str(path))
    table = lsctables.ProcessParamsTable.new(["process:process_id", "param", "type", "value"])
    document.childNodes[0].appendChild(table)
    for process_id, value in (1, "SpinTaylorT4"), (0, "0:1:TaylorF2"), (0, "1:1000:SEOBNRv4_ROM"):
        table.appendRow(process_id=process_id, param="--approximant", type="lstring", value=value)
    utils.write_filename(document, str(path))
    row = read_coincs(tmp_path, path).row(0)
    assert (row["H1_snr"], row["L1_snr"], row["approximant"]) == (9, 7, "SEOBNRv4_ROM")

"""The GW stage: what making a workflow refuses, and what its nodes store. A stand-in replaces BAYESTAR."""

import shutil

import h5py
import pytest

from gwgbm_workflow.core import spans
from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.store import triggers
from gwgbm_workflow.workflow.config import config
from gwgbm_workflow.workflow.graph.nodes import Graph
from gwgbm_workflow.workflow.graph.planning import make_plan
from gwgbm_workflow.workflow.stages import gw
from tests import manual
from tests.gw_files import END, LOUD, START, QuickBayestar, copy_run, one, refusal, write_frames
from tests.support import call
from tests.workflows import PAGES, make, make_and_run, run_nodes

TABLE = "triggers = gw.csv\nsegments = on.txt\n"
RUN = "pycbc-run = run\n"
STRAIN = "[skymap]\nframe-files = *.gwf\nchannel-name = H1:X L1:X V1:X\n"


@pytest.fixture
def ini(tmp_path, data):
    """Write inputs of each kind, and give a function that writes an ini with the rest of [workflow-gw]."""
    copy_run(data, tmp_path / "run")
    shutil.copyfile(data / "gw/pycbc_sim/make_skymap_coinc.xml", tmp_path / "coinc.xml")
    for name in ("a.fits", "b.fits", "H-X-1187008000-4096.gwf", "L-X-1187008000-4096.gwf"):
        (tmp_path / name).write_text("making a workflow does not open this")
    (tmp_path / "gw.csv").write_text(f"gps_time,skymap,ifar_yr\n{START},a.fits,1\n{START + 1000},b.fits,0.01\n")
    (tmp_path / "on.txt").write_text(f"{START} {END}\n")
    rows = "".join(f"{time},0.512,normal,20,0.1,10,10,30\n" for time in range(START, END, 20))
    (tmp_path / "gamma.csv").write_text(f"gps_time,duration,spectrum,llr,q_gamma,ra_deg,dec_deg,sigma_deg\n{rows}")

    def write(text):
        rest = "[workflow-gamma]\ntriggers = gamma.csv\nsegments = on.txt\n[coinc]\nsky-overlap = all-sky\n"
        (tmp_path / "a.ini").write_text(f"{rest}[workflow-gw]\n{text}")
        return tmp_path / "a.ini"

    return write


def stage(path, with_maps=True):
    graph, loaded = Graph(), config.load([path], check=gw.check)
    return graph, gw.add(graph, loaded, gw.survey(loaded), spans.ALL_TIME, with_maps)


def test_blocks_lie_on_a_fixed_grid_and_notice_only_their_own_maps(ini, tmp_path):
    path = ini(f"{TABLE}block-duration = 500")
    graph, ingest = stage(path)
    assert [(block.start, block.end) for block in ingest.blocks] == [(1187008000, 1187008500), (1187008500, 1187010000)]
    before = make_plan(config.load([]), graph)[0].jobs
    (tmp_path / "b.fits").write_text("another map")
    after = make_plan(config.load([]), stage(path)[0])[0].jobs
    changed = [old.name for old, new in zip(before, after, strict=True) if old.key != new.key]
    assert changed == ["skymap_1187008500"]


def test_a_missing_map_matters_only_if_it_is_needed(ini, tmp_path):
    (tmp_path / "b.fits").unlink()
    with pytest.raises(InputError, match=r"gw\.csv: 1 of 2 .*b\.fits does not exist"):
        stage(ini(TABLE))
    assert stage(ini(f"{TABLE}max-far-per-day = 0.1"))[1].blocks[0].maps
    graph, ingest = stage(ini(TABLE), with_maps=False)
    assert ([node.executable for node in graph.nodes], ingest.blocks[0].maps) == (["read_gw"], None)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "triggers is missing"),
        ("coinc-files = coinc.xml", "segments is missing"),
        (TABLE + RUN, "two sources"),
        ("pycbc-bank = run/bank/*", "no file like .*STATMAP"),
        (f"{RUN}[workflow]\nend-time = {START}", "no GW time is left"),
        (f"{RUN}[skymap]\nchannel-name = H1:X", "go together"),
        (f"{RUN}{STRAIN}science-segments = on.txt", "does not begin with one detector"),
        (RUN + STRAIN.replace(" V1:X", ""), "lacks V1"),
        (RUN + STRAIN, "no V1 frames"),
        (RUN + STRAIN.replace("*.gwf", "gw.csv"), "line 1 is not"),
    ],
)
def test_a_configuration_that_cannot_work_is_refused(ini, text, words):
    with pytest.raises(InputError, match=words):
        stage(ini(text))


@pytest.mark.parametrize(
    ("text", "words"), [(TABLE, "have no sky map.*frame-files"), (TABLE + STRAIN, "needs mass1 and mass2")]
)
def test_a_table_without_maps_needs_strain_and_masses(ini, tmp_path, text, words):
    (tmp_path / "gw.csv").write_text(f"gps_time\n{START}\n")
    with pytest.raises(InputError, match=words):
        stage(ini(text))


def test_psds_of_the_same_run_are_needed_only_for_maps(ini, tmp_path):
    path = one(tmp_path, "run/psds/L1*")
    with h5py.File(path, "r+") as file:
        file["L1/end_time"][0] = START
    with pytest.raises(InputError, match="does not cover the time"):
        stage(ini(RUN))
    path.unlink()
    with pytest.raises(InputError, match="no L1-MERGE_PSDS"):
        stage(ini(RUN))
    assert len(stage(ini(RUN), with_maps=False)[0].nodes) == 1


@pytest.mark.parametrize("source", [RUN, "coinc-files = coinc.xml\nsegments = on.txt\n"])
def test_blocks_that_make_maps_notice_another_psd(ini, tmp_path, source):
    """The stored candidates are the same with either PSD, so they cannot tell."""
    path, psd = ini(source), one(tmp_path, "run/psds/L1*") if source == RUN else tmp_path / "psd.xml"
    psd.touch()
    before = make_plan(config.load([]), stage(path)[0])[0].jobs
    with psd.open("ab") as file:
        file.write(b"other bytes")
    reader, *blocks = make_plan(config.load([]), stage(path)[0])[0].jobs
    assert {job.key for job in blocks}.isdisjoint(job.key for job in before)
    assert {job.watched for job in blocks} == {reader.watched}


def test_a_wrong_channel_is_refused_when_making(ini, tmp_path, data):
    (tmp_path / "frames").mkdir()
    write_frames(tmp_path / "frames", data)
    with pytest.raises(InputError, match="L1:SIN"):
        stage(ini(f"{RUN}[skymap]\nframe-files = frames/*.gwf\nchannel-name = H1:SIM L1:SIN V1:SIM\n"))


def test_triggers_that_the_strain_cannot_serve_are_told_of_when_making(ini, tmp_path, capsys):
    """Of four triggers, one is 2 s from the end of L1's science, one is in a segment of 20 s, and one has no frames."""
    times = START + 98, START + 210, START + 1000, START + 4500
    (tmp_path / "gw.csv").write_text("gps_time,mass1,mass2,ifos\n" + "".join(f"{t},1.4,1.4,H1L1\n" for t in times))
    (tmp_path / "on.txt").write_text(f"{START} {START + 5000}\n")
    science = (START, START + 100), (START + 200, START + 220), (START + 300, START + 5000)
    (tmp_path / "L1-SCIENCE.txt").write_text("".join(f"{start} {end}\n" for start, end in science))
    text = f"{TABLE}{STRAIN}science-segments = L1-SCIENCE.txt\n"
    with pytest.raises(InputError, match=r"2 of the 4 GW triggers .* max-failed-fraction = 0\.01"):
        stage(ini(text))
    stage(ini(f"{text}max-failed-fraction = 0.5\n"))
    assert "Warning: 2 of the 4 GW triggers" in capsys.readouterr().out


def test_time_without_strain_is_told_of_where_the_triggers_are_only_sampled(ini, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(gw.GwSource, "sample_size", 1)
    shutil.copyfile(tmp_path / "coinc.xml", tmp_path / "other.xml")
    (tmp_path / "on.txt").write_text(f"{START} {START + 8000}\n")
    stage(ini(f"coinc-files = coinc.xml other.xml\nsegments = on.txt\n{STRAIN}"))
    assert "Warning: 50.21% of the GW time" in capsys.readouterr().out  # the frames end after 3984 s, less 1 s


def test_jobs_ask_for_the_memory_of_their_localiser_and_their_frames(ini):
    def jobs(text):
        graph, _ = stage(ini(f"{RUN}max-far-per-day = 5\n{text}"))
        return [node for node in graph.nodes if node.executable == "skymap"]

    slow, fast = (jobs(f"[skymap]\nlocaliser = {name}\n") for name in ("bayestar", "fast"))
    assert fast[0].memory_mb < slow[0].memory_mb
    assert jobs(STRAIN)[0].memory_mb > 2 * 4096 * 16384 * 8e-6 + 800


def test_a_block_lists_only_the_frames_near_it(ini, tmp_path):
    (tmp_path / "H-X-1188000000-4096.gwf").touch()
    graph, _ = stage(ini(f"{RUN}max-far-per-day = 5\n{STRAIN}"))
    (cache,) = graph.staged
    cache.write(tmp_path / "staged")
    assert [line.split()[:3:2] for line in (tmp_path / "staged").read_text().splitlines()] == [
        ["H", "1187008000"],
        ["L", "1187008000"],
    ]
    assert cache.path in graph.nodes[1].inputs


def test_several_runs_and_coinc_files_go_through_a_whole_workflow(ini, tmp_path, data, monkeypatch):
    QuickBayestar(monkeypatch)
    copy_run(data, tmp_path / "run2", shift=1000)
    tables = make_and_run(tmp_path / "out", ini("pycbc-run = run*\nmax-far-per-day = 5\nblock-duration = 500"))
    assert tables.summary["n_gw"] == 4
    tables = make_and_run(tmp_path / "out", ini("coinc-files = coinc.xml\nsegments = on.txt"))
    assert {pair["gw_time"] for pair in tables.foreground} == {1187008882.44416}


@pytest.mark.parametrize("statistic", ["full", "naive-time"])
def test_no_trigger_left_is_a_result(ini, tmp_path, statistic):
    tables = make_and_run(
        tmp_path / "out", ini(f"{RUN}max-far-per-day = 0.01"), overrides=[f"coinc:statistic:{statistic}"]
    )
    assert (tables.summary["n_gw"], tables.summary["foreground_time_s"], tables.foreground) == (0, END - START, [])


def test_failed_maps_count_over_the_whole_run_and_can_be_made_later(ini, tmp_path, monkeypatch, capsys):
    QuickBayestar(monkeypatch, lambda number, singles: abs(singles[0].time - LOUD) < 1 and RuntimeError())
    path, out = ini(f"{RUN}max-far-per-day = 25\nblock-duration = 1000"), tmp_path / "out"
    assert "1 of 3 GW sky maps failed" in refusal(capsys, run_nodes, make(out, path), PAGES)
    # All of the first block's maps failed.
    tables = make_and_run(out, path, overrides=["skymap:max-failed-fraction:0.4"])
    assert len({pair["gw_id"] for pair in tables.foreground}) == 2
    assert all(abs(pair["gw_time"] - LOUD) > 1 for pair in tables.foreground + tables.background)

    bayestar = QuickBayestar(monkeypatch)
    make_and_run(out, path, overrides=["coinc:statistic:naive-time"])
    for block in out.glob("store/GW*_TRIGGERS-*"):
        block.unlink()
    assert make_and_run(out, path).summary["n_gw"] == 3
    assert len(bayestar.calls) == 1


def test_a_noise_sample_gets_bayes_factors(ini, tmp_path, monkeypatch):

    QuickBayestar(monkeypatch)
    monkeypatch.chdir(tmp_path)
    graph, loaded = Graph(), config.load([ini(f"{RUN}max-far-per-day = 1")])
    (path,) = gw.add_noise_sample(graph, loaded, gw.survey(loaded), 100, 4)
    for node in graph.nodes:
        call(node.executable, *(getattr(argument, "path", argument) for argument in node.arguments))
    table = triggers.read(tmp_path / path, "gw").table
    assert len(table["id"]) == 4
    assert (table["log_bci"] > 4).all()
    assert (table["ifar_yr"] * 365.25 < 1 / 100).all()


def test_the_manuals_other_examples_make_a_workflow(ini, tmp_path):
    _, strain, waveform, coincs = manual.blocks("pycbc.md", "ini")
    for name in ("frames/H-X-1187008000-4096.gwf", "frames/L-X-1187008000-4096.gwf", "events/G1/coinc.xml"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(tmp_path / name.rpartition("/")[2], tmp_path / name)
    for name in ("V1-SCIENCE.txt", "analysed.txt"):
        shutil.copyfile(tmp_path / "on.txt", tmp_path / name)
    made = make(
        tmp_path / "out", ini(coincs.removeprefix("[workflow-gw]\n") + strain + waveform.removeprefix("[skymap]\n"))
    )
    (job,) = (job for job in made.jobs if job.executable == "skymap")
    assert {"V1:GWOSC-16KHZ_R1_STRAIN", str(tmp_path / "V1-SCIENCE.txt")} <= set(job.arguments)
    assert {"SPAtmplt:mtotal<4", "refuse"} <= set(job.arguments)

"""The check of the fast localiser, and that a ranking keeps to one localiser. Stand-ins replace both."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

from gwgbm_workflow.localise.base import MapError
from gwgbm_workflow.localise.bayestar import Bayestar
from gwgbm_workflow.localise.fast import Fast
from gwgbm_workflow.ranking import qg, qgamma
from gwgbm_workflow.store import localiser_check, models, results, triggers
from gwgbm_workflow.workflow.graph import records
from tests.gw_files import END, LOUD, START, copy_run, one, refusal, write_frames
from tests.pages import Page
from tests.samples import gamma_noise, gamma_signal, gw_samples, write_csv
from tests.support import call
from tests.workflows import PAGES, Tables, make, run_nodes

FAST = "[skymap]\nlocaliser = fast\n"
RUN = "[workflow-gw]\npycbc-run = run\nmax-far-per-day = 100\nblock-duration = 500\n"
COINC = "[workflow-gw]\ncoinc-files = coinc.xml\nsegments = on.txt\n"
TABLE = "[workflow-gw]\ntriggers = gw.csv\nsegments = on.txt\n"
STRAIN = "frame-files = frames/*.gwf\nchannel-name = H1:SIM L1:SIM V1:SIM\n"
QG = "[qg_kde]\ninjections = 3\nnoise-triggers = 4\nmin-far-per-day = 100\n"
AFTER_THE_CHECK = ("weigh", "slide", "combine", "coinc", "plan", "exclusive", "significance", *PAGES)
MIXING = "Warning: the ranking may mix two localisers"


class StandIn:
    """A localiser whose ln BSN is the network's squared SNR, and whose map moves ``shift`` between two faces."""

    def __init__(self, monkeypatch, kind, shift=0.0, distance=100.0, fault=lambda number: None):
        self.events, self.shift, self.distance, self.fault = [], shift, distance, fault
        monkeypatch.setattr(kind, "localise", self)

    def __call__(self, event):
        self.events.append(event)
        if error := self.fault(len(self.events)):
            raise error
        prob = np.full(12, 1 / 12) + np.r_[self.shift, -self.shift, np.zeros(10)]
        log_bsn = sum((single.snr or 0) ** 2 for single in event.singles)
        meta = {"log_bci": event.singles[0].snr + self.shift, "log_bsn": log_bsn}
        meta |= {"distmean": self.distance, "diststd": 20.0}
        return Table({"UNIQ": np.arange(4, 16), "PROBDENSITY": prob * 3 / np.pi}, meta=meta)


@pytest.fixture
def ini(tmp_path, data):
    copy_run(data, tmp_path / "run")
    shutil.copyfile(data / "gw/pycbc_sim/make_skymap_coinc.xml", tmp_path / "coinc.xml")
    shutil.copyfile(data / "gw/pycbc_sim/noise_row24_no_snr_series.fits", tmp_path / "own.fits")
    (tmp_path / "gw.csv").write_text(f"gps_time,skymap,ifar_yr\n{START + 9},own.fits,1\n{START + 900},own.fits,0.01\n")
    (tmp_path / "on.txt").write_text(f"{START} {END}\n")
    rows = "".join(f"{time},0.512,normal,20,0.1,10,10,30\n" for time in range(START, END, 20))
    (tmp_path / "gamma.csv").write_text(f"gps_time,duration,spectrum,llr,q_gamma,ra_deg,dec_deg,sigma_deg\n{rows}")

    def write(text):
        rest = "[workflow-gamma]\ntriggers = gamma.csv\nsegments = on.txt\n[coinc]\nsky-overlap = all-sky\n"
        (tmp_path / "a.ini").write_text(f"{rest}[followup]\ncandidates = 0\nbackground = 0\n{text}")
        return tmp_path / "a.ini"

    return write


def stored(folder, name):
    return np.concatenate([triggers.read(path, "gw")[name] for path in sorted(folder.glob("store/GW_TRIGGERS-*"))])


def executables(made):
    return [job.executable for job in made.jobs]


def test_the_page_shows_how_the_quietest_the_median_and_the_loudest_agree(ini, tmp_path, monkeypatch):
    fast, bayestar = StandIn(monkeypatch, Fast, 0.03, distance=101), StandIn(monkeypatch, Bayestar)
    path, out = ini(RUN + FAST), tmp_path / "out"
    made = make(out, path)
    run_nodes(made)

    log_bsn = np.sort(stored(out, "log_bsn"))
    assert len(log_bsn) == len(fast.events) == len(list(out.glob("store/skymaps/*/*.fits"))) > 4
    checked = localiser_check.read(out / "store/LOCALISER_CHECK.hdf").agreements
    assert checked["bayestar_log_bsn"] == pytest.approx(log_bsn[[0, round((len(log_bsn) - 1) / 2), -1]])
    assert len(bayestar.events) == 3
    page = Page(out / "results/index.html")
    assert f"3 of the {len(log_bsn)} GW triggers that the fast localiser mapped: the two agree within" in page.text
    assert [row["Largest difference"] for row in page.rows("Tolerance")] == ["0.030", "0.030", "0.000", "1.0%", "0.0%"]
    assert not [text for text in Tables(out).summary["warnings"] if "localiser" in text]
    assert "BAYESTAR made" not in Page(out / "results/1_triggers/index.html").text

    assert [job.executable for job in made.jobs if "check_localiser" in job.parents] == ["page", "page"]
    for change in "coinc:statistic:naive-time-sky", "coinc:window:10", "skymap:max-failed-fraction:0.5":
        assert "check_localiser" in records.finished(make(out, path, overrides=[change]))


def test_a_disagreement_and_a_failure_are_warnings_everywhere_and_name_no_time(ini, tmp_path, monkeypatch, capsys):
    StandIn(monkeypatch, Fast, 0.06, distance=97)
    StandIn(monkeypatch, Bayestar, fault=lambda number: {1: ValueError(LOUD), 2: MapError("it is empty")}.get(number))
    out = tmp_path / "out"
    run_nodes(make(out, ini(RUN + FAST + "checked-maps = 4\n")))

    differs, failed = (text for text in Tables(out).summary["warnings"] if "BAYESTAR" in text)
    assert "for 2 of the 2 GW triggers compared (sky map, mean distance)" in differs
    assert "localiser = bayestar" in differs
    assert "2 of the 4" in failed and "because of a ValueError in a library or because it is empty" in failed
    closed = Page(out / "results/index.html")
    assert [row["Maps beyond it"] for row in closed.rows("Tolerance")] == ["2", "0", "0", "2", "0"]
    assert not re.search(r"11870\d{5}", closed.text)
    capsys.readouterr()
    call("open_box", out)
    call("compare", out, shutil.copytree(out, tmp_path / "copy"), "--output-file", tmp_path / "compared.html")
    pages = [Page(path).text for path in (out / "results/open_box/index.html", tmp_path / "compared.html")]
    for text in closed.text, capsys.readouterr().out, *pages:
        assert differs in text and failed in text


def test_each_source_is_checked_by_its_own_route(ini, tmp_path, monkeypatch):
    StandIn(monkeypatch, Fast)
    bayestar, out = StandIn(monkeypatch, Bayestar), tmp_path / "out"
    sources = "".join(text.replace("gw]", f"gw-{name}]") for name, text in [("a", RUN), ("b", COINC), ("c", TABLE)])
    made = make(out, ini(f"{sources}{FAST}checked-maps = 2\n"))
    run_nodes(made, skip=AFTER_THE_CHECK)

    checks = [localiser_check.read(path) for path in sorted(out.glob("store/LOCALISER_CHECK*"))]
    assert [(check.name, check.agreements["log_bci"].tolist()) for check in checks] == [
        ("a", pytest.approx([0, 0], abs=1e-9)),
        ("b", pytest.approx([0], abs=1e-9)),
    ]
    assert [event.singles[0].snr_series is not None for event in bayestar.events] == [False, False, True]
    assert made.by_name["check_localiser--b"].watched == made.by_name["read_gw--b"].watched != ""


def test_of_a_table_only_the_maps_from_strain_are_checked_and_the_mix_is_told(ini, tmp_path, data, monkeypatch, capsys):
    fast, bayestar, out = StandIn(monkeypatch, Fast), StandIn(monkeypatch, Bayestar), tmp_path / "out"
    (tmp_path / "frames").mkdir()
    write_frames(tmp_path / "frames", data)
    (tmp_path / "V1-SCIENCE.txt").write_text(f"{START} {START + 10}\n")
    rows = f"{START + 9},own.fits,1,,,H1L1\n{LOUD},,1,1.4,1.35,H1L1\n"
    (tmp_path / "gw.csv").write_text(f"gps_time,skymap,ifar_yr,mass1,mass2,ifos\n{rows}")
    made = make(out, ini(f"{TABLE}{FAST}{STRAIN}science-segments = V1-SCIENCE.txt\nf-low = 35\n"))
    assert MIXING in capsys.readouterr().out
    run_nodes(made, skip=PAGES)

    (ours,), (theirs,) = fast.events, bayestar.events
    assert [single.detector for single in theirs.singles] == ["H1", "L1"]
    for mine, other in zip(ours.singles, theirs.singles, strict=True):
        assert np.array_equal(mine.snr_series.values, other.snr_series.values)
    assert any(text.startswith(MIXING) for text in results.stored_warnings(out / "results/open_box/results.hdf"))


@pytest.mark.parametrize(
    ("text", "overrides"),
    [
        (RUN, []),
        (f"{RUN}{FAST}checked-maps = 0\n", []),
        (RUN + FAST, ["coinc:statistic:naive-time"]),
        (TABLE + FAST, []),
    ],
)
def test_without_fast_maps_to_check_there_is_no_node_and_no_warning(ini, tmp_path, capsys, text, overrides):
    made = make(tmp_path / "out", ini(text), overrides=overrides)
    assert "check_localiser" not in executables(made)
    assert "results/summary.json" in made.by_name["combine_statistic"].outputs
    assert MIXING not in capsys.readouterr().out


def test_a_map_that_was_deleted_is_an_error_with_a_remedy(ini, tmp_path, monkeypatch, capsys):
    StandIn(monkeypatch, Fast)
    made = make(tmp_path / "out", ini(COINC + FAST))
    run_nodes(made, skip=("check", *AFTER_THE_CHECK))
    one(made.folder, "store/skymaps/*/*.fits").unlink()
    assert "checked-maps = 0" in refusal(capsys, run_nodes, made, AFTER_THE_CHECK)


def test_changing_the_key_remakes_the_maps_and_qg_with_the_other_localiser(ini, tmp_path, monkeypatch, capsys):
    fast, bayestar = StandIn(monkeypatch, Fast, 0.01), StandIn(monkeypatch, Bayestar)
    path, out = ini(RUN + QG), tmp_path / "out"
    before = make(out, path)
    run_nodes(before, skip=PAGES)
    assert "--localiser" not in before.by_name["qg_injections_0"].arguments
    assert (fast.events, models.read_qg(out / "store/QG_MODEL.hdf").localisers) == ([], ("bayestar",))
    old_model, old_bci = shutil.copy(out / "store/QG_MODEL.hdf", tmp_path), stored(out, "log_bci")

    bayestar.events.clear()
    after = make(out, path, overrides=["skymap:localiser:fast", "skymap:checked-maps:0"])
    assert {after.by_name[name].executable for name in records.finished(after)} == {"read_gw", "read_gbm"}
    run_nodes(after, skip=PAGES)
    assert (bayestar.events, models.read_qg(out / "store/QG_MODEL.hdf").localisers) == ([], ("fast",))
    assert stored(out, "log_bci") == pytest.approx(old_bci + 0.01)

    monkeypatch.chdir(out)
    by_hand = [old_model if "QG_MODEL" in word else word for word in after.by_name["weigh_triggers"].arguments]
    assert "BAYESTAR is behind the Qg model" in refusal(capsys, call, "weigh_triggers", *by_hand)
    for key, name in ("signal-table", "QG_INJECTIONS_0.hdf"), ("noise-table", "GW_NOISE_TRIGGERS-*"):
        given = ini(f"{RUN}[qg_kde]\n{key} = out/store/{name}\n")
        assert f"the fast localiser is behind [qg_kde] {key}" in refusal(capsys, make, tmp_path / "other", given)


@pytest.mark.parametrize(
    ("gw", "localiser", "trained_with", "outcome"),
    [
        (RUN, "fast", "fast", "quiet"),
        (RUN, "fast", "bayestar", "refused"),
        (RUN, "bayestar", "fast", "refused"),
        (RUN, "fast", "", "warned"),
        (RUN, "bayestar", "", "quiet"),
        (TABLE, "fast", "bayestar", "quiet"),
        (TABLE, "bayestar", "fast", "warned"),
    ],
)
def test_a_given_model_must_be_of_the_searchs_localiser(
    ini, tmp_path, capsys, model, gw, localiser, trained_with, outcome
):
    models.write_qg(tmp_path / "qg.hdf", replace(model, localisers=(trained_with,)))
    path = ini(f"{gw}[skymap]\nlocaliser = {localiser}\n[qg_kde]\nmodel-file = qg.hdf\n")
    if outcome == "refused":
        assert "is behind the Qg model qg.hdf" in refusal(capsys, make, tmp_path / "out", path)
    else:
        make(tmp_path / "out", path)
        assert (MIXING in capsys.readouterr().out) == (outcome == "warned")


@pytest.fixture(scope="module")
def model():
    return qg.train(*gw_samples(20, 40))


def test_fast_binaries_share_one_job_and_a_table_beside_them_is_told(ini, tmp_path, capsys):
    noise = gw_samples(20, 40)[1]
    write_csv(tmp_path / "noise.csv", {name: noise[name] for name in ("log_bci", "log_bsn")})
    made = make(tmp_path / "out", ini(f"{RUN}{FAST}[qg_kde]\nnoise-table = noise.csv\n"))
    assert executables(made).count("qg_injections") == 1
    assert "not known to be behind [qg_kde] noise-table" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("statistic", "localiser", "is_told"),
    [("odds", "bayestar", True), ("odds", "fast", False), ("full", "bayestar", False)],
)
def test_injections_count_as_a_mix_if_the_statistic_learns_from_them(
    ini, tmp_path, capsys, statistic, localiser, is_told
):
    models.write_qgamma(tmp_path / "qgamma.hdf", qgamma.train(gamma_signal(), gamma_noise()))
    path = ini(f"{RUN}{FAST}[qgamma_kde]\nmodel-file = qgamma.hdf\n[workflow-injections]\nlocaliser = {localiser}\n")
    made = make(tmp_path / "out", path, overrides=[f"coinc:statistic:{statistic}", "workflow-injections:compare:full"])
    assert (MIXING in capsys.readouterr().out) == is_told
    assert [job.name for job in made.jobs if "results/summary.json" in job.outputs] == ["page_closed_box"]

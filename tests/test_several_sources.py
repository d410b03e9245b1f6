"""Several sources as users meet them: the configuration, the models, the pages, and the manual's search of O3."""

import csv
import re

import numpy as np
import pytest

from gwgbm_workflow.core.spans import JULIAN_YEAR_S
from gwgbm_workflow.store import injections, search_file
from gwgbm_workflow.workflow.graph import records
from tests import cases, manual, small
from tests.gw_files import refusal
from tests.pages import Page
from tests.support import call
from tests.workflows import PAGES, Tables, make, make_and_run, read_csv, run_nodes


@pytest.fixture(scope="module")
def ini(tmp_path_factory):
    return small.simulate(tmp_path_factory.mktemp("small"))


def overlay(ini, text):
    ini.with_name("overlay.ini").write_text(text)
    return ini.with_name("overlay.ini")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[workflow-gw-a b]", r"the name in \[workflow-gw-a b\] must be up to 80 letters"),
        ("[workflow-gw-../x]", "must be up to 80 letters"),
        ("[workflow-gw-A]\n[workflow-gw-a]", "Two GW sources are named A, but for the case"),
        ("[workflow-gw-a]\nmax-far = 2", r"\[workflow-gw-a\] max-far is not a known key. The nearest is max-far-per"),
        ("[workflow-gamma-a]\nnside = 8", r"holds for all sources alike. Move it to \[workflow-gamma\]"),
        ("[workflow-gamma-a]\n[qgamma_kde-b]", r"\[qgamma_kde-b\] belongs to no source"),
        ("[workflow-gamma-a]\n[workflow-gamma-b]\ntriggers = no.csv", r"\[workflow-gamma-b\] triggers names no file"),
        ("[workflow-gw-a]\n[workflow-gw-b]\ntriggers = truth.csv", "Source b: .*truth.csv"),
        ("[workflow-gw-a]\n[workflow-injections]\ngw-source = b", "gw-source = b is no source. Choose among a"),
        ("".join(f"[workflow-gw-p{n}]\n" for n in range(17)), "17 GW sources, and the limit is 16"),
    ],
)
def test_mistakes_are_named(ini, tmp_path, capsys, text, message):
    assert re.search(message, refusal(capsys, make, tmp_path, ini, overlay(ini, text)))


def test_one_named_source_gives_the_unnamed_result(ini, tmp_path):
    plain = make_and_run(tmp_path / "plain", ini)
    named = make_and_run(tmp_path / "named", ini, overlay(ini, "[workflow-gw-mine]\n[workflow-gamma-gbm]"))

    assert len(plain.foreground) > 5
    assert named.foreground == [row | {"gw_sources": "mine", "gamma_sources": "gbm"} for row in plain.foreground]


def test_shared_triggers_that_no_source_reads_are_warned_of(ini, tmp_path):
    ini.with_name("copy.csv").write_bytes(ini.with_name("gamma.csv").read_bytes())

    tables = make_and_run(tmp_path, ini, overlay(ini, "[workflow-gamma-new]\ntriggers = copy.csv\n[workflow-gw-old]"))

    (warning,) = (text for text in tables.summary["warnings"] if "is not searched" in text)
    assert "[workflow-gamma] triggers" in warning


def test_sources_that_can_give_no_candidate_are_warned_of(ini, tmp_path):
    ini.with_name("none.csv").write_text("gps_time,log_bci\n")
    ini.with_name("later.txt").write_text("1190000000 1190001000\n")
    text = "[workflow-gw-a]\n[workflow-gw-b]\ntriggers = none.csv\n"
    text += "[workflow-gw-c]\ntriggers = none.csv\nsegments = later.txt"

    warnings = " ".join(make_and_run(tmp_path, ini, overlay(ini, text)).summary["warnings"])

    assert "source b, the input holds no trigger" in warnings and "source c, its segments share no time" in warnings
    assert "source a" not in warnings


def test_injections_follow_the_fullest_monitor_whatever_the_order_and_the_others_scale(ini, tmp_path):
    rows = list(csv.DictReader(ini.with_name("gamma.csv").read_text().splitlines()))[::9]
    found = []
    for scale, text in (1, "[workflow-gamma-full]\n{}"), (100, "{}\n[workflow-gamma-full]"):
        lines = [f"{float(row['gps_time']) + 17},0.5,{float(row['llr']) * scale}\n" for row in rows]
        ini.with_name("few.csv").write_text("".join(["gps_time,duration,llr\n", *lines]))
        text = text.format("[workflow-gamma-few]\ntriggers = few.csv\nmissing-maps = uniform")
        text += "\n[qgamma_kde-few]\n[workflow-injections]\ncount = 5000\ncompare = raven\n[coinc]\nstatistic = odds"
        text += "\n[qgamma_kde-full]\nsignal-table = qgamma_signal.csv\nnoise-table = qgamma_noise.csv"
        ini.with_name("bare.ini").write_text(re.sub(r"\[qgamma_kde\][^\[]*", "", ini.read_text()))
        tables = make_and_run(tmp_path / str(scale), ini.with_name("bare.ini"), overlay(ini, text))
        volumes = [row["volume_mpc3"] for row in read_csv(tables.folder / "results/sensitivity.csv")]
        found.append([*volumes, *(row["ifar_yr"] for row in tables.foreground)])

    assert found[0] == pytest.approx(found[1], rel=1e-6) and found[0][0] > 0


def test_injections_by_hand_follow_the_fullest_monitor(ini, tmp_path):
    text = "[workflow-gamma-few]\nmin-llr = 8\n[workflow-gamma-full]\n"
    made = make(tmp_path, ini, overlay(ini, text))
    run_nodes(made, skip={job.executable for job in made.jobs} - {"read_gw", "skymap", "read_gbm"})
    files = {name: sorted(tmp_path.glob(f"store/{name}_TRIGGERS*")) for name in ("GW", "GAMMA")}
    assert "few" in files["GAMMA"][0].name

    call(
        "inject",
        "--gw-files",
        *files["GW"],
        "--gamma-files",
        *files["GAMMA"],
        "--count",
        100,
        "--output-file",
        tmp_path / "i.hdf",
    )

    assert injections.read([tmp_path / "i.hdf"]).sources["gamma"] == "full"


def test_the_closed_box_of_a_short_list_does_not_tell_how_many_pairs_lie_at_zero_lag(tmp_path):
    (tmp_path / "on.txt").write_text("1187000000 1187100000\n")
    (tmp_path / "gw.csv").write_text(
        "gps_time,p_astro\n" + "".join(f"{1187001000 + 9000 * n},0.{n}\n" for n in range(1, 9))
    )
    (tmp_path / "s.ini").write_text(
        "".join(
            f"[workflow-{s}-a]\ntriggers = {s}.csv\nsegments = on.txt\nmissing-maps = uniform\n"
            for s in ("gw", "gamma")
        )
    )
    numbers = []
    for offset in 2, 4502:
        (tmp_path / "gamma.csv").write_text(
            "gps_time\n" + "".join(f"{1187001000 + 9000 * n + offset}\n" for n in range(9))
        )
        make_and_run(tmp_path / str(offset), tmp_path / "s.ini", "recommended.ini", pages=True)
        pages = (Page(tmp_path / str(offset) / "results" / name) for name in ("index.html", "3_background/index.html"))
        numbers.append(
            [re.findall(r"of the (\d+) loudest (?:background )?pairs (?:in which|against)", p.text) for p in pages]
        )

    assert [len(Tables(tmp_path / name).foreground) for name in ("2", "4502")] == [8, 0]
    assert numbers[0] == numbers[1] == [["36"], ["36"]]


def test_the_resolved_ini_makes_the_same_workflow_and_a_new_source_leaves_the_others_done(ini, tmp_path):
    made = make(tmp_path, ini, small.several_sources(ini))
    run_nodes(made, skip=PAGES)
    done = set(records.finished(made))

    assert set(records.finished(make(tmp_path, made.resolved_ini))) == done
    more = make(tmp_path, ini, small.several_sources(ini), overrides=["workflow-gw-third:max-far-per-day:30"])
    ingest = {name for name in done if name.startswith(("read", "skymap", "qgamma", "merge"))}
    assert set(records.finished(more)) == ingest


def test_each_monitor_has_its_own_qgamma(ini, tmp_path):
    text = "[workflow-gamma-a]\n[workflow-gamma-b]\n[qgamma_kde-b]\nfeatures = llr\n"
    make_and_run(tmp_path / "both", ini, overlay(ini, text))
    a, b = (
        make_and_run(tmp_path / name, ini, overrides=[f"qgamma_kde:features:{features}"]).folder
        for name, features in (("a", "duration-llr"), ("b", "llr"))
    )

    own_a, own_b = (search_file.read(folder / "work/SEARCH.hdf").search.gamma["ln_q_gamma"] for folder in (a, b))
    merged = search_file.read(tmp_path / "both/work/SEARCH.hdf").search.sources[0]
    assert np.abs(own_a - own_b).max() > 0.5
    assert merged["ln_q_gamma"] == pytest.approx(own_a + np.minimum(own_b, 0))


def test_the_pages_show_sources_reports_and_the_product_map(ini, tmp_path):
    overrides = ["followup:candidates:1", "followup:background:1", "workflow-injections:count:4000"]
    overrides.append("workflow-injections:compare:raven")
    tables = make_and_run(tmp_path, ini, small.several_sources(ini), "recommended.ini", overrides=overrides, pages=True)

    for page in "index.html", "open_box/index.html":
        rows = Page(tmp_path / "results" / page).rows("Source", "Share of the background")
        assert [row["Source"] for row in rows] == ["deep", "shallow", "wide", "bright"]
        assert sum(float(row["Share of the background"][:-1]) for row in rows) == pytest.approx(200, abs=0.2)
        assert int(rows[0]["Triggers"]) == tables.summary["n_gw"] > int(rows[1]["Triggers"]) > 0
    best, followup = tables.foreground[0], Page(tmp_path / "results/open_box/2_followups/candidate_1/index.html")
    assert (best["gw_sources"], best["gamma_sources"]) == ("deep shallow", "wide bright")
    drawn = re.search(r"I_sky of the maps drawn here is ([\d.]+)\. ", followup.text)[1]
    assert float(drawn) == pytest.approx(best["i_sky"], rel=0.05)
    assert [row["Source"] for row in followup.rows("Source", "LLR")] == ["wide", "bright"]
    assert "were learnt from" in Page(tmp_path / "results/1_triggers/index.html").text
    assert any("each injection has one GW trigger" in warning for warning in tables.summary["warnings"])
    assert best["p_astro"] > 0 and {row["method"] for row in read_csv(tmp_path / "results/sensitivity.csv")} > {"odds"}


def test_weighing_refuses_monitors_that_were_not_merged(ini, tmp_path, capsys, monkeypatch):
    made = make(tmp_path, ini, small.several_sources(ini))
    run_nodes(made, skip=("weigh", "slide", "co", "plan", "excl", "sig", *PAGES))
    monkeypatch.chdir(tmp_path)
    arguments = made.by_name["weigh_triggers"].arguments
    at, first = arguments.index("--merged-file"), arguments.index("--gamma-files") + 1
    swapped = [*arguments[:first], *arguments[first : first + 2][::-1], *arguments[first + 2 :]]

    assert "several monitors" in refusal(capsys, call, "weigh_triggers", *arguments[:at], *arguments[at + 2 :])
    assert "is foreign" in refusal(capsys, call, "weigh_triggers", *swapped)


def test_a_loud_well_localised_pair_passes_five_sigma_in_a_run_of_o2s_length(tmp_path):
    rng, span_us = np.random.default_rng(5), 23_176_801 * 10**6
    broad = [cases.blob(8, rng.uniform(0, 360), rng.uniform(-60, 60), 25) for _ in range(20)]
    gw, gamma = (
        [draw(rng, f"noise{n}", cases.T0 + rng.integers(span_us), broad[n % 20]) for n in range(count)]
        for draw, count in ((cases.gw_trigger, 500), (cases.gamma_trigger, 5000))
    )
    whole = [(cases.T0, cases.T0 + span_us)]
    case = cases.with_signal(cases.Case(gw, gamma, whole, whole), "loud", cases.T0 + span_us // 3, 40, 3, delay_s=1.5)
    overrides = ["workflow-slides:max-shift:all", "workflow-gamma:nside:16", "workflow-gamma:block-duration:9000000"]
    ini = case.write(tmp_path)

    slid, continuous = (
        make_and_run(tmp_path / "run", ini, overrides=[*overrides, f"workflow-slides:background:{kind}"]).foreground[0]
        for kind in ("slides", "continuous")
    )

    assert slid["ifar_is_limit"] and slid["sigma"] < 4.6
    assert continuous["ifar_yr"] == pytest.approx((span_us / 1e6) ** 2 / (2 * 1.5) / JULIAN_YEAR_S, rel=1e-3)
    assert continuous["sigma"] > 5


def test_the_manuals_search_of_o3(data, tmp_path):
    for path in data.glob("lists/g*/*"):
        (tmp_path / path.name).symlink_to(path)
    manual.follow("o3-search.md", tmp_path)

    with (tmp_path / "trigger_index_alltrigs.csv").open() as file:
        gps = np.sort([float(row["gps"]) for row in csv.DictReader(file) if row["source"].startswith("GWTC")])
    start, end = np.concatenate([np.loadtxt(path)[:, :2] for path in tmp_path.glob("segments/o3*")]).T
    gps = gps[np.sum((start <= gps[:, None]) & (gps[:, None] < end), axis=1) >= 2]
    tables, text = Tables(tmp_path / "o3"), (manual.DOCS / "o3-search.md").read_text()
    assert tables.summary["n_gw"] == 1 + np.sum(np.diff(gps) > 1)
    assert sum(own["n_triggers"] for own in tables.summary["gw_sources"].values()) == len(gps)
    for row in Page(tmp_path / "o3/results/index.html").rows("Source", "Share of the background"):
        assert f"| {' | '.join(row.values())} |" in text
    assert f"{tables.foreground[0]['ifar_yr']:.1f} yr" in text

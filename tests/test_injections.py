"""Injections in whole workflows: a user's table against independent answers, and our own population."""

import csv
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

from gwgbm_workflow.analysis import inject
from gwgbm_workflow.analysis.injection_tables import read_user_table
from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.core.triggers import TriggerSet
from gwgbm_workflow.ranking import qgamma
from gwgbm_workflow.report import sensitivity as sensitivity_page
from gwgbm_workflow.report.document import Site
from gwgbm_workflow.store import injections, models, triggers
from gwgbm_workflow.workflow.stages import injections as stage
from tests import brute_force, cases, samples
from tests.brute_force import US, YEAR_S, Options
from tests.support import call
from tests.workflows import make, make_and_run, read_csv

SECTION = "workflow-injections"
TABLE_INI = f"[{SECTION}]\ntable = inj/table.csv\ngw-triggers = inj/gw.csv\ngamma-triggers = inj/gamma.csv\n"


@pytest.fixture(scope="module")
def case():
    return cases.awkward(seed=1)


def write_injections(folder, rows, gw, gamma):
    cases.Case(gw, gamma, [], []).write(folder / "inj")
    with open(folder / "inj/table.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def measured(folder):
    return injections.read_sensitivity(folder / "work/SENSITIVITY.hdf")


@pytest.mark.parametrize(
    "options",
    [
        Options(max_far_per_day=8),
        Options(statistic="weighted", time_prior="physical", sky_overlap="all-sky", bins="spectrum-duration"),
        Options(statistic="raven", raven_gw_far_per_day=9, raven_gamma_far_hz=0.03, cluster=True),
    ],
    ids=lambda options: options.statistic,
)
def test_an_injection_gets_the_ifar_that_the_brute_force_background_gives_it(case, tmp_path, options):
    rng, expected = np.random.default_rng(0), brute_force.Search(case, options)
    times = cases.T0 + rng.integers(40 * US, 860 * US, 60)
    gw = [cases.gw_trigger(rng, f"g{n}", t, case.gw[n % 12]["prob"]) for n, t in enumerate(times)]
    gamma = [
        cases.gamma_trigger(rng, f"b{n}", t + rng.integers(-35 * US, 35 * US), case.gw[n % 12]["prob"])
        for n, t in enumerate(times)
    ]
    rows = [
        {"gps_time": t / US, "distance_mpc": 9, "volume_mpc3": 1, "gw_id": f"g{n}", "gamma_id": f"b{n}"}
        for n, t in enumerate(times)
    ]
    write_injections(tmp_path, rows, gw, gamma)
    overrides = [*options.overrides(), f"{SECTION}:compare:{options.statistic}"]

    tables = make_and_run(tmp_path / "run", case.write(tmp_path, TABLE_INI), overrides=overrides)

    assert tables.summary["n_background"] == len(expected.background), "injections must stay out of the background"
    live_s, judged = sum(end - start for start, end in case.gamma_segments) / US, 0
    for g, b, ifar in zip(gw, gamma, measured(tables.folder).ifar_yr[options.statistic], strict=True):
        dt = (b["t"] - g["t"]) / US
        i_sky = 12 * 8**2 * brute_force.working_map(g, options) @ brute_force.working_map(b, options)
        far = (1 + sum(other["llr"] >= b["llr"] for other in expected.gamma)) / live_s
        pair = {"bin": None if options.bins == "none" else (b["spectrum"], b["duration"])}
        pair["ln_stat"] = brute_force.rank(g, b, dt, i_sky, far, options)
        if (
            pair["ln_stat"] == -math.inf
            or abs(dt) >= 30
            or 1 / (365.25 * g["ifar_yr"]) > (options.max_far_per_day or 1e9)
        ):
            assert ifar == 0
        elif i_sky > 1e-3:
            most, least = (expected.ifar_yr(expected.n_louder(pair, offset)) for offset in (1e-3, -1e-3))
            assert least * (1 - 1e-9) <= ifar <= most * (1 + 1e-9)
            judged += 1
    assert 10 < judged < 60


def test_a_toy_population_has_its_closed_form_volume_and_rate_limit(case, tmp_path):
    # Mergers are heard within 100 Mpc, and their bursts are seen with probability exp(-(r / 80 Mpc)^3).
    rng, count, prob = np.random.default_rng(1), 3000, cases.blob(16, 0, 0, 4)
    distance = 200 * rng.random(count) ** (1 / 3)
    heard, seen = distance < 100, rng.random(count) < np.exp(-((distance / 80) ** 3))
    times = cases.T0 + 10 * US + np.arange(count) * US // 4
    loud = cases.with_signal(cases.Case([], [], [], []), "toy", 0, 0, 4)
    gw = [loud.gw[0] | {"id": f"g{n}", "t": times[n], "prob": prob} for n in np.flatnonzero(heard)]
    gamma = [loud.gamma[0] | {"id": f"b{n}", "t": times[n] + US, "prob": prob} for n in np.flatnonzero(seen)]
    rows = [
        {"gps_time": times[n] / US, "distance_mpc": distance[n], "gw_id": f"g{n}" * int(heard[n])}
        | {"gamma_id": f"b{n}" * int(seen[n])}
        for n in range(count)
    ]
    write_injections(tmp_path, rows, gw, gamma)
    overrides = [*Options(nside=16).overrides(), f"{SECTION}:compare:full", f"{SECTION}:max-distance:200"]

    tables = make_and_run(tmp_path / "run", case.write(tmp_path, TABLE_INI), overrides=overrides)

    joint_s, gw_s = tables.summary["foreground_time_s"], sum(end - start for start, end in case.gw_segments) / US
    joint_volume = 4 / 3 * np.pi * 80**3 * (1 - np.exp(-((100 / 80) ** 3)))
    expected = {"gw-only": 4 / 3 * np.pi * 100**3, "full": joint_volume * joint_s / gw_s}
    volumes = read_csv(tables.folder / "results/sensitivity.csv")
    assert {row["method"] for row in volumes} == set(expected)
    assert 0.3 < max(row["ifar_yr"] for row in volumes) / (tables.summary["background_time_s"] / YEAR_S) <= 1
    for row in volumes:
        assert abs(row["volume_mpc3"] - expected[row["method"]]) < 2.5 * row["volume_error_mpc3"]
        assert row["volume_error_mpc3"] < 0.1 * row["volume_mpc3"]
    # Every injection is louder than every candidate, so the loudest candidate is surely noise.
    limit = json.loads((tables.folder / "results/open_box/rate_limit.json").read_text())
    assert limit["rate_limit_per_gpc3_yr"] == pytest.approx(2.303 / (joint_volume / 1e9 * joint_s / YEAR_S), rel=0.2)
    assert {row["p_astro"] for row in tables.foreground} == {0, None}
    assert limit["p_astro_prior_count"] == pytest.approx(100 * joint_volume / 1e9 * joint_s / YEAR_S, rel=0.2)
    assert tables.summary["warnings"] == []


def test_p_astro_and_the_limit_follow_from_the_clustered_brute_force_background(case, tmp_path):
    # One injection is louder than all background and one lies within it, so the density ratio has three steps.
    options = Options(sky_overlap="all-sky", bins="spectrum-duration")
    clustered = brute_force.Search(case, replace(options, cluster=True, bins="none"))
    slid = sorted((pair["ln_stat"] for pair in clustered.background), reverse=True)
    both = cases.with_signal(cases.Case([], [], [], []), "loud", cases.T0 + 100 * US, 0, 3)
    both = cases.with_signal(both, "quiet", cases.T0 + 200 * US, 0, 3)
    i_sky = 12 * 8**2 * np.sum(brute_force.working_map(both.gw[1], options) ** 2)
    both.gamma[1]["q_gamma"] = i_sky * (28 / 30) / math.exp(slid[190]) - 1
    rows = [
        {"gps_time": g["t"] / US, "distance_mpc": 9, "volume_mpc3": 1e9, "gw_id": g["id"], "gamma_id": b["id"]}
        for g, b in zip(both.gw, both.gamma, strict=True)
    ]
    write_injections(tmp_path, rows, both.gw, both.gamma)
    overrides = [*options.overrides(), f"{SECTION}:compare:full", f"{SECTION}:prior-rate:3000"]

    tables = make_and_run(tmp_path / "run", case.write(tmp_path, TABLE_INI), overrides=overrides)

    prior_count = 3000 * 2 * clustered.foreground_time / YEAR_S  # each injection stands for 1 Gpc^3
    ratio = 0.5 / (255 * clustered.foreground_time / clustered.background_time)
    inside = [pair for pair in clustered.foreground if pair["ln_stat"] > slid[255]]
    assert len(inside) > 1 and max(pair["ln_stat"] for pair in inside) < slid[0]
    # With m candidates at one ratio r, the posterior of the count N is its prior times exp(-N) (1 + r N)^m.
    decay = 1 + 1 / (2 * prior_count)
    moments = [
        quad(lambda n, k=k: n**-0.5 * math.exp(-decay * n) * (1 + ratio * n) ** (len(inside) - k) * n**k, 0, 99)[0]
        for k in (0, 1)
    ]
    rated = {(row["gw_id"], row["gamma_id"]): row["p_astro"] for row in tables.foreground if row["p_astro"]}
    p_astro = ratio * moments[1] / moments[0]
    assert rated == pytest.approx({(pair["gw"]["id"], pair["gamma"]["id"]): p_astro for pair in inside}, rel=1e-3)
    limit = json.loads((tables.folder / "results/open_box/rate_limit.json").read_text())
    count, odds = limit["rate_limit_per_gpc3_yr"] * clustered.foreground_time / YEAR_S, ratio / 0.5
    assert (1 + count * odds / (1 + odds)) * math.exp(-count) == pytest.approx(0.1, rel=1e-4)
    assert [limit["p_astro_prior_rate_per_gpc3_yr"], limit["p_astro_prior_count"]] == pytest.approx([3000, prior_count])


def one_injection(case, folder, without=(), **changes):
    loud = cases.with_signal(cases.Case([], [], [], []), "x", cases.T0 + 100 * US, 0, 10)
    gw, gamma = ({key: row[key] for key in row if key not in without} for row in (loud.gw[0], loud.gamma[0] | changes))
    row = {"gps_time": gw["t"] / US, "distance_mpc": 9, "volume_mpc3": 1, "gw_id": "G-x", "gamma_id": "B-x"}
    write_injections(folder, [row], [gw], [gamma])
    return case.write(folder, TABLE_INI)


@pytest.mark.parametrize(("column", "file"), [("rho_hat", "gw.csv"), ("ifar_yr", "gw.csv"), ("q_gamma", "gamma.csv")])
def test_injected_triggers_without_a_needed_column_are_refused_at_once(case, tmp_path, capsys, column, file):
    with pytest.raises(SystemExit):
        make(tmp_path / "run", one_injection(case, tmp_path, without=[column]))

    assert f"inj/{file}: has no column {column}" in capsys.readouterr().err


def test_injections_not_treated_like_real_triggers_are_flagged_beside_the_limit(case, tmp_path):
    ini = one_injection(case, tmp_path, without=["q_gamma"], spectrum="unheard-of")
    models.write_qgamma(tmp_path / "model.hdf", qgamma.train(samples.gamma_signal(), samples.gamma_noise()))
    overrides = [*Options(bins="spectrum-duration").overrides(), f"{SECTION}:compare:full"]

    tables = make_and_run(tmp_path / "run", ini, overrides=[*overrides, f"qgamma_kde:model-file:{tmp_path}/model.hdf"])

    said = json.loads((tables.folder / "results/open_box/rate_limit.json").read_text())["injections"]
    assert "1 paired injections count as missed" in said
    assert "the real gamma-ray triggers take Qgamma from their table" in said


@pytest.mark.parametrize(
    ("days", "real_ifar_yr", "cut", "expected_yr"),
    [(1, [1e5], 2, 0.5 / 365.25), (1, [], 2, 0.5 / 365.25), (100, [3.0, 1e5], 2, 3), (1, [3.0], None, 3)],
    ids=["one loud trigger", "no trigger", "a catalogue that stops short of the cut", "no cut"],
)
def test_injections_reach_down_to_the_end_of_the_real_gw_list(tmp_path, days, real_ifar_yr, cut, expected_yr):
    segments = np.array([[cases.T0, cases.T0 + days * 86400 * US]])
    for name, table in ("gw", {"ifar_yr": np.array(real_ifar_yr)}), ("gamma", {"llr": np.array([5.0])}):
        table["time_us"] = cases.T0 + np.arange(len(*table.values()))
        triggers.write(tmp_path / f"{name}.hdf", TriggerSet.of(name, table, segments))
    files = ["--gw-files", tmp_path / "gw.hdf", "--gamma-files", tmp_path / "gamma.hdf"]
    options = ["--count", 2500, *(["--max-far-per-day", cut] if cut else [])]

    call("inject", *files, *options, "--output-file", tmp_path / "out.hdf")

    assert expected_yr <= injections.read([tmp_path / "out.hdf"]).gw["ifar_yr"].min() < 30 * expected_yr


HEADER = "gps_time,distance_mpc,inclination_deg,gw_id,gamma_id\n"


@pytest.mark.parametrize(
    ("text", "max_distance", "message"),
    [
        (HEADER + "1187000000.5,80,10,G0,B0\n1187000001.5,70,10,G0,\n", 100, "line 2.*belongs to several"),
        (HEADER + "1187000000.5,80,10,G0,nobody\n", 100, "line 2.*'nobody' is no id in"),
        (HEADER + "1187000000.5,80,10,G0,B0\n", 100, "'G0' is over 10 s from its injection"),
        (HEADER + "1187000000.5,180,10,,B0\n", 100, "beyond max-distance"),
        (HEADER + "1187000000.5,80,-10,G0,B0\n", 100, "inclination_deg.*out of range"),
        (HEADER + "1187000000.5,80,10,,B0\n", None, "exactly one of"),
        (HEADER + "1187000000.5,30,10,,\n" * 50, 100, "not uniform in volume.*allow-non-uniform-distances = yes"),
        ("gps_time,distance_mpc,gw_id\n1187000000.5,80,G0\n", 100, "no column gamma_id"),
        (HEADER, 100, "no injection"),
    ],
)
def test_a_faulty_table_is_refused_by_name(case, tmp_path, text, max_distance, message):
    cases.Case(case.gw[:2], case.gamma[:2], [], []).write(tmp_path)
    (tmp_path / "table.csv").write_text(text)

    with pytest.raises(InputError, match=message):
        read_user_table(*(tmp_path / f"{name}.csv" for name in ("table", "gw", "gamma")), max_distance)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("table = gw.csv\nseed = 4", "seed would be ignored"),
        ("table = gw.csv", "needs gamma-triggers beside it"),
        ("detectors = H1:100 H1:90", "two or more detectors"),
        ("", "needs their Qgamma"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(case, tmp_path, capsys, extra, message):
    with pytest.raises(SystemExit):
        make(tmp_path / "run", case.write(tmp_path, f"[{SECTION}]\n{extra}\n"))

    assert message in capsys.readouterr().err


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    call("simulate", "--output-dir", folder / "data", "--days", 0.5, "--signals", 2, "--gw-signals", 0)
    cuts = ["workflow-gamma:drop-templates:*:hard", "workflow-gw:max-far-per-day:50"]
    # Two signals in half a day are some ten thousand times nature's rate.
    overrides = [f"{SECTION}:count:4000", f"{SECTION}:prior-rate:1e5", *cuts]
    return make_and_run(folder / "run", folder / "data/demo.ini", overrides=overrides)


def test_our_population_passes_the_cuts_and_every_injection_is_accounted_for(demo):
    drawn = injections.read([demo.folder / "store/INJECTIONS_0.hdf"])

    assert set(drawn.gamma["spectrum"]) == {"normal", "soft"} and drawn.gw["ifar_yr"].min() > 1 / (50 * 365.25)
    assert drawn.lost["GW trigger cut"] > 0 and drawn.lost["gamma-ray trigger cut"] > 0
    assert sum(drawn.lost.values()) + len(drawn.gw["time_us"]) == 4000
    assert np.median(drawn.gamma["i_sky_earth_avoiding"]) > 3, "the two maps must be of the same source"


def test_p_astro_picks_out_the_simulated_signals_once_each(demo):
    with open(demo.folder.parent / "data/truth.csv") as file:
        signals = {row["id"] for row in csv.DictReader(file) if row["kind"] == "signal"}
    rated = [row for row in demo.foreground if row["p_astro"] is not None]

    assert sorted(row["gw_id"] for row in rated) == sorted({row["gw_id"] for row in demo.foreground})
    likely = [row for row in rated if row["p_astro"] > 0.8]
    assert likely and all({row["gw_id"], row["gamma_id"]} <= signals for row in likely)


def test_the_page_shows_every_method_and_names_the_localiser(demo, tmp_path):
    items = sensitivity_page.section(demo.folder / "work/SENSITIVITY.hdf")
    Site("test", None).write_top(tmp_path / "index.html", "Sensitivity", items)

    page = (tmp_path / "index.html").read_text()
    assert page.count("<img") == 3
    for words in "gw-only", "raven", "naive-time-sky", "weighted", "simulated", "the fast localiser":
        assert words in page
    assert "R0 of 1e+05 per" in page


def test_bayestar_injections_are_split_into_jobs_and_nothing_descends_from_zero_lag(demo, tmp_path):
    overrides = [f"{SECTION}:localiser:bayestar", f"{SECTION}:count:5000"]
    jobs = make(tmp_path, demo.folder.parent / "data/demo.ini", overrides=overrides).jobs

    counts = [int(job.arguments[job.arguments.index("--count") + 1]) for job in jobs if job.executable == "inject"]
    assert sum(counts) == 5000 and len(counts) == 3
    assert [job.sealed for job in jobs if job.executable == "sensitivity"] == [False]


def test_several_jobs_draw_other_mergers_and_fill_the_volume_once(demo, tmp_path, monkeypatch):
    monkeypatch.setitem(stage._PER_JOB, "fast", 350)
    overrides = [f"{SECTION}:{pair}" for pair in ("count:1000", "max-distance:600", "compare:full", "prior-rate:auto")]

    found = measured(make_and_run(tmp_path, demo.folder.parent / "data/demo.ini", overrides=overrides).folder)

    assert len(list(tmp_path.glob("store/INJECTIONS_*.hdf"))) == 3
    assert len(set(found.injections["distance_mpc"])) == 1000
    assert found.injections["share_mpc3"].sum() == pytest.approx(4 / 3 * np.pi * 600**3)
    assert found.prior_rate == pytest.approx(13.4, abs=0.01), "a cone of 30 degrees holds 13.4% of all mergers"


def test_one_unknown_ifar_does_not_hide_where_the_real_list_ends():
    listed = TriggerSet("gw", {"ifar_yr": np.array([0.3, np.nan, 0.02])}, np.array([[0, 10**12]]))
    assert inject._lowest_listed_ifar_yr(listed, None) == 0.02

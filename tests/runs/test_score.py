"""``gwgbm_score`` and ``Run.score``: a run's own pairs, new ones against a plain loop, and what they say of them."""

import csv
import io
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from astropy.time import Time

from gwgbm_workflow import api
from gwgbm_workflow.store import results
from gwgbm_workflow.workflow.graph import box
from tests import brute_force, cases, manual, workflows
from tests.brute_force import US
from tests.support import call, run

DAY_US = 86400 * US
LOUD_US = cases.T0 + 3700 * US


@pytest.fixture(scope="module")
def case():
    return cases.with_floors(cases.with_signal(cases.awkward(seed=4), "loud", LOUD_US, 100, 20))


@pytest.fixture(scope="module")
def ini(case, tmp_path_factory):
    return case.write(tmp_path_factory.mktemp("score") / "data")


def finished(folder, ini, options, *more):
    workflows.make_and_run(folder, ini, overrides=[*options.overrides(), *more])
    box.open_box(folder)
    return folder


@pytest.fixture(scope="module")
def folder(ini):
    return finished(ini.parent.parent / "run", ini, brute_force.Options(max_far_per_day=20), "workflow-gamma:min-llr:5")


def score(capsys, folder, tables, *more):
    """Return the rows that are printed as text, and what is said beside them."""
    capsys.readouterr()
    call("score", folder, "--gw-triggers", tables / "gw.csv", "--gamma-triggers", tables / "gamma.csv", *more)
    printed, said = capsys.readouterr()
    assert printed.partition("\n")[0] == ",".join(results.FOREGROUND_COLUMNS)
    return list(csv.DictReader(io.StringIO(printed))), said


def written(folder):
    with (folder / "results/open_box/foreground.csv").open() as file:
        return list(csv.DictReader(file))


def loud_pair(case, place, later_us=DAY_US, gw=(), gamma=()):
    """Write the case's signal at another time, with some other values."""
    gw, gamma = (
        [rows[-1] | {"t": rows[-1]["t"] + later_us} | dict(new)] for rows, new in ((case.gw, gw), (case.gamma, gamma))
    )
    return replace(case, gw=gw, gamma=gamma).write(place).parent


def test_a_runs_own_pair_gets_exactly_its_own_row(case, folder, tmp_path):
    tables = loud_pair(case, tmp_path, later_us=0)

    result = run("score", folder, "--gw-triggers", tables / "gw.csv", "--gamma-triggers", tables / "gamma.csv")

    assert result.stdout.splitlines() == (folder / "results/open_box/foreground.csv").read_text().splitlines()[:2]
    assert "unlike" not in result.stderr


def test_the_output_is_utf_8_in_any_locale(case, folder, tmp_path):
    tables, plain = loud_pair(case, tmp_path, gw={"id": "\u00e9\u03b3"}), os.environ | {"PYTHONIOENCODING": "ascii"}

    flags = "--gw-triggers", tables / "gw.csv", "--gamma-triggers", tables / "gamma.csv"
    assert "\n\u00e9\u03b3,B-loud," in run("score", folder, *flags, env=plain, encoding="utf-8").stdout


@pytest.mark.parametrize(
    "keys",
    [
        {"statistic": "raven", "cluster": True, "raven_gw_far_per_day": 50},
        {"statistic": "odds", "bins": "spectrum-duration"},
    ],
)
def test_all_of_a_runs_own_pairs_get_their_rows(case, ini, keys, tmp_path, capsys):
    folder = finished(tmp_path / "run", ini, brute_force.Options(**keys))
    gw, gamma = (
        [row for row in rows if brute_force.inside(segments, row["t"])]
        for rows, segments in ((case.gw, case.gw_segments), (case.gamma, case.gamma_segments))
    )

    rows, _ = score(capsys, folder, replace(case, gw=gw, gamma=gamma).write(tmp_path / "copy").parent)

    assert rows == written(folder)


@pytest.mark.parametrize("keys", [{}, {"statistic": "weighted", "cluster": True}, {"bins": "spectrum-duration"}])
def test_new_pairs_are_measured_as_a_plain_loop_measures_them(case, ini, keys, tmp_path, capsys):
    options = brute_force.Options(**keys)
    folder, reference = finished(tmp_path / "run", ini, options), brute_force.Search(case, options)
    other, always = cases.with_floors(cases.awkward(seed=9, n_gw=12)), [(cases.T0 - DAY_US, cases.T0 + 9 * DAY_US)]
    gw, gamma = ([row | {"t": row["t"] + DAY_US} for row in rows] for rows in (other.gw, other.gamma))
    new = cases.Case(gw, gamma, always, always)

    rows, said = score(capsys, folder, new.write(tmp_path / "new").parent)

    expected = brute_force.Search(new, replace(options, max_shift=70)).foreground
    by_ids = {(row["gw_id"], row["gamma_id"]): row for row in rows}
    assert len(rows) == len(expected) > 20
    for pair in (pair for pair in expected if abs(pair["dt"]) < 29.9):
        row = by_ids[pair["gw"]["id"], pair["gamma"]["id"]]
        assert float(row["ln_stat"]) == pytest.approx(pair["ln_stat"], abs=1e-4)
        assert reference.n_louder(pair, 1e-4) <= int(row["n_louder"]) <= reference.n_louder(pair, -1e-4)
        assert float(row["ifar_yr"]) == pytest.approx(reference.ifar_yr(int(row["n_louder"])))
        assert (row["ifar_exc_yr"], row["p_astro"]) == ("", "")
    ifars, order = [float(row["ifar_yr"]) for row in rows], list(dict.fromkeys(row["gw_id"] for row in rows))
    assert ifars == sorted(ifars, reverse=True)
    assert [int(row["event"]) for row in rows] == [order.index(row["gw_id"]) + 1 for row in rows]
    assert "There is no partner" in said


@pytest.mark.parametrize("background", ["slides", "continuous"])
def test_a_copy_of_a_pair_a_day_later_is_ranked_like_it(case, ini, background, tmp_path, capsys):
    """At the default resolution, where nothing but the search's own kernel gives its overlap to six digits."""
    folder = tmp_path / "run"
    workflows.make_and_run(folder, ini, overrides=[f"workflow-slides:background:{background}"])

    (new,), said = score(capsys, folder, loud_pair(case, tmp_path / "new"))

    own = written(folder)[0]
    for name in "ln_stat", "i_sky", "n_louder", "ifar_yr", "ifar_is_limit", "p_value", "sigma":
        assert float(new[name]) == pytest.approx(float(own[name]), rel=1e-5), name
    assert "Warning" not in said


def test_louder_zero_lag_pairs_count_against_a_new_one_in_a_continuous_background(case, ini, tmp_path, capsys):
    folder = tmp_path / "run"
    workflows.make_and_run(folder, ini, overrides=["workflow-slides:background:continuous", "coinc:cluster:yes"])
    quieter = loud_pair(case, tmp_path / "new", gamma={"q_gamma": 0.5})

    (closed,), said = score(capsys, folder, quieter)
    box.open_box(folder)
    (opened,), _ = score(capsys, folder, quieter)

    # Over this range of shifts the triangle keeps the run's own pair above the new one.
    share = 1 - np.exp(float(opened["ln_stat"]) - float(written(folder)[0]["ln_stat"])) * (1 - 2 / 30)
    assert float(opened["n_louder"]) - float(closed["n_louder"]) == pytest.approx(share, rel=1e-3)
    assert "zero-lag pairs are left out" in said


def test_a_rounded_time_is_still_the_runs_own(case, folder, tmp_path, capsys):
    assert score(capsys, folder, loud_pair(case, tmp_path, later_us=400))[0] == written(folder)[:1]

    gw, gamma = Table.read(tmp_path / "gw.csv"), Table.read(tmp_path / "gamma.csv")
    gw["skymap"], gamma["skymap"] = ([str(tmp_path / table["skymap"][0])] for table in (gw, gamma))
    gw["utc"] = Time(Time(gw.columns.pop("gps_time") + 5, format="gps"), format="isot", scale="utc")
    assert api.Run.open(folder).score(gw, gamma)["dt"][0] == pytest.approx(-3, abs=2e-6)


def test_a_column_of_ones_own_is_read_as_the_runs_was(case, tmp_path):
    class Flagged(api.Statistic):
        gw_columns = ("DQ", "latency (s)")
        uses_sky = uses_delay = False

        def gw_weight(self, triggers):
            return triggers["latency (s)"] - 5.0 * (triggers["DQ"] == "01")

        def gamma_weight(self, triggers):
            return 0

    flagged = replace(case, gw=[row | {"DQ": "bad" if n else "01", "Latency (s)": 2} for n, row in enumerate(case.gw)])
    ranked = api.Run.open(finished(tmp_path / "run", flagged.write(tmp_path / "data"), brute_force.Options()))
    ranked, new = ranked.rerank(Flagged), loud_pair(flagged, tmp_path / "new", gw={"DQ": "01"})

    assert ranked.score(new / "gw.csv", new / "gamma.csv")["ln_stat"].tolist() == [-3]
    gw = Table.read(new / "gw.csv")
    gw["Latency (s)"].unit = "ms"
    with pytest.warns(UserWarning, match="A column of your own is never converted"):
        ranked.score(gw, new / "gamma.csv")


def test_a_statistic_that_has_changed_since_its_background_is_refused(case, folder, tmp_path):
    class Drifting(api.Statistic):
        def gw_weight(self, triggers):
            return offset

        def gamma_weight(self, triggers):
            return 0

    offset = 0
    ranked, new = api.Run.open(folder).rerank(Drifting), loud_pair(case, tmp_path)
    offset = 12

    with pytest.raises(api.InputError, match="no longer gives the run's GW triggers the weights"):
        ranked.score(new / "gw.csv", new / "gamma.csv")


def test_a_new_pair_of_real_maps_gets_a_joint_map_that_finds_its_host(data, folder, tmp_path):
    from astropy.coordinates import SkyCoord
    from ligo.skymap.io import read_sky_map
    from ligo.skymap.postprocess import crossmatch

    maps = (
        data / "gw/skymaps/GW170817_H1L1V1_as_MS181101ab.multiorder.fits",
        data / "gbm/real/gbuts_healpix_systematic.fits",
    )
    gw = {"id": ["GW170817"], "gps_time": [1187008882.445], "ifar_yr": [1e4], "log_bci": [12], "skymap": [str(maps[0])]}
    gamma = {
        "id": ["GRB170817A"],
        "gps_time": [1187008884.465],
        "llr": [72.5],
        "q_gamma": [0.002],
        "skymap": [str(maps[1])],
    }

    (row,) = api.Run.open(folder).rerank(sky_overlap="all-sky").score(gw, gamma, output_dir=tmp_path / "maps")

    (path,) = (tmp_path / "maps").glob("joint_GW170817_GRB170817A_*.multiorder.fits")
    found = crossmatch(read_sky_map(path, moc=True), SkyCoord(197.45037, -23.38148, unit="deg"))
    assert found.searched_area == pytest.approx(9.5, abs=0.1)
    assert row["i_sky"] == pytest.approx(api.sky_overlap(*(api.read_skymap(path, 8) for path in maps)), rel=1e-4)


def test_a_trigger_whose_values_changed_is_scored_anew(case, folder, tmp_path, capsys):
    (own, *_), moved = written(folder), cases.blob(16, 130, 0, 20)

    (quieter,), said = score(capsys, folder, loud_pair(case, tmp_path / "a", 0, gamma={"q_gamma": 1.0}))
    (elsewhere,), _ = score(capsys, folder, loud_pair(case, tmp_path / "b", 0, gw={"prob": moved}))

    assert float(quieter["ln_stat"]) == pytest.approx(float(own["ln_stat"]) - np.log(2 / 1.0001), abs=1e-5)
    assert "Scored as new" in said
    assert float(elsewhere["i_sky"]) < 0.7 * float(own["i_sky"])


@pytest.mark.parametrize(
    ("change", "words", "count"),
    [
        ({"gw": {"ifos": "L1V1"}}, "of another network (L1V1, where the run has H1L1)", 1),
        ({"later_us": 400 * DAY_US}, "far outside the run's time, by 400 days", 1),
        ({"later_us": -800 * US}, "in a gap that the run's segments leave out", 1),
        ({"gamma": {"spectrum": "normal"}}, "of another spectrum", 1),
        ({"gamma": {"duration": 60}}, "far outside the run's range of duration", 1),
        ({"gw": {"rho_hat": 3}}, "quieter in rho_hat than every trigger", 1),
        ({"gw": {"ifos": "L1"}}, "cuts leave out the GW trigger 'G-loud' (seen by one detector: 1)", 0),
        ({"gw": {"ifar_yr": 1e-6}}, "FAR too high: 1", 0),
        ({"gamma": {"llr": 4}}, "LLR below 5: 1", 0),
        ({"gamma": {"t": LOUD_US + 2 * DAY_US}}, "no partner within -30 s < dt < 30 s for the GW trigger 'G-loud'", 0),
    ],
)
def test_it_says_how_a_trigger_is_unlike_the_runs(case, folder, tmp_path, capsys, change, words, count):
    rows, said = score(capsys, folder, loud_pair(case, tmp_path, **change))

    assert words in said
    assert len(rows) == count


def test_a_pair_without_a_bin_gets_no_ifar(case, folder, tmp_path):
    tables = loud_pair(case, tmp_path, gamma={"duration": 1.024})

    with pytest.warns(UserWarning, match="for which the run has no background"):
        (row,) = api.Run.open(folder).rerank(bins="spectrum-duration").score(tables / "gw.csv", tables / "gamma.csv")

    assert row["background_too_small"]
    assert row["ifar_yr"] is np.ma.masked
    assert row["ln_stat"] > 0


def test_a_closed_box_scores_new_pairs_and_not_its_own(case, folder, tmp_path, capsys):
    closed = shutil.copytree(folder, tmp_path / "run")
    shutil.rmtree(closed / "results/open_box")
    shutil.rmtree(closed / "sealed")
    new = loud_pair(case, tmp_path / "new")

    assert score(capsys, closed, new)[0] == score(capsys, folder, new)[0]
    for later_us, gamma in (0, {}), (0, {"llr": 81}), (-250_000, {}):
        with pytest.raises(SystemExit):
            score(capsys, closed, loud_pair(case, tmp_path / "own", later_us, gamma=gamma))
        assert "the box is closed" in capsys.readouterr().err


def test_tables_in_memory_give_what_files_give(case, folder, tmp_path, monkeypatch):
    monkeypatch.chdir(loud_pair(case, tmp_path))
    opened, gw, gamma = api.Run.open(folder), Table.read("gw.csv"), Table.read("gamma.csv")

    found = opened.score(gw, {name: gamma[name].tolist() for name in gamma.colnames})

    assert found.colnames == opened.foreground.colnames
    assert found.pformat(max_width=-1) == opened.score("gw.csv", "gamma.csv").pformat(max_width=-1)
    assert (
        opened.score(opened.gw_triggers, opened.gamma_triggers)["ifar_yr"].tolist()
        == opened.foreground["ifar_yr"].tolist()
    )
    assert len(opened.score(gw[:0], gamma)) == 0
    for table, words in (
        (gamma["gps_time", "llr", "skymap"], "needs a value that 1 of the gamma-ray triggers lack"),
        (gamma["gps_time", "llr"], "gamma_table: 1 of 1 triggers have no sky map"),
        (gamma["llr",], "gamma_table: has no column gps_time"),
        (3, "gamma_table is no table"),
    ):
        with pytest.raises(api.InputError, match=words):
            opened.score(gw, table)


def test_the_runs_headings_and_ours_are_both_read(case, tmp_path, capsys):
    ini, new = case.write(tmp_path / "data"), loud_pair(case, tmp_path / "new")

    def rename(path):
        path.write_text(path.read_text().replace("log_bci", "coherence"))

    rename(tmp_path / "data/gw.csv")
    folder = finished(tmp_path / "run", ini, brute_force.Options(), "workflow-gw:columns:log_bci:coherence")
    ours = score(capsys, folder, new)[0]
    rename(new / "gw.csv")

    assert score(capsys, folder, new)[0] == ours
    assert ours[0]["ln_q_g"] == "-12"


def test_with_several_sources_a_report_stands_for_its_event(case, tmp_path, capsys):
    sources = cases.several(seed=1)
    folder = finished(tmp_path / "run", sources.write(tmp_path / "data"), brute_force.Options())
    own = next(row for row in written(folder) if " " in row["gw_sources"] and " " in row["gamma_sources"])
    others = []
    for side in "gw", "gamma":  # the reports that the merged triggers are not named after
        name = next(name for name in own[f"{side}_sources"].split() if not own[f"{side}_id"].startswith(name))
        time_us = float(own[f"{side}_time"]) * US
        others.append([min(getattr(sources, side)[name].rows, key=lambda row, t=time_us: abs(row["t"] - t))])

    assert score(capsys, folder, replace(case, gw=others[0], gamma=others[1]).write(tmp_path / "own").parent)[0] == [
        own
    ]

    (new,), said = score(capsys, folder, loud_pair(case, tmp_path / "new"), "--gamma-source", "bat")
    (tmp_path / "mine.py").write_text(manual.blocks("notebook.md", "python")[1])
    with pytest.warns(UserWarning, match="reports of"):
        mine = api.Run.open(folder).rerank(f"{tmp_path}/mine.py:Short")
        assert len(mine.score(tmp_path / "new/gw.csv", tmp_path / "new/gamma.csv")) == 1
    assert (new["gamma_sources"], float(new["gw_ifar_yr"])) == ("bat", pytest.approx(100 / 3))
    assert "weighed as reports of bat alone" in said
    with pytest.raises(SystemExit):
        score(capsys, folder, tmp_path / "new", "--gw-source", "beta")
    assert "Choose among zeta, alpha, mid" in capsys.readouterr().err

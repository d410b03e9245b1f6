"""A user's own statistic in a workflow: its numbers, its travels, its part in reuse, and its faults."""

import math
import statistics
from dataclasses import dataclass, replace

import numpy as np
import pytest

from gwgbm_workflow import api
from gwgbm_workflow.core.triggers import TriggerSet
from gwgbm_workflow.ranking.statistics import Own
from gwgbm_workflow.search.injections import SIMULATED_COLUMNS
from gwgbm_workflow.store import injections
from tests import brute_force, cases, pages, small, workflows
from tests.support import call

MINE = '''
import numpy as np
from gwgbm_workflow import api


class Hardness(api.Statistic):
    """Prefers <b>hard</b> bursts.

    This is not shown.
    """

    gw_columns = ["Chi2", "ifar_yr"]
    gamma_columns = ["hardness ratio", "spectrum"]

    def fit(self, gw, gamma):
        self.usual = np.median(gamma["hardness ratio"])

    def gw_weight(self, triggers):
        return np.log(triggers["ifar_yr"]) - triggers["Chi2"]

    def gamma_weight(self, triggers):
        return triggers["hardness ratio"] / self.usual + (triggers["spectrum"] == "hard")

    def pair_term(self, gw_weight, gamma_weight):
        return -0.1 * np.abs(gw_weight + gamma_weight)
'''
PLAIN = """
import numpy as np
from gwgbm_workflow import api

class Plain(api.Statistic):
    gw_columns, gamma_columns = ["ifar_yr"], ["llr"]

    def gw_weight(self, triggers):
        return np.log(triggers["ifar_yr"])

    def gamma_weight(self, triggers):
        return np.log(triggers["llr"])
"""
OPTIONS = brute_force.Options()


@pytest.fixture(scope="module")
def case():
    rng, plain = np.random.default_rng(0), cases.with_floors(cases.awkward(seed=2))
    gw = [row | {"Chi2": rng.uniform(0.5, 3)} for row in plain.gw]
    return replace(plain, gw=gw, gamma=[row | {"Hardness ratio": rng.uniform(0.1, 5)} for row in plain.gamma])


@pytest.fixture(scope="module")
def ini(case, tmp_path_factory):
    return case.write(tmp_path_factory.mktemp("own") / "data")


def make(folder, ini, code, name, *more):
    """The file is named by a path relative to its ini, which is not in the present folder."""
    folder.mkdir(exist_ok=True)
    (folder / "my code.py").write_text(code)
    (folder / "own.ini").write_text(f"[coinc]\nstatistic = my code.py:{name}\n")
    overrides = [each for each in OPTIONS.overrides() if ":statistic:" not in each]
    return workflows.make(folder / "run", ini, folder / "own.ini", overrides=[*overrides, *more])


def test_it_ranks_as_a_plain_loop_does_without_its_first_file_and_gets_the_pages(case, ini, tmp_path, monkeypatch):
    made = make(tmp_path, ini, MINE, "Hardness", "followup:candidates:1", "followup:background:0")
    (tmp_path / "my code.py").unlink()
    workflows.run_nodes(made)

    usual = statistics.median(row["Hardness ratio"] for row in brute_force.Search(case, OPTIONS).gamma)

    def rank(gw, gamma, dt, i_sky, *_):
        both = math.log(gw["ifar_yr"]) - gw["Chi2"] + gamma["Hardness ratio"] / usual + (gamma["spectrum"] == "hard")
        return both - 0.1 * abs(both) + brute_force.ln((1 - abs(dt) / 30) * i_sky)

    monkeypatch.setattr(brute_force, "rank", rank)
    expected = brute_force.Search(case, OPTIONS)
    rows = {(row["gw_id"], row["gamma_id"]): row for row in workflows.Tables(made.folder).foreground}
    assert len(rows) == len(expected.foreground) > 50
    for pair in expected.foreground:
        row = rows[pair["gw"]["id"], pair["gamma"]["id"]]
        assert row["ln_stat"] == pytest.approx(pair["ln_stat"], abs=1e-4) or abs(pair["dt"]) > 29.9
        assert (
            expected.n_louder(pair, 1e-4) <= row["n_louder"] <= expected.n_louder(pair, -1e-4) or abs(pair["dt"]) > 29.9
        )

    assert not any(job.in_place for job in made.jobs if job.executable in ("weigh_triggers", "slide_chunk"))
    assert "inputs/STATISTIC_Hardness.py" in made.by_name["slide_chunk_0"].inputs
    followup = pages.read_site(made.folder / "results")["open_box/2_followups/candidate_1/index.html"].text
    assert "Prefers <b>hard</b> bursts." in followup
    assert "not shown" not in followup

    monkeypatch.setattr("gwgbm_workflow.ranking.statistics.own_code.load", lambda *_: pytest.fail("code was run"))
    call("open_box", made.folder)
    call("compare", made.folder, "--output-file", tmp_path / "compare.html")
    assert "Hardness" in (tmp_path / "compare.html").read_text()
    assert len(api.Run.open(made.folder).foreground) == len(rows)


def test_its_content_decides_what_is_reused(ini, tmp_path):
    def run(code):
        return workflows.run_nodes(make(tmp_path, ini, code, "Plain"), skip=workflows.PAGES)

    run(PLAIN)
    before = workflows.Tables(tmp_path / "run").foreground[0]["ln_stat"]

    assert run(PLAIN) == []
    again = run(PLAIN.replace('np.log(triggers["llr"])', '1 + np.log(triggers["llr"])'))
    assert again[0] == "weigh_triggers"
    assert "significance" in again
    assert workflows.Tables(tmp_path / "run").foreground[0]["ln_stat"] == pytest.approx(before + 1)


def test_injections_measure_it_like_one_of_ours(tmp_path):
    ini = small.simulate(tmp_path / "data")
    (tmp_path / "mine.py").write_text(
        PLAIN.replace("Plain", "Naive")
        .replace("ifar_yr", "rho_hat")
        .replace('np.log(triggers["rho_hat"])', 'triggers["rho_hat"] ** 2 / 2')
        .replace('np.log(triggers["llr"])', 'triggers["llr"]')
        + PLAIN
    )
    overrides = ["workflow-injections:count:1500", f"coinc:statistic:{tmp_path}/mine.py:Plain"]
    overrides.append(f"workflow-injections:compare:naive-time-sky {tmp_path}/mine.py:Naive")
    tables = workflows.make_and_run(tmp_path / "run", ini, overrides=overrides, pages=True)

    volumes = {}
    for row in workflows.read_csv(tables.folder / "results/sensitivity.csv"):
        volumes.setdefault(row["method"], []).append(row["volume_mpc3"])
    assert list(volumes) == ["Plain", "naive-time-sky", "Naive", "gw-only"]
    assert volumes["Naive"] == volumes["naive-time-sky"] != volumes["Plain"]
    assert tables.foreground[0]["p_astro"] > 0
    assert "Naive" in pages.Page(tables.folder / "results/5_sensitivity/index.html").text
    drawn = injections.read([tables.folder / "store/INJECTIONS_0.hdf"])
    assert not any(found.lacks(name).any() for found in drawn.lists() for name in SIMULATED_COLUMNS[found.instrument])

    run = api.Run.open(tables.folder)
    again = run.rerank("naive-time-sky").sensitivity
    assert again["volume_mpc3"][again["method"] == "naive-time-sky"].tolist() == pytest.approx(volumes["Naive"])
    call("open_box", tables.folder)
    assert run.rerank().foreground["p_astro"].tolist() == pytest.approx([row["p_astro"] for row in tables.foreground])


@pytest.mark.parametrize(
    ("old", "new", "more", "words"),
    [
        (
            "class Plain",
            "class Other",
            (),
            "has no subclass of gwgbm_workflow.api.Statistic named Plain. Choose among Other",
        ),
        ("(api.Statistic)", "", (), "Write: class Plain(api.Statistic)"),
        (
            "import numpy as np",
            "import numpy as np)",
            (),
            "my code.py, line 2: the statistic Plain fails with SyntaxError",
        ),
        ("import numpy as np", "import my_helpers", (), "Only this file travels with the jobs"),
        ("import numpy as np", "raise SystemExit", (), "line 2: the statistic Plain fails with SystemExit"),
        ("import numpy as np", "", (), "line 9: the statistic Plain fails with NameError"),
        ("def gamma_weight", "def gama_weight", (), "has no method gamma_weight"),
        ('triggers["llr"]', 'triggers["duration"]', (), "it reads 'duration', which is not among its gamma_columns"),
        ('["ifar_yr"], ', '["ifar_yr", "hunch"], ', (), "Give the column hunch"),
        ('["ifar_yr"], ', "3, ", (), "Plain.gw_columns = 3 is no list of names"),
        ('["ifar_yr"], ', '["ifar_yr", "chi2"], ', ["workflow-injections:compare:raven"], "have no column chi2"),
        ("", "", ["workflow-injections:compare:{}/other.py:Plain"], "two statistics named plain"),
        ("", "", ["coinc:statistic:{}/other.py"], "such as mine.py:Hardness"),
        ("", "", ["coinc:statistic:{}/gone.py:Plain"], "gone.py does not exist"),
        ("", "", ["coinc:statistic:Plain"], "or FILE.py:NAME for your own"),
    ],
)
def test_a_fault_is_named_when_the_workflow_is_made(ini, tmp_path, capsys, old, new, more, words):
    (tmp_path / "other.py").write_text(PLAIN)

    with pytest.raises(SystemExit) as stop:
        make(tmp_path, ini, PLAIN.replace(old, new), "Plain", *(each.format(tmp_path) for each in more))

    assert stop.value.code == 2
    assert words in capsys.readouterr().err


@pytest.fixture(scope="module")
def run(ini):
    return api.Run.open(workflows.make_and_run(ini.parent.parent / "run", ini, overrides=OPTIONS.overrides()).folder)


@pytest.mark.parametrize(
    ("weight", "term", "words"),
    [
        (lambda llr: np.log(llr - 6), None, "a weight that is NaN or infinite"),
        (lambda llr: np.ma.masked_less(llr, 6), None, "a weight that is NaN or infinite"),
        (lambda llr: llr / llr.mean(), None, "Compute means, ranks and the like in fit"),
        (lambda llr: np.random.default_rng().random(len(llr)), None, "another weight"),
        (lambda llr: llr[1:], None, "returns an array of shape"),
        (lambda llr: None, None, "returns None"),
        (
            lambda llr: 1 / 0,
            None,
            r"test_own_statistic.py, line \d+: the statistic Faulty fails with ZeroDivisionError",
        ),
        (lambda llr: llr, lambda gw, gamma: np.log(gamma - 6), "pair_term gives a pair NaN"),
    ],
)
def test_a_weight_that_would_mislead_is_refused(run, weight, term, words):
    class Faulty(api.Statistic):
        gamma_columns = "llr"

        def gw_weight(self, triggers):
            return 0

        def gamma_weight(self, triggers):
            return weight(triggers["llr"])

        def pair_term(self, gw_weight, gamma_weight):
            return term(gw_weight, gamma_weight) if term else 0

    with pytest.raises(api.InputError, match=words):
        run.rerank(Faulty)


def test_a_column_is_found_in_any_letter_case_and_a_dataclass_has_no_description():
    @dataclass
    class Hanford(api.Statistic):
        scale: float = 2
        gw_optional = ("H1_snr",)

        def gw_weight(self, triggers):
            return self.scale * np.nan_to_num(triggers["H1_snr"])

        gamma_weight = gw_weight

    triggers = TriggerSet.of("gw", {"time_us": np.arange(2), "H1_snr": np.array([4, np.nan])})

    assert Own.of(Hanford).gw_weight(triggers).tolist() == [8, 0]
    assert Own.of(Hanford).description == ""


def test_an_instance_keeps_its_values_and_cannot_change_the_triggers(run):
    class Scaled(api.Statistic):
        gamma_columns, gw_optional, uses_sky, uses_delay = ("llr",), ("absent",), False, False

        def __init__(self, scale):
            self.scale = scale

        def gw_weight(self, triggers):
            return np.nan_to_num(triggers["absent"], nan=1)

        def gamma_weight(self, triggers):
            llr = triggers["llr"]
            llr *= self.scale
            return llr

    mine = Scaled(2)
    first = run.rerank(mine)
    mine.scale = 3

    for background in first.background, first.rerank(cluster=True).background:
        assert background["ln_stat"].tolist() == pytest.approx((1 + 2 * background["llr"]).tolist())
    assert "optional column absent, which no GW trigger has" in " ".join(first.summary["warnings"])
    assert first.gamma_triggers["llr"].tolist() == run.gamma_triggers["llr"].tolist()

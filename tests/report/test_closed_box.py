"""What the closed box shows, and what it must not."""

import hashlib
import re
from collections import Counter

import numpy as np
import pytest

from gwgbm_workflow.formats.times import utc_from_gps
from gwgbm_workflow.report import sky_caveats
from gwgbm_workflow.workflow.graph import plan
from tests import brute_force
from tests.brute_force import US
from tests.support import call
from tests.workflows import make


def closed(run):
    return {name: page for name, page in run.pages.items() if not name.startswith("open_box")}


def test_it_needs_nothing_from_zero_lag(run):
    jobs = {job.name: job for job in plan.load(run.tables.folder).jobs}
    ancestors, waiting = set(), ["page_closed_box"]
    while waiting:
        ancestors.add(jobs[name := waiting.pop()].executable)
        waiting += jobs[name].parents

    assert {"slide_chunk", "read_gbm"} < ancestors
    assert "coinc" not in ancestors
    assert {name.split("/")[0] for name in closed(run)} == {
        path.removeprefix("results/") for path in jobs["page_closed_box"].outputs
    }


def test_it_gives_no_trigger_away(run, variant):
    ends = [edge // US for edge in np.ravel(run.case.gamma_segments)[[0, -1]]]
    times = {row["t"] // US for row in run.case.gw + run.case.gamma} - {*ends, ends[1] - 1}
    secrets = [r"\b[GB]\d+\b", r"=1\+1", r"\.fits", "Shift", *map(str, times), *(utc_from_gps(t)[11:19] for t in times)]
    pattern = re.compile("|".join(secrets))
    assert pattern.search(run.pages["open_box/index.html"].text)

    for page in *closed(run).values(), *closed(variant).values():
        assert pattern.findall(page.text) == []
        assert not any("open_box" in address for address in page.addresses)


def test_file_names_that_may_hold_a_time_are_withheld(data, tmp_path):
    (tmp_path / "466399000").symlink_to(data / "gbm/made/v1.1")
    (tmp_path / "gw.csv").write_text("gps_time,rho_hat\n1128741413,9\n")
    (tmp_path / "gw.txt").write_text("1128741000 1128742000\n")
    (ini := tmp_path / "a.ini").write_text(
        "[workflow-gw]\ntriggers = gw.csv\nsegments = gw.txt\n[coinc]\nstatistic = naive-time\n"
        "[workflow-gamma]\ntargeted-search = 466399000 466399000/filtered_results.npz\n"
    )

    make(tmp_path / "run", ini)

    assert (tmp_path / "run/test_parsed.ini").read_text().count("466399000") == 2
    assert "466399000" not in (tmp_path / "run/inputs/PROVENANCE.json").read_text()


def test_every_trigger_is_accounted_for(run):
    account = run.pages["1_triggers/index.html"].facts("Gamma-ray triggers")
    inside = [row for row in run.case.gamma if any(a <= row["t"] < b for a, b in run.case.gamma_segments)]
    cuts = [int(count) for name, count in account.items() if name.startswith("Cut")]

    assert int(account["Read"]) == len(run.case.gamma) == int(account["Used"]) + sum(cuts)
    assert int(account["Used"]) == sum(row["llr"] >= 5.5 for row in inside)
    assert len(cuts) == 2


def test_loud_pairs_and_dominant_triggers_are_those_of_the_csv(run):
    page, loudest = run.pages["3_background/index.html"], run.tables.background[:1000]
    rows = page.rows("Rank", "ln L")

    assert [float(row["ln L"]) for row in rows] == pytest.approx([row["ln_stat"] for row in loudest[:20]], abs=0.006)
    used = [row for row in run.case.gamma if row["llr"] >= 5.5]
    used = [row for row in used if any(a <= row["t"] < b for a, b in run.case.gamma_segments)]
    burst = dict(zip((row["id"] for row in used), brute_force.bursts(used), strict=True))
    labels = {"GW trigger": [row["gw_id"] for row in loudest]}
    labels["Gamma-ray trigger"] = [row["gamma_id"].lstrip("'") for row in loudest]
    labels["Burst"] = [burst[id_] for id_ in labels["Gamma-ray trigger"]]
    assert len(set(labels["Burst"])) < len(set(labels["Gamma-ray trigger"]))
    for title, own in labels.items():
        alias = {label: f"#{n}" for n, label in enumerate(dict.fromkeys(own), 1)}
        assert [row[title] for row in rows] == [alias[label] for label in own[:20]]
        if title != "Gamma-ray trigger":
            commonest = [
                (alias[label], str(count), str(own[:20].count(label)))
                for place, (label, count) in enumerate(Counter(own).most_common())
                if place < 5 or own[:20].count(label) >= 4
            ]
            shown = page.rows(title, "Share")
            assert [(row[title], row["Pairs"], row["Of the 20 loudest"]) for row in shown] == commonest


def test_the_mock_foreground_is_one_whole_slide(run):
    page = run.pages["4_mock_foreground/index.html"]
    shift = float(re.search(r"a shift of (\S+) s", page.text)[1])
    slide = [row for row in run.tables.background if row["shift"] == shift]
    events = [max(row["ln_stat"] for row in slide if row["gw_id"] == id_) for id_ in {row["gw_id"] for row in slide}]

    assert f"it has {len(slide)} pairs" in page.text
    assert [float(row["ln L"]) for row in page.rows("ln L")] == pytest.approx(sorted(events)[::-1][:20], abs=0.006)


def test_inputs_have_their_checksums_and_the_configuration_is_text(run):
    page = run.pages["6_workflow/index.html"]
    files = [path for path in run.ini.parent.iterdir() if path.suffix in (".csv", ".txt")]

    assert {row["File"]: row["SHA-256"] for row in page.rows("SHA-256")} == {
        str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in files
    }
    assert (run.tables.folder / "test_parsed.ini").read_text() in page.text
    assert page.facts("Versions")["numpy"] == np.__version__


@pytest.fixture(scope="module")
def behind_earth():
    """LLRs of simulated triggers, and the probability that their unmasked maps have behind the Earth."""
    from gwgbm_workflow.core import sky
    from gwgbm_workflow.simulate import gamma

    rng, time_us = np.random.default_rng(1), 1_187_000_000 * US + np.arange(300) * 100 * US
    table = gamma.noise(rng, time_us)
    lumps, earths = (
        gamma.lumps(rng, table),
        zip(*(table[f"earth_{x}_deg"] for x in ("ra", "dec", "radius")), strict=True),
    )
    behind = [gamma.sky_map(lumps, n, 16, False)[~sky.visible(16, earth)].sum() for n, earth in enumerate(earths)]
    return {"llr": table["llr"], "behind_earth": np.array(behind, float), "skymap": np.full(300, "a.fits")}


@pytest.mark.parametrize(
    ("masked", "verdict"), [(0, "delivered unmasked"), (60, "a mix"), (298, "a mix"), (300, "with the Earth masked,")]
)
def test_masked_and_unmasked_maps_are_told_apart(behind_earth, masked, verdict):
    behind = np.where(np.arange(300) < masked, 0, behind_earth["behind_earth"])

    found = sky_caveats.masking(behind_earth | {"behind_earth": behind})

    assert verdict in found
    assert found.startswith("Warning: ") == (verdict == "a mix")


def test_files_of_another_run_are_refused(run, variant, tmp_path, capsys):
    search = "--search-file", run.tables.folder / "work/SEARCH.hdf", "--output-file", tmp_path / "index.html"
    background = "--background-file", variant.tables.folder / "work/BACKGROUND.hdf"
    for arguments, cause in (
        (background, "needs --provenance-file"),
        ([*background, "--provenance-file", run.tables.folder / "inputs/PROVENANCE.json"], "is foreign"),
        (["--background-file", run.tables.folder / "work/BACKGROUND.hdf", "--provenance-file", run.ini], "provenance"),
        (["--results-file", variant.results / "open_box/results.hdf"], "is foreign"),
    ):
        with pytest.raises(SystemExit, match="2"):
            call("page", *search, *arguments)
        assert cause in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []

"""In Chromium, the states that the demo never shows. test_document.py has cuts, bins and their warnings."""

from dataclasses import replace

import pytest

from tests import cases, pages
from tests.brute_force import US, Options
from tests.cases import T0
from tests.strain_files import write_blip
from tests.support import call
from tests.workflows import make_and_run

SEGMENTS = [(T0, T0 + 4000 * US)]


def finish(folder, case, *overrides):
    overrides = [*Options().overrides(), *overrides]
    return make_and_run(folder / "run", case.write(folder), overrides=overrides, pages=True)


def read_all(browser, tables):
    """Check every page on a phone. Return the pages, and the blocks with which the open box starts."""
    results = tables.folder / "results"
    site = pages.read_site(results)
    for name in site:
        pages.check_on_a_phone(browser, results / name, results)
    browser.get((results / "open_box/index.html").as_uri())
    return site, pages.opening(browser)


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """Several sources and strain. A merger's burst gives three triggers, and so does one that is only in the slides."""
    folder, case = tmp_path_factory.mktemp("crowded"), cases.several(seed=1)
    loud = cases.with_signal(cases.Case([], [], [], []), "x", T0 + 700 * US, 40, 5)
    gw, gamma = case.gw["zeta"].rows, case.gamma["gbm"].rows
    gw.append(loud.gw[0] | {"p_astro": 1.0})
    case.gw["alpha"].rows.append(gw[-1] | {"id": "G-again", "ifar_yr": 10.0})
    for name, delay_s in ("x", 0), ("slid", 140):
        start = loud.gamma[0]["t"] + delay_s * US
        gamma += [loud.gamma[0] | {"id": f"B-{name}{n}", "t": start + n * US} for n in range(3)]
    frames = [write_blip(folder, detector, T0 // US + 668, T0 / US + 699) for detector in ("H1", "L1")]
    strain = f"skymap:frame-files:{' '.join(map(str, frames))}", "skymap:channel-name:H1:SIM L1:SIM"
    return finish(folder, case, *strain, "followup:candidates:2", "followup:background:2")


def test_several_sources_and_spectrograms(browser, crowded):
    site, (sentence, *_) = read_all(browser, crowded)

    assert sentence.startswith("No event stands out") and f"(p = {crowded.foreground[0]['p_value']:.2g} " in sentence
    assert len(site["open_box/index.html"].rows("Source", "Messenger")) == 5
    assert {"spectrogram_H1.png", "spectrogram_L1.png"} < set(
        site["open_box/2_followups/candidate_1/index.html"].addresses
    )


def test_follow_ups_are_of_events_and_list_their_other_pairs(crowded):
    folder = crowded.folder / "results/open_box/2_followups"
    assert [row["gw_id"] for row in crowded.foreground[:3]] == ["G-x"] * 3

    first, second = (pages.Page(folder / f"candidate_{n}/index.html") for n in (1, 2))

    assert [page.facts("GW trigger")["Id"] for page in (first, second)] == ["G-x", crowded.events[1][0]["gw_id"]]
    others = [row["Gamma-ray trigger"] for row in first.rows("Gamma-ray trigger", "IFAR (yr)")]
    assert others == [row["gamma_id"] for row in crowded.events[0][1:]]


def test_background_follow_ups_do_not_repeat_a_gw_trigger_with_a_burst(crowded):
    box, loudest = crowded.folder / "results/open_box", crowded.background
    assert [(row["gw_id"], row["gamma_id"][:-1]) for row in loudest[:3]] == [("G-x", "B-slid")] * 3

    second = pages.Page(box / "2_followups/background_2/index.html")

    shown = [second.facts(title)["Id"] for title in ("GW trigger", "Gamma-ray trigger")]
    assert shown == [loudest[3]["gw_id"], loudest[3]["gamma_id"]]
    assert 'background_2/index.html">4</a>' in (box / "1_background/index.html").read_text()


def test_an_empty_result_after_cuts(browser, tmp_path):
    case = cases.with_signal(cases.Case([], [], SEGMENTS, SEGMENTS), "x", T0 + 100 * US, 40, 10)
    tables = finish(tmp_path, case, "workflow-gamma:min-llr:100")

    _, (sentence, warning, *_) = read_all(browser, tables)

    assert sentence.startswith("There is no candidate, because no gamma-ray trigger was searched; read the warning")
    assert [warning] == tables.summary["warnings"]


def test_a_background_too_small_to_judge(browser, tmp_path, capsys):
    case = cases.with_signal(cases.Case([], [], SEGMENTS, SEGMENTS), "x", T0 + 100 * US, 40, 10)
    case = replace(case, gamma=[*case.gamma, case.gamma[0] | {"id": "B-slid", "t": T0 + 180 * US}])
    tables = finish(tmp_path, case, "followup:candidates:0", "followup:background:0")
    capsys.readouterr()
    call("open_box", tables.folder)

    _, (sentence, warning, *_) = read_all(browser, tables)

    assert sentence.startswith("The search found one event, but the background is too small to judge it; read")
    assert "it has 1 of the 20 pairs" in warning
    printed = capsys.readouterr().out
    assert f"{sentence}\n\n{warning}" in printed
    assert [line.split()[-6:] for line in printed.splitlines() if "G-x" in line] == [
        ["background", "too", "small", "to", "judge", "-"]
    ]

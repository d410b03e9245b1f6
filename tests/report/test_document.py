"""The pages in a real browser, from file://."""

import csv
import re

import pytest
from selenium.webdriver.support.wait import WebDriverWait

from gwgbm_workflow.ranking.statistics.full import Full
from tests import pages
from tests.support import call

COLUMN = (
    "return Array.from(arguments[0].closest('table').tBodies[0].rows, r => r.cells[arguments[0].cellIndex].textContent)"
)


@pytest.fixture(scope="module")
def comparison(run, variant, tmp_path_factory):
    path = tmp_path_factory.mktemp("comparison") / "compare.html"
    call("compare", run.tables.folder, variant.tables.folder, "--output-file", path)
    return path


def test_every_page_loads_whole_and_alone_and_fits_a_phone(browser, run, comparison):
    paths = [*(run.results / name for name in run.pages), comparison]
    assert len(paths) == 14

    for path in paths:
        pages.check_on_a_phone(browser, path, path if path == comparison else run.results)

        assert browser.execute_script("return [window.ran, document.scripts.length]") == [None, 1], path
        assert f"Simulated {run.markup}" in browser.find_element("class name", "label").text


def test_a_binned_run_fits_a_phone_and_its_warnings_follow_the_finding(browser, variant):
    for name in variant.pages:
        pages.check_on_a_phone(browser, variant.results / name, variant.results)
    browser.get((variant.results / "open_box/index.html").as_uri())

    (first, *rest), warnings = pages.opening(browser), variant.tables.summary["warnings"]

    assert warnings and first.endswith("below before you rely on this.")
    assert rest[: len(warnings)] == warnings


@pytest.mark.parametrize("name", ["open_box/index.html", "open_box/2_followups/candidate_1/index.html", "comparison"])
def test_a_click_on_a_plot_opens_it_at_full_size(browser, run, comparison, name):
    pages.resize(browser, pages.PHONE)
    browser.get((comparison if name == "comparison" else run.results / name).as_uri())
    page, image = browser.current_window_handle, browser.find_element("tag name", "img")
    size = [image.get_property(side) for side in ("naturalWidth", "naturalHeight")]
    assert image.size["width"] < size[0]

    image.click()

    wait = WebDriverWait(browser, 30)
    browser.switch_to.window(wait.until(lambda _: set(browser.window_handles) - {page}).pop())
    wait.until(lambda _: browser.execute_script("return document.images[0]?.naturalWidth"))
    shown = browser.execute_script(
        "return [document.contentType, document.images[0].naturalWidth, document.images[0].naturalHeight]"
    )
    browser.close()
    browser.switch_to.window(page)
    assert shown == ["image/png", *size]


def test_next_and_previous_lead_through_every_follow_up(browser, run):
    browser.get((run.results / "open_box/2_followups/candidate_1/index.html").as_uri())

    for direction, titles in ("next", ["Event 2", "Background pair 1"]), ("prev", ["Event 2", "Event 1"]):
        for title in titles:
            browser.find_element("css selector", f"a[rel={direction}]").click()
            assert browser.find_element("tag name", "h1").text == title
        assert browser.find_elements("css selector", f"a[rel={direction}]") == []


def test_each_term_is_spelled_out_once_in_the_block_that_first_uses_it(browser, run, comparison):
    script = "return Array.from(document.querySelectorAll('main > :not(h1, pre)'), block => block.innerText)"
    meanings = {
        "IFAR": "inverse false-alarm rate",
        "BCI": "coherent GW signal over",
        "Qγ|Qgamma": "gamma-ray trigger's Bayes factor",
        "ln L": "by which pairs are ranked",
    }
    used = set()
    for path in *(run.results / name for name in run.pages), comparison:
        browser.get(path.as_uri())
        blocks = browser.execute_script(script)

        for term, meaning in meanings.items():
            if uses := [n for n, text in enumerate(blocks) if re.search(term, text)]:
                assert [n for n, text in enumerate(blocks) if meaning in text] == uses[:1], (path, term)
                used.add(term)
    assert used == set(meanings)
    assert Full.summary in run.pages["open_box/index.html"].text


@pytest.mark.parametrize(("title", "value"), [("LLR", float), ("dt (s)", float), ("Gamma-ray trigger", None)])
def test_a_click_sorts_and_another_reverses(browser, run, title, value):
    pages.resize(browser, pages.DESKTOP)
    browser.get((run.results / "open_box/index.html").as_uri())
    header = browser.find_element("xpath", f"//table[@class='sortable']//th[.='{title}']")
    before = browser.execute_script(COLUMN, header)
    # Browsers put punctuation before letters.
    expected = sorted(before, key=value or (lambda text: (text[0].isalpha(), text)))
    assert before != expected

    for order in expected, expected[::-1]:
        header.find_element("tag name", "button").click()

        assert list(map(value or str, browser.execute_script(COLUMN, header))) == list(map(value or str, order))


def test_limits_infinities_and_gaps_sort_as_numbers(browser, tmp_path):
    from gwgbm_workflow.report.document import Grid, Site
    from gwgbm_workflow.report.wording import cell

    cells = [cell(float("nan")), cell(10, prefix="> "), cell(-float("inf")), cell(9), cell(2e-7), cell(-3)]
    Site("", None).write_top(tmp_path / "index.html", "", [Grid(["x"], [[one] for one in cells], sortable=True)])
    browser.get((tmp_path / "index.html").as_uri())
    header, rising = browser.find_element("tag name", "th"), ["-inf", "-3", "2e-07", "9", "> 10"]

    for order in rising, rising[::-1]:
        header.click()

        assert browser.execute_script(COLUMN, header) == [*order, ""]


def test_hostile_ids_stay_text_in_the_page_and_in_a_spreadsheet(browser, run):
    browser.get((run.results / "open_box/index.html").as_uri())
    shown = [
        browser.execute_script(COLUMN, browser.find_element("xpath", f"//table[@class='sortable']//th[.='{title}']"))[0]
        for title in ("GW trigger", "Gamma-ray trigger")
    ]
    browser.find_element("link text", "1").click()

    assert shown == [run.markup, "=1+1"]
    assert browser.title.startswith("Event 1 |")
    with open(run.results / "open_box/foreground.csv", newline="") as file:
        assert list(csv.reader(file))[1][:2] == [run.markup, "'=1+1"]

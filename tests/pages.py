"""Reading the results pages: as a file, and in headless Chromium."""

import contextlib
import json
import shutil
from html.parser import HTMLParser

from tests.support import unavailable

PHONE, DESKTOP = (390, 800), (1300, 900)
_LAYOUT = """
const box = (element) => element.getBoundingClientRect();
const all = (selector) => Array.from(document.querySelectorAll(selector));
return {
  "broken images": all("img").filter((image) => !image.naturalWidth).map((image) => image.alt),
  "plots with no link": all("img").filter((image) => !image.closest("a[href]")).map((image) => image.alt),
  "sideways scroll": document.documentElement.scrollWidth > document.documentElement.clientWidth,
  "small targets": all("a, button").filter((a) => Math.min(box(a).width, box(a).height) < 43.5).map((a) => a.innerText),
  "significance out of view": all(".sortable th")
    .filter((th) => th.textContent == "IFAR (yr)" && th.parentNode.cells[0].textContent == "Event")
    .some((th) => box(th).right > innerWidth),
};
"""


class Page(HTMLParser):
    """A page's visible ``text``, its ``tables`` as lists of rows, and the ``addresses`` of its links and images."""

    def __init__(self, path):
        super().__init__()
        self.text, self.tables, self.addresses, self._open = "", [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.addresses += [value for name, value in attrs if name in ("href", "src") and not value.startswith("data:")]
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("td", "th"):
            self.tables[-1][-1].append("")
        if tag in ("td", "th", "script", "style"):
            self._open.append(tag)

    def handle_endtag(self, tag):
        if self._open == [tag]:
            self._open.pop()
            self.text += "\n"

    def handle_data(self, data):
        if self._open not in (["script"], ["style"]):
            self.text += data
        if self._open in (["td"], ["th"]):
            self.tables[-1][-1][-1] += data

    def rows(self, *titles):
        """Return as dictionaries the rows of the first table that has these columns."""
        header, *rows = next(table for table in self.tables if set(titles) <= set(table[0]))
        return [dict(zip(header, row, strict=True)) for row in rows]

    def facts(self, title):
        """Return the table of names and values that has this title."""
        return dict(next(table[1:] for table in self.tables if table[0] == [title]))


def read_site(results):
    """Return every page under a folder by its relative path, after checking that each link and image is there."""
    pages = {str(path.relative_to(results)): Page(path) for path in sorted(results.rglob("*.html"))}
    for name, page in pages.items():
        assert [address for address in page.addresses if not ((results / name).parent / address).is_file()] == [], name
    return pages


@contextlib.contextmanager
def chromium():
    """Give a Selenium driver that logs the console and every request. No host name resolves in it."""
    from selenium import webdriver

    browser, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not (browser and driver):
        unavailable("chromium and chromedriver are not both on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    for flag in "headless=new", "no-sandbox", "disable-dev-shm-usage", "host-resolver-rules=MAP * ~NOTFOUND":
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


def requests(driver):
    """Return the addresses that were asked for since the last call."""
    events = (json.loads(entry["message"])["message"] for entry in driver.get_log("performance"))
    return [event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"]


def resize(driver, size):
    metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": False}
    driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)


def check_on_a_phone(driver, path, top):
    """Load a page, and check that it is whole, needs nothing outside the folder ``top``, fits and can be tapped."""
    resize(driver, PHONE)
    requests(driver)
    driver.get(path.as_uri())

    asked = requests(driver)
    assert path.as_uri() in asked
    assert [url for url in asked if not url.startswith((top.as_uri(), "data:"))] == []
    assert driver.get_log("browser") == [], path
    assert {fault: found for fault, found in driver.execute_script(_LAYOUT).items() if found} == {}, path


def opening(driver):
    """Return the text of each block of the loaded page below its title, without the terms that it spells out."""
    script = (
        "return Array.from(document.querySelectorAll('main > :not(h1)'), e => (e.querySelector('p') ?? e).innerText)"
    )
    return driver.execute_script(script)

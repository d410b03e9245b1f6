"""One small run with a loud signal, in which every text that a user chooses is hostile."""

import shutil
import socket
from dataclasses import dataclass, replace
from pathlib import Path

import pytest

from tests import cases, pages
from tests.brute_force import US
from tests.support import call
from tests.workflows import Tables, make_and_run

MARKUP = "</td></pre><script>window.ran=1</script><img src=x>&amp;"


@dataclass(frozen=True)
class Run:
    case: cases.Case
    ini: Path
    overrides: list
    tables: Tables
    pages: dict
    markup: str = MARKUP

    @property
    def results(self):
        return self.tables.folder / "results"


def refuse_network(*arguments):
    pytest.fail(f"a page's node tried to reach {arguments}")


@pytest.fixture(scope="module")
def browser():
    with pages.chromium() as driver:
        yield driver


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    case = cases.with_signal(cases.awkward(seed=4), "loud", cases.T0 + 3700 * US + 250_000, ra_deg=100, sigma_deg=6)
    gamma = [row | {"spectrum": row["spectrum"].replace("soft", "_<b>$x^$")} for row in case.gamma]
    gamma[-1]["id"] = "=1+1"
    case = replace(case, gw=[*case.gw[:-1], case.gw[-1] | {"id": MARKUP}], gamma=gamma)
    folder = tmp_path_factory.mktemp("pages")
    ini = case.write(folder / "<img src=y>")
    overrides = ["workflow-slides:max-shift:2100", f"workflow:label:Simulated {MARKUP}", "workflow-gamma:min-llr:5.5"]
    overrides += ["followup:candidates:2", "followup:background:1"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket, "getaddrinfo", refuse_network)
        patch.setattr(socket.socket, "connect", refuse_network)
        tables = make_and_run(folder / "run", ini, overrides=overrides, pages=True)
    call("open_box", tables.folder)
    return Run(case, ini, overrides, tables, pages.read_site(tables.folder / "results"))


@pytest.fixture(scope="session")
def variant(run, tmp_path_factory):
    """The same data, binned and cut, by a statistic that needs no maps and reaches ln L = 20,000."""
    folder = shutil.copytree(run.tables.folder, tmp_path_factory.mktemp("variant") / "_<i>naive")
    overrides = ["coinc:statistic:naive-time", "combine_statistic:bins:spectrum-duration", "workflow:label:Simulated"]
    overrides = [*run.overrides, *overrides, "workflow-gw:max-far-per-day:2", "followup:candidates:1"]
    tables = make_and_run(folder, run.ini, overrides=overrides, pages=True)
    call("open_box", folder)
    return Run(run.case, run.ini, overrides, tables, pages.read_site(folder / "results"))

"""The manual's pages on what follows a search, run as they are written, and what is generated or repeated in it."""

import inspect
import os
import re
import runpy
import sys
from pathlib import Path

import nbformat
import pytest
import yaml
from nbclient import NotebookClient

import gwgbm_workflow
from gwgbm_workflow import api
from tests import manual, workflows


@pytest.fixture(scope="module")
def notebook(tmp_path_factory):
    """Run the tutorial notebook. Give its folder and its cells."""
    folder, book = tmp_path_factory.mktemp("notebook"), nbformat.read(manual.DOCS / "tutorial.ipynb", 4)
    assert not any(cell.get("outputs") for cell in book.cells)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
        patch.setenv("JUPYTER_PREFER_ENV_PATH", "1")
        NotebookClient(book, timeout=900, resources={"metadata": {"path": folder}}).execute()
    return folder, book.cells


def test_the_notebook_finds_scores_and_exports_a_signal(notebook):
    folder, cells = notebook

    outputs = [output for cell in cells for output in cell.get("outputs", ())]
    printed = "".join(output.get("text", "") for output in outputs)
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert re.search(r"full: \S+ ± .*\nRare: \S+ ± ", printed)
    assert "error:" not in printed
    signals = [line for line in (folder / "data/truth.csv").read_text().splitlines() if ",signal," in line]
    assert workflows.Tables(folder / "run").foreground[0]["gw_id"] in [line.split(",")[1] for line in signals]
    assert len(list(folder.glob("maps/joint_*.multiorder.fits"))) == 1
    assert (folder / "paper/tables/sensitivity.tex").exists()


def test_the_manuals_statistic_and_its_calls_work(notebook, monkeypatch):
    monkeypatch.chdir(notebook[0])
    calls, statistic = manual.blocks("notebook.md", "python")
    Path("mine.py").write_text(statistic)
    exec(calls, names := {})

    ranked = names["run"].rerank(manual.blocks("notebook.md", "ini")[0].split(" = ")[1].strip())

    assert ranked.foreground["gw_id"][0] in names["run"].foreground["gw_id"][:2]


def test_the_manuals_alert_is_scored(notebook):
    manual.follow("scoring.md", notebook[0])

    (row,) = workflows.read_csv(notebook[0] / "scores.csv")
    assert (row["gw_id"], row["dt"]) == ("S1", 1.75)
    assert row["ifar_yr"] > 0


def test_the_page_of_ini_keys_is_up_to_date():
    expected = runpy.run_path(manual.DOCS / "reference.py")["text"]()

    assert (manual.DOCS / "ini-keys.md").read_text() == expected, "Run make reference."


def test_the_citation_and_the_upgrade_notes_have_this_version():
    citation = yaml.safe_load((manual.DOCS.parent / "CITATION.cff").read_text())

    assert citation["version"] == gwgbm_workflow.__version__
    assert citation["preferred-citation"]["authors"][0]["family-names"] == "Pillas"
    assert f"to {gwgbm_workflow.__version__}\n" in (manual.DOCS / "upgrading.md").read_text()


@pytest.mark.parametrize(
    "function",
    [getattr(api, name) for name in api.__all__ if name.islower()]
    + [api.Run.open, api.Run.plot, api.Run.rerank, api.Run.score, api.Statistic.gw_weight, api.Statistic.pair_term],
)
def test_a_public_function_documents_its_parameters_and_its_result(function):
    documented = re.findall(r"^    \**(\w+): ", inspect.getdoc(function), re.MULTILINE)

    assert documented == [name for name in inspect.signature(function).parameters if name != "self"]
    assert "\nReturns:\n" in inspect.getdoc(function)

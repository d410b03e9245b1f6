"""The shape of the package: which part may import which, and what every executable offers."""

import ast
import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import gwgbm_workflow
from gwgbm_workflow.ranking.statistics import STATISTICS
from tests.support import call

ROOT = Path(__file__).parent.parent
TOOLS = sorted(path.name.removeprefix("gwgbm_") for path in (ROOT / "bin").glob("gwgbm_*"))
MAY_IMPORT = {
    "core": set(),
    "formats": {"core"},
    "ranking": {"core"},
    "sources": {"core", "formats"},
    "options": {"core", "ranking", "sources"},
    "search": {"core", "ranking"},
    "store": {"core", "ranking", "search"},
    "localise": {"core", "formats", "sources"},
    "simulate": {"core", "formats", "search", "localise"},
    "analysis": {"core", "formats", "ranking", "sources", "options", "search", "store", "localise", "simulate"},
    "report": {"core", "formats", "ranking", "sources", "options", "search", "store", "localise"},
    "workflow": {"core", "formats", "ranking", "sources", "options", "search", "store", "analysis"},
    "runs": {
        "core",
        "formats",
        "ranking",
        "sources",
        "options",
        "search",
        "store",
        "localise",
        "analysis",
        "report",
        "workflow",
    },
}


def imported_parts(path):
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [*package[: len(package) - node.level + 1 if node.level else 0], *(node.module or "").split(".")]
            yield from ([*filter(None, base), alias.name] for alias in node.names)


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_imports_point_one_way(part):
    paths = list((ROOT / "gwgbm_workflow" / part).rglob("*.py"))
    assert len(paths) > 1
    for path in paths:
        used = {name[1] for name in imported_parts(path) if name[0] == "gwgbm_workflow" and len(name) > 1}
        assert used & {*MAY_IMPORT, "tool"} <= {part, *MAY_IMPORT[part]}, path


def test_only_its_own_package_names_a_statistic():
    for path in (ROOT / "gwgbm_workflow").rglob("*.py"):
        if path.parent.name != "statistics":
            texts = {node.value for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Constant)}
            modules = {name[3] for name in imported_parts(path) if name[1:3] == ["ranking", "statistics"] and name[4:]}
            assert texts.isdisjoint(STATISTICS) and not modules, path


def test_every_package_has_its_place_in_the_order():
    packages = {path.parent.name for path in (ROOT / "gwgbm_workflow").glob("*/__init__.py")}
    assert packages == {*MAY_IMPORT, "tool"}
    assert all(used <= set(list(MAY_IMPORT)[:n]) for n, used in enumerate(MAY_IMPORT.values()))


@pytest.mark.parametrize("path", sorted((ROOT / "benchmarks").glob("[a-z]*.py")), ids=lambda path: path.stem)
def test_a_benchmark_imports_what_exists(path):
    """The text is searched too, since some benchmarks hand a script to another process."""
    importlib.import_module(f"benchmarks.{path.stem}")
    for line in re.findall(r"from gwgbm_workflow[\w.]* import [\w, ]+", path.read_text()):
        exec(line, {})


def test_every_tool_has_an_executable():
    assert sorted(path.stem for path in (ROOT / "gwgbm_workflow/tool").glob("[a-z]*.py")) == TOOLS


@pytest.mark.parametrize("tool", TOOLS)
def test_help_and_version(tool, capsys):
    for flag, expected in ("--help", f"usage: gwgbm_{tool}"), ("--version", gwgbm_workflow.__version__):
        with pytest.raises(SystemExit) as stop:
            call(tool, flag)
        assert stop.value.code == 0
        assert expected in capsys.readouterr().out
    assert all(action.help for action in importlib.import_module(f"gwgbm_workflow.tool.{tool}").parser()._actions)


def test_starting_a_tool_loads_no_heavy_library():
    code = (
        "".join(f"import gwgbm_workflow.tool.{tool} as t; t.parser()\n" for tool in TOOLS)
        + "import sys; print(*sys.modules)"
    )

    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()

    assert not {"pycbc", "lal", "ligo.skymap", "healpy", "astropy", "matplotlib", "sklearn", "scipy"} & set(loaded)

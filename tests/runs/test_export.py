"""``gwgbm_export``, read as a journal and a reader of the data would: with pdflatex, pdftotext and sha256sum."""

import csv
import json
import re
import shutil
import subprocess
from dataclasses import replace

import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st

from gwgbm_workflow.core import digests
from gwgbm_workflow.report import latex
from gwgbm_workflow.workflow.graph import box
from tests import cases, workflows
from tests.brute_force import US
from tests.support import call, unavailable

HOSTILE = r"[x]\input{/no/file}%$&#^~<>|--*"
DOCUMENT = r"""\documentclass[twocolumn]{article}\usepackage[margin=0.7in]{geometry}\usepackage{graphicx}
\begin{document}\extrafloats{100}
%s
\clearpage\input{figures.tex}
\end{document}"""


def program(name, *arguments, cwd=None):
    if not shutil.which(name):
        unavailable(f"{name} is not on PATH")
    result = subprocess.run([name, *arguments], cwd=cwd, capture_output=True, text=True, errors="replace", check=False)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr
    return result.stdout


def typeset(folder, text):
    """Return LaTeX's log and the text that it printed."""
    (folder / "paper.tex").write_text(text)
    log = program("pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error", "paper.tex", cwd=folder)
    return log, program("pdftotext", "-layout", "paper.pdf", "-", cwd=folder)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    case = cases.with_signal(cases.awkward(seed=4), "loud", cases.T0 + 3700 * US + 250_000, ra_deg=100, sigma_deg=6)
    case = replace(case, gw=[*case.gw[:-1], case.gw[-1] | {"id": HOSTILE}])
    case.gamma[-1]["spectrum"] = "$é_γ中"
    top = tmp_path_factory.mktemp("export")
    (top / "galaxies.csv").write_text("name,ra,dec,distance_mpc\nnear,100,0,40\nfar,110,3,45\n")
    overrides = ["workflow-slides:max-shift:2100", f"workflow:label:Simulated {HOSTILE}"]
    overrides.append(f"followup:galaxies:{top / 'galaxies.csv'}")
    workflows.make_and_run(top / "run", case.write(top / "data"), overrides=overrides)
    box.open_box(top / "run")
    return top / "run"


@pytest.fixture(scope="module")
def export(run):
    before = digests.checksum(run)
    call("export", run, "--output-dir", run.with_name("paper"))
    assert digests.checksum(run) == before
    return run.with_name("paper")


def test_the_tables_and_figures_typeset_and_users_text_stays_text(run, export, tmp_path):
    folder = shutil.copytree(export, tmp_path / "paper")
    tables = "".join(rf"\input{{tables/{path.name}}}" for path in sorted((folder / "tables").iterdir()))

    log, text = typeset(folder, DOCUMENT % tables)

    assert "Overfull" not in log
    assert text.replace("ˆ", "^").replace("˜", "~").count(HOSTILE) > 10  # noqa: RUF001 (the font's own glyphs)
    assert "[U+4E2D]" in text
    top = workflows.Tables(run).foreground[0]
    row = next(line for line in text.splitlines() if f"{top['gw_time']:,.3f}" in line and ">" in line).split()
    assert row[0] == "1"
    assert row[-5:] == [
        f"{top['dt']:.2f}",
        f"{top['i_sky']:.3g}",
        f"{top['ln_stat']:.2f}",
        ">",
        f"{top['ifar_yr']:.3g}",
    ]


def test_any_text_is_typeset(tmp_path):
    texts = ["".join(map(chr, range(start, start + 16))) for start in (*range(0, 0x460, 16), 0x2010, 0x1F600)]
    rows = "\n".join(rf"{latex.text(text)} \\" for text in [*texts, "[1]", "*", "!`", "\\end{document}", "last"])

    _, text = typeset(tmp_path, rf"\documentclass{{article}}\begin{{document}}\noindent {{}}{rows} .\end{{document}}")

    assert text.split()[-7:-2] == ["[1]", "*", "!`", "\\end{document}", "last"]


@given(st.text())
def test_escaped_text_is_ascii_and_has_only_our_commands(text):
    escaped = latex.text(text)

    assert escaped.isascii() and escaped.isprintable()
    bare = re.sub(r"\\[#$%&_{}]|\$[^$]{1,9}\$|\\[`'^~\"]", "", escaped)
    assert not set("#$%&_^~") & set(bare)
    assert bare.count("{") == bare.count("}")


def test_figures_are_vectors_one_column_wide_with_the_label(export):
    names = {path.stem for path in (export / "figures").iterdir()}
    assert names >= {"count_against_ifar", "rate", "mock_foreground", "event_1_joint_map", "event_1_waterfall"}
    for name in names:
        path = export / "figures" / f"{name}.pdf"
        width_pt = float(re.search(r"Page size: +([\d.]+)", program("pdfinfo", path))[1])
        assert width_pt / 72 * 2.54 == pytest.approx(8.6, abs=0.02), name
        assert "Type 3" not in program("pdffonts", path)
        assert "Simulated [x]" in program("pdftotext", path, "-"), name
    assert len(program("pdfimages", "-list", export / "figures/count_against_ifar.pdf").splitlines()) == 2


def test_the_release_is_the_runs_data_with_every_column_described(run, export):
    listed = [
        line.partition(": ")[0] for line in program("sha256sum", "--check", "SHA256SUMS", cwd=export).splitlines()
    ]
    assert {export / name for name in [*listed, "SHA256SUMS"]} == {path for path in export.rglob("*") if path.is_file()}
    for name in "foreground.csv", "background.csv", "results.hdf":
        assert (export / "data" / name).read_bytes() == (run / "results/open_box" / name).read_bytes()
    assert (export / "data/configuration.ini").read_text() == (run / "test_parsed.ini").read_text()
    assert json.loads((export / "data/provenance.json").read_text())["inputs"]

    with (export / "columns.csv").open() as file:
        described = [row for row in csv.DictReader(file) if row["description"]]
    tables = [*export.glob("data/**/*.csv"), *export.glob("data/**/*.fits")]
    assert len(tables) == 4
    for path in tables:
        own = fits.getdata(path).names if path.suffix == ".fits" else path.read_text().partition("\n")[0].split(",")
        assert set(own) <= {row["column"] for row in described if path.match(row["file"])}, path
    assert r"Simulated \[x\]\\input" in (export / "README.md").read_text()


def test_it_replaces_only_its_own_unchanged_output_and_needs_an_open_box(run, export, tmp_path, capsys, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    edited, closed = shutil.copytree(export, tmp_path / "edited"), shutil.copytree(run, tmp_path / "closed")
    (edited / "tables/events.tex").write_text("my own")
    (closed / box.OPENED).unlink()

    for folder, output, words in (
        (run, edited, "other than an unchanged export"),
        (run, run, "other than an unchanged export"),
        (run, ".", "you are working in it"),
        (closed, tmp_path / "new", "the box is closed"),
    ):
        with pytest.raises(SystemExit):
            call("export", folder, "--output-dir", output)
        assert words in capsys.readouterr().err
    assert (edited / "tables/events.tex").read_text() == "my own"
    assert not (tmp_path / "new").exists()


def test_without_the_original_maps_it_exports_the_rest_and_says_so(run, export, tmp_path, capsys):
    again, data = shutil.copytree(export, tmp_path / "again"), run.with_name("data")
    data.rename(tmp_path / "moved")
    try:
        call("export", run, "--output-dir", again, "--no-label", "--rows", 1)
    finally:
        (tmp_path / "moved").rename(data)

    assert "event 1 lacks some of its figures" in capsys.readouterr().out
    assert "event 1 lacks" in (again / "README.md").read_text()
    assert not (again / "data/event_1").exists()
    assert (again / "figures/event_1_waterfall.pdf").exists()
    assert "Simulated" not in (again / "tables/events.tex").read_text()

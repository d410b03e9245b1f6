"""What a paper needs of a run: figures, tables, and a release of its data."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from ..core import atomic, columns, digests
from ..core.errors import InputError
from ..report import latex, paper_tables, style
from ..store import results
from ..store.provenance import PROVENANCE_FILE
from ..store.results import Results
from ..workflow.graph import box
from . import plots, release
from .rankings import Ranking

_CHECKSUMS = "SHA256SUMS"
_PRINT_DOTS_PER_INCH = 400


def _checksums(folder: Path) -> str:
    """List every other file in a folder, as ``sha256sum --check`` reads it."""
    files = sorted(path for path in folder.rglob("*") if not path.is_dir() and path != folder / _CHECKSUMS)
    return "".join(f"{digests.of_content(path)}  {path.relative_to(folder)}\n" for path in files)


def _check_replaceable(folder: Path) -> None:
    """An earlier export is replaced, unless the user has changed it."""
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return
    listed = folder / _CHECKSUMS
    is_export = listed.is_file() and (folder / release.COLUMNS_FILE).is_file()
    if not is_export or listed.read_text(errors="replace") != _checksums(folder):
        raise InputError(f"{folder}: holds something other than an unchanged export. Give a new or empty folder.")


def _write_figures(folder: Path, drawn: Iterator[style.Plot], label: str) -> str:
    """Save plots as they are drawn, and return the LaTeX that shows them."""
    (folder / "figures").mkdir()
    blocks = []
    with style.printed():
        for name, figure, caption in drawn:
            style.ready_for_print(figure, label)
            file, caption = f"figures/{name}.pdf", f"{label}. {caption}" if label else caption
            about = {"Subject": caption, "Keywords": f"format version {latex.FORMAT_VERSION}", "CreationDate": None}
            figure.savefig(folder / file, dpi=_PRINT_DOTS_PER_INCH, metadata=about)
            figure.clear()
            blocks.append(latex.figure(file, latex.text(caption), f"figure:{name.replace('_', '-')}"))
    return latex.HEADER + "".join(blocks)


def _write_data(folder: Path, ranking: Ranking, found: Results) -> None:
    run = ranking.folder.path
    results.write_csv(folder / "foreground.csv", found.foreground, results.FOREGROUND_COLUMNS)
    results.write_csv(folder / "background.csv", found.background, results.BACKGROUND_COLUMNS)
    copies = {
        "results.hdf": ranking.folder.results_file,
        "summary.json": run / results.SUMMARY_FILE,
        "sensitivity.csv": run / "results/sensitivity.csv",
        "rate_limit.json": run / box.OPEN_BOX / "rate_limit.json",
        "opened.json": run / box.OPENED,
        "configuration.ini": ranking.folder.ini_file,
        "provenance.json": run / PROVENANCE_FILE,
    }
    for name, path in (copies | {path.name: path for path in ranking.folder.statistic_files}).items():
        if path.exists():
            shutil.copyfile(path, folder / name)


def write(ranking: Ranking, folder: Path, rows: int, events: int, with_label: bool) -> list[str]:
    """Write the whole export, or nothing. Return a sentence on each part that could not be made."""
    found, folder = ranking.results("an export"), folder.resolve()
    _check_replaceable(folder)
    label = ranking.config["workflow", "label"] or ""
    shown, missing = label if with_label else "", list[str]()
    best = columns.take(found.foreground, first_of_each_event(found.foreground)[:events])
    with atomic.replacing(folder) as scratch:
        _write_data(scratch / "data", ranking, found)
        tables = paper_tables.tables(ranking.search, found, ranking.sensitivity, rows, shown)
        for name, text in tables.items():
            atomic.write_text(scratch / "tables" / f"{name}.tex", text)

        def drawn() -> Iterator[style.Plot]:
            yield from plots.of_run(ranking)
            for row in range(columns.length(best)):
                try:
                    yield from plots.of_event(ranking, columns.take(best, slice(row, row + 1)), scratch / "data")
                except InputError as error:
                    missing.append(f"Event {row + 1} lacks some of its figures and maps: {error}")

        atomic.write_text(scratch / "figures.tex", _write_figures(scratch, drawn(), shown))
        release.describe(scratch, ranking, label, [*dict.fromkeys([*ranking.warnings, *found.summary.get("warnings", [])]), *missing])
        atomic.write_text(scratch / _CHECKSUMS, _checksums(scratch))
    return missing

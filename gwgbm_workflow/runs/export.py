"""What a paper needs of a run: figures, tables, and a release of its data."""

import functools
import shutil
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from matplotlib.collections import QuadMesh

from ..analysis import ingest_gw
from ..core import atomic, columns, digests
from ..core.columns import Table
from ..core.errors import InputError
from ..report import events, followup, latex, pair_sky, paper_tables, style
from ..report.document import Item, Link
from ..report.pair import Pair
from ..sources.galaxies import Galaxies, read_galaxies
from ..store import results
from ..store.provenance import PROVENANCE_FILE
from ..store.results import Results
from ..workflow.graph import box
from . import joint_maps, plots, release
from .rankings import Ranking

_CHECKSUMS = "SHA256SUMS"
_PRINT_DOTS_PER_INCH = 400


def _checksums(folder: Path) -> str:
    """List every other file in a folder, as ``sha256sum --check`` reads it."""
    files = sorted(path for path in folder.rglob("*") if not path.is_dir() and path != folder / _CHECKSUMS)
    return "".join(f"{digests.of_content(path)}  {path.relative_to(folder)}\n" for path in files)


def _check_replaceable(folder: Path) -> None:
    """An earlier export is replaced, unless the user has changed it."""
    if Path.cwd().is_relative_to(folder):
        raise InputError(f"{folder}: would be replaced, and you are working in it. Give a folder below it.")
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
            style.add_label(figure, label)
            for mesh in figure.findobj(QuadMesh):  # a spectrogram's tiles would take megabytes
                mesh.set_rasterized(True)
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


def _event_items(
    ranking: Ranking, pair: Pair, data: Path, galaxies: Callable[[], Galaxies | None]
) -> Iterator[Callable[[], Iterable[Item]]]:
    """Yield the parts of an event's follow-up, each of which needs other files of the user's."""
    raw, config = joint_maps.raw_data(ranking.folder), ranking.config

    def sky() -> list[Item]:
        items = pair_sky.section(pair, replace(raw, galaxies=galaxies()), config["workflow", "label"])
        for link in (item for item in items if isinstance(item, Link) and item.href != pair_sky.FLAT_FILE):
            if link.write:
                link.write(data / link.href)
        return items

    yield lambda: [followup.terms_plot(pair)]
    yield sky
    yield lambda: followup.gamma_section(pair, raw)
    yield lambda: followup.spectrograms(pair, ingest_gw.strain_of(config))


def _plots(ranking: Ranking, leading: Table, data: Path, missing: list[str]) -> Iterator[style.Plot]:
    """Yield the run's plots and those of some events, whose files are written on the way. Note what is ``missing``."""

    @functools.cache
    def galaxies() -> Galaxies | None:
        return read_galaxies(path) if (path := ranking.config["followup", "galaxies"]) else None

    yield from plots.of_run(ranking)
    for row, event in enumerate(leading["event"].tolist()):
        pair = Pair(ranking.search, columns.take(leading, slice(row, row + 1)))
        for items in _event_items(ranking, pair, data / f"event_{event}", galaxies):
            try:
                for name, figure, caption in plots.among(items()):
                    yield f"event_{event}_{name}", figure, f"Event {event}. {caption}"
            except (InputError, FileNotFoundError) as error:
                missing.append(f"Warning: event {event} lacks some of its figures or maps. {error}")


def write(ranking: Ranking, folder: Path, rows: int, n_events: int, with_label: bool) -> list[str]:
    """Write the whole export, or nothing. Return the run's warnings, and one for each part that could not be made."""
    found, folder, label = ranking.results("an export"), folder.resolve(), ranking.config["workflow", "label"] or ""
    _check_replaceable(folder)
    warnings, shown = list(dict.fromkeys([*ranking.warnings, *found.summary.get("warnings", [])])), label * with_label
    leading = columns.take(events.leading_pairs(found.foreground), slice(n_events))
    with atomic.replacing(folder) as scratch:
        _write_data(scratch / "data", ranking, found)
        for name, text in paper_tables.tables(ranking.search, found, ranking.sensitivity, rows, shown).items():
            atomic.write_text(scratch / "tables" / f"{name}.tex", text)
        drawn = _plots(ranking, leading, scratch / "data", warnings)
        atomic.write_text(scratch / "figures.tex", _write_figures(scratch, drawn, shown))
        release.describe(scratch, label, warnings)
        atomic.write_text(scratch / _CHECKSUMS, _checksums(scratch))
    return warnings

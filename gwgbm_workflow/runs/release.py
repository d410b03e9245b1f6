"""The description of an export: its files, and every column of its tables."""

import re
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatch
from pathlib import Path

import numpy as np

from .. import __version__
from ..core import atomic
from ..store import meanings, results
from ..store.meanings import Meaning

FORMAT_VERSION = 1
COLUMNS_FILE = "columns.csv"

_FILES = {
    "figures/*.pdf": "vector figures, 8.6 cm wide",
    "figures.tex": "a LaTeX figure with a caption for each; it needs graphicx",
    "tables/*.tex": "LaTeX tables, which need no package",
    "data/foreground.csv": "every zero-lag pair, most significant first",
    "data/background.csv": "the loudest background pairs only, so it cannot be reranked",
    "data/results.hdf": "both tables, the segments and the expected count, laid out like a PyCBC statmap file",
    "data/summary.json": "counts of triggers, slides and pairs, live times in seconds, and warnings",
    "data/sensitivity.csv": "sensitive volumes, from injections",
    "data/rate_limit.json": "the upper limit on the rate of joint signals, with a statement of it in words",
    "data/opened.json": "when the box was opened, and when earlier ones of the same folder were",
    "data/configuration.ini": "the configuration, with its defaults written out",
    "data/provenance.json": "the input files with their sizes and SHA-256 checksums, and the kinds of job",
    "data/STATISTIC_*.py": "the code of a statistic of the authors' own",
    "data/event_*/joint_*.fits": "an event's joint sky map, in HEALPix multi-order pixels",
    "data/event_*/hosts.csv": "its likeliest host galaxies",
    COLUMNS_FILE: "the descriptions below, as a table",
    "SHA256SUMS": "a checksum of every other file, for sha256sum --check",
}
_COLUMNS: dict[str, Mapping[str, Meaning]] = {
    "data/foreground.csv": {name: meanings.MEANINGS[name] for name in results.FOREGROUND_COLUMNS},
    "data/background.csv": {name: meanings.MEANINGS[name] for name in results.BACKGROUND_COLUMNS},
    "data/results.hdf": meanings.HDF_MEANINGS,
    "data/sensitivity.csv": meanings.SENSITIVITY_MEANINGS,
    "data/event_*/joint_*.fits": meanings.JOINT_MAP_MEANINGS,
    "data/event_*/hosts.csv": meanings.HOST_MEANINGS,
}


def _plain(text: str) -> str:
    r"""Return a user's text such that Markdown shows it as it is.

    >>> print(_plain("<b>*x*"))
    \<b\>\*x\*
    """
    return re.sub(r"([\\`*_\[\]<>|&#!~$])", r"\\\1", " ".join(text.split()))


def _readme(files: Sequence[str], label: str, warnings: Sequence[str]) -> Iterator[str]:
    yield f"<!-- Written by gwgbm_workflow {__version__}; format version {FORMAT_VERSION} -->"
    yield "# Results of a joint search for gravitational-wave and gamma-ray triggers\n"
    if label:
        yield f"**{_plain(label)}**\n"
    yield f"Exported by gwgbm_workflow {__version__}, which implements the method of Pillas et al., arXiv:2306.04373.\n"
    yield from (f"{_plain(warning)}\n" for warning in warnings)
    yield "| file | holds |\n|---|---|"
    yield from (f"| `{name}` | {_FILES[name]} |" for name in files)
    yield (
        "\nIn the CSV files a missing value is empty, yes and no are 1 and 0, and text that starts with =, +, - or @ "
        "has an apostrophe before it, so that a spreadsheet does not run it."
    )
    for name in (name for name in files if name in _COLUMNS):
        yield f"\n## `{name}`\n\n| column | unit | is |\n|---|---|---|"
        yield from (f"| `{column}` | {unit} | {text} |" for column, (unit, text) in _COLUMNS[name].items())


def describe(folder: Path, label: str, warnings: Sequence[str]) -> None:
    """Write the README and the table of columns, for the files that a folder has."""
    present = [path.relative_to(folder).as_posix() for path in folder.rglob("*")]
    files = [name for name in _FILES if "/" not in name or any(fnmatch(path, name) for path in present)]
    rows = [(name, column, *meaning) for name in files for column, meaning in _COLUMNS.get(name, {}).items()]
    titles = "file", "column", "unit", "description"
    results.write_csv(folder / COLUMNS_FILE, dict(zip(titles, np.array(rows).T, strict=True)), titles)
    atomic.write_text(folder / "README.md", "\n".join(_readme(files, label, warnings)) + "\n")

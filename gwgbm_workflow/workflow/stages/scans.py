"""Scans of many user files that shape the graph, remembered so that remaking a workflow opens none of them again."""

import contextlib
from collections.abc import Callable, Iterable
from pathlib import Path

from ... import __version__
from ...core import digests
from ...core.columns import Table
from ...core.errors import InputError
from ...store import hdf
from ..config.config import Config
from ..graph.nodes import Graph, StagedFile


def remembered(
    graph: Graph,
    config: Config,
    name: str,
    files: Iterable[str],
    settings: object,
    scan: Callable[[], dict[str, Table]],
) -> dict[str, Table]:
    """Return the tables of ``scan``, from last time if its files and settings are unchanged. Do not alter them."""
    key, staged = digests.of_value([__version__, repr(settings), digests.of_files(files)]), f"inputs/{name}.hdf"
    tables = None
    with contextlib.suppress(InputError), hdf.read(config.output_dir / staged, "scan") as file:
        if file.attrs["key"] == key:
            tables = {title: hdf.read_table(group) for title, group in file.items()}
    found = tables or scan()

    def write(path: Path) -> None:
        with hdf.create(path, "scan") as file:
            file.attrs["key"] = key
            for title, table in found.items():
                hdf.write_table(file, title, table)

    graph.staged.append(StagedFile(staged, key, write))
    return found

"""Set the candidates and IFAR curves of several runs side by side on one page. Every run's box must be open."""

import argparse
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..core.errors import InputError
from ._common import base_parser, reports_input_errors


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    p.add_argument("folders", type=Path, nargs="+", metavar="DIR", help="the workflows' folders")
    p.add_argument("--output-file", type=Path, default="compare.html", help="the page; default: %(default)s")
    return p


def _names(folders: Sequence[Path]) -> list[str]:
    """Name each run by its folder, with as many of the folders above as it takes to tell the runs apart.

    >>> _names([Path("/a/one"), Path("/b/two")]), _names([Path("/x/a/run"), Path("/x/b/run")])
    (['one', 'two'], ['a/run', 'b/run'])
    """
    for depth in range(1, max(len(folder.parts) for folder in folders) + 1):
        names = [str(Path(*folder.parts[-depth:])) for folder in folders]
        if len(set(names)) == len(names):
            return [name.encode(errors="replace").decode() for name in names]
    raise InputError("a folder is given twice. Give each run once.")


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..workflow.graph import box, plan

    folders = [Path(os.path.abspath(plan.load(folder).folder)) for folder in args.folders]
    names = _names(folders)
    if args.output_file.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{args.output_file}: the output is one web page. Give a name that ends in .html.")
    if closed := [str(folder) for folder in folders if not box.is_open(folder)]:
        raise InputError(f"the box is closed in {', '.join(closed)}. Open it with gwgbm_open_box, or leave it out.")
    from ..report import compare
    from ..store import provenance, results

    runs = []
    for name, folder in zip(names, folders, strict=True):
        found = results.read(folder / box.OPEN_BOX / "results.hdf")
        # Those of the localiser's check are only in the summary, since the results do not wait for it.
        warnings = [*found.summary.get("warnings", []), *results.read_warnings(folder / results.SUMMARY_FILE)]
        found = replace(found, summary=found.summary | {"warnings": list(dict.fromkeys(warnings))})
        runs.append(compare.OpenedRun(name, provenance.read(folder / provenance.PROVENANCE_FILE).label, found))
    compare.write(args.output_file, runs)
    print(f"Comparison: {args.output_file.absolute()}")

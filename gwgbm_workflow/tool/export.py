"""Write what a paper needs of a run whose box is open: vector figures, LaTeX tables, and a release of its data."""

import argparse
import warnings
from pathlib import Path

from ..core.options import whole
from ._common import argument_type, base_parser, printable, reports_input_errors


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    p.add_argument("folder", type=Path, metavar="DIR", help="the workflow's folder")
    what = "a new or empty folder, or an earlier export that is unchanged"
    p.add_argument("--output-dir", type=Path, required=True, metavar="FOLDER", help=what)
    what = "rows of each LaTeX table; default: %(default)s"
    p.add_argument("--rows", type=argument_type(whole(1, 50)), default=5, metavar="N", help=what)
    what = "most significant events that get figures and a joint map; default: %(default)s"
    p.add_argument("--events", type=argument_type(whole(0, 50)), default=1, metavar="N", help=what)
    p.add_argument("--no-label", action="store_true", help="leave [workflow] label off the figures and the captions")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..runs.folder import Folder
    from ..runs.rankings import Stored

    folder = Folder(args.folder)
    folder.check_open("an export")
    warnings.filterwarnings("ignore", "reproject.healpix.utils is a private module")  # ligo.skymap's own import
    from ..runs import export

    for sentence in export.write(Stored(folder), args.output_dir, args.rows, args.events, not args.no_label):
        print(printable(sentence))
    print(f"Exported to {args.output_dir.absolute()}. Its README.md says what each file is.")

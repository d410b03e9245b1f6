"""Give new pairs of triggers their statistic, IFAR and joint map, against the background of a finished run.

It prints CSV with the columns of foreground.csv, and on stderr what makes a trigger unlike the run's.
"""

import argparse
import contextlib
import io
import sys
from pathlib import Path

from ..core.triggers import TITLES
from ._common import base_parser, printable, reports_input_errors


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    p.add_argument("folder", type=Path, metavar="DIR", help="the workflow's folder")
    for name, title in TITLES.items():
        what = f"table of {title} triggers, with the columns that the run's statistic needs"
        p.add_argument(f"--{name}-triggers", type=Path, required=True, metavar="FILE", help=what)
        what = f"the named source that the {title} triggers are taken for; by default the fullest"
        p.add_argument(f"--{name}-source", metavar="NAME", help=what)
    p.add_argument("--output-dir", type=Path, metavar="FOLDER", help="write each pair's joint sky map there")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..runs import scoring
    from ..runs.folder import Folder
    from ..runs.rankings import Stored
    from ..store import results

    with contextlib.redirect_stdout(sys.stderr):  # a user's statistic may print
        ranking = Stored(Folder(args.folder))
        names = {"gw": args.gw_source, "gamma": args.gamma_source}
        found = scoring.scores(ranking, args.gw_triggers, args.gamma_triggers, names)
        maps = scoring.write_maps(ranking, found, args.output_dir, "gwgbm_score") if args.output_dir else []
        for sentence in *found.notes, *maps:
            print(printable(sentence))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # as foreground.csv is, whatever the locale
    results.print_csv(sys.stdout, found.pairs, results.FOREGROUND_COLUMNS)

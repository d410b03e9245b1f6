"""Write the pages of the closed box from the background, or those of the open box from the results."""

import argparse
from pathlib import Path

from ..core.errors import InputError
from ._chunk import add_search_file, open_search
from ._common import add_options, base_parser, reports_input_errors
from ._summary import add_models, gather_warnings, model_files, write_summary


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    add_search_file(p)
    add_options(p, "workflow", "label")
    p.add_argument("--output-file", type=Path, required=True, help="the top page; numbered folders go beside it")
    p.add_argument("--check-files", type=Path, nargs="+", default=[], help="outputs of gwgbm_check_localiser")
    box = p.add_mutually_exclusive_group(required=True)
    box.add_argument("--background-file", type=Path, help="output of gwgbm_combine_statistic: gives the closed box")
    box.add_argument("--results-file", type=Path, help="output of gwgbm_significance: gives the open box")
    closed = p.add_argument_group("closed box")
    closed.add_argument("--provenance-file", type=Path, help="configuration, checksums and graph (required)")
    add_models(closed)
    closed.add_argument("--sensitivity-file", type=Path, help="output of gwgbm_sensitivity")
    closed.add_argument("--summary-file", type=Path, help="also write counts, live times and warnings (JSON)")
    opened = p.add_argument_group("open box")
    opened.add_argument("--followup-dir", type=Path, help="output of gwgbm_followup, to link to")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    if args.background_file and not args.provenance_file:
        raise InputError("--background-file needs --provenance-file. Give the workflow's inputs/PROVENANCE.json.")
    if args.results_file and args.summary_file:
        raise InputError("--summary-file belongs to the closed box. Give it with --background-file.")
    from ..report.localiser_check import warnings as check_warnings
    from ..store import chunks, injections, localiser_check, provenance, results

    source, checks = open_search(args), list(map(localiser_check.read, args.check_files))
    if args.results_file:
        from ..report import open_box

        open_box.write(
            args.output_file,
            source.search,
            results.read_of(args.results_file, source.search),
            args.label,
            args.followup_dir,
            check_warnings(checks),
        )
    else:
        from ..report import closed_box

        background = chunks.read_background(args.background_file, source)
        made_from = provenance.read(args.provenance_file)
        measured = injections.read_sensitivity(args.sensitivity_file) if args.sensitivity_file else None
        warnings = gather_warnings(args, source.search, background, measured) + check_warnings(checks)
        files = model_files(args), args.sensitivity_file
        closed_box.write(args.output_file, source, background, made_from, warnings, args.label, *files, checks)
        if args.summary_file:
            write_summary(args, source.search, background, measured, check_warnings(checks))

"""Rank injections against the real background of each statistic, and measure the sensitive volumes."""

import argparse
from functools import partial
from pathlib import Path

from ..options.injections import SECTION
from ._chunk import add_statistic_files
from ._common import add_options, base_parser, configuration, reports_input_errors
from ._summary import add_summary_file, model_files, write_summary


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    p.add_argument("--injection-files", type=Path, nargs="+", required=True, help="all outputs of gwgbm_inject")
    p.add_argument(
        "--ranking",
        type=Path,
        nargs=2,
        action="append",
        required=True,
        metavar=("SEARCH", "BACKGROUND"),
        help="a search file and its background; once for each statistic, the search's own first",
    )
    p.add_argument(
        "--clustered",
        type=Path,
        nargs=2,
        metavar=("SEARCH", "BACKGROUND"),
        help="the search's own ranking with cluster = yes and no bins, for p_astro; by default the first --ranking",
    )
    add_options(p, SECTION, "prior-rate", "max-viewing-angle")
    add_statistic_files(p)
    add_summary_file(p)
    p.add_argument("--output-csv", type=Path, required=True, help="sensitive volume by method and IFAR")
    p.add_argument("--output-file", type=Path, required=True, help="that and each injection's result (HDF5)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..analysis import sensitivity, weigh
    from ..store import injections, results

    drawn = weigh.with_bayes_factors(injections.read(args.injection_files), model_files(args))
    *rankings, clustered = (
        partial(sensitivity.read_ranking, files, args.statistic_files)
        for files in (*args.ranking, args.clustered or args.ranking[0])
    )
    measured = sensitivity.measure(drawn, rankings, clustered, configuration(args))
    results.write_csv(args.output_csv, measured.volumes, list(measured.volumes))
    injections.write_sensitivity(args.output_file, measured)
    if args.summary_file:
        write_summary(args, *rankings[0](), measured)

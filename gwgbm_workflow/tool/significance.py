"""Give every zero-lag pair its inclusive and exclusive IFAR and its p-value, and write the open box's tables."""

import argparse
from dataclasses import replace
from pathlib import Path

from ._chunk import add_foreground_arguments, open_search
from ._common import base_parser, reports_input_errors
from ._summary import add_models, gather_warnings


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    add_foreground_arguments(p)
    p.add_argument("--plan-file", type=Path, required=True, help="output of gwgbm_plan_removal")
    p.add_argument(
        "--exclusive-files", type=Path, nargs="+", required=True, help="all outputs of gwgbm_exclusive_chunk"
    )
    add_models(p)
    p.add_argument("--sensitivity-file", type=Path, help="output of gwgbm_sensitivity, for p_astro and the rate limit")
    p.add_argument("--rate-limit-file", type=Path, help="with that: the upper limit on the joint rate (JSON)")
    p.add_argument("--foreground-csv", type=Path, required=True, help="every zero-lag pair, most significant first")
    p.add_argument("--background-csv", type=Path, required=True, help="the loudest background pairs")
    p.add_argument("--output-file", type=Path, required=True, help="both, laid out like a PyCBC statmap file (HDF5)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..analysis import guards, pairs, rates
    from ..store import chunks, injections, results

    source = open_search(args)
    slid, zero_lag = (
        chunks.read_background(args.background_file, source),
        chunks.read_zero_lag(args.coinc_files, source),
    )
    plan = chunks.read_plan(args.plan_file, source)
    found = pairs.results(
        source.search, zero_lag, slid, plan, chunks.read_exclusive(args.exclusive_files, source, plan)
    )
    measured = injections.read_sensitivity(args.sensitivity_file) if args.sensitivity_file else None
    warnings = gather_warnings(args, source.search, slid, measured)
    warnings += filter(None, [guards.zero_lag_warning(source.search)])
    found = replace(found, summary=found.summary | {"warnings": warnings})
    if measured:
        found, limit = rates.with_rates(found, measured)
        if args.rate_limit_file:
            results.write_json(args.rate_limit_file, limit)
    results.write_csv(args.foreground_csv, found.foreground, results.FOREGROUND_COLUMNS)
    results.write_csv(args.background_csv, found.background, results.BACKGROUND_COLUMNS)
    results.write(args.output_file, found)

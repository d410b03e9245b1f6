"""Give every zero-lag pair its inclusive and exclusive IFAR and its p-value, and write the open box's tables."""

import argparse
from dataclasses import asdict
from pathlib import Path

from ._common import base_parser, reports_input_errors
from ._foreground import add_foreground_arguments, open_foreground


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    add_foreground_arguments(p)
    p.add_argument("--plan-file", type=Path, required=True, help="output of gwgbm_plan_removal")
    p.add_argument(
        "--exclusive-files", type=Path, nargs="+", required=True, help="all outputs of gwgbm_exclusive_chunk"
    )
    p.add_argument("--sensitivity-file", type=Path, help="output of gwgbm_sensitivity, for p_astro and the rate limit")
    p.add_argument("--rate-limit-file", type=Path, help="with that: the upper limit on the joint rate (JSON)")
    p.add_argument("--foreground-csv", type=Path, required=True, help="every zero-lag pair, most significant first")
    p.add_argument("--background-csv", type=Path, required=True, help="the loudest background pairs")
    p.add_argument("--output-file", type=Path, required=True, help="both, laid out like a PyCBC statmap file (HDF5)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    import numpy as np

    from ..analysis import rates as _rates
    from ..core import columns, spans
    from ..search import removal
    from ..search.expectation import noise_curve
    from ..store import chunks, injections, results, search_file

    source = search_file.read(args.search_file)
    search = source.search
    foreground, background, live_s = open_foreground(args, source)
    plan = chunks.read_plan(args.plan_file, source)
    untouched, touched = chunks.read_exclusive(args.exclusive_files, source, plan)
    exclusive = removal.remove(search, foreground, plan, untouched if len(plan.rows) else background, touched)

    found = results.Results(
        foreground=search_file.describe(search, foreground | exclusive.columns),
        background=search_file.describe(search, columns.take(background.loudest, slice(search.settings.keep_loudest))),
        curve=noise_curve(search, background, live_s),
        segments={
            "gw": search.gw_segments,
            "gamma": search.gamma_segments,
            "coinc": spans.intersect(search.gw_segments, search.gamma_segments),
            "foreground_veto": exclusive.vetoes,
        },
        summary=results.summarise(search, background.total, live_s)
        | {"foreground_time_exc_s": exclusive.foreground_time_s, "background_time_exc_s": exclusive.background_time_s},
        settings=asdict(search.settings),
    )
    if args.sensitivity_file:
        measured = injections.read_sensitivity(args.sensitivity_file)
        limit = _rates.rate_limit(measured, foreground)
        found.foreground["p_astro"] = _rates.p_astro(measured, foreground)
        found.summary["notes"] = [limit["statement"], limit["injections"]]
        if args.rate_limit_file:
            results.write_json(args.rate_limit_file, limit)
    unknown = {"p_astro": np.full(columns.length(foreground), np.nan)}
    results.write_csv(args.foreground_csv, unknown | found.foreground, results.FOREGROUND_COLUMNS)
    results.write_csv(args.background_csv, found.background, results.BACKGROUND_COLUMNS)
    results.write(args.output_file, found)

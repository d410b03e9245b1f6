"""Join and merge both instruments' triggers, check that they can be searched, and give each its term of ln L."""

import argparse
from dataclasses import replace
from pathlib import Path

from ..core.triggers import TITLES
from ._common import add_options, base_parser, configuration, reports_input_errors
from ._summary import add_models, model_files


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    p.add_argument("--gw-files", type=Path, nargs="+", required=True, help="all blocks of GW triggers")
    p.add_argument("--gamma-files", type=Path, nargs="+", required=True, help="all blocks of gamma-ray triggers")
    add_models(p)
    p.add_argument("--merged-file", type=Path, help="output of gwgbm_merge_bursts; required with several monitors")
    p.add_argument("--injection-files", type=Path, nargs="+", help="outputs of gwgbm_inject, if the statistic learns")
    add_options(p, "coinc")
    add_options(p, "workflow-slides", "max-shift", "step", "background", "states")
    add_options(p, "combine_statistic")
    add_options(p, "workflow-gamma", "nside")
    add_options(p, "skymap", "max-failed-fraction")
    add_options(p, "weigh_triggers")
    for name, title in TITLES.items():
        what = f"what making the workflow found of empty time among the {title} triggers, before their cuts"
        p.add_argument(f"--{name}-warning", help=what)
    p.add_argument(
        "--source-warning",
        nargs=3,
        action="append",
        default=[],
        metavar=("INSTRUMENT", "NAME", "TEXT"),
        help="the same for a named source",
    )
    p.add_argument("--warning", action="append", default=[], help="any other that making the workflow found")
    p.add_argument("--output-file", type=Path, required=True, help="the search file (HDF5)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..analysis.from_store import StoredInputs, checked_search
    from ..search.settings import Settings
    from ..store import search_file

    config = configuration(args)
    inputs = StoredInputs(args.gw_files, args.gamma_files, model_files(args), args.merged_file, args.injection_files)
    surveyed = {("gw", ""): args.gw_warning, ("gamma", ""): args.gamma_warning}
    surveyed |= {(instrument, name): text for instrument, name, text in args.source_warning}
    search, first_rows = checked_search(Settings.configured(config), inputs, config, surveyed)
    search_file.write(args.output_file, replace(search, gw=search.gw.noted(*args.warning)), first_rows, args.nside)

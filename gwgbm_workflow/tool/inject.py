"""Simulate or read joint injections, apply the search's cuts, and localise those that give two triggers."""

import argparse
from pathlib import Path

from ..options.injections import ALLOW_NON_UNIFORM, POPULATION_KEYS, SECTION, SOURCE_KEYS, TABLE_KEYS
from ..sources.gw.rate_checks import ALLOW_ODD_IFARS
from ._common import add_options, base_parser, configuration, reports_input_errors
from ._photons import add_counts


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    p.add_argument("--gw-files", type=Path, nargs="+", required=True, help="all blocks of the real GW triggers")
    p.add_argument("--gamma-files", type=Path, nargs="+", required=True, help="those of the gamma-ray triggers")
    add_options(p, SECTION, *TABLE_KEYS, ALLOW_NON_UNIFORM, "max-distance", *POPULATION_KEYS, *SOURCE_KEYS.values())
    add_options(p, "workflow-gw", "max-far-per-day", "max-neutron-star-mass", "single-detector", ALLOW_ODD_IFARS)
    add_options(p, "workflow-gamma", "min-llr", "drop-templates", "nside")
    p.add_argument("--part", type=int, default=0, help="number of this job; each draws --count other mergers")
    what = "draw only the share of --count that falls in this GPS time, and add their bursts to --count-files"
    p.add_argument("--stretch", type=int, nargs=2, metavar=("START", "END"), help=what)
    add_counts(p, required=False)
    p.add_argument("--output-file", type=Path, required=True, help="the injections (HDF5)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..analysis import inject
    from ..core import spans
    from ..core.errors import InputError
    from ..store import injections

    if len({bool(args.table), bool(args.gw_triggers), bool(args.gamma_triggers)}) > 1:
        raise InputError("Give all of --table, --gw-triggers and --gamma-triggers, or none.")
    if (args.count_files and not args.stretch) or (args.stretch and args.table):
        raise InputError("--count-files needs --stretch, and neither goes with --table. Correct the flags.")
    config, stretch = configuration(args), spans.coalesce(spans.microseconds([args.stretch])) if args.stretch else None
    drawn = (
        inject.from_table(config, args.gw_files, args.gamma_files)
        if args.table
        else inject.from_population(config, args.gw_files, args.gamma_files, args.part, stretch, args.count_files)
    )
    injections.write(args.output_file, drawn)

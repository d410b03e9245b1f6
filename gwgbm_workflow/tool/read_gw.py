"""Read GW triggers from an open table, PyCBC offline runs or LIGO_LW coinc files, and apply the cuts."""

import argparse
import dataclasses
import os
from pathlib import Path

from ..core.errors import InputError
from ..core.kinds import whole
from ._common import add_options, argument_type, base_parser, reports_input_errors


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    add_options(p, "workflow-gw", "triggers", "coinc-files")
    p.add_argument("--coinc-list", type=Path, help="text file that names coinc files, one to a line")
    add_options(p, "workflow-gw", "pycbc-run", "pycbc-statmap", "pycbc-bank", "pycbc-triggers", "pycbc-psds")
    add_options(p, "workflow-gw", "segments", "vetoes", "max-far-per-day", "max-neutron-star-mass", "single-detector")
    add_options(p, "workflow", "start-time", "end-time")
    p.add_argument(
        "--noise-sample",
        type=argument_type(whole(1, 10**7)),
        metavar="N",
        help="keep instead N of the triggers that the FAR cut drops",
    )
    p.add_argument("--output-file", type=Path, required=True, help="triggers that pass the cuts (HDF5)")
    return p


def _listed(path: Path) -> list[Path]:
    lines = os.fsdecode(path.read_bytes()).splitlines()
    return [path.parent / line for line in lines if line.strip() and not line.startswith("#")]


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..core import columns
    from ..sources.gw import gw_input, pycbc_runs
    from ..store import triggers

    fields = dataclasses.fields(gw_input.Selection)
    selection = gw_input.Selection(**{field.name: getattr(args, field.name) for field in fields})
    coinc_files = (args.coinc_files or []) + (_listed(args.coinc_list) if args.coinc_list else [])
    if sum(map(bool, (args.triggers, coinc_files, args.pycbc_run or args.pycbc_statmap))) != 1:
        raise InputError("Give exactly one source: --triggers, coinc files, or --pycbc-run or --pycbc-statmap.")
    if args.triggers:
        found = gw_input.from_table(args.triggers, selection)
    elif coinc_files:
        found = gw_input.from_coinc_files(coinc_files, selection)
    else:
        given = (args.pycbc_run, args.pycbc_statmap, args.pycbc_bank, args.pycbc_triggers, args.pycbc_psds)
        found = gw_input.from_pycbc(pycbc_runs.find_runs(*(paths or [] for paths in given)), selection)
    triggers.write(args.output_file, "gw", found)
    dropped = "".join(f"; {reason}: {count}" for reason, count in found.dropped.items())
    print(*found.notes, f"GW triggers kept: {columns.length(found.table)}{dropped}", sep="\n")

"""Bin some of GBM's TTE, CTIME and CSPEC files, and keep the counts with the orbit. It can download hours of TTE."""

import argparse
from datetime import datetime
from pathlib import Path

from ..core.errors import InputError
from ._common import add_options, argument_type, base_parser, configuration, reports_input_errors


def _hour(text: str) -> datetime:
    try:
        return datetime.strptime(text, "%Y-%m-%dT%H")
    except ValueError:
        raise ValueError("is no UTC hour such as 2017-08-17T12") from None


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    add_options(p, "workflow-gamma", "photons", "position-history", "archive-url", "archive-rate")
    what = "UTC hours to download from --archive-url, such as 2017-08-17T12"
    p.add_argument("--hours", type=argument_type(_hour), nargs="+", default=[], help=what)
    p.add_argument("--output-file", type=Path, required=True, help="the counts (HDF5)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    if args.hours and not args.archive_url:
        raise InputError("--hours needs --archive-url beside it. Add that.")
    if not (args.hours or args.photons):
        raise InputError("There is nothing to bin. Give --photons, or --archive-url and --hours.")
    from ..analysis import bin_photons

    print(bin_photons.run(configuration(args), args.hours, args.output_file))

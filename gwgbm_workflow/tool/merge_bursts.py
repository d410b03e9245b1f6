"""Find which reports of several gamma-ray monitors are one burst, and multiply their sky maps. It sees no GW data."""

import argparse
from pathlib import Path

from ._common import add_options, base_parser, reports_input_errors
from ._photons import add_skies_files


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    p.add_argument("--gamma-files", type=Path, nargs="+", required=True, help="all blocks of all monitors' triggers")
    add_skies_files(p)
    add_options(p, "workflow-gamma", "nside")
    p.add_argument("--output-file", type=Path, required=True, help="the event of each report (HDF5)")
    p.add_argument("--output-maps-file", type=Path, required=True, help="the prepared product maps (HDF5)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..analysis import merge, weigh
    from ..store import merged

    sources = weigh.read_sources(args.gamma_files, "gamma")[0]
    merged.write(args.output_file, sources, merge.bursts(sources, args.nside, args.output_maps_file, args.skies_files))

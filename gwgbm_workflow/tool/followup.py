"""Write a page for each of the most significant candidates and the loudest background pairs.

It reads those triggers' sky maps, and any strain, unclustered gamma-ray bins and response tables, where they lie.
"""

import argparse
import re
from pathlib import Path

from ..core.errors import InputError
from ._chunk import add_search_file, open_search
from ._common import add_options, base_parser, reports_input_errors
from ._photons import add_count_files, add_skies_files

_OWN_NAME = re.compile(r"index\.html|(candidate|background)_\d+")


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    add_search_file(p)
    p.add_argument("--background-file", type=Path, required=True, help="output of gwgbm_combine_statistic")
    p.add_argument("--results-file", type=Path, required=True, help="output of gwgbm_significance")
    p.add_argument(
        "--gamma-files", type=Path, nargs="+", default=[], help="triggers from gwgbm_read_gbm, for unclustered bins"
    )
    add_skies_files(p)
    add_count_files(p)
    add_options(p, "followup")
    add_options(p, "workflow", "label")
    add_options(p, "skymap", "frame-files", "channel-name", "map-store")
    p.add_argument("--output-dir", type=Path, required=True, help="the pages; it replaces earlier follow-ups")
    return p


def _check_replaceable(folder: Path) -> None:
    if folder.exists() and not (folder.is_dir() and all(_OWN_NAME.fullmatch(path.name) for path in folder.iterdir())):
        raise InputError(f"{folder}: holds something other than earlier follow-ups. Give a new or empty folder.")


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    _check_replaceable(args.output_dir)
    if bool(args.frame_files) != bool(args.channel_name):
        raise InputError("--frame-files and --channel-name go together. Give both or neither.")
    from ..store import chunks, results

    source = open_search(args)
    found = results.read_of(args.results_file, source.search)
    background = chunks.read_background(args.background_file, source)
    from ..analysis.search_photons import Findings
    from ..localise.strain import Strain
    from ..report import followup
    from ..report.pair import RawData
    from ..sources.galaxies import read_galaxies

    strain = Strain.from_files(args.frame_files, args.channel_name) if args.frame_files else None
    if strain:
        strain.check_channels("--channel-name")
    galaxies = read_galaxies(args.galaxies) if args.galaxies else None
    raw = RawData(args.gamma_files, Findings(args.skies_files, args.count_files), strain, args.map_store, galaxies)
    counts = args.candidates, args.background
    followup.write(args.output_dir, source.search, found, background, counts, raw, args.label)

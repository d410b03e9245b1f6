"""Give one block of GW triggers their sky maps, running BAYESTAR for those that have none, and prepare the maps."""

import argparse
import math
import re
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._common import add_options, base_parser, reports_input_errors

if TYPE_CHECKING:
    from ..localise.routes import MapMaker
    from ..store.triggers import Triggers


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    p.add_argument("--gw-file", type=Path, required=True, help="triggers from gwgbm_read_gw")
    p.add_argument("--block", type=int, nargs=2, metavar=("START", "END"), help="take only this GPS time")
    add_options(p, "skymap", "map-store", "frame-files", "channel-name", "science-segments", "f-low", "approximant")
    add_options(p, "workflow-gamma", "nside")
    p.add_argument("--output-triggers", type=Path, required=True, help="the triggers that have a map (HDF5)")
    p.add_argument("--output-maps", type=Path, help="their prepared maps (HDF5)")
    return p


def _block(found: "Triggers", start: int, end: int) -> "Triggers":
    """Return one block's share. The block in which the segments begin carries the counts of the cuts."""
    from ..core import columns, spans

    time = spans.microseconds([[start, end]])
    return replace(
        found,
        table=columns.take(found.table, spans.contains(time, found.table["time_us"])),
        segments=spans.intersect(found.segments, time),
        dropped=found.dropped if spans.contains(time, found.segments[:1, 0]).any() else {},
    )


def _maker(args: argparse.Namespace) -> "MapMaker":
    from ..localise.routes import MapMaker
    from ..localise.strain import Strain

    strain = None
    if args.frame_files:
        strain = Strain.from_files(args.frame_files, args.channel_name or [], args.science_segments or [])
    store = args.map_store or args.output_triggers.parent / "skymaps"
    return MapMaker(store.absolute(), strain, args.f_low, args.approximant)


def _log(trigger_id: str, text: str) -> None:
    print(f"{trigger_id}: {text}", file=sys.stderr, flush=True)


def _localised(found: "Triggers", maker: "MapMaker") -> "Triggers":
    """Fill the gaps in the skymap column, leave out the triggers for which that fails, and note how it went."""
    import numpy as np

    from ..localise import failures
    from ..localise.bayestar import MapError

    paths, notes = found.table["skymap"].tolist(), list(found.notes)
    for index in np.flatnonzero(found.table["skymap"] == ""):
        row = {name: column[index].item() for name, column in found.table.items()}
        try:
            path, route = maker.map_of(row, partial(_log, row["id"]))
        except MapError as error:
            notes.append(f"{failures.CAUSE}{error}.")
        else:
            paths[index] = str(path)
            notes.append(route)
    table = found.table | {"skymap": np.array(paths, dtype=str)}
    found = replace(found, table=table, notes=list(dict.fromkeys(notes)))
    return found.without(table["skymap"] == "", failures.FAILED)


def _with_headers(found: "Triggers", max_nside: int, use: Callable[[Any], None]) -> "Triggers":
    """Pass each map to ``use``, and take from its header the Bayes factors that the trigger lacks."""
    from ..formats.skymaps import read_skymap
    from ..store.triggers import GW_COLUMNS

    table = {name: found.table[name].copy() for name in GW_COLUMNS}
    remarks: Counter[str] = Counter()
    for index, path in enumerate(table["skymap"].tolist()):
        skymap = read_skymap(path, max_nside)
        use(skymap.prob)
        remarks["sky map renormalised"] += skymap.renormalised
        if triggered := set(re.findall("..", table["ifos"][index])):
            used = set(re.findall(r"[A-Z]\d", str(skymap.header.get("INSTRUME", ""))))
            remarks["sky map uses a detector that did not trigger"] += bool(used - triggered)
        for name, card in (("log_bci", "LOGBCI"), ("log_bsn", "LOGBSN")):
            value = skymap.header.get(card)
            if math.isnan(table[name][index]) and isinstance(value, int | float) and math.isfinite(value):
                table[name][index] = value
    return replace(found, table=table, remarks=dict(+remarks))


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..store import maps as store
    from ..store import triggers

    found = triggers.read(args.gw_file, "gw")
    if args.block:
        found = _block(found, *args.block)
    if (found.table["skymap"] == "").any():
        found = _localised(found, _maker(args))
    if args.output_maps:
        with store.writing_gw(args.output_maps, args.nside) as maps:
            found = _with_headers(found, store.reading_nside(args.nside), maps.add)
            maps.finish(found.table)
    else:
        found = _with_headers(found, 1, lambda prob: None)
    triggers.write(args.output_triggers, "gw", found)

"""Store one block of gamma-ray triggers: keep good time, find the Earth, and read and prepare each sky map."""

import argparse
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core import columns, spans
from ..core.columns import Array
from ..sources.gamma import gamma_maps, poshist
from ..sources.open_tables import EARTH_COLUMNS
from ..store import maps as store
from ..store import triggers
from ..store.triggers import Triggers
from ._common import add_options, base_parser, reports_input_errors


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    p.add_argument("--listing-file", type=Path, required=True, help="the block's triggers, from gwgbm_make_workflow")
    add_options(p, "workflow-gamma", "position-history", "nside")
    p.add_argument("--output-file", type=Path, required=True, help="the block's triggers, with the Earth (HDF5)")
    p.add_argument("--output-maps-file", type=Path, required=True, help="their prepared sky maps (HDF5)")
    return p


def _in_good_time(block: Triggers, history: poshist.PositionHistory) -> Triggers:
    for known, reason in (
        (history.covered, "in a gap of the position history"),
        (history.good_time, "in the South Atlantic Anomaly"),
    ):
        block = block.without(~spans.contains(known, block.table["time_us"]), reason)
    return replace(block, segments=spans.intersect(block.segments, history.good_time))


def _add_maps(block: Triggers, orbit_earth: Array, maps: store.GammaWriter, nside: int | None) -> Triggers:
    """Prepare every map. The Earth comes from the table, else from the map's header, else from the orbit."""
    table, remarks = block.table, Counter(block.remarks)
    earth = np.column_stack([table[name] for name in EARTH_COLUMNS])
    behind = np.empty(len(earth))
    for row in range(len(earth)):
        trigger = {name: column[row] for name, column in table.items()}
        resolution = store.reading_nside(nside) if trigger["skymap"] else max(gamma_maps.GBM_NSIDE, nside or 1)
        skymap = gamma_maps.trigger_map(trigger, resolution)
        remarks["sky map renormalised"] += skymap.renormalised
        if np.isnan(earth[row, 0]):
            from_header = gamma_maps.header_earth(trigger["skymap"], skymap.header)
            earth[row] = from_header or orbit_earth[row]
            if from_header and not skymap.header.get("GEO_RAD"):
                remarks[f"Earth's radius taken as {gamma_maps.GBM_EARTH_RADIUS_DEG} degrees"] += 1
        behind[row] = maps.add(skymap.prob, None if np.isnan(earth[row, 0]) else tuple(earth[row]))
    found = dict(zip(EARTH_COLUMNS, earth.T, strict=True), behind_earth=behind)
    return replace(block, table=table | found, remarks=dict(+remarks))


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    # Once glibc has freed a block this large it keeps that much memory, rather than returning each map's arrays to
    # the kernel and faulting them in again. That makes the whole job more than twice as fast.
    np.empty(30_000_000, np.uint8)
    block = triggers.read(args.listing_file, "gamma")
    if args.position_history:
        history = poshist.read(list(poshist.find(args.position_history)))
        block = _in_good_time(block, history)
        orbit_earth = history.earth(block.table["time_us"])
    else:
        orbit_earth = np.full((columns.length(block.table), 3), np.nan)
    with store.writing_gamma(args.output_maps_file, args.nside) as maps:
        block = _add_maps(block, orbit_earth, maps, args.nside)
        maps.finish(block.table)
    triggers.write(args.output_file, "gamma", block)

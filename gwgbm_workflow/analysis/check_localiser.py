"""Giving a few of the user's triggers to BAYESTAR too, to check the maps that the fast localiser made of them."""

import sys
from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from .. import options
from ..core import triggers
from ..core.columns import Array
from ..core.errors import InputError
from ..core.options import Configured
from ..core.triggers import TriggerSet
from ..localise import map_store
from ..localise.agreement import Agreement, compare
from ..localise.base import MapError
from ..localise.bayestar import Bayestar
from ..localise.routes import MapMaker, Row
from ..store import triggers as stored
from ..store.localiser_check import LocaliserCheck
from . import ingest_gw, localisers

_MOST_LOG_BSN = 850.0
"""That of an SNR of 50. For a louder glitch BAYESTAR's table of distances is too coarse to judge ours by."""


def spread(loudness: Array, count: int) -> Array:
    """Return up to ``count`` rows at even steps of rank, from the quietest to the loudest. One alone is the median.

    >>> spread(np.array([5.0, 1, 9, 3, 7]), 3).tolist(), spread(np.array([5.0, 1, 9, 3, 7]), 1).tolist()
    ([1, 0, 2], [0])
    """
    order = np.argsort(loudness, kind="stable")
    if count >= len(order):
        return order
    shares = np.array([0.5]) if count == 1 else np.linspace(0, 1, count)
    return order[np.round(shares * (len(order) - 1)).astype(int)]


def with_our_maps(gw_file: Path, block_files: Sequence[Path]) -> TriggerSet:
    """Return the triggers of some blocks that had no map in ``gw_file``, and have one now."""
    read = stored.read(gw_file, "gw", ("id", "skymap"))
    brought, parts = set(read["skymap"].tolist()) | {""}, []
    for path in block_files:
        block = stored.read(path, "gw")
        if block.name != read.name:
            raise InputError(f"{path}: is of another source than {gw_file}. Check each source by itself.")
        if localisers.of_triggers(block) - {localisers.FAST}:
            raise InputError(f"{path}: BAYESTAR made its maps. Give blocks that were made with --localiser fast.")
        parts.append(block.take(np.array([name not in brought for name in block["skymap"].tolist()], bool)))
    return triggers.join(parts)


def _used_map(row: Row, store: Path) -> Any:
    """Read the map that the search has for a trigger."""
    from astropy.utils import iers
    from ligo.skymap.io import read_sky_map

    path = map_store.find(Path(row["skymap"]), store)
    if not path.is_file():
        raise InputError(
            f"{path}: the map to be checked is no longer there. Delete store/GW*_TRIGGERS-* and run the workflow "
            "again, or set [skymap] checked-maps = 0."
        )
    with iers.conf.set_temp("auto_download", False):  # the header's date is in UTC
        return read_sky_map(str(path), moc=True)


def _bayestars_map(maker: MapMaker, bayestar: Bayestar, row: Row) -> Any:
    """Return BAYESTAR's map of a trigger, or raise MapError. It is not stored, so no search can rank with it."""
    try:
        return bayestar.localise(maker.event_of(row))
    except (OSError, MemoryError, InputError, MapError):
        raise
    except Exception as error:  # LAL, PyCBC and BAYESTAR raise errors of many kinds
        print(f"{row['id']}: {type(error).__name__}: {error}", file=sys.stderr)
        raise MapError(f"of a {type(error).__name__} in a library") from None  # its message may give the time


def check(found: TriggerSet, config: Configured, default_store: Path) -> LocaliserCheck:
    """Compare ``[skymap] checked-maps`` of these triggers' maps with BAYESTAR's. Only their ln BSN chooses them."""
    keys = {("skymap", option.key): config["skymap", option.key] for option in options.select("skymap")}
    maker = ingest_gw.map_maker(options.Values(keys | {("skymap", "localiser"): localisers.FAST}), default_store)
    bayestar = Bayestar(config["skymap", "f-low"], config["skymap", "approximant"])
    agreements, failures = [], []
    eligible = found.take(is_fit) if (is_fit := found["log_bsn"] <= _MOST_LOG_BSN).any() else found
    for index in spread(eligible["log_bsn"], config["skymap", "checked-maps"]):
        row = eligible.row(index)
        ours = _used_map(row, maker.store)
        try:
            agreements.append(asdict(compare(ours, _bayestars_map(maker, bayestar, row))))
            outcome = ", ".join(f"{name} {value:.4g}" for name, value in agreements[-1].items())
        except MapError as error:
            failures.append(str(error))
            outcome = f"BAYESTAR made no map, because {error}"
        print(f"{row['id']}: {outcome}", file=sys.stderr, flush=True)
    table = {field.name: np.array([each[field.name] for each in agreements], float) for field in fields(Agreement)}
    return LocaliserCheck(found.name, len(found), table, failures)

"""GW triggers from their source into the store: the cuts, and then block by block the sky maps."""

import math
import re
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..core import spans
from ..core.columns import Array
from ..core.errors import InputError
from ..core.options import Configured
from ..core.spans import Spans
from ..core.triggers import TriggerSet
from ..formats.skymaps import read_skymap
from ..localise import failures, snr_check
from ..localise.base import MapError
from ..localise.listed import LOCALISERS
from ..localise.routes import MapMaker, has_search_output
from ..localise.strain import Strain
from ..localise.strain_route import Filtering
from ..localise.waveforms import Waveform
from ..ranking.overlap import reading_nside
from ..sources import listed, missing_maps
from ..sources.gw import approximants
from ..sources.gw.base import GwSource
from ..store import maps


def source_of(config: Configured) -> GwSource:
    source = listed.choose("gw", config)(config)
    assert isinstance(source, GwSource)
    return source


def read(source: GwSource, noise_sample: int | None = None) -> TriggerSet:
    """Return all of a source's triggers that pass the cuts."""
    return source.complete(source.select(source.read(spans.ALL_TIME), noise_sample))


def block(found: TriggerSet, time: Spans) -> TriggerSet:
    """Return one block's share. The block in which the segments begin carries the counts of the cuts."""
    is_first = spans.contains(time, found.segments[:1, 0]).any()
    return replace(
        found.take(spans.contains(time, found["time_us"])),
        segments=spans.intersect(found.segments, time),
        dropped=found.dropped if is_first else {},
        detectors={name: spans.intersect(observed, time) for name, observed in found.detectors.items()},
    )


def check_channels(config: Configured) -> None:
    """Refuse a channel that the strain's frame files lack."""
    if frames := config["skymap", "frame-files"]:
        strain = Strain.from_files(frames, config["skymap", "channel-name"])
        strain.check_channels(config.where("skymap", "channel-name"))


def _log(trigger_id: str, text: str) -> None:
    print(f"{trigger_id}: {text}", file=sys.stderr, flush=True)


def strain_of(config: Configured) -> Strain | None:
    if frames := config["skymap", "frame-files"]:
        return Strain.from_files(frames, *(config["skymap", key] or [] for key in ("channel-name", "science-segments")))
    return None


def check_waveforms(config: Configured) -> None:
    """Refuse a waveform of ``[skymap] search-waveform`` that cannot be made."""
    for name in approximants.names(config["skymap", "search-waveform"] or ()):
        if not Waveform.standing_for(name).can_be_made():
            raise InputError(
                f"{config.where('skymap', 'search-waveform')} names {name}, which PyCBC cannot make here. Correct its "
                "spelling, put its data file in LAL_DATA_PATH, or name another."
            )


def map_maker(config: Configured, default_store: Path) -> MapMaker:
    """Return what makes maps as ``[skymap]`` says."""
    f_low, approximant, filtering = config["skymap", "f-low"], config["skymap", "approximant"], None
    if strain := strain_of(config):
        filtering = Filtering(strain, f_low, approximant, config["skymap", "search-waveform"] or ())
    store = config["skymap", "map-store"] or default_store
    localiser = LOCALISERS[config["skymap", "localiser"]](f_low, approximant)
    return MapMaker(localiser, store.absolute(), filtering, config["skymap", "lost-snr"] == "refuse")


def localised(found: TriggerSet, config: Configured, default_store: Path) -> TriggerSet:
    """Make the maps that triggers lack. Those for which that fails are left out, unless they may have a uniform one."""
    policy = config["workflow-gw", "missing-maps"]
    wanted = found.lacks_in_reach("skymap")
    if policy != "refuse":  # making the workflow has refused what that policy does
        found = missing_maps.stamped(found)
        can_make = has_search_output(found.table) | bool(config["skymap", "frame-files"])
        lacking = missing_maps.missing(found, np.full(len(found), can_make))
        found = missing_maps.settle(found, lacking, policy).without_columns(*missing_maps.STAMPS)
        wanted = (wanted & ~lacking) if policy == "uniform" else wanted[~lacking]
    if not wanted.any():
        return found
    maker, paths = map_maker(config, default_store), found["skymap"].tolist()
    snr_ratio = np.full(len(found), np.nan)
    for index in np.flatnonzero(wanted):
        row = found.row(index)
        try:
            made = maker.map_of(row, partial(_log, row["id"]))
        except MapError as error:
            found = found.noted(f"{failures.CAUSE}{error}.")
            continue
        paths[index], snr_ratio[index] = str(made.path), made.snr_ratio
        found = found.noted(made.note, *(text for key, text in snr_check.WARNINGS.items() if key in made.remarks))
        for remark in made.remarks:
            found = found.remarked(remark, 1)
    if maker.filtering:
        found = found.with_columns(snr_ratio=snr_ratio)
    found = found.with_columns(skymap=np.array(paths, dtype=str))
    return found if policy == "uniform" else found.without(wanted & (found["skymap"] == ""), failures.FAILED)


def _with_headers(found: TriggerSet, max_nside: int, use: Callable[[Array | None], None]) -> TriggerSet:
    """Pass each map, or None, to ``use``, and take from its header the Bayes factors that the trigger lacks."""
    factors = {name: found[name].copy() for name in ("log_bci", "log_bsn")}
    renormalised = with_quiet_detector = 0
    for index, path in enumerate(found["skymap"].tolist()):
        if not path or found["out_of_reach"][index]:
            use(None)
            continue
        skymap = read_skymap(path, max_nside)
        use(skymap.prob)
        renormalised += skymap.renormalised
        if triggered := set(re.findall("..", found["ifos"][index])):
            with_quiet_detector += bool(set(re.findall(r"[A-Z]\d", str(skymap.header.get("INSTRUME", "")))) - triggered)
        for name, card in (("log_bci", "LOGBCI"), ("log_bsn", "LOGBSN")):
            if math.isnan(factors[name][index]):
                factors[name][index] = skymap.number(card)
    found = found.with_columns(**factors).remarked(missing_maps.OUT_OF_REACH, found["out_of_reach"].sum())
    found = found.remarked(missing_maps.UNIFORM, missing_maps.is_uniform(found).sum())
    found = found.remarked("sky map renormalised", renormalised)
    return found.remarked("sky map uses a detector that did not trigger", with_quiet_detector)


def with_prepared_maps(found: TriggerSet, nside: int | None, maps_file: Path | None) -> TriggerSet:
    """Read every map, and write them prepared to ``maps_file`` if that is given."""
    if maps_file is None:
        return _with_headers(found, 1, lambda prob: None)
    with maps.writing_gw(maps_file, nside) as writer:
        found = _with_headers(found, reading_nside(nside), writer.add)
        writer.finish(found.table, found.name)
    return found

"""The statistical checks on what the surveys know, so that a list is refused before hours of maps."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...analysis import guards
from ...analysis.preview import Preview
from ...core import spans
from ...core.options import Configured
from ...core.spans import SECOND, Spans
from ...core.triggers import TriggerSet, attributed
from ...search import empty_time, slides
from ...search.empty_time import EmptyTime
from ...search.settings import Search, Settings
from ...sources.gamma import poshist
from ..config.config import Config
from ..graph.nodes import Graph
from . import sources
from .products import Ingest

_LONGEST_PASSAGE_US = 3600 * SECOND
"""Fermi crosses the South Atlantic Anomaly in about half of this at most."""


def _empty_time(preview: Preview, segments: Spans) -> EmptyTime | None:
    """Look before the cuts too: the triggers that they drop can show a loss that the few others cannot."""
    if (listing := preview.survey.listing) is None:
        return None
    uncut = empty_time.find(listing["time_us"], segments, strays_ok=False)
    return uncut or (empty_time.find(preview.seen["time_us"], segments) if preview.is_whole else None)


def _longer_than_a_passage(empty: EmptyTime | None) -> EmptyTime | None:
    if empty is None:
        return None
    stretches = empty.stretches[np.diff(empty.stretches)[:, 0] > _LONGEST_PASSAGE_US]
    return replace(empty, stretches=stretches) if len(stretches) else None


def _gamma_empty_time(config: Configured, gamma: Preview, reach: Spans) -> tuple[Spans, EmptyTime | None]:
    """Return the gamma-ray segments, and the empty time in them that position histories will not take out.

    Reading every history would be slow, so only the days of long stretches are read. Short ones are left to the job.
    """
    segments, places = gamma.segments, config["workflow-gamma", "position-history"]
    empty = _empty_time(gamma, segments)
    if not places:
        return segments, empty
    if (empty := _longer_than_a_passage(empty)) is None:
        return segments, None
    files, suspect = poshist.find(places), spans.intersect(empty.stretches, reach)
    needed = {path for start, end in suspect.tolist() for path in poshist.during(files, start, end)}
    good = np.concatenate([spans.coalesce([]), *(poshist.read([path]).good_time for path in needed)])
    segments = spans.subtract(segments, spans.subtract(suspect, good))
    return segments, _longer_than_a_passage(_empty_time(gamma, segments))


def _times(preview: Preview, segments: Spans) -> TriggerSet:
    """Return the triggers that will be searched, or none if the survey does not know them all."""
    return replace(preview.seen if preview.is_whole else preview.seen.take(slice(0)), segments=segments)


def _judge(config: Config, gw: Ingest, gamma: Ingest) -> dict[str, str | None]:
    settings, gamma_config = Settings.configured(config), gamma.preview.source.config
    gamma_segments, gamma_empty = _gamma_empty_time(gamma_config, gamma.preview, settings.reach(gw.segments))
    lists = (replace(_times(s.preview, time), name=s.name) for s, time in ((gw, gw.segments), (gamma, gamma_segments)))
    search = Search(settings, next(lists), next(lists), [])
    live_s = slides.live_times_s(search) if settings.max_slide else None
    return guards.judge(search, {"gw": _empty_time(gw.preview, gw.segments), "gamma": gamma_empty}, live_s, config)


def check(
    graph: Graph, config: Config, pipelines: Sequence[Ingest], monitors: Sequence[Ingest], others: Sequence[str] = ()
) -> None:
    """Refuse what weigh_triggers would, and hand it the warnings that it could not find: ``others``, and our own."""
    found: dict[tuple[str, str], str] = {}
    for gw, gamma in itertools.product(pipelines, monitors):
        warnings = _judge(config, gw, gamma)
        found |= {(kind, (gw if kind == "gw" else gamma).name): text for kind, text in warnings.items() if text}
    flags: list[str] = []
    for text in *sources.unused_inputs(config), *others:
        print(text)
        flags += ["--warning", text]
    for (kind, name), text in found.items():
        print(attributed(name, text))
        if kind != "on-source":
            flags += ["--source-warning", kind, name, text] if name else [f"--{kind}-warning", text]
    graph.nodes[:] = [
        replace(node, arguments=[*flags, *node.arguments]) if node.executable == "weigh_triggers" else node
        for node in graph.nodes
    ]

"""The wiring of the whole graph."""

from functools import partial

import numpy as np

from ..core import spans
from ..core.triggers import attributed
from ..search.settings import Settings
from .config.config import Config
from .graph.nodes import Graph
from .stages import bayes, gamma, guards, gw, injections, localisers, pages, resources, search, sources, statistics
from .stages.products import Ingest, Store, together


def check(config: Config) -> list[str]:
    """Return the problems that the configuration shows by itself."""
    if problems := statistics.check(config):  # the other stages ask the statistics what they need
        return problems
    return [problem for stage in (sources, gw, gamma, bayes, search, injections) for problem in stage.check(config)]


def _ingest(graph: Graph, config: Config, pipelines: list[Config], monitors: list[Config]) -> list[Ingest]:
    """Add the nodes that store each source's triggers and maps, and train its Bayes factor."""
    configs = [*pipelines, *monitors]
    surveys = [(own, partial(gw.survey, own)) for own in pipelines]
    previews = sources.each(surveys + [(own, partial(gamma.survey, graph, own)) for own in monitors])
    for own, found in zip(configs, previews, strict=True):
        for note in found.seen.notes:
            print(attributed(own.source_name, note))

    with_maps, steps = any(statistic.needs.maps for statistic in statistics.computed(config)), []
    for own, found in zip(configs, previews, strict=True):
        others = [other.segments for other in previews if other.source.instrument != found.source.instrument]
        reach = Settings.configured(config).reach(spans.coalesce(np.concatenate(others)))
        add = gw.add if found.source.instrument == "gw" else gamma.add
        steps.append((own, partial(add, graph, own, found, reach, with_maps)))
    stored = zip(configs, sources.each(steps), strict=True)
    return sources.each([(own, partial(bayes.add, graph, own, source)) for own, source in stored])


def build(config: Config) -> Graph:
    """Check the inputs and return the graph. Nothing is written."""
    graph = Graph()
    for paths in config.files().values():
        graph.made_from |= graph.watcher.in_bulk(path for path in paths if not path.is_dir())
    pipelines, monitors = sources.each([(config, partial(sources.find, config, name)) for name in ("gw", "gamma")])
    stored = _ingest(graph, config, pipelines, monitors)
    gw_stored, gamma_stored = stored[: len(pipelines)], stored[len(pipelines) :]
    mixing = localisers.check_unmixed(graph, config, list(zip(pipelines, gw_stored, strict=True)))
    gw_stored = [localisers.add_check(graph, own, source) for own, source in zip(pipelines, gw_stored, strict=True)]
    stored = [*gw_stored, *gamma_stored]
    all_gw, all_gamma = (together(own, injections.reference(config, own)) for own in (gw_stored, gamma_stored))
    store = Store(all_gw, all_gamma, stored)
    if len(monitors) > 1:
        merged = sources.add_merging(graph, config, store.gamma, resources.merging_mb(config, store))
        store = Store(store.gw, store.gamma, stored, merged)
    search.check_needs(config, store)
    injected = injections.add_injections(graph, config, store, pipelines, monitors)
    box = search.add_background(graph, config, store, injected)
    sensitivity = injections.add(graph, config, store, box, injected)
    results = search.add_foreground(graph, config, store, box, sensitivity)
    pages.add(graph, config, store, box, sensitivity, results)
    guards.check(graph, config, gw_stored, gamma_stored, mixing)
    return graph

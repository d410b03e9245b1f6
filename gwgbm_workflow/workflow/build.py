"""The wiring of the whole graph."""

from ..core.errors import InputError, collect
from ..options.search import NEEDS
from .config.config import Config
from .graph.nodes import Graph
from .stages import bayes, gamma, gw, injections, pages, search


def check(config: Config) -> list[str]:
    """Return the problems that the configuration shows by itself."""
    return [problem for stage in (gw, gamma, bayes, search, injections) for problem in stage.check(config)]


def build(config: Config) -> Graph:
    """Check the inputs and return the graph. Nothing is written."""
    graph = Graph()
    problems: list[str] = []
    with collect(problems):
        gw_store = gw.add(graph, config, with_maps=any(NEEDS[name].maps for name in injections.statistics(config)))
    with collect(problems):
        gamma_store = gamma.add(graph, config)
    if problems:
        raise InputError("\n  ".join(problems))
    store = search.Store(gw_store, gamma_store, *bayes.add(graph, config, gamma_store))
    search.check_needs(config, store, injections.statistics(config))
    box = search.add_background(graph, config, store)
    sensitivity = injections.add(graph, config, store, box)
    results = search.add_foreground(graph, config, store, box, sensitivity)
    pages.add(graph, config, store, box, sensitivity, results)
    return graph

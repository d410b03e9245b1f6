"""A source and a statistic that the package does not know, and the two lines that list them."""

from dataclasses import dataclass

import numpy as np

from gwgbm_workflow.core import spans
from gwgbm_workflow.core.options import Option, number, positive
from gwgbm_workflow.core.triggers import TriggerSet
from gwgbm_workflow.ranking.statistics import STATISTICS
from gwgbm_workflow.ranking.statistics.base import Needs, Statistic, parameter
from gwgbm_workflow.sources.base import Survey
from gwgbm_workflow.sources.gamma.base import GammaSource
from gwgbm_workflow.sources.listed import SOURCES

START, END = 1_187_000_000, 1_187_006_000


class Lighthouse(GammaSource):
    """Flashes at a fixed period. Only its jobs know the triggers."""

    name, title = "lighthouse", "a lighthouse"
    options = (Option("workflow-gamma", "period", positive, None, "seconds between flashes"),)
    segments = spans.microseconds([[START, END]])

    def survey(self):
        return Survey(self.segments, rate_hz=1 / self["period"])

    def read(self, block):
        count = np.arange(int((END - START) / self["period"]))
        table = {
            "time_us": spans.microseconds(START + count * self["period"]),
            "llr": 1.0 * (count % 10),
            "colour": count % 7,
        }
        table |= {name: np.full(len(count), 20.0) for name in ("ra_deg", "dec_deg", "sigma_deg")}
        found = TriggerSet.of("gamma", table, spans.intersect(self.segments, block))
        return found.take(spans.contains(block, found["time_us"]))


@dataclass(frozen=True)
class Colourful(Statistic):
    """Reads a column of each side that the package does not declare."""

    name = "colourful"
    needs = Needs(gw=("hunch",), gamma=("colour",), maps=False, delay=False)
    boldness: float = parameter("boldness", number, "1", "weight of the hunch")

    def gw_weight(self, triggers):
        return self.boldness * triggers["hunch"]

    def gamma_weight(self, triggers):
        return triggers["colour"] / 10


def register():
    SOURCES.append(Lighthouse)
    STATISTICS[Colourful.name] = Colourful

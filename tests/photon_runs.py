"""A few minutes of simulated photons, and ways to search them through a workflow."""

import csv
from decimal import Decimal

import numpy as np

from gwgbm_workflow.core import columns, triggers
from gwgbm_workflow.store import skies
from gwgbm_workflow.store import triggers as stored
from tests import workflows
from tests.support import call

HOUR = 1187010018
"""13:00 UTC on 2017-08-17, where one hourly file ends and the next begins."""
START, END = HOUR - 180, HOUR + 180
NO_TRAINING = "coinc:statistic:naive-time-sky"
_GAMMA_NODES = {"bin_photons", "search_photons", "export_gamma"}
NODE_TYPES = _GAMMA_NODES | {"qgamma_injections"}
"""Those that only a search of photons has."""


def simulate(folder, start=START, end=END, *more):
    """Return the ini of a simulation with a faint background, which is quick to write and to read."""
    time = "--start-time", start, "--hours", (end - start) / 3600
    call("simulate", "--photons", "--output-dir", folder, *time, "--background-scale", 0.2, *more)
    return folder / "demo.ini"


def write_ini(path, simulation, gamma, more=""):
    """Write an ini with a simulation's GW triggers, and the given keys of [workflow-gamma]."""
    gw = f"[workflow-gw]\ntriggers = {simulation}/gw.csv\nsegments = {simulation}/gw_segments.txt\n"
    keys = "".join(f"{key} = {value}\n" for key, value in gamma.items() if value is not None)
    path.write_text(f"{gw}[workflow-gamma]\n{keys}{more}")
    return path


def search(folder, *inis, overrides=()):
    """Make a workflow, run only the nodes that make its gamma-ray triggers, and return what they stored."""
    made = workflows.make(folder, *inis, overrides=[NO_TRAINING, *overrides])
    others = {job.executable for job in made.jobs} - _GAMMA_NODES
    return Searched(made, workflows.run_nodes(made, skip=others))


def outputs(made, executable, flag="--output-file"):
    return [made.folder / job.arguments[job.arguments.index(flag) + 1] for job in jobs(made, executable)]


def jobs(made, executable):
    return [job for job in made.jobs if job.executable == executable]


class Searched:
    """A workflow's ``triggers`` from photons, their ``skies``, the exported ``tables`` and the seconds ``lost``."""

    def __init__(self, made, ran=()):
        self.made, self.ran = made, ran
        self.blocks = [stored.read(path, "gamma") for path in outputs(made, "search_photons")]
        self.triggers = triggers.join(self.blocks)
        parts = [skies.read(path, slice(None))[1] for path in outputs(made, "search_photons", "--output-skies-file")]
        self.skies = columns.concatenate(parts)
        self.tables = {path.name: path.read_text() for path in sorted(made.folder.glob("tables/*"))}
        rows = csv.DictReader(line for line in self.tables["gamma_lost_time.csv"].splitlines() if line[0] != "#")
        self.lost = {row["reason"]: Decimal(row["seconds"]) for row in rows}

    @property
    def accounted_s(self):
        return Decimal(int(np.diff(self.triggers.segments).sum())) / 10**6 + sum(self.lost.values())

    def assert_same(self, other):
        assert len(self.triggers)
        assert self.tables == other.tables
        assert (self.triggers.dropped, self.triggers.remarks) == (other.triggers.dropped, other.triggers.remarks)
        np.testing.assert_equal(self.triggers.table, other.triggers.table)
        np.testing.assert_equal(self.skies, other.skies)

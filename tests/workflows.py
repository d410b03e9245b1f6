"""Whole workflows for tests, with their nodes run in this process to save the start-ups."""

import contextlib
import csv
import json
from pathlib import Path

from gwgbm_workflow.workflow.graph import plan, records
from tests.support import call

PAGES = ("page", "followup")
TABLES = ("summary.json", "open_box/foreground.csv", "open_box/background.csv")


def make(out_dir, *inis, overrides=()):
    """Make a workflow named "test", and return its plan."""
    arguments = ["--config-files", *inis, "--workflow-name", "test", "--output-dir", out_dir]
    call("make_workflow", *arguments, *(["--config-overrides", *overrides] if overrides else []))
    return plan.load(Path(out_dir))


def run_nodes(made, skip=()):
    """Run the nodes that are not done, but for those of the executables in ``skip``. Return the names of those run."""
    ran = []
    for job in made.jobs:
        if not job.executable.startswith(tuple(skip)) and not records.is_done(made, job):
            records.begin(made, job)
            with contextlib.chdir(made.folder):
                call(job.executable, *job.arguments)
            assert records.finish(made, job, 0).state == "done"
            ran.append(job.name)
    return ran


def make_and_run(out_dir, *inis, overrides=(), pages=False):
    """Make and run a workflow, by default without its pages, and return its tables."""
    run_nodes(make(out_dir, *inis, overrides=overrides), skip=() if pages else PAGES)
    return Tables(Path(out_dir))


def tables(folder, names=TABLES):
    """Return the text of a run's result files, by name."""
    return {name: (folder / "results" / name).read_text() for name in names}


class Tables:
    """A finished run's ``summary``, and the rows of its ``foreground`` and ``background`` with numbers parsed."""

    def __init__(self, folder):
        self.folder = folder
        self.foreground = read_csv(folder / "results/open_box/foreground.csv")
        self.background = read_csv(folder / "results/open_box/background.csv")
        if (path := folder / "results/summary.json").exists():  # with a check of the localiser, a page writes it
            self.summary = json.loads(path.read_text())

    @property
    def events(self):
        """The foreground's rows, in a list for each GW trigger."""
        found = {}
        for row in self.foreground:
            found.setdefault(row["gw_id"], []).append(row)
        return list(found.values())


def read_csv(path):
    text = ("gw_id", "gamma_id", "ifos", "spectrum", "method", "gw_sources", "gamma_sources", "gw_utc")
    with open(path, encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    return [
        {key: value if key in text else float(value) if value else None for key, value in row.items()} for row in rows
    ]

"""A workflow's folder, and which of its files holds what. Nothing here reads the user's own files."""

import itertools
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from ..analysis.from_store import StoredInputs
from ..core.errors import InputError
from ..core.triggers import TITLES
from ..store import localiser_check
from ..store.localiser_check import LocaliserCheck
from ..workflow.config.config import Config
from ..workflow.graph import box, plan, records

_MAPS_FLAGS = ("--output-maps", "--output-maps-file")


def _uses(job: plan.Job, flag: str) -> list[list[str]]:
    """Return the words that follow a flag, for each time that a job's command line has it."""
    starts = [place + 1 for place, word in enumerate(job.arguments) if word == flag]
    return [list(itertools.takewhile(lambda word: not word.startswith("--"), job.arguments[at:])) for at in starts]


class Folder:
    """The workflow as it was when this was made. Its background is finished, and its other nodes may be."""

    def __init__(self, where: Path) -> None:
        self.plan = plan.load(where)
        self.path = self.plan.folder
        # Only the owner can read the records of sealed nodes.
        unsealed = replace(self.plan, jobs=[job for job in self.plan.jobs if not job.sealed])
        self._done = records.finished(unsealed)
        self._weighing = self._finished("weigh_triggers")
        (self.search_file,) = self._files(self._weighing, "--output-file")
        (self.background_file,) = self._files(self._finished("combine_statistic"), "--output-file")

    def _finished(self, name: str) -> plan.Job:
        if name not in self._done:
            raise InputError(
                f"{self.path}: the node {name} is not done, or a file that it rests on has changed. Run the workflow "
                "to its end; gwgbm_status shows what is left."
            )
        return self.plan.by_name[name]

    def _files(self, job: plan.Job, *flags: str) -> list[Path]:
        return [self.path / word for flag in flags for words in _uses(job, flag) for word in words]

    def _outputs(self, executable: str, *flags: str) -> list[Path]:
        return [path for job in self.plan.jobs if job.executable == executable for path in self._files(job, *flags)]

    def check_unchanged(self) -> None:
        """Refuse to mix the files of the workflow that was opened with those of one that has replaced it."""
        if [job.key for job in plan.load(self.path).jobs] != [job.key for job in self.plan.jobs]:
            raise InputError(f"{self.path}: the workflow was made again after it was opened here. Open it again.")

    @property
    def is_open(self) -> bool:
        try:
            return box.is_open(self.path)
        except PermissionError:
            return False

    def check_open(self, what: str) -> None:
        if not self.is_open:
            raise InputError(
                f"{self.path}: the box is closed, and {what} would show zero lag. Settle the configuration on the "
                "background, and then run gwgbm_open_box."
            )

    @property
    def ini_file(self) -> Path:
        """The first release kept no copy of the resolved configuration."""
        copy = self.path / self.plan.own_ini
        return copy if copy.exists() else self.plan.resolved_ini

    @cached_property
    def config(self) -> Config:
        """With ``states`` as making the workflow settled it."""
        config = Config.saved(self.ini_file, self.plan.name)
        for (states,) in _uses(self._weighing, "--states"):
            config = config.replace("workflow-slides", "states", states)
        return config

    @property
    def statistic_files(self) -> list[Path]:
        return [self.path / name for name in self.plan.staged if name.endswith(".py")]

    @property
    def results_file(self) -> Path:
        return self.path / box.OPEN_BOX / "results.hdf"

    @property
    def sensitivity_file(self) -> Path | None:
        if "sensitivity" not in self.plan.by_name:
            return None
        return self._files(self._finished("sensitivity"), "--output-file")[0]

    @property
    def injection_files(self) -> list[Path]:
        jobs = [self._finished(job.name) for job in self.plan.jobs if job.executable == "inject"]
        return [path for job in jobs for path in self._files(job, "--output-file")]

    @property
    def localiser_checks(self) -> list[LocaliserCheck]:
        """Those that are done."""
        jobs = [job for job in self.plan.jobs if job.executable == "check_localiser" and job.name in self._done]
        return [localiser_check.read(path) for job in jobs for path in self._files(job, "--output-file")]

    @property
    def zero_lag_files(self) -> list[Path]:
        return self._outputs(box.ZERO_LAG, "--output-file")

    @property
    def skies_files(self) -> list[Path]:
        return self._outputs("search_photons", "--output-skies-file")

    @property
    def count_files(self) -> list[Path]:
        return self._outputs("bin_photons", "--output-file")

    @cached_property
    def inputs(self) -> StoredInputs:
        """Without the injections, which need not be finished."""
        job = self._weighing
        models = {(instrument, name): self.path / file for instrument, name, file in _uses(job, "--source-model")}
        for instrument, flag in ("gw", "--qg-model"), ("gamma", "--qgamma-model"):
            for file in self._files(job, flag):
                models[instrument, ""] = file
        merged = next(iter(self._files(job, "--merged-file")), None)
        return StoredInputs(self._files(job, "--gw-files"), self._files(job, "--gamma-files"), models, merged, ())

    def maps_files(self, instrument: str) -> list[Path]:
        """Return the prepared maps that the nodes which stored an instrument's triggers wrote beside them."""
        blocks = {*getattr(self.inputs, instrument), *[self.inputs.merged] * (instrument == "gamma")}
        writers = [job for job in self.plan.jobs if any(self.path / output in blocks for output in job.outputs)]
        return [path for job in writers for path in self._files(job, *_MAPS_FLAGS)]

    @property
    def surveyed(self) -> dict[tuple[str, str], str | None]:
        """The warnings about each list that making the workflow found."""
        found: dict[tuple[str, str], str | None] = {
            (instrument, ""): text
            for instrument in TITLES
            for (text,) in _uses(self._weighing, f"--{instrument}-warning")
        }
        return found | {
            (instrument, name): text for instrument, name, text in _uses(self._weighing, "--source-warning")
        }

    @property
    def other_warnings(self) -> list[str]:
        return [text for (text,) in _uses(self._weighing, "--warning")]

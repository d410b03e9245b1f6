"""The source of finished PyCBC offline runs, of which each owns the time that no earlier one has claimed."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core import columns, spans, triggers
from ...core.options import Option, path
from ...core.triggers import TriggerSet
from ..base import Survey, WholeList
from . import pycbc_runs
from .base import SECTION, GwSource
from .pycbc_runs import PycbcRun

_BY_HAND = {
    "pycbc-statmap": "statmap files",
    "pycbc-bank": "template banks",
    "pycbc-triggers": "merged trigger files",
    "pycbc-psds": "merged PSD files",
    "pycbc-config": "the runs' own ini files",
}


class PycbcRuns(GwSource, WholeList):
    name, title = "pycbc", "PyCBC runs"
    options = (
        Option(
            SECTION, "pycbc-run", path, None, "folders of PyCBC offline runs, in place of triggers and segments", True
        ),
        *(
            Option(SECTION, key, path, None, f"{what}, in place of those found by name", True)
            for key, what in _BY_HAND.items()
        ),
    )
    can_be_localised = True

    def claim(self) -> str | None:
        return next((option.key for option in self.options if self[option.key]), None)

    def check(self) -> list[str]:
        return super().check() if self.has_time else []

    @functools.cached_property
    def runs(self) -> list[PycbcRun]:
        return pycbc_runs.find_runs(*(self[option.key] or [] for option in self.options))

    def read_all(self) -> TriggerSet:
        parts, claimed = [], spans.coalesce([])
        for number, run in enumerate(self.runs):
            analysed = run.content.analysed if self["single-detector"] else run.content.coincident
            note = f"PyCBC run: {run.statmap}, with {', '.join(path.name for path in run.files[1:])}."
            own = spans.subtract(analysed, claimed)
            found = TriggerSet("gw", pycbc_runs.candidates(run), own, str(run.statmap), notes=[note])
            found = replace(found, detectors={n: spans.intersect(own, t) for n, t in run.content.observed.items()})
            found = found.without(spans.contains(claimed, found["time_us"]), "in time that an earlier run owns")
            found = found.within(own, "outside the segments") if len(self.runs) > 1 else found
            parts.append(found.with_columns(run_number=np.full(len(found), number)))
            claimed = spans.coalesce([*claimed, *analysed])
        found = triggers.join(parts).in_order()
        return found.within(self.analysed_time(), "outside the segments") if self.has_time else found

    def complete(self, found: TriggerSet) -> TriggerSet:
        """Read each detector's trigger from the merged trigger files."""
        parts = [
            pycbc_runs.with_singles(run, found.take(found["run_number"] == number).table)
            for number, run in enumerate(self.runs)
        ]
        found = replace(found, table=columns.stack(parts)).in_order()
        return found.without_columns("run_number", *(name for name in found.table if name.endswith("_trigger_id")))

    def survey(self) -> Survey:
        listing, runs = self.read_all(), self.runs
        self.complete(listing.take(np.arange(0, len(listing), 1 + len(listing) // (self.sample_size * len(runs)))))
        chosen = (
            [run.statmap for run in runs],
            [run.bank for run in runs],
            [path for run in runs for path in run.triggers.values()],
            [path for run in runs for path in run.psds.values()],
            [run.config for run in runs if run.config],
        )
        flags: dict[str, Sequence[Path | str]] = {
            "pycbc-run": list(map(str, self["pycbc-run"])) if len(runs) > 1 else []
        }
        flags |= {key: list(dict.fromkeys(paths)) for key, paths in zip(_BY_HAND, chosen, strict=True)}
        return Survey(listing.segments, listing=listing, unread=("rho_hat",), flags=flags)

    def check_localisable(self) -> None:
        for run in self.runs:
            pycbc_runs.check_psds(run)

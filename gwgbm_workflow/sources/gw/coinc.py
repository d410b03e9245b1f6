"""The source of LIGO_LW coinc files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core import spans
from ...core.errors import InputError
from ...core.options import Option, path
from ...core.triggers import TriggerSet
from ...formats.times import check_against_segments
from ..base import Survey, WholeList
from . import coinc_xml
from .base import SECTION, GwSource


def read_candidates(paths: Sequence[Path]) -> TriggerSet:
    """Return the zero-lag candidates of some files."""
    name = f"{paths[0]} and the other coinc files" if len(paths) > 1 else str(paths[0])
    found = TriggerSet.of("gw", coinc_xml.read_coincs(paths), source=name)
    found = found.without(found["slid"], "from the GW pipeline's own time slides").without_columns("slid")
    if len(repeats := np.flatnonzero(found["id"][1:] == found["id"][:-1])):
        first, second = found["coinc_file"][repeats[0] : repeats[0] + 2]
        raise InputError(f"{first} and {second}: hold the same candidate. Give only one of them.")
    return found


class CoincFiles(GwSource, WholeList):
    name, title = "coinc", "coinc files"
    options = (Option(SECTION, "coinc-files", path, None, "LIGO_LW coinc files, in place of triggers", many=True),)
    can_be_localised = True

    def read_all(self) -> TriggerSet:
        found = replace(read_candidates(self["coinc-files"]), segments=self.analysed_time())
        check_against_segments(found["time_us"], found.segments, found.source, self.segments_name)
        return found

    def survey(self) -> Survey:
        paths = self["coinc-files"]
        if folders := [path for path in paths if not path.is_file()]:
            raise InputError(f"{folders[0]}: no such file. Give [{SECTION}] coinc-files files, not folders.")
        if len(paths) <= self.sample_size:
            survey = super().survey()
        else:
            sample = replace(read_candidates(paths[: self.sample_size]), segments=self.analysed_time())
            rate_hz = max(len(paths), len(sample)) / max(spans.duration_s(sample.segments), 1)
            survey = Survey(sample.segments, rate_hz, sample=sample)
        psds = [coinc_xml.psd_file(path) for path in paths]
        return replace(survey, flags={}, file_lists={"coinc-list": paths}, other_files=psds)

"""What all sources of gamma-ray triggers share: the cuts."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from ...core.columns import Array, Table
from ...core.errors import InputError
from ...core.options import Configured, Option, choice, path
from ...core.triggers import TriggerSet
from ...formats.segments import read_segments
from .. import time_checks
from ..base import Source, configured_time
from . import positions

SECTION = "workflow-gamma"
CUT_KEYS = ("min-llr", "drop-templates")
MAPS = Option(
    SECTION,
    "maps",
    path,
    None,
    "folders of GBM's glg_healpix maps for a table, or of maps for merged Targeted Search results (by default theirs)",
    many=True,
)

SYSTEMATIC_ERROR = Option(
    SECTION,
    "systematic-error",
    choice("auto", "none", *positions.SYSTEMATICS),
    "auto",
    "what is added to the width of a position; auto adds a known catalogue's own, nothing to other tables, and the "
    "Targeted Search's to maps from photons",
)


class GammaSource(Source):
    instrument = "gamma"
    no_map_remedy = "there is neither a skymap nor a whole position. Give it one"
    selection_keys: ClassVar[tuple[str, ...]] = ()
    """Those of its own keys that ``select`` reads."""

    def with_given_segments(self, found: TriggerSet) -> TriggerSet:
        """Give triggers the user's segments, unless those do not belong to them."""
        found = replace(found, segments=read_segments(self["segments"]))
        return time_checks.checked_against(found, found.segments, self["segments"], self.config)

    def select(self, found: TriggerSet) -> TriggerSet:
        return cut_templates(cut_llr(cut_time(found, self.config), self.config), self.config)

    def split_points(self, listing: TriggerSet) -> Array | None:
        """Return the rows, ends included, at which ``select`` lets a listing be split. None stands for any row."""
        return None


def is_template(table: Table, duration: float | None, spectrum: str | None) -> Array:
    """Say of each gamma-ray trigger whether it has this duration and spectrum. None stands for any."""
    durations = table["duration"]
    same_duration = np.isclose(
        durations, durations if duration is None else duration, rtol=1e-6, atol=0, equal_nan=True
    )
    return same_duration if spectrum is None else same_duration & (table["spectrum"] == spectrum)


def cut_time(found: TriggerSet, config: Configured) -> TriggerSet:
    found = found.within(found.segments, "outside the segments")
    return found.within(configured_time(config), "before start-time or after end-time")


def cut_llr(found: TriggerSet, config: Configured) -> TriggerSet:
    min_llr = config[SECTION, "min-llr"]
    if min_llr is None:
        return found
    return found.without(found.needed("llr", "the cut min-llr") < min_llr, f"LLR below {min_llr:g}")


def cut_templates(found: TriggerSet, config: Configured) -> TriggerSet:
    for duration, spectrum in config[SECTION, "drop-templates"] or []:
        for name, value in ("duration", duration), ("spectrum", spectrum):
            if value:
                found.needed(name, "the cut drop-templates")
        unwanted = is_template(found.table, duration, spectrum)
        found = found.without(unwanted, f"template {duration or '*'}:{spectrum or '*'}")
    return found


def check_templates(listing: TriggerSet, config: Configured) -> None:
    """Refuse a template in drop-templates that a whole run's triggers show to be mistyped."""
    where = config.where(SECTION, "drop-templates")
    for duration, spectrum in config[SECTION, "drop-templates"] or []:
        if spectrum and spectrum not in ("hard", "normal", "soft") and spectrum not in listing["spectrum"]:
            raise InputError(f"{where} names the spectrum {spectrum!r}, which no trigger has. Correct or remove it.")
        if duration and not is_template(listing.table, duration, None).any():
            near = listing["duration"][np.isclose(listing["duration"], duration, rtol=0.1, atol=0)]
            if len(near):
                raise InputError(
                    f"{where} names the duration {duration:.7g}, which no trigger has. Some have {near[0]:.7g}: "
                    "write it with all its digits."
                )

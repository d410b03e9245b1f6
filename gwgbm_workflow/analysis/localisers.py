"""Which localiser stands behind stored triggers and Qg's samples, so that one ranking does not mix two."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from ..core.errors import InputError
from ..core.triggers import TriggerSet
from ..localise.listed import LOCALISERS, NAMES
from ..store import models

FAST = "fast"
UNKNOWN = ""
"""Stands for the maker of values from a table, or from a file that does not say."""


def title(localiser: str) -> str:
    """Return what pages and errors call a value of ``[skymap] localiser``."""
    return NAMES[LOCALISERS[localiser]]


def of_triggers(found: TriggerSet) -> set[str]:
    """Return the localisers with which we made maps for stored triggers. Their notes say so."""
    notes = [note.lower() for note in found.notes]
    return {name for name in LOCALISERS if any(f"{title(name).lower()} made gw sky maps" in note for note in notes)}


def refuse_mixed(used: Mapping[str, Collection[str]]) -> None:
    """Refuse parts of one ranking that come from two localisers. ``used`` gives each part's, by its description."""
    parts = {name: what for what, own in reversed(list(used.items())) for name in own if name in LOCALISERS}
    if len(parts) > 1:
        finding = ", and ".join(f"{title(name)} is behind {parts[name]}" for name in sorted(parts))
        raise InputError(
            f"One ranking must not mix two localisers, but {finding}. Set [skymap] localiser to that of the files "
            "that you give, or make those again."
        )


def check_ranking(sources: Sequence[TriggerSet], model_files: Sequence[Path]) -> None:
    """Refuse GW triggers and models of Qg that come from two localisers."""
    used = {"some of the GW maps": {name for found in sources for name in of_triggers(found)}}
    refuse_mixed(used | {f"the Qg model {path.name}": set(models.read_qg(path).localisers) for path in model_files})

"""The sources that a configuration can choose. A new one is a module and a line in SOURCES."""

from collections import defaultdict

from ..core.errors import InputError
from ..core.options import Configured, Option
from .base import Source
from .gamma.photons.source import Photons
from .gamma.table import GammaTable
from .gamma.targeted_search.source import TargetedSearch
from .gw.coinc import CoincFiles
from .gw.gwtc import GwtcRelease
from .gw.pycbc import PycbcRuns
from .gw.table import GwTable

SOURCES: list[type[Source]] = [GwtcRelease, GwTable, CoincFiles, PycbcRuns, GammaTable, TargetedSearch, Photons]
"""Of two that claim the same key, the first is chosen."""


def choose(instrument: str, config: Configured) -> type[Source]:
    """Return the one source that the configuration gives an instrument."""
    section, kinds = f"workflow-{instrument}", [kind for kind in SOURCES if kind.instrument == instrument]
    claims: dict[str, type[Source]] = {}
    for kind in kinds:
        if key := kind(config).claim():
            claims.setdefault(key, kind)
    if not claims:
        usual, *others = dict.fromkeys(kind.options[0].key for kind in kinds)
        raise InputError(f"[{section}] {usual} is missing. Give it, or {', or '.join(others)}.")
    first, *more = claims
    if more:
        raise InputError(
            f"{config.where(section, more[0])} takes the place of {first}: they are two sources of triggers. Keep one."
        )
    return claims[first]


def named(instrument: str, name: str) -> type[Source]:
    """Return the source that a workflow chose when it was made."""
    for kind in SOURCES:
        if (kind.instrument, kind.name) == (instrument, name):
            return kind
    raise InputError(f"There is no source named {name!r}. Make the workflow again.")


def check(instrument: str, config: Configured) -> list[str]:
    """Return the problems among the keys of an instrument's source."""
    try:
        chosen = choose(instrument, config)
    except InputError as error:
        return [str(error)]
    owners: dict[Option, list[str]] = defaultdict(list)
    for kind in SOURCES:
        for option in kind.options if kind.instrument == instrument else ():
            owners[option].append(kind.title)
    return chosen(config).check() + [
        f"{config.where(option.section, option.key)} applies only to {' and '.join(dict.fromkeys(titles))}, not to "
        f"{chosen.title}. Remove it."
        for option, titles in owners.items()
        if option not in chosen.options and config.given(option.section, option.key)
    ]

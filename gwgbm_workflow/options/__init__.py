"""Every ini key, declared once. The configuration check, the executables' flags and the manual all read this.

A source or a statistic declares its own keys, and the rest are declared in this package.
"""

import functools
from collections.abc import Mapping
from typing import Any

from ..core.options import Configured, Option
from ..ranking.statistics import STATISTICS
from ..sources.listed import SOURCES
from . import bayes, gamma, gw, injections, pages, search, workflow

Key = tuple[str, str]


@functools.cache
def _table(sources: tuple, statistics: tuple) -> dict[Key, Option]:
    shared = [option for module in (workflow, gw, gamma, bayes, search, injections, pages) for option in module.OPTIONS]
    sections = [option.section for option in shared]
    found = [*(option for source in sources for option in source.options), *shared]
    found += [option for statistic in statistics for option in statistic.options().values()]
    return {(option.section, option.key): option for option in sorted(found, key=lambda o: sections.index(o.section))}


def declared() -> dict[Key, Option]:
    """Return every option by its section and key."""
    return _table(tuple(SOURCES), tuple(STATISTICS.values()))


def select(section: str, *keys: str) -> list[Option]:
    """Return the named options of a section, or all of them."""
    return [declared()[section, key] for key in keys] or [o for o in declared().values() if o.section == section]


class Values:
    """A configuration that no ini file holds: some values by section and key, and for the rest those of a ``base``.

    >>> values = Values({("coinc", "window"): 10.0})
    >>> values["coinc", "window"], values["workflow-slides", "step"]
    (10.0, 70.0)
    """

    def __init__(self, values: Mapping[Key, Any], base: Configured | None = None) -> None:
        """Without a base the rest have their defaults."""
        self._values, self._base = values, base

    def __getitem__(self, key: Key) -> Any:
        option = declared()[key]
        if key in self._values:
            return self._values[key]
        return self._base[key] if self._base else option.value(option.default_words)

    def given(self, section: str, key: str) -> bool:
        return bool(self[section, key] != Values({})[section, key])

    def where(self, section: str, key: str) -> str:
        return f"[{section}] {key}"

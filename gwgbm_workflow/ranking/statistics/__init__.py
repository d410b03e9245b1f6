"""The ranking statistics. A new one is a module here and a line in STATISTICS; no other code names one."""

from collections.abc import Mapping
from typing import Any

from ...core.errors import InputError
from ...core.options import ClassFile, Configured, choice, class_file
from .base import Needs, Statistic
from .custom import Statistic as UserStatistic
from .full import Full
from .naive import NaiveTime, NaiveTimeSky
from .odds import Odds
from .own import STORED_AS, Own
from .raven import Raven
from .weighted import Weighted

__all__ = [
    "COMPARED",
    "DEFAULT",
    "STATISTICS",
    "Needs",
    "Own",
    "Statistic",
    "UserStatistic",
    "chosen",
    "from_stored",
    "listed_name",
]

STATISTICS: dict[str, type[Statistic]] = {
    statistic.name: statistic for statistic in (Full, NaiveTime, NaiveTimeSky, Weighted, Raven, Odds)
}
DEFAULT = Full
COMPARED = (Raven, NaiveTimeSky, Full, Weighted)
"""What injections measure beside a search's own statistic, unless others are configured."""


def listed_name(text: str) -> str | ClassFile:
    """The kind of option that names a statistic."""
    if ":" in text or text.lower().endswith(".py"):
        return class_file(text)
    try:
        return str(choice(*STATISTICS)(text))
    except ValueError as error:
        raise ValueError(f"{error}, or FILE.py:NAME for your own") from None


listed_name.__doc__ = " | ".join([*STATISTICS, "FILE.py:NAME"])


def chosen(name: str | ClassFile | Statistic, config: Configured) -> Statistic:
    """Return the statistic that an option's value names. This runs the file of a user's own."""
    if isinstance(name, str):
        return STATISTICS[name].configured(config)
    found = Own.in_file(*name) if isinstance(name, ClassFile) else name
    if found.name in STATISTICS:
        raise InputError(f"{found.name} is the name of one of our statistics. Give your class another.")
    return found


def from_stored(settings: Mapping[str, Any]) -> Statistic:
    """Return the statistic of the settings in a file: its name, with its ``parameters`` beside it."""
    if STORED_AS in settings:
        return Own.stored(settings["statistic"], settings[STORED_AS])
    if (kind := STATISTICS.get(settings["statistic"])) is None:
        raise InputError(f"The statistic {settings['statistic']} is not in this release. Upgrade gwgbm_workflow.")
    return kind(**{name: settings[name] for name in kind.options() if name in settings})

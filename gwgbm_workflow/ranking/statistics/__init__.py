"""The ranking statistics. A new one is a module here and a line in STATISTICS; no other code names one."""

from ...core.options import choice
from .base import Needs, Statistic
from .full import Full
from .naive import NaiveTime, NaiveTimeSky
from .odds import Odds
from .raven import Raven
from .weighted import Weighted

__all__ = ["COMPARED", "DEFAULT", "STATISTICS", "Needs", "Statistic", "listed_name"]

STATISTICS: dict[str, type[Statistic]] = {
    statistic.name: statistic for statistic in (Full, NaiveTime, NaiveTimeSky, Weighted, Raven, Odds)
}
DEFAULT = Full
COMPARED = (Raven, NaiveTimeSky, Full, Weighted)
"""What injections measure beside a search's own statistic, unless others are configured."""


def listed_name(text: str) -> str:
    """The kind of option that names a statistic."""
    return str(choice(*STATISTICS)(text))


listed_name.__doc__ = " | ".join(STATISTICS)

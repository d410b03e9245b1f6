"""What the pages say of the check of the fast localiser. Only the largest differences show, and no trigger."""

import math
from collections.abc import Sequence

import numpy as np

from ..core import columns
from ..core.triggers import attributed
from ..localise.agreement import LOG_BSN_SHARE, NSIDE, TOLERANCES, Agreement
from ..store.localiser_check import LocaliserCheck
from .document import Cell, Grid, Heading, Item, Text

_QUANTITIES = {
    "total_variation": ("sky map", ".3f"),
    "log_bci": ("ln BCI", ".3f"),
    "log_bsn": ("ln BSN", ".3f"),
    "distance_mean": ("mean distance", ".1%"),
    "distance_width": ("width of the distance", ".1%"),
}
"""For each field of an ``Agreement``, its name and the format of its numbers."""
_LOG = "The check_localiser job's log names the triggers."


def _agreements(check: LocaliserCheck) -> list[Agreement]:
    rows = range(columns.length(check.agreements))
    return [Agreement(**{name: float(column[row]) for name, column in check.agreements.items()}) for row in rows]


def _disagreement(agreements: Sequence[Agreement]) -> list[str]:
    if not (beyond := [names for agreement in agreements if (names := agreement.exceeded())]):
        return []
    what = ", ".join(title for name, (title, _) in _QUANTITIES.items() if any(name in names for names in beyond))
    return [
        f"Warning: the fast localiser differs from BAYESTAR by more than the tolerance for {len(beyond)} of the "
        f"{len(agreements)} GW triggers compared ({what}), so it may be off for others too. Set [skymap] localiser = "
        f"bayestar and make the workflow again, or raise checked-maps to see how common this is. {_LOG}"
    ]


def _failure(check: LocaliserCheck) -> list[str]:
    if not check.failures:
        return []
    chosen, causes = len(check.failures) + columns.length(check.agreements), dict.fromkeys(check.failures)
    return [
        f"Warning: BAYESTAR made no map for {len(check.failures)} of the {chosen} GW triggers chosen to check the fast "
        f"localiser, because {' or because '.join(causes)}. Look at their data, and raise [skymap] checked-maps to "
        f"check others. {_LOG}"
    ]


def warnings(checks: Sequence[LocaliserCheck]) -> list[str]:
    """Warn of each source for which a tolerance is exceeded, or BAYESTAR failed."""
    return [
        attributed(check.name, text) for check in checks for text in _disagreement(_agreements(check)) + _failure(check)
    ]


def _row(name: str, agreements: Sequence[Agreement]) -> list[str | Cell]:
    title, form = _QUANTITIES[name]
    largest = float(np.max([abs(vars(agreement)[name]) for agreement in agreements]))
    tolerance = format(TOLERANCES[name], ".0%" if form.endswith("%") else "g")
    if name == "log_bsn":
        tolerance += f" or {LOG_BSN_SHARE:.1%}"
    beyond = sum(name in agreement.exceeded() for agreement in agreements)
    shown = "not a number" if math.isnan(largest) else format(largest, form)
    return [title, Cell(shown, largest), Cell(tolerance, TOLERANCES[name]), Cell(str(beyond), beyond)]


def section(checks: Sequence[LocaliserCheck]) -> list[Item]:
    """Return a sentence and a table for all sources together, or nothing if no map was chosen."""
    agreements = [agreement for check in checks for agreement in _agreements(check)]
    failed, made = sum(len(check.failures) for check in checks), sum(check.made for check in checks)
    if not (agreements or failed):
        return []
    beyond = sum(bool(agreement.exceeded()) for agreement in agreements)
    counts = {
        "the two agree for {}": len(agreements) - beyond,
        "the two differ by more than the tolerance for {}": beyond,
        "BAYESTAR made no map for {}": failed,
    }
    outcome = ", and ".join(text.format(count) for text, count in counts.items() if count)
    sentence = (
        f"BAYESTAR was also given {len(agreements) + failed} of the {made:,} GW triggers that the fast localiser "
        f"mapped: {outcome if beyond or failed else 'the two agree within every tolerance'}."
    )
    items: list[Item] = [Heading("The fast localiser against BAYESTAR"), Text(sentence)]
    if agreements:
        header = ("Quantity", "Largest difference", "Tolerance", "Maps beyond it")
        caption = (
            f"The triggers are spread from quiet to loud. Sky maps differ by their total variation at nside {NSIDE}: "
            "the share of the probability that would have to move."
        )
        items.append(Grid(header, [_row(name, agreements) for name in _QUANTITIES], caption))
    return items

"""The account of triggers whose map could not be made."""

from ..core.errors import InputError
from ..core.triggers import TriggerSet

FAILED = "sky map could not be made"
"""Their key in ``TriggerSet.dropped``."""

CAUSE = "A sky map could not be made because "
"""How the note about each cause begins."""


def check_failed_fraction(gw: TriggerSet, max_failed_fraction: float) -> None:
    """Refuse a whole run's GW triggers if too many of their maps failed."""
    failed = gw.dropped.get(FAILED, 0)
    wanted = failed + int((~gw["out_of_reach"]).sum())
    if failed and failed / wanted > max_failed_fraction:
        causes = " ".join(note for note in gw.notes if note.startswith(CAUSE))
        raise InputError(
            f"{failed} of {wanted} GW sky maps failed, more than [skymap] max-failed-fraction = "
            f"{max_failed_fraction:g}. {causes} The skymap jobs' logs name the triggers. Raise the fraction, or remove "
            "the cause, delete store/GW*_TRIGGERS-* and make the workflow again: finished maps are reused."
        )

"""The columns that a search needs of its triggers, and the refusal of triggers that lack one."""

from collections.abc import Callable, Collection, Mapping, Sequence

from ..core.errors import InputError
from ..core.triggers import TITLES, TriggerSet
from ..ranking.statistics import Needs
from ..ranking.time_priors import USES_DURATION
from ..search.settings import Settings
from ..sources.missing_maps import is_uniform

_REMEDIES = {
    "ln_q_g": "Give the column log_bci in the table of [workflow-gw] triggers, or maps with LOGBCI in their header "
    "(a Qg model needs log_bsn or LOGBSN too).",
    "ln_q_gamma": "Give training data or a model-file in [qgamma_kde], or the column q_gamma in the table of "
    "[workflow-gamma] triggers. A model needs each trigger's duration and llr.",
    "earth_radius_deg": "Give the Earth's position in the columns earth_ra_deg, earth_dec_deg and earth_radius_deg, in "
    "the maps' headers (GEO_RA, GEO_DEC) or by [workflow-gamma] position-history; or set sky-overlap = all-sky.",
}


def of(settings: Settings, chosen_by: str = "[coinc] statistic = {}") -> dict[str, dict[str, str]]:
    """Return, by instrument, the columns that every trigger must have, each with the setting that asks for it."""
    needs, statistic = settings.statistic.needs, chosen_by.format(settings.statistic.name)
    gamma = dict.fromkeys(needs.gamma, statistic)
    if needs.delay and settings.time_prior in USES_DURATION and not settings.default_duration_s:
        gamma["duration"] = f"[coinc] time-prior = {settings.time_prior}"
    if settings.binned:
        gamma |= dict.fromkeys(("duration", "spectrum"), "[combine_statistic] bins")
    if needs.maps and settings.earth_avoiding:
        gamma["earth_radius_deg"] = "[coinc] sky-overlap = earth-avoiding"
    return {"gw": dict.fromkeys(needs.gw, statistic), "gamma": gamma}


def are_met(needs: Needs, lists: Sequence[TriggerSet]) -> bool:
    """Say whether all triggers that can form a pair have the columns that a statistic needs."""
    wanted = [(found, name) for found in lists for name in needs.required(found.instrument)]
    optional = [(found, name) for found in lists for name in needs.optional(found.instrument)]
    is_faulty = any(name in found.faults for found, name in wanted + optional)
    return not is_faulty and not any(found.lacks_in_reach(name).any() for found, name in wanted)


def require(
    found: TriggerSet,
    needed: Mapping[str, str],
    optional: Collection[str],
    advice: Callable[[str, str], str] = lambda name, first: "",
) -> None:
    """Refuse triggers that can form a pair and lack a needed column, or a faulty ``optional`` one.

    ``advice`` is that of their source.
    """
    found.check_readable(*needed, *optional)
    problems = []
    for name, setting in needed.items():
        lacking = found.lacks_in_reach(name)
        if name == "earth_radius_deg":
            # No catalogue that we know gives it, and a uniform map has no use for it. They get the whole sky.
            lacking &= found.lacks("catalogue") & ~is_uniform(found)
        if lacking.any():
            usual = f"Give the column {name} in the table of [workflow-{found.instrument}] triggers."
            first = str(found["id"][lacking][0])
            problems.append(
                f"{setting} needs a value that {lacking.sum()} of the {TITLES[found.instrument]} triggers lack. "
                f"{_REMEDIES.get(name, usual)} The first is {first!r}. {advice(name, first)}".strip()
            )
    if problems:
        raise InputError("\n  ".join(problems))

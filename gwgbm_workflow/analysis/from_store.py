"""The search that a configuration makes of stored triggers, for a job and for a notebook alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..core.errors import InputError
from ..core.options import Configured
from ..core.triggers import attributing
from ..localise.failures import check_failed_fraction
from ..search.settings import Search, Settings
from ..store import injections, merged
from . import guards, localisers, merge, weigh


@dataclass(frozen=True)
class StoredInputs:
    """The files that a search is weighed from."""

    gw: Sequence[Path]
    gamma: Sequence[Path]
    models: weigh.ModelFiles
    merged: Path | None
    injections: Sequence[Path]


def checked_search(
    settings: Settings, inputs: StoredInputs, config: Configured, surveyed: Mapping[tuple[str, str], str | None]
) -> tuple[Search, dict[str, dict[str, int]]]:
    """Return the search, and the first row of each block of maps. ``surveyed`` is as for ``guards.checked``."""
    gw, gw_rows = weigh.read_sources(inputs.gw, "gw")
    for found in gw:
        with attributing(found.name):
            check_failed_fraction(found, config["skymap", "max-failed-fraction"])
    gamma, gamma_rows = weigh.read_sources(inputs.gamma, "gamma")
    localisers.check_ranking(gw, [file for (instrument, _), file in inputs.models.items() if instrument == "gw"])
    bursts = signals = None
    if len(gamma) > 1:
        if not inputs.merged:
            raise InputError("--gamma-files holds several monitors. Give gwgbm_merge_bursts' output as --merged-file.")
        bursts = merged.read(inputs.merged, gamma)
        gamma_rows[merge.products_digest(gamma, bursts)] = len(bursts)
    if inputs.injections and settings.statistic.learns:
        signals = weigh.with_bayes_factors(injections.read(inputs.injections), inputs.models)
    gw, gamma = ([weigh.with_bayes_factor(found, inputs.models) for found in sources] for sources in (gw, gamma))
    search = weigh.make_search(settings, gw, gamma, bursts, signals)
    search = guards.checked(search, weigh.check_live_time(search), config, surveyed, (gw, gamma))
    return search, {"gw": gw_rows, "gamma": gamma_rows}

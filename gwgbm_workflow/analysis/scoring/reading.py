"""Tables of new triggers, read and cut as those of one of a search's sources were."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core import spans
from ...core.options import Configured
from ...core.triggers import TITLES, TriggerSet, plain_name
from ...options import Values
from ...search.settings import Search
from ...sources import missing_maps, time_checks
from ...sources.gamma.base import cut_llr, cut_templates
from ...sources.gamma.table import GammaTable
from ...sources.gw.base import cut
from ...sources.gw.table import GwTable
from .. import ingest_gamma

GIVEN_ROW = "given_row"
"""A column that keeps each trigger's place in what ``read`` returned."""
_NAMED = 5


def _present(paths: list[Path] | None) -> list[Path]:
    return [path for path in paths or () if path.exists()]


def source(instrument: str, path: Path, config: Configured) -> GwTable | GammaTable:
    """Return the source of a table, with those of a run's ``columns`` and ``rows`` that fit its headings."""
    kind, section = GwTable if instrument == "gw" else GammaTable, f"workflow-{instrument}"
    fitting = kind(config).choices.fitting(path, kind.layout)
    changed = {
        (section, "triggers"): [path],
        (section, "columns"): fitting.columns,
        (section, "rows"): fitting.rows,
        ("workflow", "start-time"): None,
        ("workflow", "end-time"): None,
        ("workflow-gamma", "position-history"): _present(config["workflow-gamma", "position-history"]),
        ("workflow-gw", "vetoes"): _present(config["workflow-gw", "vetoes"]),
    }
    return kind(Values(changed, config))


def read(table: GwTable | GammaTable, window_s: float, name: str) -> TriggerSet:
    """Return all of a table's triggers, under the name of the source that they are taken for."""
    found = table.read_tables()
    time_checks.refuse_coarse(table.lists(found), window_s, table.config)
    found = found.noted(*time_checks.coarse_warnings(table.lists(found), table.config))
    if isinstance(table, GammaTable):
        found = table.with_maps(found, _present(table["maps"]))
    return replace(found, name=name, segments=spans.ALL_TIME).with_columns(**{GIVEN_ROW: np.arange(len(found))})


def with_own_columns_settled(found: TriggerSet, table: GwTable | GammaTable, search: Search) -> TriggerSet:
    """Read the columns that only a user's statistic knows as the run's were, and warn of any unit that they declare.

    A column is text if any of its cells is, so a few new rows of one that is text in the run may look like numbers.
    """
    ((opened, in_file_order),) = table.opened
    run, needs = search.gw if found.instrument == "gw" else search.gamma, search.settings.statistic.needs
    listed = {*needs.required(found.instrument), *needs.optional(found.instrument)}
    row_of = {name: row for row, name in enumerate(in_file_order["id"].tolist())}
    for heading in set(opened.table.names) - set(table.layout.readable):
        for name in listed & {plain_name(heading), f"table_{plain_name(heading)}"}:
            if not run.lacks(name).all() and run[run.key_of(name)].dtype.kind == "U":
                cells = opened.table.text(heading, empty_ok=True)[[row_of[each] for each in found["id"].tolist()]]
                found = found.with_columns(**{found.key_of(name): cells})
            elif unit := opened.table.column(heading).unit:
                found = found.noted(
                    f"Warning: {found.source} gives {heading} in {unit}. A column of your own is never converted, so "
                    "check that the run's table has it in that unit too."
                )
    return found


def named(found: TriggerSet) -> str:
    """Name a few triggers in a sentence.

    >>> named(TriggerSet.of("gw", {"time_us": np.arange(2), "id": np.array(["a", "b"])}))
    "the GW triggers 'a', 'b'"
    """
    more = f" and {len(found) - _NAMED:,} more" * (len(found) > _NAMED)
    ids = ", ".join(map(repr, found["id"][:_NAMED].tolist()))
    return f"the {TITLES[found.instrument]} trigger{'s' * (len(found) > 1)} {ids}{more}"


def selected(found: TriggerSet, table: GwTable | GammaTable, needs_maps: bool) -> tuple[TriggerSet, list[str]]:
    """Apply the run's cuts and its rule for missing maps. Return what is left, and a warning of what is not."""
    kept, policy = replace(found, dropped={}), table["missing-maps"] if needs_maps else "uniform"
    if isinstance(table, GammaTable):
        kept = ingest_gamma.with_maps_settled(cut_templates(cut_llr(kept, table.config), table.config), table, policy)
    else:
        kept = missing_maps.stamped(cut(kept, table.config))
        lacking = missing_maps.missing(kept, np.zeros(len(kept), bool))
        if policy == "refuse":
            missing_maps.refuse(kept, lacking, table)
        kept = missing_maps.settle(kept, lacking, policy)
    if len(kept) == len(found):
        return kept, []
    reasons = "; ".join(f"{reason}: {count:,}" for reason, count in kept.dropped.items())
    lost = found.take(~np.isin(found[GIVEN_ROW], kept[GIVEN_ROW]))
    return kept, [
        f"Warning: the run's cuts leave out {named(lost)} ({reasons}). Its background holds no such trigger, so it "
        "can give none an IFAR."
    ]

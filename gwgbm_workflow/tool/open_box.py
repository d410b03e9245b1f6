"""Open the box of a finished workflow: record when, let others read its pages, and say what was found."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.errors import InputError
from ._common import base_parser, printable, reports_input_errors

if TYPE_CHECKING:
    from ..core.columns import Table

_SHOWN = 5
_TITLES = (
    *("event", "pairs", "GW trigger", "gamma-ray trigger", "GW time (GPS)", "dt (s)", "ln L", "IFAR (yr)", "p-value"),
)
_KEY = "Each line is an event's most significant pair. ln L ranks pairs, and IFAR is the inverse false-alarm rate."


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    p.add_argument("folder", type=Path, metavar="DIR", help="the workflow's folder")
    return p


def _significance(row: dict[str, Any]) -> tuple[str, str]:
    from ..report.warnings import TOO_SMALL

    if row.get("background_too_small"):
        return TOO_SMALL, "-"
    above, below = ("> ", "< ") if row["ifar_is_limit"] else ("", "")
    return f"{above}{row['ifar_yr']:.3g}", f"{below}{row['p_value']:.2g}"


def _cells(row: dict[str, Any]) -> tuple[str, ...]:
    return (
        str(row["event"]),
        str(row["n_pairs"]),
        printable(row["gw_id"]),
        printable(row["gamma_id"]),
        f"{row['gw_time']:.3f}",
        f"{row['dt']:+.2f}",
        f"{row['ln_stat']:.2f}",
        *_significance(row),
    )


def _top_events(foreground: "Table") -> str:
    from ..report import events

    top = {name: column[:_SHOWN].tolist() for name, column in events.leading_pairs(foreground).items()}
    rows = [_TITLES, *(_cells(dict(zip(top, values, strict=True))) for values in zip(*top.values(), strict=True))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..report import finding
    from ..store import results
    from ..workflow.graph import box, records
    from ..workflow.graph.plan import load

    plan = load(args.folder)
    if pending := len(plan.jobs) - len(records.finished(plan)):
        raise InputError(
            f"{args.folder}: {pending} of {len(plan.jobs)} nodes are not done, so the box stays closed. "
            "gwgbm_status shows which."
        )
    warnings = results.read_warnings(plan.folder / results.SUMMARY_FILE)
    path = plan.folder / box.OPEN_BOX / "results.hdf"
    warnings += [text for text in results.stored_warnings(path) if text not in warnings]
    found = results.read(path)
    *earlier, now = box.open_box(plan.folder)
    print(f"The box was opened at {now}.")
    if earlier:
        print(f"Earlier results in this folder were opened at {', '.join(earlier)}.")
    print(f"\n{finding.sentence(found, warnings)}\n")
    for warning in warnings:
        print(f"{printable(warning)}\n")
    if len(found.foreground["event"]):
        print(f"{_top_events(found.foreground)}\n\n{_KEY}\n")
    print(f"Open-box page:   {plan.folder / box.OPEN_BOX / 'index.html'}")
    print(f"Closed-box page: {plan.folder / 'results/index.html'}")

"""Show a workflow's progress by node type, on either back end, and what is wrong with failed or held nodes.

The exit status is 0 if it is done, 1 if it has failed, 3 if it is running, and 4 if it was stopped or never started.
"""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from ._common import base_parser, reports_input_errors

if TYPE_CHECKING:
    from ..workflow.backends.status import NodeStatus

EXIT_STATUS = {"done": 0, "failed": 1, "running": 3, "stopped": 4}
_MAX_DESCRIBED = 10


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    p.add_argument("folder", type=Path, metavar="DIR", help="the workflow's folder")
    return p


def _row(title: str, nodes: "list[NodeStatus]", states: tuple[str, ...]) -> str:
    counts = "".join(f"{sum(node.state == state for node in nodes):>9}" for state in states)
    return f"{title:<20}{counts}{max(node.peak_mb or 0 for node in nodes) or '-':>9}"


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..workflow.backends import status
    from ..workflow.graph.plan import load

    plan = load(args.folder)
    found = status.survey(plan)
    print(f"{'node type':<20}" + "".join(f"{title:>9}" for title in (*status.STATES, "peak MB")))
    for executable in dict.fromkeys(job.executable for job in plan.jobs):
        print(_row(executable, [node for node in found.nodes if node.job.executable == executable], status.STATES))
    print(_row("all", found.nodes, status.STATES))

    troubled = [node for node in found.nodes if node.state in ("held", "failed")]
    for node in troubled[:_MAX_DESCRIBED]:
        print(f"\n{status.describe(plan, node)}")
    if rest := troubled[_MAX_DESCRIBED:]:
        print("\nAlso failed or held:", *(node.job.name for node in rest))
    if found.outcome == "failed" and not troubled:
        print(f"\n{status.describe_dagman(plan)}")
    verdicts = {
        "done": "is done.",
        "failed": "has failed. Mend the cause, then run or submit it again: finished nodes are kept.",
        "running": f"is running ({found.runner}).",
        "stopped": "is unfinished and not running. Run or submit it.",
    }
    print(f"\n{plan.dag.name} {verdicts[found.outcome]}")
    if code := EXIT_STATUS[found.outcome]:
        sys.exit(code)

"""Check a configuration and write its workflow: a DAG for HTCondor that also runs with gwgbm_run_local.

Made again in the same folder, the workflow keeps every output whose inputs and options are unchanged.
"""

import argparse
import shlex
import sys
from pathlib import Path

from ._common import base_parser, reports_input_errors


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    p.add_argument(
        "--config-files",
        nargs="+",
        action="extend",
        required=True,
        metavar="FILE",
        help="ini files, of which later ones override earlier ones; a shipped one is found by its bare name",
    )
    p.add_argument(
        "--config-overrides",
        nargs="*",
        action="extend",
        default=[],
        metavar="SECTION:KEY:VALUE",
        help="values that override the files",
    )
    p.add_argument(
        "--config-delete",
        nargs="*",
        action="extend",
        default=[],
        metavar="SECTION[:KEY]",
        help="keys or sections of the files to drop, before the overrides apply",
    )
    p.add_argument("--workflow-name", required=True, metavar="NAME", help="name of the DAG")
    p.add_argument("--output-dir", type=Path, metavar="DIR", help="the workflow's folder (default: NAME_output)")
    p.add_argument("--submit-now", action="store_true", help="submit the DAG to HTCondor")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    from ..workflow import build
    from ..workflow.backends import condor, dagman
    from ..workflow.config.config import load
    from ..workflow.graph import records
    from ..workflow.making import write_workflow

    config = load(
        args.config_files,
        args.config_overrides,
        args.config_delete,
        name=args.workflow_name,
        output_dir=args.output_dir or f"{args.workflow_name}_output",
        check=lambda config: dagman.check(config, args.submit_now) + build.check(config),
    )
    plan = write_workflow(config, build.build(config))
    print(f"Made {plan.dag}: {len(plan.jobs)} nodes, {len(records.finished(plan))} of them already done.")
    dag = shlex.quote(str(plan.dag))
    if args.submit_now:
        print(f"Submitted as HTCondor job {condor.submit(plan)}. Follow it with: gwgbm_status {dag}")
        return
    print(f"Run it here with: gwgbm_run_local {dag}")
    if obstacles := dagman.check(config, submitting=True):
        if dagman.has_accounting_group(config):
            print("gwgbm_make_workflow: warning:", *obstacles, file=sys.stderr)
    else:
        print(f"or on the pool with: condor_submit_dag {dag}")

"""The CPU-hours of each stage of O2, from photons and strain to the page, beside those of the paper's tools.

Every figure is scaled from a sample of simulated data. Samples are kept in whole_run.json in the scratch folder, and
only those that it lacks are measured, so a second call prints the table at once.
"""

import argparse
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from gwgbm_workflow.core.atomic import write_text
from gwgbm_workflow.options import Values

from . import background, photons, qgamma, strain
from . import whole_run_samples as samples
from .dataset import GAMMA_TRIGGERS, GW_TRIGGERS, SPAN_S

GOAL_HOURS = 50
GBM_HOURS = 5680
"""O2 less the simulated passages through the South Atlantic Anomaly. With max-shift = all, all of it is searched."""
PAPERS_GBM_HOURS = 4860
"""The part of that which the paper's slides reach: within 180,000 s of the time in which H1 and L1 both observed."""
MERGERS, CHECKED_MAPS = Values({})["workflow-injections", "count"], Values({})["skymap", "checked-maps"]
BURSTS = 1000
"""Qgamma's injections by default."""
INJECTION_JOBS = math.ceil(SPAN_S / 200_000)
"""One for each cell of the grid that injections into photons are shared out by."""
FORMAT_VERSION = 1


class Stage(NamedTuple):
    title: str
    executables: tuple[str, ...]
    our_s: float
    their_s: float | None = None
    their_tool: str = ""


PARTS: dict[str, Callable[[Path], dict]] = {
    "photons": lambda scratch: photons.measure(scratch / "photons"),
    "qgamma": qgamma.measure,
    "tenth": lambda scratch: background.search(scratch, "tenth", 0.1),
    "strain": lambda scratch: strain.measure(scratch / "strain"),
    "gamma-ray map": lambda scratch: {"map_cpu_s": samples.gamma_map_s(scratch)},
    "qg with bayestar": lambda _: {"map_cpu_s": samples.bayestar_s()},
    "run from photons": samples.from_photons,
    "run from triggers": samples.from_triggers,
}
"""What the table is scaled from, in the order in which it must be measured."""


def _gamma_stages(found: dict[str, dict]) -> list[Stage]:
    hourly, run, kde = found["photons"], found["run from photons"], found["qgamma"]
    map_s = found["gamma-ray map"]["map_cpu_s"]
    their_search_s = hourly["official_cpu_s"] - hourly["maps_per_hour"] * hourly["official_map_cpu_s"]
    return [
        Stage(
            "binning and searching photons",
            ("bin_photons", "search_photons"),
            GBM_HOURS * (hourly["our_cpu_s"] - hourly["maps_per_hour"] * map_s),
            PAPERS_GBM_HOURS * their_search_s,
            "Targeted Search",
        ),
        Stage(
            "gamma-ray maps",
            (),
            GAMMA_TRIGGERS * map_s,
            GAMMA_TRIGGERS * hourly["official_map_cpu_s"],
            "Targeted Search",
        ),
        Stage("Qγ's injections", ("qgamma_injections",), run["cpu_s"]["qgamma_injections"] * BURSTS / samples.BURSTS),
        Stage(
            "training and evaluating Qγ",
            ("qgamma_kde",),
            kde["train_s"] + kde["evaluate_s"],
            kde["sklearn_scaled_s"] * GAMMA_TRIGGERS / kde["points"],
            "scikit-learn's KDE",
        ),
    ]


def _gw_stages(found: dict[str, dict]) -> list[Stage]:
    used, tenth_s = found["run from photons"]["cpu_s"], found["run from triggers"]["cpu_s"]
    map_s, bayestar_s = found["strain"]["sparse_cpu_s"], found["qg with bayestar"]["map_cpu_s"]
    return [
        Stage("reading GW triggers", ("read_gw",), 10 * tenth_s["read_gw"]),
        Stage(
            "GW maps from strain",
            ("skymap",),
            GW_TRIGGERS * map_s,
            GW_TRIGGERS * found["strain"]["pycbc_make_skymap_cpu_s"],
            "`pycbc_make_skymap`",
        ),
        Stage("the check of the localiser", ("check_localiser",), CHECKED_MAPS * (map_s + bayestar_s)),
        Stage(
            "Qg's injections, noise sample and training",
            ("qg_injections", "qg_kde"),
            used["qg_injections"] * samples.QG_SIGNALS / samples.BINARIES + samples.QG_NOISE * map_s + used["qg_kde"],
            samples.QG_SIGNALS * bayestar_s,
            "BAYESTAR",
        ),
    ]


def _search_stages(found: dict[str, dict]) -> list[Stage]:
    small, tenth = found["run from photons"], found["run from triggers"]

    def scaled(title: str, extra_s: float = 0, **factors: int) -> Stage:
        """Scale whole jobs of a tenth of O2: by 10 if they go as the triggers, and by 100 if as all their pairs."""
        return Stage(title, tuple(factors), extra_s + sum(n * tenth["cpu_s"][name] for name, n in factors.items()))

    # O2's mergers are far apart, so its jobs load up to every hour of counts, and each reads the whole list.
    injections_s = small["cpu_s"]["inject"] * max(MERGERS / samples.MERGERS, INJECTION_JOBS)
    injections_s += GBM_HOURS * small["loading_s_per_hour"] + INJECTION_JOBS * 10 * tenth["reading_s"]
    raven_s = 10 * found["tenth"]["pairs"] * found["tenth"]["raven_ns"] / 1e9
    slides = scaled("background", slide_chunk=100, combine_statistic=10)
    return [
        Stage("injections for the sensitivity", ("inject",), injections_s),
        scaled("weighing", weigh_triggers=10),
        slides._replace(their_s=raven_s, their_tool="RAVEN's overlap"),
        scaled(
            "zero lag, significance and sensitivity",
            coinc=10,
            plan_removal=10,
            exclusive_chunk=10,
            significance=10,
            sensitivity=10,
        ),
        scaled("pages, follow-ups and tables", small["cpu_s"]["followup"], page=10, followup=10, export_gamma=10),
        scaled(
            "making and running the workflow", GBM_HOURS * small["survey_s_per_hour"], make_workflow=10, run_local=10
        ),
    ]


def stages(found: dict[str, dict]) -> list[Stage]:
    """Return the CPU seconds of each stage for O2. Refuse samples with a kind of job that no stage is charged for."""
    rows = _gamma_stages(found) + _gw_stages(found) + _search_stages(found)
    ran = {*found["run from photons"]["cpu_s"], *found["run from triggers"]["cpu_s"]}
    if uncharged := sorted(ran - {name for row in rows for name in row.executables}):
        raise ValueError(f"No stage is charged for {', '.join(uncharged)}. Add one to benchmarks/whole_run.py.")
    return rows


def measure(scratch: Path, found: dict[str, dict]) -> dict:
    """Add to ``found`` those of ``PARTS`` that it lacks. Return each stage's CPU-hours, and the totals."""
    for name, part in PARTS.items():
        if name not in found:
            found[name] = part(scratch)
    rows = {
        row.title: {"ours": row.our_s / 3600, "theirs": row.their_s and row.their_s / 3600, "tool": row.their_tool}
        for row in stages(found)
    }
    totals = {side: sum(row[side] or 0 for row in rows.values()) for side in ("ours", "theirs")}
    return rows | {"total": totals | {"tool": ""}}


def targets(hours: dict) -> list[tuple[str, float, str, float]]:
    """Return what was compared, its value, and the relation to its target that should hold."""
    return [("the whole of O2: our CPU-hours", hours["total"]["ours"], "<=", GOAL_HOURS)]


def _cell(hours: float | None) -> str:
    """Keep two significant figures, which is more than a sample can tell."""
    if hours is None:
        return ""
    return "under 0.01" if hours < 0.01 else f"{float(f'{hours:.2g}'):,g}"


def table(hours: dict) -> str:
    """Return what ``measure`` did as Markdown."""
    lines = ["| CPU-hours for O2 | ours | the paper's tools | which |", "|---|---|---|---|"]
    lines += [
        f"| {title} | {_cell(row['ours'])} | {_cell(row['theirs'])} | {row['tool']} |" for title, row in hours.items()
    ]
    return "\n".join(lines)


def main() -> None:
    p = argparse.ArgumentParser(prog="python -m benchmarks.whole_run", description=__doc__)
    p.add_argument("--scratch", type=Path, default=Path("build/bench"), help="default: %(default)s")
    p.add_argument("--again", nargs="+", choices=PARTS, default=[], help="samples to measure although they are kept")
    args = p.parse_args()
    scratch = args.scratch.absolute()
    scratch.mkdir(parents=True, exist_ok=True)
    path = scratch / "whole_run.json"
    found = json.loads(path.read_text())["samples"] if path.exists() else {}
    for name, part in PARTS.items():
        if name in args.again or name not in found:
            found[name] = part(scratch)
            write_text(path, json.dumps({"format_version": FORMAT_VERSION, "samples": found}, indent=2) + "\n")
    print(table(measure(scratch, found)))


if __name__ == "__main__":
    main()

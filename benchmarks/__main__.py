"""Measure speed and memory beside their peers, on a simulated run of O2's size and shape.

The default is a tenth of O2's span. Simulated data and finished nodes stay in the scratch folder for the next time.
"""

import argparse
import json
import operator
import platform
import re
import shutil
import sys
from pathlib import Path

from . import afterwards, background, checking, localiser, photons, qgamma, reading, scaling, strain, whole_run

PARTS = (
    "slides",
    "reading",
    "qgamma",
    "localiser",
    "strain",
    "scaling",
    "checking",
    "photons",
    "whole-run",
    "afterwards",
)
_DISK_GB = {False: 8, True: 35}


def measure(scratch: Path, parts: list[str], full: bool, all_shifts: bool) -> dict[str, dict]:
    found: dict[str, dict] = {}
    if "slides" in parts or "reading" in parts:
        found["tenth"] = background.search(scratch, "tenth", 0.1)
    if "reading" in parts:
        found["reading"] = reading.measure(scratch, "tenth")
    if full:
        found["full"] = background.search(scratch, "full", 1)
    if "afterwards" in parts:
        found["afterwards"] = afterwards.measure(scratch, [name for name in ("tenth", "full") if name in found])
    if "qgamma" in parts:
        found["qgamma"] = qgamma.measure(scratch)
    if "localiser" in parts:
        found["localiser"] = localiser.measure(scratch / "localiser")
    if "strain" in parts:
        found["strain"] = strain.measure(scratch / "strain")
    if "scaling" in parts:
        found["scaling"] = scaling.measure(scratch / "scaling")
    if "checking" in parts:
        found["checking"] = checking.measure(scratch)
    if "photons" in parts:
        found["photons"] = photons.measure(scratch / "photons")
    if "whole-run" in parts:
        found["whole run"] = whole_run.measure(scratch, found)
    if all_shifts:
        for name, kind in ("all shifts", "slides"), ("continuous", "continuous"):
            found[name] = background.all_shifts(scratch, *(("full", 1) if full else ("tenth", 0.1)), kind)
    return found


def targets(found: dict[str, dict]) -> list[tuple[str, float, str, float]]:
    """Return what was compared, its value, and the relation to its target that should hold."""
    rows = []
    for name in (name for name in ("tenth", "full", "all shifts") if name in found):
        run, cost = found[name], found[name]["ns_per_pair"]
        rows += [
            (f"{name}: RAVEN's time per pair over ours", run["raven_ns"] / cost, ">=", 2000),
            (f"{name}: our time per pair over a bare GEMM's", cost / run["gemm_ns"], "<=", 3),
            (f"{name}: peak memory of any job, MB", run["peak_mb"], "<=", 2000),
            (f"{name}: making the workflow, s", run["make_s"], "<=", 30),
        ]
        if name != "tenth":
            rows.append((f"{name}: time per pair over the tenth's", cost / found["tenth"]["ns_per_pair"], "<=", 1.3))
    if run := found.get("continuous"):
        slid = found["all shifts"]
        rows += [
            ("continuous: the slides' CPU time over its own", slid["slides_cpu_s"] / run["slides_cpu_s"], ">=", 20),
            ("continuous: RAVEN's time per pair covered over ours", run["raven_ns"] / run["ns_per_pair"], ">=", 25_000),
            ("continuous: peak memory of any job, MB", run["peak_mb"], "<=", 2000),
        ]
    if maps := found.get("reading"):
        rows.append(("a gamma-ray map: our time over healpy.read_map's", maps["ours_ms"] / maps["healpy_ms"], "<=", 1))
    if "qgamma" in found:
        rows.append(("Qgamma: scikit-learn's time over ours", found["qgamma"]["speedup"], ">=", 10_000))
    for name, share in found.get("checking", {}).items():
        rows.append((f"{name}: checking, % of the CPU time", 100 * share, "<=", 100 * checking.MOST_SHARE))
    parts = {"localiser": localiser, "strain": strain, "photons": photons, "whole run": whole_run}
    for name, part in (parts | {"afterwards": afterwards}).items():
        if name in found:
            rows += part.targets(found[name])
    return rows + scaling.targets(found.get("scaling", {}))


def processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.machine()


def main() -> None:
    p = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    p.add_argument("--scratch", type=Path, default=Path("build/bench"), help="default: %(default)s")
    p.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), help="the parts to measure")
    p.add_argument("--full", action="store_true", help=f"also run all of O2's span, in {_DISK_GB[True]} GB of disk")
    p.add_argument(
        "--all-shifts", action="store_true", help="also run the largest span with max-shift = all, both ways"
    )
    args = p.parse_args()
    scratch = args.scratch.absolute()
    scratch.mkdir(parents=True, exist_ok=True)
    is_new = not (scratch / ("run-full" if args.full else "run-tenth")).exists()
    if is_new and shutil.disk_usage(scratch).free < _DISK_GB[args.full] * 1e9:
        sys.exit(f"{scratch} needs {_DISK_GB[args.full]} GB free. Give another --scratch.")

    parts = args.only + ["slides"] * (args.full or args.all_shifts)
    found = measure(scratch, parts, args.full, args.all_shifts)
    print(f"\nSimulated data, on one core of {processor()}:\n{json.dumps(found, indent=2)}\n")
    if "whole run" in found:
        print(whole_run.table(found["whole run"]), end="\n\n")
    for what, value, relation, target in targets(found):
        verdict = "met" if {">=": operator.ge, "<=": operator.le}[relation](value, target) else "MISSED"
        print(f"{what:56} {value:10,.{0 if value >= 100 else 2}f}   target {relation} {target:<7,} {verdict}")


if __name__ == "__main__":
    main()

"""Reading and preparing gamma-ray maps, beside healpy reading the same files."""

import sys
from pathlib import Path

from gwgbm_workflow.store import triggers
from gwgbm_workflow.workflow.graph import plan

from .processes import run

_HEALPY = "import sys, healpy\nfor path in open(sys.argv[1]): healpy.read_map(path.strip(), nest=sys.argv[2] == 'yes')"


def measure(scratch: Path, name: str) -> dict[str, float]:
    """Time one gwgbm_read_gbm job of a finished run, and processes that only call healpy.read_map on its maps."""
    made = plan.load(scratch / f"run-{name}")
    job = [job for job in made.jobs if job.executable == "read_gbm"][1]
    paths = triggers.read(made.folder / job.inputs[0], "gamma").table["skymap"]
    (scratch / "maps.txt").write_text("\n".join(paths))
    command = [scratch / Path(word).name if word in job.outputs else word for word in job.command]
    usage = {
        "ours": run(*command, cwd=made.folder),
        "healpy": run(sys.executable, "-c", _HEALPY, scratch / "maps.txt", "no"),
        "healpy_nested": run(sys.executable, "-c", _HEALPY, scratch / "maps.txt", "yes"),
    }
    return {"maps": len(paths)} | {f"{who}_ms": 1e3 * used.wall_s / len(paths) for who, used in usage.items()}

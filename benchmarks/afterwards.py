"""What follows a search: reranking it in memory and scoring a new pair, beside making the workflow again."""

import csv
import statistics
import sys
from pathlib import Path

from .processes import program, run

_REPEATS = 3
_RERANK = (
    "import sys; from gwgbm_workflow import api; api.Run.open(sys.argv[1]).rerank(statistic='weighted').foreground"
)
_LATER_S = 86400.0


def _median_s(*command: str | Path) -> float:
    return statistics.median(run(*command).wall_s for _ in range(_REPEATS))


def _new_pair(data: Path, scratch: Path) -> list[str | Path]:
    """Write the last trigger of each list as a new pair a day after the run, and return the flags that name them."""
    flags: list[str | Path] = []
    time_s = None
    for name in "gw", "gamma":
        with (data / f"{name}.csv").open() as file:
            *_, row = csv.DictReader(file)
        time_s = time_s + 2 if time_s else float(row["gps_time"]) + _LATER_S
        with (scratch / f"new_{name}.csv").open("w") as file:
            writer = csv.DictWriter(file, list(row))
            writer.writeheader()
            writer.writerow(row | {"gps_time": time_s, "skymap": data / row["skymap"]})
        flags += [f"--{name}-triggers", scratch / f"new_{name}.csv"]
    return flags


def of_folder(data: Path, folder: Path, scratch: Path) -> dict[str, float]:
    """Time whole processes, with their start-up, on a finished workflow."""
    run(program("open_box"), folder)
    score = program("score"), folder, *_new_pair(data, scratch), "--output-dir", scratch / "joint"
    reranked = run(sys.executable, "-c", _RERANK, folder)
    return {
        "score_s": _median_s(*score),
        "rerank_s": reranked.wall_s if reranked.wall_s > 30 else _median_s(sys.executable, "-c", _RERANK, folder),
        "rerank_peak_mb": reranked.peak_mb,
    }


def _demo(scratch: Path) -> dict[str, float]:
    data, folder = scratch / "data-demo", scratch / "run-demo"
    if not data.exists():
        run(program("simulate"), "--output-dir", data)

    def search_s(statistic: str) -> float:
        flags = "--config-files", data / "demo.ini", "--workflow-name", "demo", "--output-dir", folder
        making = run(program("make_workflow"), *flags, "--config-overrides", f"coinc:statistic:{statistic}")
        return making.wall_s + run(program("run_local"), folder / "demo.dag").wall_s

    search_s("weighted")
    return {"workflow_again_s": search_s("full")} | of_folder(data, folder, scratch)


def measure(scratch: Path, names: list[str]) -> dict[str, dict[str, float]]:
    """Measure the demo, and those of the benchmark's runs that have these names."""
    own = {name: of_folder(scratch / f"data-{name}", scratch / f"run-{name}", scratch) for name in names}
    return {"demo": _demo(scratch)} | own


def targets(found: dict[str, dict[str, float]]) -> list[tuple[str, float, str, float]]:
    rows = [(f"{name}: scoring a new pair, s", figures["score_s"], "<=", 5.0) for name, figures in found.items()]
    return [("demo: reranking in memory, s", found["demo"]["rerank_s"], "<=", 5.0), *rows]

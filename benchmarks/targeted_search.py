"""Time the scan of Targeted Search results that the first making of a workflow does, on the public test files."""

import argparse
import time
from pathlib import Path

from gwgbm_workflow.sources.gamma.targeted_search import maps, results

_COUNT = 300


def main() -> None:
    p = argparse.ArgumentParser(description=__doc__)
    p.add_argument("data", type=Path, help="the folder of public test files")
    folder = p.parse_args().data / "gbm/made"
    for version in "v1.0", "v1.1":
        start = time.process_time()
        results.read([folder / version / "filtered_results.npz"] * _COUNT, None, 20, {})
        print(f"a window of {version}: {(time.process_time() - start) / _COUNT * 1e3:.1f} ms")
    start = time.process_time()
    maps.index([str(folder / "v1.0/Event1_healpix.fit")] * _COUNT)
    print(f"the time of a merged run's map: {(time.process_time() - start) / _COUNT * 1e3:.2f} ms")


if __name__ == "__main__":
    main()

"""The progress bar of a local run."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from ..graph.plan import Job


class _Bar(tqdm):
    monitor_interval = 0  # no thread, since the runner forks


@contextmanager
def progress_bar(total: int) -> Iterator[Callable[[int, list[Job]], None]]:
    """Give a function that shows how many nodes are done and which kinds are running."""
    bar = None

    def show(done: int, running: list[Job]) -> None:
        nonlocal bar
        if bar is None:  # not before the run starts, so that a refusal is the only output
            layout = "{percentage:3.0f}%|{bar:24}| {n}/{total} nodes [{elapsed}] {desc}"
            interval = 0 if sys.stderr.isatty() else 10
            bar = _Bar(total=total, initial=done, bar_format=layout, mininterval=interval, miniters=0)
        bar.set_description_str(", ".join(dict.fromkeys(job.executable for job in running)), refresh=False)
        bar.update(done - bar.n)

    try:
        yield show
    finally:
        if bar is not None:
            bar.close()

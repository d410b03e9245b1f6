"""What the executables that write the open box's pages share."""

from pathlib import Path
from typing import TYPE_CHECKING

from ..core.errors import InputError

if TYPE_CHECKING:
    from ..search.settings import Search
    from ..store.results import Results


def read_results(path: Path, search: "Search") -> "Results":
    """Read a results file, and refuse one that was made from another search."""
    from dataclasses import asdict

    import numpy as np

    from ..core import columns
    from ..core.spans import SECOND
    from ..store import results

    found = results.read(path)
    sides = {"gw": search.gw, "gamma": search.gamma}
    if found.settings != asdict(search.settings) or not all(
        found.summary[f"n_{name}"] == columns.length(table)
        and np.array_equal(table["time_us"][pairs[f"{name}_row"]] / SECOND, pairs[f"{name}_time"])
        for name, table in sides.items()
        for pairs in (found.foreground, found.background)
    ):
        raise InputError(
            f"{path}: is foreign: it was made from other triggers or settings than this search. "
            "Give the search file and the results of one run."
        )
    return found

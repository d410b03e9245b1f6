"""Results merged over a whole run: bins in absolute MET, in no order, and the time that they cover."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from ....core import limits, spans
from ....core.columns import Table
from ....core.errors import InputError
from ....core.spans import SECOND, Spans
from ....formats import times
from . import rows

_FIELDS = {"centre": "met", "duration": "duration", "template": "best_spec", "llr": "llr", "snr": "snr"}
_FIELDS |= {"in_gti": "in_gti", "pe0": "cr_var0", "pe1": "cr_var1", "pe2": "cr_var2"}
_SLAB_ROWS = 200_000


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            if "gbmscan" not in file or "livetime" not in file:
                raise InputError(
                    f"{path}: lacks the datasets gbmscan and livetime of merged Targeted Search results. "
                    "Give merged_filtered_results.hdf."
                )
            yield file
    except (InputError, PermissionError):
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path}: is truncated, or not merged Targeted Search results ({error}). Copy or merge it again."
        ) from None


def slabs(path: Path) -> Iterator[Table]:
    """Yield the rows, with GPS times, in one or more pieces. A run's unfiltered bins take 100 GB."""
    with _opened(path) as file:
        for start in range(0, max(1, len(file["gbmscan"])), _SLAB_ROWS):
            slab = file["gbmscan"][start : start + _SLAB_ROWS]
            table = rows.as_table(path, {name: slab[field] for name, field in _FIELDS.items()})
            table["time_us"] += times.MET_TO_GPS * SECOND
            yield table


def livetime(path: Path) -> Spans:
    """Return the time that was searched."""
    with _opened(path) as file:
        met = file["livetime"][()].reshape(-1, 2)
    if not (np.all(np.abs(met) < limits.MAX_GPS_S) and np.all(met[:, 0] <= met[:, 1])):
        raise InputError(f"{path}: livetime has a row that is NaN or ends before it starts. Merge the results again.")
    return spans.coalesce(spans.microseconds(met) + times.MET_TO_GPS * SECOND)

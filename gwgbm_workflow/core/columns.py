"""Tables as dictionaries of equally long arrays, and the array types that the package shares."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Table: TypeAlias = dict[str, Array]


def length(table: Table) -> int:
    """Return the number of rows."""
    return len(next(iter(table.values()), ()))


def take(table: Table, rows: Array | slice) -> Table:
    """Return the rows chosen by indices, a mask or a slice."""
    return {name: column[rows] for name, column in table.items()}


def concatenate(tables: Sequence[Table]) -> Table:
    """Stack one or more tables that have the same columns."""
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def ranges(start: Array, stop: Array) -> tuple[Array, Array]:
    """Return every ``(i, j)`` with ``start[i] <= j < stop[i]``, as two arrays.

    >>> [index.tolist() for index in ranges(np.array([4, 0, 7]), np.array([6, 0, 8]))]
    [[0, 0, 2], [4, 5, 7]]
    """
    i = np.repeat(np.arange(len(start)), stop - start)
    return i, np.arange(len(i)) - (np.cumsum(stop - start) - stop)[i]

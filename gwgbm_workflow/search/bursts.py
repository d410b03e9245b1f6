"""Which of a search's gamma-ray triggers are one burst. The pages group by it; no statistic or IFAR depends on it."""

import numpy as np

from ..core import spans
from ..core.columns import Array, Table
from ..core.spans import SECOND
from .merging import SAME_BURST_US
from .settings import Search

RULE = (
    f"Each gamma-ray trigger covers its duration, or {SAME_BURST_US / SECOND:g} s if that is longer. Triggers whose "
    "covers touch count as one burst."
)


def numbers(time_us: Array, duration_s: Array) -> Array:
    """Return each trigger's burst, numbered in time from 0.

    A trigger covers its duration about its time, and at least ``SAME_BURST_US``. Triggers whose covers touch, directly
    or through others, are one burst.

    >>> numbers(np.array([0, 5, 10, 16, 23]) * SECOND, np.array([1, np.nan, 1, 1, 10])).tolist()
    [0, 0, 0, 1, 1]
    """
    half_us = np.maximum(spans.microseconds(np.nan_to_num(duration_s)), SAME_BURST_US) // 2
    covers = spans.coalesce(np.column_stack([time_us - half_us, time_us + half_us]))
    return np.searchsorted(covers[:, 0], time_us, side="right") - 1


def of_pairs(search: Search, pairs: Table) -> Array:
    """Return the burst of each pair's gamma-ray trigger."""
    return numbers(search.gamma["time_us"], search.gamma["duration"])[pairs["gamma_row"]]


def distinct_rows(search: Search, pairs: Table) -> Array:
    """Return, in order, the rows of the pairs that repeat no earlier one's GW trigger and burst."""
    keys = np.column_stack([pairs["gw_row"], of_pairs(search, pairs)])
    return np.sort(np.unique(keys, axis=0, return_index=True)[1])

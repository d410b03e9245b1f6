"""Which gamma-ray triggers belong to which burst: for choosing training samples, and for leaving bursts out."""

from collections.abc import Iterator

import numpy as np

from ..core import columns, spans
from ..core.columns import Array, Table

MARGIN_US = 30 * spans.SECOND
"""A trigger this near to a burst may be part of it."""
_SAME_BURST_US = 10 * spans.SECOND


def split(triggers: Table, bursts: Table, window_s: float) -> tuple[Table, Table]:
    """Return the signal and the noise sample among triggers, given bursts with time_us and t90 (NaN if unknown).

    Signal lies within ``window_s`` of a burst's time. What follows, up to ``window_s`` after T90, is in neither.
    """
    window_us = int(spans.microseconds(window_s))
    bursts = columns.take(bursts, np.argsort(bursts["time_us"]))
    onset, time = bursts["time_us"], triggers["time_us"]
    end = onset + spans.microseconds(np.nan_to_num(bursts["t90"]))
    nearest = np.searchsorted(onset[:-1] + np.diff(onset) // 2, time)
    is_signal = abs(time - onset[nearest]) <= window_us
    during = spans.contains(spans.coalesce(np.column_stack([onset - window_us, end + window_us + 1])), time)
    own = nearest[is_signal]
    signal = columns.take(triggers, is_signal) | {"burst": onset[own], "last_us": end[own]}
    return signal, columns.take(triggers, ~during)


def label(sample: Table) -> Table:
    """Return duration and llr with each row's burst, as a number, and the time in which that burst is left out.

    Rows are one burst if they have the same ``burst``, or failing that column, if they follow each other closely.
    A burst's number depends on its own rows alone, so its fold does not change when another burst is left out.
    """
    if "burst" in sample:
        group = np.unique(sample["burst"], return_inverse=True)[1]
    elif "time_us" in sample:
        time = np.sort(sample["time_us"])
        group = np.searchsorted(time[1:][np.diff(time) > _SAME_BURST_US], sample["time_us"], side="right")
    else:
        group = np.arange(columns.length(sample))

    def over_burst(extreme: np.ufunc, values: Array) -> Array:
        result = np.zeros_like(values)
        result[group] = values
        extreme.at(result, group, values)
        return result[group]

    if "time_us" in sample:
        start = over_burst(np.minimum, sample["time_us"]) - MARGIN_US
        end = over_burst(np.maximum, np.maximum(sample["time_us"], sample.get("last_us", 0))) + MARGIN_US
        burst = start
    else:
        start = end = np.zeros(len(group), np.int64)
        burst = over_burst(np.maximum, sample["llr"]).view(np.int64)
    return {"duration": sample["duration"], "llr": sample["llr"], "burst": burst, "start_us": start, "end_us": end}


def covers(labelled: Table, time_us: int) -> Array:
    """Say which rows of a labelled sample are left out at a time."""
    return (labelled["start_us"] <= time_us) & (time_us < labelled["end_us"])


def stretches(time_us: Array, *labelled: Table) -> Iterator[tuple[int, Array]]:
    """Group the times at which the same bursts, one or more, are left out. Yield one such time and the group's rows."""
    extents = np.concatenate([np.column_stack([sample["start_us"], sample["end_us"]]) for sample in labelled])
    rows = np.flatnonzero(spans.contains(spans.coalesce(extents), time_us))
    stretch = np.searchsorted(np.unique(extents), time_us[rows], side="right")
    for number in np.unique(stretch):
        group = rows[stretch == number]
        yield int(time_us[group[0]]), group

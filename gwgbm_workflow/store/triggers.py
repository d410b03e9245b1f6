"""Files of one instrument's triggers."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import h5py

from ..core.columns import Array
from ..core.spans import Spans
from ..core.triggers import TriggerSet, completed
from . import hdf

_ACCOUNT = ("source", "dropped", "remarks", "notes", "faults", "name")


def write_spans(parent: h5py.Group, name: str, lists: Mapping[str, Spans]) -> None:
    """Store lists of segments by their titles, if there are any."""
    for number, (title, segments) in enumerate(lists.items()):
        parent.create_dataset(f"{name}/{number}", data=segments).attrs["title"] = title


def read_spans(parent: h5py.Group, name: str) -> dict[str, Spans]:
    """Read what ``write_spans`` stored."""
    stored = [parent[f"{name}/{number}"] for number in range(len(parent.get(name, ())))]
    return {str(segments.attrs["title"]): segments[:] for segments in stored}


def to_group(group: h5py.Group, triggers: TriggerSet) -> None:
    """Store triggers in an open file."""
    hdf.write_table(group, "triggers", triggers.table)
    group["segments_us"] = triggers.segments
    write_spans(group, "detectors_us", triggers.detectors)
    lost = {"lost_us": triggers.lost_us} if triggers.lost_us else {}
    hdf.write_json(group, "account", {name: getattr(triggers, name) for name in _ACCOUNT} | lost)


def from_group(group: h5py.Group, instrument: str, names: Sequence[str] | None = None) -> TriggerSet:
    """Read what ``to_group`` stored, with some or all columns. One that was declared since then is blank."""
    stored = group["triggers"]
    table = hdf.read_table(stored, names and [name for name in ("time_us", *names) if name in stored])
    if names is None or not table.keys() >= set(names):
        table = completed(instrument, table)
    account, detectors = hdf.read_json(group, "account"), read_spans(group, "detectors_us")
    return TriggerSet(instrument, table, group["segments_us"][:], detectors=detectors, **account)


def write(path: Path, triggers: TriggerSet) -> None:
    """Write a trigger file."""
    with hdf.create(path, f"{triggers.instrument} triggers") as file:
        to_group(file, triggers)


def times_us(path: Path, instrument: str) -> Array:
    """Read only the times of a trigger file."""
    with hdf.read(path, f"{instrument} triggers") as file:
        return file["triggers/time_us"][:]


def read(path: Path, instrument: str, names: Sequence[str] | None = None) -> TriggerSet:
    """Read a trigger file of ``instrument``, which is "gw" or "gamma", with some or all of its columns."""
    with hdf.read(path, f"{instrument} triggers") as file:
        return from_group(file, instrument, names)

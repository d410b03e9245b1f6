"""One instrument's triggers in our own form, with the account of every trigger that was left out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import h5py
import numpy as np

from ..core import columns, spans
from ..core.columns import Array, Table
from ..core.spans import Spans
from . import hdf

GW_COLUMNS = {
    "id": str,
    "time_us": np.int64,
    "ifar_yr": float,
    "rho_hat": float,
    "log_bci": float,
    "log_bsn": float,
    "mass1": float,
    "mass2": float,
    "ifos": str,  # such as "H1L1"
    "skymap": str,  # absolute path of the FITS file
}
GAMMA_COLUMNS = {
    "id": str,
    "time_us": np.int64,  # centre of the time bin
    "duration": float,
    "spectrum": str,  # lower case
    "llr": float,
    "q_gamma": float,
    "earth_ra_deg": float,
    "earth_dec_deg": float,
    "earth_radius_deg": float,
    "behind_earth": float,  # probability that the map, as delivered, puts behind the Earth
    "skymap": str,  # absolute path of the FITS file, or empty where the next three describe the map
    "ra_deg": float,
    "dec_deg": float,
    "sigma_deg": float,
}
_COLUMNS = {"gw": GW_COLUMNS, "gamma": GAMMA_COLUMNS}


def complete(instrument: str, table: Table) -> Table:
    """Return the table in order of time and id, with each column that it lacks added as NaN or empty text."""
    rows = columns.length(table)
    full = {
        name: np.asarray(table[name], dtype=kind) if name in table else np.full(rows, "" if kind is str else np.nan)
        for name, kind in _COLUMNS[instrument].items()
    }
    return columns.take(table | full, np.lexsort((full["id"], full["time_us"])))


@dataclass(frozen=True)
class Triggers:
    """Triggers in time order, all inside ``segments`` once they are stored."""

    table: Table
    segments: Spans
    dropped: dict[str, int] = field(default_factory=dict)
    """Number of triggers left out, by reason. With the table's rows it adds up to the number read."""
    remarks: dict[str, int] = field(default_factory=dict)
    """Number of kept triggers to which a remark applies, such as "sky map renormalised"."""
    notes: list[str] = field(default_factory=list)
    """Sentences for the closed-box page. They name no trigger."""

    def without(self, unwanted: Array, reason: str) -> "Triggers":
        """Leave out the rows where ``unwanted`` is true, and count them."""
        dropped = Counter(self.dropped) + Counter({reason: int(np.count_nonzero(unwanted))})
        return replace(self, table=columns.take(self.table, ~unwanted), dropped=dict(dropped))


def join(parts: Sequence[Triggers]) -> Triggers:
    """Join one or more blocks, given in time order."""
    return Triggers(
        columns.concatenate([part.table for part in parts]),
        spans.coalesce(np.concatenate([part.segments for part in parts])),
        dict(sum((Counter(part.dropped) for part in parts), Counter())),
        dict(sum((Counter(part.remarks) for part in parts), Counter())),
        list(dict.fromkeys(note for part in parts for note in part.notes)),
    )


def to_group(group: h5py.Group, triggers: Triggers) -> None:
    """Store triggers in an open file."""
    hdf.write_table(group, "triggers", triggers.table)
    group["segments_us"] = triggers.segments
    hdf.write_json(group, "account", {name: getattr(triggers, name) for name in ("dropped", "remarks", "notes")})


def from_group(group: h5py.Group, names: Sequence[str] | None = None) -> Triggers:
    """Read what ``to_group`` stored, with some or all of its columns."""
    table = hdf.read_table(group["triggers"], names)
    return Triggers(table, group["segments_us"][:], **hdf.read_json(group, "account"))


def write(path: Path, instrument: str, triggers: Triggers) -> None:
    """Write a trigger file of ``instrument``, which is "gw" or "gamma"."""
    with hdf.create(path, f"{instrument} triggers") as file:
        to_group(file, triggers)


def read(path: Path, instrument: str, names: Sequence[str] | None = None) -> Triggers:
    """Read a trigger file, with some or all of its columns."""
    with hdf.read(path, f"{instrument} triggers") as file:
        return from_group(file, names)

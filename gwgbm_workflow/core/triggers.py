"""One instrument's triggers, with their segments and the account of every trigger that was left out."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from . import columns, spans
from .columns import Array, Table
from .errors import InputError
from .spans import SECOND, Spans

EARTH_COLUMNS = ("earth_ra_deg", "earth_dec_deg", "earth_radius_deg")
POSITION_COLUMNS = ("ra_deg", "dec_deg", "sigma_deg")
COLUMNS: dict[str, dict[str, Any]] = {
    "gw": {
        "id": str,
        "time_us": np.int64,
        **dict.fromkeys(("ifar_yr", "rho_hat", "log_bci", "log_bsn", "mass1", "mass2"), float),
        **dict.fromkeys(("p_astro", "p_ns", "total_mass", "chirp_mass"), float),
        "ifos": str,  # such as "H1L1"
        "skymap": str,  # absolute path of the FITS file
        "out_of_reach": bool,  # no slide brings it near the other instrument's time, so its map is not needed
    },
    "gamma": {
        "id": str,
        "time_us": np.int64,  # centre of the time bin
        "spectrum": str,  # lower case
        **dict.fromkeys(("duration", "llr", "q_gamma", *EARTH_COLUMNS, *POSITION_COLUMNS), float),
        **dict.fromkeys(("far_hz", "p_astro", "t90", "snr"), float),
        "tail_sigma_deg": float,  # the width of a second, broader part of the map that a position stands for
        "tail_share": float,
        "followed_up": bool,  # its listed position was found by follow-up, and is not used
        "catalogue": str,  # the public list that it was recognised as a row of
        "behind_earth": float,  # probability that the map, as delivered, puts behind the Earth
        "skymap": str,  # absolute path of the FITS file, or empty where a position describes the map
        "out_of_reach": bool,
    },
}
"""The declared columns and their types. Every set has them, as NaN or empty text where the source knows no value."""
INTERNAL_COLUMNS = (
    *("weight", "prior_weight", "kind", "sky_factor", "state", "from_photons"),
    *("source_number", "map_row", "event_row", "report_row", "given_row"),
)
"""What the search adds for its own use. A table's column of such a name is kept with "table_" before it."""
TITLES = {"gw": "GW", "gamma": "gamma-ray"}
CONTEXT = "is_context"
"""A column that marks another block's triggers, which are there only because they can displace this block's."""


def plain_name(column: str) -> str:
    """Return what all spellings of a column's name have in common.

    >>> plain_name("H1_snr"), plain_name("Latency (s)"), plain_name("latency__s")
    ('h1_snr', 'latency_s', 'latency_s')
    """
    return re.sub(r"[\W_]+", "_", column.lower(), flags=re.ASCII).strip("_")


def attributed(name: str, sentence: str) -> str:
    """Return a note or an error about the source ``name``, so that it says which source that is.

    >>> attributed("mbta", "Warning: the list is odd."), attributed("", "The list is odd.")
    ('Warning: for the source mbta, the list is odd.', 'The list is odd.')
    """
    if not name:
        return sentence
    # A remedy goes into the monitor's own section. After a colon, the section is that of a key which was given.
    sentence = re.sub(r"(?<!: )\[workflow-gamma\]", f"[workflow-gamma-{name}]", sentence)
    if sentence.startswith("Warning: "):
        return f"Warning: for the source {name}, {sentence.removeprefix('Warning: ')}"
    return f"Source {name}: {sentence}"


@contextmanager
def attributing(name: str) -> Iterator[None]:
    """Name a source in the InputError that the block raises."""
    try:
        yield
    except InputError as error:
        if not name:
            raise
        raise InputError(attributed(name, str(error))) from None


def default_ids(time_us: Array, *template: Array) -> Array:
    """Name triggers by time and template, so that a name does not depend on the other rows.

    >>> default_ids(np.array([1187008884465000]), np.array([0.512]), np.array(["normal"])).tolist()
    ['1187008884.465000_0.512_normal']
    """
    whole, fraction = np.divmod(time_us, SECOND)
    ids = np.array([f"{a}.{b:06d}" for a, b in zip(whole.tolist(), fraction.tolist(), strict=True)], dtype=str)
    for column in template:
        values, index = np.unique(column, return_inverse=True)
        words = [f"_{value}" if isinstance(value, str) else f"_{value:.7g}" for value in values.tolist()]
        ids = np.strings.add(ids, np.array(["" if word in ("_", "_nan") else word for word in words], dtype=str)[index])
    return ids


def completed(instrument: str, table: Table) -> Table:
    """Return a table with every declared column in its type. Other columns stay as they are."""
    rows = columns.length(table)
    return table | {
        name: np.asarray(table[name], dtype=kind) if name in table else columns.blank(kind, rows)
        for name, kind in COLUMNS[instrument].items()
    }


@dataclass(frozen=True, eq=False)
class TriggerSet:
    """``triggers["llr"]`` is a column. Once they are stored, triggers are in time order and inside ``segments``."""

    instrument: str
    """gw or gamma"""
    table: Table
    segments: Spans = field(default_factory=lambda: spans.coalesce([]))
    source: str = ""
    """What messages call the input."""
    dropped: dict[str, int] = field(default_factory=dict)
    """Number of triggers left out, by reason. With the table's rows it adds up to the number read."""
    remarks: dict[str, int] = field(default_factory=dict)
    """Number of kept triggers to which a remark applies, such as "sky map renormalised"."""
    notes: list[str] = field(default_factory=list)
    """Sentences for the closed-box page. They name no trigger."""
    faults: dict[str, str] = field(default_factory=dict)
    """By column, why it could not be read and is blank. That is an error only for a search that uses the column."""
    name: str = ""
    """The NAME of its section, if the configuration names its sources."""
    detectors: dict[str, Spans] = field(default_factory=dict)
    """When each GW detector observed, where the input tells."""
    lost_us: dict[str, int] = field(default_factory=dict)
    """The time that was not searched, by reason, if we searched the instrument's data ourselves."""

    def __post_init__(self) -> None:
        if len({len(column) for column in self.table.values()}) > 1:
            raise ValueError(f"the columns of {self.source or 'a set of triggers'} differ in length")

    @classmethod
    def of(cls, instrument: str, table: Table, *args: Any, **kwargs: Any) -> "TriggerSet":
        """Make a set in order of time and id, from a table that has at least ``time_us``."""
        if table["time_us"].dtype.kind != "i":
            raise ValueError("time_us must hold whole GPS microseconds")
        named = table if "id" in table else table | {"id": default_ids(table["time_us"])}
        return cls(instrument, named, *args, **kwargs).in_order()

    def in_order(self) -> "TriggerSet":
        """Return the set with all declared columns, in order of time and id."""
        table = completed(self.instrument, self.table)
        return replace(self, table=columns.take(table, np.lexsort((table["id"], table["time_us"]))))

    def __len__(self) -> int:
        return columns.length(self.table)

    def __getitem__(self, name: str) -> Array:
        return self.table[name]

    @property
    def has_one_detector(self) -> Array:
        """Whether each GW trigger was seen by one detector alone."""
        return np.strings.str_len(self["ifos"]) == 2

    def row(self, index: int) -> dict[str, Any]:
        """Return one trigger as plain Python values."""
        return {name: column[index].item() for name, column in self.table.items()}

    def key_of(self, name: str) -> str:
        """Return the key of the column whose ``plain_name`` is given, or the name itself if there is none."""
        return name if name in self.table else next((key for key in self.table if plain_name(key) == name), name)

    def lacks(self, name: str) -> Array:
        """Say of each trigger whether it has no value in a column, which need not exist."""
        if (name := self.key_of(name)) not in self.table:
            return np.ones(len(self), bool)
        return self[name] == "" if self[name].dtype.kind == "U" else np.isnan(self[name])

    def lacks_in_reach(self, name: str) -> Array:
        """Say of each trigger whether it can form a pair and has no value in a column."""
        return self.lacks(name) & ~self["out_of_reach"]

    def check_readable(self, *names: str) -> None:
        """Refuse to use a column that the input has and that could not be read."""
        for name in names:
            if name in self.faults:
                raise InputError(self.faults[name])

    def needed(self, name: str, user: str) -> Array:
        """Return a column in which every trigger must have a value, for the sake of ``user``."""
        self.check_readable(name)
        if len(lacking := np.flatnonzero(self.lacks(name))):
            raise InputError(
                f"{self.source}: {len(lacking)} of the triggers, first {str(self['id'][lacking[0]])!r}, have no "
                f"{name}, which {user} needs. Supply it, name its heading in [workflow-{self.instrument}] columns, "
                "or do without that."
            )
        return self[name]

    def take(self, rows: Array | slice) -> "TriggerSet":
        """Return some rows, without counting the others as left out."""
        return replace(self, table=columns.take(self.table, rows))

    def with_columns(self, **added: Array) -> "TriggerSet":
        return replace(self, table=self.table | added)

    def without_columns(self, *names: str) -> "TriggerSet":
        return replace(self, table={name: column for name, column in self.table.items() if name not in names})

    def without(self, unwanted: Array, reason: str) -> "TriggerSet":
        """Leave out the rows where ``unwanted`` is true, and count them."""
        counted = unwanted & ~self[CONTEXT] if CONTEXT in self.table else unwanted
        dropped = Counter(self.dropped) + Counter({reason: int(np.count_nonzero(counted))})
        return replace(self.take(~unwanted) if unwanted.any() else self, dropped=dict(dropped))

    def within(self, time: Spans, reason: str) -> "TriggerSet":
        """Narrow the segments to some time, and leave out and count the triggers outside that time."""
        outside = ~spans.contains(time, self["time_us"])
        kept = self.without(outside & ~self[CONTEXT] if CONTEXT in self.table else outside, reason)
        return replace(kept, segments=spans.intersect(self.segments, time))

    def remarked(self, remark: str, count: int | np.integer) -> "TriggerSet":
        return replace(self, remarks=dict(Counter(self.remarks) + Counter({remark: int(count)})))

    def noted(self, *notes: str) -> "TriggerSet":
        return replace(self, notes=list(dict.fromkeys([*self.notes, *notes])))


def with_reach(found: TriggerSet, out_of_reach: Spans) -> TriggerSet:
    """Mark the triggers in some time as beyond the reach of every slide."""
    return found.with_columns(out_of_reach=spans.contains(out_of_reach, found["time_us"]))


def join(parts: Sequence[TriggerSet]) -> TriggerSet:
    """Join one or more sets in the order given. A column that a part lacks is blank in its rows."""
    return TriggerSet(
        parts[0].instrument,
        columns.stack([part.table for part in parts]),
        spans.coalesce(np.concatenate([part.segments for part in parts])),
        ", ".join(dict.fromkeys(part.source for part in parts)),
        dict(sum((Counter(part.dropped) for part in parts), Counter())),
        dict(sum((Counter(part.remarks) for part in parts), Counter())),
        list(dict.fromkeys(note for part in parts for note in part.notes)),
        {name: fault for part in reversed(parts) for name, fault in part.faults.items()},
        parts[0].name,
        {
            detector: spans.coalesce(np.concatenate([p.detectors[detector] for p in parts if detector in p.detectors]))
            for detector in sorted({detector for part in parts for detector in part.detectors})
        },
        dict(sum((Counter(part.lost_us) for part in parts), Counter())),
    )

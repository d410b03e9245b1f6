"""Tables of gamma-ray triggers, through which any monitor or catalogue enters the search."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...core import spans
from ...core.columns import Array, Table
from ...core.errors import InputError
from ...core.spans import JULIAN_YEAR_S
from ...core.triggers import EARTH_COLUMNS, POSITION_COLUMNS, TriggerSet, completed, default_ids
from ...formats.segments import read_segments
from ...formats.tables import UserTable
from ..lists import advice, values
from ..lists.opening import RATES, Choices, Layout, Opened, open_list
from ..lists.source import TableSource, table_options
from . import burst_maps, fluences, positions
from .base import MAPS, SECTION, SYSTEMATIC_ERROR, GammaSource
from .catalogues import CATALOGUES

LAYOUT = Layout(
    "gamma",
    strict=("id", "duration", "spectrum", "llr", "q_gamma", "skymap", *POSITION_COLUMNS, *EARTH_COLUMNS),
    lenient=(*RATES, "p_astro", "t90", "snr", "fluence"),
    catalogues=CATALOGUES,
)


def _disc(table: UserTable, names: tuple[str, str, str], largest_deg: float) -> Table:
    """Read the right ascension, declination and size of something on the sky: in each row, all three or none."""
    if any(name in table for name in names):
        table.require(*names)
    ra, dec, size = values = [table.numbers(name, empty_ok=True) for name in names]
    for name, column in zip(names, values, strict=True):
        partly = np.isnan(column) & ~np.isnan(values).all(axis=0)
        table.refuse(partly, name, f"is empty or NaN. Give all of {', '.join(names)} in a row, or none.")
    table.refuse(np.abs(ra) > 360, names[0], "is not a right ascension. Give degrees from 0 to 360.")
    table.refuse(np.abs(dec) > 90, names[1], "is not a declination. Give degrees from -90 to 90.")
    table.refuse((size < 0) | (size > largest_deg), names[2], f"is out of range. Give degrees from 0 to {largest_deg}.")
    return dict(zip(names, values, strict=True))


def _position(opened: Opened, partial_ok: bool) -> Table:
    """Read the position that a trigger's own instrument gave it. With ``partial_ok``, part of one counts as none."""
    table, catalogue = opened.table, opened.catalogue
    followed_up = catalogue.followed_up(table) if catalogue else np.zeros(len(table), bool)
    if catalogue or partial_ok:
        given = {name: table.numbers(name, empty_ok=True) for name in POSITION_COLUMNS}
        unusable = followed_up | np.isnan(list(given.values())).any(axis=0)
        if catalogue or all(name in table for name in POSITION_COLUMNS):
            table = table.with_columns(**{name: np.where(unusable, np.nan, column) for name, column in given.items()})
    absent = [name for name in POSITION_COLUMNS if name not in table]
    if 0 < len(absent) < len(POSITION_COLUMNS):
        given_names = list(table.headings.items())
        raise InputError(
            f"{table.path}: has no column {absent[0]}, and a position needs {', '.join(POSITION_COLUMNS)}. "
            f"{advice.mending(opened.whole, 'gamma', given_names, absent[0])}"
        )
    found = _disc(table, POSITION_COLUMNS, 360)
    table.refuse(
        found["sigma_deg"] < 1e-9,
        "sigma_deg",
        "must be above 0. Give the width of the map in degrees. A position that follow-up found must not be used: "
        "empty it, and set missing-maps = uniform.",
    )
    return found | {"followed_up": followed_up}


def parse(opened: Opened, partial_ok: bool = False) -> TriggerSet:
    """Read and check the columns of a table of gamma-ray triggers, in the order of its rows."""
    table, faults = opened.table, dict[str, str]()
    time_us, notes = table.times()
    # Seven digits make 0.064 one template whether it was stored as float32 or float64.
    durations, index = np.unique(values.positive(table, "duration"), return_inverse=True)
    duration = np.array([float(f"{value:.7g}") for value in durations])[index]
    spellings, index = np.unique(table.text("spectrum", empty_ok=True), return_inverse=True)
    spectrum = np.strings.lower(spellings)[index]
    with np.errstate(divide="ignore", over="ignore"):
        far_hz = 1 / JULIAN_YEAR_S / values.leniently(opened, faults, "far_hz", partial(values.ifar_yr, table), RATES)
    found = {
        "id": values.ids(opened, time_us, duration, spectrum),
        "time_us": time_us,
        "duration": duration,
        "spectrum": spectrum,
        "llr": table.numbers("llr", empty_ok=True),
        "q_gamma": table.numbers("q_gamma", empty_ok=True),
        "far_hz": far_hz,
        "skymap": values.map_paths(table),
        "catalogue": np.full(len(table), opened.catalogue.name if opened.catalogue else ""),
        **_position(opened, partial_ok),
        **_disc(table, EARTH_COLUMNS, 90),
    }
    table.refuse(found["q_gamma"] < 0, "q_gamma", "is negative. Give the Bayes factor, not its logarithm.")
    for name, read in ("p_astro", values.probability), ("t90", values.positive), ("snr", values.number):
        found[name] = values.leniently(opened, faults, name, partial(read, table, name))
    found = completed("gamma", found | values.others(opened, LAYOUT) | fluences.read(opened, faults))
    return TriggerSet("gamma", found, source=str(table.path), notes=notes, faults=faults)


def read_gamma(path: Path) -> TriggerSet:
    """Read one table that has our column names, or a known catalogue."""
    return parse(open_list(path, LAYOUT, Choices())).in_order()


class GammaTable(GammaSource, TableSource):
    options = (
        *table_options(SECTION, "tables or catalogues of gamma-ray triggers"),
        MAPS,
        SYSTEMATIC_ERROR,
    )
    layout = LAYOUT

    def check(self) -> list[str]:
        return self.check_columns()

    def parse(self, opened: Opened) -> TriggerSet:
        found, name = parse(opened, partial_ok=self["missing-maps"] != "refuse"), self["systematic-error"]
        if name == "auto":
            name = opened.catalogue.systematic_error if opened.catalogue else "none"
        if name == "none" or found.lacks("sigma_deg").all():
            return found
        model = positions.SYSTEMATICS[name]
        return found.with_columns(**positions.with_systematic(found["sigma_deg"], model)).noted(
            f"A map from a position includes a systematic error of {model.core_deg:g} degrees, with "
            f"{model.tail_share:.0%} in a tail of {model.tail_deg:g} degrees ({model.source})."
        )

    def identity(self, found: TriggerSet) -> Array:
        return default_ids(found["time_us"], found["duration"], found["spectrum"])

    def _with_segments(self, found: TriggerSet) -> TriggerSet:
        are_catalogues = all(file.catalogue for file, _ in self.opened)
        if self["segments"]:
            if are_catalogues:
                return replace(found, segments=read_segments(self["segments"]))
            return self.with_given_segments(found)
        if not are_catalogues:
            raise InputError(f"[{SECTION}] segments is missing. Give the time that was searched.")
        if self["rows"]:  # the instrument observed for as long, whichever bursts are chosen
            all_rows = replace(self.choices, rows=())
            tables = [open_list(file.table.path, LAYOUT, all_rows).table for file, _ in self.opened]
            times = [table.times()[0] for table in tables if len(table)]
        else:
            times = [own["time_us"] for _, own in self.opened if len(own)]
        # In whole hours, since the closed box shows the segments' ends and must show no trigger's time.
        segments = spans.widened(
            np.array([(time.min(), time.max() + 1) for time in times], np.int64).reshape(-1, 2), 3600
        )
        return replace(found, segments=segments).noted(
            "Warning: no gamma-ray segments were given, so the instrument is taken to have observed from the "
            "catalogue's first burst to its last. Live times and IFARs therefore include its down time, which for GBM "
            f"is about 15%; p-values hardly change. Give [{SECTION}] segments or position-history to take it out."
        )

    def read_all(self) -> TriggerSet:
        found = self.with_maps(self._with_segments(self.read_tables()), self["maps"])
        if self["maps"] and len(found) and found.lacks("skymap").all():
            raise InputError(f"{self.where('maps')}: no map matches a row of {found.source}. Check the folder.")
        return found

    def with_maps(self, found: TriggerSet, folders: list[Path] | None) -> TriggerSet:
        """Give triggers their files in some folders, and take from them any position that follow-up found."""
        if found["followed_up"].any():  # by any of the catalogues that list the burst
            unusable = (*POSITION_COLUMNS, "tail_sigma_deg", "tail_share")
            found = found.with_columns(
                **{name: np.where(found["followed_up"], np.nan, found[name]) for name in unusable}
            )
        return found.with_columns(skymap=burst_maps.matched(found, burst_maps.find(folders))) if folders else found

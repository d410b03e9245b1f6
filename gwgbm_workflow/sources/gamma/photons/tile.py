"""The search of one *tile*: 33 s of a fixed GPS grid.

A tile holds the time bins whose centres lie in it. What it finds depends only on the data within REACH_US of it, and
so not on how a run is cut into jobs.
"""

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....core import columns, gbm, spans
from ....core.columns import Array, Table
from ....core.spans import SECOND, Spans
from ..targeted_search.rows import is_phosphorescence
from . import background, likelihood, screen
from .background import CELL_US
from .counts import TOLERANCE_US, Counts, closed_ends, enough
from .likelihood import Bin
from .orbit import Orbit
from .response import Response
from .settings import Settings

_CELLS = 8
TILE_US = _CELLS * CELL_US
REACH_US = background.HALF_WINDOW * CELL_US
DURATIONS_US = gbm.SLICE_US << np.arange(8)
LONGEST_ROW_US = int(DURATIONS_US[-1]) + TOLERANCE_US
_STEPS_IN_BIN = 8
_LN_COLUMNS = math.log(len(gbm.SPECTRA) * gbm.DIRECTIONS)
_FOUND = {"row": int, "llr": float, "template": int, "direction": int, "snr": float, "phosphorescence": bool}


class Fit(NamedTuple):
    """What the exact likelihood makes of a bin."""

    llr: float
    template: int
    direction: int
    """The likeliest one for that template."""
    snr: float


def _running(values: Array) -> Array:
    """Return the sums of the rows before each row, and of all."""
    sums = np.zeros((len(values) + 1, *values.shape[1:]), float if values.dtype.kind == "f" else np.int64)
    np.cumsum(values, axis=0, out=sums[1:])
    return sums


@dataclass(frozen=True, eq=False)
class Tile:
    number: int
    counts: Counts
    """The rows that may be searched, within its reach."""
    orbit: Orbit
    """Its rows within that reach."""
    response: Response
    settings: Settings
    _latest: dict[tuple[int, bytes], tuple[Array, Array]] = field(default_factory=dict, init=False)

    @property
    def start_us(self) -> int:
        return self.number * TILE_US

    @functools.cached_property
    def _sums(self) -> tuple[Array, Array, Array]:
        """Return the running sums of the counts, the live time and the microseconds with data."""
        rows = self.counts
        cover_us = (rows.live_s > 0) * (rows.end_us - rows.start_us)[:, None]
        return _running(rows.counts), _running(rows.live_s), _running(cover_us)

    @functools.cached_property
    def _background(self) -> background.Fit:
        """A row that lies in two cells is shared between them."""
        rows, edges_us = (
            self.counts,
            self.start_us - REACH_US + CELL_US * np.arange(_CELLS + 2 * REACH_US // CELL_US + 1),
        )
        row = np.minimum(np.searchsorted(rows.end_us, edges_us, side="right"), len(rows.end_us) - 1)
        share = np.clip((edges_us - rows.start_us[row]) / (rows.end_us[row] - rows.start_us[row]), 0, 1)
        counts, live_s, cover_us = (
            np.diff(sums[row] + (share * (sums[row + 1] - sums[row]).T).T, axis=0) for sums in self._sums
        )
        return background.fit(counts, live_s, cover_us / SECOND, self.settings.background_fit)

    def _cell(self, time_us: Array) -> Array:
        return (time_us - self.start_us) // CELL_US

    def _has_background(self, time_us: Array) -> Array:
        is_known = self._background.is_known
        return (is_known[:-1] & is_known[1:])[self._cell(time_us)]

    def expected(self, time_us: Array, live_s: Array) -> tuple[Array, Array]:
        """Return the background of live times that are centred in this tile, and its variance."""
        fit, cell = self._background, self._cell(time_us)
        share = ((time_us - self.start_us) / CELL_US - cell)[:, None]
        counts = (fit.rate[cell] + share[..., None] * np.diff(fit.rate, axis=0)[cell]) * live_s[..., None]
        exposure_s = fit.exposure_s[cell] + share * np.diff(fit.exposure_s, axis=0)[cell]
        return counts, counts * (live_s / (2 * exposure_s))[..., None]  # half the fit's own, as in the Targeted Search

    @property
    def live_time(self) -> Spans:
        """The time of the rows in which enough detectors have data and a background. Every bin is centred in it."""
        rows, cells = self.counts, [spans.coalesce([])]
        if len(rows.start_us):
            closed_us, is_live = closed_ends(rows.start_us, rows.end_us), rows.live_s > 0
            for start_us in range(self.start_us, self.start_us + TILE_US, CELL_US):
                near = np.arange(*np.searchsorted(rows.start_us, (start_us - LONGEST_ROW_US, start_us + CELL_US)))
                near = near[enough(is_live[near] & self._has_background(np.array(start_us)), self.settings.least_nai)]
                cells.append(np.clip(np.c_[rows.start_us[near], closed_us[near]], start_us, start_us + CELL_US))
        return spans.coalesce(np.concatenate(cells))

    def _runs(self) -> Table:
        """Return the runs of rows that are as long as a duration, in steps of an eighth of it.

        A row that GBM cut short on changing its mode stands alone too, under the nearest duration.
        """
        rows = self.counts
        near = np.flatnonzero(np.abs(rows.start_us - self.start_us - TILE_US // 2) < TILE_US // 2 + LONGEST_ROW_US)
        start_us, width_us = rows.start_us[near], (rows.end_us - rows.start_us)[near]
        nearest_us = DURATIONS_US[np.searchsorted(DURATIONS_US[:-1] * np.sqrt(2), width_us)]
        parts = [{"first": near, "stop": near + 1, "duration": nearest_us / SECOND}]
        for duration_us in DURATIONS_US[1:]:
            first = near[start_us % max(gbm.SLICE_US, duration_us // _STEPS_IN_BIN) < width_us]
            stop = np.searchsorted(rows.end_us, rows.start_us[first] + duration_us + TOLERANCE_US)
            fits = (stop > first + 1) & (rows.end_us[stop - 1] > rows.start_us[first] + duration_us - TOLERANCE_US)
            parts.append(
                {"first": first[fits], "stop": stop[fits], "duration": np.full(fits.sum(), duration_us / SECOND)}
            )
        return columns.concatenate(parts)

    @functools.cached_property
    def bins(self) -> Table:
        """``time_us``, ``duration``, the rows from ``first`` up to ``stop``, and the live ``detectors`` of each."""
        bins = self._runs()
        start_us, end_us = self.counts.start_us[bins["first"]], self.counts.end_us[bins["stop"] - 1]
        bins |= {"time_us": (start_us + end_us) // 2, "detectors": np.zeros((len(end_us), len(gbm.DETECTORS)), bool)}
        if (own := bins["time_us"] // TILE_US == self.number).any():
            cover_us = self._sums[2][bins["stop"][own]] - self._sums[2][bins["first"][own]]
            is_whole = (cover_us > 0) & (np.abs(cover_us - (end_us - start_us)[own, None]) <= TOLERANCE_US)
            bins["detectors"][own] = is_whole & self._has_background(bins["time_us"][own])
        return columns.take(bins, enough(bins["detectors"], self.settings.least_nai))

    def data(self, rows: Array) -> Bin:
        """Return some bins, with the axes bin, detector and energy group."""
        if not len(rows):
            return Bin(*np.zeros((3, 0, *gbm.SEARCHED.shape)))
        first, stop = self.bins["first"][rows], self.bins["stop"][rows]
        counts, live_s = (sums[stop] - sums[first] for sums in self._sums[:2])
        return Bin(counts, *self.expected(self.bins["time_us"][rows], live_s))

    @functools.cached_property
    def _views(self) -> tuple[Array, Array]:
        """Return the Earth's direction and the visible directions, in the middle of each cell or else near it."""
        covered = self.orbit.covered
        middle_us = self.start_us + CELL_US // 2 + CELL_US * np.arange(_CELLS)
        nearest_us = np.clip(middle_us[:, None], covered[:, 0], covered[:, 1] - 1)
        return self.orbit.view(nearest_us[np.arange(_CELLS), np.abs(nearest_us - middle_us[:, None]).argmin(axis=1)])

    def has_atmosphere(self, row: int) -> bool:
        return self.response.has_atmosphere(self._views[0][self._cell(self.bins["time_us"][row])])

    def _columns(self, cell: int, detectors: Array, directions: Array) -> Array:
        """Return the response of some detectors' searched counts, with the axes count, template and direction."""
        return self.response.towards(directions, self._views[0][cell])[gbm.SEARCHED & detectors[:, None]]

    def estimates(self, rows: Array, everywhere: bool = False) -> Array:
        """Return the screen's estimate of the LLR of some bins."""
        found, bins, data = np.empty(len(rows)), columns.take(self.bins, rows), self.data(rows)
        excess, variance = data.excess.astype(np.float32), data.variance.astype(np.float32)
        cell, (earth, visible) = self._cell(bins["time_us"]), self._views
        scatters = np.array([self.response.has_atmosphere(direction) for direction in earth])
        state = 2 * (bins["detectors"] @ (1 << np.arange(len(gbm.DETECTORS)))) + scatters[cell]
        for alike in columns.groups(state).values():
            cells, detectors = np.unique(cell[alike]), bins["detectors"][alike[0]]
            directions, share = screen.directions(visible[cells].any(axis=0))
            response = self._columns(cells[len(cells) // 2], detectors, directions)
            response, weight = response.reshape(len(response), -1), np.tile(share / len(gbm.SPECTRA), len(gbm.SPECTRA))
            used = gbm.SEARCHED & detectors[:, None]
            for duration in np.unique(bins["duration"][alike]):
                some = alike[bins["duration"][alike] == duration]
                found[some] = screen.estimates(
                    excess[some][:, used], variance[some][:, used], response, weight, everywhere
                )
        return found

    def _visible_columns(self, row: int) -> tuple[Array, Array]:
        """Return the response for a bin, and the visible directions that it is for. Neighbours share it."""
        cell, detectors = int(self._cell(self.bins["time_us"][row])), self.bins["detectors"][row]
        if (key := (cell, detectors.tobytes())) not in self._latest:
            directions = np.flatnonzero(self._views[1][cell])
            self._latest.clear()
            self._latest[key] = self._columns(cell, detectors, directions), directions
        return self._latest[key]

    def _searched_counts(self, row: int) -> Bin:
        used = gbm.SEARCHED & self.bins["detectors"][row][:, None]
        return Bin(*(values[0][used] for values in self.data(np.array([row]))))

    def fit(self, row: int) -> Fit:
        """Evaluate the exact likelihood of a bin."""
        data, (response, directions) = self._searched_counts(row), self._visible_columns(row)
        terms = likelihood.terms(data, response.reshape(len(response), -1)).reshape(response.shape[1:])
        by_template = likelihood.ln_sum(terms, axis=1)
        template, (loudest, towards) = int(by_template.argmax()), np.unravel_index(terms.argmax(), terms.shape)
        llr, snr = (
            float(likelihood.ln_sum(by_template)) - _LN_COLUMNS,
            likelihood.snr(data, response[:, loudest, towards]),
        )
        return Fit(llr, template, int(directions[terms[template].argmax()]), snr)

    def ln_sky(self, row: int) -> Array:
        """Return the log likelihood ratio of a bin for each template and direction, hidden or not."""
        cell, detectors = int(self._cell(self.bins["time_us"][row])), self.bins["detectors"][row]
        response = self._columns(cell, detectors, np.arange(gbm.DIRECTIONS))
        return likelihood.terms(self._searched_counts(row), response.reshape(len(response), -1)).reshape(
            -1, gbm.DIRECTIONS
        )

    def _is_phosphorescence(self, rows: Array) -> Array:
        data, nai = self.data(rows), slice(len(gbm.NAI))
        with np.errstate(invalid="ignore", divide="ignore"):
            sigmas = np.where(
                self.bins["detectors"][rows, nai, None], (data.excess / np.sqrt(data.variance))[:, nai], 0
            )
        order, each = np.argsort(sigmas[..., 0], axis=1), np.arange(len(rows))
        return is_phosphorescence(
            sigmas[each, order[:, -1], 0], sigmas[each, order[:, -2], 0], sigmas[each, order[:, -1], 1]
        )

    def loud_bins(self, rows: Array | None = None) -> Table:
        """Return those of some or all bins that are above the threshold, in order of time."""
        rows = np.arange(len(self.bins["time_us"])) if rows is None else rows
        found: Table = {name: np.zeros(0, kind) for name, kind in _FOUND.items()}
        if len(rows) and len(rows := rows[self.estimates(rows) >= likelihood.THRESHOLD - screen.MARGIN]):
            rows = rows[np.argsort(self.bins["time_us"][rows], kind="stable")]
            fits = dict(zip(Fit._fields, map(np.array, zip(*map(self.fit, rows), strict=True)), strict=True))
            found = fits | {"row": rows, "phosphorescence": self._is_phosphorescence(rows)}
            found = columns.take(found, found["llr"] >= likelihood.THRESHOLD)
        own = {name: self.bins[name][found["row"]] for name in ("time_us", "duration")}
        return found | own | {"detectors": self.bins["detectors"][found["row"]].sum(axis=1)}

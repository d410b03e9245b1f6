"""GBM's counts in memory, for measuring and testing the search of photons without writing any photon."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gwgbm_workflow.core import columns, gbm, spans
from gwgbm_workflow.core.columns import Array, Table
from gwgbm_workflow.core.counts import Piece
from gwgbm_workflow.core.gbm import SLICE_US
from gwgbm_workflow.core.spans import SECOND, Spans
from gwgbm_workflow.options import Values
from gwgbm_workflow.simulate import geometry
from gwgbm_workflow.simulate.photons import background, bursts, fits_files, response
from gwgbm_workflow.sources.gamma.photons import binning, files, orbit
from gwgbm_workflow.sources.gamma.photons.data import Data
from gwgbm_workflow.sources.gamma.photons.response import Response
from gwgbm_workflow.sources.gamma.photons.settings import Settings

START_S = 1_186_900_000
"""A slice starts on this second. The simulated orbit then has no slew and no Anomaly for an hour."""
_GRB_110721A_US = np.array([[995_258_868, 995_258_978]]) * SECOND


@dataclass(frozen=True)
class Run:
    pieces: list[Piece]
    orbit: Table
    response: Response
    time: Spans
    """That of the counts, less any real burst."""

    def data(self, **changed: object) -> Data:
        """Return the counts, to be searched with the default settings but for some."""
        settings = replace(Settings.configured(Values({})), **changed)
        return Data(lambda start_us, end_us: (self.pieces, [self.orbit]), self.response, settings)


def _pieces(counts: Array, start_us: int) -> list[Piece]:
    """Return counts by slice, detector and group as if they came from TTE. The last group is taken for overflow."""
    end_us = start_us + len(counts) * SLICE_US
    good, none = np.array([[start_us, end_us]]), spans.coalesce([])
    tables = [{"counts": counts[:, n], "overflow": counts[:, n, -1]} for n in range(len(gbm.DETECTORS))]
    return [
        Piece(name, name, "tte", start_us, end_us, good, none, table, True)
        for name, table in zip(gbm.DETECTORS, tables, strict=True)
    ]


def _orbit(scratch: Path, time: Spans) -> Table:
    path = scratch / "glg_poshist_all_simulated.fit"
    fits_files.write_position_history(path, int(time.min() // SECOND) - 10, int(time.max() // SECOND) + 10)
    return orbit.read_file(path)[0]


def _add_weak_bursts(rate_hz: Array, middle_us: Array, rng: np.random.Generator, count: int) -> None:
    """Add bursts of every searched duration and spectrum, from the whole sky, with SNRs from 4 to 8."""
    first, slices = rng.integers(len(middle_us) - 128, size=count), np.rint(2 ** rng.uniform(0, 7, count)).astype(int)
    table = {"time_us": middle_us[first], "duration": slices * SLICE_US / SECOND, "photons_per_cm2": np.ones(count)}
    table |= {"direction": geometry.isotropic(rng, count), "spectrum": rng.choice(gbm.SPECTRA, count)}
    table["photons_per_cm2"] = rng.uniform(4, 8, count) / np.maximum(bursts.optimal_snr(table), 1e-9)
    for start, length, counts in zip(first, slices, bursts.expected_counts(table), strict=True):
        rate_hz[start : start + length] += counts / (length * SLICE_US / SECOND)


def simulated(scratch: Path, rng: np.random.Generator, duration_s: float, weak_bursts: int = 0) -> Run:
    """Draw Poisson counts from the simulator's background, to go with its orbit and its response."""
    middle_us = START_S * SECOND + SLICE_US // 2 + SLICE_US * np.arange(round(duration_s * SECOND / SLICE_US))
    rate_hz = background.rates_hz(middle_us)
    if weak_bursts:
        _add_weak_bursts(rate_hz, middle_us, rng, weak_bursts)
    dead = gbm.DEAD_TIME_S * rate_hz[..., :-1].sum(axis=2) + gbm.OVERFLOW_DEAD_TIME_S * rate_hz[..., -1]
    counts = rng.poisson(rate_hz * (SLICE_US / SECOND / (1 + dead))[..., None]).astype(np.uint8)
    if not (scratch / "response").exists():
        response.write(scratch / "response")
    pieces = _pieces(counts, START_S * SECOND)
    return Run(pieces, _orbit(scratch, pieces[0].good), Response(scratch / "response"), pieces[0].good)


def real(scratch: Path, rng: np.random.Generator, folder: Path) -> Run:
    """Spread the real CSPEC counts around GRB 110721A at random over the slices of their rows.

    That keeps all that the real background does over 4 s or more. The orbit, which those files lack, is simulated.
    """
    read = {
        file.detector: binning.read(file.path) for file in files.find([folder / "bn110721200"]) if file.kind == "cspec"
    }
    first = min(piece.table["start_us"][0] for piece in read.values()) // SLICE_US
    counts = np.zeros(
        (max(piece.end_us for piece in read.values()) // SLICE_US - first, *gbm.SEARCHED.shape), np.uint16
    )
    for number, name in enumerate(gbm.DETECTORS):
        table = read[name].table
        starts, stops = (table[edge] // SLICE_US - first for edge in ("start_us", "end_us"))
        for start, stop, row in zip(starts, stops, table["counts"].astype(int), strict=True):
            if stop > start:
                counts[start:stop, number] = rng.multinomial(row, np.full(stop - start, 1 / (stop - start))).T
    pieces = _pieces(counts, first * SLICE_US)
    slices = np.flatnonzero(counts.any(axis=(1, 2)))
    good = spans.coalesce((first + np.column_stack([slices, slices + 1])) * SLICE_US)
    pieces = [replace(piece, good=good) for piece in pieces]
    flown = _orbit(scratch, good)
    flown["in_saa"] = columns.blank(bool, columns.length(flown))
    direct_only = scratch / "direct_only"
    direct_only.mkdir(exist_ok=True)
    if not (direct_only / "direct").exists():
        (direct_only / "direct").symlink_to((folder / "made/templates/direct").resolve())
    return Run(pieces, flown, Response(direct_only), spans.subtract(good, _GRB_110721A_US))

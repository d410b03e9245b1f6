"""Made-up photons, counts and orbits, in memory or in GBM's layouts, and a search of them."""

import functools
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy.spatial.transform import Rotation

from gwgbm_workflow.core import columns, gbm, spans
from gwgbm_workflow.core.counts import Piece
from gwgbm_workflow.core.gbm import SLICE_US
from gwgbm_workflow.core.spans import SECOND
from gwgbm_workflow.simulate.photons import fits_files
from gwgbm_workflow.simulate.photons import response as model
from gwgbm_workflow.sources.gamma.photons import search
from gwgbm_workflow.sources.gamma.photons.data import STRETCH_US, Data
from gwgbm_workflow.sources.gamma.photons.response import Response
from gwgbm_workflow.sources.gamma.photons.settings import Settings

MET_TO_GPS = 662_342_413
T0_US = 283_003 * STRETCH_US
"""An edge of a stretch, and so of a tile and of a slice. The times that the functions here take are seconds from it."""
SETTINGS = Settings("parabola", 6, 30.0, 0.5, True)
RATES_HZ = np.array([70, 330, 220, 170, 155, 38, 60, 45])
NO_TIME = spans.coalesce([])


def us(time_s):
    return T0_US + np.rint(np.multiply(time_s, SECOND)).astype(np.int64)


def time(*rows_s):
    return us(np.reshape(rows_s, (-1, 2)))


def met_s(time_us):
    return (np.asarray(time_us) - MET_TO_GPS * SECOND) / SECOND


def gps_us(met):
    return np.rint(np.asarray(met, float) * SECOND).astype(np.int64) + MET_TO_GPS * SECOND


@functools.cache
def response():
    with tempfile.TemporaryDirectory() as folder:
        model.write(Path(folder, "tables"))
        tables = Response(Path(folder, "tables"))
        tables.check()  # which reads them
    return tables


def orbit(start_s=-1200, end_s=1200, saa_s=(0, 0), slew_s=(0, 0), slew_deg_per_s=2.0):
    """Return a circular orbit, in which the Earth stays at -Z unless the spacecraft slews about that axis."""
    time_s = np.arange(start_s, end_s + 1)
    phase, slewed = 2 * np.pi * time_s / 5700, np.radians(slew_deg_per_s) * (np.clip(time_s, *slew_s) - slew_s[0])
    attitude = Rotation.from_rotvec(np.outer(phase, [0, 1, 0])) * Rotation.from_rotvec(np.outer(slewed, [0, 0, 1]))
    return {
        "time_us": us(time_s),
        "position_m": 6.9e6 * attitude.apply([0, 0, 1]),
        "in_saa": (time_s >= saa_s[0]) & (time_s < saa_s[1]),
        "quaternion": attitude.as_quat(),
    }


def slices(start_s, end_s, detectors=gbm.DETECTORS, seed=1, noise=True):
    """Return the pieces of TTE files that start and end on edges of slices."""
    start_us, end_us = us([start_s, end_s]).tolist()
    assert start_us % SLICE_US == end_us % SLICE_US == 0
    pieces, mean = [], np.tile(RATES_HZ * SLICE_US / SECOND, ((end_us - start_us) // SLICE_US, 1))
    for name in detectors:
        counts = np.random.default_rng([seed, gbm.DETECTORS.index(name)]).poisson(mean) if noise else mean.astype(int)
        table, good = {"counts": counts, "overflow": counts[:, -1]}, np.array([[start_us, end_us]])
        pieces.append(Piece(f"{name}_{start_us}", name, "tte", start_us, end_us, good, NO_TIME, table, False))
    return pieces


def rows(kind, edges_s, detectors=gbm.DETECTORS, seed=2):
    """Return the pieces of CTIME or CSPEC files."""
    edges_us, live_s, pieces = us(edges_s), 0.997 * np.diff(edges_s), []
    for name in detectors:
        counts = np.random.default_rng([seed, gbm.DETECTORS.index(name)]).poisson(np.outer(live_s, RATES_HZ))
        table = {"start_us": edges_us[:-1], "end_us": edges_us[1:], "counts": counts, "live_s": live_s}
        extent = edges_us[[0, -1]]
        pieces.append(Piece(f"{kind}_{name}", name, kind, *extent.tolist(), extent[None], NO_TIME, table, False))
    return pieces


def burst(photons_per_cm2, template=1, direction=300):
    """Return a burst's counts by detector and group."""
    return photons_per_cm2 * model.counts(gbm.directions()[[direction]])[template, 0].T


def with_counts(pieces, start_s, length, counts):
    """Add counts by detector and group, spread over so many slices."""
    added = []
    for piece in pieces:
        first, table = (us(start_s) - piece.start_us) // SLICE_US, piece.table["counts"].copy()
        table[first : first + length] += np.rint(counts[gbm.DETECTORS.index(piece.detector)] / length).astype(int)
        added.append(replace(piece, table=piece.table | {"counts": table}))
    return added


def photons(start_s, end_s, seed=3):
    """Return the times and channels of one detector's photons."""
    rng = np.random.default_rng(seed)
    time_us = np.sort(rng.integers(us(start_s), us(end_s), rng.poisson(1000 * (end_s - start_s))))
    return time_us, rng.integers(0, gbm.CHANNELS, len(time_us))


def write_tte(folder, time_us, channel, good, detector="n0", ending="171201_00z_v00.fit"):
    path = folder / f"glg_tte_{detector}_{ending}"
    fits_files.write_tte(path, detector, time_us, channel, good)
    return path


def write_spectra(path, edges_s, counts, live_s, quality):
    """Write a CTIME or CSPEC file of n0, as its name says."""
    edges = met_s(us(edges_s))
    primary = fits.PrimaryHDU()
    primary.header.update(DATATYPE=path.name.split("_")[1].upper(), DETNAM="NAI_00", TSTART=edges[0], TSTOP=edges[-1])
    spectrum = [
        fits.Column("COUNTS", f"{counts.shape[1]}I", bzero=32768, array=counts.astype(np.uint16)),
        fits.Column("EXPOSURE", "1E", array=live_s),
        fits.Column("QUALITY", "1I", array=quality),
        fits.Column("TIME", "1D", array=edges[:-1]),
        fits.Column("ENDTIME", "1D", array=edges[1:]),
    ]
    good = [fits.Column("START", "1D", array=edges[:1]), fits.Column("STOP", "1D", array=edges[-1:])]
    tables = [fits.BinTableHDU.from_columns(own, name=name) for name, own in (("SPECTRUM", spectrum), ("GTI", good))]
    fits.HDUList([primary, *tables]).writeto(path)
    return path


def data_of(pieces, table=None, tables=None, **settings):
    """Return what a search reads, given pieces, the orbit's table and the response."""
    table = orbit() if table is None else table

    def load(start_us, end_us):
        near = [piece for piece in pieces if piece.start_us < end_us and piece.end_us > start_us]
        return near, [columns.take(table, (table["time_us"] >= start_us) & (table["time_us"] < end_us))]

    return Data(load, tables or response(), replace(SETTINGS, **settings))


def searched(pieces, wanted, table=None, **settings):
    """Return the triggers of some time, having checked that each microsecond of it is searched or counted as lost."""
    triggers = search.run(data_of(pieces, table, **settings), wanted)[0]
    assert np.diff(triggers.segments).sum() + sum(triggers.lost_us.values()) == np.diff(wanted).sum()
    assert not len(spans.subtract(triggers.segments, wanted))
    assert spans.contains(triggers.segments, triggers.table["time_us"]).all()
    return triggers

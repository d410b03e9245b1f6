"""Write photons and position histories in the layouts of GBM's daily data, marked as simulated."""

import gzip
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy.spatial.transform import Rotation

from ...core import gbm
from ...core.atomic import replacing
from ...core.columns import Array
from ...core.spans import SECOND, Spans
from ...formats import times
from . import orbit, response

Cards = dict[str, str | float]

_FITS_BLOCK = 2880
_ROWS_AT_ONCE = 1 << 18
_SUN_FLAG, _SAA_FLAG = 1, 2
_EVENT = np.dtype([("TIME", ">f8"), ("PHA", ">i2")])


def _met_s(time_us: Array) -> Array:
    return (time_us - times.MET_TO_GPS * SECOND) / SECOND


def _shared_cards(detnam: str, start_us: int, end_us: int) -> Cards:
    """Return the cards of every header. DATE is the data's end, so that the bytes do not depend on the day's date."""
    first, last = (times.utc_from_gps(time_us / SECOND)[:19] for time_us in (start_us, end_us))
    start_met, end_met = _met_s(np.array([start_us, end_us])).tolist()
    return {
        "TELESCOP": "GLAST",
        "INSTRUME": "GBM",
        "DETNAM": detnam,
        "OBSERVER": "Simulated",
        "ORIGIN": "gwgbm_workflow",
        "DATE": last,
        "DATE-OBS": first,
        "DATE-END": last,
        "TIMESYS": "TT",
        "TIMEUNIT": "s",
        "MJDREFI": 51910,
        "MJDREFF": 64.184 / 86400,
        "TSTART": start_met,
        "TSTOP": end_met,
    }


def _primary(path: Path, cards: Cards) -> fits.PrimaryHDU:
    hdu = fits.PrimaryHDU()
    hdu.header.update({"CREATOR": "gwgbm_simulate", "GWGBMVER": 1, "FILENAME": path.name.removesuffix(".gz")} | cards)
    hdu.header["COMMENT"] = "Simulated data. Nothing in this file was measured by Fermi."
    return hdu


def _table(name: str, columns: list[fits.Column], cards: Cards) -> fits.BinTableHDU:
    hdu = fits.BinTableHDU.from_columns(columns, name=name)
    hdu.header.update(cards)
    return hdu


def _header_bytes(header: fits.Header) -> bytes:
    return header.tostring().encode("ascii")


def _table_bytes(hdu: fits.BinTableHDU) -> bytes:
    rows = np.asarray(hdu.data)
    data = rows.astype(rows.dtype.newbyteorder(">")).tobytes()
    return _header_bytes(hdu.header) + data + bytes(-len(data) % _FITS_BLOCK)


def _ebounds(detector: str, shared: Cards) -> fits.BinTableHDU:
    edges = response.channel_edges_kev(detector)
    columns = [
        fits.Column("CHANNEL", "1I", "none", array=np.arange(gbm.CHANNELS)),
        fits.Column("E_MIN", "1E", "keV", array=edges[:-1]),
        fits.Column("E_MAX", "1E", "keV", array=edges[1:]),
    ]
    cards: Cards = {"HDUCLASS": "OGIP", "HDUCLAS1": "RESPONSE", "HDUCLAS2": "EBOUNDS", "HDUVERS": "1.2.0"}
    cards |= {"CHANTYPE": "PHA", "FILTER": "None", "DETCHANS": gbm.CHANNELS, "EXTVER": 1}
    return _table("EBOUNDS", columns, shared | cards | {"CH2E_VER": "Simulated", "GAIN_COR": 1.0})


def _event_bytes(time_us: Array, channel: Array, shared: Cards) -> Iterator[bytes]:
    """Give the EVENTS table in pieces. Astropy would hold several copies of it."""
    cards: Cards = {"RESPFILE": "none", "EVT_DEAD": gbm.DEAD_TIME_S, "EVTDEDHI": gbm.OVERFLOW_DEAD_TIME_S}
    cards |= {"DETCHANS": gbm.CHANNELS, "HDUCLASS": "OGIP", "HDUCLAS1": "EVENTS", "EXTVER": 1}
    header = _table("EVENTS", [fits.Column("TIME", "1D", "s"), fits.Column("PHA", "1I", "none")], shared | cards).header
    header["NAXIS2"] = len(time_us)
    yield _header_bytes(header)
    for first in range(0, len(time_us), _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        rows = np.empty(len(time_us[part]), _EVENT)
        rows["TIME"], rows["PHA"] = _met_s(time_us[part]), channel[part]
        yield rows.tobytes()
    yield bytes(-len(time_us) * _EVENT.itemsize % _FITS_BLOCK)


def _gti(good_time: Spans, shared: Cards) -> fits.BinTableHDU:
    start, stop = _met_s(good_time).T
    columns = [fits.Column("START", "1D", "s", array=start), fits.Column("STOP", "1D", "s", array=stop)]
    return _table("GTI", columns, shared | {"HDUCLASS": "OGIP", "HDUCLAS1": "GTI", "HDUVERS": "1.2.0", "EXTVER": 1})


def write_tte(path: Path, detector: str, time_us: Array, channel: Array, good_time: Spans) -> None:
    """Write one detector's photons as they are given, with gzip if the name ends in .gz.

    Times are GPS microseconds. ``good_time`` has at least one row, and sets TSTART and TSTOP.
    """
    kind, names = ("BGO", gbm.BGO) if detector in gbm.BGO else ("NAI", gbm.NAI)
    shared = _shared_cards(f"{kind}_{names.index(detector):02d}", int(good_time.min()), int(good_time.max()))
    primary = _primary(path, {"FILETYPE": "GBM PHOTON LIST", "FILE-VER": "1.0.0", "DATATYPE": "TTE"} | shared)
    with (
        replacing(path) as scratch,
        scratch.open("wb") as plain,
        gzip.GzipFile("", "wb", compresslevel=1, fileobj=plain, mtime=0) if path.suffix == ".gz" else plain as file,
    ):
        file.write(_header_bytes(primary.header) + _table_bytes(_ebounds(detector, shared)))
        file.writelines(_event_bytes(time_us, channel, shared))
        file.write(_table_bytes(_gti(good_time, shared)))


def _quaternions(time_us: Array) -> Array:
    """Return the attitude with the scalar last, and with signs that let neighbouring rows be interpolated."""
    quaternion = Rotation.from_matrix(orbit.attitude(time_us)).as_quat()
    flips = np.where(np.sum(quaternion[1:] * quaternion[:-1], axis=1) < 0, -1, 1)
    return quaternion * np.cumprod(np.r_[1, flips])[:, None]


def _spin_rad_s(time_us: Array) -> Array:
    """Return the angular velocity in the spacecraft's frame."""
    before, after = (Rotation.from_matrix(orbit.attitude(time_us + step)) for step in (-SECOND // 2, SECOND // 2))
    return (before.inv() * after).as_rotvec()


def _vector_columns(name: str, axes: str, form: str, unit: str | None, vectors: Array) -> list[fits.Column]:
    return [fits.Column(f"{name}_{axis}", form, unit, array=vectors[:, row]) for row, axis in enumerate(axes)]


def write_position_history(path: Path, start_s: int, end_s: int) -> None:
    """Write the simulated orbit with a row for each GPS second from ``start_s`` to ``end_s``, both included."""
    time_us = np.arange(start_s, end_s + 1) * SECOND
    longitude, latitude = orbit.longitude_latitude_deg(time_us)
    flags = np.where(orbit.in_saa(time_us), _SUN_FLAG | _SAA_FLAG, _SUN_FLAG).astype(np.uint16)
    columns = [
        fits.Column("SCLK_UTC", "1D", "s", array=_met_s(time_us)),
        *_vector_columns("QSJ", "1234", "1D", None, _quaternions(time_us)),
        *_vector_columns("WSJ", "123", "1D", "rad/s", _spin_rad_s(time_us)),
        *_vector_columns("POS", "XYZ", "1E", "m", orbit.RADIUS_M * orbit.zenith(time_us)),
        *_vector_columns("VEL", "XYZ", "1E", "m/s", orbit.velocity_m_s(time_us)),
        fits.Column("SC_LAT", "1E", "deg", array=latitude),
        fits.Column("SC_LON", "1E", "deg", array=longitude),
        *(fits.Column(name, "1E", "deg", array=np.zeros(len(time_us))) for name in ("SADA_PY", "SADA_NY")),
        fits.Column("FLAGS", "1I", bzero=32768, array=flags),
    ]
    shared = _shared_cards("ALL", start_s * SECOND, end_s * SECOND)
    primary = _primary(path, {"FILETYPE": "GLAST POS HIST", "FILE-VER": "1.0.2"} | shared)
    with replacing(path) as scratch:
        fits.HDUList([primary, _table("GLAST POS HIST", columns, shared | {"EXTVER": 2})]).writeto(scratch)

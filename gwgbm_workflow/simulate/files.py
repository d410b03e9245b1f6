"""Write a simulated run as the files that a user would bring: open tables, sky maps, segments and an ini."""

import csv
from importlib import resources
from pathlib import Path

import numpy as np

from ..core import columns, sky
from ..core.columns import Array, Table
from ..core.errors import InputError
from ..core.spans import Spans, seconds_text
from ..formats.segments import write_segments
from . import gamma, geometry, gw, localising
from .detectors import Network
from .photons.response import MARKER
from .run import Simulation

_FITS_BLOCK = 2880
_GAMMA_COLUMNS = ("time_us", "duration", "spectrum", "llr")
_ALWAYS = {"demo.ini", "truth.csv", "gw.csv", "gw_maps", "gw_segments.txt"}
_WITH_TRIGGERS = _ALWAYS | {"gamma.csv", "gamma_maps", "gamma_segments.txt", "qgamma_signal.csv", "qgamma_noise.csv"}
_WITH_PHOTONS = _ALWAYS | {"photons", "response"}


def _is_empty_or_simulated(folder: Path) -> bool:
    names = {path.name for path in folder.iterdir()}
    return names in (set(), _WITH_TRIGGERS) or (names == _WITH_PHOTONS and (folder / "response" / MARKER).is_file())


def check_replaceable(folder: Path) -> None:
    """Refuse a folder that holds anything but an earlier simulation, since the new one takes its place."""
    if folder.exists() and not (folder.is_dir() and _is_empty_or_simulated(folder)):
        raise InputError(f"{folder}: holds something other than an earlier simulation. Give a new or empty folder.")


def _fits_header(cards: dict[str, str | float]) -> bytes:
    def text(value: str | float) -> str:
        if isinstance(value, str):
            return f"'{value:8}'"
        return f"{'T' if value is True else repr(value).upper():>20}"

    header = "".join(f"{key:8}= {text(value)}".ljust(80) for key, value in cards.items()) + "END"
    return (header + " " * (-len(header) % _FITS_BLOCK)).encode("ascii")


def write_map(path: Path, prob: Array, **cards: float) -> None:
    """Write a NESTED map as HEALPix FITS. Astropy would take ten times as long as drawing the map does."""
    primary: dict[str, str | float] = {"SIMPLE": True, "BITPIX": 8, "NAXIS": 0, "EXTEND": True}
    table: dict[str, str | float] = {"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2, "NAXIS1": 4, "NAXIS2": len(prob)}
    table |= {"PCOUNT": 0, "GCOUNT": 1, "TFIELDS": 1, "TTYPE1": "PROB", "TFORM1": "E", "PIXTYPE": "HEALPIX"}
    table |= {"ORDERING": "NESTED", "COORDSYS": "C", "NSIDE": sky.nside_of(prob), "INDXSCHM": "IMPLICIT"}
    table |= {"CREATOR": "gwgbm_simulate", "OBJECT": "Simulated", "GWGBMVER": 1}
    data = prob.astype(">f4").tobytes()
    path.write_bytes(_fits_header(primary) + _fits_header(table | cards) + data + bytes(-len(data) % _FITS_BLOCK))


def _cells(name: str, column: Array) -> list[str]:
    if name == "time_us":
        return list(map(seconds_text, column.tolist()))
    if column.dtype.kind == "f":
        return ["" if np.isnan(value) else f"{value:.8g}" for value in column.tolist()]
    return column.tolist()


def write_csv(path: Path, table: Table, *names: str) -> None:
    """Write the named columns, or all of them. ``time_us`` becomes ``gps_time``."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["gps_time" if name == "time_us" else name for name in names or table])
        writer.writerows(zip(*(_cells(name, table[name]) for name in names or table), strict=True))


def _named(instrument: str, triggers: Table) -> Table:
    ids = [f"{instrument}{row:06d}" for row in range(columns.length(triggers))]
    paths = [f"{instrument}_maps/{name}.fits" for name in ids]
    return triggers | {"id": np.array(ids, dtype=str), "skymap": np.array(paths, dtype=str)}


def write_gw(folder: Path, network: Network, triggers: Table, segments: Spans, nside: int | None) -> Table:
    """Write the GW triggers, maps and segments, and return the triggers with their ids."""
    triggers = _named("gw", triggers)
    (folder / "gw_maps").mkdir()
    for row, name in enumerate(triggers["skymap"]):
        found = localising.coarsely(network, triggers, row)
        prob = sky.resample(found.prob, nside) if nside else found.prob
        write_map(folder / name, prob, LOGBCI=round(float(found.log_bci), 6), LOGBSN=round(float(found.log_bsn), 6))
    table = triggers | {"ifos": gw.ifos(network, triggers)}
    write_csv(folder / "gw.csv", table, "id", "time_us", "ifar_yr", "rho_hat", "mass1", "mass2", "ifos", "skymap")
    write_segments(folder / "gw_segments.txt", segments)
    return triggers


def _write_gamma(folder: Path, rng: np.random.Generator, triggers: Table, nside: int | None, masked: bool) -> None:
    (folder / "gamma_maps").mkdir()
    maps = gamma.lumps(rng, triggers)
    for row, name in enumerate(triggers["skymap"]):
        write_map(folder / name, gamma.sky_map(maps, row, nside, masked))
    earth = ("earth_ra_deg", "earth_dec_deg", "earth_radius_deg")
    write_csv(folder / "gamma.csv", triggers, "id", *_GAMMA_COLUMNS, *earth, "skymap")


def truth_table(instrument: str, triggers: Table, signals: Table) -> Table:
    """Return what made each trigger, and where its merger was if it is a joint signal."""
    is_signal = triggers["kind"] == "signal"
    truth = {"instrument": np.full(len(is_signal), instrument)}
    truth |= {name: triggers[name] for name in ("id", "time_us", "kind", "source")}
    ra_deg, dec_deg = geometry.ra_dec_deg(signals["direction"])
    known = signals | {"ra_deg": ra_deg, "dec_deg": dec_deg}
    for name in ("ra_deg", "dec_deg", "distance_mpc", "inclination_deg"):
        truth[name] = np.full(len(is_signal), np.nan)
        truth[name][is_signal] = known[name][triggers["source"][is_signal]]
    return truth


def write_run(
    folder: Path, rng: np.random.Generator, network: Network, run: Simulation, nside: int | None, masked: bool
) -> None:
    """Write triggers, maps, segments and the truth. Without ``nside`` each map has the resolution that it needs."""
    gw_triggers, gamma_triggers = write_gw(folder, network, run.gw, run.gw_segments, nside), _named("gamma", run.gamma)
    _write_gamma(folder, rng, gamma_triggers, nside, masked)
    write_segments(folder / "gamma_segments.txt", run.gamma_segments)
    truth = [truth_table("gw", gw_triggers, run.signals), truth_table("gamma", gamma_triggers, run.signals)]
    write_csv(folder / "truth.csv", columns.concatenate(truth))


def write_training(folder: Path, signal: Table, noise: Table) -> None:
    """Write the two tables that Qgamma is trained on."""
    write_csv(folder / "qgamma_signal.csv", signal, *_GAMMA_COLUMNS)
    write_csv(folder / "qgamma_noise.csv", noise, *_GAMMA_COLUMNS)


def write_ini(folder: Path, template: str = "demo.ini") -> None:
    """Write the configuration that searches these files."""
    (folder / "demo.ini").write_bytes(resources.files(__package__).joinpath(template).read_bytes())

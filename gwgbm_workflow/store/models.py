"""Trained Bayes factors as HDF5 files of plain arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from ..core.errors import InputError
from ..ranking.kde import Bandwidth, BinnedKDE
from ..ranking.qg import QG, Surface
from ..ranking.qgamma import QGamma
from . import hdf


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[h5py.File]:
    with hdf.read(path, kind) as file:
        try:
            yield file
        except (KeyError, TypeError, ValueError, OSError) as error:
            raise InputError(f"{path}: is a damaged {kind} file ({error}). Copy it again, or retrain.") from None


def _bandwidth(group: h5py.Group) -> Bandwidth:
    x_width, y_width = group.attrs["bandwidth"].tolist()
    return x_width, y_width


def write_qgamma(path: Path, model: QGamma) -> None:
    with hdf.create(path, "Qgamma model") as file:
        noise = file.create_group("noise")
        noise.attrs.update(bandwidth=model.noise.bandwidth, first_column=model.noise.first_column)
        noise["rows"], noise["durations"] = model.noise.rows, model.durations
        noise.create_dataset("counts", data=model.noise.counts, compression="gzip", compression_opts=1)
        hdf.write_table(file, "loud_noise", model.loud_noise)
        hdf.write_table(file, "signal", model.signal_sample).attrs["bandwidth"] = model.signal_bandwidth
        settings = ("quietest_llr", "use_duration", "is_cross_validated", "notes")
        hdf.write_json(file, "settings", {name: getattr(model, name) for name in settings})


def read_qgamma(path: Path) -> QGamma:
    with _reading(path, "Qgamma model") as file:
        noise = file["noise"]
        return QGamma(
            noise=BinnedKDE(_bandwidth(noise), noise["rows"][:], int(noise.attrs["first_column"]), noise["counts"][:]),
            loud_noise=hdf.read_table(file["loud_noise"]),
            signal_sample=hdf.read_table(file["signal"]),
            signal_bandwidth=_bandwidth(file["signal"]),
            durations=noise["durations"][:],
            **hdf.read_json(file, "settings"),
        )


def write_qg(path: Path, model: QG) -> None:
    with hdf.create(path, "Qg model") as file:
        for name, surface in [("whole", model.surface), *((f"blind/{i}", s) for i, s in enumerate(model.blind))]:
            file[f"{name}/quantiles"], file[f"{name}/ln_q"] = surface.quantiles, surface.grid
        hdf.write_table(file, "sample", model.sample)
        hdf.write_json(file, "settings", {"bandwidth": model.bandwidth, "notes": model.notes})
        hdf.write_json(file, "localisers", model.localisers)


def read_qg(path: Path) -> QG:
    with _reading(path, "Qg model") as file:
        names = ["whole", *(f"blind/{i}" for i in range(len(file["blind"])))]
        whole, *blind = (Surface(file[name]["quantiles"][:], file[name]["ln_q"][:]) for name in names)
        settings = hdf.read_json(file, "settings")
        if "localisers" in file:
            settings["localisers"] = tuple(hdf.read_json(file, "localisers"))
        return QG(whole, blind, hdf.read_table(file["sample"]), **settings)

"""Simulated Targeted Search results and position histories, and the gamma-ray stage run on them."""

import contextlib
from pathlib import Path

import h5py
import numpy as np
from astropy.io import fits

from gwgbm_workflow.core import spans
from gwgbm_workflow.core.triggers import join
from gwgbm_workflow.store import triggers
from gwgbm_workflow.workflow.config import config
from gwgbm_workflow.workflow.graph.nodes import Graph
from gwgbm_workflow.workflow.stages import gamma
from tests.support import call

MET = 466_399_000
"""The reference time of the public sample window. The public position history covers it."""
GPS = MET + 662_342_413


def write_map(path, prob=None, **cards):
    """Write a map in GBM's layout: the time in HDU 0, the Earth in HDU 1."""
    prob = np.full(48, 1 / 48) if prob is None else prob
    primary, table = fits.PrimaryHDU(), fits.BinTableHDU.from_columns([fits.Column("PROBABILITY", "E", array=prob)])
    table.header["ORDERING"] = "NESTED"
    for key, value in cards.items():
        (table if key.startswith("GEO") else primary).header[key] = value
    path.parent.mkdir(parents=True, exist_ok=True)
    fits.HDUList([primary, table]).writeto(path, overwrite=True)


def write_window(folder, met, bins, version="v1.0", maps=True, **extra):
    """Write a window whose bins are (centre after ``met``, duration, template, LLR)."""
    folder.mkdir(parents=True, exist_ok=True)
    centre, duration, template, llr = np.reshape(bins, (-1, 4)).T
    if version == "v1.0":
        stamp, data = centre, np.ones((len(llr), 23))
        data[:, [0, 1, 9, 11, 18, 19]] = np.column_stack([centre, duration, template, np.sqrt(2 * llr), llr, llr + 9])
        content = {"data": data, "template_names": np.arange(3)}
    else:
        stamp = centre - duration / 2
        content = {"tstart": stamp, "duration": duration, "template": template.astype("i4"), "loglr": llr}
        content |= {"like_snr": np.sqrt(2 * llr), "time_ref": 0.0, "template_names": []}
    np.savez(folder / "filtered_results.npz", **content | extra)
    for row, time in enumerate(stamp if maps else [], 1):
        write_map(folder / f"Event{row}_healpix.fit", TRIGTIME=met + time)


def write_merged(folder, bins, livetime):
    """Write a merged run whose bins are (centre, duration, template, LLR), with times after ``MET``."""
    folder.mkdir(parents=True, exist_ok=True)
    names = ["met", "duration", "best_spec", "llr", "snr", "in_gti", "cr_var0", "cr_var1", "cr_var2"]
    rows = [(MET + centre, duration, template, llr, 5, 1, 1, 1, 1) for centre, duration, template, llr in bins]
    with h5py.File(folder / "merged_filtered_results.hdf", "w") as file:
        file["gbmscan"] = np.array(rows, dtype=[(name, float) for name in names])
        file["livetime"] = MET + np.array(livetime, dtype=float)


def write_poshist(path, seconds, saa=()):
    """Write rows at these seconds after ``MET``, of a craft that goes east along the equator at a degree a second."""
    seconds = np.array(seconds, dtype=float)
    position = 2 * 6378137.0 * np.array([np.cos(np.radians(seconds)), np.sin(np.radians(seconds)), 0 * seconds])
    columns = [
        fits.Column("SCLK_UTC", "D", array=MET + seconds),
        *(fits.Column(f"POS_{axis}", "E", array=values) for axis, values in zip("XYZ", position, strict=True)),
        fits.Column("FLAGS", "I", bzero=32768, array=(1 + 2 * np.isin(seconds, saa)).astype(np.uint16)),
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    fits.BinTableHDU.from_columns(columns).writeto(path)


def plan(folder, keys):
    """Return the stage's graph and products for these lines of [workflow-gamma], with the staged files written."""
    (ini := folder / "gamma.ini").write_text(f"[workflow-gamma]\n{keys}\n")
    graph = Graph()
    loaded = config.load([ini], output_dir=folder / "out", check=gamma.check)
    products = gamma.add(graph, loaded, gamma.survey(graph, loaded), spans.ALL_TIME)
    for staged in graph.staged:
        staged.write(folder / "out" / staged.path)
    return graph, products


def ingest(folder, keys):
    """Run the stage, and return the stored triggers of all blocks."""
    graph, products = plan(folder, keys)
    with contextlib.chdir(folder / "out"):
        for node in graph.nodes:
            call(node.executable, *(getattr(argument, "path", argument) for argument in node.arguments))
        return join([triggers.read(Path(block.triggers), "gamma") for block in products.blocks])


def seconds(time_us):
    """Return times as seconds after ``MET``."""
    return ((time_us - GPS * 10**6) / 1e6).tolist()


def bins_of(table):
    """Return (centre after ``MET``, duration, spectrum, LLR to two decimals) of each trigger."""
    columns = table["duration"].tolist(), table["spectrum"].tolist(), table["llr"].round(2).tolist()
    return list(zip(seconds(table["time_us"]), *columns, strict=True))

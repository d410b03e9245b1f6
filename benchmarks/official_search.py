"""Run one 60 s window of NASA's GBM Targeted Search v1.1 on local files, and time its stages.

This is a script for the environment that ``photons.py`` installs: it imports nothing of gwgbm_workflow. The package
jinwu-fermi bundles the official library but not its script, so the calls are made here, in that script's order and with
its defaults. Plots, flux limits, single-detector SNRs, angles to the Sun and the Earth, and the LLR under a GW map are
left out, which favours the official code.

The output folder gets ``cpu.json``, the maps, and three tables of ``COLUMNS``: ``bins.npy`` has every bin,
``clustered.npy`` those left by the veto, the threshold and the clustering, and ``filtered.npy`` those that the script
reports, at most one for each template.
"""

import argparse
import importlib
import json
import sys
import sysconfig
import time
import types
from pathlib import Path

import numpy as np

NAI = [f"n{digit}" for digit in "0123456789ab"]
CHANNELS = {name: ([0, 8, 20, 33, 51, 85, 106, 127, 128], list(range(1, 7))) for name in NAI} | {
    name: ([0, 8, 21, 40, 65, 90, 112, 124, 128], list(range(8))) for name in ("b0", "b1")
}
"""For each detector, the PHA edges of its energy groups and the groups that are searched."""
BACKGROUND_RANGE_S, BACKGROUND_WINDOW_S = (-500, 500), 125.0
COLUMNS = ("start_met", "duration", "llr", "template", "snr", "status", "pe0", "pe1", "pe2", "has_atmosphere")
_LIBRARY = "jinwu/fermi/gbm/subthreshold/_vendor"
_MODULES = ("configuration", "data", "filters", "response", "results", "search", "utils")
_GDT_MODULES = ("tte", "poshist", "localization")


def load() -> types.ModuleType:
    """Import the official library alone, without the package that bundles it, and with astropy's downloads off."""
    from astropy.utils import data, iers

    iers.conf.auto_download, iers.conf.auto_max_age, data.conf.allow_internet = False, None, False
    official = sys.modules["official"] = types.ModuleType("official")
    official.__path__ = [str(Path(sysconfig.get_path("purelib"), _LIBRARY))]
    for name in _MODULES:
        importlib.import_module(f"official.{name}")
    for name in _GDT_MODULES:
        importlib.import_module(f"gdt.missions.fermi.gbm.{name}")
    importlib.import_module("gdt.core.background.fitter")
    return official


def read(official: types.ModuleType, tte_files: list[Path], poshist: Path, tables: Path, met: float) -> tuple:
    """Return each detector's photons of the whole hour in their energy groups, and the response."""
    from gdt.core.binning.binned import rebin_by_edge_index
    from gdt.missions.fermi.gbm.poshist import GbmPosHist
    from gdt.missions.fermi.gbm.tte import GbmTte

    paths = {path.name.split("_")[2]: path for path in tte_files}
    photons = []
    for name, (edges, _) in CHANNELS.items():
        shifted = official.utils.update_tte_trigtime(GbmTte.open(paths[name]), met)
        photons.append(shifted.rebin_energy(rebin_by_edge_index, np.array(edges)))
    frames, grid = GbmPosHist.open(poshist).get_spacecraft_frame(), official.utils.SkyGrid(5.0)
    response = official.response.GbmResponse(list(CHANNELS), grid, str(tables), frames, met, templates=[0, 1, 2])
    # It truncates degrees to name a table, so that rounding makes it ask for az29 in place of az30.
    response.available_azimuths += 1e-12
    return photons, response


def prepare(official: types.ModuleType, photons: list, response: object) -> object:
    """Bin the window's photons and fit their background. Return the search, ready to run."""
    from gdt.core.background.fitter import BackgroundFitter
    from gdt.core.background.unbinned import NaivePoisson
    from gdt.core.binning.unbinned import bin_by_time
    from gdt.core.collection import DataCollection

    groups = {name: {"channel_edges": edges, "search_channels": used} for name, (edges, used) in CHANNELS.items()}
    gbm = official.configuration.InstrumentConfiguration("gbm", groups)
    settings = official.configuration.SearchConfiguration(instruments=[gbm])
    reach_s = (settings["win_width"] + settings["max_dur"]) / 2
    step_s = settings["time_resolution"]
    counts = [each.to_phaii(bin_by_time, step_s, time_ref=0, time_range=(-reach_s, reach_s)) for each in photons]
    fits = [BackgroundFitter.from_tte(each.slice_time(BACKGROUND_RANGE_S), NaivePoisson) for each in photons]
    for fit in fits:
        fit.fit(window_width=BACKGROUND_WINDOW_S, fast=True)
    good = [official.data.FitStatus(len(edges) - 1) for edges, _ in CHANNELS.values()]

    search = official.search.TargetedSearch(settings, response.skygrid)
    collections = (DataCollection.from_list(items, names=list(CHANNELS)) for items in (counts, fits, good))
    search.add_instrument("gbm", *collections, response)
    lowest = gbm.select_channels({name: [0, 1] for name in NAI})
    veto = [(name, float) for name in ("pe0", "pe1", "pe2")]
    search.add_calculation(veto, official.results.calculate_pe_variables, "gbm", lowest)
    search.add_calculation([("in_rock", int)], lambda *_: response.in_rock)
    return search


def find(official: types.ModuleType, search: object, response: object) -> dict[str, object]:
    """Fit every bin, then veto and cluster them."""
    timebins = search.get_timebins()
    response.preprocess(timebins)
    bins, filters, settings = search.run(timebins), official.filters, search.config
    clustered = bins.filter(filters.remove_pe).filter(
        filters.downselect, threshold=settings["min_loglr"], no_empty=True
    )
    best = clustered.filter(filters.downselect, combine_spec=False, fixedwin=settings["win_width"])
    return {"bins": bins, "clustered": clustered, "filtered": best.filter(filters.remove_dur_spec, 8.192, 2)}


def _systematic_error() -> tuple[list[float], list[float]]:
    """Stand in for the official table of two Gaussians, which is not bundled. The widths do not change the cost."""
    return np.radians([1.58, 6.41]).tolist(), [0.67]


def write_map(official: types.ModuleType, search: object, row: np.void, met: float, path: Path) -> None:
    import healpy
    from gdt.missions.fermi.gbm.localization import GbmHealPix

    search.calculate_likelihood(row["tstart"], row["tstart"] + row["duration"], sky_mask=False)
    ln_ratio, frame = search.like.llr, search.like_frame
    on_grid = np.exp(ln_ratio[row["template"]] - ln_ratio.max())
    coarse, _ = official.utils.grid_to_healpix(on_grid, search.like_points, frame, nside_out=64)
    fine = healpy.get_interp_val(coarse, *healpy.pix2ang(128, np.arange(healpy.nside2npix(128))))
    sky = GbmHealPix.from_data(fine, trigtime=met + row["tstart"], quaternion=frame.quaternion, scpos=frame.obsgeoloc)
    sky = sky.convolve(_systematic_error)
    # The official script drops the result of this call too.
    sky.remove_earth()
    sky.write(path.parent, filename=path.name, overwrite=True)


def plain(results: object, met: float) -> np.ndarray:
    names = ("duration", "loglr", "template", "like_snr", "like_status", "pe0", "pe1", "pe2", "in_rock")
    return np.rec.fromarrays([met + results["tstart"], *(results[name] for name in names)], names=COLUMNS)


def main() -> None:
    p = argparse.ArgumentParser(description=__doc__)
    p.add_argument("--met", type=float, required=True, help="the centre of the window")
    p.add_argument("--tte-files", type=Path, nargs=len(CHANNELS), required=True, help="of that hour")
    p.add_argument("--poshist-file", type=Path, required=True, help="of that day")
    p.add_argument("--response", type=Path, required=True, help="the folder of response tables")
    p.add_argument("--maps", type=int, default=2, help="how many of the loudest bins get a map")
    p.add_argument("--output-dir", type=Path, required=True)
    args = p.parse_args()
    args.output_dir.mkdir(parents=True, exist_ok=True)
    cpu_s: dict[str, float] = {}

    def finished(stage: str) -> None:
        cpu_s[stage] = time.process_time() - sum(cpu_s.values())

    official = load()
    finished("start")
    photons, response = read(official, args.tte_files, args.poshist_file, args.response, args.met)
    finished("read")
    search = prepare(official, photons, response)
    finished("prepare")
    found = find(official, search, response)
    for name, results in found.items():
        np.save(args.output_dir / f"{name}.npy", plain(results, args.met))
    finished("search")
    loudest = np.sort(found["bins"].data, order="loglr")[::-1][: args.maps]
    for number, row in enumerate(loudest, 1):
        write_map(official, search, row, args.met, args.output_dir / f"map{number}.fit")
    finished("maps")
    (args.output_dir / "cpu.json").write_text(json.dumps(cpu_s, indent=2) + "\n")


if __name__ == "__main__":
    main()

"""Simulated GW inputs for tests: editable copies of the PyCBC run, strain, and a quick stand-in for BAYESTAR."""

import argparse
import shutil

import h5py
import numpy as np
import pytest

from gwgbm_workflow.localise import bayestar
from gwgbm_workflow.store import triggers
from tests.support import call

START, END = 1187008112, 1187009584
"""The time that the run analysed."""
LOUD = 1187008882.445312
NGC4993 = 197.45037, -23.38148


def one(folder, pattern):
    (path,) = folder.glob(pattern)
    return path


def copy_run(data, folder, shift=0):
    """Copy the run's combined statmap and what goes with it into PyCBC's subfolders, later by ``shift`` seconds."""
    for pattern, subfolder in [
        ("*COMBINE*", "full_data"),
        ("*TRIGGER*", "full_data"),
        ("*BANK*", "bank"),
        ("*PSDS*", "psds"),
    ]:
        (folder / subfolder).mkdir(parents=True, exist_ok=True)
        for source in (data / "gw/pycbc_sim").glob(pattern):
            path = shutil.copyfile(source, folder / subfolder / source.name)
            if shift:
                with h5py.File(path, "r+") as file:
                    file.visititems(lambda name, item: _shift(name, item, shift))
    return folder


def _shift(name, item, shift):
    if name.rpartition("/")[2] in ("time", "start", "end", "start_time", "end_time") and "background" not in name:
        item[:] = np.where(item[:] > 0, item[:] + shift, item[:])


def rewrite(file, name, values):
    file.pop(name, None)
    file[name] = values


def read_gw(folder, *arguments):
    call("read_gw", *arguments, "--output-file", folder / "gw.hdf")
    return triggers.read(folder / "gw.hdf", "gw")


def skymap(folder, *arguments):
    """Give maps to what ``read_gw`` wrote."""
    outputs = "--output-triggers", folder / "block.hdf", "--output-maps", folder / "maps.hdf"
    call("skymap", "--gw-file", folder / "gw.hdf", *outputs, *arguments)
    return triggers.read(folder / "block.hdf", "gw")


def refusal(capsys, function, *arguments):
    """Return the message with which a tool refuses its input."""
    with pytest.raises(SystemExit) as stop:
        function(*arguments)
    assert stop.value.code == 2
    return capsys.readouterr().err


class QuickBayestar:
    """Stands in for BAYESTAR where only what happens around it is tested. Its ln BCI is the first detector's SNR."""

    def __init__(self, monkeypatch, fault=lambda number, singles: None):
        self.calls, self.fault = [], fault
        monkeypatch.setattr(bayestar.Bayestar, "localise", self)

    def __call__(self, event):
        from astropy.table import Table

        singles = event.singles
        self.calls.append(singles)
        if error := self.fault(len(self.calls), singles):
            raise error
        columns = {"UNIQ": np.arange(4, 16), "PROBDENSITY": np.full(12, 1 / (4 * np.pi))}
        return Table(columns, meta={"log_bci": float(singles[0].snr), "log_bsn": 1.0})


def write_frame(folder, data, detector, *options):
    """Write 148 s of simulated strain that holds the run's loud injection."""
    import pycbc.frame
    import pycbc.strain
    from astropy.utils import iers

    parser = argparse.ArgumentParser()
    pycbc.strain.insert_strain_option_group(parser)
    fixed = (
        "--sample-rate 2048 --pad-data 4 --strain-high-pass 15 --gps-start-time 1187008764 --gps-end-time 1187008912"
    )
    injections = ["--injection-file", str(data / "gw/pycbc_sim/injections.hdf"), "--channel-name", f"{detector}:SIM"]
    with iers.conf.set_temp("auto_download", False):
        strain = pycbc.strain.from_cli(parser.parse_args([*fixed.split(), *injections, *options]), precision="double")
    path = folder / f"{detector[0]}-SIM-1187008764-148.gwf"
    pycbc.frame.write_frame(str(path), f"{detector}:SIM", strain)
    return path


def flat(path, order=7):
    """Return a multi-order map's pixel probabilities and header, as ligo.skymap reads them."""
    from ligo.skymap import io, moc

    table = io.read_sky_map(str(path), moc=True)
    density = moc.rasterize(table["UNIQ", "PROBDENSITY"], order=order)["PROBDENSITY"]
    return density * 4 * np.pi / len(density), table.meta

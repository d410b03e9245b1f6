"""Damaged and wrong files: each gives one error that names the file and a remedy."""

import gzip
import pickle
import re
import shutil
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
from astropy.io import fits

from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.simulate.photons import fits_files
from gwgbm_workflow.simulate.photons import response as model
from gwgbm_workflow.sources.gamma.photons import binning, files, orbit
from gwgbm_workflow.sources.gamma.photons.response import Response
from gwgbm_workflow.store import counts as store
from tests import photon_files
from tests.photon_files import photons, slices, time, us, write_spectra, write_tte

TRIGDAT = "photons/bn110721200/glg_trigdat_all_bn110721200_v01.fit"


@contextmanager
def refused(path, fault=""):
    with pytest.raises(InputError, match=rf"^{re.escape(str(path))}: .*{fault}.*\. (Copy|Give|Delete|Write)"):
        yield


def tte(folder):
    return write_tte(folder, *photons(0, 2), time(0, 2))


def ctime(folder, name="glg_ctime_n0_171201_v00.pha"):
    return write_spectra(folder / name, np.arange(201), np.ones((200, 8)), np.ones(200), np.zeros(200))


def history(folder):
    fits_files.write_position_history(path := folder / "glg_poshist_all_170817_v00.fit", 1_187_000_000, 1_187_000_060)
    return path


KINDS = [(tte, binning.read), (ctime, binning.read), (history, orbit.read_file)]


@pytest.mark.parametrize(("write", "read"), KINDS)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_that_is_cut_in_any_hdu(tmp_path, write, read, pack):
    path = write(tmp_path)
    content, cuts = path.read_bytes(), []
    with fits.open(path) as hdus:
        for hdu in hdus:
            header, rows = hdu.fileinfo()["hdrLoc"], hdu.fileinfo()["datLoc"]
            cuts += [header, header + 5, header + 400, rows - 1, *[rows, rows + hdu.size - 1] * bool(hdu.size)]

    for cut in cuts:
        path.write_bytes(pack(content[:cut]))
        with refused(path, "(truncated|empty)"):
            read(path)


@pytest.mark.parametrize(("write", "read"), KINDS)
def test_a_gzip_stream_that_is_cut_or_changed(tmp_path, write, read):
    path = write(tmp_path)
    packed = gzip.compress(path.read_bytes(), mtime=0)
    places = [*range(20, len(packed), len(packed) // 15), len(packed) - 6, len(packed) - 1]

    for at in places:
        for content in packed[:at], packed[:at] + bytes([packed[at] ^ 16]) + packed[at + 1 :]:
            path.write_bytes(content)
            with refused(path):
                read(path)


def test_a_download_that_ends_in_zeros(tmp_path):
    content = (path := tte(tmp_path)).read_bytes()
    path.write_bytes(content[:20_000].ljust(len(content), b"\0"))

    with refused(path, "truncated"):
        binning.read(path)


@pytest.mark.parametrize("content", [b"", b"<html>Not found</html>"])
@pytest.mark.parametrize("read", [binning.read, orbit.read_file, lambda p: files.find([p]), lambda p: orbit.find([p])])
def test_a_file_that_is_no_fits_file(tmp_path, content, read):
    (path := tmp_path / "glg_tte_n0_171201_00z_v00.fit.gz").write_bytes(content)

    with refused(path, "not a FITS file" if content else "empty"):
        read(path)


def test_files_of_the_wrong_kind(tmp_path):
    photon_file, orbit_file = tte(tmp_path), history(tmp_path)
    renamed = shutil.copy(photon_file, tmp_path / "glg_tte_n1_171201_00z_v00.fit")
    narrow = ctime(tmp_path, "glg_cspec_n0_171201_v00.pha")

    for read, path, fault in [
        (binning.read, orbit_file, "is no TTE"),
        (orbit.read_file, photon_file, "holds no attitude"),
        (binning.read, renamed, "its name says otherwise"),
        (binning.read, narrow, "128 channels"),
    ]:
        with refused(path, fault):
            read(path)


@pytest.mark.parametrize(
    ("hdu", "column", "value", "fault"),
    [
        ("EVENTS", "PHA", 128, "PHA"),
        ("EVENTS", "PHA", -1, "PHA"),
        ("EVENTS", "TIME", np.nan, "TIME"),
        ("GTI", "STOP", np.inf, "GTI"),
    ],
)
def test_impossible_values(tmp_path, hdu, column, value, fault):
    with fits.open(path := tte(tmp_path), "update") as hdus:
        hdus[hdu].data[column][-1] = value

    with refused(path, fault):
        binning.read(path)


def test_photons_on_another_clock_than_their_header(tmp_path):
    path = write_tte(tmp_path, *photons(1000, 1002), time(0, 2))

    with refused(path, "none of its photons"):
        binning.read(path)


@pytest.mark.parametrize("rows", [1, 2])
def test_a_trigdat_whose_rows_are_too_few_or_too_far_apart(data, tmp_path, rows):
    with fits.open(data / TRIGDAT) as hdus:
        given = hdus["EVNTRATE"].data
        own = [
            fits.Column(name, form, array=given[name][[0, -1][:rows]])
            for name, form in (("ENDTIME", "1D"), ("SCATTITD", "4E"), ("EIC", "3E"))
        ]
    fits.BinTableHDU.from_columns(own, name="EVNTRATE").writeto(path := tmp_path / "trigdat.fit")

    with refused(path, "no attitude"):
        orbit.find([path])


def test_a_trigdat_with_columns_of_another_size(tmp_path):
    own = [fits.Column(name, "1D", array=np.ones(5)) for name in ("ENDTIME", "SCATTITD", "EIC")]
    fits.BinTableHDU.from_columns(own, name="EVNTRATE").writeto(path := tmp_path / "trigdat.fit")

    with refused(path, "no attitude"):
        orbit.read_file(path)


@pytest.fixture
def stored(tmp_path):
    with store.writing(path := tmp_path / "counts.hdf") as writer:
        writer.add(slices(0, 64, ["n0"])[0])
        writer.finish(photon_files.orbit(0, 64))
    return path


def load(path):
    return store.Reader([path])(us(0), us(64))


@pytest.mark.parametrize("share", [0, 0.5, 0.99])
def test_stored_counts_that_are_cut(stored, share):
    stored.write_bytes(stored.read_bytes()[: int(share * stored.stat().st_size)])

    with refused(stored, "truncated"):
        load(stored)


@pytest.mark.parametrize(
    "name",
    ["pieces/0/table/counts", "pieces/0/good_us", "pieces/0/labels", "extents_us", "orbit/time_us", "orbit/quaternion"],
)
def test_stored_counts_with_a_changed_byte(stored, name):
    with h5py.File(stored) as file:
        at = file[name].id.get_chunk_info(0).byte_offset
    content = bytearray(stored.read_bytes())
    content[at + 10] ^= 1
    stored.write_bytes(content)

    with refused(stored, "damaged"):
        load(stored)


def test_stored_counts_that_lack_a_part(stored):
    with h5py.File(stored, "r+") as file:
        del file["pieces/0"]

    with refused(stored, "damaged"):
        load(stored)


def saved(change):
    return lambda path: np.save(path, change(np.load(path)), allow_pickle=True)


def rewritten(change):
    return lambda path: path.write_bytes(change(path.read_bytes()))


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        (saved(lambda table: table[:, 1:]), "shape"),
        (saved(lambda table: table.swapaxes(2, 3)), "shape"),
        (saved(lambda table: table[0]), "shape"),
        (saved(lambda table: table.astype(int)), "floating-point"),
        (saved(lambda table: np.array([{"nai": 1}])), "no .npy array"),
        (saved(lambda table: np.where(table == table[0].max(), np.nan, table)), "not finite"),
        (saved(lambda table: -table), "negative"),
        (saved(lambda table: 0 * table), "only zeros"),
        (rewritten(lambda content: pickle.dumps([1.0])), "no .npy array"),
        (rewritten(lambda content: b""), "truncated"),
        (rewritten(lambda content: content[:50]), "truncated"),
        (rewritten(lambda content: content[:-1]), "truncated"),
        (rewritten(lambda content: content.replace(b"}", b"(", 1)), "truncated"),
        (rewritten(lambda content: b"PK\x03\x04" + content), "truncated"),
        (lambda path: path.unlink(), "no such"),
    ],
)
def test_response_tables_that_do_not_fit(tmp_path, damage, fault):
    model.write(tmp_path / "GBM")
    damage(path := tmp_path / "GBM/direct/nai.npy")

    with refused(path, fault):
        Response(tmp_path).check()


def test_an_atmosphere_of_one_kind_of_detector_and_a_folder_without_tables(tmp_path):
    with refused(tmp_path, "no folder direct"):
        Response(tmp_path)
    model.write(tmp_path / "GBM")
    (tmp_path / "GBM/atmo_nai").mkdir()
    shutil.copy(tmp_path / "GBM/direct/nai.npy", tmp_path / "GBM/atmo_nai/atmrates_az5_zen130.npy")

    with refused(tmp_path / "GBM/atmo_bgo/atmrates_az5_zen130.npy", "no such"):
        Response(tmp_path).check()

import contextlib
import gzip

import h5py
import numpy as np
import pytest
from astropy.table import MaskedColumn, Table
from hypothesis import given, settings
from hypothesis import strategies as st

from gwgbm_workflow.core import limits
from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.formats.tables import read_table
from gwgbm_workflow.sources.gamma.table import read_gamma
from gwgbm_workflow.sources.gw.table import read_gw

CLEAN = "id,gps_time,llr\na,1187008884.474598,72.5\nb,1187008885.25,-1.024\n"
SEMICOLONS = CLEAN.replace(",", ";")
SPELLINGS = {
    "clean": CLEAN,
    "semicolons": SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "decimal commas between tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas in one column": SEMICOLONS.replace("72.5", "72,5").replace("1.024", "1,024"),
    "quoted decimal commas": 'id,gps_time,llr\na,"1187008884,474598","72,5"\nb,"1187008885,25","-1,024"',
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "  " + CLEAN.replace(",", " \t  "),
    "padded": CLEAN.replace(",", " , ").replace("gps_time", "GPS Time").replace("llr", "LLR"),
    "windows": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "title": "Triggers, by gps_time,,\n,,\n" + CLEAN,
    "separator line": "sep=;\n" + SEMICOLONS,
    "comments": "# id,gps_time\n# llr: ratio\n" + CLEAN.replace("\nb", '\n# a "note\nb'),
    "comment that names more columns": "# id,gps_time,llr\n# id gps_time met utc llr\n" + CLEAN,
    "savetxt": "# " + CLEAN.replace(",", " ").replace("1187008885.25", "1.187008885250000000e+09"),
    "empty rows": CLEAN.replace("\n", "\n\n , ,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "unknown columns": ',id,gps_time,llr,x,x\n0,a,1187008884.474598,72.5,"two,\nlines",\n1,b,1187008885.25,-1.024,,\n',
    "minus sign": CLEAN.replace("-", "\u2212"),
    "met": "id,MET,llr\na,524666471.474598,72.5\nb,524666472.25,-1.024\n",
    "utc": "id,utc,llr\na,2017-08-17T12:41:06.474598,72.5\nb,2017-08-17 12:41:07.25Z,-1.024\n",
}
ENCODED = {name: text.encode() for name, text in SPELLINGS.items()}
ENCODED |= {code: ("# é\n" + CLEAN).encode(code) for code in ("utf-16", "utf-16-be", "utf-16-le", "cp1252")}
ENCODED["gzip"] = gzip.compress(CLEAN.encode())
COLUMNS = {"ID": ["a", "b"], "GPS_TIME": [1187008884.474598, 1187008885.25], "llr": [72.5, -1.024]}


def contents(path):
    table = read_table(path, ["id", "llr"])
    return table.text("id").tolist(), table.time_us().tolist(), table.numbers("llr").tolist()


EXPECTED = ["a", "b"], [1187008884474598, 1187008885250000], [72.5, -1.024]


@pytest.mark.parametrize("name", ENCODED)
def test_text_as_people_save_it(tmp_path, name):
    (path := tmp_path / "t.csv").write_bytes(ENCODED[name])
    assert contents(path) == EXPECTED


@pytest.mark.parametrize("name", ["t.ecsv", "t.fits", "t.fits.gz", "t.hdf5"])
def test_astropy_tables_with_empty_cells(tmp_path, name):
    table = Table(
        COLUMNS | {"mass1": MaskedColumn([1.5, 9], mask=[0, 1]), "ifos": MaskedColumn(["H1", "x"], mask=[0, 1])}
    )
    table["grid"] = np.ones((2, 3))
    table.write(path := tmp_path / name, **({"path": "a/b", "serialize_meta": True} if "hdf5" in name else {}))
    assert contents(path) == EXPECTED
    np.testing.assert_equal(read_table(path).numbers("mass1", empty_ok=True), [1.5, np.nan])
    assert read_table(path).text("ifos", empty_ok=True).tolist() == ["H1", ""]


def test_hdf5_with_a_dataset_per_column(tmp_path):
    with h5py.File(path := tmp_path / "t.hdf", "w") as file:
        file.create_group("found").update(COLUMNS)
    assert contents(path) == EXPECTED
    with h5py.File(path, "a") as file:
        file.create_group("missed").update(COLUMNS)
    with pytest.raises(InputError, match="holds 2 tables"):
        contents(path)


@pytest.mark.parametrize("name", ["t.fits", "t.fits.gz", "t.hdf5"])
def test_truncated_binary_tables(tmp_path, name):
    Table({"gps_time": 1e9 + np.arange(2000.0)}).write(
        path := tmp_path / name, **({"path": "t"} if "hdf" in name else {})
    )
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="truncated"):
        read_table(path)


def test_float32_times_are_refused(tmp_path):
    Table({"gps_time": np.float32([1187008884.5])}).write(path := tmp_path / "t.fits")
    with pytest.raises(InputError, match="float32"):
        read_table(path).time_us()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1187008885.25", "1.18701E+09", r"line 3: gps_time = '1\.18701E\+09' was rounded"),
        ("1187008885.25", "524666472.25", "line 3: .* looks like Fermi MET"),
        ("1187008885.25", "1187008885250", "line 3: .* Give times in seconds"),
        ("72.5", "", "line 2: llr = '' is empty"),
        ("72.5", "NaN", "line 2: .* NaN"),
        ("72.5", "NA", "line 2: llr = 'NA' is empty"),
        ("72.5", "1e999", "line 2: .* infinite"),
        ("72.5", "72.5 keV", "line 2: .* not a number"),
        ("-1.024", '"1,024"', "line 3: .* ambiguous"),
        ("72.5", "72,5", "line 2 has 4 cells and the header has 3"),
        (",-1.024", "", "line 3 has 2 cells"),
        ("\nb", '\n"b', "quotes"),
        ("\nb", "\n#b", "line 3 may be a comment"),
        ("\nb", "\n\x1b[1mb", "line 3: .* control character"),
        ("\nb", "\n" + "b" * 200, "line 3: .* longer than the limit"),
        ("\nb", "\n\0", "not a text file"),
        ("gps_time", "time", "no column gps_time .*'id, time, llr'"),
        ("llr", "gps_time", "more than one column gps_time"),
        ("id", "PK\x03\x04", "workbook"),
        (CLEAN, 'gps_time llr id\n1187008884 1 "a\n1187008885 2 b\n', "quotes"),
        (CLEAN, "", "no header"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    (path := tmp_path / "t.csv").write_text(CLEAN.replace(old, new))
    with pytest.raises(InputError, match=rf"t\.csv: .*{message}"):
        contents(path)


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#VALUE!", "#NAME?", "#REF!", "########"])
@pytest.mark.parametrize("separator", ",;\t")
def test_a_spreadsheet_error_in_the_first_column_is_no_comment(tmp_path, error, separator):
    (path := tmp_path / "t.csv").write_text(f"llr,duration\n7,1\n{error},2\n".replace(",", separator))
    assert read_table(path, ["llr"]).numbers("duration").tolist() == [1, 2]
    with pytest.raises(InputError, match="line 3: llr = '#"):
        read_table(path, ["llr"]).numbers("llr")


def test_a_row_that_is_commented_out_is_skipped_but_a_serial_number_is_no_comment(tmp_path):
    (path := tmp_path / "t.csv").write_text("llr,duration\n#7,1\n######\n#NOTE! two are left\n8,2\n")
    assert read_table(path, ["llr"]).numbers("llr").tolist() == [8]
    path.write_text("event,llr\n#1,7\n#2,8\n")
    with pytest.raises(InputError, match="line 2 may be a comment"):
        read_table(path, ["llr"])


def test_words_for_a_missing_number(tmp_path):
    (path := tmp_path / "t.csv").write_text("id,mass1\na,NA\nb,1.5\nc,--\nd,None\ne,#N/A\n")
    np.testing.assert_equal(read_table(path).numbers("mass1", empty_ok=True), [np.nan, 1.5, np.nan, np.nan, np.nan])


def test_a_thousands_point_among_decimal_commas_is_refused(tmp_path):
    (path := tmp_path / "t.csv").write_text("gps_time;llr\n1187008884,5;1.595\n1187008885,5;72\n")
    with pytest.raises(InputError, match=r"line 2: .* ambiguous"):
        read_table(path).numbers("llr")


def test_line_numbers_count_comments_blank_lines_and_line_breaks_in_cells(tmp_path):
    text = 'title\ngps_time,note\n1e9,"a\nb"\n\n# c\n' + "1000000000,\n" * 1700 + "oops,\n"
    (path := tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=f"line {text.splitlines().index('oops,') + 1}: "):
        read_table(path).numbers("gps_time")


def test_what_is_no_file(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_table(tmp_path)


@pytest.mark.parametrize("limit", ["MAX_TABLE_ROWS", "MAX_TABLE_BYTES"])
@pytest.mark.parametrize("name", ["t.csv", "t.csv.gz", "t.fits"])
def test_limits(tmp_path, monkeypatch, limit, name):
    Table({"gps_time": np.full(2000, 1e9)}).write(path := tmp_path / name.removesuffix(".gz"))
    if name.endswith(".gz"):
        path.write_bytes(gzip.compress(path.read_bytes()))
    monkeypatch.setattr(limits, limit, 1000)
    with pytest.raises(InputError, match="limit"):
        read_table(path)


PIECES = [*'\n\n\r,,,;\t "#.-e0195', "nan", "1e400", "gps_time", "utc", "id", "ifos", "skymap", "ifar_yr", "ra_deg"]
GAMMA = b"gps_time,duration,spectrum,llr,skymap,ifos\n1187008884.5,0.512,hard,7,a.fits,H1L1\n"
NOISE = st.binary(max_size=40) | st.lists(st.sampled_from(PIECES), max_size=25).map(lambda p: "".join(p).encode())
STARTS = st.sampled_from([b"", GAMMA, GAMMA, b"\xff\xfe", b"\x1f\x8b", b"SIMPLE  =", b"\x89HDF\r\n\x1a\n"])


@settings(max_examples=400)
@given(start=STARTS, at=st.integers(0, len(GAMMA)), noise=NOISE)
def test_any_bytes_give_a_table_or_our_own_error(tmp_path_factory, start, at, noise):
    (path := tmp_path_factory.getbasetemp() / "any.csv").write_bytes(start[:at] + noise + start[at:])
    for read in read_gw, read_gamma:
        with contextlib.suppress(InputError):
            table = read(path).table
            assert len({len(column) for column in table.values()}) == 1
            assert (table["time_us"] >= 0).all()

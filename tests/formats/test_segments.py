import contextlib
import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gwgbm_workflow.core import spans
from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.formats.segments import read_segment_lists, read_segments, write_segments

EXPECTED = [[1187000000_000000, 1187000100_250000], [1187000200_000000, 1187000300_000000]]
PLAIN = "1187000000 1187000100.25\n1187000200 1187000300\n"


def xml(definers, rows, id_type="int_8s"):
    def table(name, columns, lines):
        heads = "".join(f'<Column Name="{name}:{column}" Type="{kind}"/>' for column, kind in columns.items())
        stream = f'<Stream Name="{name}:table" Delimiter="," Type="Local">{",".join(lines)}</Stream>'
        return f'<Table Name="{name}:table">{heads}{stream}</Table>'

    edges = dict.fromkeys(["start_time", "start_time_ns", "end_time", "end_time_ns"], "int_4s")
    return (
        "<?xml version='1.0'?>\n<LIGO_LW>"
        + table("segment_definer", {"segment_def_id": id_type, "ifos": "lstring", "name": "lstring"}, definers)
        + table("segment", {"segment_def_id": id_type} | edges, rows)
        + "</LIGO_LW>"
    )


ROWS = ["0,1187000000,0,1187000100,250000000", "0,1187000200,0,1187000300,0"]
OLD_ID = '"segment_definer:segment_def_id:0"'


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "\ufeff# searched\r\n" + PLAIN.replace("\n", "  # a day\r\n\r\n"),
        "1187000250 1187000300\n1187000000 1187000100.25\n1187000200 1187000260\n1187000400 1187000400",
        "# seg start stop duration\n0\t1187000000\t1187000100.25\t100.25\n1\t1187000200\t1187000300\t100\n",
        "1187000000 1187000100.25 100\n1187000200 1187000300 100\n",
        "O2 science time\nstart,end\n" + PLAIN.replace(" ", ","),
        '"1187000000","1187000100.25"\n[1187000200, 1187000300)',
        PLAIN.replace(" ", ";").replace(".", ","),
        "1.187000000000000000e+09 1.187000100250000000e+09\n1187000200 1187000300",
        xml(['0,"H1","DATA"'], ROWS),
        xml(['0,"H1","RESULT"', '1,"H1","INPUT"'], [*ROWS, "1,1187000500,0,1187000600,0"]),
        xml([OLD_ID + ',"H1","DATA"'], [OLD_ID + row[1:] for row in ROWS], "ilwd:char"),
    ],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_layouts(tmp_path, text, pack):
    (path := tmp_path / "s").write_bytes(pack(text.encode()))
    assert read_segments(path).tolist() == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "1187000500 1187000400", "line 3: .* ends before it starts"),
        (PLAIN + "1.18701E+09 1.18702E+09", "line 3: .* was rounded"),
        (PLAIN + "1187000500", "line 3: .* is not a segment"),
        (PLAIN + "1187000500 nan", "line 3: .* is not between"),
        ("start,end\n#REF!,1187000500\n" + PLAIN, "line 2: '#REF!,1187000500' is not a segment"),
        (PLAIN + "more to come", "line 3: .* is not a segment"),
        ("H1 1187000000 1187000100\n" + PLAIN, "line 1: .* is not a segment"),
        ("0 1187000000 1187000100", "line 1: .* duration that is not its end minus its start"),
        ("524666000 524667000", "looks like Fermi MET"),
        ("no data found", "line 1: .* is not a segment"),
        (xml(['0,"H1","DATA"', '1,"L1","DATA"'], ROWS), r"several segment lists \(H1:DATA, L1:DATA\)"),
        (xml(['0,"H1","DATA"'], ["0,1187000500,0,1187000400,0"]), "row 1: .* ends before it starts"),
        (xml(['0,"H1","DATA"'], ROWS)[:-40], "truncated"),
        ("<LIGO_LW></LIGO_LW>", "no segment_definer table"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    (path := tmp_path / "s").write_text(text)
    with pytest.raises(InputError, match=message):
        read_segments(path)


@pytest.mark.parametrize("text", ["", "# no vetoes\n", "GPS start,GPS end\n", xml(['0,"H1","CAT2"'], [])])
def test_an_empty_list_is_no_error(tmp_path, text):
    """An empty veto file broke PyCBC (its issue 592)."""
    (path := tmp_path / "s").write_text(text)
    assert read_segments(path).shape == (0, 2)


def test_public_files(data):
    h1, l1, v1 = (read_segments(data / f"gw/segments/o2_{ifo}_times.dat") for ifo in ("H1", "L1", "V1"))
    assert [spans.duration_s(s) for s in (h1, l1, v1, spans.intersect(h1, l1))] == [
        13634391,
        13302397,
        1801399,
        10217876,
    ]
    lists = read_segment_lists(data / "gw/pycbc_sim/H1-SEG-1187007000-3000.xml")
    np.testing.assert_equal(lists, {"H1:DATA": np.array([[1187007992, 1187009608]]) * spans.SECOND})


@given(st.sets(st.integers(700_000_000_000_000, 2_000_000_000_000_000), max_size=8))
def test_written_segments_read_back_exactly(tmp_path_factory, edges):
    segments = np.array(sorted(edges)[: len(edges) // 2 * 2], dtype=np.int64).reshape(-1, 2)
    write_segments(path := tmp_path_factory.getbasetemp() / "written.txt", segments)
    assert read_segments(path).tolist() == segments.tolist()


PIECES = [*'\n\n  ,;"#.-e<>(', "1187000000", "1187000100", "100", "nan", "inf", "1e400", "<LIGO_LW>", "</LIGO_LW>"]


@settings(max_examples=300)
@given(st.binary(max_size=40) | st.lists(st.sampled_from(PIECES), max_size=15).map(lambda p: "".join(p).encode()))
def test_any_bytes_give_segments_or_our_own_error(tmp_path_factory, content):
    (path := tmp_path_factory.getbasetemp() / "any.txt").write_bytes(content)
    with contextlib.suppress(InputError):
        assert (np.diff(read_segments(path).ravel()) > 0).all()

import json
import os
import shutil
from datetime import UTC, datetime

import pytest

from gwgbm_workflow.workflow.graph import box
from gwgbm_workflow.workflow.graph.nodes import In, Node, Out
from gwgbm_workflow.workflow.making import write_workflow
from tests.support import run


def modes(toy):
    return [(toy.folder / name).stat().st_mode & 0o777 for name in ("sealed", "results/open_box")]


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.mark.parametrize("output", ["results/leak", "work/leak", "results/open_box_2/leak", "results/open_box"])
def test_a_graph_that_lets_a_descendant_of_coinc_out_is_refused(toy, output):
    graph = toy.graph()
    graph.nodes[-1] = Node("rank", "significance", [In("sealed/zero"), Out("sealed/rank")])
    graph.nodes.append(Node("leak", "slide_chunk", [In("sealed/rank"), Out(output)]))
    with pytest.raises(ValueError, match=f"leak .* {output}"):
        write_workflow(toy.config(), graph)


def test_all_that_knows_the_zero_lag_is_private_also_after_a_rerun(toy):
    toy.before("zero", "echo G170817; set -- G170817")
    toy.before("rank", 'cat "$1"')
    toy.make_and_run()
    shutil.rmtree(toy.folder / "results")
    (toy.folder / "sealed").chmod(0o755)
    run("run_local", toy.folder / "w.dag")

    knowing = [path for path in toy.folder.rglob("*") if path.is_file() and b"G170817" in path.read_bytes()]
    assert sorted(str(path.relative_to(toy.folder)) for path in knowing) == [
        "results/open_box/rank",
        "sealed/logs/rank.log",
        "sealed/logs/zero.log",
        "sealed/zero",
    ]
    assert modes(toy) == [0o700, 0o700]


def test_the_error_of_a_sealed_node_stays_off_the_terminal(toy):
    toy.before("rank", "echo G170817 is odd >&2; exit 1")
    for result in run("run_local", toy.make().dag, status=1), run("status", toy.folder, status=1):
        assert "G170817" not in result.stdout + result.stderr
        assert "sealed/logs/rank.log" in result.stdout + result.stderr


def test_an_unfinished_box_stays_closed(toy):
    toy.make()
    assert "5 of 5 nodes are not done" in run("open_box", toy.folder, status=2).stderr
    assert modes(toy) == [0o700, 0o700]
    assert not box.is_open(toy.folder)


def test_the_box_stays_open_until_its_content_changes(toy):
    toy.make_and_run()
    start = datetime.now(UTC).replace(microsecond=0)
    (first,) = box.open_box(toy.folder)
    assert start <= datetime.fromisoformat(first) <= datetime.now(UTC)

    toy.make_and_run()
    assert box.open_box(toy.folder) == [first]
    assert modes(toy) == [0o700, 0o755]

    toy.make(word="x")
    assert not box.is_open(toy.folder)
    assert modes(toy) == [0o700, 0o700]

    toy.make_and_run(word="x")
    box.open_box(toy.folder)
    assert json.loads((toy.folder / box.OPENED).read_text())["earlier_openings_utc"] == [first]

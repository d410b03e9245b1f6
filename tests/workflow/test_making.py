import errno
import os
import subprocess

import pytest

from gwgbm_workflow.core.errors import InputError
from gwgbm_workflow.workflow.backends import activity
from gwgbm_workflow.workflow.graph import planning
from gwgbm_workflow.workflow.graph.nodes import In, Node, Out, Raw, StagedFile
from gwgbm_workflow.workflow.making import write_workflow
from tests.support import run

SEARCH = ["rank", "slide", "zero"]
ALL = ["map", "rank", "read", "slide", "zero"]


@pytest.fixture
def done(toy):
    assert toy.make_and_run() == ALL
    return toy


def hook(toy, *arguments):
    return subprocess.run(["workflow/hook", *arguments], cwd=toy.folder, check=False).returncode


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_nothing_reruns_if_only_resources_or_the_time_of_a_table_change(done):
    os.utime(done.home / "table", (1, 1))
    assert done.make_and_run("pegasus_profile:condor|request_memory:3GB", "workflow:accounting-group:a.b") == []


@pytest.mark.parametrize(
    ("change", "reruns"),
    [({"word": "x"}, SEARCH), ({"listing": "M"}, ["map", *SEARCH]), ({"fingerprint": "1"}, ["map", *SEARCH])],
)
def test_a_change_reruns_exactly_what_descends_from_it(done, change, reruns):
    assert done.make_and_run(**change) == reruns


def test_a_table_is_judged_by_content_and_a_bulk_file_by_time(done):
    table, then = done.home / "table", (done.home / "table").stat()
    table.write_text("U")
    os.utime(table, ns=(then.st_atime_ns, then.st_mtime_ns))
    assert done.make_and_run() == ALL
    assert (done.folder / "results/closed").read_text() == "ULB<w>"

    os.utime(done.home / "bulk", (1, 1))
    assert done.make_and_run() == ["map", *SEARCH]


def test_another_version_or_an_edited_program_reruns_all(done, monkeypatch):
    monkeypatch.setattr(planning, "__version__", "99")
    assert done.make_and_run() == ALL
    with (done.home / "step").open("a") as script:
        script.write("# edited\n")
    assert done.make_and_run() == ALL


def test_a_folder_of_inputs_is_judged_by_the_files_in_it(toy):
    (toy.home / "maps/day").mkdir(parents=True)
    graph = toy.graph()
    graph.nodes.append(Node("more", "skymap", ["more", Out("store/more"), Raw(toy.home / "maps")]))
    before = write_workflow(toy.config(), graph).jobs[-1].key
    (toy.home / "maps/day/map").touch()
    assert write_workflow(toy.config(), graph).jobs[-1].key != before


def test_the_store_outlives_its_nodes(done):
    assert done.make_and_run(with_map=False) == SEARCH
    assert done.make_and_run() == SEARCH


def test_a_stored_file_is_not_reused_once_its_input_has_changed(done):
    (done.home / "table").write_text("U")
    done.make_and_run(with_map=False)
    assert done.make_and_run() == ["map", *SEARCH]


@pytest.mark.parametrize("damage", [os.unlink, lambda path: os.truncate(path, 1)])
def test_a_lost_or_damaged_output_is_made_again_with_all_that_follows_from_it(done, damage):
    damage(done.folder / "store/map")
    done.before("map", "set -- new")
    assert done.make_and_run() == ["map", *SEARCH]
    assert (done.folder / "results/open_box/rank").read_text() == "<new><w><new><w>"


def test_old_results_do_not_count_after_a_rerun_that_stopped_half_way(done):
    (done.folder / "store/read").unlink()
    assert "5 of 5 nodes are not done" in run("open_box", done.folder, status=2).stderr
    assert hook(done, "read") == 0
    (done.folder / "store/read").write_text("new")
    assert hook(done, "read", "0") == 0

    assert run("status", done.folder, status=4).stdout.splitlines()[-3].split()[:7] == ["all", *"100004"]
    run("run_local", done.folder / "w.dag")
    assert (done.folder / "results/closed").read_text() == "newLB<w>"


def test_a_node_does_not_start_from_a_file_that_a_rescue_dag_only_takes_for_done(done):
    (done.folder / "store/read").write_text("edited by hand")
    assert hook(done, "map") == 2
    assert "map failed: an output of read is gone or has changed" in run("status", done.folder, status=1).stdout


def test_stale_results_and_rescue_files_are_gone_before_anything_runs(done):
    stale = ["w.dag.rescue001", "w.dag.condor.sub", "results/.partial-1234-closed"]
    for name in (*stale, "results/my-notes"):
        (done.folder / name).touch()

    write_workflow(done.config(name="v"), done.graph(closed="results/other"))

    stale += ["w.dag", "w_parsed.ini", "results/closed", "results/open_box/rank", "logs/slide.log"]
    assert [name for name in stale if (done.folder / name).exists()] == []
    assert (done.folder / "results/my-notes").exists()
    assert (done.folder / "sealed/zero").exists()


def test_a_full_disk_leaves_the_earlier_workflow_whole(done):
    def fill(path):
        raise OSError(errno.ENOSPC, "No space left on device")

    before, graph = contents(done.folder), done.graph(word="x")
    graph.staged.append(StagedFile("inputs/large", "", fill))
    with pytest.raises(OSError, match="No space"):
        write_workflow(done.config(), graph)
    assert contents(done.folder) == before


def test_a_protected_folder_leaves_the_earlier_workflow_whole(done, monkeypatch):
    access, before = os.access, contents(done.folder)
    monkeypatch.setattr(os, "access", lambda path, mode: path != done.folder / "results" and access(path, mode))
    with pytest.raises(PermissionError, match="results"):
        done.make(word="x")
    assert contents(done.folder) == before


def test_an_input_is_never_overwritten_or_deleted(done):
    graph = done.graph()
    graph.nodes.append(Node("more", "skymap", ["more", Out("store/more"), Raw(done.folder / "results/closed")]))
    with pytest.raises(InputError, match="is an input, but this workflow would overwrite it"):
        write_workflow(done.config(), graph)

    graph.nodes[:-1] = []
    write_workflow(done.config(), graph)
    assert (done.folder / "results/closed").exists()


def test_remaking_under_a_local_run_is_refused(done, monkeypatch):
    monkeypatch.setattr(activity, "_PATIENCE_S", 0)
    with activity.locked(done.folder), pytest.raises(InputError, match="is running on this machine"):
        done.make(word="x")
    assert (done.folder / "results/closed").exists()


def test_a_swapped_program_must_exist_only_if_the_graph_uses_it(toy):
    toy.make("executables:read_gbm:${which:no_such_program}")
    with pytest.raises(InputError, match=r"\[executables\] coinc = .*no_such_program.* is not a program"):
        toy.make("executables:coinc:${which:no_such_program}")


@pytest.mark.parametrize(
    ("node", "message"),
    [
        (Node("read", "skymap", []), "repeated"),
        (Node("a+b", "skymap", []), "not plain"),
        (Node("x", "skymap", [Out("store/map")]), "written twice"),
        (Node("x", "skymap", [Out("store/map/x")]), "inside another output"),
        (Node("x", "skymap", [Out("../x")]), "not a plain relative path"),
        (Node("x", "skymap", [In("store/x")]), "nothing writes"),
        (Node("x", "skymap", [In("store/x"), Out("store/x")]), "comes before"),
    ],
)
def test_a_faulty_graph_is_refused_before_anything_is_written(toy, node, message):
    graph = toy.graph()
    graph.nodes.append(node)
    with pytest.raises(ValueError, match=message):
        write_workflow(toy.config(), graph)
    assert not toy.folder.exists()


def test_dagmans_script_skips_done_nodes_and_distrusts_leftovers(done):
    done.make(word="x")
    (done.folder / "results/closed").write_text("left by a killed job")
    assert hook(done, "map") == 100
    assert hook(done, "slide") == 0
    assert hook(done, "slide", "0") == 1  # it claims success, but wrote nothing
    assert [hook(done, "slide", status) for status in ("2", "-9", "-1002")] == [2, 1, 1]
    (done.home / "table").write_text("edited")
    assert hook(done, "read") == 2

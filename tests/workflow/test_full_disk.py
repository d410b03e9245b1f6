"""Writes that really fail, under a limit on the size of files."""

import errno
import resource
from contextlib import contextmanager

import numpy as np
import pytest

from gwgbm_workflow.core import atomic
from gwgbm_workflow.store import hdf
from tests import small, workflows
from tests.support import run

SHAPES = {"one large array": (1, 10**6), "buffered arrays": (40, 1000), "many small arrays": (400, 30)}


@pytest.fixture(autouse=True)
def no_bytecode(monkeypatch):
    """Under the limit, Python would leave truncated .pyc files."""
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")


@contextmanager
def file_size_limit(size):
    """Child processes inherit it."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_failed_write_is_an_error_even_if_there_is_room_again_at_the_end(tmp_path, shape):
    (path := tmp_path / "result.hdf").write_text("earlier")
    count, length = SHAPES[shape]
    with pytest.raises(OSError, match="too large") as caught, hdf.create(path, "test") as file, file_size_limit(50_000):
        for number in range(count):
            file[f"array {number}"] = np.ones(length)
    assert (caught.value.errno, caught.value.filename) == (errno.EFBIG, str(path))
    assert {left: left.read_text() for left in tmp_path.iterdir()} == {path: "earlier"}


def test_a_folder_is_never_there_in_part(tmp_path, monkeypatch):
    def killed(folder):
        (folder / "a").unlink()
        raise KeyboardInterrupt

    (path := tmp_path / "pages").mkdir()
    for name in "ab":
        (path / name).touch()
    monkeypatch.setattr(atomic.shutil, "rmtree", killed)
    with pytest.raises(KeyboardInterrupt), atomic.replacing(path) as scratch:
        (scratch / "new").mkdir(parents=True)
    assert [child.name for child in path.iterdir()] == ["new"]


def test_a_run_that_runs_out_of_room_says_so_and_resumes(tmp_path):
    made = workflows.make(tmp_path / "run", small.simulate(tmp_path / "data"))
    with file_size_limit(8000):
        report = run("run_local", made.dag, "-j", 1, status=1).stderr
    assert "error: store/GW_CANDIDATES.hdf: File too large. Check the path, its permissions and the free" in report
    assert list((made.folder / "store").iterdir()) == []
    workflows.run_nodes(made, skip=workflows.PAGES)
    assert workflows.Tables(made.folder).foreground

"""Outputs that appear whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def remove(path: Path) -> None:
    """Delete a file or a whole folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    elif os.path.lexists(path):  # a read-only disk objects even to deleting what is not there
        path.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch name to write a file or folder under; it takes the place of ``path`` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch, earlier = (path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}") for _ in range(2))
    try:
        yield scratch
        if scratch.is_dir() and os.path.lexists(path):
            os.replace(path, earlier)  # deleted in place, a folder would be there in part for a while
        os.replace(scratch, path)
    except OSError as error:
        if error.errno and str(error.filename or scratch).startswith(str(scratch)):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
        raise
    finally:
        remove(scratch)
        remove(earlier)


def write_text(path: Path, text: str) -> None:
    """Write a whole UTF-8 text file."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")

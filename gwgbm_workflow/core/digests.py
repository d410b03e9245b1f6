"""Short texts that change when a file or a value does."""

import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path


def of_value(value: object) -> str:
    """Digest anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def of_content(path: Path) -> str:
    """Digest a file's bytes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def of_stat(path: Path) -> str:
    """Stand for a file's size and modification time, or for those of all files in a folder. Empty if it is absent."""
    if path.is_dir():
        return of_value({child.name: of_stat(child) for child in path.iterdir()})
    try:
        stat = path.stat()
    except FileNotFoundError:
        return ""
    return f"{stat.st_size} bytes at {stat.st_mtime_ns} ns"


def stamp(path: Path | str) -> tuple[int, int]:
    """Return a file's size and modification time, or zeros if it is missing."""
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return 0, 0
    return status.st_size, status.st_mtime_ns


def of_files(paths: Iterable[Path | str]) -> str:
    """Digest the names, sizes and modification times of many files."""
    digest = hashlib.sha256()
    for path in paths:
        digest.update(ascii((str(path), *stamp(path))).encode())
    return digest.hexdigest()

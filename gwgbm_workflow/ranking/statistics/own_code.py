"""Loading and calling a user's statistic, so that a fault in it ends in one message that names its line."""

import functools
import hashlib
import sys
import traceback
import types
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...core.errors import InputError
from . import custom


def _place(error: BaseException) -> str:
    """Return the innermost line of the user's own code in which an error arose."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: "
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if Path(frame.filename).parent != Path(__file__).parent]
    lines = [frame.lineno for frame in own if frame.filename == own[0].filename]
    return f"{own[0].filename}, line {lines[-1]}: " if own else ""


@contextmanager
def guarded(name: str) -> Iterator[None]:
    """Turn any error of the code that the block calls into an InputError, whose cause it stays."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        what = error.msg if isinstance(error, SyntaxError) else error
        remedy = "Correct it."
        if isinstance(error, ImportError):
            remedy = "Only this file travels with the jobs, so it can import only what is installed."
        raise InputError(
            f"{_place(error)}the statistic {name} fails with {type(error).__name__}: {what}. {remedy}"
        ) from error


def checksum(source: bytes) -> str:
    return hashlib.sha256(source).hexdigest()


@functools.lru_cache(32)
def load(path: Path, source: bytes, name: str) -> custom.Statistic:
    """Run the ``source`` of a file as a module of its own, and return an instance of the class ``name`` in it."""
    module = types.ModuleType(f"gwgbm_statistic_{checksum(source)[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # a dataclass looks for its module there
    with guarded(name):
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    kinds = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, custom.Statistic) and value is not custom.Statistic
    }
    if name not in kinds:
        remedy = f"Choose among {', '.join(kinds)}" if kinds else f"Write: class {name}(api.Statistic)"
        raise InputError(f"{path}: has no subclass of gwgbm_workflow.api.Statistic named {name}. {remedy}.")
    with guarded(name):
        return kinds[name]()

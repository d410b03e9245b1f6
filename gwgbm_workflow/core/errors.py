"""The errors that users are meant to read."""

from collections.abc import Iterator
from contextlib import contextmanager

BAD_INPUT_EXIT = 2
"""Exit status for bad input, as argparse uses for bad flags. Neither back end retries it."""


class InputError(ValueError):
    """Bad input. The message says where, what was found and what to do, one line per problem."""


class NetworkError(OSError):
    """A fault of a server or of the network, which a later try may not meet. The message is complete."""


@contextmanager
def collect(problems: list[str]) -> Iterator[None]:
    """Add an InputError raised in the block to ``problems``, so that several are reported at once."""
    try:
        yield
    except InputError as error:
        problems.append(str(error))

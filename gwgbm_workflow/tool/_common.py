"""What every executable shares: its parser, its flags from the option table, and its way of failing."""

import argparse
import functools
import io
import os
import signal
import sys
from collections.abc import Callable, Collection
from typing import Any

from .. import __version__
from ..core import installed
from ..core.errors import BAD_INPUT_EXIT, InputError, NetworkError
from ..core.options import Configured, column_pair, plain_name, words

Main = Callable[[list[str] | None], None]


def base_parser(module: str, description: str | None) -> argparse.ArgumentParser:
    """Return the parser of the executable that ``module`` (its ``__name__``) implements."""
    p = argparse.ArgumentParser(prog=f"gwgbm_{module.rpartition('.')[2]}", description=description, allow_abbrev=False)
    p.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    return p


def argument_type(kind: Callable[[str], Any]) -> Callable[[str], Any]:
    """Let argparse report a bad value in the words of ``kind``."""

    def convert(text: str) -> Any:
        try:
            return kind(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(f"{text!r} {error}") from None

    return convert


def add_options(p: argparse.ArgumentParser, section: str, *keys: str, but: Collection[str] = ()) -> None:
    """Add the named ini keys of a section, or all of them ``but`` some, as flags."""
    from .. import options

    for option in options.select(section, *keys):
        if option.key in but:
            continue
        default = "" if option.default is None else f"; default: {option.default}"
        p.add_argument(
            f"--{option.key}",
            type=argument_type(option.kind),
            nargs="+" if option.many else None,
            action="extend" if option.many and option.kind in (words, column_pair) else "store",
            default=option.value(option.default_words),
            help=f"{option.help} ({option.kind.__doc__}{default})".replace("%", "%%"),
        )
        p.set_defaults(ini_keys=[*(p.get_default("ini_keys") or ()), (section, option.key)])


def configuration(args: argparse.Namespace) -> Configured:
    """Return the values of the flags that ``add_options`` added."""
    from ..options import Values

    return Values({(section, key): getattr(args, key.replace("-", "_")) for section, key in args.ini_keys})


def add_source_name(p: argparse.ArgumentParser) -> None:
    """Add the flag that says whose triggers a job stores."""
    what = "name of the source, in a search of several"
    p.add_argument("--source-name", type=argument_type(plain_name), metavar="NAME", help=what)


def add_out_of_reach(p: argparse.ArgumentParser) -> None:
    """Add the flag that names the time whose triggers need no maps."""
    what = "start and end of each stretch that no slide brings near the other instrument's time: no map is read there"
    p.add_argument("--out-of-reach", type=int, nargs=2, action="append", default=[], metavar="GPS", help=what)


def printable(text: str) -> str:
    """Return a user's text such that it cannot steer the terminal."""
    return text if text.isprintable() else ascii(text)


def reports_input_errors(main: Main) -> Callable[..., None]:
    """Turn bad input and faults of the file system or network into one message on stderr and a non-zero exit."""
    name = f"gwgbm_{main.__module__.rpartition('.')[2]}"

    @functools.wraps(main)
    def guarded(argv: list[str] | None = None) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal's encoding may lack a letter of a user's id
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            installed.check_job(main.__module__)
            try:
                main(argv)
            finally:
                sys.stdout.flush()
        except BrokenPipeError:  # the reader, such as head, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more as it ends
            sys.exit(128 + signal.SIGPIPE)
        except InputError as error:
            print(f"{name}: error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT_EXIT)
        except NetworkError as error:
            print(f"{name}: error: {error}", file=sys.stderr)
            sys.exit(1)
        except OSError as error:
            # Not the bad-input status: another try, or another machine, may succeed.
            cause = f"{error.filename}: {os.strerror(error.errno)}" if error.filename and error.errno else error
            print(f"{name}: error: {cause}. Check the path, its permissions and the free space.", file=sys.stderr)
            sys.exit(1)
        except KeyboardInterrupt:
            sys.exit(130)

    return guarded

"""The syntax of ini files: PyCBC's, with later files overriding earlier ones. What keys mean is in config.py."""

import configparser
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from pycbc.types.config import InterpolatingConfigParser

from ...core.errors import InputError, collect
from ...formats.files import opened, text_lines

MAX_INI_BYTES = 16 * 2**20
MAX_REFERENCE_DEPTH = 20

_QUOTED = r""""(?:[^"]|"")*+"|'[^']*'"""
_COMMENT = re.compile(rf"(?<![^\s=:])({_QUOTED})|(?:^|\s)[;#].*")
_WORD = re.compile(rf"(?:{_QUOTED})(?!\S)|\S+")
_SWALLOWED_LINE = re.compile(r"\n([\w|+.-]+\s*=(?![=?!]).*|\[[\w&-]+\]$)", re.MULTILINE)
_REFERENCE = re.compile(r"\$\{(?!which:)([^${}]*)\}")

Key = tuple[str, str]


@dataclass(frozen=True)
class Setting:
    """A value as text, the file or flag that gave it, and the folder that a relative path in it starts from."""

    text: str
    origin: str
    folder: Path


@dataclass
class Ini:
    """The settings of all files and flags together."""

    settings: dict[Key, Setting] = field(default_factory=dict)
    sections: dict[str, str] = field(default_factory=dict)
    """The origin of each section, empty ones included."""
    referenced: set[Key] = field(default_factory=set)
    """Keys that other values quote, which may therefore have any name."""

    def set(self, section: str, key: str, setting: Setting) -> None:
        self.sections.setdefault(section, setting.origin)
        self.settings[section, key] = setting


class _Parser(InterpolatingConfigParser):
    """PyCBC's parser without its constructor, which copies the shell's environment and treats % as special."""

    def __init__(self) -> None:
        configparser.ConfigParser.__init__(self, interpolation=None, default_section="\n")
        self.optionxform = str


def unquote(text: str) -> str:
    """Remove one pair of quotes around the whole text. Within double quotes, two in a row stand for one."""
    if not re.fullmatch(_QUOTED, text):
        return text
    return text[1:-1].replace('""', '"') if text[0] == '"' else text[1:-1]


def quote(text: str) -> str:
    """Write a word so that it reads back whole."""
    return '"' + text.replace('"', '""') + '"' if re.search(r"""^[;#]|[\s"']""", text) else text


def split(text: str) -> list[str]:
    """Split a list at the spaces outside quotes.

    >>> split('''a.csv "my runs/b.csv" it's.csv''')
    ['a.csv', 'my runs/b.csv', "it's.csv"]
    """
    return [unquote(word) for word in _WORD.findall(text)]


def _locate(name: Path) -> Path:
    """Return the user's file, or else the shipped ini of that bare name."""
    package = Path(__file__).parents[2]
    shipped = package / "ini" if (package / "ini").is_dir() else package.with_name("ini")  # installed, or a checkout
    if name.exists():
        return name
    for candidate in shipped.glob("*.ini"):
        if str(name) in (candidate.name, candidate.stem):
            return candidate
    names = ", ".join(sorted(candidate.name for candidate in shipped.glob("*.ini")))
    raise InputError(f"{name}: no such file. Check the path, or name a shipped file: {names}.")


def _read_text(path: Path) -> str:
    with opened(path) as file:
        data = file.read(MAX_INI_BYTES + 1)
    if len(data) > MAX_INI_BYTES:
        raise InputError(f"{path}: is over {MAX_INI_BYTES // 2**20} MB, the limit for an ini file. Name an ini file.")
    return "".join(text_lines(path, data))


def _parse(text: str, origin: str) -> _Parser:
    lines = [_COMMENT.sub(lambda match: match[1] or "", line) for line in text.split("\n")]
    parser = _Parser()
    try:
        parser.read_file(lines, origin)
        parser.split_multi_sections()
        parser.populate_shared_sections()
    except configparser.DuplicateOptionError as error:
        raise InputError(
            f"{origin}, line {error.lineno}: [{error.section}] {error.option} is given twice. Keep one."
        ) from None
    except configparser.DuplicateSectionError as error:
        raise InputError(f"{origin}, line {error.lineno}: [{error.section}] starts twice. Join the two.") from None
    except configparser.MissingSectionHeaderError as error:
        raise InputError(
            f"{origin}, line {error.lineno}: {error.line[:80]!r} comes before any [section]. "
            "Put it in one, or start the line with ; to make it a comment."
        ) from None
    except configparser.ParsingError as error:
        raise InputError(
            "\n".join(
                f"{origin}, line {number}: {lines[number - 1][:80]!r} is neither [section] nor key = value. "
                "Write a bare flag as 'key =', and start a comment with ; or #."
                for number, _ in error.errors[:10]
            )
        ) from None
    except ValueError as error:
        raise InputError(f"{origin}: a shared section gives a key twice. Keep one. ({error})") from None
    except AssertionError:
        raise InputError(f"{origin}: a key of [sharedoptions] lacks its [sharedoptions-KEY] section. Add it.") from None
    return parser


def add_text(ini: Ini, text: str, origin: str, folder: Path, problems: list[str]) -> None:
    """Lay one file's settings over those already there."""
    parser = _parse(text, origin)
    for header in parser.sections():
        section = header.strip()
        ini.sections.setdefault(section, origin)
        for key, value in parser.items(header):
            if swallowed := _SWALLOWED_LINE.search(value):
                problems.append(
                    f"{origin}: {swallowed[1][:80]!r} is indented, so it would join the value of [{section}] {key}. "
                    "Remove the indent."
                )
                value = value[: swallowed.start()]
            ini.set(section, key, Setting(re.sub(r"\n+", " ", value).strip(), origin, folder))


def _delete(ini: Ini, word: str) -> None:
    section, _, key = word.partition(":")
    if section not in ini.sections:
        raise InputError(f"--config-delete {word}: no file has a section [{section}]. Check its spelling.")
    if key and (section, key) not in ini.settings:
        raise InputError(f"--config-delete {word}: no file gives [{section}] {key}. Check its spelling.")
    ini.settings = {(s, k): v for (s, k), v in ini.settings.items() if s != section or (key and k != key)}
    if not key:
        del ini.sections[section]


def _override(ini: Ini, word: str) -> None:
    section, key, value = (part.strip() for part in [*word.split(":", 2), "", ""][:3])
    if not section or not key:
        raise InputError(f"--config-overrides: {word!r} is not SECTION:KEY:VALUE.")
    ini.set(section, key, Setting(value, "--config-overrides", Path.cwd()))


def _expand(ini: Ini, trail: tuple[Key, ...], done: dict[Key, str]) -> str:
    """Return the value of the last key in ``trail`` with its references filled in.

    PyCBC's own interpolation never returns from a value that refers to itself.
    """
    size = 0

    def look_up(match: re.Match[str]) -> str:
        nonlocal size
        section, _, key = match[1].rpartition("|")
        target = (section or trail[-1][0], key)
        if target in trail:
            raise ValueError(f"refers to itself through {match[0]}. Write the value out")
        if len(trail) > MAX_REFERENCE_DEPTH:
            raise ValueError(f"nests references more than {MAX_REFERENCE_DEPTH} deep. Write the value out")
        if target in ini.settings:
            ini.referenced.add(target)
            value = unquote(_expand(ini, (*trail, target), done))
        elif section == "environment" and key in os.environ:
            value = os.environ[key]
        else:
            raise ValueError(
                f"refers to {match[0]}, which is not set. Write ${{key}}, ${{section|key}} or ${{environment|NAME}}"
            )
        if (size := size + len(value)) > MAX_INI_BYTES:
            raise ValueError("grows too long as its references are filled in. Write the value out")
        return value

    if trail[-1] not in done:
        done[trail[-1]] = _REFERENCE.sub(look_up, ini.settings[trail[-1]].text)
    return done[trail[-1]]


def interpolate(ini: Ini) -> dict[Key, str]:
    """Fill in every reference. Return what is wrong with each key for which that fails."""
    done: dict[Key, str] = {}
    faults = {}
    for key in ini.settings:
        try:
            _expand(ini, (key,), done)
        except ValueError as error:
            faults[key] = str(error)
    ini.settings.update({key: replace(ini.settings[key], text=text) for key, text in done.items()})
    return faults


def read(files: Sequence[Path | str], overrides: Iterable[str], deletes: Iterable[str], problems: list[str]) -> Ini:
    """Read the files in order, then delete, then override.

    Raise InputError if a file cannot be read at all, since each of its keys would then seem to be missing.
    """
    ini = Ini()
    unreadable: list[str] = []
    for name in files:
        with collect(unreadable):
            path = _locate(Path(os.path.expanduser(name)))
            add_text(ini, _read_text(path), str(name), path.absolute().parent, problems)
    if unreadable:
        raise InputError("\n".join(unreadable + problems))
    for change, words in ((_delete, deletes), (_override, overrides)):
        for word in words:
            with collect(problems):
                change(ini, word)
    return ini

"""What an option is, and the kinds of value it can take.

A kind turns text into a value, or raises ValueError with words that follow "<value> ".
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol


@dataclass(frozen=True)
class Option:
    """One ini key. It is also the flag ``--key`` of each executable that uses it."""

    section: str
    key: str
    kind: Callable[[str], Any]
    default: str | None
    help: str
    many: bool = False
    """Whether it takes a list of values separated by spaces."""

    @property
    def default_words(self) -> list[str] | None:
        if self.default is None:
            return None
        return self.default.split() if self.many else [self.default]

    def value(self, words: list[str] | None) -> Any:
        """Return what some checked words stand for."""
        if words is None:
            return None
        return [self.kind(word) for word in words] if self.many else self.kind(words[0])


class Configured(Protocol):
    """The values of options by section and key, be they from ini files, from flags or from Python."""

    def __getitem__(self, key: tuple[str, str]) -> Any: ...

    def given(self, section: str, key: str) -> bool:
        """Say whether a key was set to something other than its default."""

    def where(self, section: str, key: str) -> str:
        """Name a key for a message."""


def number(text: str) -> float:
    """a number"""
    try:
        value = float(text)
    except ValueError:
        raise ValueError("is not a number") from None
    if not math.isfinite(value):
        raise ValueError("is not a finite number")
    return value


def positive(text: str) -> float:
    """a number above 0"""
    if (value := number(text)) <= 0:
        raise ValueError("must be above 0")
    return value


def non_negative(text: str) -> float:
    """a number, 0 or more"""
    if (value := number(text)) < 0:
        raise ValueError("must not be negative")
    return value


def fraction(text: str) -> float:
    """a number from 0 to 1"""
    if not 0 <= (value := number(text)) <= 1:
        raise ValueError("must be from 0 to 1")
    return value


def share(text: str) -> float:
    """a number between 0 and 1"""
    if (value := positive(text)) >= 1:
        raise ValueError("must be below 1")
    return value


def switch(text: str) -> bool:
    """yes or no"""
    if text.lower() in ("", "yes", "true", "on", "1"):  # PyCBC writes a bare flag as "key ="
        return True
    if text.lower() in ("no", "false", "off", "0"):
        return False
    raise ValueError("must be yes or no")


def plain_name(text: str) -> str:
    """up to 80 letters, digits, dashes and underscores"""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,79}", text):
        raise ValueError(f"must be {plain_name.__doc__}, and start with a letter or a digit")
    return text


def words(text: str) -> str:
    """text"""
    return text


def path(text: str) -> Path:
    """an existing file or folder"""
    return Path(text)


def column_pair(text: str) -> tuple[str, str]:
    """two words with a colon between them"""
    first, colon, second = text.partition(":")
    if not (first.strip() and colon):
        raise ValueError("must be two words with a colon between them and no space, such as gps_time:time")
    return first.strip(), second.strip()


class DetectorFile(NamedTuple):
    detector: str
    path: Path


def detector_file(text: str) -> DetectorFile:
    """DETECTOR:FILE"""
    if not (match := re.fullmatch(r"([A-Za-z]\d):(.+)", text)):
        raise ValueError("must be a detector and a file, such as H1:segments/H1.txt")
    return DetectorFile(match[1].upper(), Path(match[2]))


class ClassFile(NamedTuple):
    """A class in a user's Python file."""

    path: Path
    name: str

    def __str__(self) -> str:
        return f"{self.path}:{self.name}"


def class_file(text: str) -> ClassFile:
    """FILE.py:NAME"""
    if not (match := re.fullmatch(r"(.+\.[Pp][Yy]) *: *([A-Za-z]\w{0,59})", text, re.ASCII)):
        raise ValueError("must be a Python file and the name of a class in it, such as mine.py:Hardness")
    return ClassFile(Path(match[1]), match[2])


def new_path(text: str) -> Path:
    """a path, which need not exist yet"""
    return Path(text)


def _described(kind: Callable[[str], Any], description: str) -> Callable[[str], Any]:
    kind.__doc__ = description
    return kind


def whole(low: int, high: int) -> Callable[[str], Any]:
    """Return the kind of a whole number from ``low`` to ``high``."""
    description = f"a whole number from {low} to {high}"

    def kind(text: str) -> int:
        value = number(text)
        if value != int(value) or not low <= value <= high:
            raise ValueError(f"must be {description}")
        return int(value)

    return _described(kind, description)


def choice(*names: str) -> Callable[[str], Any]:
    """Return the kind of one of ``names``, in any letter case."""

    def kind(text: str) -> str:
        if text.lower() not in names:
            raise ValueError(f"must be one of {', '.join(names)}")
        return text.lower()

    return _described(kind, " | ".join(names))


def word_or(word: str, other: Callable[[str], Any]) -> Callable[[str], Any]:
    """Return the kind of ``word``, which gives None, or else a value of the kind ``other``."""

    def kind(text: str) -> Any:
        try:
            return None if text.lower() == word else other(text)
        except ValueError as error:
            raise ValueError(f"{error} (or write {word})") from None

    return _described(kind, f"{word}, or {other.__doc__}")

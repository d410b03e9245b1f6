"""The configuration: every key checked against the option table, and all problems reported at once."""

import copy
import dataclasses
import difflib
import glob
import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__, options
from ...core.errors import InputError, collect
from ...core.limits import MAX_GPS_S
from ...core.options import ClassFile, DetectorFile, Option, detector_file, new_path, path, plain_name, switch
from ...formats.times import gps_faults
from ...options.workflow import OPTIONAL_SECTIONS
from ..graph.nodes import Argument, Raw
from . import ini, profiles
from .ini import Ini, Key, Setting

FORMAT_VERSION = 1
MODEL_SECTIONS = {"gw": "qg_kde", "gamma": "qgamma_kde"}
_NAMED = re.compile(rf"(workflow-gw|workflow-gamma|{'|'.join(MODEL_SECTIONS.values())})-(.+)")
"""A source's own section, which is laid over the one without its name."""
_OF_ALL_SOURCES = {("workflow-gamma", "nside")}


def _unnamed(section: str) -> str:
    return match[1] if (match := _NAMED.fullmatch(section)) else section


def _nearest(word: str, choices: Iterable[str]) -> str:
    return difflib.get_close_matches(word[:100].lower(), list(choices), n=1, cutoff=0)[0]


def _find_paths(option: Option, word: str, folder: Path) -> list[str]:
    """Make a path absolute, expanding ``~``, and expanding a pattern unless a file has that very name."""
    word = os.path.expanduser(word)
    if option.kind is new_path or os.path.exists(folder / word):
        return [_tidy(folder / word)]
    found = sorted(_tidy(folder / name) for name in glob.glob(word, root_dir=folder, recursive=True))
    if not found:
        raise ValueError(f"names no file: {folder / word} does not exist. Correct the path")
    if len(found) > 1 and not option.many:
        raise ValueError(f"matches {len(found)} files, and this key takes one. Narrow the pattern")
    return found


def _names_files(option: Option, text: str, folder: Path) -> bool:
    try:
        return bool(_find_paths(option, text, folder))
    except (ValueError, OSError):
        return False


def _tidy(place: Path) -> str:
    """Remove ``..`` as the file system would, but keep the file's own name even if it is a link."""
    return str(place.parent.resolve() / place.name if ".." in place.parts else place)


def _words(option: Option, setting: Setting) -> list[str]:
    """Return the checked words of a value, with absolute paths."""
    text = ini.unquote(setting.text)
    if not text.strip():
        if option.kind is switch:
            return ["yes"]
        raise ValueError("has no value. Give one, or remove the key")
    is_one_file = option.kind is path and " " in text and _names_files(option, text, setting.folder)
    # A list of these that is quoted whole would pass below as one detector's file, with spaces in its name.
    if option.kind is detector_file and text != setting.text and re.search(r" [A-Za-z]\d:", text):
        return _words(option, dataclasses.replace(setting, text=text))
    words: list[str] = []
    for word in ini.split(setting.text) if option.many and not is_one_file else [text]:
        try:
            value = option.kind(word)
        except ValueError as error:
            if option.many and word == text != setting.text and len(ini.split(text)) > 1:  # a list quoted whole
                return _words(option, dataclasses.replace(setting, text=text))
            raise ValueError(f"= {word[:80]} {error}") from None
        if isinstance(value, DetectorFile):
            words += [f"{value.detector}:{found}" for found in _find_paths(option, str(value.path), setting.folder)]
        elif isinstance(value, ClassFile):
            one = dataclasses.replace(option, many=False)
            words += [f"{found}:{value.name}" for found in _find_paths(one, str(value.path), setting.folder)]
        else:
            words += _find_paths(option, word, setting.folder) if isinstance(value, Path) else [word]
    return words


def _argument(option: Option, word: str) -> Argument:
    value = option.kind(word)
    if isinstance(value, DetectorFile):
        return Raw(value.path, prefix=f"{value.detector}:")
    if isinstance(value, ClassFile):
        return Raw(value.path, suffix=f":{value.name}")
    return Raw(value) if option.kind is path else word


class Config:
    """Checked values by section and key: ``config["coinc", "window"]``."""

    def __init__(self, source: Ini, name: str, output_dir: Path) -> None:
        self.name = name
        self.output_dir = output_dir
        self._source = source
        self._words: dict[Key, list[str]] = {}
        self._free: dict[str, dict[str, str]] = {section: {} for section in profiles.sections()}
        self.source_name = ""
        """The source that this is the configuration of, if sources have names."""
        self._own: dict[str, str] = {}
        """That source's sections, by the unnamed ones."""

    @classmethod
    def saved(cls, path: Path, name: str) -> "Config":
        """Read a workflow's resolved ini. It was checked when it was written, and the files it names may be gone."""
        problems: list[str] = []
        config = cls(ini.read([path], (), (), problems), name, path.parent)
        if problems:
            raise InputError(f"{problems[0]} Make the workflow again.")
        for (section, key), setting in config._source.settings.items():
            if option := options.declared().get((_unnamed(section), key)):
                config._words[section, key] = ini.split(setting.text) if option.many else [ini.unquote(setting.text)]
        return config

    def names(self, section: str) -> list[str]:
        """Return NAME for each section [section-NAME], in the order given."""
        return [match[2] for each in self._source.sections if (match := _NAMED.fullmatch(each)) and match[1] == section]

    def renamed(self, source_name: str) -> "Config":
        other = copy.copy(self)
        other.source_name = source_name
        return other

    def sources(self, instrument: str) -> list["Config"]:
        """Return the configuration as each named source of an instrument sees it, or else this one."""
        found = [self.renamed(name) for name in self.names(f"workflow-{instrument}")]
        for own in found:
            own._own = {s: f"{s}-{own.source_name}" for s in (f"workflow-{instrument}", MODEL_SECTIONS[instrument])}
        return found or [self]

    def own(self, name: str) -> str:
        """Set a node's name, or a file's path, apart from those of other sources."""
        stem, ending = os.path.splitext(name)
        return f"{stem}--{self.source_name}{ending}" if self.source_name else name

    def name_flag(self) -> list[Argument]:
        """Return the flag by which a job marks its triggers as this source's."""
        return ["--source-name", self.source_name] if self.source_name else []

    def __getitem__(self, key: Key) -> Any:
        option = options.declared()[key]
        return option.value(self._words_of(option))

    def given(self, section: str, key: str) -> bool:
        """Say whether the user set a key to something other than its default.

        A default that is written out does not count, so that the resolved ini means what its sources did.
        """
        option = options.declared()[section, key]
        if option.default is None:
            return self._words_of(option) is not None
        return bool(self[section, key] != option.value(option.default_words))

    def has_section(self, section: str) -> bool:
        return section in self._source.sections or self._own.get(section) in self._source.sections

    def where(self, section: str, key: str) -> str:
        """Name a key, and the file that gave it, for a message."""
        own = self._own.get(section, section)
        if own in self._source.sections and ((own, key) in self._source.settings or (section, key) not in self._words):
            section = own
        setting = self._source.settings.get((section, key))
        return f"{setting.origin}: [{section}] {key}" if setting else f"[{section}] {key}"

    def flags(self, section: str, *keys: str) -> list[Argument]:
        """Return the flags of the named keys, or of all the section's, that have a value."""
        arguments: list[Argument] = []
        for option in options.select(section, *keys):
            words = self._words_of(option)
            if not words:
                continue
            if any(word.startswith("-") for word in words):  # argparse would take it for a flag
                arguments += [f"--{option.key}={word}" for word in words]
            else:
                arguments += [f"--{option.key}", *(_argument(option, word) for word in words)]
        return arguments

    def files(self) -> dict[Key, list[Path]]:
        """Return the user's files and folders, by the key that names them."""
        found = {}
        for key in dict.fromkeys([*options.declared(), *self._words]):
            option = options.declared()[_unnamed(key[0]), key[1]]
            arguments = [_argument(option, word) for word in self._words.get(key, ())]
            if paths := [argument.path for argument in arguments if isinstance(argument, Raw)]:
                found[key] = paths
        return found

    def replace(self, section: str, key: str, text: str, origin: str = "the workflow") -> "Config":
        """Return a copy with one value changed. Messages name its ``origin``."""
        other, section = copy.deepcopy(self), self._own.get(section, section)
        other._source.set(section, key, Setting(text, origin, Path.cwd()))
        other._accept(section, key)
        return other

    def profile(self, executable: str, namespace: str) -> dict[str, str]:
        """Return an executable's ``namespace|key`` settings: its own profile over the common one."""
        merged = self._free[profiles.PROFILE] | self._free.get(f"{profiles.PROFILE}-{executable}", {})
        pairs = ((*key.split("|"), value) for key, value in merged.items())
        return {key if space == "env" else key.lower(): value for space, key, value in pairs if space == namespace}

    def executable(self, name: str) -> str | None:
        """Return the program that [executables] puts in place of ``gwgbm_<name>``, if any."""
        return self._free[profiles.EXECUTABLES].get(name)

    def text(self) -> str:
        """Return the resolved ini: defaults written out, paths absolute, references filled in."""
        sections: dict[str, dict[str, str]] = {}
        for (section, key), option in options.declared().items():
            if self.has_section(section):
                sections.setdefault(section, {})
            if (words := self._words_of(option)) and (self.has_section(section) or section not in OPTIONAL_SECTIONS):
                sections.setdefault(section, {})[key] = "\n    ".join(map(ini.quote, words))
        for section in filter(_NAMED.fullmatch, self._source.sections):
            own = {key: words for (each, key), words in self._words.items() if each == section}
            sections[section] = {key: "\n    ".join(map(ini.quote, words)) for key, words in own.items()}
        for section, values in self._free.items():
            if values:
                sections[section] = {k: v if "|" in k and k[:4] != "env|" else ini.quote(v) for k, v in values.items()}
        lines = [f"; Resolved by gwgbm_workflow {__version__}; format version {FORMAT_VERSION}"]
        for section, values in sections.items():
            lines += ["", f"[{section}]", *(f"{key} = {value}" for key, value in values.items())]
        return "\n".join(lines) + "\n"

    def _words_of(self, option: Option) -> list[str] | None:
        shared = self._words.get((option.section, option.key), option.default_words)
        return self._words.get((self._own.get(option.section, ""), option.key), shared)

    def _accept(self, section: str, key: str) -> None:
        """Check one setting of a known section and take it in."""
        setting = self._source.settings[section, key]
        try:
            if not setting.text.replace("\t", " ").isprintable():
                raise ValueError("holds a line break or another character that cannot be printed. Retype the value")
            if section != _unnamed(section) and (_unnamed(section), key) in _OF_ALL_SOURCES:
                raise ValueError(f"holds for all sources alike. Move it to [{_unnamed(section)}]")
            if option := options.declared().get((_unnamed(section), key)):
                self._words[section, key] = _words(option, setting)
            elif section == profiles.EXECUTABLES and key in profiles.node_types():
                self._free[section][key] = profiles.executable_path(ini.unquote(setting.text), setting.folder)
            elif (section, key) in self._source.referenced and "|" not in key:
                return
            elif section in self._free and section != profiles.EXECUTABLES:
                # A submit command keeps its quotes: they make a ClassAd string.
                text = ini.unquote(setting.text) if key.startswith("env|") else setting.text
                self._free[section][key] = profiles.profile_value(key, text)
            else:
                raise ValueError(f"is not a known key. {_suggest_key(_unnamed(section), key)}")
        except ValueError as error:
            raise InputError(f"{self.where(section, key)} {error}.") from None


def _suggest_key(section: str, key: str) -> str:
    if homes := [f"[{s}]" for s, k in options.declared() if k == key]:
        return f"It belongs in {' or '.join(homes)}"
    keys = (
        profiles.node_types() if section == profiles.EXECUTABLES else [k for s, k in options.declared() if s == section]
    )
    return f"The nearest is {_nearest(key, keys)}"


def _resolve(source: Ini, name: str, output_dir: Path, problems: list[str]) -> tuple[Config, list[Key]]:
    """Return the configuration, in which bad settings are left out, and the keys of those."""
    config = Config(source, name, output_dir)
    faults = ini.interpolate(source)
    problems += [f"{config.where(*key)} {fault}." for key, fault in faults.items()]
    known = {section for section, _ in options.declared()} | set(profiles.sections())
    for section, origin in source.sections.items():
        if match := _NAMED.fullmatch(section):
            try:
                known.add(f"{match[1]}-{plain_name(match[2])}")
            except ValueError as error:
                problems.append(f"{origin}: the name in [{section[:120]}] {error}. Rename it.")
        elif section not in known and not any(s == section for s, _ in source.referenced):
            problems.append(
                f"{origin}: [{section}] is not a known section. The nearest is [{_nearest(section, known)}]."
            )
    for section, key in source.settings:
        if section in known and (section, key) not in faults:
            with collect(problems):
                config._accept(section, key)
    return config, [
        key for key in source.settings if (_unnamed(key[0]), key[1]) in options.declared() and key not in config._words
    ]


def _check_whole(config: Config) -> list[str]:
    problems = []
    if not re.fullmatch(r"\w[\w.-]{0,99}", config.name, re.ASCII):
        problems.append(f"--workflow-name {config.name!r} may hold only ASCII letters, digits, _, . and -. Rename it.")
    for key in "start-time", "end-time":
        if (time := config["workflow", key]) is not None and not MAX_GPS_S < time < 1e11:  # 9999999999 means no end
            faults = (complaint for bad, complaint in gps_faults(np.array(time)) if bad)
            problems += [f"{config.where('workflow', key)} = {time:.16g} {complaint}" for complaint in faults]
    if (config["workflow", "start-time"] or 0) >= (config["workflow", "end-time"] or np.inf):
        problems.append(f"{config.where('workflow', 'end-time')} is not after [workflow] start-time. Correct one.")
    return problems


def _check_saved(config: Config) -> list[str]:
    """Find values that the resolved ini could not give back, such as a path that looks like a ${reference}."""
    source = Ini()
    problems: list[str] = []
    with collect(problems):
        ini.add_text(source, config.text(), "the resolved configuration", Path.cwd(), problems)
    again, _ = _resolve(source, config.name, config.output_dir, [])
    lost = [key for key, words in config._words.items() if again._words.get(key) != words]
    lost += [(s, k) for s, values in config._free.items() for k in values if again._free[s].get(k) != values[k]]
    return [
        f"{config.where(*key)} holds characters that cannot be saved in an ini file. Choose a plainer name or value."
        for key in lost
    ]


def load(
    files: Sequence[Path | str],
    overrides: Iterable[str] = (),
    deletes: Iterable[str] = (),
    *,
    name: str = "gwgbm",
    output_dir: Path | str = ".",
    check: Callable[[Config], list[str]] | None = None,
) -> Config:
    """Read and check a configuration, or raise one InputError that lists every problem, those of ``check`` too."""
    problems: list[str] = []
    source = ini.read(files, overrides, deletes, problems)
    config, bad_keys = _resolve(source, name, Path(_tidy(Path(output_dir).absolute())), problems)
    further = _check_whole(config) + _check_saved(config)
    with collect(further):
        further += check(config) if check else []
    # What is said about a key that was left out is a consequence, not another problem.
    echoes = [
        re.compile(rf"\[{re.escape(_unnamed(section))}(-.+)?\].* {re.escape(key)}(?![\w-])")
        for section, key in bad_keys
    ]
    problems += [problem for problem in further if not any(echo.search(problem) for echo in echoes)]
    if len(problems) > 1:
        raise InputError("\n  ".join([f"the configuration has {len(problems)} problems:", *problems]))
    if problems:
        raise InputError(problems[0])
    return config

"""Pages as lists of items. All text goes through one template that escapes it, so none of it can become markup."""

import base64
import functools
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import jinja2
import matplotlib.text

from .. import __version__
from ..core import atomic
from . import glossary, style

FORMAT_VERSION = 1
INDEX = "index.html"


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Text:
    """A paragraph."""

    text: str
    warning: bool = False
    lead: bool = False
    """Whether it is the page's answer, which is set larger."""


@dataclass(frozen=True)
class Verbatim:
    """Text whose lines and spaces are kept."""

    text: str


@dataclass(frozen=True)
class Cell:
    """A table's cell that is sorted by a number, or that links to an address relative to its page."""

    text: str
    key: float | None = None
    href: str | None = None


@dataclass(frozen=True)
class Grid:
    """A table."""

    header: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]
    caption: str = ""
    sortable: bool = False


@dataclass(frozen=True)
class Facts:
    """A table of names and values. Those with an empty value are not shown."""

    title: str
    values: Mapping[str, str]
    caption: str = ""


@dataclass(frozen=True)
class Picture:
    """An image that exists already."""

    href: str
    caption: str


@dataclass(frozen=True)
class Link:
    """A link and what it leads to. If ``write`` is given, it makes that file in the page's folder."""

    text: str
    href: str
    description: str = ""
    write: Callable[[Path], None] | None = None


@dataclass(frozen=True)
class Neighbours:
    """Links to the pages before and after this one."""

    previous: Link | None
    next: Link | None


Item = Heading | Text | Verbatim | Grid | Facts | Picture | Link | Neighbours | style.Plot


def notes(sentences: Sequence[str]) -> list[Item]:
    """Return a paragraph for each of a node's notes; those that call themselves a warning stand out."""
    return [Text(sentence, warning=sentence.startswith("Warning")) for sentence in sentences]


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda item: type(item).__name__
    return environment.get_template("templates/page.html")


def _wording(item: Item) -> str:
    """Return the words of an item in which a reader may meet a term."""
    match item:
        case Heading() | Text():
            return item.text
        case Link():
            return f"{item.text}\n{item.description}"
        case Picture():
            return item.caption
        case Facts():
            shown = [f"{name}\n{value}" for name, value in item.values.items() if value]
            return "\n".join([item.title, *shown, item.caption])
        case Grid():
            texts = [value for row in item.rows for value in row if isinstance(value, str)]
            return "\n".join([*item.header, *texts, item.caption])
        case (_, figure, caption):
            return "\n".join([*(text.get_text() for text in figure.findobj(matplotlib.text.Text)), caption])
    return ""


def _placed(item: Item, folder: Path | None) -> Item:
    """Write an item's file into the page's folder. A page that has no folder holds its plots itself."""
    if isinstance(item, Link) and item.write and folder:
        item.write(folder / item.href)
    if not isinstance(item, tuple):
        return item
    name, figure, caption = item
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=style.DOTS_PER_INCH, metadata={"Description": caption})
    figure.clear()  # or the images of many pages would wait for the garbage collector
    if folder is None:
        return Picture(f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}", caption)
    (folder / f"{name}.png").write_bytes(image.getvalue())
    return Picture(f"{name}.png", caption)


@dataclass(frozen=True)
class Site:
    """Pages that share a banner and a menu."""

    name: str
    label: str | None
    menu: Mapping[str, str] = field(default_factory=dict)
    """Titles by address, relative to the site's top page."""
    statistic: str = ""
    """What the pages add where they spell out the ranking statistic."""

    def write_top(self, path: Path, title: str, items: Sequence[Item]) -> None:
        """Write the top page, as one file."""
        atomic.write_text(path, self._html(INDEX, title, items, None))

    def write_page(self, folder: Path, address: str, title: str, items: Sequence[Item]) -> None:
        """Write a page and its files into a folder, which a reader finds at ``address`` below the top page."""
        folder.mkdir(parents=True, exist_ok=True)
        atomic.write_text(folder / INDEX, self._html(f"{address}/{INDEX}", title, items, folder))

    def write_section(self, top: Path, name: str, title: str, items: Sequence[Item]) -> None:
        """Write the folder ``name`` beside the top page, whole or not at all."""
        with atomic.replacing(top.parent / name) as scratch:
            self.write_page(scratch, name, title, items)

    def _html(self, address: str, title: str, items: Sequence[Item], folder: Path | None) -> str:
        terms = list(glossary.first_uses(map(_wording, items), self.statistic))  # before the figures are cleared
        return _template().render(
            site=self,
            address=address,
            up="../" * address.count("/"),
            title=title,
            items=[(_placed(item, folder), new) for item, new in zip(items, terms, strict=True)],
            version=__version__,
            format_version=FORMAT_VERSION,
        )


def menu(sections: Mapping[str, str]) -> dict[str, str]:
    """Return the menu of a top page and its numbered folders.

    >>> menu({"1_triggers": "Triggers"})
    {'index.html': 'Summary', '1_triggers/index.html': '1. Triggers'}
    """
    numbered = {f"{folder}/{INDEX}": f"{folder.partition('_')[0]}. {title}" for folder, title in sections.items()}
    return {INDEX: "Summary"} | numbered

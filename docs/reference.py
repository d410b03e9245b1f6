"""Write the page of ini keys from their declarations. ``make reference`` runs this, and a test compares the two."""

import itertools
import re
from pathlib import Path

from gwgbm_workflow.options import declared

PAGE = Path(__file__).with_name("ini-keys.md")
INTRODUCTION = """\
<!-- Written by "make reference" from the options' declarations. Edit those. -->
# Ini keys

`[workflow-*]` sections shape the graph, and a section named after an executable holds its options. With plain tables,
only the four paths (`triggers` and `segments` of each instrument) and a source of Qgamma are required.
[Running](running.md) describes the syntax, and [the grid how-to](grid.md) the
sections `[executables]` and `[pegasus_profile]`.
"""


def plain(text: str) -> str:
    return re.sub(r"([|*_<\[])", r"\\\1", text)


def text() -> str:
    lines = []
    for section, options in itertools.groupby(declared().values(), key=lambda option: option.section):
        lines += ["", f"## {plain(f'[{section}]')}", "", "| key | default | value | meaning |", "|---|---|---|---|"]
        for option in options:
            value = f"{'a list, each ' * option.many}{option.kind.__doc__}".replace(" | ", ", ")
            default = "" if option.default is None else f"`{option.default}`"
            lines.append(f"| `{option.key}` | {default} | {plain(value)} | {plain(option.help)} |")
    return INTRODUCTION + "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(text(), encoding="utf-8")

"""LaTeX that needs no package, in which a user's text stays text."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence

from .. import __version__

FORMAT_VERSION = 1
HEADER = f"% Written by gwgbm_workflow {__version__}; format version {FORMAT_VERSION}\n"

_ESCAPED = {char: f"\\{char}" for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\texttt{\char18}",
    # At the start of a row, these two would belong to the \\ that ends the row before.
    "[": "{[}",
    "*": "{*}",
    "]": "{]}",
    "°": r"$^\circ$",
    "±": r"$\pm$",
    "²": "$^2$",
    "³": "$^3$",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "\N{EN DASH}": "--{}",
    "\N{EM DASH}": "---{}",
    "“": "``",
    "”": "''",
}
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u030c": "v", "\u0327": "c"}


def _character(char: str) -> str:
    if char in _ESCAPED:
        return _ESCAPED[char]
    if " " <= char <= "~":
        return char
    letter, *marks = list(unicodedata.normalize("NFD", char))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    greek = re.fullmatch(r"GREEK SMALL LETTER (?!OMICRON)([A-Z]+)", unicodedata.name(char, ""))
    if greek and "\u03b1" <= char <= "\u03c9":
        return f"$\\{greek[1].lower().replace('lamda', 'lambda')}$"
    return f"{{[}}U+{ord(char):04X}{{]}}"


def text(plain: str) -> str:
    r"""Return text such that LaTeX prints it as it is. A character that it has no font for is given by its number.

    >>> print(text("GRB_1 & 50% of \\input{x}, Qγ"))
    GRB\_1 \& 50\% of \textbackslash{}input\{x\}, Q$\gamma$
    """
    escaped = (_character(char) for char in unicodedata.normalize("NFC", " ".join(plain.split())))
    return re.sub(r"\0(?=[-'])", "{}", "".join(f"{c}\0" if c in "-'" else c for c in escaped)).replace("\0", "")


def number(value: float, form: str = ".3g", mark: str = "") -> str:
    r"""Return a number in math mode, after a ``mark`` such as ">"; one that is missing is empty.

    >>> print(number(6.31e-6), number(1348.4, mark=">"), number(-math.inf), number(1187008882.445, ",.3f"))
    $6.31\times10^{-6}$ $>1348$ $-\infty$ $1{,}187{,}008{,}882.445$
    """
    if math.isnan(value):
        return ""
    digits = format(value, ".0f" if form == ".3g" and 999.5 <= abs(value) < 1e5 else form)
    digits = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", digits).replace(",", "{,}").replace("inf", r"\infty")
    return f"${mark}{digits}$"


def stacked(*lines: str) -> str:
    """Return one cell of a table that holds several lines."""
    return r"\begin{tabular}{@{}c@{}}" + r" \\ ".join(lines) + r"\end{tabular}"


def table(groups: Mapping[str, Mapping[str, Sequence[str]]], caption: str, label: str) -> str:
    """Return a table that spans the page. Its columns come in titled groups, and those that are empty are left out.

    All arguments are LaTeX already.
    """
    filled = {name: {title: cells for title, cells in own.items() if any(cells)} for name, own in groups.items()}
    filled = {name: own for name, own in filled.items() if own} or {"": {"None": []}}
    columns = [column for own in filled.values() for column in own.items()]
    spans = " & ".join(rf"\multicolumn{{{len(own)}}}{{c}}{{{name}}}" for name, own in filled.items())
    rows = (" & ".join(row) + r" \\" for row in zip(*(cells for _, cells in columns), strict=True))
    lines = [
        *(r"\begin{table*}", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}\renewcommand{\arraystretch}{1.2}"),
        *(rf"\begin{{tabular}}{{{'c' * len(columns)}}}", r"\hline"),
        *[spans + r" \\"] * any(filled),
        *(" & ".join(title for title, _ in columns) + r" \\", r"\hline", *rows, r"\hline", r"\end{tabular}"),
        *(rf"\caption{{{caption}}}", rf"\label{{{label}}}", r"\end{table*}"),
    ]
    return HEADER + "\n".join(lines) + "\n"


def figure(file: str, caption: str, label: str) -> str:
    """Return a figure of one column, at the size at which it was drawn. It needs the package graphicx."""
    lines = r"\begin{figure}", r"\centering", rf"\includegraphics{{{file}}}", rf"\caption{{{caption}}}"
    return "\n".join([*lines, rf"\label{{{label}}}", r"\end{figure}", ""])

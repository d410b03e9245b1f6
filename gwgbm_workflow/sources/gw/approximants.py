"""Rules by which a search chooses each template's waveform, as its ``--approximant`` takes them."""

import operator
import re
from collections.abc import Sequence

_TERM = re.compile(r"([A-Za-z]\w*)(?::(?:else|(mtotal|mchirp|mass1|mass2)([<>]=?)(\d+\.?\d*)))?")
_RANGE = re.compile(r"(\d+\.?\d*):(\d+\.?\d*):([A-Za-z]\w*)")
"""GstLAL's form: a range of chirp masses, and then the name."""
_RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def term(text: str) -> str:
    """NAME or NAME:CONDITION"""
    if not (_TERM.fullmatch(bare := text.strip("'\"")) or _RANGE.fullmatch(bare)):
        raise ValueError("must be a waveform, or a rule such as SPAtmplt:mtotal<4 SEOBNRv4_ROM:else")
    return bare


def names(rule: Sequence[str]) -> list[str]:
    """Return the waveforms in a rule whose terms are valid.

    >>> names(["0:1.73:TaylorF2", "SEOBNRv4_ROM:else"])
    ['TaylorF2', 'SEOBNRv4_ROM']
    """
    return [text.split(":")[-1 if _RANGE.fullmatch(text) else 0] for text in rule]


def chosen(rule: Sequence[str], mass1: float, mass2: float) -> str:
    """Return the waveform of the first term that applies, or nothing if none does or the rule is not understood.

    >>> rule = ["SPAtmplt:mtotal<4", "SEOBNRv4_ROM:else"]
    >>> chosen(rule, 1.4, 1.4), chosen(rule, 10, 1.4), chosen(["0:1.73:TaylorF2"], 1.4, 1.4), chosen(["A:f(x)"], 1, 1)
    ('SPAtmplt', 'SEOBNRv4_ROM', 'TaylorF2', '')
    """
    masses = {"mass1": mass1, "mass2": mass2, "mtotal": mass1 + mass2}
    masses["mchirp"] = (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2 if mass1 > 0 and mass2 > 0 else float("nan")
    for text in rule:
        if match := _RANGE.fullmatch(text):
            if float(match[1]) <= masses["mchirp"] < float(match[2]):
                return match[3]
        elif not (match := _TERM.fullmatch(text)):
            break
        elif not match[2] or _RELATIONS[match[3]](masses[match[2]], float(match[4])):
            return match[1]
    return ""

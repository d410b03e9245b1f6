"""Options of the gamma-ray input."""

from ..core.kinds import Option, choice, number, path, positive, switch, whole, word_or


def _nside(text: str) -> int:
    """a power of two up to 512"""
    value: int = whole(1, 512)(text)
    if value & (value - 1):
        raise ValueError("must be a power of two")
    return value


def _template(text: str) -> tuple[float | None, str | None]:
    """DURATION:SPECTRUM, where either may be an asterisk"""
    duration, _, spectrum = text.lower().rstrip(",").partition(":")
    try:
        if spectrum and ":" not in spectrum:
            return None if duration == "*" else positive(duration), None if spectrum == "*" else spectrum
    except ValueError:
        pass
    raise ValueError("is not a template such as 8.192:soft, *:soft or 8.192:*")


_SECTION = "workflow-gamma"

OPTIONS = [
    Option(_SECTION, "triggers", path, None, "open table of gamma-ray triggers"),
    Option(
        _SECTION,
        "segments",
        path,
        None,
        "the time that was searched, in which the list of triggers is complete; required with triggers",
    ),
    Option(
        _SECTION,
        "targeted-search",
        path,
        None,
        "folders or files of Fermi-GBM Targeted Search results, in place of triggers",
        many=True,
    ),
    Option(
        _SECTION,
        "search-window",
        positive,
        None,
        "seconds that each Targeted Search window covers, centred on its reference time",
    ),
    Option(
        _SECTION,
        "reference-times",
        path,
        None,
        "table with the columns file and gps_time, met or utc, for windows whose maps do not give their reference time",
    ),
    Option(
        _SECTION,
        "maps",
        path,
        None,
        "folders of sky maps for merged Targeted Search results; by default, the folder of the results",
        many=True,
    ),
    Option(
        _SECTION,
        "position-history",
        path,
        None,
        "Fermi position-history files, or folders of them: they give good time, and the Earth where nothing else does",
        many=True,
    ),
    Option(_SECTION, "min-llr", number, None, "leave out triggers with a smaller LLR"),
    Option(_SECTION, "drop-templates", _template, None, "leave out triggers of these templates", many=True),
    Option(_SECTION, "cluster", switch, "no", "thin overlapping Targeted Search bins by that search's own rule"),
    Option(
        _SECTION,
        "missing-maps",
        choice("refuse", "drop", "uniform"),
        "refuse",
        "what becomes of a trigger whose sky map is not found: an error, left out and counted, or a uniform map",
    ),
    Option(_SECTION, "nside", word_or("auto", _nside), "auto", "working resolution of all sky maps"),
    Option(_SECTION, "block-duration", whole(10, 10**8), "200000", "seconds of gamma-ray time in one read_gbm job"),
]

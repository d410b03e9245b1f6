"""Tables of pairs. They take the columns of ``search.pairs.describe``, and those of the significance."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..core.columns import Array, Table
from ..core.triggers import TriggerSet
from ..formats.times import utc_from_gps
from ..search.pairs import delay_us
from ..search.settings import Search
from ..search.significance import sigma
from . import events
from .document import Cell, Grid
from .warnings import TOO_SMALL
from .wording import cell

Columns = dict[str, Sequence[str | Cell]]
"""Cells by the title of their column."""


def cells(values: Array, form: str = ".3g", marked: Array | None = None, mark: str = "> ") -> list[Cell]:
    """Return a column of numbers, with ``mark`` before those that are limits."""
    marks = np.zeros(len(values), bool) if marked is None else marked
    return [cell(value, form, mark * limit) for value, limit in zip(values.tolist(), marks.tolist(), strict=True)]


def terms(search: Search, pairs: Table) -> dict[str, Array]:
    """Return the terms that add up to each pair's ln L, by their titles."""
    weights = search.gw["weight"][pairs["gw_row"]], search.gamma["weight"][pairs["gamma_row"]]
    i_time = search.settings.time_overlap(delay_us(search, pairs), search.gamma["duration"][pairs["gamma_row"]])
    return search.settings.statistic.terms(i_time, pairs["i_sky"], *weights)


def numbered(title: str, numbers: Iterable[int], links: Mapping[int, str]) -> Columns:
    """Return a column of ranks or events; ``links`` holds the addresses of some."""
    return {title: [Cell(str(number), number, links.get(number)) for number in numbers]}


def ranks(count: int, links: Mapping[int, str]) -> Columns:
    """Return the numbers from 1."""
    return numbered("Rank", range(1, count + 1), links)


def _judged(pairs: Table, column: list[Cell], instead: str = "") -> list[Cell]:
    """Withhold the cells of pairs whose background is too small."""
    judged = events.is_judged(pairs).tolist()
    return [shown if show else Cell(instead, -np.inf) for shown, show in zip(column, judged, strict=True)]


def ifar_cells(pairs: Table) -> list[Cell]:
    """Return the inclusive IFARs, with limits marked."""
    return _judged(pairs, cells(pairs["ifar_yr"], marked=pairs["ifar_is_limit"]), TOO_SMALL)


def significance(pairs: Table) -> Columns:
    """Return the IFARs, the p-value and what follows from it, with limits marked. What matters most comes first."""
    limit, p_value = pairs["ifar_is_limit"], pairs["p_value"]
    found: Columns = {"IFAR (yr)": ifar_cells(pairs), "p-value": _judged(pairs, cells(p_value, ".2g", limit, "< "))}
    found["Sigma"] = _judged(pairs, cells(np.where(p_value < 0.5, sigma(p_value), np.nan), ".1f", limit))
    if "p_astro" in pairs:
        found["p_astro"] = [
            Cell("> 0.999", value) if value > 0.999 else cell(value, ".3f") for value in pairs["p_astro"].tolist()
        ]
    if "ifar_error_yr" in pairs:  # that of a limit says nothing
        errors = np.where(limit, np.nan, pairs["ifar_error_yr"] / pairs["ifar_yr"])
        found["IFAR error"] = _judged(pairs, cells(errors, ".0%"))
    if "ifar_exc_yr" in pairs:
        found["Exclusive IFAR (yr)"] = _judged(pairs, cells(pairs["ifar_exc_yr"], marked=pairs["ifar_exc_is_limit"]))
    return found


def event_significance(leading: Table, links: Mapping[int, str]) -> Columns:
    """Return the number, significance and size of events, given ``events.leading_pairs``."""
    size: Columns = {"Pairs": cells(leading["n_pairs"], ",d")}
    return numbered("Event", leading["event"].tolist(), links) | significance(leading) | size


def identity(pairs: Table) -> Columns:
    """Return what says which triggers these are. No closed-box page may show it."""
    return {
        "GW trigger": pairs["gw_id"].tolist(),
        "Gamma-ray trigger": pairs["gamma_id"].tolist(),
        "GW time (GPS)": cells(pairs["gw_time"], ".3f"),
        "GW time (UTC)": [utc_from_gps(time).replace("T", " ") for time in pairs["gw_time"].tolist()],
    }


def statistic(pairs: Table) -> Columns:
    return {"ln L": cells(pairs["ln_stat"], ".2f")}


def properties(search: Search, pairs: Table) -> Columns:
    """Return the terms of the statistic and the quantities behind them."""
    with np.errstate(over="ignore"):
        q_g, q_gamma = np.exp(pairs["ln_q_g"]), np.exp(pairs["ln_q_gamma"])
    return {title: cells(values, "+z.2f") for title, values in terms(search, pairs).items()} | {
        "dt (s)": cells(pairs["dt"], "+.2f"),
        "I_sky": cells(pairs["i_sky"]),
        "Qg": cells(q_g),
        "Qγ": cells(q_gamma),
        **gw_properties(search, pairs["gw_row"]),
        **gamma_properties(search, pairs["gamma_row"]),
    }


def details(search: Search, pairs: Table) -> Columns:
    """Return all that the open box shows of pairs, but for their significance."""
    shift: Columns = {} if "ifar_yr" in pairs else {"Shift (s)": cells(pairs["shift"], "+.10g")}
    return statistic(pairs) | identity(pairs) | shift | properties(search, pairs)


def _sources(title: str, found: TriggerSet, rows: Array) -> Columns:
    return {title: found["sources"][rows].tolist()} if "source_number" in found.table else {}


def gw_properties(search: Search, rows: Array) -> Columns:
    return {
        "GW IFAR (yr)": cells(search.gw["ifar_yr"][rows]),
        "Reweighted SNR": cells(search.gw["rho_hat"][rows]),
        "GW p_astro": cells(search.gw["p_astro"][rows]),
        "p_ns": cells(search.gw["p_ns"][rows]),
        "Total mass (solar)": cells(np.fmax(search.gw["total_mass"], search.gw["mass1"] + search.gw["mass2"])[rows]),
        "Detectors": search.gw["ifos"][rows].tolist(),
    } | _sources("GW sources", search.gw, rows)


def gamma_properties(search: Search, rows: Array) -> Columns:
    return {
        "LLR": cells(search.gamma["llr"][rows]),
        "Gamma-ray SNR": cells(search.gamma["snr"][rows]),
        "Gamma-ray p_astro": cells(search.gamma["p_astro"][rows]),
        "T90 (s)": cells(search.gamma["t90"][rows]),
        "Duration (s)": cells(search.gamma["duration"][rows], ".4g"),
        "Spectrum": search.gamma["spectrum"][rows].tolist(),
    } | _sources("Gamma-ray sources", search.gamma, rows)


def grid(table: Columns, caption: str) -> Grid:
    """Return a sortable table, without the columns that are empty throughout."""
    filled = {title: column for title, column in table.items() if any(map(text_of, column))}
    return Grid(list(filled), list(zip(*filled.values(), strict=True)), caption, sortable=True)


def text_of(value: str | Cell) -> str:
    return value if isinstance(value, str) else value.text


PEAKS_CAPTION = "The background is continuous, so each pair is shown at the shift that makes it loudest."
TERMS_CAPTION = "The terms add up to ln L. Click a title to sort; scroll sideways for more."
EVENTS_CAPTION = "Pairs that share a GW trigger are one event, which is shown by its most significant pair."

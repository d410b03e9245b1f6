"""A run's tables for a paper, laid out like those of Pillas et al."""

import math
from collections.abc import Sequence

import numpy as np

from ..core import columns
from ..core.columns import Array, Table
from ..formats.times import utc_from_gps
from ..search.sensitivity import GW_ONLY, Sensitivity
from ..search.settings import Search
from ..search.significance import sigma
from ..store.results import Results
from . import events, latex
from .wording import describe_search, describe_size

_Columns = dict[str, Sequence[str]]
_SYMBOLS = {
    r"$\hat{\rho}_g$": "reweighted network SNR",
    "$Q_g$": "GW Bayes factor, noise over signal",
    "LLR": "log likelihood ratio",
    r"$Q_\gamma$": "gamma-ray Bayes factor, noise over signal",
    r"$\Delta t$ (s)": "gamma-ray time minus GW time",
    r"$I^{EA}_\Omega$": "sky overlap outside the Earth",
    r"$I_\Omega$": "sky overlap",
    r"$\ln\Lambda$": "natural logarithm of the ranking statistic",
    "IFAR (yr)": "inverse false-alarm rate against the inclusive background",
    "Exclusive IFAR (yr)": "the same without the loud candidates in the background",
    r"$\sigma$": "one-sided Gaussian equivalent of the p-value",
}
_UNJUDGED = "n/a"
_LIMITS = f"$>$ and $<$ mark limits, where no background pair is as loud, and {_UNJUDGED} too small a background."


def _numbers(values: Array, form: str = ".3g") -> list[str]:
    return [latex.number(value, form) for value in values.tolist()]


def _texts(values: Array) -> list[str]:
    return [latex.text(value) for value in values.tolist()]


def _from_logarithms(ln_values: Array) -> list[str]:
    """A loud trigger's Q lies beyond the range of a float."""
    return [
        f"$10^{{{value / math.log(10):.0f}}}$" if 700 < abs(value) < math.inf else latex.number(math.exp(value))
        for value in ln_values.tolist()
    ]


def _judged(pairs: Table, values: Array, is_limit: Array, form: str = ".3g", mark: str = ">") -> list[str]:
    withheld = ~events.is_judged(pairs)
    return [
        _UNJUDGED if hide else latex.number(value, form, mark * limit)
        for value, limit, hide in zip(values.tolist(), is_limit.tolist(), withheld.tolist(), strict=True)
    ]


def _table(groups: dict[str, _Columns], caption: str, name: str) -> str:
    shown = [title for own in groups.values() for title, cells in own.items() if any(cells) and title in _SYMBOLS]
    symbols = "".join(f" {title.partition(' (')[0]}: {_SYMBOLS[title]}." for title in shown)
    return latex.table(groups, caption + symbols, f"table:{name}")


def _pairs(search: Search, pairs: Table, last: _Columns) -> dict[str, _Columns]:
    """Of each trigger, give the Bayes factor if the statistic uses it, and else the GW trigger's SNR."""
    needs, count = search.settings.statistic.needs, columns.length(pairs)
    gw: _Columns = {"Merger time (GPS)": _numbers(pairs["gw_time"], ",.3f")}
    gamma: _Columns = {"Duration (s)": _numbers(pairs["duration"], ".4g"), "Spectrum": _texts(pairs["spectrum"])}
    gamma["LLR"] = _numbers(pairs["llr"], ",.2f")
    if "ln_q_g" in needs.gw:
        gw["$Q_g$"] = _from_logarithms(pairs["ln_q_g"])
    else:
        gw[r"$\hat{\rho}_g$"] = _numbers(search.gw["rho_hat"][pairs["gw_row"]], ".2f")
    if "ln_q_gamma" in (*needs.gamma, *needs.gamma_optional):
        gamma[r"$Q_\gamma$"] = _from_logarithms(pairs["ln_q_gamma"])
    joint: _Columns = {
        r"$\Delta t$ (s)": _numbers(pairs["dt"], ".2f"),
        r"$I^{EA}_\Omega$" if search.settings.earth_avoiding else r"$I_\Omega$": _numbers(pairs["i_sky"]),
        r"$\ln\Lambda$": _numbers(pairs["ln_stat"], ",.2f"),
    }
    ranks: _Columns = {"Rank": [str(rank) for rank in range(1, count + 1)]}
    return {"": ranks, "GW properties": gw, "Gamma-ray properties": gamma, "Joint properties": joint | last}


def _foreground(search: Search, pairs: Table, prefix: str) -> str:
    groups = _pairs(search, pairs, {"IFAR (yr)": _judged(pairs, pairs["ifar_yr"], pairs["ifar_is_limit"])})
    caption = f"{prefix}The most significant zero-lag pairs. Those with one merger time are one event. {_LIMITS}"
    return _table(groups, caption, "foreground")


def _background(search: Search, pairs: Table, prefix: str) -> str:
    groups = _pairs(search, pairs, {"Time shift (s)": _numbers(pairs["shift"], ",.10g")})
    return _table(groups, f"{prefix}The loudest pairs of the inclusive background.", "background")


def _events(search: Search, foreground: Table, rows: int, prefix: str) -> str:
    best = columns.take(events.leading_pairs(foreground), slice(rows))
    limit, p_value = best["ifar_is_limit"], best["p_value"]
    table: _Columns = {
        "Event": [str(event) for event in best["event"].tolist()],
        latex.stacked("GW trigger", "Gamma-ray trigger"): list(
            map(latex.stacked, _texts(best["gw_id"]), _texts(best["gamma_id"]))
        ),
        "Merger time (UTC)": [utc_from_gps(time)[:19].replace("T", " ") for time in best["gw_time"].tolist()],
        "IFAR (yr)": _judged(best, best["ifar_yr"], limit),
        "Exclusive IFAR (yr)": _judged(best, best["ifar_exc_yr"], best["ifar_exc_is_limit"]),
        "p-value": _judged(best, p_value, limit, ".2g", "<"),
        r"$\sigma$": _judged(best, np.where(p_value < 0.5, sigma(p_value), np.nan), limit, ".1f"),
        r"$p_\mathrm{astro}$": [
            latex.number(min(value, 0.999), ".3f", ">" * (value > 0.999))
            for value in best.get("p_astro", np.zeros(0)).tolist()
        ],
    }
    if not search.settings.statistic.exclusive_ifar_is_calibrated:
        del table["Exclusive IFAR (yr)"]
    return _table({"": table}, f"{prefix}The most significant events, each by its best pair. {_LIMITS}", "events")


def _search(search: Search, results: Results, prefix: str) -> str:
    facts = describe_search(search.settings) | describe_size(results.summary)
    table: _Columns = {"Property": list(map(latex.text, facts)), "Value": list(map(latex.text, facts.values()))}
    return _table({"": table}, f"{prefix}The search's settings, and its size after cuts.", "search")


def _sensitivity(measured: Sensitivity, prefix: str) -> str:
    volumes = measured.volumes
    table: _Columns = {"Method": list(map(latex.text, measured.ifar_yr))}
    for ifar_yr in np.unique(volumes["ifar_yr"])[::-2][:4][::-1].tolist():
        at = columns.take(volumes, volumes["ifar_yr"] == ifar_yr)
        errors = at["volume_error_mpc3"] / 1e6
        form = f".{max(0, 1 - math.floor(math.log10(errors.max() or 1)))}f"
        values = zip(_numbers(at["volume_mpc3"] / 1e6, form), _numbers(errors, form), strict=True)
        table[rf"IFAR $\geq$ {latex.number(ifar_yr)} yr"] = [rf"{volume} $\pm$ {error}" for volume, error in values]
    caption = (
        rf"{prefix}Sensitive volumes in $10^6\,\mathrm{{Mpc}}^3$, averaged over the GW live time, with Monte Carlo "
        "errors. An injection is not in the background, so its IFAR is an exclusive one. "
        + latex.text(measured.notes[0])
    )
    if GW_ONLY in measured.ifar_yr:
        caption += f" {GW_ONLY} is the GW search alone, which also counts mergers whose bursts are not seen."
    return _table({"": table}, caption, "sensitivity")


def tables(search: Search, results: Results, measured: Sensitivity | None, rows: int, label: str) -> dict[str, str]:
    """Return the text of each table's file, by its name. A ``label`` begins every caption."""
    prefix = f"{latex.text(label.rstrip('. '))}. " if label else ""
    found = {
        "events": _events(search, results.foreground, rows, prefix),
        "foreground": _foreground(search, columns.take(results.foreground, slice(rows)), prefix),
        "background": _background(search, columns.take(results.background, slice(rows)), prefix),
        "search": _search(search, results, prefix),
    }
    return found | ({"sensitivity": _sensitivity(measured, prefix)} if measured else {})

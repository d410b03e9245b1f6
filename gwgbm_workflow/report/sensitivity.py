"""The closed box's section on sensitivity: how far the search sees, and which ranking sees farthest."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..core.columns import Table
from ..ranking.statistics import STATISTICS, Statistic
from ..search import sensitivity
from ..search.sensitivity import GW_ONLY, Sensitivity
from ..store.injections import read_sensitivity
from .document import Facts, Grid, Heading, Item, Link, Text, notes
from .sensitivity_plots import method_titles, plots
from .wording import USERS_OWN, counted, listed

__all__ = ["answer", "plots", "section"]

_ALL_ANGLES_DEG = 85
"""Injections that reach this viewing angle are not said to be confined to the smaller ones."""
_CSV = Link("sensitivity.csv", "../sensitivity.csv", "every method's volume and its error, at each IFAR")
_NOT_COMPARABLE = (
    f"{GW_ONLY} is not comparable with the joint rankings, and does not compete for the best. It needs no burst, so it "
    "also counts mergers whose bursts are too faint or hidden, and those in the time without gamma-ray data. Its IFAR "
    "is that of a GW trigger, and says nothing of an association. What a joint search adds is the association, and "
    f"the mergers that {GW_ONLY} misses."
)


def _found(measured: Sensitivity) -> Table:
    duty = measured.joint_time_s / measured.gw_time_s
    return sensitivity.found_fractions(measured.ifar_yr, measured.reference_ifar_yr, duty)


def _with_error(value: float, error: float) -> str:
    """Round a value to the first digit of its error, or to a whole number.

    >>> _with_error(132.91, 2.46), _with_error(162.6, 0.44), _with_error(9.1234, 0)
    ('133 ± 2', '162.6 ± 0.4', '9.12')
    """
    if error <= 1e-9 * value:
        return f"{float(f'{value:.3g}'):g}"
    places = max(0, -math.floor(math.log10(error)))
    return f"{value:.{places}f} ± {error:.{places}f}"


def _distance(measured: Sensitivity, method: str) -> str:
    """Give a method's sensitive distance in Mpc, which is a lower limit if the injections end too soon."""
    injections = measured.injections
    volume = sensitivity.volume(injections["share_mpc3"], _found(measured)[method])
    cut_short = sensitivity.truncated(
        injections["distance_mpc"], injections["share_mpc3"], measured.ifar_yr, measured.reference_ifar_yr
    )
    return ("at least " if method in cut_short else "") + _with_error(*sensitivity.sensitive_distance(*volume))


def _best(measured: Sensitivity) -> str:
    share, found = measured.injections["share_mpc3"], _found(measured)
    own, *others = joint = [method for method in found if method != GW_ONLY]
    if not others:
        return "No other ranking was measured."
    if not any(found[method].any() for method in joint):
        return "Nor does any other ranking."
    best, *level = sensitivity.best_methods(share, found)
    among = f"Of the {len(joint)} rankings measured,"
    if level:
        names = listed([f"“{method}”" for method in (best, *level)])
        return f"{among} none is clearly the best: {names} are level within the Monte Carlo error."
    if best == own:
        return f"{among} this search's is the best."
    ratio, error = sensitivity.volume_ratio(share, found[best], found[own])
    gain = "" if np.isnan(ratio) else f", which is {ratio:.2f} ± {error:.2f} times the volume"
    return f"{among} “{best}” is the best: it sees {_distance(measured, best)} Mpc{gain}."


def answer(measured: Sensitivity) -> str:
    """Say how far the search sees, and which ranking is the best."""
    own, found = next(iter(_found(measured).items()))
    search = f"This search, ranked by “{own}”,"
    threshold = f"at an exclusive IFAR of {measured.reference_ifar_yr:.3g} yr"
    if not found.any():
        return f"{search} finds no injection {threshold}. {_best(measured)}"
    return f"{search} sees mergers like the injections to {_distance(measured, own)} Mpc {threshold}. {_best(measured)}"


def _meaning(measured: Sensitivity) -> str:
    """Say what the distance is, and what it is not."""
    own = next(iter(_found(measured).values()))
    count, widest = int(np.count_nonzero(own)), measured.viewing_angle_deg.max()
    text = (
        "The distance is the radius of a sphere with the sensitive volume: some nearer mergers are missed, and some "
        "farther ones found. Volumes are averaged over the GW live time, of which "
        f"{measured.joint_time_s / measured.gw_time_s:.0%} is joint; in the rest a joint search finds nothing. "
    )
    if np.isnan(widest):
        text += "They hold for the orientations that were injected, which are not all given. "
    elif widest < _ALL_ANGLES_DEG:
        text += (
            f"Every injection has its axis within {math.ceil(widest)}° of the line of sight, where mergers are "
            "loudest, so the distance is longer than it would be if averaged over all orientations. "
        )
    return text + f"Errors are only those of the Monte Carlo, in which this search finds {counted(count, 'injection')}."


def _table(measured: Sensitivity) -> Grid:
    share, found = measured.injections["share_mpc3"], _found(measured)
    own, heard = next(iter(found)), found.get(GW_ONLY)
    rows = []
    for method, title in method_titles(measured).items():
        fraction = found[method]
        volume, error = sensitivity.volume(share, fraction)
        ratio, ratio_error = sensitivity.volume_ratio(share, fraction, found[own])
        versus = "" if method == own or np.isnan(ratio) else f"{ratio:.2f} ± {ratio_error:.2f}"
        row = {
            "Method": title,
            "Distance (Mpc)": _distance(measured, method),
            "Volume over this search's": "not comparable" if method == GW_ONLY else versus,
            "Volume (10⁶ Mpc³)": f"{volume / 1e6:.3g} ± {error / 1e6:.2g}",
            "Injections found": f"{np.count_nonzero(fraction):,}",
        }
        if heard is not None:
            added = f"{np.count_nonzero(fraction[heard == 0]):,}"
            row[f"Of these, missed by {GW_ONLY}"] = "" if method == GW_ONLY else added
        rows.append(row)
    caption = (
        f"Sensitivity at an IFAR of {measured.reference_ifar_yr:.3g} yr, each joint method judged by its own time "
        "slides. A ranking is called the best only if it leads every other by twice the Monte Carlo error. At "
        "another IFAR the order may differ."
    )
    # No-break spaces keep a value with its error.
    texts = [[text.replace(" ± ", "\xa0±\xa0") for text in row.values()] for row in rows]
    return Grid(list(rows[0]), texts, caption)


def _methods(measured: Sensitivity, statistic: Statistic | None) -> Facts:
    summaries = {name: listed_one.summary for name, listed_one in STATISTICS.items()}
    summaries[GW_ONLY] = "The GW pipeline's own IFAR, with no gamma-ray data."
    if statistic:
        summaries[statistic.name] = statistic.summary
    described = {title: summaries.get(method) or USERS_OWN for method, title in method_titles(measured).items()}
    return Facts("What each method ranks by", described)


def section(path: Path, statistic: Statistic | None = None, warnings: Sequence[str] = ()) -> list[Item]:
    """Return the section for a sensitivity file, given the search's own statistic and any warnings on its IFARs."""
    measured = read_sensitivity(path)
    description, *remarks = measured.notes
    warned = [*warnings, *(remark for remark in remarks if remark.startswith("Warning"))]
    return [
        Text(answer(measured), lead=True),
        *notes(warned),
        Text(_meaning(measured)),
        Text(description),
        _table(measured),
        *([Text(_NOT_COMPARABLE)] if GW_ONLY in measured.ifar_yr else []),
        _CSV,
        _methods(measured, statistic),
        *plots(measured),
        Heading("The injections"),
        *notes([remark for remark in remarks if remark not in warned]),
        Text(
            "Injections are ranked against the real background. They enter neither it nor the Bayes factors' samples."
        ),
        Text(measured.prior_statement),
    ]

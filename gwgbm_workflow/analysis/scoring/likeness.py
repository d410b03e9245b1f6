"""How new triggers are unlike a search's, whose background then says less about them than it seems to."""

from collections.abc import Iterator

import numpy as np

from ...core import spans
from ...core.columns import Array
from ...core.spans import DAY_S, SECOND
from ...core.triggers import TriggerSet
from ...search.settings import Search, classify
from ...sources.missing_maps import is_uniform
from .reading import named

FAR_DAYS = 7
"""Over so many days the detectors' sensitivity and noise, or a monitor's backgrounds, may well have changed."""
_LOUDNESS = {"gw": {"ifar_yr": 1, "rho_hat": 1}, "gamma": {"llr": 1, "snr": 1, "far_hz": -1}}
"""Columns, each with the sign that makes it rise with loudness."""
_BEYOND = 2.0
"""The factor by which a mass or a duration must lie outside the range of the run's."""
_FEWEST_FOR_A_RANGE = 20

_Finding = tuple[Array, str]
"""Which triggers differ, and how."""


def _in_time(run: TriggerSet, new: TriggerSet) -> Iterator[_Finding]:
    time_us, reach_us = new["time_us"], FAR_DAYS * DAY_S * SECOND
    is_far = ~spans.contains(spans.coalesce(run.segments + np.array([-reach_us, reach_us])), time_us)
    if is_far.any():
        days = np.abs(time_us[is_far][0] - run.segments).min() / SECOND / DAY_S
        yield is_far, f"far outside the run's time, by {days:,.0f} days for the first, where the noise may differ"
    in_span = (time_us > run.segments[0, 0]) & (time_us < run.segments[-1, 1])
    yield in_span & ~is_far & ~spans.contains(run.segments, time_us), "in a gap that the run's segments leave out"


def _in_kind(search: Search, run: TriggerSet, new: TriggerSet) -> Iterator[_Finding]:
    name, what = ("ifos", "another network") if new.instrument == "gw" else ("spectrum", "another spectrum")
    if own := sorted(set(np.unique(run[name]).tolist()) - {""}):
        other = ~np.isin(new[name], own) & ~new.lacks(name)
        yield other, f"of {what} ({', '.join(np.unique(new[name][other]))}, where the run has {', '.join(own[:12])})"
    if new.instrument == "gamma" and search.settings.binned:
        kinds, kind = classify(new["spectrum"], new["duration"])
        no_bin = np.array([each not in search.kinds for each in kinds], bool)[kind]
        yield no_bin, "of a spectrum and duration for which the run has no background, and so given no IFAR"


def _in_values(search: Search, run: TriggerSet, new: TriggerSet) -> Iterator[_Finding]:
    def known(name: str) -> Array:
        return run[name][~run.lacks(name)]

    for name, sign in _LOUDNESS[new.instrument].items():
        if len(known(name)) >= _FEWEST_FOR_A_RANGE:
            yield sign * new[name] < np.min(sign * known(name)), f"quieter in {name} than every trigger of the run"
    for name in ("mass1", "mass2", "chirp_mass", "total_mass") if new.instrument == "gw" else ("duration",):
        if len(values := known(name)) >= _FEWEST_FOR_A_RANGE:
            outside = (new[name] < values.min() / _BEYOND) | (new[name] > values.max() * _BEYOND)
            yield outside, f"far outside the run's range of {name}, {values.min():.3g} to {values.max():.3g}"
    needs = search.settings.statistic.needs
    for name in needs.optional(new.instrument):
        if len(run) and run.lacks(name).all():
            yield ~new.lacks(name), f"ranked with {name}, which no trigger of the run has"
        elif not run.lacks_in_reach(name).any():
            yield new.lacks(name), f"ranked without {name}, which the run's triggers have"
    uses_q_gamma = "ln_q_gamma" in (*needs.required(new.instrument), *needs.optional(new.instrument))
    if uses_q_gamma and run.lacks("q_gamma").all():
        yield ~new.lacks("q_gamma"), "ranked by a q_gamma from the table, where the run's come from its model"
    if needs.maps and len(run):
        uniform = is_uniform(run) | run["out_of_reach"]
        if uniform.all():
            yield ~is_uniform(new), "ranked with a sky map, which no trigger of the run has"
        elif not is_uniform(run).any():
            yield is_uniform(new), "ranked without a sky map, which the run's triggers have"


def warnings(search: Search, new: TriggerSet) -> list[str]:
    """Return a warning for each way in which some of an instrument's new triggers are unlike the search's."""
    run = search.gw if new.instrument == "gw" else search.gamma
    findings = [*_in_time(run, new), *_in_kind(search, run, new), *_in_values(search, run, new)]
    return [
        f"Warning: {named(new.take(rows))} {'is' if rows.sum() == 1 else 'are'} unlike the run's: {how}. The IFAR "
        "holds only for triggers like the run's."
        for rows, how in findings
        if rows.any()
    ]

"""Live time under time slides. Slide k shifts the gamma-ray segments by k steps; nothing wraps around."""

import math

import numpy as np

from ..core import spans
from ..core.columns import Array
from ..core.spans import SECOND, Spans
from .settings import Search

_EDGES_AT_ONCE = 128


def slide_overlaps(fixed: Spans, shifted: Spans, step_us: int, max_slide: int) -> Array:
    """Return the microseconds that two lists of segments share in each slide, from ``-max_slide`` to ``max_slide``.

    >>> slide_overlaps(np.array([[0, 25]]), np.array([[10, 30]]), 10, 2).tolist()
    [10, 20, 15, 5, 0]
    """
    # As a function of the shift x, the overlap is a sum of ramps +-max(x - corner, 0), one for each pair of edges.
    # On the grid of slides a ramp starts at some slide, so slopes and offsets can be binned and then accumulated.
    slope, offset = np.zeros((2, 2 * max_slide + 2), np.int64)
    reach = max_slide * step_us
    for start in range(0, len(fixed), _EDGES_AT_ONCE):
        part = fixed[start : start + _EDGES_AT_ONCE]
        near = shifted[(shifted[:, 1] > part[0, 0] - reach) & (shifted[:, 0] < part[-1, 1] + reach)]
        corner = np.subtract.outer(part.ravel(), near.ravel()).ravel()
        sign = np.outer(np.tile([1, -1], len(part)), np.tile([-1, 1], len(near))).ravel()
        first = np.clip(corner // step_us + 1, -max_slide, max_slide + 1) + max_slide
        np.add.at(slope, first, sign)
        np.add.at(offset, first, sign * corner)
    return np.cumsum(slope[:-1]) * np.arange(-max_slide, max_slide + 1) * step_us - np.cumsum(offset[:-1])


def live_times_s(search: Search, vetoes: Spans | None = None) -> Array:
    """Return the joint live time of each slide, zero lag in the middle, with ``vetoes`` taken from both instruments."""
    gw, gamma = search.gw.segments, search.gamma.segments
    if vetoes is not None:
        gw, gamma = spans.subtract(gw, vetoes), spans.subtract(gamma, vetoes)
    return slide_overlaps(gw, gamma, search.settings.step_us, search.settings.max_slide) / SECOND


def split_live_time(live_s: Array) -> tuple[float, float]:
    """Return the foreground time and the background time."""
    middle = len(live_s) // 2
    return float(live_s[middle]), float(live_s[:middle].sum() + live_s[middle + 1 :].sum())


def on_source_excess(search: Search, live_s: Array) -> tuple[int, float] | None:
    """If GW triggers are plainly denser in zero-lag than in slid joint time, return their number and the expected one.

    That happens when gamma-ray data was searched only around GW triggers. Plainly means by more than a fifth, which
    slow changes of a detector do not explain, and with a Poisson probability below 1e-5.
    """
    from scipy.special import pdtrc

    # A trigger is a segment one microsecond long, so its overlap says whether it lies in a slide's joint time.
    time_us = search.gw["time_us"]
    counts = slide_overlaps(
        np.column_stack([time_us, time_us + 1]),
        search.gamma.segments,
        search.settings.step_us,
        search.settings.max_slide,
    )
    (found, slid), (foreground_s, background_s) = split_live_time(counts), split_live_time(live_s)
    # The slid count is itself uncertain when it is small, so the test is against its upper end.
    generous = (slid + 2 * math.sqrt(slid) + 2) * foreground_s / background_s
    if found > 1.2 * generous and pdtrc(found - 1, generous) < 1e-5:
        return int(found), slid * foreground_s / background_s
    return None


def on_source_crowding(search: Search) -> float | None:
    """If nine in ten gamma-ray triggers crowd into plainly less of the joint time around GW triggers, return its share.

    That happens when a list from windows around GW triggers comes with the segments of the whole run. Plainly means
    under three quarters, around ten GW triggers or more, and with a binomial probability below 1e-5. Real signals
    cannot do that unless they are most of the list.
    """
    from scipy.special import bdtrc

    joint, gw_us = spans.intersect(search.gw.segments, search.gamma.segments), search.gw["time_us"]
    gamma_us = search.gamma["time_us"][spans.contains(joint, search.gamma["time_us"])]
    if not (len(gw_us) and len(gamma_us)):
        return None
    nearest = np.searchsorted(gw_us[:-1] + np.diff(gw_us) // 2, gamma_us)
    reach = np.quantile(np.abs(gamma_us - gw_us[nearest]), 0.9, method="higher")
    around = spans.coalesce(np.column_stack([gw_us - reach, gw_us + reach + 1]))
    share = spans.duration_s(spans.intersect(joint, around)) / spans.duration_s(joint)
    draws = len(np.unique(nearest))  # the triggers of one burst are not independent
    return share if share < 0.75 and draws >= 10 and bdtrc(int(0.9 * draws) - 1, draws, share) < 1e-5 else None

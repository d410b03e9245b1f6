"""The rate of loud background pairs against the time shift. Long shifts are valid only if it is flat."""

import numpy as np

from ..core.columns import Array, Table
from ..core.spans import JULIAN_YEAR_S, SECOND
from .settings import Search


def _squared_residuals(group: Array, bins: Array, share: Array) -> Array:
    """Return for each bin the sum over groups of pairs of (their count in it - their even share of it) squared."""
    _, group = np.unique(group, return_inverse=True)
    total = np.bincount(group)
    cells, count = np.unique(group * len(share) + bins, return_counts=True)
    in_group, in_bin = np.divmod(cells, len(share))
    filled = np.bincount(in_bin, count * (count - 2 * total[in_group] * share[in_bin]), len(share))
    return filled + share**2 * np.sum(total**2.0)


def rate_against_shift(search: Search, pairs: Table, live_s: Array, bins_each_side: int = 10) -> Table:
    """Return ``rate_per_yr`` of some slid pairs and its ``error_per_yr``, in bins from ``low_s`` to ``high_s``.

    The error is that of a bin's difference from the mean rate. A few loud triggers make most loud pairs, so it is not
    Poisson. It is summed over GW triggers and over bursts of gamma-ray triggers, less what those two sums share
    (two-way clustering), and is never put below Poisson. Bins with no live time are left out.
    """
    settings = search.settings
    side = np.unique(np.linspace(0, settings.max_slide, bins_each_side + 1).round()) + 0.5
    edges = np.r_[-side[::-1], side]  # in slides; the bin in the middle holds zero lag alone
    slides = np.arange(-settings.max_slide, settings.max_slide + 1)
    live_yr = np.bincount(np.searchsorted(edges, slides) - 1, live_s * (slides != 0)) / JULIAN_YEAR_S
    bins, share = np.searchsorted(edges, pairs["slide"]) - 1, live_yr / live_yr.sum()
    count = np.bincount(bins, minlength=len(share))

    # The triggers of one burst nearly always share a cell of this grid.
    cells, burst = np.unique(search.gamma["time_us"][pairs["gamma_row"]] // settings.step_us, return_inverse=True)
    gw = pairs["gw_row"].astype(np.int64)
    by_gw, by_burst, by_both = (_squared_residuals(g, bins, share) for g in (gw, burst, gw * len(cells) + burst))
    variance = np.maximum(by_gw + by_burst - by_both, np.maximum(count * (1 - share), 1))

    used, edges_s = live_yr > 0, edges * settings.step_us / SECOND
    return {
        "low_s": edges_s[:-1][used],
        "high_s": edges_s[1:][used],
        "rate_per_yr": count[used] / live_yr[used],
        "error_per_yr": np.sqrt(variance[used]) / live_yr[used],
    }

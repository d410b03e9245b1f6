"""How far a background count would scatter between runs.

A few loud triggers make most loud pairs, so the count is far from Poisson. With c the count of one GW trigger, of one
burst, or of the two together, its variance is sum(c_gw^2) + sum(c_burst^2) - sum(c_both^2).
"""

from collections.abc import Sequence

import numpy as np

from ..core import columns
from ..core.columns import Array, Table
from .settings import Search

_FEWEST_NEAR = 300
"""Pairs of the nearest slides that it takes to tell how often two pairs share a trigger."""


def groups(search: Search, pairs: Table) -> tuple[Array, Array, Array]:
    """Number the pairs' GW triggers, their bursts, and the combinations of the two."""
    # The triggers of one burst nearly always share a cell of this grid.
    cells, burst = np.unique(
        search.gamma["time_us"][pairs["gamma_row"]] // search.settings.step_us, return_inverse=True
    )
    gw = np.unique(pairs["gw_row"], return_inverse=True)[1]
    return gw, burst, np.unique(gw * len(cells) + burst, return_inverse=True)[1]


def variance(numbered: Sequence[Array], weight: Array) -> float:
    """Return the variance of the summed weight of pairs, given their ``groups``."""
    by_gw, by_burst, by_both = (np.sum(np.bincount(group, weight) ** 2) for group in numbered)
    return float(by_gw + by_burst - by_both)


def _growing_squares(group: Array, weight: Array) -> Array:
    """Return the sum over groups of their squared weight, as the pairs are added one by one."""
    order = np.argsort(group, kind="stable")
    earlier = np.cumsum(weight[order]) - weight[order]
    before = np.empty(len(weight))
    before[order] = earlier - earlier[np.searchsorted(group[order], group[order])]
    return np.cumsum(weight * (weight + 2 * before))


def _growth(search: Search, pairs: Table) -> tuple[Array, Array, Array]:
    """Return the count from the loudest pair down, and its variance from shared triggers and from the pairs alone."""
    pairs = columns.take(pairs, np.argsort(-pairs["ln_stat"], kind="stable"))
    weight = search.slid_factor(pairs).astype(float)
    by_gw, by_burst, by_both = (_growing_squares(group, weight) for group in groups(search, pairs))
    return np.cumsum(weight), by_gw + by_burst - 2 * by_both, by_both


def of_slides(search: Search, loudest: Table, near: Table, total: float, count: Array) -> Array:
    """Return the variance of counts in one bin of the slides, which holds ``total``.

    It is exact as far as the ``loudest`` pairs go. Beyond, the ``near`` slides are taken as a sample of all.
    """
    known, shared, alone = _growth(search, loudest)
    spread = shared + alone
    is_beyond = total > 1.01 * known.max(initial=0) and (count > known.max(initial=0)).any()
    if columns.length(near) and is_beyond:
        sample, shared, alone = _growth(search, near)
        scale = total / sample[-1] if sample[-1] else 0
        used = (np.arange(len(sample)) >= min(_FEWEST_NEAR, len(sample) - 1)) & (scale * sample > known.max(initial=0))
        known, spread = np.r_[known, scale * sample[used]], np.r_[spread, (scale**2 * shared + scale * alone)[used]]
    if not (counted := known > 0).any():
        return np.zeros(len(count))
    relative = np.log(spread[counted] / known[counted] ** 2)
    return count**2.0 * np.exp(np.interp(np.log(np.maximum(count, 1e-300)), np.log(known[counted]), relative))

"""Pairs grouped into events: those that share a GW trigger are one."""

import numpy as np

from ..core import columns
from ..core.columns import Array, Table
from ..search.rates import event_numbers


def is_judged(pairs: Table) -> Array:
    """Say of each pair whether its background is large enough. Results of the first release mark none."""
    return ~pairs.get("background_too_small", np.zeros(len(pairs["ifar_yr"]), bool))


def leading_pairs(pairs: Table) -> Table:
    """Return the pair that stands for each event, by ``event``, given pairs in order of significance.

    It is the event's most significant pair, among those that can be judged if it has any. ``n_pairs`` counts the
    event's pairs. ``p_astro`` is the event's: only its loudest pair has one, which with bins may be another.
    """
    event = event_numbers(pairs["gw_row"])
    order = np.lexsort((~is_judged(pairs), event))
    numbers, first, counts = np.unique(event[order], return_index=True, return_counts=True)
    leading = columns.take(pairs, order[first]) | {"event": numbers, "n_pairs": counts}
    if "p_astro" in pairs:
        rated = ~np.isnan(pairs["p_astro"])
        leading["p_astro"][event[rated] - 1] = pairs["p_astro"][rated]
    return leading


def other_pairs(pairs: Table, leading: Table) -> Table:
    """Return the rest of the pairs of the one event whose leading pair is given."""
    return columns.take(pairs, (pairs["gw_row"] == leading["gw_row"]) & (pairs["gamma_row"] != leading["gamma_row"]))

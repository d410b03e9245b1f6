"""The probability that a candidate is astrophysical, and an upper limit on the rate of joint signals.

Both take signals and noise as Poisson processes in ln L, so both need clustered pairs.
"""

from dataclasses import dataclass

import numpy as np

from ..core.columns import Array, Table
from .counts import Counts

MERGER_RATE = 100.0
"""Neutron-star mergers per Gpc^3 per year: a round value within the 7.6 to 250 of GWTC-4.0 (arXiv:2508.18083)."""
CONFIDENCE = 0.9


@dataclass(frozen=True)
class Densities:
    """The ratio of the signal density, of unit area, to the expected number of noise pairs, as steps in ln L."""

    edges: Array
    """Falling. Step i holds what is louder than edge i but not than edge i - 1; the last step holds the rest."""
    ratio: Array

    def at(self, ln_stat: Array) -> Array:
        return self.ratio[_step(self.edges, ln_stat)]


def _step(edges: Array, ln_stat: Array) -> Array:
    return np.searchsorted(-edges, -ln_stat, side="right")


def densities(background: Counts, live_time_ratio: float, ln_stat: Array, share: Array) -> Densities:
    """Compare the injections that formed a pair with the background; ``live_time_ratio`` is T_fg / T_bg.

    A step ends wherever the background count has doubled. Neighbouring steps are then pooled until the ratio never
    rises towards quieter pairs, so there is no bandwidth to choose.
    """
    from scipy.optimize import isotonic_regression

    cumulative = np.cumsum(background.pairs)
    ranks = 2 ** np.arange(int(cumulative.max(initial=0)).bit_length())
    edges = np.unique(background.ln_stat[np.searchsorted(cumulative, ranks)])[::-1]
    # The first step, louder than all background, counts as holding one pair, as it does for the IFAR.
    noise = live_time_ratio * np.diff(
        np.r_[0, 1 + background.at_least(np.nextafter(edges, np.inf)), background.total + 1]
    )
    signal = np.bincount(_step(edges, ln_stat), share / share.sum(), len(noise))
    return Densities(edges, isotonic_regression(signal / noise, weights=noise, increasing=False).x)


def loudest_of_each_gw_trigger(pairs: Table) -> Array:
    """Return the rows that survive clustering; the earliest gamma-ray trigger wins a tie."""
    order = np.lexsort((pairs["gamma_row"], -pairs["ln_stat"]))
    return order[np.unique(pairs["gw_row"][order], return_index=True)[1]]


def event_numbers(gw_row: Array) -> Array:
    """Number the events of pairs that are in order of significance. Pairs that share a GW trigger are one event.

    >>> event_numbers(np.array([70, 3, 70, 9])).tolist()
    [1, 2, 1, 3]
    """
    _, first, inverse = np.unique(gw_row, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse] + 1


def merger_rate(max_viewing_angle_deg: float) -> float:
    """Return the rate of the mergers that have a jet within some angle of the line of sight.

    >>> merger_rate(90), round(merger_rate(30), 1)
    (100.0, 13.4)
    """
    return MERGER_RATE * float(1 - np.sin(np.radians(90 - max_viewing_angle_deg)))


def p_astro(ratio: Array, count_scale: float) -> Array:
    """Return each candidate's probability of being a signal, given ``Densities.at`` of all candidates.

    It is the mixture model of Farr, Gair, Mandel and Cutler (arXiv:1302.5341), with the noise count known from slides.
    The prior on the expected number N of signals is Jeffreys', made proper: N^-1/2 exp(-N / count_scale). Its mean is
    half of ``count_scale``.
    """
    from scipy.special import softmax

    values, index, repeats = np.unique(ratio, return_inverse=True, return_counts=True)
    # In the root of N (1 + 1 / count_scale) the prior has no singularity, and the posterior is at least 0.4 wide.
    root = np.arange(0.0025, np.sqrt(len(ratio)) + 8, 0.005)
    odds = np.outer(root**2 / (1 + 1 / count_scale), values)
    posterior = softmax(np.log1p(odds) @ repeats - root**2)
    return (posterior @ (odds / (1 + odds)))[index]


def count_limit(signal_to_noise: float) -> float:
    """Return the upper limit, for a flat prior, on the expected number of signals louder than the loudest candidate.

    ``signal_to_noise`` is Lambda of Biswas, Brady, Creighton and Fairhurst (arXiv:0710.0465): the odds that this
    candidate is a signal, if one louder signal were expected.

    >>> round(count_limit(0), 3), round(count_limit(1e9), 3)
    (2.303, 3.89)
    """
    from scipy.optimize import brentq

    weight = signal_to_noise / (1 + signal_to_noise)
    return float(brentq(lambda count: (1 + weight * count) * np.exp(-count) - (1 - CONFIDENCE), 0, 10))


def signal_limit(model: Densities, candidates: Array, ln_stat: Array, share: Array) -> tuple[float, Array]:
    """Return ``count_limit`` for a run's candidates, and which injections are louder than all of them.

    With no candidate, every injection that formed a pair would have been seen.
    """
    if not len(candidates):
        return count_limit(0), np.ones(len(ln_stat), bool)
    loudest = candidates.max(keepdims=True)
    louder = ln_stat > loudest
    fraction = share[louder].sum() / share.sum()
    return count_limit(float(model.at(loudest)[0] / fraction)) if fraction else np.nan, louder

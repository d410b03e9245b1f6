"""The coherent likelihood of one time bin (Blackburn et al. 2015, ApJS 217, 8), as the Targeted Search has it.

A burst of fluence s adds r s to the 88 counts, where r is the response to one template from one direction. The counts
are taken as Gaussian. ``docs/photon-search.md`` gives the equations. A response here has a row for each count and a
column for each template and direction, and its type sets the precision.
"""

import math
from typing import NamedTuple

import numpy as np

from ....core.columns import Array

THRESHOLD = 5.0
"""A bin with this LLR or more is a trigger."""
_PRIOR_SIGMAS = 2.5
"""The prior on the fluence is flat up to so many standard deviations, and falls as 1 / s beyond."""
_LEAST_FLUENCE = 1e-6
_COLUMNS_AT_ONCE = 640  # so that they stay in the processor's cache


class Bin(NamedTuple):
    """The counts of one time bin, their expected background, and the variance of that expectation."""

    counts: Array
    background: Array
    background_var: Array

    @property
    def excess(self) -> Array:
        return self.counts - self.background

    @property
    def variance(self) -> Array:
        """The variance of the excess if there is no burst."""
        return self.background + self.background_var

    @property
    def first_weight(self) -> Array:
        """The inverse variance, before the burst's share of it is known."""
        return 1 / (np.maximum(self.background, self.counts) + self.background_var)


def with_fluence_prior(ln_ratio: Array, significance: Array, is_positive: Array) -> Array:
    """Integrate over the fluence, given the log likelihood ratio at its best value and that value over its error."""
    from scipy.special import log_ndtr

    y = np.where(is_positive, significance, 1) / _PRIOR_SIGMAS
    return ln_ratio + math.log(2) + log_ndtr(significance) + np.where(is_positive, np.log(-np.expm1(-y) / y), 0)


def _marginal(ln_ratio: Array, fluence: Array, information: Array) -> Array:
    fluence = fluence.astype(float)
    terms = with_fluence_prior(ln_ratio.astype(float), fluence * np.sqrt(information), fluence > _LEAST_FLUENCE)
    return np.where(np.isnan(terms), -np.inf, terms)  # a direction to which no live detector responds


def first_terms(data: Bin, response: Array) -> Array:
    """Return the log likelihood ratio of each column, with the variances fixed at their first guess."""
    d, v, w = data.excess, data.variance, data.first_weight
    with np.errstate(all="ignore"):
        information = w @ response**2
        fluence = (d * w) @ response / information
        ln_ratio = (np.sum(np.log(v * w) + d**2 / v - d**2 * w) + fluence**2 * information) / 2
        return _marginal(ln_ratio, fluence, information)


def _first_step(r: Array, r2: Array, d: Array, w: Array) -> Array:
    """Take the first Newton step. The weights are still those of all columns, so its sums are polynomials in s."""
    g = 1 + d * w
    r_dw, r_g2 = np.stack([d * w, g**2 - 1 - w]) @ r
    r2_w, r2_wg, r2_rest = np.stack([w, w * g, w * (w / 2 - g**2)]) @ r2
    r3_w2, r3_w2g = np.stack([w**2, w**2 * g]) @ (r2 * r)
    r4_w3 = w**3 @ (r2 * r2)
    s = r_dw / r2_w
    slope = r_g2 / 2 - s * r2_wg + s**2 * r3_w2 / 2
    curvature = r2_rest + 2 * s * r3_w2g - s**2 * r4_w3
    return np.where(s > 0, s - slope / curvature, s)


def _later_step(r: Array, s: Array, d: Array, v: Array, r_sum: Array) -> Array:
    """Take a Newton step from a positive s. With w = 1 / (v + r s), the term 1 + (d - r s) w is (v + d) w."""
    w = r * s
    w += v[:, None]
    np.reciprocal(w, out=w)
    rw, square = r * w, (v + d) ** 2
    w *= rw
    slope = (square @ w - r_sum - np.ones_like(v) @ rw) / 2
    w *= rw
    return s - slope / (np.einsum("cn,cn->n", rw, rw) / 2 - square @ w)


def _refined(r: Array, d: Array, v: Array, first_weight: Array) -> tuple[Array, Array, Array]:
    """Return the log likelihood ratio at the best fluence, that fluence, and the inverse of its variance."""
    r2 = r * r
    r_sum, r_dv = np.stack([np.ones_like(v), d / v]) @ r
    without_burst = r_dv / ((1 / v) @ r2)  # where a step from s <= 0 ends, since the variances do not depend on s there
    s = _first_step(r, r2, d, first_weight)
    for _ in range(2):
        s = np.where(s > 0, _later_step(r, np.maximum(s, 0), d, v, r_sum), without_burst)
    growth = r * np.maximum(s, 0)  # of the variance, as a factor
    growth *= (1 / v)[:, None]
    growth += 1
    misfit = r * s
    misfit -= d[:, None]
    misfit *= misfit
    misfit /= growth
    r2 /= growth
    ln_ratio = (np.sum(d**2 / v) - (1 / v) @ misfit - np.ones_like(v) @ np.log(growth, out=growth)) / 2
    return ln_ratio, s, (1 / v) @ r2


def terms(data: Bin, response: Array) -> Array:
    """Return the log likelihood ratio of each column, with the burst's own counts in the variances."""
    given = [values.astype(response.dtype) for values in (data.excess, data.variance, data.first_weight)]
    with np.errstate(all="ignore"):
        parts = [
            _refined(np.ascontiguousarray(response[:, first : first + _COLUMNS_AT_ONCE]), *given)
            for first in range(0, response.shape[1], _COLUMNS_AT_ONCE)
        ]
        return _marginal(*map(np.concatenate, zip(*parts, strict=True)))


def ln_sum(values: Array, axis: int | None = None) -> Array:
    """Return ln(sum(exp(values)))."""
    peak = np.nan_to_num(values.max(axis, keepdims=True), neginf=0)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(values - peak).sum(axis)) + peak.squeeze(axis)


def snr(data: Bin, response: Array) -> float:
    """Return the coherent signal-to-noise ratio for one column of a response."""
    return float(response @ (data.excess / data.background) / np.sqrt(response**2 @ (1 / data.background)))


def official_llr(data: Bin, response: Array, visible: Array) -> float:
    """Return the LLR of the Targeted Search, which keeps the first guess if that is below the threshold.

    This ``response`` has the axes template, direction and count. The hidden directions add nothing to the average.
    """
    columns = response[:, visible].reshape(-1, response.shape[-1]).T
    ln_count = math.log(response.shape[0] * response.shape[1])
    llr = float(ln_sum(first_terms(data, columns))) - ln_count
    return llr if llr < THRESHOLD else float(ln_sum(terms(data, columns))) - ln_count

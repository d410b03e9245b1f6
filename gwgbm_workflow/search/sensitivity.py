"""Sensitive volume from injections, each of which stands for its share of the volume that was filled."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core import spans
from ..core.columns import Array, Table
from ..core.triggers import TriggerSet
from . import significance, slides, states, weights
from .background import Background
from .pairs import is_zero_lag
from .rates import MERGER_RATE, Densities
from .settings import Search, classify

GW_ONLY = "gw-only"
MOST_IN_OUTER_TENTH = 0.02
"""The share of a sensitive volume that may lie in the outer tenth of the injections' radius."""
_MPC3_PER_GPC3 = 1e9
_HIGHEST_REFERENCE_YR = 100.0


@dataclass(frozen=True)
class Sensitivity:
    """What the injections say of a search. It knows nothing of zero lag."""

    injections: Table
    """Those in joint live time: ``distance_mpc``, ``inclination_deg``, ``share_mpc3`` and ``ln_stat``
    (NaN if the search forms no pair)."""
    ifar_yr: Table
    """Their IFAR by each method, the search's own first; 0 if it misses them altogether."""
    volumes: Table
    densities: Densities | None
    """None if no injection formed a pair."""
    gw_time_s: float
    joint_time_s: float
    notes: list[str]
    prior_rate: float = MERGER_RATE
    """The prior mean rate of mergers like the injections, per Gpc^3 per year."""

    def volume_time_gpc3_yr(self, found: Array) -> tuple[float, float]:
        """Return the volume-time that some of the injections stand for, and its Monte Carlo error."""
        return volume(self.injections["share_mpc3"] * self.joint_time_s / spans.JULIAN_YEAR_S / _MPC3_PER_GPC3, found)

    @property
    def reference_ifar_yr(self) -> float:
        """The IFAR at which the search is summed up: the highest up to 100 yr that the background can measure."""
        grid_yr = self.volumes["ifar_yr"]
        return float(grid_yr[grid_yr <= max(_HIGHEST_REFERENCE_YR, grid_yr.min())].max())

    @property
    def viewing_angle_deg(self) -> Array:
        """Each injection's inclination, measured from the nearer pole."""
        return 90 - abs(self.injections["inclination_deg"] - 90)

    @property
    def prior_count(self) -> float:
        """The number of joint signals that would form a pair in this run, on average, at the prior rate."""
        return self.prior_rate * self.volume_time_gpc3_yr(~np.isnan(self.injections["ln_stat"]))[0]

    @property
    def prior_statement(self) -> str:
        return (
            f"p_astro takes mergers like the injections to occur at a prior mean rate R0 of {self.prior_rate:.3g} per "
            f"Gpc³ per year, at which this run would hold {self.prior_count:.2g} joint signals. "
            "[workflow-injections] prior-rate sets R0."
        )


def rank(
    search: Search, gw: TriggerSet, gamma: TriggerSet, i_sky: Array | None, volume_mpc3: Array | None = None
) -> Array:
    """Return ln L of injected pairs, given row for row; NaN where the search would not pair them.

    ``volume_mpc3`` is as for ``weights.of_injected``.
    """
    settings, (gw, gamma) = search.settings, weights.of_injected(search, gw, gamma, volume_mpc3)
    i_time = settings.time_overlap(gamma["time_us"] - gw["time_us"], gamma["duration"])
    ln_stat = settings.statistic.ln_statistic(i_time, i_sky, gw["weight"], gamma["weight"])
    return np.where(is_zero_lag(search, gw["time_us"], gamma["time_us"]), ln_stat, np.nan)


def candidates(search: Search, gw: Table, gamma: Table, ln_stat: Array) -> significance.Candidates:
    """Describe injected pairs. The bin is -1 for one of a kind that no real trigger has."""
    bins, own_states = np.zeros(len(ln_stat), int), None
    if search.settings.binned:
        kinds, kind = classify(gamma["spectrum"], gamma["duration"])
        bins = np.array([search.kinds.index(each) if each in search.kinds else -1 for each in kinds], int)[kind]
    if search.states:
        own_states = states.index(search.states.gw, gw["time_us"]), states.index(search.states.gamma, gamma["time_us"])
    dt_us, is_integrated = gamma["time_us"] - gw["time_us"], np.zeros(len(bins), bool)
    return significance.Candidates(bins, ln_stat, dt_us, gamma["duration"], own_states, is_integrated)


def ifar_yr(search: Search, background: Background, gw: Table, gamma: Table, ln_stat: Array) -> Array:
    """Return the IFAR of injected pairs: 0 if ln L is not finite, or if their bin has no background."""
    injected, ifar = candidates(search, gw, gamma, ln_stat), np.zeros(len(ln_stat))
    judged = np.isfinite(ln_stat) & (injected.bins >= 0)
    scale = significance.Scale.of(search, background, slides.live_times_s(search))
    ifar[judged] = scale.measure(injected.take(judged))["ifar_yr"]
    return ifar


def volume(share_mpc3: Array, found: Array) -> tuple[float, float]:
    """Return the sensitive volume and its Monte Carlo error.

    >>> volume(np.full(4, 25.0), np.array([True, True, False, False]))
    (50.0, 25.0)
    """
    terms = share_mpc3 * found
    return float(terms.sum()), float(terms.std() * np.sqrt(len(terms)))


def volume_ratio(share_mpc3: Array, found: Array, found_by_reference: Array) -> tuple[float, float]:
    """Return the ratio of two methods' volumes on the same injections, and its Monte Carlo error.

    Injections that both find, or both miss, largely cancel, so the error is below that of the two volumes.
    """
    reference = volume(share_mpc3, found_by_reference)[0]
    if not reference:
        return np.nan, np.nan
    ratio = volume(share_mpc3, found)[0] / reference
    return ratio, volume(share_mpc3, found - ratio * found_by_reference)[1] / reference


def sensitive_distance(volume_mpc3: float, error_mpc3: float) -> tuple[float, float]:
    """Return the radius of the Euclidean sphere that has a sensitive volume, and its error.

    >>> np.round(sensitive_distance(4 / 3 * np.pi * 1e6, 4 / 3 * np.pi * 3e4), 6).tolist()
    [100.0, 1.0]
    """
    radius = float(np.cbrt(3 * volume_mpc3 / (4 * np.pi)))
    return radius, radius * error_mpc3 / (3 * volume_mpc3) if volume_mpc3 else 0.0


def best_methods(share_mpc3: Array, found: Table) -> list[str]:
    """Return the joint method with the largest volume, then those that the injections cannot tell from it.

    Only injections that one of two methods finds tell them apart. Were the two equal, each would fall to either side
    by chance, and a lead must exceed twice the scatter that this gives.
    """
    joint = {method: share_mpc3 * fraction for method, fraction in found.items() if method != GW_ONLY}
    order = sorted(joint, key=lambda method: -joint[method].sum())
    leads = {method: joint[order[0]] - joint[method] for method in order}
    return [method for method, lead in leads.items() if lead.sum() <= 2 * np.sqrt(np.sum(lead**2))]


def truncated(distance_mpc: Array, share_mpc3: Array, ifar_yr: Table, threshold_yr: float) -> dict[str, float]:
    """Return the methods that still find mergers where the injections end, with their share of volume out there.

    The share must exceed the limit by twice its Monte Carlo error, or one stray injection in a small set would do.
    """
    is_outer, shares = distance_mpc > 0.9 * distance_mpc.max(), {}
    for method, ifar in ifar_yr.items():
        found = share_mpc3 * (ifar >= threshold_yr)
        error = np.sqrt(MOST_IN_OUTER_TENTH * np.sum(found**2))
        if found[is_outer].sum() > MOST_IN_OUTER_TENTH * found.sum() + 2 * error:
            shares[method] = float(found[is_outer].sum() / found.sum())
    return shares


def found_fractions(ifar_yr: Table, threshold_yr: float, duty: float) -> Table:
    """Return, by method, the fraction of the GW live time in which each injection would be found.

    The injections lie in joint live time, which is the share ``duty`` of it. Only the GW search works in the rest.
    """
    return {method: (ifar >= threshold_yr) * (1 if method == GW_ONLY else duty) for method, ifar in ifar_yr.items()}


def volumes(share_mpc3: Array, ifar_yr: Table, grid_yr: Array, duty: float) -> Table:
    """Return each method's volume at each IFAR, averaged over the GW live time."""
    rows = [
        (method, threshold, *volume(share_mpc3, found_fractions({method: ifar}, threshold, duty)[method]))
        for method, ifar in ifar_yr.items()
        for threshold in grid_yr.tolist()
    ]
    names = "method", "ifar_yr", "volume_mpc3", "volume_error_mpc3"
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


def efficiency(distance_mpc: Array, share_mpc3: Array, found: Array, edges_mpc: ArrayLike) -> tuple[Array, Array]:
    """Return the fraction found in each shell, and its binomial error. Both are NaN in an empty shell."""
    total, hit, squares = (
        np.histogram(distance_mpc, np.asarray(edges_mpc), weights=weights)[0]
        for weights in (share_mpc3, share_mpc3 * found, share_mpc3**2)
    )
    with np.errstate(invalid="ignore"):
        fraction = np.clip(hit / total, 0, 1)
        return fraction, np.sqrt(fraction * (1 - fraction) * squares) / total


def ifar_grid_yr(highest_yr: float) -> Array:
    """Return the IFARs at which volumes are given: half decades, up to the highest that the background can measure.

    >>> ifar_grid_yr(15).round(2).tolist()
    [0.01, 0.03, 0.1, 0.32, 1.0, 3.16, 10.0]
    """
    top = int(np.floor(2 * np.log10(highest_yr)))
    return 10.0 ** (np.arange(min(-4, top - 4), top + 1) / 2)

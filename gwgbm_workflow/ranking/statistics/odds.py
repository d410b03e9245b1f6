"""A statistic for catalogues: the chance that one trigger is a neutron-star merger, and the other a short burst.

A pair is either one event, or two triggers drawn from the lists as they are. The ratio of those two likelihoods is
I_t I_sky times, for each trigger, the density of the signals that we seek over that of all listed triggers. Up to a
constant, that is the probability that the trigger is such a signal. Each such probability is a product:

    GW:         P(real) P(has a neutron star | real)
    gamma ray:  P(real) P(short | real)

Each factor comes from the most telling value that its row has. For a row with none, it is the mean over the list.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...core.columns import Array
from ...core.options import positive, share, switch
from ...core.spans import JULIAN_YEAR_S
from ...core.triggers import TITLES, TriggerSet
from . import rates
from .base import Needs, Statistic, ln_signal_probability, parameter

_LEAST_REAL = 1e-6
"""Below this no trigger counts as less likely to be real: a list's 0 is a rounded number."""
_MASS_EDGES = {"lighter_mass": 3.0, "chirp_mass": 3.5, "total_mass": 10.0}
"""In solar masses: the heaviest neutron star, and about the chirp and total mass of one with a black hole of 7 or 8."""
_MASS_STEEPNESS = 6
_MISFIT_MASS = 1e-3
"""The chance that a merger with a neutron star is listed with a heavy template, or with a p_ns of 0."""
_EVEN_T90_S = 4.0
"""Where a burst is as likely short as long, when two log-normal populations are fitted to GBM's T90."""
_LONG_FROM_MERGER = 0.01
_T90_PER_DURATION = 4.0
"""The median of a GBM burst's T90 over the length of the bin in which a search finds it loudest."""
_SHORT_SHARE = 0.25
"""Of real bursts, by the same fit."""
_REAL_SHARE = 0.01
"""Of a list that says nothing on it. This matters only beside Q."""

_Sources = dict[str, Array]
"""A factor as each kind of value gives it, the most telling first. NaN marks a row that lacks the value."""


def _first(sources: _Sources) -> Array:
    found, *others = sources.values()
    for other in others:
        found = np.where(np.isnan(found), other, found)
    return found


def _or_mean(values: Array, of_run: Array, default: float) -> Array:
    known = of_run[~np.isnan(of_run)]
    return np.where(np.isnan(values), known.mean() if len(known) else default, values)


def _step(values: Array, edge: float, steepness: float, floor: float) -> Array:
    """Fall smoothly from 1 to ``floor`` as the values pass an edge."""
    return floor + (1 - floor) * _from_odds(steepness * np.log(values / edge))


def _from_odds(ln_against: Array) -> Array:
    return np.exp(ln_signal_probability(ln_against))


def _from_far(ifar_yr: Array, signals_per_yr: float | Array, slope: float) -> Array:
    return _from_odds(rates.ln_noise_over_signal(ifar_yr, signals_per_yr, slope))


def _ifar_from_rank(run: TriggerSet, triggers: TriggerSet, column: str) -> Array:
    """A rank says something only if most of the list has the value. The other rows are taken to be like those."""
    known = np.count_nonzero(~run.lacks(column))
    if 2 * known <= len(run):
        return np.full(len(triggers), np.nan)
    return known / len(run) / JULIAN_YEAR_S / rates.listed_rate_hz(run, triggers, column)


def _has_neutron_star(triggers: TriggerSet) -> _Sources:
    masses = triggers.table | {"lighter_mass": np.minimum(triggers["mass1"], triggers["mass2"])}
    return {
        name.replace("_", " "): _step(masses[name], edge, _MASS_STEEPNESS, _MISFIT_MASS)
        for name, edge in _MASS_EDGES.items()
    }


def _is_short(triggers: TriggerSet) -> _Sources:
    lengths = {"T90": triggers["t90"], "duration": _T90_PER_DURATION * triggers["duration"]}
    return {name: _step(t90, _EVEN_T90_S, 2, _LONG_FROM_MERGER) for name, t90 in lengths.items()}


@dataclass(frozen=True)
class Odds(Statistic):
    name = "odds"
    needs = Needs(
        gw_optional=("p_ns", "p_astro", "ifar_yr", "rho_hat", "ln_q_g", "mass1", "mass2", "chirp_mass", "total_mass"),
        gamma_optional=("p_astro", "far_hz", "ln_q_gamma", "llr", "snr", "t90", "duration"),
    )
    summary = "The odds of a neutron-star merger and of a short burst, the delay and the sky overlap."
    explanation = (
        "The GW term is ln of the probability that the trigger is a merger with a neutron star, and the gamma-ray term "
        "that it is a short burst. Each is 0 at best, unless injections have corrected it."
    )

    odds_mergers_per_yr: float = parameter(
        "odds-mergers-per-year", positive, "3", "for odds: mergers with a neutron star and a FAR below 2 a day"
    )
    odds_merger_fraction: float = parameter(
        "odds-merger-fraction", share, "0.05", "for odds: share of real GW triggers that have a neutron star"
    )
    odds_bursts_per_yr: float = parameter(
        "odds-bursts-per-year", positive, "300", "for odds: real bursts, short or long, with a FAR below 2 a day"
    )
    odds_burst_fraction: float = parameter(
        "odds-burst-fraction", share, "1e-4", "for odds: share of the triggers with a Qgamma that are short bursts"
    )
    odds_learn: bool = parameter("odds-learn", switch, "yes", "for odds: correct the weights by the run's injections")
    run: dict[str, TriggerSet] = field(default_factory=dict, compare=False, repr=False)
    """The lists whose means stand in for missing values, and in which a rank stands in for a FAR."""

    @property
    def learns(self) -> bool:
        return self.odds_learn

    def fit(self, gw: TriggerSet, gamma: TriggerSet) -> Self:
        return replace(self, run={"gw": gw, "gamma": gamma})

    def _run_of(self, triggers: TriggerSet) -> TriggerSet:
        return self.run.get(triggers.instrument, triggers)

    def _neutron_star(self, triggers: TriggerSet) -> Array:
        return np.nan_to_num(_first(_has_neutron_star(triggers)), nan=self.odds_merger_fraction)

    def _gw_real(self, triggers: TriggerSet) -> _Sources:
        # Light templates catch the mergers that we seek. Heavy or unknown ones catch black holes too.
        signals_per_yr = self.odds_mergers_per_yr / np.maximum(self._neutron_star(triggers), self.odds_merger_fraction)
        return {
            "p_astro": triggers["p_astro"],
            "FAR": _from_far(triggers["ifar_yr"], signals_per_yr, slope=3),
            "rank in SNR": _from_far(_ifar_from_rank(self._run_of(triggers), triggers, "rho_hat"), signals_per_yr, 3),
        }

    def _gamma_real(self, triggers: TriggerSet) -> _Sources:
        with np.errstate(divide="ignore", over="ignore"):
            ifar_yr = {"FAR": 1 / JULIAN_YEAR_S / triggers["far_hz"]}
        for name, column in ("rank in LLR", "llr"), ("rank in SNR", "snr"):
            ifar_yr[name] = _ifar_from_rank(self._run_of(triggers), triggers, column)
        # The number of bursts above a flux goes as its power -3/2, and a burst's SNR as its flux.
        from_far = {name: _from_far(ifar, self.odds_bursts_per_yr, slope=1.5) for name, ifar in ifar_yr.items()}
        return {"p_astro": triggers["p_astro"]} | from_far

    def gw_weight(self, triggers: TriggerSet) -> Array:
        known = _first(self._gw_real(triggers))
        real = np.maximum(_or_mean(known, _first(self._gw_real(self._run_of(triggers))), _REAL_SHARE), _LEAST_REAL)
        # A FAR already reflects most of what the coherence test says, so that only updates a mean.
        ln_q = _column(triggers, "ln_q_g")
        with np.errstate(divide="ignore"):
            updated = np.maximum(_from_odds(ln_q + np.log(1 / real - 1)), _LEAST_REAL)
        real = np.where(np.isnan(known) & ~np.isnan(ln_q), updated, real)
        estimate = real * self._neutron_star(triggers)
        listed = np.maximum(np.fmin(triggers["p_ns"], triggers["p_astro"]), _MISFIT_MASS * estimate)
        return np.log(np.where(triggers.lacks("p_ns"), estimate, listed))

    def _uses_q(self, triggers: TriggerSet) -> Array:
        return ~triggers.lacks("ln_q_gamma") & triggers.lacks("p_astro") & triggers.lacks("far_hz")

    def gamma_weight(self, triggers: TriggerSet) -> Array:
        run = self._run_of(triggers)
        real = _or_mean(_first(self._gamma_real(triggers)), _first(self._gamma_real(run)), 1)
        short = _or_mean(_first(_is_short(triggers)), _first(_is_short(run)), _SHORT_SHARE)
        # Qgamma sets noise against short bursts, and has the trigger's duration in it already.
        from_q = ln_signal_probability(_column(triggers, "ln_q_gamma") + np.log(1 / self.odds_burst_fraction - 1))
        from_q += np.log(np.nan_to_num(_is_short(triggers)["T90"], nan=1))
        return np.where(self._uses_q(triggers), from_q, np.log(np.maximum(real, _LEAST_REAL) * short))

    def notes(self, triggers: TriggerSet) -> list[str]:
        if triggers.instrument == "gw":
            real = self._gw_real(triggers) | {"Qg": _column(triggers, "ln_q_g")}
            own = {"p_ns": triggers["p_ns"]}
            questions = {"is real": own | real, "has a neutron star": own | _has_neutron_star(triggers)}
        else:
            own = {"Qgamma": np.where(self._uses_q(triggers), 0, np.nan)}
            questions = {"is real": own | self._gamma_real(triggers), "is short": own | _is_short(triggers)}
        title = TITLES[triggers.instrument]
        return [
            f"Whether a {title} trigger {what} is judged by: {_tally(sources)}." for what, sources in questions.items()
        ]


def _column(triggers: TriggerSet, name: str) -> Array:
    return triggers.table.get(name, np.full(len(triggers), np.nan))


def _tally(sources: _Sources) -> str:
    """Say how many rows take a factor from each kind of value."""
    left, counts = np.ones(len(next(iter(sources.values()))), bool), {}
    for name, values in sources.items():
        counts[name], left = np.sum(left & ~np.isnan(values)), left & np.isnan(values)
    counts["nothing of its own"] = left.sum()
    return ", ".join(f"{name} ({count:,})" for name, count in counts.items() if count) or "no trigger"

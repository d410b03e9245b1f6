"""What defines a search: its settings, and its two sets of weighted triggers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..core import limits, spans
from ..core.columns import Array, Table
from ..core.errors import InputError
from ..core.options import Configured
from ..core.spans import SECOND, Spans
from ..core.triggers import TriggerSet
from ..ranking.statistics import DEFAULT, Statistic, chosen, from_stored
from ..ranking.time_priors import DELAYS_ABOVE, TIME_PRIORS
from .overlap_times import slide_overlaps
from .states import States

_LONGEST_S = 1e9
QUIET_SLIDES = 500
"""A continuous background measures its quiet candidates on this many slides on each side of zero lag."""
_PEAKS_PER_LOUDEST = 10

Kinds: TypeAlias = list[tuple[str, float]]
"""Combinations of spectrum and duration."""


@dataclass(frozen=True)
class Settings:
    """The choices that foreground and background share. A pair exists where ``-before_us < dt < after_us``."""

    before_us: int
    after_us: int
    step_us: int
    max_slide: int
    """Slides are numbered from minus this to plus this; slide k shifts the gamma-ray data by k steps.

    Here and in ``trials``, 0 leaves the value to the triggers: a ``Search`` has it filled in."""
    statistic: Statistic = field(default_factory=DEFAULT)
    earth_avoiding: bool = True
    cluster: bool = False
    binned: bool = False
    trials: int = 1
    keep_loudest: int = 10000
    time_prior: str = "triangle"
    mean_delay_s: float = 2.0
    default_duration_s: float | None = None
    continuous: bool = False
    max_shift_us: int = 0
    """The largest lag in a continuous background. 0 leaves it to the triggers too."""
    by_state: bool | None = None
    """Whether each pair of states is normalised. None leaves that to the sources."""

    @classmethod
    def configured(cls, config: Configured, statistic: Statistic | None = None) -> "Settings":
        """Take the settings from a configuration, refusing a window, step and shift that do not go together.

        A ``statistic`` takes the place of the one that it names.
        """
        before_us, after_us, step_us, max_shift_us = _slide_grid_us(config)
        settings = cls(
            before_us,
            after_us,
            step_us,
            max_shift_us // step_us,
            statistic=statistic or chosen(config["coinc", "statistic"], config),
            earth_avoiding=config["coinc", "sky-overlap"] == "earth-avoiding",
            cluster=config["coinc", "cluster"],
            binned=config["combine_statistic", "bins"] != "none",
            trials=config["combine_statistic", "trials"] or 0,
            keep_loudest=config["combine_statistic", "keep-loudest"],
            time_prior=config["coinc", "time-prior"],
            mean_delay_s=config["coinc", "mean-delay"],
            default_duration_s=config["coinc", "default-duration"],
            by_state=config["workflow-slides", "states"],
        )
        return settings.over_all_shifts(max_shift_us) if _is_continuous(config) else settings

    def over_all_shifts(self, max_shift_us: int = 0) -> "Settings":
        """Return the settings of a continuous background. Its few slides follow from the window alone."""
        step_us = _quiet_step_us(self.before_us + self.after_us)
        max_slide = min(QUIET_SLIDES, max_shift_us // step_us)
        return replace(self, continuous=True, step_us=step_us, max_slide=max_slide, max_shift_us=max_shift_us)

    @property
    def width_s(self) -> float:
        return (self.before_us + self.after_us) / SECOND

    @property
    def farthest_us(self) -> int:
        """The largest shift; 0 while that is left to the triggers."""
        return self.max_shift_us if self.continuous else self.max_slide * self.step_us

    @property
    def keep_peaks(self) -> int:
        """The pairs that a continuous background integrates in each bin."""
        return _PEAKS_PER_LOUDEST * self.keep_loudest

    def as_dict(self) -> dict[str, Any]:
        """Return the settings as files hold them: the statistic by name, with its parameters beside it."""
        return vars(self) | {"statistic": self.statistic.name} | self.statistic.parameters

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Settings":
        settings = cls(**{f.name: stored[f.name] for f in fields(cls) if f.name in stored})
        return replace(settings, statistic=from_stored(stored))

    def check_slides(self) -> None:
        """Refuse more slides than the limit."""
        if 2 * self.max_slide > limits.MAX_SLIDES:
            raise InputError(
                f"[workflow-slides] max-shift and step give {2 * self.max_slide:,} slides; the limit is "
                f"{limits.MAX_SLIDES:,}. Lower max-shift or raise step, and check that no segment is open-ended."
            )

    def settled(self, gw: Spans, gamma: Spans, kinds: Kinds) -> "Settings":
        """Fill in the slides and the trials factor where they are left to the data. Refuse too many slides or kinds."""
        edges = np.concatenate([gw, gamma])
        whole_us = max(self.step_us, int(np.ptp(edges)) if len(edges) else 0)
        if self.continuous and not self.max_shift_us:
            return self.over_all_shifts(whole_us).settled(gw, gamma, kinds)
        max_slide = self.max_slide or whole_us // self.step_us
        natural = len({spectrum for spectrum, _ in kinds}) * len({duration for _, duration in kinds})
        settled = replace(self, max_slide=max_slide, trials=self.trials or (max(natural, 1) if self.binned else 1))
        settled.check_slides()
        if len(kinds) > limits.MAX_KINDS:
            raise InputError(
                f"The gamma-ray triggers have {len(kinds):,} combinations of spectrum and duration; the limit is "
                f"{limits.MAX_KINDS:,}. Round the table's durations to a grid, such as octaves."
            )
        return settled

    def kinds_of(self, gamma: TriggerSet) -> tuple[Kinds, Array]:
        """Classify gamma-ray triggers. Without bins, kinds serve only the plots, so too many are merged by octave."""
        kinds, index = classify(gamma["spectrum"], gamma["duration"])
        if len(kinds) > limits.MAX_KINDS and not self.binned:
            return classify(gamma["spectrum"], 2 ** np.round(np.log2(gamma["duration"])))
        return kinds, index

    def reach(self, segments: Spans) -> Spans:
        """Return the time in which a trigger can pair, in some slide, with one that lies in the other's segments."""
        if not self.max_slide:
            return spans.ALL_TIME
        reach_us = self.farthest_us + max(self.before_us, self.after_us)
        return spans.coalesce(segments + np.array([-reach_us, reach_us]))

    def _durations_s(self, duration_s: Array) -> Array:
        return np.nan_to_num(duration_s, nan=self.default_duration_s) if self.default_duration_s else duration_s

    def time_overlap(self, dt_us: Array, duration_s: Array) -> Array:
        """Return I_t as float32. The value for a delay outside the window means nothing."""
        if not self.statistic.needs.delay:
            return np.ones(dt_us.shape, np.float32)
        duration_s = self._durations_s(duration_s)
        return TIME_PRIORS[self.time_prior](dt_us, duration_s, self.before_us, self.after_us, self.mean_delay_s)

    @property
    def best_delay_us(self) -> int:
        """The delay inside the window at which I_t is highest."""
        return 0 if self.before_us else 1

    def peak_overlap(self, duration_s: Array) -> Array:
        """Return the highest I_t."""
        return self.time_overlap(np.full(duration_s.shape, self.best_delay_us), duration_s)

    def delays_above(self, level: Array, duration_s: Array) -> tuple[Array, Array]:
        """Return for how many seconds before and after no delay I_t is at least ``level``, at most its peak."""
        before_s, after_s = self.before_us / SECOND, self.after_us / SECOND
        if not self.statistic.needs.delay:
            return np.full(level.shape, before_s), np.full(level.shape, after_s)
        return DELAYS_ABOVE[self.time_prior](level, self._durations_s(duration_s), before_s, after_s, self.mean_delay_s)


def _is_continuous(config: Configured) -> bool:
    return bool(config["workflow-slides", "background"] == "continuous")


def _quiet_step_us(width_us: int) -> int:
    return width_us * 7 // 6 + (width_us < 6)


def window_sides_s(config: Configured) -> list[float]:
    """Return how far the window reaches before a GW trigger, and after it."""
    sides = (config["coinc", f"window-{side}"] for side in ("before", "after"))
    return [config["coinc", "window"] if side is None else side for side in sides]


def _slide_grid_us(config: Configured) -> tuple[int, int, int, int]:
    before, after = window_sides_s(config)
    step, max_shift = config["workflow-slides", "step"], config["workflow-slides", "max-shift"]
    if max(before, after, step, max_shift or 0) > _LONGEST_S:
        raise InputError(f"[coinc] window, [workflow-slides] step and max-shift are limited to {_LONGEST_S:g} s.")
    before_us, after_us, step_us = (round(time * 1e6) for time in (before, after, step))
    if not after_us:
        raise InputError("[coinc] window is shorter than a microsecond. Give it in seconds.")
    if _is_continuous(config):
        step_us = _quiet_step_us(before_us + after_us)
        if max_shift is not None and round(max_shift * 1e6) < step_us:
            raise InputError(
                f"[workflow-slides] max-shift = {max_shift:g} s hardly leaves the [coinc] window. Raise it to at least "
                f"{step_us / SECOND:g} s."
            )
    if step_us <= before_us + after_us:
        raise InputError(
            f"[workflow-slides] step = {step:g} s is not more than the whole width of [coinc] window, "
            f"{before + after:g} s, so slides would share pairs. Raise step above that, or narrow the window."
        )
    if max_shift is not None and round(max_shift * 1e6) < step_us:
        raise InputError(
            f"[workflow-slides] max-shift = {max_shift:g} s is less than step = {step:g} s, so there is no slide. "
            "Raise max-shift."
        )
    return before_us, after_us, step_us, round((max_shift or 0) * 1e6)


@dataclass(frozen=True)
class Search:
    """Everything that ranking needs, but for the sky maps.

    Both sets hold ``weight``, the trigger's own term of ln L. The gamma-ray set also holds ``kind``, an index into
    ``kinds``, and ``sky_factor``, f_vis or 1. With ``states`` both hold ``state``. Triggers that were merged from
    several sources hold ``map_row``, the place of their map among the stored ones.
    """

    settings: Settings
    gw: TriggerSet
    gamma: TriggerSet
    kinds: Kinds
    """Each combination of spectrum and duration among the triggers."""
    states: States | None = None
    """None if all time counts alike."""
    sources: Sequence[TriggerSet] = ()
    """Each named source's segments and account, with those of its reports that were merged, and their ``event_row``."""
    signals: Sequence[TriggerSet] = ()
    """The injected GW and gamma-ray triggers from which the weights were learnt, if they were."""

    @cached_property
    def live_us(self) -> Array:
        """The joint live time of each slide, with zero lag in the middle."""
        return slide_overlaps(self.gw.segments, self.gamma.segments, self.settings.step_us, self.settings.max_slide)

    @property
    def bin_of_kind(self) -> Array:
        """The background bin in which each kind of gamma-ray trigger is counted."""
        return np.arange(len(self.kinds)) * self.settings.binned

    @property
    def n_bins(self) -> int:
        return len(self.kinds) if self.settings.binned else 1

    def bin_of(self, pairs: Table) -> Array:
        """Return the background bin of each pair."""
        return self.bin_of_kind[self.gamma["kind"][pairs["gamma_row"]]]

    def led_by(self, source: TriggerSet) -> Array:
        """Say of each trigger of a source's instrument whether that source's report stands for it."""
        found = self.gw if source.instrument == "gw" else self.gamma
        names = [each.name for each in self.sources if each.instrument == source.instrument]
        return found["source_number"] == names.index(source.name)

    def reports_of(self, source: TriggerSet) -> int:
        """Return the number of triggers that one of ``sources`` reported, after its cuts."""
        led = self.led_by(source)
        return int(led.sum() + np.sum(~led[source["event_row"]]))

    def source_of(self, found: TriggerSet) -> TriggerSet | None:
        """Return the one of ``sources`` that has the instrument and the name of some triggers, if there is one."""
        return next((s for s in self.sources if (s.instrument, s.name) == (found.instrument, found.name)), None)

    def states_of(self, pairs: Table) -> tuple[Array, Array]:
        """Return each pair's GW and gamma-ray state."""
        return self.gw["state"][pairs["gw_row"]], self.gamma["state"][pairs["gamma_row"]]

    def slid_factor(self, pairs: Table) -> Array:
        """Return what each pair counts for in the slides."""
        return self.states.slid_factor[self.states_of(pairs)] if self.states else np.ones(len(pairs["gw_row"]), int)

    def band_factor(self, pairs: Table) -> Array:
        """Return what each pair counts for in a continuous background."""
        return self.states.band_factor[self.states_of(pairs)] if self.states else np.ones(len(pairs["gw_row"]))


def classify(spectrum: Array, duration: Array) -> tuple[Kinds, Array]:
    """Return the kinds among some gamma-ray triggers, and each trigger's kind.

    Durations that agree to a microsecond are the same, so that one saved as float32 makes no bin of its own. One
    that is unknown counts as 0.

    >>> kinds, index = classify(np.array(["soft", "hard", "soft"]), np.array([0.064, 0.064, 0.0640000030]))
    >>> kinds, index.tolist()
    ([('hard', 0.064), ('soft', 0.064)], [1, 0, 1])
    """
    spectra, i = np.unique(spectrum, return_inverse=True)
    durations, j = np.unique(np.nan_to_num(duration).round(6), return_inverse=True)
    codes, index = np.unique(i * len(durations) + j, return_inverse=True)
    kinds = [(str(spectra[code // len(durations)]), float(durations[code % len(durations)])) for code in codes]
    return kinds, index.astype(np.int32)

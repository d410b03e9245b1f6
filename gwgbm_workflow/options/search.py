"""Options of the ranking, the slides and the significance."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..core.errors import InputError
from ..core.kinds import Option, choice, non_negative, positive, switch, whole, word_or

_LONGEST_S = 1e9


class Needs(NamedTuple):
    """What a statistic reads: columns of each instrument's triggers, and perhaps sky maps."""

    gw: tuple[str, ...]
    gamma: tuple[str, ...]
    maps: bool


NEEDS = {
    "full": Needs(("ln_q_g",), ("ln_q_gamma",), maps=True),
    "naive-time": Needs(("rho_hat",), ("llr",), maps=False),
    "naive-time-sky": Needs(("rho_hat",), ("llr",), maps=True),
    "weighted": Needs(("ifar_yr", "ln_q_g"), ("ln_q_gamma",), maps=True),
    "raven": Needs(("ifar_yr",), ("llr",), maps=True),
}
REMEDIES = {
    "rho_hat": "Give the column rho_hat in the table of [workflow-gw] triggers.",
    "ifar_yr": "Give the column ifar_yr in the table of [workflow-gw] triggers.",
    "llr": "Give the column llr in the table of [workflow-gamma] triggers.",
    "ln_q_g": "Give the column log_bci in the table of [workflow-gw] triggers, or maps with LOGBCI in their header "
    "(a Qg model needs log_bsn or LOGBSN too).",
    "ln_q_gamma": "Give training data or a model-file in [qgamma_kde], or the column q_gamma in the table of "
    "[workflow-gamma] triggers.",
    "earth_radius_deg": "Give the Earth's position in the columns earth_ra_deg, earth_dec_deg and earth_radius_deg, in "
    "the maps' headers (GEO_RA, GEO_DEC) or by [workflow-gamma] position-history; or set sky-overlap = all-sky.",
}


def _share(text: str) -> float:
    """a number between 0 and 1"""
    if (value := positive(text)) >= 1:
        raise ValueError("must be below 1")
    return value


OPTIONS = [
    Option("coinc", "window", positive, "30", "largest delay between the triggers of a pair, in seconds"),
    Option("coinc", "window-before", non_negative, None, "replaces window for gamma rays that precede the merger"),
    Option("coinc", "window-after", positive, None, "replaces window for gamma rays that follow the merger"),
    Option("coinc", "statistic", choice(*NEEDS), "full", "ranking statistic"),
    Option("coinc", "time-prior", choice("triangle", "physical"), "triangle", "prior on the delay; raven has none"),
    Option("coinc", "mean-delay", positive, "2", "for the physical prior: seconds from a merger to its burst's onset"),
    Option("coinc", "gw-signals-per-year", positive, "3", "for weighted: real GW triggers with a FAR below 2 a day"),
    Option("coinc", "gamma-signal-fraction", _share, "1e-4", "for weighted: share of triggers that are short bursts"),
    Option("coinc", "raven-gw-far-per-day", positive, "2", "for raven: GW triggers with a higher FAR rank last"),
    Option(
        "coinc", "raven-gamma-far-hz", positive, "1e-4", "for raven: gamma-ray triggers with a higher FAR rank last"
    ),
    Option("coinc", "sky-overlap", choice("earth-avoiding", "all-sky"), "earth-avoiding", "prior on the sky position"),
    Option("coinc", "cluster", switch, "no", "keep only the loudest pair of each GW trigger in each slide"),
    Option("workflow-slides", "max-shift", word_or("all", positive), "180000", "largest time shift, in seconds"),
    Option("workflow-slides", "step", positive, "70", "spacing of the time shifts, in seconds"),
    Option("workflow-slides", "chunks", word_or("auto", whole(1, 2000)), "auto", "number of slide_chunk jobs"),
    Option("combine_statistic", "bins", choice("none", "spectrum-duration"), "none", "what a pair is compared with"),
    Option(
        "combine_statistic",
        "trials",
        word_or("auto", whole(1, 10**6)),
        "auto",
        "trials factor; auto is 1 without bins, else the number of spectra times the number of durations",
    ),
    Option(
        "combine_statistic",
        "keep-loudest",
        whole(1, 10**9),
        "10000",
        "background pairs kept whole in each bin: n_louder is exact up to this count, and within 1% beyond it",
    ),
    Option(
        "significance",
        "removal-ifar",
        positive,
        "1",
        "a candidate at or above this IFAR in years, or louder than all background, leaves the exclusive background",
    ),
    Option("significance", "max-removals", whole(0, 16), "5", "rounds of hierarchical removal; 0 turns it off"),
    Option("significance", "removal-window", positive, "30", "seconds removed before and after such a candidate"),
]


def slide_grid_us(value: Callable[[str, str], Any]) -> tuple[int, int, int, int | None]:
    """Return the window before and after the merger and the step, in microseconds, and the last slide (None for all).

    ``value`` gives an option's value from its section and key.
    """
    before, after = (value("coinc", f"window-{side}") for side in ("before", "after"))
    before, after = (value("coinc", "window") if side is None else side for side in (before, after))
    step, max_shift = value("workflow-slides", "step"), value("workflow-slides", "max-shift")
    if max(before, after, step, max_shift or 0) > _LONGEST_S:
        raise InputError(f"[coinc] window, [workflow-slides] step and max-shift are limited to {_LONGEST_S:g} s.")
    before_us, after_us, step_us = (round(time * 1e6) for time in (before, after, step))
    if not after_us:
        raise InputError("[coinc] window is shorter than a microsecond. Give it in seconds.")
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
    return before_us, after_us, step_us, None if max_shift is None else round(max_shift * 1e6) // step_us

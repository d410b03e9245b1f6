"""Options of the ranking, the slides and the significance."""

from ..core.options import Option, choice, non_negative, positive, switch, whole, word_or
from ..ranking import statistics
from ..ranking.time_priors import TIME_PRIORS

OPTIONS = [
    Option("coinc", "window", positive, "30", "largest delay between the triggers of a pair, in seconds"),
    Option("coinc", "window-before", non_negative, None, "replaces window for gamma rays that precede the merger"),
    Option("coinc", "window-after", positive, None, "replaces window for gamma rays that follow the merger"),
    Option(
        "coinc",
        "statistic",
        statistics.listed_name,
        statistics.DEFAULT.name,
        "ranking statistic: one of ours, or your own",
    ),
    Option("coinc", "time-prior", choice(*TIME_PRIORS), "triangle", "prior on the delay, if the statistic has one"),
    Option("coinc", "mean-delay", positive, "2", "for the physical prior: seconds from a merger to its burst's onset"),
    Option("coinc", "default-duration", positive, None, "for the physical prior: seconds, for triggers that have none"),
    Option("coinc", "sky-overlap", choice("earth-avoiding", "all-sky"), "earth-avoiding", "prior on the sky position"),
    Option("coinc", "cluster", switch, "no", "keep only the loudest pair of each GW trigger in each slide"),
    Option("weigh_triggers", "allow-empty-time", switch, "no", "only warn of a list that does not fill its segments"),
    Option("weigh_triggers", "allow-on-source", switch, "no", "only warn of gamma-ray data taken around GW triggers"),
    Option("workflow-slides", "max-shift", word_or("all", positive), "180000", "largest time shift, in seconds"),
    Option("workflow-slides", "step", positive, "70", "spacing of the time shifts, in seconds"),
    Option(
        "workflow-slides",
        "background",
        choice("slides", "continuous"),
        "slides",
        "shifts in steps, or each pair's delay integrated over all shifts up to max-shift, which needs no step",
    ),
    Option(
        "workflow-slides",
        "states",
        word_or("auto", switch),
        "auto",
        "normalise the background by which detectors and sources were observing; auto does so with several sources, "
        "a continuous background, or single-detector time from detector-segments",
    ),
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
        "background pairs kept whole in each bin: n_louder is exact up to this count, and within 1% beyond it; "
        "a continuous background integrates ten times as many",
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

"""Options of the trained Bayes factors."""

from dataclasses import replace

from ..core.options import Option, choice, non_negative, path, positive, switch, whole, word_or
from . import injections

(_DETECTORS,) = (option for option in injections.OPTIONS if option.key == "detectors")
FAST_PER_BAYESTAR = 100
"""A job of so many fast maps takes no longer than one of BAYESTAR's would."""


def _bandwidths(text: str) -> tuple[float, float]:
    """two numbers, such as 0.15,0.05"""
    try:
        first, second = map(float, text.replace(",", " ").split())
    except ValueError:
        raise ValueError("must be two numbers, such as 0.15,0.05") from None
    if not (0.005 <= first <= 10 and 0.005 <= second <= 10):
        raise ValueError("must be two numbers from 0.005 to 10")
    return first, second


OPTIONS = [
    Option("qgamma_kde", "model-file", path, None, "Qgamma model that was trained earlier"),
    Option("qgamma_kde", "signal-table", path, None, "triggers of real bursts, with duration and llr"),
    Option("qgamma_kde", "noise-table", path, None, "triggers at other times, with duration and llr"),
    Option("qgamma_kde", "burst-table", path, None, "GBM catalogue or list of bursts that picks the signal sample"),
    Option(
        "qgamma_kde",
        "training-triggers",
        path,
        None,
        "tables or stored trigger files that burst-table picks from; by default the search's own triggers",
        many=True,
    ),
    Option("qgamma_kde", "min-t90", non_negative, "0", "shortest T90 of a training burst, in seconds"),
    Option("qgamma_kde", "max-t90", positive, "2.05", "longest T90 of a training burst, in seconds"),
    Option("qgamma_kde", "burst-window", positive, "3", "seconds around a burst's time in which triggers are signal"),
    Option(
        "qgamma_kde",
        "injections",
        word_or("auto", whole(0, 10**5)),
        "auto",
        "simulated bursts in the photons that join the signal sample; auto is 1000 if photons have no other, else 0",
    ),
    Option("qgamma_kde", "seed", whole(0, 2**32), "0", "seed of the simulated bursts"),
    Option("qgamma_kde", "features", choice("duration-llr", "llr"), "duration-llr", "what Qgamma depends on"),
    *(
        Option(
            "qgamma_kde",
            f"{sample}-bandwidth",
            _bandwidths,
            None,
            f"{sample} kernel's widths in log10 duration and log10 LLR; by default cross-validated",
        )
        for sample in ("signal", "noise")
    ),
    Option("qgamma_kde", "allow-swapped-samples", switch, "no", "only warn if the noise is louder than the signal"),
    Option("qg_kde", "model-file", path, None, "Qg model that was trained earlier"),
    Option("qg_kde", "signal-table", path, None, "signals or confident events, with log_bci and log_bsn", many=True),
    Option("qg_kde", "noise-table", path, None, "noise triggers; by default drawn from the search's input", many=True),
    Option("qg_kde", "noise-triggers", whole(2, 10**5), "2000", "largest number of triggers so drawn"),
    Option("qg_kde", "min-far-per-day", positive, "2", "lowest false-alarm rate of those triggers"),
    Option(
        "qg_kde",
        "injections",
        word_or("auto", whole(0, 10**5)),
        "auto",
        "simulated binaries that join the signal sample; auto is 1000 without signal-table, else 0",
    ),
    Option(
        "qg_kde",
        "injections-per-job",
        whole(1, 10**5),
        "50",
        f"BAYESTAR maps for each gwgbm_qg_injections job; the fast localiser makes {FAST_PER_BAYESTAR} times as many",
    ),
    replace(_DETECTORS, section="qg_kde"),
    Option("qg_kde", "seed", whole(0, 2**32), "0", "seed of the simulated binaries"),
    Option("qg_kde", "allow-swapped-samples", switch, "no", "only warn if the noise has a higher BCI than the signal"),
]

QGAMMA_INJECTION_KEYS = ("injections", "seed")
QGAMMA_TRAINING_KEYS = [
    option.key
    for option in OPTIONS
    if option.section == "qgamma_kde" and option.key not in ("model-file", *QGAMMA_INJECTION_KEYS)
]

"""The keys of the search of photons, and their values."""

from dataclasses import dataclass

from ....core.options import Configured, Option, choice, non_negative, path, positive, whole
from ..base import SECTION, SYSTEMATIC_ERROR
from . import archive, background

MOST_SAA_MARGIN_S = 600


def _saa_margin(text: str) -> float:
    """seconds, from 0 to 600"""
    if (value := non_negative(text)) > MOST_SAA_MARGIN_S:
        raise ValueError(f"must be at most {MOST_SAA_MARGIN_S}")
    return value


OWN_OPTIONS = (
    Option(
        SECTION,
        "photons",
        path,
        None,
        "folders or files of Fermi-GBM's TTE, CTIME or CSPEC data, in place of triggers",
        many=True,
    ),
    Option(SECTION, "response", path, None, "folder of the Targeted Search's response tables, for photons"),
    Option(
        SECTION, "archive-url", archive.url, None, "folder daily of a GBM archive, for the hours that photons lacks"
    ),
    Option(SECTION, "archive-rate", positive, "10", "megabytes per second that one job downloads at most"),
    Option(SECTION, "background-fit", choice(*background.MODELS), "parabola", "what is fitted to 123 s of photons"),
    Option(SECTION, "min-detectors", whole(3, 12), "6", "NaI detectors that must have data for a time to be searched"),
    Option(SECTION, "saa-margin", _saa_margin, "30", "photons left out on either side of the South Atlantic Anomaly"),
    Option(SECTION, "max-slew-rate", positive, "0.5", "degrees per second; photons are left out if Fermi turns faster"),
)
OPTIONS = (*OWN_OPTIONS, SYSTEMATIC_ERROR)
SEARCH_KEYS = ("response", "background-fit", "min-detectors", "saa-margin", "max-slew-rate", "systematic-error")
"""What a job needs to search stored counts."""


@dataclass(frozen=True)
class Settings:
    background_fit: str
    least_nai: int
    saa_margin_s: float
    most_slew_deg_per_s: float
    with_systematic: bool

    @classmethod
    def configured(cls, config: Configured) -> "Settings":
        _, fit, detectors, margin, slew, systematic = (config[SECTION, key] for key in SEARCH_KEYS)
        return cls(fit, detectors, margin, slew, with_systematic=systematic != "none")

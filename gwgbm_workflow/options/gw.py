"""Options of the GW input and of the sky maps made for it."""

import re

from ..core.options import Option, choice, detector_file, fraction, new_path, path, positive, switch, whole, words
from ..sources import time_checks
from ..sources.gw import approximants


def _channel(text: str) -> str:
    """DETECTOR:NAME"""
    if not re.fullmatch(r"[A-Z]\d:[^\s:,]+", text):
        raise ValueError("must be a detector and a channel, such as H1:GWOSC-16KHZ_R1_STRAIN")
    return text


_GW = "workflow-gw"

OPTIONS = [
    Option(_GW, "segments", path, None, "time that the GW search analysed; with a PyCBC run, optional and narrowing"),
    Option(
        _GW,
        "detector-segments",
        detector_file,
        None,
        "each detector's own segments, in place of segments: two must observe, or one with single-detector",
        many=True,
    ),
    Option(
        _GW,
        "missing-maps",
        choice("refuse", "drop", "uniform"),
        "refuse",
        "what becomes of a trigger that can get no sky map: an error, left out and counted, or a uniform map",
    ),
    *time_checks.options(_GW),
    Option(_GW, "vetoes", path, None, "segment files of time to leave out, for all detectors alike", many=True),
    Option(_GW, "max-far-per-day", positive, None, "keep only triggers with a false-alarm rate below this"),
    Option(
        _GW,
        "max-neutron-star-mass",
        positive,
        None,
        "keep only triggers whose lighter template mass is at most this, in solar masses in the detector frame",
    ),
    Option(_GW, "single-detector", switch, "no", "keep single-detector candidates and single-detector time"),
    Option(
        _GW,
        "block-duration",
        whole(100, 10**8),
        "100000",
        "seconds of GW time in a gwgbm_skymap job; sparse ones share",
    ),
    Option("skymap", "localiser", choice("bayestar", "fast"), "bayestar", "what makes the maps that triggers lack"),
    Option(
        "skymap",
        "checked-maps",
        whole(0, 100),
        "3",
        "how many maps of the fast localiser BAYESTAR also makes, as a check",
    ),
    Option("skymap", "map-store", new_path, None, "folder of finished maps; by default store/skymaps in the workflow"),
    Option("skymap", "frame-files", path, None, "strain, as GWF files or LAL caches that list them", many=True),
    Option("skymap", "channel-name", _channel, None, "strain channel of each detector", many=True),
    Option(
        "skymap",
        "science-segments",
        path,
        None,
        "segment files, named like V1-SCIENCE.txt, outside which a detector that did not trigger is not used",
        many=True,
    ),
    Option("skymap", "f-low", positive, "30", "lowest frequency used, in Hz"),
    Option(
        "skymap", "approximant", words, "IMRPhenomD", "waveform from 4 solar masses in total; TaylorF2 is used below"
    ),
    Option(
        "skymap",
        "search-waveform",
        approximants.term,
        None,
        "the GW search's --approximant, with which alone strain is then filtered; by default it is found out",
        many=True,
    ),
    Option(
        "skymap",
        "lost-snr",
        choice("report", "refuse"),
        "report",
        "what becomes of a map whose strain has much less SNR than its trigger: counted with a warning, or failed",
    ),
    Option("skymap", "max-failed-fraction", fraction, "0.01", "largest share of the whole run's maps that may fail"),
]

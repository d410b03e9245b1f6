"""Every warning of a run, gathered once for the pages, summary.json and gwgbm_open_box.

A warning is a note that starts with "Warning: ". It says what is wrong and what to do. The closed box shows it, so it
is decided without zero lag and names no trigger.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ..core import spans
from ..core.triggers import TITLES, TriggerSet, attributed
from ..localise.failures import FAILED
from ..search import coupling
from ..search.background import Background
from ..search.settings import Search
from ..search.significance import FEWEST_TO_JUDGE, is_too_small
from ..store import models
from . import sky_caveats

TOO_SMALL = "background too small to judge"
"""What stands in the place of such a pair's significance."""
_NONE_SEARCHED = "Warning: no {} trigger was searched"


def _none_searched(search: Search, found: TriggerSet) -> list[str]:
    """Say why an instrument has no trigger in the joint live time, if it has none."""
    if spans.contains(spans.intersect(search.gw.segments, search.gamma.segments), found["time_us"]).any():
        return []
    section = f"[workflow-{found.instrument}]"
    cuts = "; ".join(f"{reason}: {count:,}" for reason, count in found.dropped.items())
    if len(found):
        why = f"all that pass the cuts ({len(found):,}) lie outside the joint live time. Check the segments"
    elif found.dropped:
        why = f"every one was cut ({cuts}). Check the cuts and the segments in {section}"
    else:
        why = f"the input holds none. Check the files in {section}"
    return [f"{_NONE_SEARCHED.format(TITLES[found.instrument])}: {why}."]


def _idle_source(search: Search, source: TriggerSet) -> list[str]:
    """Warn of a named source that can give no candidate."""
    other = search.gamma if source.instrument == "gw" else search.gw
    if not len(spans.intersect(source.segments, other.segments)):
        finding = f"its segments share no time with the {TITLES[other.instrument]} ones. Check them, or remove it"
    elif not search.reports_of(source):
        finding = (
            f"{'every trigger was cut' if source.dropped else 'the input holds no trigger'}, yet its segments count as "
            "searched, which lengthens every IFAR where no other source is live. Check its files and cuts, or remove it"
        )
    else:
        return []
    return [attributed(source.name, f"Warning: {finding}.")]


def small_background(search: Search, background: Background) -> list[str]:
    """Warn if the background, or that of some bins, has too few pairs to judge a candidate by."""
    if not (len(search.gw) and len(search.gamma)):
        return []
    too_small = is_too_small(search, background)
    more = "Raise [workflow-slides] max-shift, or give longer or deeper lists"
    if background.total < FEWEST_TO_JUDGE:
        return [
            f"Warning: the background is too small to judge any candidate: it has {background.total} of the "
            f"{FEWEST_TO_JUDGE} pairs that this takes. Do not quote the IFARs and p-values in foreground.csv. "
            f"{more}."
        ]
    if too_small.any():
        return [
            f"Warning: in {too_small.sum():,} of the {len(too_small):,} bins the background is too small to judge a "
            f"candidate, with under {FEWEST_TO_JUDGE} pairs. Do not quote the rows that foreground.csv marks as "
            f"background_too_small. {more}, or set [combine_statistic] bins = none."
        ]
    return []


def _sidereal_excess(search: Search, background: Background) -> list[str]:
    if not (ratio := coupling.sidereal_excess(search, background.loud_sample(search))):
        return []
    return [
        f"Warning: loud background pairs are {ratio:.2f} times as common at shifts near whole sidereal days as on "
        "average. Some gamma-ray triggers seem to come from a fixed place on Earth, which lines up with the GW "
        "detectors at zero lag too, so IFARs are too long by about that factor. Find those triggers, and cut them."
    ]


def _exclusive_ifar(search: Search) -> list[str]:
    statistic = search.settings.statistic
    if statistic.exclusive_ifar_is_calibrated:
        return []
    return [
        f"Warning: with the statistic {statistic.name}, the exclusive IFAR is no false-alarm rate. Once the loudest "
        "trigger is removed, its pair outranks the background that is left even if it is a chance pair. Quote only "
        "the inclusive IFAR and the p-value, or choose another [coinc] statistic."
    ]


def _failed_maps(gw: TriggerSet) -> list[str]:
    if not (failed := gw.dropped.get(FAILED)):
        return []
    return [
        f"Warning: GW triggers left out because their sky map could not be made: {failed:,}. The skymap jobs' logs "
        "name them. Remove the cause, which the closed box's section on triggers gives, delete store/GW*_TRIGGERS-* "
        "and make the workflow again."
    ]


def model_notes(files: Mapping[tuple[str, str], Path]) -> list[str]:
    """Return the notes of the trained models, which are given by instrument and source name."""
    return [
        attributed(name, note)
        for (instrument, name), file in files.items()
        for note in (models.read_qg(file) if instrument == "gw" else models.read_qgamma(file)).notes
    ]


def gather(search: Search, background: Background | None = None, other_notes: Sequence[str] = ()) -> list[str]:
    """Return each warning once. ``other_notes`` are those of the trained models and of the sensitivity."""
    notes = [
        *_none_searched(search, search.gw),
        *_none_searched(search, search.gamma),
        *(warning for source in search.sources for warning in _idle_source(search, source)),
        *(small_background(search, background) if background else []),
        *(_sidereal_excess(search, background) if background else []),
        *search.gw.notes,
        *search.gamma.notes,
        *_failed_maps(search.gw),
        *sky_caveats.uniform_maps(search),
        sky_caveats.masking(search.gamma.table),
        *_exclusive_ifar(search),
        *other_notes,
    ]
    return [note for note in dict.fromkeys(notes) if note.startswith("Warning")]


def why_no_candidate(warnings: Sequence[str]) -> str:
    """Return the sentence for a run that has no zero-lag pair."""
    for title in TITLES.values():
        if any(warning.startswith(_NONE_SEARCHED.format(title)) for warning in warnings):
            return f"There is no candidate, because no {title} trigger was searched."
    return "No GW trigger has a gamma-ray trigger within the window: there is no candidate."

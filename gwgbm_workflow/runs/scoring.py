"""Scoring new pairs against a run, and writing their joint maps."""

from collections.abc import Mapping
from pathlib import Path

from ..analysis.scoring.scores import Reference, Scores, score
from ..core import columns
from ..core.errors import InputError
from ..core.options import Configured
from ..core.triggers import TITLES
from ..report.pair import Pair
from ..store.results import SUMMARY_FILE
from . import joint_maps
from .rankings import Ranking

MOST_MAPS = 200


def _source(ranking: Ranking, instrument: str, name: str | None) -> tuple[str, Configured]:
    """Return the source that new triggers are taken for: the one named, or else the fullest."""
    search = ranking.search
    sizes = {each.name: search.reports_of(each) for each in search.sources if each.instrument == instrument}
    if name and name not in sizes:
        remedy = f"Choose among {', '.join(sizes)}." if sizes else "Give none, since its sources have no names."
        raise InputError(f"{ranking.folder.path}: has no {TITLES[instrument]} source {name!r}. {remedy}")
    name = name or max(sizes, key=sizes.__getitem__, default="")
    # The pipelines of a GWTC release have names, and no sections of their own.
    return name, next((own for own in ranking.config.sources(instrument) if own.source_name == name), ranking.config)


def scores(ranking: Ranking, gw_table: Path, gamma_table: Path, source_names: Mapping[str, str | None]) -> Scores:
    ranking.folder.check_unchanged()
    sources = {instrument: _source(ranking, instrument, source_names[instrument]) for instrument in TITLES}
    reference = Reference(
        ranking.search,
        ranking.whole_background(),
        ranking.folder.inputs,
        sources,
        lambda: ranking.results("scoring the run's own triggers").foreground,
    )
    found = score(reference, gw_table, gamma_table)
    if ranking.background.peaks and not ranking.folder.is_open:
        found.notes.append(
            "The box is closed, so the run's zero-lag pairs are left out of its continuous background. If some are "
            "loud, these IFARs will be shorter once it is open."
        )
    if count := len(ranking.warnings):
        found.notes.append(f"The run has warnings of its own, which hold here too: see the {count} in {SUMMARY_FILE}.")
    return found


def write_maps(ranking: Ranking, found: Scores, folder: Path, creator: str) -> list[str]:
    """Write the joint maps of the most significant pairs into a folder, and return a sentence on each."""
    count, sentences = columns.length(found.pairs), []
    raw, label = joint_maps.raw_data(ranking.folder), ranking.config["workflow", "label"]
    for row in range(min(count, MOST_MAPS)):
        search = found.new if found.new and found.pairs["is_new"][row] else ranking.search
        pair = Pair(search, columns.take(found.pairs, slice(row, row + 1)))
        sentences.append(joint_maps.write(pair, raw, folder, label, creator))
    return sentences + [f"Only the first {MOST_MAPS} of the {count:,} pairs get a joint map."] * (count > MOST_MAPS)

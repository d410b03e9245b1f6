"""The open box: the zero-lag candidates, and the background with its triggers named."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ..core import columns
from ..core.columns import Table
from ..options.pages import OPEN_BACKGROUND, OPEN_FOLLOWUPS
from ..search.settings import Search
from ..search.significance import FEWEST_TO_JUDGE
from ..store.results import Results
from . import ifar_plots, pair_tables, sky_caveats, sources, warnings
from .document import INDEX, Facts, Grid, Heading, Item, Link, Picture, Site, Text, menu, notes
from .wording import describe_search, describe_size, span

_LISTED = 200
_SAMPLED = 5
"""Background pairs on the top page; their own section lists more."""
_TOP_FACTS = ("GW trigger", "Gamma-ray trigger", "GW time (UTC)", "dt (s)", "LLR", "I_sky", "ln L")
_DOWNLOADS = (
    Link("foreground.csv", "foreground.csv", "every zero-lag pair, most significant first"),
    Link("background.csv", "background.csv", "the loudest background pairs"),
    Link("results.hdf", "results.hdf", "both, with the segments, laid out like a PyCBC statmap file"),
)
_RATE_LIMIT = Link("rate_limit.json", "rate_limit.json", "the upper limit on the rate of joint signals")


def site(label: str | None, with_followups: bool) -> Site:
    """Return the banner and menu of the open box's pages."""
    sections = {OPEN_BACKGROUND: "Background"} | ({OPEN_FOLLOWUPS: "Follow-ups"} if with_followups else {})
    return Site("Open box", label, menu(sections) | {f"../{INDEX}": "Closed box"})


def followup_name(kind: str, rank: int) -> str:
    """Return the folder of the follow-up of a "candidate" or "background" pair."""
    return f"{kind}_{rank}"


def pair_columns(search: Search, pairs: Table, links: Mapping[int, str]) -> pair_tables.Columns:
    """Return all that is shown of candidates, or of background pairs."""
    is_slid = "ifar_yr" not in pairs
    return (
        pair_tables.ranks(columns.length(pairs), links)
        | ({} if is_slid else pair_tables.significance(pairs))
        | pair_tables.statistic(pairs)
        | pair_tables.identity(pairs)
        | ({"Shift (s)": pair_tables.cells(pairs["shift"], "+.10g")} if is_slid else {})
        | pair_tables.properties(search, pairs)
        | ({} if is_slid else {"Removed": ["yes" * gone for gone in pairs["removed"].tolist()]})
    )


def _table(search: Search, pairs: Table, most: int, links: Mapping[int, str], caption: str) -> Grid:
    total = columns.length(pairs)
    sentences = [
        f"The first {most} of the {total:,} pairs in the CSV file." * (total > most),
        "A rank that is a link leads to a follow-up." * bool(links),
        caption,
        pair_tables.TERMS_CAPTION,
    ]
    table = pair_columns(search, columns.take(pairs, slice(most)), links)
    return pair_tables.grid(table, " ".join(filter(None, sentences)))


def _links(followups: Path | None, kind: str, up: str = "") -> dict[int, str]:
    """Return by rank the addresses of the follow-ups that exist, for a page from which ``up`` leads to the top."""
    names = {rank: followup_name(kind, rank) for rank in range(1, _LISTED + 1)}
    return {r: f"{up}{OPEN_FOLLOWUPS}/{n}/{INDEX}" for r, n in names.items() if followups and (followups / n).is_dir()}


def _background(search: Search, results: Results, most: int, links: Mapping[int, str]) -> Item:
    if not columns.length(results.background):
        return Text("No slide has a pair.")
    caption = "This is the inclusive background: slid copies of a real signal's triggers are in it."
    caption += f" {pair_tables.PEAKS_CAPTION}" * search.settings.continuous
    return _table(search, results.background, most, links, caption)


def _top_candidate(search: Search, foreground: Table) -> Facts:
    top = columns.take(foreground, slice(1))
    table = pair_columns(search, top, {})
    titles = [*pair_tables.significance(top), *_TOP_FACTS]
    return Facts("The most significant candidate", {title: pair_tables.text_of(table[title][0]) for title in titles})


def _top_maps(followups: Path | None) -> list[Item]:
    name = followup_name("candidate", 1)
    pictures: list[Item] = [
        Picture(f"{OPEN_FOLLOWUPS}/{name}/{file}", f"The {instrument} map, with its 50% and 90% credible regions.")
        for file, instrument in (("gw_map.png", "GW"), ("gamma_map.png", "gamma-ray"))
        if followups and (followups / name / file).is_file()
    ]
    link = Link(
        "Its follow-up",
        f"{OPEN_FOLLOWUPS}/{name}/{INDEX}",
        "the terms of its statistic, and all else that is known of it",
    )
    return [Heading("Sky maps of the most significant candidate"), *pictures, link] if pictures else []


def _removal(results: Results) -> Text:
    removed = int(results.foreground["removed"].sum())
    if not removed:
        return Text("Hierarchical removal took nothing out, so the exclusive IFARs equal the inclusive ones.")
    lost_s = results.summary["foreground_time_s"] - results.summary["foreground_time_exc_s"]
    return Text(
        f"Hierarchical removal took out {removed:,} zero-lag pair{'s' * (removed != 1)} and {span(lost_s)} of joint "
        "time around the loudest. Exclusive IFARs are measured against the background that is left. The p-value and "
        "sigma follow from the inclusive IFAR."
    )


def _count_plot(results: Results) -> list[Item]:
    if results.summary["n_background"] < FEWEST_TO_JUDGE:
        return []
    figure = ifar_plots.count_against_ifar(results.foreground, results.curve, "Zero lag")
    return [("count_against_ifar", figure, f"Cumulative count of zero-lag pairs. {ifar_plots.CAPTION}")]


def _candidates(search: Search, results: Results, warned: Sequence[str], followups: Path | None) -> list[Item]:
    foreground = results.foreground
    if not columns.length(foreground):
        return [Text(warnings.why_no_candidate(warned)), *_count_plot(results)]
    caption = "> and < mark limits: no background pair is as loud. Sigma is one-sided, and shown where p < 0.5."
    caption += " The IFAR's error is how far its background would scatter between runs."
    caption += " Only the loudest pair of a GW trigger gets a p_astro." * ("p_astro" in foreground)
    return [
        *_count_plot(results),
        _top_candidate(search, foreground),
        Heading("Candidates"),
        _table(search, foreground, _LISTED, _links(followups, "candidate"), caption),
        _removal(results),
    ]


def write(
    path: Path,
    search: Search,
    results: Results,
    label: str | None,
    followups: Path | None,
    further_warnings: Sequence[str] = (),
) -> None:
    """Write the top page at ``path`` and the background's folder beside it, with links to what ``followups`` holds."""
    pages, total = site(label, followups is not None), columns.length(results.foreground)
    background = _background(search, results, _LISTED, _links(followups, "background", "../"))
    pages.write_section(path, OPEN_BACKGROUND, "Loudest background pairs", [background])
    # The first release stored no warnings with its results.
    warned = [*(results.summary.get("warnings") or warnings.gather(search)), *further_warnings]
    summary = [
        *notes(warned),
        *_candidates(search, results, warned, followups),
        *notes(sky_caveats.unknown_earth(search)),
        *notes(results.summary.get("notes", [])),
        *_top_maps(followups),
        Heading("Loudest background pairs"),
        _background(search, results, _SAMPLED, _links(followups, "background")),
        Heading("Downloads"),
        *_DOWNLOADS,
        *[_RATE_LIMIT] * ("p_astro" in results.foreground),
        Heading("The search"),
        Facts("Settings", describe_search(search.settings)),
        Facts("Size, after cuts", describe_size(results.summary) | {"Zero-lag pairs": f"{total:,}"}),
        *sources.summary(search, results.background),
    ]
    pages.write_top(path, "Zero-lag results", summary)

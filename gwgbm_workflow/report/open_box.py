"""The open box: the zero-lag candidates, and the background with its triggers named."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ..core import columns
from ..core.columns import Array, Table
from ..options.pages import OPEN_BACKGROUND, OPEN_FOLLOWUPS
from ..search import bursts
from ..search.settings import Search
from ..search.significance import FEWEST_TO_JUDGE
from ..store.results import Results
from . import events, finding, ifar_plots, pair_tables, sky_caveats, sources, style, warnings
from .document import INDEX, Facts, Grid, Heading, Item, Link, Picture, Site, Text, menu, notes
from .wording import counted, describe_search, describe_size, describe_statistic, listed, span

LISTED = 200
_SAMPLED = 5
"""Background pairs on the top page; their own section lists more."""
DISTINCT_CAPTION = "A pair that repeats the GW trigger and the burst of a louder one is skipped."
_TOP_FACTS = ("GW trigger", "Gamma-ray trigger", "GW time (UTC)", "dt (s)", "LLR", "I_sky", "ln L")
_DOWNLOADS = (
    Link("foreground.csv", "foreground.csv", "every zero-lag pair, most significant first"),
    Link("background.csv", "background.csv", "the loudest background pairs"),
    Link("results.hdf", "results.hdf", "both, with the segments, laid out like a PyCBC statmap file"),
)
_RATE_LIMIT = Link("rate_limit.json", "rate_limit.json", "the upper limit on the rate of joint signals")


def site(search: Search, label: str | None, with_followups: bool) -> Site:
    """Return the banner and menu of the open box's pages."""
    sections = {OPEN_BACKGROUND: "Background"} | ({OPEN_FOLLOWUPS: "Follow-ups"} if with_followups else {})
    pages = menu(sections) | {f"../{INDEX}": "Closed box"}
    return Site("Open box", label, pages, describe_statistic(search.settings.statistic))


def followup_name(kind: str, number: int) -> str:
    """Return the folder of a "candidate" event's follow-up, or of the first, second... "background" pair's."""
    return f"{kind}_{number}"


def _grid(table: pair_tables.Columns, links: Mapping[int, str], *sentences: str) -> Grid:
    linked = ["A number that is a link leads to a follow-up."] if links else []
    return pair_tables.grid(table, " ".join(filter(None, [*sentences, *linked, pair_tables.TERMS_CAPTION])))


def event_table(search: Search, leading: Table, links: Mapping[int, str], caption: str = "") -> Grid:
    """Return the table of some ``events.leading_pairs``, with ``links`` by event."""
    table = pair_tables.event_significance(leading, links) | pair_tables.details(search, leading)
    explanation = (
        "Where no background pair is as loud, > and < mark limits. Sigma is one-sided, and shown where p < 0.5. "
        "The IFAR's error is how far its background would scatter between runs."
    )
    if search.settings.binned:
        explanation += " A pair whose bin is too small to judge stands for its event only if no other can."
        if "p_astro" in leading:
            explanation += " p_astro is that of the event's loudest pair, which may be another."
    return _grid(table, links, pair_tables.EVENTS_CAPTION, caption, explanation)


def background_table(search: Search, background: Table, rows: Array, links: Mapping[int, str], caption: str) -> Item:
    """Return the table of some rows of the loudest background pairs, with ``links`` by rank."""
    if not len(rows):
        return Text("No slide has a pair.")
    table = pair_tables.numbered("Rank", (rows + 1).tolist(), links)
    table |= pair_tables.details(search, columns.take(background, rows))
    inclusive = "This is the inclusive background: slid copies of a real signal's triggers are in it."
    return _grid(table, links, caption, inclusive, pair_tables.PEAKS_CAPTION if search.settings.continuous else "")


def _links(followups: Path | None, kind: str, keys: Array, up: str = "") -> dict[int, str]:
    """Return the addresses of the follow-ups that exist, by the event or rank that each would have in turn."""
    names = {key: followup_name(kind, number) for number, key in enumerate(keys[:LISTED].tolist(), 1)}
    return {k: f"{up}{OPEN_FOLLOWUPS}/{n}/{INDEX}" for k, n in names.items() if followups and (followups / n).is_dir()}


def _top_event(search: Search, leading: Table) -> Facts:
    top = columns.take(leading, slice(1))
    details = pair_tables.details(search, top)
    table = pair_tables.significance(top) | {title: details[title] for title in _TOP_FACTS}
    return Facts("Event 1", {title: pair_tables.text_of(column[0]) for title, column in table.items()})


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
    return [Heading("Sky maps of event 1"), *pictures, link] if pictures else []


def _removal(results: Results) -> Text:
    taken = np.unique(results.foreground["event"][results.foreground["removed"]]).tolist()
    if not taken:
        return Text("No event is loud enough to be left out of the slides, so the exclusive IFARs equal the IFARs.")
    lost_s = results.summary["foreground_time_s"] - results.summary["foreground_time_exc_s"]
    return Text(
        "A signal's triggers make the time slides louder, and can hide a second signal. The exclusive IFARs are "
        f"therefore measured without {span(lost_s)} of joint time, which holds {'events' if taken[1:] else 'event'} "
        f"{listed([str(event) for event in taken])}. This hierarchical removal, which the CSV file marks as "
        "“removed”, is no veto of any event. The p-value and sigma follow from the IFAR with nothing left out."
    )


def _count_plot(results: Results) -> list[Item]:
    if results.summary["n_background"] < FEWEST_TO_JUDGE:
        return []
    figure = ifar_plots.count_against_ifar(results.foreground, results.curve, "Zero lag")
    caption = f"Cumulative count of zero-lag pairs, of which one event can have several. {ifar_plots.CAPTION}"
    return [("count_against_ifar", figure, caption)]


def _events(search: Search, results: Results, followups: Path | None) -> list[Item]:
    leading = events.leading_pairs(results.foreground)
    if not (total := columns.length(leading)):
        return []
    caption = f"These are the first {LISTED} of {total:,}. " if total > LISTED else ""
    caption += "The CSV file has every pair."
    links = _links(followups, "candidate", leading["event"])
    return [
        _top_event(search, leading),
        Heading("Events"),
        event_table(search, columns.take(leading, slice(LISTED)), links, caption),
        _removal(results),
    ]


@style.on_screen()
def write(
    path: Path,
    search: Search,
    results: Results,
    label: str | None,
    followups: Path | None,
    further_warnings: Sequence[str] = (),
) -> None:
    """Write the top page at ``path`` and the background's folder beside it, with links to what ``followups`` holds."""
    pages, background = site(search, label, followups is not None), results.background
    distinct, rows = bursts.distinct_rows(search, background), np.arange(columns.length(background))
    caption = f"The first {LISTED} of the {len(rows):,} pairs in the CSV file." if len(rows) > LISTED else ""
    links = _links(followups, "background", distinct + 1, "../")
    table = background_table(search, background, rows[:LISTED], links, caption)
    pages.write_section(path, OPEN_BACKGROUND, "Loudest background pairs", [table])
    # The first release stored no warnings with its results.
    warned = [*(results.summary.get("warnings") or warnings.gather(search)), *further_warnings]
    links = _links(followups, "background", distinct + 1)
    zero_lag = results.foreground["event"]
    found = f"{counted(len(zero_lag), 'pair')} in {counted(int(zero_lag.max(initial=0)), 'event')}"
    summary = [
        Text(finding.sentence(results, warned), lead=True),
        *notes(warned),
        *_count_plot(results),
        *_events(search, results, followups),
        *notes(sky_caveats.unknown_earth(search)),
        *notes(results.summary.get("notes", [])),
        *_top_maps(followups),
        Heading("Loudest background pairs"),
        background_table(search, background, distinct[:_SAMPLED], links, DISTINCT_CAPTION),
        Heading("Downloads"),
        *_DOWNLOADS,
        *[_RATE_LIMIT] * ("p_astro" in results.foreground),
        Heading("The search"),
        Facts("Settings", describe_search(search.settings)),
        Facts("Size, after cuts", describe_size(results.summary) | {"Zero lag": found}),
        *sources.summary(search, results.background),
    ]
    pages.write_top(path, "Zero-lag results", summary)

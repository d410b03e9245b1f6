"""A page for each of the loudest events and background pairs, made from the triggers' own maps and data."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ..core import atomic, columns
from ..core.columns import Table
from ..core.spans import SECOND
from ..core.triggers import TITLES
from ..formats.times import utc_from_gps
from ..localise.strain import Strain, conditioned_strain
from ..options.pages import OPEN_FOLLOWUPS
from ..search import bursts
from ..search.background import Background
from ..search.pairs import describe
from ..search.settings import Search
from ..store.results import Results
from . import events, gamma_data, open_box, pair_sky, pair_tables, style, time_plots
from .document import INDEX, Facts, Heading, Item, Link, Neighbours, Text, notes
from .pair import Pair, RawData
from .wording import cell, counted, number

_RIVALS = 10
_REPORTED = {"IFAR (yr)": "ifar_yr", "LLR": "llr", "SNR": "snr", "p_astro": "p_astro", "Own weight": "weight"}


def _texts(table: pair_tables.Columns) -> dict[str, str]:
    return {title: pair_tables.text_of(column[0]) for title, column in table.items()}


def _times(gps_time: float) -> dict[str, str]:
    return {"Time (GPS)": f"{gps_time:.3f}", "Time (UTC)": utc_from_gps(gps_time).replace("T", " ")}


def _n_louder(pair: Pair) -> str:
    count = pair.table["n_louder"][0]
    return f"{count:,}" if count.dtype.kind == "i" else f"{number(count)}, each counted by its share"


def terms_plot(pair: Pair) -> style.Plot:
    """Return the plot of what each factor adds to a pair's ln L."""
    terms = {title: float(values[0]) for title, values in pair_tables.terms(pair.search, pair.table).items()}
    terms["Sum: ln L"] = pair.value("ln_stat")
    figure, axes = style.new_axes("Contribution to ln L (natural log)", "")
    lengths = np.nan_to_num(list(terms.values()), posinf=0, neginf=0)
    bars = axes.barh(list(terms), lengths, color=[style.BLUE] * (len(terms) - 1) + [style.BLACK])
    axes.bar_label(bars, [number(value, "+z.2f") for value in terms.values()], padding=3)
    axes.axvline(0, color=style.BLACK, linewidth=0.8)
    margin = 0.35 * (np.ptp(np.r_[0, lengths]) or 1)
    axes.set(xlim=(min(0, lengths.min()) - margin, max(0, lengths.max()) + margin))
    axes.invert_yaxis()
    figure.set_figheight(0.65 * figure.get_figheight())
    statistic = pair.search.settings.statistic
    caption = f"What each factor adds to ln L in the {statistic.name} statistic. {statistic.explanation}".strip()
    return "terms", figure, caption


def _reports(pair: Pair, instrument: str) -> list[Item]:
    if not (found := pair.reports(instrument)):
        return []
    rows, time_us = [each.row(0) for each in found], (pair.gw if instrument == "gw" else pair.gamma)["time_us"]
    table: pair_tables.Columns = {"Source": [each.name for each in found], "Id": [row["id"] for row in rows]}
    table["Time offset (s)"] = [cell((row["time_us"] - time_us) / SECOND, "+.3f") for row in rows]
    for title, name in _REPORTED.items():
        table[title] = [cell(row.get(name, np.nan)) for row in rows]
    caption = f"The {TITLES[instrument]} reports that were merged into the pair's trigger."
    return [pair_tables.grid(table, caption + " The IFARs allow for the other pipelines." * (instrument == "gw"))]


def _overview(pair: Pair) -> list[Item]:
    search, table, gw, gamma = pair.search, pair.table, pair.gw, pair.gamma
    properties = _texts(pair_tables.properties(search, table))
    if pair.is_slid:
        ranking = {"Shift of the gamma-ray data (s)": number(pair.value("shift"), "+.10g")}
    else:
        ranking = _texts(pair_tables.significance(table)) | {"Background pairs as loud": _n_louder(pair)}
    ranking |= _texts(pair_tables.statistic(table)) | {title: properties[title] for title in ("dt (s)", "I_sky")}
    masses = "" if np.isnan(gw["mass1"] + gw["mass2"]) else f"{gw['mass1']:.3g} and {gw['mass2']:.3g}"
    gw_facts = {"Id": gw["id"]} | _times(pair.value("gw_time"))
    gw_facts |= _texts(pair_tables.gw_properties(search, table["gw_row"])) | {"Template masses (solar)": masses}
    gw_facts |= {"ln BCI": number(gw["log_bci"]), "ln BSN": number(gw["log_bsn"]), "Qg": properties["Qg"]}
    if isinstance(ratio := gw.get("snr_ratio"), float) and np.isfinite(ratio):
        gw_facts["SNR in the strain, over the search's"] = number(ratio, ".2f")
    gamma_facts = {"Id": gamma["id"]} | _times(pair.value("gamma_time"))
    gamma_facts |= _texts(pair_tables.gamma_properties(search, table["gamma_row"]))
    gamma_facts |= {"Qγ": properties["Qγ"], "Probability behind the Earth": number(gamma["behind_earth"], ".2g")}
    what_time = "the one that the catalogue lists" if gamma["catalogue"] else "the centre of the trigger's bin"
    return [
        Facts("The pair", ranking),
        terms_plot(pair),
        Facts("GW trigger", gw_facts),
        Facts("Gamma-ray trigger", gamma_facts, f"The time is {what_time}, as observed."),
        *_reports(pair, "gw"),
        *_reports(pair, "gamma"),
    ]


def gamma_section(pair: Pair, raw: RawData) -> list[Item]:
    """Return the light curves and waterfalls of a pair's gamma-ray trigger."""
    own = [(name, row) for name, row in pair.gamma_reports if row.get("from_photons")]
    photons = (raw.findings.data_of(*own[0]), own[0][1]) if own else None
    row = int(pair.table["gamma_row"][0])
    return gamma_data.section(pair.search, row, pair.value("dt"), pair.is_slid, raw.gamma_files, photons)


def spectrograms(pair: Pair, strain: Strain | None) -> Iterator[Item]:
    if strain is None:
        yield Text("No strain is configured, so there are no spectrograms. Set [skymap] frame-files and channel-name.")
        return
    absent = []
    for detector in (channel[:2] for channel in strain.channels):
        if (series := conditioned_strain(strain, detector, pair.value("gw_time"))) is None:
            absent.append(detector)
        else:
            yield f"spectrogram_{detector}", *time_plots.spectrogram(detector, series, pair.value("gw_time"))
    if absent:
        yield Text(f"The frames have no data around this time for {', '.join(absent)}.")


def _rivals(pair: Pair, background: Background) -> list[Item]:
    search, loudest = pair.search, background.listed(pair.search)
    is_rival = (search.bin_of(loudest) == search.bin_of(pair.table)) & (loudest["ln_stat"] >= pair.value("ln_stat"))
    if not is_rival.any():
        return [Text("No background pair in this candidate's bin is as loud as it is.")]
    rivals = describe(search, columns.take(loudest, np.flatnonzero(is_rival)[:_RIVALS]))
    caption = (
        f"The loudest of the background pairs that limit this candidate's IFAR (in all {_n_louder(pair)}). "
        f"{f'{pair_tables.PEAKS_CAPTION} ' * search.settings.continuous}"
        f"{pair_tables.TERMS_CAPTION}"
    )
    table = pair_tables.ranks(columns.length(rivals), {}) | pair_tables.details(search, rivals)
    return [pair_tables.grid(table, caption)]


def _other_pairs(pair: Pair, foreground: Table) -> list[Item]:
    others = events.other_pairs(foreground, pair.table)
    if not (count := columns.length(others)):
        return []
    caption = f"This event has {counted(count, 'other pair')}, with the same GW trigger."
    if count > open_box.LISTED:
        others = columns.take(others, slice(open_box.LISTED))
        caption += f" These are the first {open_box.LISTED}."
    if "p_astro" in others and not np.isnan(others["p_astro"]).all():
        caption += " The event's p_astro is that of its loudest pair, which is one of these."
    table = pair_tables.statistic(others) | {"dt (s)": pair_tables.cells(others["dt"], "+.2f")}
    table |= pair_tables.significance(others) | {"Gamma-ray trigger": others["gamma_id"].tolist()}
    table |= pair_tables.properties(pair.search, others)
    for shared in "Qg", *pair_tables.gw_properties(pair.search, others["gw_row"]):
        del table[shared]
    return [Heading("Other pairs of this event"), pair_tables.grid(table, f"{caption} {pair_tables.TERMS_CAPTION}")]


def _page(pair: Pair, foreground: Table, background: Background, raw: RawData, label: str | None) -> list[Item]:
    chance = Text("This pair exists only in a time slide: it is a chance coincidence. Its maps are as observed.")
    return [
        *[chance] * pair.is_slid,
        *_overview(pair),
        *([] if pair.is_slid else _other_pairs(pair, foreground)),
        Heading("Sky maps"),
        *pair_sky.section(pair, raw, label),
        Heading("Gamma-ray data"),
        *gamma_section(pair, raw),
        Heading("GW data"),
        *spectrograms(pair, raw.strain),
        *([] if pair.is_slid else [Heading("Background pairs as loud"), *_rivals(pair, background)]),
    ]


def _index(search: Search, leading: Table, background: Table, ranks: Sequence[int], names: Sequence[str]) -> list[Item]:
    """List the events and the background pairs whose folders have these names, in that order."""
    addresses, count = [f"{name}/{INDEX}" for name in names], columns.length(leading)
    none = Text("None was followed up.")
    links = dict(zip(ranks, addresses[count:], strict=True))
    slid = open_box.background_table(search, background, np.array(ranks, int) - 1, links, open_box.DISTINCT_CAPTION)
    return [
        Heading("Events"),
        open_box.event_table(search, leading, dict(enumerate(addresses[:count], 1))) if count else none,
        Heading("Background pairs"),
        slid if ranks else none,
    ]


@style.on_screen()
def write(
    folder: Path,
    search: Search,
    results: Results,
    background: Background,
    counts: tuple[int, int],
    raw: RawData,
    label: str | None,
) -> None:
    """Write a folder of pages for as many events and background pairs as ``counts`` says, and their index."""
    leading = columns.take(events.leading_pairs(results.foreground), slice(counts[0]))
    ranks = (bursts.distinct_rows(search, results.background)[: counts[1]] + 1).tolist()
    subjects = [
        (open_box.followup_name("candidate", event), f"Event {event}", columns.take(leading, slice(event - 1, event)))
        for event in leading["event"].tolist()
    ]
    for place, rank in enumerate(ranks, 1):
        table = columns.take(results.background, slice(rank - 1, rank))
        subjects.append((open_box.followup_name("background", place), f"Background pair {rank}", table))
    links = [None, *(Link(title, f"../{name}/{INDEX}") for name, title, _ in subjects), None]
    site, warned = open_box.site(search, label, with_followups=True), notes(results.summary.get("warnings", []))
    with atomic.replacing(folder) as scratch:
        for place, (name, title, table) in enumerate(subjects):
            neighbours = [Neighbours(links[place], links[place + 2])] if subjects[1:] else []
            items = _page(Pair(search, table), results.foreground, background, raw, label)
            site.write_page(
                scratch / name, f"{OPEN_FOLLOWUPS}/{name}", title, [*neighbours, *warned, *items, *neighbours]
            )
        index = _index(search, leading, results.background, ranks, [name for name, _, _ in subjects])
        site.write_page(scratch, OPEN_FOLLOWUPS, "Follow-ups", index)

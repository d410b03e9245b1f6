"""A page for each of the loudest pairs, made from the triggers' own maps and data."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core import atomic, columns, sky
from ..core.columns import Array, Table
from ..core.spans import SECOND
from ..core.triggers import EARTH_COLUMNS, TITLES, TriggerSet
from ..formats.skymaps import read_skymap
from ..formats.times import utc_from_gps
from ..localise import map_store
from ..localise.strain import Strain, conditioned_strain
from ..options.pages import OPEN_FOLLOWUPS
from ..search.background import Background
from ..search.pairs import describe
from ..search.settings import Search
from ..sources.gamma import gamma_maps
from ..store.results import Results
from . import gamma_data, open_box, pair_tables, sky_maps, style, time_plots
from .document import INDEX, Facts, Heading, Item, Link, Text, notes
from .wording import cell, number

_FINEST_NSIDE = 512
_RIVALS = 10
_REPORTED = {"IFAR (yr)": "ifar_yr", "LLR": "llr", "SNR": "snr", "p_astro": "p_astro", "Own weight": "weight"}
_JOINT_FILE = "joint.fits.gz"


@dataclass(frozen=True)
class RawData:
    """Where a follow-up finds what the search did not keep."""

    gamma_files: Sequence[Path]
    """Stored blocks of Targeted Search triggers, which say where their unclustered bins are."""
    findings: gamma_data.Findings
    strain: Strain | None
    map_store: Path | None = None


@dataclass(frozen=True)
class Pair:
    """One pair of a search."""

    search: Search
    table: Table
    """Its one row of the results."""

    @functools.cached_property
    def gw(self) -> dict[str, Any]:
        return self.search.gw.row(self.table["gw_row"][0])

    @functools.cached_property
    def gamma(self) -> dict[str, Any]:
        return self.search.gamma.row(self.table["gamma_row"][0])

    @property
    def is_slid(self) -> bool:
        return bool(self.table["slide"][0])

    def reports(self, instrument: str) -> list[TriggerSet]:
        """Return each source's report of one of its triggers, if that was merged from several."""
        row = self.table[f"{instrument}_row"][0]
        own = (found.take(found["event_row"] == row) for found in self.search.sources if found.instrument == instrument)
        return [found for found in own if len(found)]

    @property
    def gamma_reports(self) -> list[tuple[str, dict[str, Any]]]:
        """The name of each source that reported the gamma-ray trigger, with its report."""
        return [(found.name, found.row(0)) for found in self.reports("gamma")] or [(self.search.gamma.name, self.gamma)]

    @property
    def earth(self) -> sky.Earth | None:
        ra, dec, radius = (self.gamma[name] for name in EARTH_COLUMNS)
        return None if np.isnan(radius) else (ra, dec, radius)

    @property
    def n_louder(self) -> str:
        count = self.table["n_louder"][0]
        return f"{count:,}" if count.dtype.kind == "i" else f"{number(count)}, each counted by its share"

    def value(self, name: str) -> float:
        return float(self.table[name][0])


def _texts(table: pair_tables.Columns) -> dict[str, str]:
    return {title: pair_tables.text_of(column[0]) for title, column in table.items()}


def _times(gps_time: float) -> dict[str, str]:
    return {"Time (GPS)": f"{gps_time:.3f}", "Time (UTC)": utc_from_gps(gps_time).replace("T", " ")}


def _terms_plot(pair: Pair) -> style.Plot:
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
    figure.set_figheight(2.6)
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
    caption = f"The {TITLES[instrument]} reports that were merged into this trigger."
    return [pair_tables.grid(table, caption + " The IFARs allow for the other pipelines." * (instrument == "gw"))]


def _overview(pair: Pair) -> list[Item]:
    search, table, gw, gamma = pair.search, pair.table, pair.gw, pair.gamma
    properties = _texts(pair_tables.properties(search, table))
    if pair.is_slid:
        ranking = {"Shift of the gamma-ray data (s)": number(pair.value("shift"), "+.10g")}
    else:
        ranking = _texts(pair_tables.significance(table)) | {"Background pairs as loud": pair.n_louder}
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
        _terms_plot(pair),
        Facts("GW trigger", gw_facts),
        *_reports(pair, "gw"),
        Facts("Gamma-ray trigger", gamma_facts, f"The time is {what_time}, as observed."),
        *_reports(pair, "gamma"),
    ]


def _joint(pair: Pair, gw_prob: Array, gamma_prob: Array, sun: tuple[float, float], label: str | None) -> list[Item]:
    settings = pair.search.settings
    uses_sky = settings.statistic.needs.maps
    mask = pair.earth if settings.earth_avoiding else None
    prior = "Earth-avoiding" if mask else "all-sky"
    overlap = Text(
        f"The {prior} I_sky of the maps drawn here is {number(sky.sky_overlap(gw_prob, gamma_prob, mask))}. "
        + (f"The search, at its working resolution, found {number(pair.value('i_sky'))}." * uses_sky)
        + ("This statistic does not use it." * (not uses_sky))
    )
    prob = sky.joint_map(gw_prob, gamma_prob, mask)
    if prob is None:
        return [overlap, Text("The two maps have no sky in common, so there is no joint map.")]
    regions = sky_maps.credible_regions(prob)
    what = f"The normalised product of the two maps{', outside the Earth' * bool(mask)}"
    items: list[Item] = [
        (
            "joint_map",
            sky_maps.all_sky_figure("Joint map", regions, pair.earth, sun),
            f"{what}. It says where the source is if both triggers have the same one.",
        )
    ]
    if zoomed := sky_maps.zoomed_figure("Joint map, enlarged", regions, pair.earth, sun):
        items.append(("joint_map_enlarged", zoomed, "The joint map around its 90% region."))
    comments = [label or "", f"{what}.", "A time-shifted background pair: no real source." * pair.is_slid]
    write = functools.partial(
        sky_maps.write_fits, prob=prob, gps_time=pair.value("gw_time"), comments=list(filter(None, comments))
    )
    half, most = map(sky_maps.area_text, regions.areas_deg2)
    description = f"the joint map, for ligo.skymap's tools. Its credible areas are {half} (50%) and {most} (90%)."
    return [*items, Link(_JOINT_FILE, _JOINT_FILE, description, write), overlap]


def _gamma_map(source_name: str, row: dict[str, Any], raw: RawData) -> Array:
    if row.get("from_photons"):
        return raw.findings.map_of(source_name, row)
    return gamma_maps.trigger_map(row, _FINEST_NSIDE if row["skymap"] else gamma_maps.GBM_NSIDE).prob


def _sky(pair: Pair, raw: RawData, label: str | None) -> list[Item]:
    sun, gamma = sky_maps.sun_position(pair.value("gamma_time")), pair.gamma
    seen = "Right ascension and declination are in degrees. The Earth and Sun are as at the gamma-ray trigger's time."

    def plot(name: str, title: str, prob: Array, caption: str) -> Item:
        return name, sky_maps.all_sky_figure(title, sky_maps.credible_regions(prob), pair.earth, sun), caption

    reports = pair.gamma_reports
    gamma_prob = sky.product([_gamma_map(name, row, raw) for name, row in reports])
    if gamma["skymap"] or not np.isnan(gamma["sigma_deg"]):
        origin = "as delivered" if gamma["skymap"] else "drawn from its position"
        origin = "from the likelihood of its counts" if gamma.get("from_photons") else origin
        origin = "the product of its reports' maps" if reports[1:] else origin
        gamma_item = plot("gamma_map", "Gamma-ray map", gamma_prob, f"The gamma-ray trigger's map, {origin}. {seen}")
    else:
        reason = "follow-up may have found its listed position" if gamma["followed_up"] else "it has none"
        gamma_item = Text(f"The gamma-ray trigger's map is taken as uniform, because {reason}.")
    if not pair.gw["skymap"]:
        if pair.search.settings.statistic.needs.maps:
            return [Text("The GW trigger has no sky map, and was ranked with a uniform one."), gamma_item]
        return [Text("The GW trigger has no sky map: this statistic needs none, so none was made."), gamma_item]
    gw_prob = read_skymap(map_store.find(Path(pair.gw["skymap"]), raw.map_store), _FINEST_NSIDE).prob
    gw_plot = plot("gw_map", "GW map", gw_prob, f"The GW trigger's map. {seen}")
    return [gw_plot, gamma_item, *_joint(pair, gw_prob, gamma_prob, sun, label)]


def _gamma_data(pair: Pair, raw: RawData) -> list[Item]:
    own = [(name, row) for name, row in pair.gamma_reports if row.get("from_photons")]
    photons = (raw.findings.data_of(*own[0]), own[0][1]) if own else None
    row = int(pair.table["gamma_row"][0])
    return gamma_data.section(pair.search, row, pair.value("dt"), pair.is_slid, raw.gamma_files, photons)


def _spectrograms(pair: Pair, strain: Strain | None) -> Iterator[Item]:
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
        f"The loudest of the background pairs that limit this candidate's IFAR (in all {pair.n_louder}). "
        f"{f'{pair_tables.PEAKS_CAPTION} ' * search.settings.continuous}"
        f"{pair_tables.TERMS_CAPTION}"
    )
    return [pair_tables.grid(open_box.pair_columns(search, rivals, {}), caption)]


def _page(pair: Pair, background: Background, raw: RawData, label: str | None) -> list[Item]:
    chance = Text("This pair exists only in a time slide: it is a chance coincidence. Its maps are as observed.")
    return [
        *[chance] * pair.is_slid,
        *_overview(pair),
        Heading("Sky maps"),
        *_sky(pair, raw, label),
        Heading("Gamma-ray data"),
        *_gamma_data(pair, raw),
        Heading("GW data"),
        *_spectrograms(pair, raw.strain),
        *([] if pair.is_slid else [Heading("Background pairs as loud"), *_rivals(pair, background)]),
    ]


def write(
    folder: Path,
    search: Search,
    results: Results,
    background: Background,
    counts: tuple[int, int],
    raw: RawData,
    label: str | None,
) -> None:
    """Write a folder of pages for as many candidates and background pairs as ``counts`` says, and their index."""
    site, index = open_box.site(label, with_followups=True), list[Item]()
    groups = ("candidate", "Candidate", results.foreground), ("background", "Background pair", results.background)
    with atomic.replacing(folder) as scratch:
        for (kind, title, pairs), count in zip(groups, counts, strict=True):
            pairs, links = columns.take(pairs, slice(count)), {}
            for rank in range(1, columns.length(pairs) + 1):
                name, pair = (
                    open_box.followup_name(kind, rank),
                    Pair(search, columns.take(pairs, slice(rank - 1, rank))),
                )
                items = [*notes(results.summary.get("warnings", [])), *_page(pair, background, raw, label)]
                site.write_page(scratch / name, f"{OPEN_FOLLOWUPS}/{name}", f"{title} {rank}", items)
                links[rank] = f"{name}/{INDEX}"
            table = pair_tables.grid(open_box.pair_columns(search, pairs, links), "Each rank leads to its page.")
            index += [Heading(f"{title}s"), table if links else Text("None was followed up.")]
        site.write_page(scratch, OPEN_FOLLOWUPS, "Follow-ups", index)

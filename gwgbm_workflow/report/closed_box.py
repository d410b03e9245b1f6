"""The closed box: all that can be checked before anyone looks at zero lag."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ..core.triggers import attributed
from ..options.pages import CLOSED_SECTIONS
from ..search.background import Background
from ..search.slides import live_times_s
from ..store import models, results
from ..store.localiser_check import LocaliserCheck
from ..store.provenance import Provenance
from ..store.search_file import SearchFile
from . import background as background_sections
from . import bayes_plots, localiser_check, provenance, sensitivity, sources, style, triggers
from .document import INDEX, Facts, Heading, Item, Link, Site, Text, menu, notes
from .warnings import small_background
from .wording import describe_search, describe_size, describe_statistic

_CONTENTS = (
    "live time, the account of every trigger, trigger rates, and the kind of gamma-ray maps",
    "the trained Qγ and Qg, with their samples",
    "its rate, its loudest pairs, the triggers that dominate it, and its stationarity",
    "one time slide, shown as zero lag will be",
    "how far the search sees, and which ranking sees farthest",
    "the graph, software versions, input checksums and configuration",
)
_BAYES_FACTORS = {
    "gamma": ("Gamma-ray triggers: Qγ", "Where Qγ is shown, it is the trigger table's own."),
    "gw": ("GW triggers: Qg", "Qg is 1 / BCI, from the localiser's test of coherence."),
}
_NO_INJECTIONS = Text("This run has no injections. Add a [workflow-injections] section to measure its sensitivity.")


def _model_items(instrument: str, name: str, file: Path) -> list[Item]:
    if instrument == "gw":
        qg = models.read_qg(file)
        sentences, plots = qg.notes, bayes_plots.qg_figures(qg)
    else:
        qgamma = models.read_qgamma(file)
        sentences, plots = qgamma.notes, bayes_plots.qgamma_figures(qgamma)
    if name:
        plots = [(f"{stem}_{name}", figure, attributed(name, caption)) for stem, figure, caption in plots]
    return [*notes([attributed(name, sentence) for sentence in sentences]), *plots]


def _bayes_section(model_files: Mapping[tuple[str, str], Path]) -> list[Item]:
    items: list[Item] = []
    for instrument, (title, without) in _BAYES_FACTORS.items():
        own = [
            item for (i, name), file in model_files.items() if i == instrument for item in _model_items(i, name, file)
        ]
        items += [Heading(title), *(own or [Text(f"No model was trained or given. {without}")])]
    return items


@style.on_screen()
def write(
    path: Path,
    source: SearchFile,
    background: Background,
    made_from: Provenance,
    warnings: Sequence[str],
    label: str | None,
    model_files: Mapping[tuple[str, str], Path],
    sensitivity_file: Path | None,
    checks: Sequence[LocaliserCheck] = (),
) -> None:
    """Write the top page at ``path``, and the sections' folders beside it."""
    search, statistic = source.search, source.search.settings.statistic
    site = Site("Closed box", label, menu(CLOSED_SECTIONS), describe_statistic(statistic))
    live_s, doubts = live_times_s(search), small_background(search, background)
    sections: list[list[Item]] = [
        triggers.section(search),
        _bayes_section(model_files),
        background_sections.section(search, background, live_s),
        background_sections.mock_section(search, background, live_s),
        sensitivity.section(sensitivity_file, statistic, doubts) if sensitivity_file else [_NO_INJECTIONS],
        provenance.section(made_from, source.digest),
    ]
    contents = []
    for (folder, title), items, description in zip(CLOSED_SECTIONS.items(), sections, _CONTENTS, strict=True):
        site.write_section(path, folder, title, items)
        contents.append(Link(site.menu[f"{folder}/{INDEX}"], f"{folder}/{INDEX}", description))
    summary = [
        Text(
            "These pages hold nothing from zero lag, and no trigger's time or id. Check them, settle the "
            "configuration, and only then open the box with gwgbm_open_box."
        ),
        *notes(warnings),
        Facts("Settings", describe_search(search.settings)),
        Facts("Size, after cuts", describe_size(results.summarise(search, background.total, live_s))),
        *sources.summary(search, background.loud_sample(search)),
        *localiser_check.section(checks),
        Heading("Sections"),
        *contents,
    ]
    site.write_top(path, "Summary", summary)

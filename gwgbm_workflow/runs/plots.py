"""The pages' plots of a ranking, for notebooks and papers."""

from collections.abc import Callable, Iterable, Iterator

from matplotlib.figure import Figure

from ..core.errors import InputError
from ..report import background, ifar_plots, sensitivity_plots, style
from ..report.document import Item
from ..report.style import Plot
from ..search.significance import FEWEST_TO_JUDGE
from ..search.slides import live_times_s
from .rankings import Ranking


def among(items: Iterable[Item]) -> Iterator[Plot]:
    """Yield the plots of a page's section."""
    return (item for item in items if isinstance(item, tuple))


def _foreground(ranking: Ranking) -> Iterator[Plot]:
    found = ranking.results("this plot")
    if found.summary["n_background"] >= FEWEST_TO_JUDGE:
        figure = ifar_plots.count_against_ifar(found.foreground, found.curve, "Zero lag")
        yield "count_against_ifar", figure, f"Cumulative count of zero-lag pairs. {ifar_plots.CAPTION}"


def _background(ranking: Ranking) -> Iterator[Plot]:
    return among(background.section(ranking.search, ranking.background, live_times_s(ranking.search)))


def _mock_foreground(ranking: Ranking) -> Iterator[Plot]:
    items = background.mock_section(ranking.search, ranking.background, live_times_s(ranking.search))
    for name, figure, caption in among(items):
        yield "mock_foreground" if name == "count_against_ifar" else name, figure, caption


def _sensitivity(ranking: Ranking) -> Iterator[Plot]:
    return iter(sensitivity_plots.plots(ranking.sensitivity) if ranking.sensitivity else ())


_DRAWN_BY: dict[str, Callable[[Ranking], Iterator[Plot]]] = {
    "count_against_ifar": _foreground,
    **dict.fromkeys(("rate", "rate_against_shift"), _background),
    "mock_foreground": _mock_foreground,
    **dict.fromkeys(("volume_time", "efficiency", "found_missed"), _sensitivity),
}


def of_run(ranking: Ranking) -> Iterator[Plot]:
    """Yield every plot of a run whose box is open."""
    for draw in dict.fromkeys(_DRAWN_BY.values()):
        yield from draw(ranking)


def named(ranking: Ranking, name: str) -> Figure:
    """Draw one plot, with the run's label on it."""
    if name not in _DRAWN_BY:
        raise InputError(f"There is no plot named {name!r}. Choose among {', '.join(_DRAWN_BY)}.")
    with style.on_screen():
        for drawn, figure, _ in _DRAWN_BY[name](ranking):
            if drawn == name:
                style.add_label(figure, ranking.config["workflow", "label"] or "")
                return figure
    lacking = "no injections, or none with" if _DRAWN_BY[name] is _sensitivity else "too few background pairs for"
    raise InputError(f"This run has {lacking} what the plot {name} shows.")

"""No legend covers data and no label is cut off, on a page and in a journal's column."""

import numpy as np
import pytest

from gwgbm_workflow.core import columns, gbm
from gwgbm_workflow.ranking.statistics import STATISTICS
from gwgbm_workflow.report import background, compare, followup, ifar_plots, light_curves, sensitivity, style
from gwgbm_workflow.report.pair import Pair, RawData
from gwgbm_workflow.search.slides import live_times_s
from gwgbm_workflow.sources.gamma.photons.inspection import LightCurves
from gwgbm_workflow.store import chunks, results, search_file
from tests.plots import layout_faults, measured


def exported_plots(folder):
    """Return the plots of a run that may be wanted for a paper."""
    source, found = search_file.read(folder / "work/SEARCH.hdf"), results.read(folder / "results/open_box/results.hdf")
    search, slid = source.search, chunks.read_background(folder / "work/BACKGROUND.hdf", source)
    pair, counts = Pair(search, columns.take(found.foreground, slice(1))), np.full((25, *gbm.SEARCHED.shape), 900.0)
    curves = LightCurves(
        edges_s=np.linspace(-3, 3, 26), counts=2 * counts, background=counts, live_s=np.full((25, 14), 0.24), own=12
    )
    items = [
        ("count_against_ifar", ifar_plots.count_against_ifar(found.foreground, found.curve, "Zero lag"), ""),
        *background.section(search, slid, live_times_s(search)),
        *sensitivity.plots(measured(dict.fromkeys(["naive-time-sky", *STATISTICS, "gw-only"], 200))),
        followup.terms_plot(pair),
        *followup.gamma_section(pair, RawData([], None, None)),
        *light_curves.plots(curves, 2),
        compare._overlay([compare.OpenedRun(name, None, found) for name in ("one", "two")]),
    ]
    return {item[0]: item[1] for item in items if isinstance(item, tuple)}


@pytest.mark.parametrize(("size", "inches"), [(style.on_screen, 6), (style.printed, 3.39)])
def test_plots_fit_their_size(run, size, inches):
    with size():
        figures = exported_plots(run.tables.folder)

        assert {"rate", "volume_time", "terms", "waterfall", "light_curve_by_energy"} < set(figures)
        assert {figure.get_figwidth() for figure in figures.values()} == {inches}
        for figure in list(figures.values())[:: 1 if inches < 6 else 5]:
            style.add_label(figure, "Simulated data, " * 6)
        assert {name: faults for name, figure in figures.items() if (faults := layout_faults(figure))} == {}

"""Made-up measurements to plot, and what can be wrong with a plot's layout."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg

from gwgbm_workflow.search import sensitivity


def measured(reaches_mpc, duty=1):
    """Return 3000 injections, evenly filling 300 Mpc, of which each method finds those within its reach."""
    distance = 300 * np.cbrt((np.arange(3000) + 0.5) / 3000)
    share, angle = np.full(3000, 4 / 3 * np.pi * 300**3 / 3000), np.resize([5, 29.5, 160], 3000)
    table = {"distance_mpc": distance, "inclination_deg": angle, "share_mpc3": share, "ln_stat": np.zeros(3000)}
    ifar_yr = {method: np.where(distance < reach, 1e4, 0.5) for method, reach in reaches_mpc.items()}
    volumes = sensitivity.volumes(share, ifar_yr, sensitivity.ifar_grid_yr(2000), duty)
    return sensitivity.Sensitivity(table, ifar_yr, volumes, None, 1e6, 1e6 * duty, ["Made up."])


def layout_faults(figure):
    """Say whether anything is cut off at the figure's edge, and whether a legend lies over some axes."""
    FigureCanvasAgg(figure).draw()
    (left, bottom, right, top), (width, height) = figure.get_tightbbox().extents, figure.get_size_inches()
    legends = [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
    faults = {
        "cut off": min(left, bottom, width - right, height - top) < -0.01,
        "covered": any(legend.get_window_extent().overlaps(axes.bbox) for legend in legends for axes in figure.axes),
    }
    return [fault for fault, found in faults.items() if found]

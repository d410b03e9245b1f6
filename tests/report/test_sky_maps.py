"""The layout of the sky maps, on a page and in print."""

import io

import healpy
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from gwgbm_workflow.core import multiorder
from gwgbm_workflow.report import sky_maps, style

EARTH, SUN = (250, -20, 67), (200, -10)


def disc(ra_deg, dec_deg, radius_deg):
    order = int(np.log2(500 / radius_deg))
    centre = healpy.ang2vec(ra_deg, dec_deg, lonlat=True)
    pixels = healpy.query_disc(2**order, centre, np.radians(radius_deg), nest=True)
    density = np.full(len(pixels), 1 / len(pixels) / healpy.nside2pixarea(2**order))
    return sky_maps.credible_regions(multiorder.whole_sky(4 * 4**order + pixels, density, np.empty((0, len(pixels)))))


def check_layout(figure):
    """The axes with their labels, the title, the colour bar and the legend are apart, and all on the figure."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    boxes = [part.get_tightbbox(canvas.get_renderer()) for part in (*figure.axes, *figure.texts, *figure.legends)]
    assert len(boxes) == 4
    for number, box in enumerate(boxes):
        assert (box.min >= 0).all() and (box.max <= figure.bbox.max).all() and not box.count_overlaps(boxes[:number])


@pytest.mark.parametrize("context", [style.on_screen, style.printed])
@pytest.mark.parametrize("region", [(0, 90, 5), (200, 80, 8), (300, -72, 20), (0, 0, 2), (359.99, -35, 0.01)])
def test_an_enlarged_map_keeps_its_labels_apart(context, region):
    with context():
        check_layout(sky_maps.zoomed_figure("Joint map, enlarged", disc(*region), EARTH, SUN))


def test_the_whole_sky_fits_a_column():
    with style.printed():
        figure = sky_maps.all_sky_figure("Gamma-ray map", disc(70, 35, 120), EARTH, SUN)
        figure.savefig(pdf := io.BytesIO(), format="pdf")
        check_layout(figure)
    assert figure.get_figwidth() == style.COLUMN_INCHES and b"/Type3" not in pdf.getvalue()

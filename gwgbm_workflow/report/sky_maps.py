"""Sky maps at full resolution: credible regions, and pictures with the Earth, Sun and Galaxy."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import healpy
import ligo.skymap.plot  # noqa: F401 (it registers the projections and the colour map)
import matplotlib
import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord, get_sun
from astropy.time import Time
from astropy.utils import iers
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from ..core import multiorder, sky
from ..core.columns import Array
from ..core.multiorder import MultiOrderMap
from . import style

LEVELS = (0.5, 0.9)
_LINES: tuple[Any, ...] = ("-", "--")
_DEG2_PER_SR = math.degrees(1) ** 2
_FINEST_SMOOTHED_ORDER = 9
_SMALL = 0.85
"""The size of the labels over that of the title: 6.8 pt in print."""
_WIDEST_ZOOM_DEG = 25
_SMALLEST_SEEN_DEG2 = 10
"""A smaller region is lost on the whole sky, so a circle points it out."""
_EARTH: dict[str, Any] = {"color": style.SKY, "alpha": 0.3}
_SUN: dict[str, Any] = {"marker": "*", "color": "#f0e442", "mec": style.BLACK, "mew": 0.6, "ls": ""}


@dataclass(frozen=True)
class Regions:
    """A map and its smallest regions that hold 50% and 90% of the probability."""

    pixels: MultiOrderMap
    areas_deg2: Array
    thresholds: Array
    """The density of the last pixel in each."""


def credible_regions(sky_map: Array | MultiOrderMap) -> Regions:
    """Find the regions of a flat or a multi-order map.

    >>> credible_regions(np.full(12, 1 / 12)).areas_deg2.round().tolist()
    [20626.0, 37128.0]
    """
    pixels = sky_map if isinstance(sky_map, MultiOrderMap) else multiorder.of_flat(sky_map)
    falling = np.argsort(-pixels.density)[: np.count_nonzero(pixels.density)]
    held, area_sr = np.cumsum(pixels.prob[falling]), np.cumsum(pixels.area_sr[falling])
    areas_deg2 = np.interp(LEVELS, np.r_[0, held], np.r_[0, area_sr]) * _DEG2_PER_SR
    return Regions(pixels, areas_deg2, pixels.density[falling[np.searchsorted(held, LEVELS)]])


def sun_position(gps_time: float) -> tuple[float, float]:
    """Return the Sun's right ascension and declination in degrees, as seen from the Earth."""
    with iers.conf.set_temp("auto_download", False):
        sun = get_sun(Time(gps_time, format="gps"))
    return float(sun.ra.deg), float(sun.dec.deg)


@functools.cache
def _galactic_pole() -> Array:
    return SkyCoord(0, 90, unit="deg", frame="galactic").icrs.cartesian.xyz.value


def _points(share: float) -> float:
    """Return a size that grows with the font's."""
    return share * matplotlib.rcParams["font.size"]


def _new_figure(title: str) -> Figure:
    """Return a figure of the size that is set, and as many pixels wide at any size."""
    width_inches = matplotlib.rcParams["figure.figsize"][0]
    figure = Figure(dpi=style.DOTS_PER_INCH * style.SIZE_INCHES[0] / width_inches)
    figure.suptitle(title, size=_points(1.1), y=0.985)
    return figure


def _draw(axes: Any, regions: Regions, earth: sky.Earth | None, sun: tuple[float, float], smooth: bool) -> None:
    # One look-up of each screen pixel's place serves the image and all the contours; imshow_hpx would repeat it.
    rows, columns = np.indices(axes.wcs.array_shape)
    ra, dec = axes.wcs.pixel_to_world_values(columns, rows)
    outside = ~np.isfinite(ra + dec)
    ra, dec = np.where(outside, 0, ra), np.where(outside, 0, dec)
    vectors, pixels = sky.unit_vector(ra, dec), regions.pixels
    if smooth:
        flat = pixels.flat(min(int(pixels.order.max()), _FINEST_SMOOTHED_ORDER))
        values = healpy.get_interp_val(flat * (len(flat) / (4 * math.pi)), ra, dec, nest=True, lonlat=True)
    else:
        values = pixels.density[pixels.rows_of(ra, dec)]
    density = np.ma.array(values, mask=outside)

    image = axes.imshow(density / _DEG2_PER_SR, cmap="cylon", vmin=0, vmax=pixels.density.max() / _DEG2_PER_SR)
    bar = axes.figure.add_axes((0.04, 0.125, 0.3, 0.025))
    axes.figure.colorbar(image, bar, orientation="horizontal", format="%.2g").locator.set_params(nbins=2)
    bar.set_xlabel("Probability per deg²", size=_points(_SMALL), labelpad=1)
    bar.tick_params(labelsize=_points(_SMALL), pad=1, length=_points(0.3))
    for threshold, line in zip(regions.thresholds, _LINES, strict=True):
        if density.min() * (1 + 1e-6) < threshold <= density.max():  # a uniform map has no contour
            field, level = (density, threshold) if smooth else (1.0 * (density >= threshold), 0.5)
            axes.contour(field, [level], colors=style.BLACK, linewidths=_points(0.065), linestyles=line)
    if earth is not None:
        inside = vectors @ sky.unit_vector(*earth[:2]) - math.cos(math.radians(earth[2]))
        axes.contourf(np.ma.array(inside, mask=outside), [0, 2], colors=_EARTH["color"], alpha=_EARTH["alpha"])
    latitude = np.ma.array(vectors @ _galactic_pole(), mask=outside)
    if latitude.min() < 0 < latitude.max():
        axes.contour(latitude, [0], colors=style.GREY, linewidths=_points(0.12))
    axes.plot(*sun, transform=axes.get_transform("world"), scalex=False, scaley=False, ms=_points(1.2), **_SUN)
    axes.grid(color=style.GREY, alpha=0.25)
    axes.tick_params(labelsize=_points(_SMALL))
    _add_legend(axes.figure, regions, earth is not None)


def _add_legend(figure: Figure, regions: Regions, with_earth: bool) -> None:
    handles: list[Line2D | Patch] = [
        Line2D([], [], color=style.BLACK, linewidth=0.9, linestyle=line, label=f"{level:.0%}: {area_text(area)}")
        for level, line, area in zip(LEVELS, _LINES, regions.areas_deg2, strict=True)
    ]
    handles += [
        Line2D([], [], color=style.GREY, label="Galactic plane"),
        Line2D([], [], label="Sun", ms=_points(1.2), **_SUN),
    ]
    handles += [Patch(label="Earth", linewidth=0, **_EARTH)] if with_earth else []
    spacing = {"columnspacing": 0.8, "borderaxespad": 0.1, "handlelength": 1.5, "handletextpad": 0.4}
    figure.legend(handles=handles, loc="lower right", ncols=2, frameon=False, labelspacing=0.3, **spacing)


def area_text(area_deg2: float) -> str:
    return f"{area_deg2:,.0f} deg²" if area_deg2 >= 100 else f"{area_deg2:.3g} deg²"


def all_sky_figure(title: str, regions: Regions, earth: sky.Earth | None, sun: tuple[float, float]) -> Figure:
    """Draw the whole sky in equatorial coordinates."""
    figure = _new_figure(title)
    axes: Any = figure.add_axes((0.075, 0.21, 0.85, 0.7), projection="astro degrees mollweide")
    axes.coords[0].set_ticks(np.arange(60, 360, 60) * units.deg)
    axes.coords[0].set_major_formatter("dd")
    axes.coords[0].set_ticklabel(path_effects=[withStroke(linewidth=_points(0.15), foreground="white")])
    _draw(axes, regions, earth, sun, smooth=True)
    if regions.areas_deg2[-1] < _SMALLEST_SEEN_DEG2:
        circle = {"color": style.BLACK, "fillstyle": "none", "ms": _points(1.1), "clip_on": False}
        axes.plot(*regions.pixels.peak(), "o", transform=axes.get_transform("world"), **circle)
    return figure


def _field(regions: Regions) -> tuple[SkyCoord, float]:
    """Return the middle of the 90% region, and how many degrees it reaches from there."""
    inside = regions.pixels.take(regions.pixels.density >= regions.thresholds[-1])
    centres = SkyCoord(*inside.centres(), unit="deg")
    mean = centres.cartesian.xyz.value @ inside.area_sr
    middle = SkyCoord(math.atan2(mean[1], mean[0]), math.atan2(mean[2], math.hypot(*mean[:2])), unit="rad")
    return middle, float((middle.separation(centres).deg + np.degrees(np.sqrt(inside.area_sr))).max())


def _ra_spacing_deg(axes: Any) -> float:
    """Return a round step that gives the lower edge two to four ticks. Astropy's goes by the whole field."""
    columns = np.arange(axes.wcs.array_shape[1])
    ra, _ = axes.wcs.pixel_to_world_values(columns, 0 * columns)
    least = np.ptp(np.unwrap(ra, period=360)) / 4
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step for step in ((15, 30, 60) if least > 10 else decade * np.array([2, 3, 5, 10])) if step >= least)


def zoomed_figure(title: str, regions: Regions, earth: sky.Earth | None, sun: tuple[float, float]) -> Figure | None:
    """Draw the 90% region from close by, unless it is too widely spread for that."""
    if regions.areas_deg2[-1] > math.pi * _WIDEST_ZOOM_DEG**2:
        return None
    middle, reach_deg = _field(regions)
    if reach_deg > _WIDEST_ZOOM_DEG:
        return None
    figure = _new_figure(title)
    axes: Any = figure.add_axes(
        (0.1, 0.32, 0.8, 0.59), projection="astro degrees zoom", center=middle, radius=1.2 * reach_deg * units.deg
    )
    # Left to itself, astropy labels the side with the most ticks, which near a pole can be the top.
    for coordinate, name, side in zip(axes.coords, ("Right ascension", "Declination"), "bl", strict=True):
        coordinate.set_axislabel(name, minpad=0.8, size=_points(_SMALL))
        coordinate.set_ticks_position(side)
        coordinate.set_ticklabel_position(side)
        coordinate.set_axislabel_position(side)
        coordinate.set_ticklabel(exclude_overlapping=True)
        coordinate.set_format_unit(units.deg, decimal=True)
    axes.coords[0].set_ticks(spacing=_ra_spacing_deg(axes) * units.deg)
    _draw(axes, regions, earth, sun, smooth=False)  # interpolation would shrink a region of a few pixels
    return figure

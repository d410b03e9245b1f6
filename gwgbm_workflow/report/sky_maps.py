"""Sky maps at full resolution: credible regions, the joint map, and pictures with the Earth, Sun and Galaxy."""

import functools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import healpy
import ligo.skymap.plot  # noqa: F401 (it registers the projections and the colour map)
import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord, get_sun
from astropy.time import Time
from astropy.utils import iers
from ligo.skymap.io import write_sky_map
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..core import sky
from ..core.columns import Array
from . import style
from .document import FORMAT_VERSION

LEVELS = (0.5, 0.9)
_LINES: tuple[Any, ...] = ("-", "--")
_SKY_DEG2 = 4 * math.pi * math.degrees(1) ** 2
_WIDEST_ZOOM_DEG = 25
_SMALLEST_SEEN_DEG2 = 10
"""A smaller region is lost on the whole sky, so a circle points it out."""
_EARTH: dict[str, Any] = {"color": style.SKY, "alpha": 0.3}
_SUN: dict[str, Any] = {"marker": "*", "markersize": 13, "color": "#f0e442", "mec": style.BLACK, "mew": 0.6, "ls": ""}


@dataclass(frozen=True)
class Regions:
    """A map and its smallest regions that hold 50% and 90% of the probability."""

    prob: Array
    areas_deg2: Array
    thresholds: Array
    """The probability of the last pixel in each."""


def credible_regions(prob: Array) -> Regions:
    """Find the regions of a map.

    >>> credible_regions(np.full(12, 1 / 12)).areas_deg2.round().tolist()
    [20626.0, 37128.0]
    """
    falling = np.sort(prob[prob > 0])[::-1]
    pixels = np.interp(LEVELS, np.r_[0, np.cumsum(falling)], np.arange(len(falling) + 1))
    return Regions(prob, pixels * _SKY_DEG2 / len(prob), falling[np.ceil(pixels).astype(int) - 1])


def write_fits(path: Path, prob: Array, gps_time: float, comments: list[str]) -> None:
    """Write a map as ligo.skymap does."""
    history = [ascii(comment)[1:-1] for comment in comments]  # FITS headers hold printable ASCII only
    with iers.conf.set_temp("auto_download", False):  # UTC would let astropy fetch a newer table of leap seconds
        write_sky_map(
            str(path),
            prob.astype(np.float32),
            nest=True,
            gps_time=gps_time,
            creator="gwgbm_followup",
            history=history,
            GWGBMVER=FORMAT_VERSION,
        )


def sun_position(gps_time: float) -> tuple[float, float]:
    """Return the Sun's right ascension and declination in degrees, as seen from the Earth."""
    with iers.conf.set_temp("auto_download", False):
        sun = get_sun(Time(gps_time, format="gps"))
    return float(sun.ra.deg), float(sun.dec.deg)


@functools.cache
def _galactic_pole() -> Array:
    return SkyCoord(0, 90, unit="deg", frame="galactic").icrs.cartesian.xyz.value


def _draw(axes: Any, regions: Regions, earth: sky.Earth | None, sun: tuple[float, float], smooth: bool) -> None:
    # One look-up of each screen pixel's place serves the image and all the contours; imshow_hpx would repeat it.
    rows, columns = np.indices(axes.wcs.array_shape)
    ra, dec = axes.wcs.pixel_to_world_values(columns, rows)
    outside = ~np.isfinite(ra + dec)
    ra, dec = np.where(outside, 0, ra), np.where(outside, 0, dec)
    vectors, per_deg2 = sky.unit_vector(ra, dec), len(regions.prob) / _SKY_DEG2
    if smooth:
        values = healpy.get_interp_val(regions.prob, ra, dec, nest=True, lonlat=True)
    else:
        values = regions.prob[healpy.ang2pix(sky.nside_of(regions.prob), ra, dec, nest=True, lonlat=True)]
    prob = np.ma.array(values, mask=outside)

    image = axes.imshow(prob * per_deg2, cmap="cylon", vmin=0, vmax=regions.prob.max() * per_deg2)
    bar = axes.figure.add_axes((0.06, 0.125, 0.36, 0.025))
    axes.figure.colorbar(image, bar, orientation="horizontal", format="%.2g").locator.set_params(nbins=3)
    bar.set_xlabel("Probability (per square degree)", size=9.5, labelpad=1)
    bar.tick_params(labelsize=9, pad=1)
    for threshold, line in zip(regions.thresholds, _LINES, strict=True):
        if prob.min() * (1 + 1e-6) < threshold <= prob.max():  # a uniform map has no contour
            field, level = (prob, threshold) if smooth else (1.0 * (prob >= threshold), 0.5)
            axes.contour(field, [level], colors=style.BLACK, linewidths=0.7, linestyles=line)
    if earth is not None:
        inside = vectors @ sky.unit_vector(*earth[:2]) - math.cos(math.radians(earth[2]))
        axes.contourf(np.ma.array(inside, mask=outside), [0, 2], colors=_EARTH["color"], alpha=_EARTH["alpha"])
    latitude = np.ma.array(vectors @ _galactic_pole(), mask=outside)
    if latitude.min() < 0 < latitude.max():
        axes.contour(latitude, [0], colors=style.GREY, linewidths=1.3)
    axes.plot(*sun, transform=axes.get_transform("world"), scalex=False, scaley=False, **_SUN)
    axes.grid(color=style.GREY, alpha=0.25)
    axes.tick_params(labelsize=9)
    _add_legend(axes.figure, regions, earth is not None)


def _add_legend(figure: Figure, regions: Regions, with_earth: bool) -> None:
    handles: list[Line2D | Patch] = [
        Line2D([], [], color=style.BLACK, linewidth=0.9, linestyle=line, label=f"{level:.0%}: {area_text(area)}")
        for level, line, area in zip(LEVELS, _LINES, regions.areas_deg2, strict=True)
    ]
    handles += [Line2D([], [], color=style.GREY, label="Galactic plane"), Line2D([], [], label="Sun", **_SUN)]
    handles += [Patch(label="Earth", linewidth=0, **_EARTH)] if with_earth else []
    figure.legend(handles=handles, loc="lower right", ncols=2, frameon=False, columnspacing=1, borderaxespad=0.2)


def area_text(area_deg2: float) -> str:
    return f"{area_deg2:,.0f} deg²" if area_deg2 >= 100 else f"{area_deg2:.3g} deg²"


def _peak(regions: Regions) -> tuple[float, float]:
    return healpy.pix2ang(sky.nside_of(regions.prob), np.argmax(regions.prob), nest=True, lonlat=True)


def all_sky_figure(title: str, regions: Regions, earth: sky.Earth | None, sun: tuple[float, float]) -> Figure:
    """Draw the whole sky in equatorial coordinates."""
    figure = Figure(figsize=style.SIZE_INCHES, dpi=style.DOTS_PER_INCH)
    axes: Any = figure.add_axes((0.05, 0.21, 0.9, 0.7), projection="astro degrees mollweide", title=title)
    axes.coords[0].set_ticks(np.arange(60, 360, 60) * units.deg)
    axes.coords[0].set_major_formatter("dd")
    _draw(axes, regions, earth, sun, smooth=True)
    if regions.areas_deg2[-1] < _SMALLEST_SEEN_DEG2:
        axes.plot(
            *_peak(regions), "o", color=style.BLACK, fillstyle="none", ms=12, transform=axes.get_transform("world")
        )
    return figure


def zoomed_figure(title: str, regions: Regions, earth: sky.Earth | None, sun: tuple[float, float]) -> Figure | None:
    """Draw the 90% region from close by, unless it is too widely spread for that."""
    pixels = np.flatnonzero(regions.prob >= regions.thresholds[-1])
    nside = sky.nside_of(regions.prob)
    vectors = np.column_stack(healpy.pix2vec(nside, pixels, nest=True))
    ra, dec = _peak(regions)
    reach_deg = math.degrees(math.acos(np.clip((vectors @ sky.unit_vector(ra, dec)).min(), -1, 1)))
    if reach_deg > _WIDEST_ZOOM_DEG:
        return None
    figure = Figure(figsize=style.SIZE_INCHES, dpi=style.DOTS_PER_INCH)
    axes: Any = figure.add_axes(
        (0.1, 0.31, 0.8, 0.6),
        projection="astro degrees zoom",
        center=SkyCoord(ra, dec, unit="deg"),
        radius=f"{1.2 * reach_deg + 120 / nside} deg",
        title=title,
    )
    for coordinate, name in zip(axes.coords, ("Right ascension", "Declination"), strict=True):
        coordinate.set_axislabel(name, minpad=0.5)
    _draw(axes, regions, earth, sun, smooth=False)  # interpolation would shrink a region of a few pixels
    return figure

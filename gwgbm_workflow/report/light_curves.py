"""The light curves of a trigger from GBM's photons, with the fitted background."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core import gbm
from ..core.columns import Array
from ..sources.gamma.photons.inspection import LightCurves
from . import style

_ENERGIES = {
    "NaI": ("4-12", "12-27", "27-50", "50-100", "100-300", "300-540", "540-990"),
    "BGO": ("0.1-1", "1-40"),
}
"""Roughly: keV in each group of NaI but the overflow, and MeV in the first two groups of BGO and in the others."""
_BRIGHTEST = 3


def _panel(axes: Axes, curves: LightCurves, chosen: Array, title: str, dt_s: float) -> None:
    """Draw the summed rate of some detectors' groups. A bin in which one of the detectors has no data is left out."""
    chosen = chosen & (curves.live_s[curves.own] > 0)[:, None]
    if not chosen.any():
        axes.text(0.5, 0.5, "no data", transform=axes.transAxes, ha="center", va="center", color=style.GREY)
        axes.set_yticks([])
    else:
        used = chosen.any(axis=1)
        live_s = np.where(curves.live_s > 0, curves.live_s, np.nan)[:, used]
        rate, background = (
            np.sum((c * chosen).sum(axis=2)[:, used] / live_s, axis=1) for c in (curves.counts, curves.background)
        )
        axes.stairs(rate, curves.edges_s, baseline=None, color=style.BLUE, label="Counts")
        axes.plot(
            curves.edges_s[:-1] + np.diff(curves.edges_s) / 2, background, color=style.BLACK, lw=1, label="Background"
        )
        excess, expected = (c[curves.own][chosen].sum() for c in (curves.counts - curves.background, curves.background))
        title += f": {excess / np.sqrt(expected):+z.1f} σ"  # noqa: RUF001
    axes.axvspan(
        *curves.edges_s[curves.own : curves.own + 2], color=style.ORANGE, alpha=0.3, lw=0, label="This trigger"
    )
    if curves.edges_s[0] <= -dt_s <= curves.edges_s[-1]:
        axes.axvline(-dt_s, color=style.BLACK, linestyle="--", linewidth=1, label="GW time")
    axes.set_title(title, loc="right", fontsize="small", pad=3)
    axes.set_xlim(curves.edges_s[0], curves.edges_s[-1])
    axes.tick_params(labelsize="small")


def _figure(curves: LightCurves, panels: dict[str, Array], dt_s: float) -> Figure:
    down = -(-len(panels) // 2)
    figure = Figure(layout="constrained")
    figure.set_figheight(figure.get_figheight() * (0.25 + 0.28 * down))
    grid = figure.subplots(down, 2, sharex=True).ravel()
    if len(panels) % 2:
        grid[-1].remove()
        grid = grid[:-1]
        grid[-2].tick_params(labelbottom=True)
    for axes, (title, chosen) in zip(grid, panels.items(), strict=True):
        _panel(axes, curves, chosen, title, dt_s)
    handles = {label: handle for axes in grid for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    style.legend_above(figure, handles=list(handles.values()))
    figure.supxlabel("Time from this gamma-ray trigger (s)", fontsize="medium")
    figure.supylabel("Counts per live second", fontsize="medium")
    return figure


def plots(curves: LightCurves, dt_s: float) -> list[style.Plot]:
    """Return the light curves by detector and by energy, with the GW time ``dt_s`` before the trigger."""
    detector, group = np.indices(gbm.SEARCHED.shape)
    by_detector = {name: gbm.SEARCHED & (detector == number) for number, name in enumerate(gbm.DETECTORS)}

    counts, background = ((c[curves.own] * gbm.SEARCHED).sum(axis=1) for c in (curves.counts, curves.background))
    sigmas = np.where(background > 0, (counts - background) / np.sqrt(np.maximum(background, 1e-9)), -np.inf)
    brightest = np.sort(np.argsort(-sigmas[: len(gbm.NAI)])[:_BRIGHTEST])
    is_bright, is_bgo = np.isin(detector, brightest), detector >= len(gbm.NAI)
    by_energy = {f"NaI {band} keV": is_bright & (group == number) for number, band in enumerate(_ENERGIES["NaI"])}
    by_energy |= {f"BGO {band} MeV": is_bgo & ((group >= 2) == high) for high, band in enumerate(_ENERGIES["BGO"])}

    names = ", ".join(gbm.DETECTORS[number] for number in brightest)
    common = "Bins are as long as the trigger's own, whose excess over the background each title gives."
    return [
        (
            "light_curve_by_detector",
            _figure(curves, by_detector, dt_s),
            f"Each detector's counts in the energy groups that are searched, with the fitted background. {common}",
        ),
        (
            "light_curve_by_energy",
            _figure(curves, by_energy, dt_s),
            f"The three NaI detectors with the largest excess ({names}) and both BGO detectors, by rough energy. "
            f"Choosing those makes noise look louder. The lowest band serves only the phosphorescence veto. {common}",
        ),
    ]

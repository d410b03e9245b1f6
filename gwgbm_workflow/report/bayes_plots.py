"""Plots of the trained Bayes factors for the closed-box page. They show no time and no id."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure

from ..core import columns
from ..core.columns import Array
from ..ranking.kde import BinnedKDE
from ..ranking.qg import QG
from ..ranking.qgamma import QGamma
from . import style
from .style import Plot

_LN_10 = math.log(10)
_LLR = "LLR (natural log of the likelihood ratio)"
_DURATION = "Duration (s)"
_LOG_QGAMMA = r"$\log_{10} Q_\gamma$ (noise over signal)"
_LOG_QG = r"$\log_{10} Q_g$ (noise over signal)"
_MAX_CURVES = 8


def _pale(name: str, low: float, high: float) -> ListedColormap:
    """Return a colour map without its darkest ends, on which dots would be lost."""
    return ListedColormap(colormaps[name](np.linspace(low, high, 256)))


def _llr_grid(model: QGamma) -> Array:
    loudest = max(model.signal_sample["llr"].max(), _points(model, "noise")[1].max(), 100)
    quietest = min(model.signal_sample["llr"].min(), model.quietest_llr)
    return np.geomspace(quietest / 1.3, loudest * 2, 600)


def _points(model: QGamma, name: str) -> tuple[Array, Array]:
    """Return the durations and LLRs of a sample. Of the noise, only the grid's nodes that hold it are known."""
    if name == "signal":
        return model.signal_sample["duration"], model.signal_sample["llr"]
    row, column = np.nonzero(model.noise.counts >= 0.25)
    return 10 ** model.noise.x[row], 10 ** model.noise.y[column]


def _widths(model: QGamma, kde: BinnedKDE) -> str:
    along_llr = f"{kde.bandwidth[1]:.3g} in log10 LLR"
    return f"{kde.bandwidth[0]:.3g} in log10 duration and {along_llr}" if model.use_duration else along_llr


def _density_plane(model: QGamma, name: str, kde: BinnedKDE) -> Plot:
    llr, duration = _llr_grid(model), np.geomspace(model.durations[0] / 2, model.durations[-1] * 2, 80)
    density = np.exp(kde.ln_density(np.log10(duration), np.log10(llr)))
    figure, axes = style.new_axes(_LLR, _DURATION, xscale="log", yscale="log")
    norm = LogNorm(density.max() * (1e-5 if name == "noise" else 1e-3), density.max())
    mesh = axes.pcolormesh(llr, duration, density, norm=norm, cmap=_pale("Blues", 0, 0.7), rasterized=True)
    figure.colorbar(mesh, label=r"Density (per dex$^2$)", extend="min")
    axes.plot(
        *_points(model, name)[::-1], ".", color=style.VERMILION, markersize=3, rasterized=True, label=f"{name} sample"
    )
    axes.set(xlim=llr[[0, -1]], ylim=duration[[0, -1]])
    style.legend_above(figure, markerscale=2)
    caption = (
        f"The {name} density of Qgamma, from {kde.counts.sum():,.0f} triggers. Dots mark where they lie. "
        f"The kernel's widths are {_widths(model, kde)}."
    )
    return f"qgamma_{name}", figure, caption


def _densities_along_llr(model: QGamma) -> Plot:
    llr = _llr_grid(model)
    figure, axes = style.new_axes(_LLR, "Density (per dex)", xscale="log", yscale="log", ylim=(1e-5, 30))
    for name, kde, colour in (("noise", model.noise, style.VERMILION), ("signal", model.signal, style.BLUE)):
        density = np.exp(kde.ln_density(np.zeros(1), np.log10(llr))[0]) * math.sqrt(2 * math.pi) * kde.bandwidth[0]
        axes.plot(llr, density, color=colour, label=name, linestyle="-" if name == "noise" else "--")
        points = _points(model, name)[1]
        axes.plot(points, np.full(len(points), 1.5e-5 if name == "noise" else 3e-5), "|", color=colour)
    style.legend_above(figure)
    caption = (
        "The noise and signal densities of Qgamma, which uses LLR alone. Ticks mark where the samples lie. "
        f"The kernels' widths are {_widths(model, model.noise)} for noise "
        f"and {_widths(model, model.signal)} for signal."
    )
    return "qgamma_densities", figure, caption


def _q_curves(model: QGamma) -> Plot:
    llr, known = _llr_grid(model), model.durations
    durations = known if len(known) <= _MAX_CURVES else np.geomspace(known[0], known[-1], _MAX_CURVES)
    figure, axes = style.new_axes(_LLR, _LOG_QGAMMA, xscale="log")
    for duration, colour in zip(durations, style.ordered_colours(len(durations)), strict=True):
        ln_q = model.evaluate(np.full(len(llr), duration), llr)
        axes.plot(llr, ln_q / _LN_10, color=colour, label=f"{duration:.3g} s")
    axes.axhline(0, color=style.BLACK, linewidth=0.8)
    if model.use_duration:
        figure.legend(title="Duration", loc="outside right center")
    caption = (
        "Qgamma against LLR. Below the black line a trigger is more like signal than noise. Where either sample runs "
        "thin, the ratio is made to fall in steps, down to one over the size of the noise sample. A notch at the "
        "lowest LLR is the kernel spilling over the edge of the sample."
    )
    return "qgamma_curves", figure, caption


def qgamma_figures(model: QGamma) -> list[Plot]:
    """Return the two densities with their samples, and Qgamma against LLR."""
    if not model.use_duration:
        return [_densities_along_llr(model), _q_curves(model)]
    planes = [_density_plane(model, name, kde) for name, kde in (("noise", model.noise), ("signal", model.signal))]
    return [*planes, _q_curves(model)]


def _quantile_axes(model: QG) -> tuple[Figure, Axes]:
    """Return axes that are even in the samples' quantiles, as the KDE sees them, and labelled with the values."""
    figure, axes = style.new_axes(r"$\log_{10}$ BCI (quantile scale)", r"$\log_{10}$ BSN (quantile scale)")
    ticks = np.linspace(0, 1, 6)
    for axis, quantiles in zip((axes.xaxis, axes.yaxis), model.surface.quantiles, strict=True):
        axis.set_ticks(ticks, [f"{value:.3g}" for value in np.quantile(quantiles, ticks) / _LN_10])
    axes.set(xlim=(0, 1), ylim=(0, 1))
    return figure, axes


def _qg_plane(model: QG) -> Plot:
    figure, axes = _quantile_axes(model)
    log_q = model.surface.grid.T / _LN_10
    levels, limit = np.linspace(0, 1, len(log_q)), abs(log_q).max()
    mesh = axes.pcolormesh(
        levels, levels, log_q, cmap=_pale("RdBu_r", 0.15, 0.85), vmin=-limit, vmax=limit, rasterized=True
    )
    figure.colorbar(mesh, label=_LOG_QG)
    if log_q.min() < 0 < log_q.max():
        axes.contour(levels, levels, log_q, [0], colors=style.BLACK, linewidths=1)
    for name, is_signal, marker, colour in (("noise", False, "x", style.BLACK), ("signal", True, "o", style.ORANGE)):
        rows = np.flatnonzero(model.sample["is_signal"] == is_signal)
        shown = columns.take(model.sample, rows[:: 1 + len(rows) // 500])
        x, y = model.surface.levels(shown["log_bci"], shown["log_bsn"])
        axes.plot(x, y, marker, color=colour, markersize=2.5, markeredgewidth=0.5, label=f"{name} sample")
    style.legend_above(figure, markerscale=2)
    caption = (
        "Qg in the plane of BCI and BSN, with up to 500 triggers of each training sample. Blue is signal-like, and the "
        f"line is Qg = 1. The kernel's width is {model.bandwidth:g} of each axis."
    )
    return "qg_plane", figure, caption


def _qg_validation(model: QG) -> Plot:
    figure, axes = style.new_axes("Fraction of noise kept", "Fraction of signal kept")
    is_signal = model.sample["is_signal"]
    for label, ln_q, colour, line in (
        ("trained $Q_g$, held out", model.sample["held_out_ln_q"], style.BLUE, "-"),
        ("1 / BCI", -model.sample["log_bci"], style.VERMILION, "--"),
    ):
        cuts = np.r_[-np.inf, np.unique(ln_q)]
        noise, signal = (np.searchsorted(np.sort(ln_q[r]), cuts, "right") / r.sum() for r in (~is_signal, is_signal))
        axes.plot(noise, signal, line, color=colour, label=label)
    axes.set_xscale("symlog", linthresh=1e-3, linscale=0.3)
    axes.set(xlim=(0, 1), ylim=(0, 1.02))
    style.legend_above(figure)
    caption = (
        "Validation of Qg: what a cut on it keeps of each sample, every trigger being scored by a model trained "
        "without it. The trained Qg is worth using where its curve lies above that of 1 / BCI."
    )
    return "qg_validation", figure, caption


def qg_figures(model: QG) -> list[Plot]:
    """Return the Qg plane with its samples, and its held-out validation."""
    return [_qg_plane(model), _qg_validation(model)]

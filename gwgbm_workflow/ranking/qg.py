"""The GW Bayes factor as noise density over signal density in the plane of BCI and BSN.

Appendix A of Pillas et al. (arXiv:2306.04373). The densities are of quantiles, so the base of the logarithms is moot.
"""

from dataclasses import dataclass

import numpy as np

from ..core import columns, spans
from ..core.columns import Array, Table
from ..core.errors import InputError
from ..core.overrides import warn_or_refuse
from .kde import BinnedKDE, folds

FOLDS = 5
MIN_ROWS = 2
NO_TIME = -1
"""The time of a training row that has none, such as a simulated binary."""

_FEATURES = ("log_bci", "log_bsn")
_GRID = np.linspace(0, 1, 129)
_WIDTHS = (0.025, 0.035, 0.05, 0.07, 0.1, 0.14, 0.2)
_SAME_EVENT_US = spans.SECOND
_ROWS_TO_JUDGE = 20


def _transform(values: Array, quantiles: Array) -> Array:
    """Apply a fitted quantile transform. A value that several quantiles share goes to the middle of them."""
    levels = np.linspace(0, 1, len(quantiles))
    return (np.interp(values, quantiles, levels) - np.interp(-values, -quantiles[::-1], -levels[::-1])) / 2


@dataclass(frozen=True)
class Surface:
    """ln Qg on a square grid of the quantiles of ln BCI (first axis) and ln BSN."""

    quantiles: Array
    """Shape (2, n): ln BCI and ln BSN at evenly spaced levels of the pooled samples."""
    grid: Array

    def levels(self, log_bci: Array, log_bsn: Array) -> Array:
        """Return the two quantile levels, from 0 to 1."""
        return np.array([_transform(log_bci, self.quantiles[0]), _transform(log_bsn, self.quantiles[1])])

    def evaluate(self, log_bci: Array, log_bsn: Array) -> Array:
        """Return ln Qg. Beyond the samples' range it keeps its value at the edge."""
        from scipy.ndimage import map_coordinates

        cells = np.nan_to_num(self.levels(log_bci, log_bsn)) * (len(self.grid) - 1)
        ln_q = map_coordinates(self.grid, cells, order=1, mode="nearest")
        return np.where(np.isnan(log_bci) | np.isnan(log_bsn), np.nan, ln_q)


def _fit(sample: Table, bandwidth: float) -> Surface:
    from scipy.optimize import isotonic_regression
    from scipy.special import expit
    from sklearn.preprocessing import QuantileTransformer

    size = columns.length(sample)
    transformer = QuantileTransformer(n_quantiles=min(size, 1000), subsample=None)
    quantiles = transformer.fit(np.column_stack([sample[name] for name in _FEATURES])).quantiles_.T
    x, y = (_transform(sample[name], levels) for name, levels in zip(_FEATURES, quantiles, strict=True))
    noise, signal = (
        np.exp(BinnedKDE.fit(x[rows], y[rows], (bandwidth, bandwidth)).ln_density(_GRID, _GRID)) if rows.any() else 0
        for rows in (~sample["is_signal"], sample["is_signal"])
    )
    # One trigger's worth of density, split as BCI alone would split it, decides where neither sample reaches.
    log_bci = np.interp(_GRID, np.linspace(0, 1, quantiles.shape[1]), quantiles[0])[:, None]
    noise, weight = noise + expit(-log_bci) / size, noise + signal + 1 / size
    share = [isotonic_regression(n / w, weights=w, increasing=False).x for n, w in zip(noise.T, weight.T, strict=True)]
    noise_share = np.clip(np.transpose(share), 1 / (size + 1), size / (size + 1))
    return Surface(quantiles, np.log(noise_share / (1 - noise_share)))


@dataclass(frozen=True)
class QG:
    """A trained Qg. ``train`` makes one."""

    surface: Surface
    blind: list[Surface]
    """For each fold of the sample, the surface trained on the others."""
    sample: Table
    """log_bci, log_bsn, is_signal, time_us, fold, and held_out_ln_q from the surface that is blind to the row."""
    bandwidth: float
    notes: list[str]
    """Sentences for the closed-box page. They name no trigger."""
    localisers: tuple[str, ...] = ("",)
    """The values of ``[skymap] localiser`` that gave the samples their BCI and BSN. An empty one is not known."""

    def ln_q(self, triggers: Table) -> Array:
        """Return ln Qg of triggers with log_bci, log_bsn and time_us, each from a surface that never saw it.

        A trigger is in the sample if a row lies within a second of it, or has its very BCI and BSN.
        """
        ln_q = self.surface.evaluate(triggers["log_bci"], triggers["log_bsn"])
        for fold, surface in enumerate(self.blind):
            rows = columns.take(self.sample, self.sample["fold"] == fold)
            times = rows["time_us"][rows["time_us"] != NO_TIME]
            near = spans.coalesce(np.column_stack([times - _SAME_EVENT_US, times + _SAME_EVENT_US]))
            seen = spans.contains(near, triggers["time_us"]) | np.isin(_point(triggers), _point(rows))
            ln_q[seen] = surface.evaluate(triggers["log_bci"][seen], triggers["log_bsn"][seen])
        return ln_q


def _point(table: Table) -> Array:
    return table["log_bci"] + 1j * table["log_bsn"]


def _folds(sample: Table) -> Array:
    """Deal rows into folds. Rows so near in time that one trigger could match both stay together."""
    time = np.sort(sample["time_us"])
    first = time[np.r_[True, np.diff(time) > 2 * _SAME_EVENT_US]]
    event = first[np.searchsorted(first, sample["time_us"], side="right") - 1]
    return np.where(sample["time_us"] == NO_TIME, folds(sample["log_bci"], FOLDS), folds(event, FOLDS))


def _held_out(sample: Table, bandwidth: float) -> tuple[list[Surface], Array]:
    surfaces, ln_q = [], np.empty(columns.length(sample))
    for fold in range(FOLDS):
        held = sample["fold"] == fold
        surfaces.append(_fit(columns.take(sample, ~held), bandwidth))
        ln_q[held] = surfaces[-1].evaluate(sample["log_bci"][held], sample["log_bsn"][held])
    return surfaces, ln_q


def _log_loss(ln_q: Array, is_signal: Array) -> float:
    return float(np.logaddexp(0, ln_q[is_signal]).mean() + np.logaddexp(0, -ln_q[~is_signal]).mean())


def area_under_roc(ln_q: Array, is_signal: Array) -> float:
    """Return the chance that a signal row has a lower Q than a noise row."""
    from sklearn.metrics import roc_auc_score

    return float(roc_auc_score(is_signal, -ln_q))


def check_sizes(n_signal: int, n_noise: int | None, bound: str = "") -> None:
    """Refuse samples that are too small to give a model. None stands for a size that is not known yet."""
    if n_signal < MIN_ROWS or (n_noise is not None and n_noise < MIN_ROWS):
        held = f"{n_signal} of signal" if n_noise is None else f"{n_signal} and {n_noise}"
        raise InputError(
            f"Qg needs at least {MIN_ROWS} signal and {MIN_ROWS} noise rows, and should have hundreds; "
            f"the samples hold {bound}{held}. Enlarge them."
        )


def look_swapped(signal: Table, noise: Table) -> bool:
    """Say whether most of the noise has a higher BCI than most of the signal. Small samples are not judged."""
    is_large = min(columns.length(signal), columns.length(noise)) >= _ROWS_TO_JUDGE
    return is_large and bool(np.median(noise["log_bci"]) > np.quantile(signal["log_bci"], 0.8))


def usable(signal: Table, noise: Table, allow_swapped: bool = False) -> tuple[Table, list[str]]:
    """Return both samples as one table, dealt into folds, and any warnings, unless they cannot give a model."""
    sizes = columns.length(signal), columns.length(noise)
    check_sizes(*sizes)
    sample = {name: np.concatenate([signal[name], noise[name]]) for name in (*_FEATURES, "time_us")}
    sample["is_signal"] = np.repeat([True, False], sizes)
    sample["fold"] = _folds(sample)
    if len(np.unique(sample["fold"])) == 1:
        raise InputError("the samples are too few, or all at one time, for any to be held out. Enlarge them.")
    warnings = []
    if look_swapped(signal, noise):
        finding = "most of Qg's noise sample has a higher BCI than most of its signal. Check that they are not swapped."
        warnings.append(warn_or_refuse(finding, "[qg_kde] allow-swapped-samples", allow_swapped))
    return sample, warnings


def train(signal: Table, noise: Table, allow_swapped: bool = False) -> QG:
    """Train on two samples with log_bci, log_bsn and time_us.

    Both densities share one bandwidth, so that their losses at the square's edges cancel. It is the one whose
    held-out Qg tells signal from noise best.
    """
    sample, warnings = usable(signal, noise, allow_swapped)
    sizes, is_signal = (columns.length(signal), columns.length(noise)), sample["is_signal"]
    trials = {width: _held_out(sample, width) for width in _WIDTHS}
    bandwidth = min(trials, key=lambda width: (_log_loss(trials[width][1], is_signal), -width))
    blind, ln_q = trials[bandwidth]
    notes = [
        f"Qg was trained on {sizes[0]:,} signal and {sizes[1]:,} noise triggers. When held out, "
        f"{np.mean(ln_q[is_signal] < 0):.1%} of the signal and {np.mean(ln_q[~is_signal] < 0):.1%} of the noise have "
        f"Qg under 1. The area under the ROC curve is {area_under_roc(ln_q, is_signal):.3f}, against "
        f"{area_under_roc(-sample['log_bci'], is_signal):.3f} for 1/BCI.",
        *warnings,
    ]
    if min(sizes) < 100:
        notes.append(
            "Warning: with fewer than 100 triggers in a sample, this Qg is too rough to rank a search by. Enlarge the "
            "samples, or remove [qg_kde]."
        )
    return QG(_fit(sample, bandwidth), blind, sample | {"held_out_ln_q": ln_q}, bandwidth, notes)

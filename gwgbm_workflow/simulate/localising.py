"""Sky maps and Bayes factors of the triggers of ``simulate.gw``, which have no SNR series."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from ..core.columns import Array, Table
from ..core.spans import SECOND
from ..localise.base import Event, Series, Single, Template
from ..localise.fast.posterior import Effort, Prior, posterior
from ..localise.fast.window import Band, window
from ..localise.listed import LOCALISERS
from . import detectors
from .detectors import Network

_LEAST_NSIDE = 32
_COARSE = Effort(first_order=3, rounds=3, split=256, single_order=1, tolerance=0.1, time_step=2.5)
_COARSE_IF_LOUD = replace(_COARSE, first_order=4, rounds=5, single_order=2)
"""A narrow ring would pass between the centres of larger pixels."""


@dataclass(frozen=True)
class Localisation:
    """A NESTED map that sums to 1, and natural logarithms of its Bayes factors."""

    prob: Array
    log_bci: float
    log_bsn: float


def natural_nside(snr: Array) -> int:
    """Return the resolution that the map of a trigger with these SNRs needs; the second loudest sets its width."""
    return _LEAST_NSIDE << int(np.searchsorted([8, 16, 32], np.sort(np.append(snr, 0))[-2]))


def event(network: Network, triggers: Table, row: int) -> Event:
    frequency, psd = detectors.noise_curve()
    singles = [
        Single(
            network.names[index],
            float(triggers["time_us"][row] / SECOND + triggers["arrival_s"][row, index]),
            float(triggers["snr"][row, index]),
            float(triggers["phase"][row, index]),
            Series(frequency[0], 1.0, psd * (detectors.CURVE_RANGE_MPC / network.ranges_mpc[index]) ** 2),
        )
        for index in np.flatnonzero(triggers["snr"][row])
    ]
    return Event(singles, Template(float(triggers["mass1"][row]), float(triggers["mass2"][row])))


def localise(network: Network, triggers: Table, row: int, localiser: str) -> Localisation:
    """Localise a trigger just as a search with this ``[skymap] localiser`` would."""
    from ligo.skymap.moc import rasterize

    skymap = LOCALISERS[localiser](detectors.F_LOW_HZ).localise(event(network, triggers, row))
    order = natural_nside(triggers["snr"][row]).bit_length() - 1
    density = np.asarray(rasterize(skymap["UNIQ", "PROBDENSITY"], order=order)["PROBDENSITY"])
    return Localisation(density / density.sum(), skymap.meta["log_bci"], skymap.meta["log_bsn"])


@functools.cache
def _band(mass_class: int, horizon_mpc: float) -> Band:
    return Band(1.0, detectors.spectrum(mass_class) * horizon_mpc**2)


def coarsely(network: Network, triggers: Table, row: int, nside: int | None = None) -> Localisation:
    """Localise a trigger with the fast localiser on fewer pixels, by default at the resolution that it needs.

    Its class of mass sets the bandwidth, as it does for the trigger's errors.
    """
    snr, seen = triggers["snr"][row], event(network, triggers, row)
    mass_class = int(detectors.mass_class(triggers["mass1"][row] + triggers["mass2"][row]))
    bands = [_band(mass_class, horizon) for horizon in network.horizons_mpc[snr > 0].tolist()]
    needed = natural_nside(snr)
    found = posterior(window(seen.singles, bands), Prior(), _COARSE if needed == _LEAST_NSIDE else _COARSE_IF_LOUD)
    return Localisation(found.flat(nside or needed), found.log_bci, found.log_bsn)

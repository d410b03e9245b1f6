"""Real BAYESTAR maps of simulated triggers."""

import numpy as np

from ..core.columns import Table
from ..core.spans import SECOND
from ..localise.base import Event, Series, Single, Template
from ..localise.bayestar import Bayestar
from . import detectors
from .detectors import Network
from .fast_localiser import Localisation, natural_nside


def localise(network: Network, triggers: Table, row: int) -> Localisation:
    """Localise one of the triggers of ``simulate.gw``. It takes some 40 CPU-seconds."""
    from ligo.skymap.moc import rasterize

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
    template = Template(float(triggers["mass1"][row]), float(triggers["mass2"][row]))
    skymap = Bayestar(detectors.F_LOW_HZ).localise(Event(singles, template))
    order = natural_nside(triggers["snr"][row]).bit_length() - 1
    density = np.asarray(rasterize(skymap["UNIQ", "PROBDENSITY"], order=order)["PROBDENSITY"])
    return Localisation(density / density.sum(), skymap.meta["log_bci"], skymap.meta["log_bsn"])

"""Sky maps and Bayes factors of simulated triggers."""

from ..core.columns import Table
from . import bayestar, fast_localiser
from .detectors import Network
from .fast_localiser import Localisation


def localise(network: Network, triggers: Table, row: int, localiser: str = "fast") -> Localisation:
    """Localise one of the triggers of ``simulate.gw``."""
    return (fast_localiser if localiser == "fast" else bayestar).localise(network, triggers, row)

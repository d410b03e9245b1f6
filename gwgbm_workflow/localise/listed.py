"""The localisers, by the values of ``[skymap] localiser``."""

from .bayestar import Bayestar
from .fast import Fast

LOCALISERS: dict[str, type[Bayestar | Fast]] = {"bayestar": Bayestar, "fast": Fast}
NAMES = {Bayestar: "BAYESTAR", Fast: "the fast localiser"}
"""What pages call them."""

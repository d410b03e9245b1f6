"""The binaries that Qg is trained on: Appendix A of Pillas et al. (arXiv:2306.04373), without their tiny spins."""

import numpy as np

from ..core import columns
from ..core.columns import Table
from ..core.errors import InputError
from . import gw, population
from .detectors import Network

SHELL_MPC = (40.0, 250.0)
MIN_NETWORK_SNR = 8.0
MIN_LOUDEST_SNR = 5.5
_BATCH = 200
_MAX_BATCHES = 500
_ANY_TIME_US = 10**15  # the sky is isotropic


def draw(rng: np.random.Generator, network: Network) -> Table:
    """Return one binary that passes the cuts on optimal SNR and triggers two detectors, with its trigger."""
    for _ in range(_MAX_BATCHES):
        mergers = population.mergers(rng, np.full(_BATCH, _ANY_TIME_US), SHELL_MPC[1])
        optimal = np.abs(gw.optimal_snr(network, mergers))
        seen = mergers | gw.observe(rng, network, mergers)
        kept = np.flatnonzero(
            (mergers["distance_mpc"] >= SHELL_MPC[0])
            & (np.linalg.norm(optimal, axis=1) > MIN_NETWORK_SNR)
            & (optimal.max(axis=1) > MIN_LOUDEST_SNR)
            & (np.count_nonzero(seen["snr"], axis=1) >= 2)
        )
        if len(kept):
            return columns.take(seen, kept[:1])
    raise InputError(
        f"[qg_kde] detectors: no two of them saw any of {_BATCH * _MAX_BATCHES:,} binaries from "
        f"{SHELL_MPC[0]:g} to {SHELL_MPC[1]:g} Mpc. Give the ranges in Mpc."
    )

"""Whether the SNRs that were filtered from strain are those that the search found."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

COMPARED = "SNR from strain was compared with the search's"
LOST = "SNR from strain is well below the search's"
GAINED = "SNR from strain is well above the search's"
"""Keys in ``TriggerSet.remarks``."""

_REMEDY = (
    "The skymap jobs' logs name the triggers. If they are many, check [skymap] search-waveform, frame-files and "
    "channel-name; a few may lie on glitches that only one of the two has gated."
)
WARNINGS = {
    LOST: "Warning: some GW triggers have much less SNR in the strain than the search found, so their sky maps and "
    f"Bayes factors may be wrong. The closed box's section on triggers counts them. {_REMEDY}",
    GAINED: "Warning: some GW triggers have much more SNR in the strain than the search found, so their sky maps and "
    f"Bayes factors may be wrong. The closed box's section on triggers counts them. {_REMEDY}",
}

_LEAST_SHARE = 0.85
"""Of the SNR, which leaves room for a PSD that is estimated from less data, and at another time."""
_OVERLAP = 0.93
"""Of two filters that differ only in that PSD. What they do not share is independent noise."""
_SIGMAS = 3


@dataclass(frozen=True)
class Found:
    """What filtering found in one detector that triggered."""

    snr: float
    share: float
    """The part of the search's SNR that lies above our lowest frequency."""


def _is_lost(ours: float, theirs: float, share: float, sigmas: float = _SIGMAS) -> bool:
    return ours < _LEAST_SHARE * share * theirs - sigmas * math.sqrt(1 - (_OVERLAP * share) ** 2)


def resembles(ours: float, theirs: float, share: float) -> bool:
    """Say whether a peak at another time can be the search's. It is one of many tried, so its margins are narrow."""
    return not (_is_lost(ours, theirs, share, sigmas=1) or _is_lost(theirs, ours, share, sigmas=1))


def compare(found: Mapping[str, Found], snrs: Mapping[str, float], rho_hat: float) -> tuple[float, list[str]]:
    """Return our network SNR over the search's, and the remarks that apply. NaN and none if the trigger has no SNR.

    ``snrs`` are the search's in each detector. Without them ``rho_hat`` serves, which is at most the network SNR.

    >>> compare({"H1": Found(2.1, 1.0)}, {"H1": 8.4}, math.nan) == (0.25, [COMPARED, LOST])
    True
    """
    pairs = [(found[name].snr, snr, found[name].share) for name, snr in snrs.items() if name in found]
    if pairs:
        ours, theirs = (math.hypot(*(pair[side] for pair in pairs)) for side in (0, 1))
    elif rho_hat > 0:
        ours, theirs = math.hypot(*(each.snr for each in found.values())), rho_hat
    else:
        return math.nan, []
    network = ours, theirs, min(each.share for each in found.values())
    remarks = [COMPARED]
    if any(_is_lost(*pair) for pair in (*pairs, network)):
        remarks.append(LOST)
    elif any(_is_lost(snr / _LEAST_SHARE, own, share) for own, snr, share in pairs):
        remarks.append(GAINED)
    return ours / theirs, remarks

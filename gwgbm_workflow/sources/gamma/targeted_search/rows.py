"""What every layout of results is read into: one row per time bin, holding the bin's best template."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ....core import limits, spans
from ....core.columns import Array, Table
from ....core.errors import InputError
from ....core.gbm import SPECTRA


def is_unfiltered(path: Path) -> bool:
    """Say whether a file holds every bin, rather than those that the search chose. Only its name tells."""
    return "full_results" in path.name


def full_results_beside(path: Path) -> Path | None:
    """Return the file that holds every bin of the same search, if there is one."""
    full = path.with_name(path.name.replace("filtered_results", "full_results"))
    return full if is_unfiltered(full) and full.is_file() else None


def is_phosphorescence(pe0: Array, pe1: Array, pe2: Array) -> Array:
    """Find spikes in the lowest energy group of one detector.

    The arguments are the two highest SNRs of NaI detectors in that group, and the first one's SNR in the next group.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        return (pe0 / np.maximum(0.1, pe1) >= 5) | ((pe0 / np.maximum(0.1, pe2) >= 1) & (pe0 >= 8))


def as_table(path: Path, raw: Mapping[str, Array], spectra: Sequence[str] = SPECTRA) -> Table:
    """Check and convert the columns centre, duration, template, llr, snr, in_gti, pe0, pe1 and pe2.

    ``time_us`` is the bin's centre on the file's own time axis.
    """
    duration, template = raw["duration"], raw["template"]
    for bad, what in (
        (~(np.abs(raw["centre"]) < limits.MAX_GPS_S), "time"),
        (~((duration > 0) & (duration < limits.MAX_GPS_S)), "duration"),
        (~np.isin(template, range(len(spectra))) & ~np.isnan(raw["llr"]), "template index"),
        (np.isposinf(raw["llr"]), "LLR"),
    ):
        if bad.any():
            raise InputError(
                f"{path}: a row has an impossible {what}, or one that we do not know (row {np.argmax(bad) + 1} of "
                f"{len(bad)} read). Check the file, or give its triggers as an open table."
            )
    spike = is_phosphorescence(raw["pe0"], raw["pe1"], raw["pe2"])
    return {
        "time_us": spans.microseconds(raw["centre"]),
        "duration": duration.astype(float).round(6),
        "spectrum": np.array(spectra)[np.where(np.isnan(raw["llr"]), 0, template).astype(int)],
        "llr": raw["llr"].astype(float),
        "snr": raw["snr"].astype(float),
        "good_time": raw["in_gti"] != 0,
        "phosphorescence": spike & is_unfiltered(path),
    }


def half_width_us(table: Table) -> Array:
    """Return the time from the start of each bin to its centre."""
    return spans.microseconds(table["duration"] / 2)

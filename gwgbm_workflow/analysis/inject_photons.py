"""Simulated bursts in the user's own counts: those of injected mergers, and those that Qgamma is trained on."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core import columns, sky, spans
from ..core.columns import Array, Table
from ..core.errors import InputError
from ..core.options import Configured
from ..core.spans import SECOND, Spans
from ..core.triggers import EARTH_COLUMNS, TriggerSet, completed
from ..simulate import gamma, geometry, population
from ..simulate.photons.spectra import erg_per_photon
from ..sources.gamma.base import cut_llr, cut_templates
from ..sources.gamma.photons import injecting, search, sky_maps
from ..sources.gamma.photons.data import Data
from ..sources.gamma.photons.injecting import Burst
from ..sources.gamma.photons.sky_maps import Sky
from ..store import triggers
from .search_photons import configured_data

_FAINTEST_TRAINING_SNR = 3.0
_EUCLIDEAN_SLOPE = 1.5
_UNSEEN = {"time_us": 0, "duration": np.nan, "spectrum": "normal", "llr": 0.0, "snr": np.nan}


def _check_counts(data: Data, live: Spans, time_us: int) -> None:
    """Refuse to take a burst for missed because the counts of its time were not given."""
    near = time_us - SECOND, time_us + SECOND
    if len(spans.clip(live, time_us, time_us + 1)) and not len(data.stretch_at(time_us).counts.during(*near).start_us):
        raise InputError(
            f"--count-files has nothing to search at GPS {time_us // SECOND}, which is in the triggers' segments. "
            "Give the counts and the settings with which those triggers were found."
        )


class Monitor:
    """GBM as the search of photons makes it see the bursts of mergers."""

    description = (
        "Their bursts were added to the counts, with the search's own response and a constant flux, and searched for "
        "like any other; the gamma-ray trigger is the loudest that each gave."
    )

    def __init__(self, data: Data, live: Spans, unwanted: injecting.Templates) -> None:
        self._data, self._live, self._unwanted = data, live, unwanted
        self._skies: dict[int, Sky] = {}

    def observe(self, rng: np.random.Generator, mergers: Table, wanted: Array) -> Table:
        """Return a row for each merger, in which ``llr`` is 0 if its burst was missed or not ``wanted``."""
        count = columns.length(mergers)
        seen = {name: np.full(count, value) for name, value in _UNSEEN.items()} | {"source": np.arange(count)}
        earth, template = np.full((count, 3), np.nan), gamma.short_spectra(rng, count)
        onset_us = mergers["time_us"] + spans.microseconds(mergers["delay_s"])
        photons = mergers["fluence"] / erg_per_photon()[template]
        for row in np.flatnonzero(wanted).tolist():
            _check_counts(self._data, self._live, onset_us[row])
            burst = Burst(
                onset_us[row], mergers["burst_duration_s"][row], mergers["direction"][row], template[row], photons[row]
            )
            if found := injecting.found(self._data, self._live, burst, rng, self._unwanted):
                table, self._skies[row] = search.as_triggers(found[0]), found[1]
                earth[row] = found[1].earth
                for name in _UNSEEN:
                    seen[name][row] = table[name][0]
        return seen | dict(zip(EARTH_COLUMNS, earth.T, strict=True))

    def sky_map(self, source: int) -> Array:
        """Return the map of the trigger that a merger gave."""
        return sky_maps.drawn(self._skies[source])


def training_bursts(rng: np.random.Generator, data: Data, live: Spans, count: int) -> list[Burst]:
    """Draw short bursts from the visible sky, in order of time. Those louder than an SNR go as its power -1.5."""
    time_us = population.uniform_times(rng, live, count) if len(live) else np.zeros(0, np.int64)
    bursts = []
    for onset_us in time_us.tolist():
        _check_counts(data, live, onset_us)
        orbit = data.stretch_at(onset_us).orbit.during(onset_us, onset_us + 1)
        ra_deg, dec_deg, radius_deg = orbit.earth(np.array([onset_us]))[0]
        direction = geometry.in_cap(rng, -sky.unit_vector([ra_deg], [dec_deg]), -np.cos(np.radians(radius_deg)))[0]
        burst = Burst(onset_us, population.short_durations_s(rng, 1)[0], direction, gamma.short_spectra(rng, 1)[0], 1)
        snr = _FAINTEST_TRAINING_SNR * (1 + rng.pareto(_EUCLIDEAN_SLOPE))
        bursts.append(replace(burst, photons_per_cm2=snr / max(injecting.expected_snr(data, burst), 1e-9)))
    return bursts


def training_sample(
    config: Configured, count_files: Sequence[Path], gamma_files: Sequence[Path], stretch: Spans, count: int
) -> Table:
    """Inject bursts in a stretch's live time, and return the duration, llr and burst of the triggers that pass."""
    data = configured_data(config, count_files)[0]
    segments = [triggers.read(path, "gamma", ["llr"]).segments for path in gamma_files]
    live = spans.intersect(spans.coalesce(np.concatenate(segments)), stretch)
    rng = np.random.default_rng([config["qgamma_kde", "seed"], *(live[:1, 0] // SECOND)])
    parts = [{"time_us": np.zeros(0, np.int64), "burst": np.zeros(0, int)}]
    for number, burst in enumerate(training_bursts(rng, data, live, count)):
        if found := injecting.found(data, live, burst, rng):
            table = search.as_triggers(found[0])
            parts.append(table | {"burst": np.full(columns.length(table), number)})
    sample = TriggerSet("gamma", columns.concatenate([completed("gamma", part) for part in parts]))
    sample = cut_templates(cut_llr(sample, config), config)
    return {name: sample[name] for name in ("duration", "llr", "burst")}

"""The source of GBM's photons: what making a workflow needs to know of the files."""

import functools
from datetime import date
from pathlib import Path

import numpy as np

from ....core import gbm, spans
from ....core.errors import InputError
from ....core.spans import DAY_S, SECOND, Spans
from ....core.triggers import TriggerSet, completed
from ....formats import times
from ....formats.segments import read_segments
from ...base import Survey, configured_time
from ..base import SECTION, GammaSource, check_templates
from . import files, orbit, utc
from .files import SPILL_S, PhotonFile
from .response import Response
from .search import SOURCE
from .settings import OPTIONS
from .tile import DURATIONS_US

_RATE_HZ = 0.08
"""Of clustered noise triggers."""
_ANY_TRIGGER = {"id": "any trigger from photons", "spectrum": "normal", "duration": 1.024, "llr": 1e6, "snr": 1e3}
_ANY_TRIGGER |= dict.fromkeys(("ra_deg", "dec_deg", "sigma_deg", "earth_ra_deg", "earth_dec_deg"), 1.0)
_ANY_TRIGGER |= {"earth_radius_deg": 67.0}


class Photons(GammaSource):
    name, title = "photons", "GBM's photons"
    options = OPTIONS
    no_map_remedy = "it has none"

    def claim(self) -> str | None:
        return next((key for key in ("photons", "archive-url") if self[key]), None)

    def check(self) -> list[str]:
        problems = []
        if not self["response"]:
            problems.append(f"[{SECTION}] response is missing. Give the folder of the Targeted Search's tables.")
        if self["systematic-error"] not in ("auto", "none"):
            problems.append(f"{self.where('systematic-error')} must be auto or none for photons. Correct it.")
        if self.config.given(SECTION, "archive-rate") and not self["archive-url"]:
            problems.append(f"{self.where('archive-rate')} would be ignored: there is no archive-url. Remove it.")
        is_bounded = self.config["workflow", "start-time"] and self.config["workflow", "end-time"]
        if self["archive-url"] and not (is_bounded or self["segments"]):
            problems.append(
                f"{self.where('archive-url')} needs the time to download. Give [workflow] start-time and end-time, "
                f"or [{SECTION}] segments."
            )
        return problems

    @functools.cached_property
    def given(self) -> Spans:
        """The user's segments, or else all time."""
        return read_segments(self["segments"]) if self["segments"] else spans.ALL_TIME

    @functools.cached_property
    def wanted(self) -> Spans:
        """The time that the configuration asks for, which need have no bounds."""
        return spans.intersect(self.given, configured_time(self.config))

    @functools.cached_property
    def files(self) -> list[PhotonFile]:
        found = files.find(self["photons"] or [], self._may_be_wanted)
        if not found and not self["archive-url"]:
            raise InputError(
                f"{self.where('photons')} holds no file such as glg_tte_n0_170817_12z_v00.fit.gz, glg_ctime_*.pha or "
                "glg_cspec_*.pha for the time of the search. Check the folder, the segments, start-time and end-time."
            )
        return found

    def _may_be_wanted(self, day: date) -> bool:
        start_us = utc.gps_s(day) * SECOND
        return bool(len(spans.clip(self.wanted, start_us - DAY_S * SECOND, start_us + 2 * DAY_S * SECOND)))

    @functools.cached_property
    def histories(self) -> dict[Path, Spans]:
        """The files of the orbit on disk. If none is named, the archive has them, or else the folders of photons."""
        if self["archive-url"] and not self["position-history"]:
            return {}
        if found := orbit.find(self["position-history"] or [place for place in self["photons"] if place.is_dir()]):
            return found
        if self["position-history"]:
            raise InputError(
                f"{self.where('position-history')} holds no file named glg_poshist_all_*.fit or glg_trigdat_all_*.fit. "
                "Check the folder."
            )
        raise InputError(f"[{SECTION}] position-history is missing. Photons need Fermi's glg_poshist_all_*.fit files.")

    @functools.cached_property
    def response(self) -> Response:
        return Response(self["response"])

    @property
    def _in_files(self) -> Spans:
        return spans.coalesce([(file.start_us, file.end_us) for file in self.files])

    @property
    def offered(self) -> Spans:
        """The wanted time of which there may be photons."""
        return self.wanted if self["archive-url"] else spans.intersect(self.wanted, self._in_files)

    def extent_s(self) -> tuple[int, int]:
        """Return the first and the last GPS second to account for: as configured, or else as the files reach."""
        first, last = self.wanted[0, 0], self.wanted[-1, 1]
        if not (self["segments"] or self.config["workflow", "start-time"]):
            first = self._in_files[0, 0]
        if not (self["segments"] or self.config["workflow", "end-time"]):
            last = self._in_files[-1, 1]
        return int(first // SECOND), int(-(-last // SECOND))

    def _with_history(self, time: Spans) -> Spans:
        """Return the part of some time that the orbit's files span, and refuse to lose a day for want of one."""
        each = np.concatenate(list(self.histories.values()))
        least_us = np.minimum(SPILL_S * SECOND, np.diff(each)[:, 0] // 2)
        known, lacking = spans.intersect(time, each), []
        middles_us = np.array([(file.start_us + file.end_us) // 2 for file in self.files], np.int64)
        for day in utc.days(time):
            start_us, end_us = utc.gps_s(day) * SECOND, utc.gps_s(day, 24) * SECOND
            has_file = (np.diff(np.clip(each, start_us, end_us))[:, 0] > least_us).any()
            unknown = spans.subtract(spans.clip(time, start_us, end_us), known)
            is_unknown = spans.duration_s(unknown) > SPILL_S or spans.contains(unknown, middles_us).any()
            lacking += [day] * bool(is_unknown and not has_file)
        if lacking := lacking or ([] if len(known) else utc.days(time)):
            more = f", and {len(lacking) - 1} later ones" * (len(lacking) > 1)
            raise InputError(
                f"{self.where('position-history')} has no position history for the photons of the day {lacking[0]}"
                f"{more}. Add glg_poshist_all_{lacking[0]:%y%m%d}_v*.fit, or take the day out of the segments."
            )
        return known

    def _check_templates(self) -> None:
        durations_s, spectra = np.meshgrid(DURATIONS_US / SECOND, gbm.SPECTRA)
        table = {"duration": durations_s.ravel(), "spectrum": spectra.ravel()}
        check_templates(TriggerSet("gamma", table | {"time_us": np.zeros(spectra.size, np.int64)}), self.config)

    def survey(self) -> Survey:
        self.response.check()
        self._check_templates()
        if not len(time := self.offered):
            held = ""
            if self.files and not self["archive-url"]:
                first, last = (times.utc_from_gps(edge / SECOND) for edge in self._in_files.ravel()[[0, -1]].tolist())
                held = f" The photons run from {first} to {last} UTC."
            raise InputError(
                f"[{SECTION}]: no photons lie in the time to search.{held} Check the segments, start-time and end-time."
            )
        time = self._with_history(time) if self.histories else time
        table = {name: np.array([value]) for name, value in _ANY_TRIGGER.items()} | {"time_us": time[:1, 0]}
        notes = self.response.notes() + ["The photons are simulated."] * any(file.simulated for file in self.files)
        return Survey(time, _RATE_HZ, sample=TriggerSet("gamma", completed("gamma", table), time, SOURCE, notes=notes))

    def read(self, block: Spans) -> TriggerSet:
        raise InputError("Photons are not read as triggers. Run gwgbm_bin_photons, and then gwgbm_search_photons.")

    def advice(self, column: str, trigger_id: str) -> str:
        return "Triggers from photons have a duration, a spectrum, an LLR, an SNR and a sky map, and no other value."

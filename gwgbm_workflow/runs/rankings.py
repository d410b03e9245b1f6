"""A run's pairs under one ranking: as its nodes stored them, or ranked again in memory by the same functions."""

import os
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

from ..analysis import from_store, guards, pairs, rates, sensitivity, weigh
from ..core import spans
from ..core.columns import Table
from ..core.errors import InputError
from ..options.injections import SECTION as INJECTIONS
from ..ranking.statistics import Statistic
from ..search.background import Background
from ..search.pairs import NO_PAIRS, zero_lag
from ..search.sensitivity import Sensitivity
from ..search.settings import Search, Settings
from ..search.significance import with_zero_lag
from ..store import chunks, injections, results, search_file
from ..store.results import Results
from ..store.search_file import SearchFile
from ..workflow.config.config import Config
from .folder import Folder


class Ranking(ABC):
    folder: Folder
    config: Config
    search: Search
    background: Background

    @property
    @abstractmethod
    def sensitivity(self) -> Sensitivity | None:
        """None for a run without injections."""

    @property
    @abstractmethod
    def warnings(self) -> list[str]:
        """Those that do not depend on zero lag."""

    @property
    @abstractmethod
    def _results(self) -> Results: ...

    @property
    @abstractmethod
    def _zero_lag(self) -> Table:
        """The unshifted pairs, before a continuous background's clustering."""

    def whole_background(self) -> Background:
        """Return the background as candidates meet it. A continuous one holds zero lag too, once that may be seen."""
        if not (self.background.peaks and self.folder.is_open):
            return self.background
        return with_zero_lag(self.search, self.background, self._zero_lag)

    def results(self, what: str) -> Results:
        """Return all that depends on zero lag, for the sake of ``what``. There is no other way to it."""
        self.folder.check_open(what)
        return self._results


class Stored(Ranking):
    def __init__(self, folder: Folder) -> None:
        self.folder, self.config = folder, folder.config
        self._source = search_file.read(folder.search_file, statistic_files=folder.statistic_files)
        self.search, self.background = self._source.search, chunks.read_background(folder.background_file, self._source)

    @cached_property
    def _zero_lag(self) -> Table:
        """Only the folder's owner can read the pairs that lost their cluster. They add little to the winners."""
        if all(os.access(path, os.R_OK) for path in self.folder.zero_lag_files):
            return chunks.read_zero_lag(self.folder.zero_lag_files, self._source)
        return {name: self._results.foreground[name] for name in NO_PAIRS}

    @cached_property
    def sensitivity(self) -> Sensitivity | None:
        self.folder.check_unchanged()
        return injections.read_sensitivity(path) if (path := self.folder.sensitivity_file) else None

    @cached_property
    def warnings(self) -> list[str]:
        if (path := self.folder.path / results.SUMMARY_FILE).exists():
            return results.read_warnings(path)
        return _gathered_warnings(self)

    @cached_property
    def _results(self) -> Results:
        found = results.read_of(self.folder.results_file, self.search)
        if "gw_utc" in found.foreground:
            return found
        return replace(found, foreground=pairs.with_events(found.foreground))  # those of the first release


def _gathered_warnings(ranking: Ranking) -> list[str]:
    from ..report import warnings

    notes = warnings.model_notes(ranking.folder.inputs.models)
    return warnings.gather(ranking.search, ranking.background, notes)


def _check_stored(folder: Folder, statistic: Statistic, has_gw_maps: bool) -> None:
    """Refuse a statistic that needs what the workflow left out since its own statistics do not."""
    has_model = any(instrument == "gw" for instrument, _ in folder.inputs.models)
    lacks_model = not has_model and any(own.has_section("qg_kde") for own in folder.config.sources("gw"))
    for what, is_missing in (
        ("GW maps", statistic.needs.maps and not has_gw_maps),
        ("model of [qg_kde]", "ln_q_g" in statistic.needs.gw and lacks_model),
    ):
        if is_missing:
            raise InputError(
                f"{folder.path}: stores no {what}, which its own statistic does not use and {statistic.name} does. "
                "Make the workflow again with this statistic."
            )


class Reranked(Ranking):
    def __init__(self, folder: Folder, config: Config, statistic: Statistic) -> None:
        folder.check_unchanged()
        self.folder, self.config = folder, config
        settings, inputs = Settings.configured(config, statistic), folder.inputs
        if statistic.learns:
            inputs = replace(inputs, injections=folder.injection_files)
        map_files = folder.maps_files("gw"), folder.maps_files("gamma")
        _check_stored(folder, statistic, bool(map_files[0]))
        search, first_rows = from_store.checked_search(settings, inputs, config, folder.surveyed)
        self.search = replace(search, gw=search.gw.noted(*folder.other_warnings))
        self._maps = SearchFile(self.search, first_rows, "").open_maps(*map_files)
        self.background = pairs.background(self.search, self._maps)

    def _clustered(self) -> tuple[Search, Background]:
        """Return what p_astro is measured against: the loudest pair of each GW trigger, without bins."""
        settings = self.search.settings
        if settings.cluster and not settings.binned:
            return self.search, self.background
        search = replace(self.search, settings=replace(settings, cluster=True, binned=False, trials=1))
        return search, pairs.background(search, self._maps)

    @cached_property
    def sensitivity(self) -> Sensitivity | None:
        self.folder.check_unchanged()
        if not (files := self.folder.injection_files):
            return None
        drawn, config = weigh.with_bayes_factors(injections.read(files), self.folder.inputs.models), self.config
        if config[INJECTIONS, "table"]:
            config = config.replace(INJECTIONS, "max-viewing-angle", "90")
        return sensitivity.measure(drawn, [lambda: (self.search, self.background)], self._clustered, config)

    @cached_property
    def _measured(self) -> tuple[Sensitivity | None, list[str]]:
        """The sensitivity with its notes, or why there is none: injections may lack a column of the user's own."""
        try:
            return self.sensitivity, self.sensitivity.notes if self.sensitivity else []
        except InputError as error:
            return None, [f"Warning: there is no sensitivity and no p_astro. {error}"]

    @cached_property
    def warnings(self) -> list[str]:
        from ..report import localiser_check

        notes = [note for note in self._measured[1] if note.startswith("Warning")]
        return [*_gathered_warnings(self), *notes, *localiser_check.warnings(self.folder.localiser_checks)]

    @cached_property
    def _zero_lag(self) -> Table:
        return zero_lag(self.search, self._maps, spans.WHOLE_US)

    @cached_property
    def _results(self) -> Results:
        self.folder.check_unchanged()
        search, maps, slid, unshifted = self.search, self._maps, self.background, self._zero_lag
        plan = pairs.removal_plan(search, unshifted, slid, self.config)
        found = pairs.results(
            search, unshifted, slid, plan, pairs.exclusive_background(search, maps, spans.WHOLE_US, plan)
        )
        warnings = [*self.warnings, *filter(None, [guards.zero_lag_warning(search)])]
        found = replace(found, summary=found.summary | {"warnings": warnings})
        measured = self._measured[0]
        return rates.with_rates(found, measured)[0] if measured else found

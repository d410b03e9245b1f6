"""``api.Run``: a workflow's folder, opened from Python."""

import contextlib
import os
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .. import options
from ..core.errors import InputError
from ..core.options import Configured
from ..ranking.statistics import Own, Statistic, UserStatistic, chosen
from ..search.slides import live_times_s
from ..store import results
from ..store.meanings import SENSITIVITY_MEANINGS
from . import scoring, tables
from .folder import Folder
from .rankings import Ranking, Reranked, Stored

_RERANKED = {
    "coinc": (),
    "combine_statistic": (),
    "workflow-slides": ("max-shift", "step", "background"),
    "significance": (),
}
"""The keys that ``rerank`` takes, by section; none stands for all."""


def _as_ini_text(value: Any) -> str:
    return ("no", "yes")[int(value)] if isinstance(value, bool | np.bool_) else str(value)


def _statistic(given: Any, earlier: Statistic, config: Configured) -> Statistic:
    """Return the statistic of a reranking. ``given`` is None if the configuration, or an earlier ranking, has it."""
    if given is None:
        return earlier if isinstance(earlier, Own) else chosen(earlier.name, config)
    if isinstance(given, str):
        return chosen(config["coinc", "statistic"], config)
    if isinstance(given, UserStatistic) or (isinstance(given, type) and issubclass(given, UserStatistic)):
        return chosen(Own.of(given), config)
    raise InputError(
        f"statistic = {given!r} is no statistic. Give a name, FILE.py:NAME or a subclass of api.Statistic."
    )


@contextlib.contextmanager
def _as_file(table: Any, name: str) -> Iterator[Path]:
    """Give the file of a table. One in memory is written out, so that the same reader and checks serve."""
    if isinstance(table, str | os.PathLike):
        yield Path(table)
        return
    from astropy.table import Table
    from astropy.time import Time

    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, f"{name}.ecsv")
        try:
            copy = Table.from_pandas(table) if hasattr(table, "to_numpy") else Table(table)
            for column in (column for column in copy.colnames if column.strip().lower() == "skymap"):
                cells = copy[column].tolist()
                copy[column] = np.array([os.path.abspath(os.path.expanduser(c)) if c else "" for c in cells], str)
            for times in (column for column in copy.itercols() if isinstance(column, Time)):
                times.precision = 9  # dates are written with three decimals by default
            copy.meta.clear()
            copy.write(path)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} is no table ({error}). Give a file, or a list for each column.") from None
        try:
            yield path
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from error.__cause__


class Run:
    """A workflow whose background is finished. Make one with ``Run.open``.

    Nothing in it shows zero lag until ``gwgbm_open_box`` has opened the folder's box, and nothing in it writes to the
    folder. Its tables are astropy tables, with units and descriptions; each access gives a new copy.
    """

    def __init__(self, ranking: Ranking) -> None:
        self._ranking = ranking

    @classmethod
    def open(cls, folder: str | os.PathLike[str]) -> "Run":
        """Open a workflow. The files that it was made from need not exist any more.

        Args:
            folder: The ``--output-dir`` of ``gwgbm_make_workflow``.

        Returns:
            The run, as its nodes ranked it.
        """
        return cls(Stored(Folder(Path(folder).expanduser())))

    def __repr__(self) -> str:
        state = "open" if self.is_open else "closed"
        return (
            f"<Run of {self._ranking.folder.path}, ranked by {self._ranking.search.settings.statistic.name}, {state}>"
        )

    @property
    def is_open(self) -> bool:
        """Whether the folder's box is open."""
        return self._ranking.folder.is_open

    @property
    def summary(self) -> dict[str, Any]:
        """The keys of summary.json: counts, live times in seconds, and ``warnings``."""
        search, background = self._ranking.search, self._ranking.background
        summary = results.summarise(search, background.total, live_times_s(search))
        return summary | {"warnings": list(self._ranking.warnings)}

    @property
    def foreground(self) -> Any:
        """Every zero-lag pair, with the columns of foreground.csv. It raises InputError while the box is closed."""
        return self._labelled(self._ranking.results("the foreground").foreground, results.FOREGROUND_COLUMNS)

    @property
    def background(self) -> Any:
        """The loudest slid pairs only, with the columns of background.csv. To rank by something else, use ``rerank``.

        While the box is closed, times and shifts are masked, and ids are numbers such as ``#17``.
        """
        if self.is_open:
            pairs = self._ranking.results("the background").background
        else:
            pairs = tables.blind_background(self._ranking.search, self._ranking.background)
        return self._labelled(pairs, results.BACKGROUND_COLUMNS)

    @property
    def gw_triggers(self) -> Any:
        """The GW triggers after cuts, with your own columns and their ``weight``; ``id`` is that of ``background``."""
        table = tables.triggers(self._ranking.search.gw, self.is_open)
        return tables.as_astropy(table, list(table), {})

    @property
    def gamma_triggers(self) -> Any:
        """The same for the gamma-ray triggers."""
        table = tables.triggers(self._ranking.search.gamma, self.is_open)
        return tables.as_astropy(table, list(table), {})

    @property
    def sensitivity(self) -> Any:
        """Sensitive volumes in Mpc³, with the columns of sensitivity.csv. It raises InputError without injections."""
        if (measured := self._ranking.sensitivity) is None:
            raise InputError("This run has no injections. Add [workflow-injections], and make the workflow again.")
        return self._labelled(measured.volumes, list(measured.volumes), SENSITIVITY_MEANINGS)

    def _labelled(self, *arguments: Any) -> Any:
        table = tables.as_astropy(*arguments)
        table.meta["label"] = self._ranking.config["workflow", "label"] or ""
        return table

    def plot(self, name: str | None = None) -> Any:
        """Draw one of the pages' plots for this ranking.

        Args:
            name: ``count_against_ifar``, which needs an open box; ``rate``, ``rate_against_shift`` or
                ``mock_foreground``; or with injections ``volume_time``, ``efficiency`` or ``found_missed``.
                The default is the first if the box is open, and else the second.

        Returns:
            A Matplotlib figure.
        """
        from . import plots

        return plots.named(self._ranking, name or ("count_against_ifar" if self.is_open else "rate"))

    def rerank(self, statistic: Any = None, **keys: Any) -> "Run":
        """Rank every pair of every slide again, in memory, as a workflow with these settings would.

        Args:
            statistic: One of our names, ``FILE.py:NAME``, or a subclass of ``Statistic`` or an instance of one.
                The default is this run's.
            **keys: Other keys of ``[coinc]``, with underscores for dashes, such as ``window=10`` in seconds or
                ``cluster=True``; those of ``[combine_statistic]`` and ``[significance]``; and ``max_shift``, ``step``
                and ``background`` of ``[workflow-slides]``.

        Returns:
            A new run. This one does not change.
        """
        ranking, config = self._ranking, self._ranking.config
        sections = {o.key: section for section, own in _RERANKED.items() for o in options.select(section, *own)}
        for name, value in (keys | ({"statistic": statistic} if isinstance(statistic, str) else {})).items():
            if (key := name.replace("_", "-")) not in sections:
                raise InputError(
                    f"rerank takes no key {name}. It takes {', '.join(sections).replace('-', '_')}. For a cut or "
                    "another input, make the workflow again."
                )
            config = config.replace(sections[key], key, _as_ini_text(value), "rerank")
        return Run(Reranked(ranking.folder, config, _statistic(statistic, ranking.search.settings.statistic, config)))

    def score(
        self,
        gw_table: Any,
        gamma_table: Any,
        output_dir: str | os.PathLike[str] | None = None,
        gw_source: str | None = None,
        gamma_source: str | None = None,
    ) -> Any:
        """Pair new triggers, and measure the pairs against this run's background, as ``gwgbm_score`` does.

        A trigger that is unlike the run's, or that its cuts leave out, raises a UserWarning.

        Args:
            gw_table: GW triggers with the columns of an input table: a file, an astropy table or a dict of lists.
            gamma_table: The same for gamma-ray triggers.
            output_dir: A folder for the pairs' joint sky maps. Without it none is made.
            gw_source: The named pipeline that the GW triggers are taken for; by default the fullest.
            gamma_source: The same for the gamma-ray triggers.

        Returns:
            A table like ``foreground``. Its ``meta["notes"]`` holds the warnings, and all else that the command says.
        """
        with _as_file(gw_table, "gw_table") as gw, _as_file(gamma_table, "gamma_table") as gamma:
            found = scoring.scores(self._ranking, gw, gamma, {"gw": gw_source, "gamma": gamma_source})
        maps = scoring.write_maps(self._ranking, found, Path(output_dir), "gwgbm_workflow") if output_dir else []
        for note in found.notes:
            if note.startswith("Warning: "):
                warnings.warn(note.removeprefix("Warning: "), stacklevel=2)
        table = self._labelled(found.pairs, results.FOREGROUND_COLUMNS)
        table.meta["notes"] = [*found.notes, *maps]
        return table

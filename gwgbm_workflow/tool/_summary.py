"""What the executables share that report a run's warnings."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.errors import InputError
from ..core.triggers import TITLES

if TYPE_CHECKING:
    from ..search.background import Background
    from ..search.sensitivity import Sensitivity
    from ..search.settings import Search


def add_models(p: "argparse.ArgumentParser | argparse._ArgumentGroup") -> None:
    p.add_argument("--qgamma-model", type=Path, help="the search's Qgamma model, for triggers with no q_gamma")
    p.add_argument("--qg-model", type=Path, help="the search's Qg model, which replaces 1 / BCI")
    p.add_argument(
        "--source-model",
        nargs=3,
        action="append",
        default=[],
        metavar=("INSTRUMENT", "NAME", "FILE"),
        help="the model of a named source, in place of those: Qg for the instrument gw, and Qgamma for gamma",
    )


def model_files(args: argparse.Namespace) -> dict[tuple[str, str], Path]:
    """Return what ``add_models`` names, by instrument and source name."""
    unnamed = {("gamma", ""): args.qgamma_model, ("gw", ""): args.qg_model}
    named = {(instrument, name): Path(file) for instrument, name, file in reversed(args.source_model)}
    if wrong := [instrument for instrument, _ in named if instrument not in TITLES]:
        raise InputError(f"--source-model names the instrument {wrong[0]!r}. Give gw or gamma.")
    return {key: file for key, file in unnamed.items() if file} | named


def add_summary_file(p: argparse.ArgumentParser) -> None:
    """Add the flag of summary.json, and those of the models whose warnings go into it."""
    add_models(p)
    p.add_argument("--summary-file", type=Path, help="counts, live times and warnings (JSON)")


def gather_warnings(
    args: argparse.Namespace, search: "Search", background: "Background", measured: "Sensitivity | None"
) -> list[str]:
    """Return the run's warnings, with those of the models that ``add_models`` names."""
    from ..report import warnings

    notes = warnings.model_notes(model_files(args))
    if measured:
        notes += measured.notes
    return warnings.gather(search, background, notes)


def write_summary(
    args: argparse.Namespace,
    search: "Search",
    background: "Background",
    measured: "Sensitivity | None" = None,
    further_warnings: Sequence[str] = (),
) -> None:
    from ..search.slides import live_times_s
    from ..store import results

    summary = results.summarise(search, background.total, live_times_s(search))
    warnings = [*gather_warnings(args, search, background, measured), *further_warnings]
    results.write_json(args.summary_file, summary | {"warnings": warnings})

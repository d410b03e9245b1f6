"""The file that says how some of a source's fast sky maps agree with BAYESTAR's. It names no trigger."""

from dataclasses import dataclass
from pathlib import Path

from ..core.columns import Table
from . import hdf

_KIND = "localiser check"


@dataclass(frozen=True)
class LocaliserCheck:
    name: str
    """That of the GW source, if it has one."""
    made: int
    """The number of maps from which the checked ones were chosen."""
    agreements: Table
    """The fields of an ``Agreement`` for each map that was compared, from quiet to loud."""
    failures: list[str]
    """For each of the other chosen maps, why BAYESTAR made none."""


def write(path: Path, check: LocaliserCheck) -> None:
    with hdf.create(path, _KIND) as file:
        hdf.write_table(file, "agreements", check.agreements)
        hdf.write_json(file, "account", {"name": check.name, "made": check.made, "failures": check.failures})


def read(path: Path) -> LocaliserCheck:
    with hdf.read(path, _KIND) as file:
        return LocaliserCheck(agreements=hdf.read_table(file["agreements"]), **hdf.read_json(file, "account"))

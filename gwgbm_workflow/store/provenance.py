"""What a workflow was made from, as its pages show it."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

from ..core.errors import InputError

FORMAT_VERSION = 1
PROVENANCE_FILE = "inputs/PROVENANCE.json"


class InputFile(NamedTuple):
    """One input, or several that are not named one by one."""

    key: str
    name: str
    size: int | None
    """In bytes; None for a folder."""
    sha256: str | None


class NodeType(NamedTuple):
    """The nodes that run one executable on one side of the box."""

    executable: str
    jobs: int
    sealed: bool
    parents: list[int]
    """Indices of earlier entries in the list of types."""


@dataclass(frozen=True)
class Provenance:
    label: str | None
    configuration: str
    inputs: list[InputFile]
    graph: list[NodeType]

    def text(self) -> str:
        """Return the content of its file."""
        return json.dumps({"format_version": FORMAT_VERSION, **asdict(self)}, indent=1) + "\n"


def read(path: Path) -> Provenance:
    """Read a provenance file."""
    try:
        fields = json.loads(path.read_bytes())
        if (version := fields["format_version"]) > FORMAT_VERSION:
            raise ValueError(f"format version {version}, and this release reads up to {FORMAT_VERSION}")
        inputs, graph = [InputFile(*row) for row in fields["inputs"]], [NodeType(*row) for row in fields["graph"]]
        return Provenance(fields["label"], fields["configuration"], inputs, graph)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: is not a readable provenance file ({error}). Make the workflow again.") from None

"""A made workflow, as both back ends and the status report read it from its folder.

DAGMan imports this before and after every job, so it needs only the standard library.
"""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from ...core.errors import InputError

FORMAT_VERSION = 1
PLAN_FILE = "workflow/plan.json"
SEALED = "sealed"
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMEXPR_NUM_THREADS")


@dataclass(frozen=True)
class Job:
    """A node with everything about it settled. Paths of the workflow's own files are relative to its folder."""

    name: str
    executable: str
    program: str
    arguments: list[str]
    inputs: list[str]
    outputs: list[str]
    parents: list[str]
    key: str
    """Stands for all that its outputs depend on."""
    sealed: bool
    """Whether it descends from a coinc node, or is one."""
    in_place: bool
    raw_files: list[str]
    cpus: int
    memory_mb: int
    disk_mb: int
    variables: dict[str, str]

    @property
    def command(self) -> list[str]:
        return [self.program, *self.arguments]

    @property
    def log(self) -> str:
        return f"{SEALED}/logs/{self.name}.log" if self.sealed else f"logs/{self.name}.log"

    @property
    def record(self) -> str:
        """The file that says how its last run went."""
        return f"{SEALED if self.sealed else 'workflow'}/records/{self.name}.json"

    def environment(self, cpus: int) -> dict[str, str]:
        """Return its variables when it has that many CPUs: one thread for each."""
        return dict.fromkeys(THREAD_VARIABLES, str(cpus)) | self.variables


@dataclass(frozen=True)
class Plan:
    """The jobs of the workflow in ``folder``, in an order in which they can run."""

    folder: Path
    name: str
    jobs: list[Job]
    staged: list[str]
    raw_files: dict[str, dict[str, str]]
    """The ``stat`` and ``digest`` that each of the user's files had when the workflow was made."""

    @property
    def dag(self) -> Path:
        return self.folder / f"{self.name}.dag"

    @property
    def resolved_ini(self) -> Path:
        return self.folder / f"{self.name}_parsed.ini"

    def text(self) -> str:
        """Return the content of the plan file."""
        fields = {name: value for name, value in asdict(self).items() if name != "folder"}
        return json.dumps({"format_version": FORMAT_VERSION, **fields}, indent=1) + "\n"


def load(where: Path | str) -> Plan:
    """Read the workflow that a folder, or the DAG file in it, belongs to."""
    path = Path(where).absolute()
    folder = path.parent if path.suffix == ".dag" and not path.is_dir() else path
    if not (folder / PLAN_FILE).is_file():
        raise InputError(f"{where} is not a workflow. Name the --output-dir of gwgbm_make_workflow, or the DAG in it.")
    try:
        fields = json.loads((folder / PLAN_FILE).read_bytes())
        if (version := fields.pop("format_version")) != FORMAT_VERSION:
            raise ValueError(f"format version {version}, not {FORMAT_VERSION}")
        plan = Plan(folder, **fields | {"jobs": [Job(**job) for job in fields["jobs"]]})
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{folder / PLAN_FILE} cannot be read ({error}). Make the workflow in a new folder.") from None
    if path not in (folder, plan.dag):
        raise InputError(f"{where}: no such DAG. The one in that folder is {plan.dag.name}.")
    return plan

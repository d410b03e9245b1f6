"""Reading a source as a job does, from a few lines of an ini."""

from gwgbm_workflow.analysis import ingest_gamma, ingest_gw
from gwgbm_workflow.core import spans
from gwgbm_workflow.sources import listed
from gwgbm_workflow.workflow.config.config import load


def source(folder, instrument, keys):
    """Without segments in ``keys``, a GW source gets all time."""
    if instrument == "gw" and "segments" not in keys:
        (folder / "always.txt").write_text("700000000 2000000000\n")
        keys = f"segments = always.txt\n{keys}"
    (folder / "list.ini").write_text(f"[workflow-{instrument}]\n{keys}\n")
    config = load([folder / "list.ini"], check=lambda config: listed.check(instrument, config))
    return listed.choose(instrument, config)(config)


def gw(folder, keys):
    return ingest_gw.read(source(folder, "gw", keys))


def gamma(folder, keys):
    chosen = source(folder, "gamma", keys)
    return ingest_gamma.selected(chosen.read(spans.ALL_TIME), chosen)

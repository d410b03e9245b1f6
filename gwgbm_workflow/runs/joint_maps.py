"""The joint map of one pair, made again from its triggers' own maps."""

from pathlib import Path

from ..analysis.search_photons import Findings
from ..localise import joint
from ..report import pair_maps
from ..report.pair import Pair, RawData
from .folder import Folder


def raw_data(folder: Folder) -> RawData:
    """Return where a run's maps and gamma-ray data are, as its follow-up is told."""
    store = folder.config["skymap", "map-store"] or folder.path / "store/skymaps"
    return RawData(folder.inputs.gamma, Findings(folder.skies_files, folder.count_files), None, store)


def write(pair: Pair, raw: RawData, folder: Path, label: str | None, creator: str) -> str:
    """Write a pair's joint map into a folder, and return a sentence that names the file or says why there is none."""
    which = f"{pair.gw['id']!r} with {pair.gamma['id']!r}"
    if (gw_map := pair_maps.gw_map(pair, raw)) is None:
        return f"There is no joint map of {which}: the GW trigger has no sky map."
    if (found := joint.combine(gw_map, pair_maps.gamma_prob(pair, raw), pair_maps.mask(pair))) is None:
        return f"There is no joint map of {which}: their maps have no sky in common."
    names = pair_maps.names(pair, label, creator)
    joint.write(path := folder / joint.file_name(names), found, names)
    return f"The joint map of {which} is {path}"

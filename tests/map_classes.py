"""Made-up sky maps from broad to narrow, and the error of ``nside = auto`` for each kind of pair.

``python -m tests.map_classes`` prints the table in the manual.
"""

import tempfile
from pathlib import Path

import healpy as hp
import numpy as np

from gwgbm_workflow.analysis.ingest_gamma import add_map
from gwgbm_workflow.search.pairs import sky_overlaps
from gwgbm_workflow.store import maps as store

NSIDE = 128
PIXELS = np.array(hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2), nest=True), np.float32)
GW = {"broad ring": (4, 40), "thin arc": (1, 15), "3 square degrees": (None, 0.46)}
"""The standard deviations across and along, in degrees."""
GAMMA = {"20 deg, lumpy": (20, 128), "10 deg, lumpy": (10, 128), "3 deg": (3, 128), "10 deg, nside 32": (10, 32)}
"""The width in degrees, and the map's own resolution."""


def _near(rng, centre, sigma_deg):
    vector = centre + np.radians(sigma_deg) * rng.normal(size=3)
    return (vector / np.linalg.norm(vector)).astype(np.float32)


def _spot(centre, sigma_deg):
    return np.exp(np.maximum((centre @ PIXELS - 1) / np.float32(np.radians(sigma_deg) ** 2), -40))


def _gw_map(rng, centre, across, along):
    prob = _spot(centre, along)
    if across:
        axis = _near(rng, 0, 1)
        prob *= np.exp(-np.minimum(((axis @ PIXELS - axis @ centre) / np.float32(np.radians(across))) ** 2 / 2, 40))
    return prob / prob.sum()


def _gamma_map(rng, centre, width, nside):
    """Return a map and an Earth whose limb is within 40 degrees of it, so that it often cuts the map."""
    lumps = [(_near(rng, centre, 0.7 * width), width * rng.uniform(0.5, 0.9)) for _ in range(3)]
    prob = sum(_spot(*lump) for lump in (lumps if width > 3 else [(centre, width)]))
    sideways = np.cross(centre, rng.normal(size=3))
    angle = np.radians(67 + rng.uniform(0, 40))
    earth = np.cos(angle) * centre + np.sin(angle) * sideways / np.linalg.norm(sideways)
    ra, dec = hp.vec2ang(earth, lonlat=True)
    return (prob / prob.sum()).reshape(12 * nside**2, -1).sum(axis=1), (ra[0], dec[0], 67.0)


def stored(folder, gw, gamma, hidden):
    """Write maps, the gamma-ray ones with their Earth, and open them again."""
    readers = []
    for name, writing, maps in (
        ("gw", store.writing_gw, [(prob,) for prob in gw]),
        ("gamma", store.writing_gamma, gamma),
    ):
        table = {"id": np.arange(len(maps)).astype(str), "time_us": np.arange(len(maps))}
        if not (folder / f"{name}.hdf").exists():
            with writing(folder / f"{name}.hdf", None) as writer:
                for arguments in maps:
                    writer.add(*arguments) if name == "gw" else add_map(writer, *arguments)
                writer.finish(table)
        readers.append(store.MapReader(name, [folder / f"{name}.hdf"], {store.block_digest(table): 0}, hidden))
    return tuple(readers)


def _exact(gw, gamma, masked):
    rows = []
    for prob, (ra, dec, radius) in gamma:
        if masked:
            prob = prob.copy()
            prob[hp.query_disc(hp.get_nside(prob), hp.ang2vec(ra, dec, lonlat=True), np.radians(radius), nest=True)] = 0
        rows.append(np.repeat(prob * len(prob), PIXELS.shape[1] // len(prob)))
    return np.array(rows) @ np.array(gw).T


def errors(folder, places=10, per_place=4):
    """Return the relative errors of the pairs with I_sky > 1, Earth-avoiding and all-sky, by class of each map."""
    rng = np.random.default_rng(0)
    centres = [_near(rng, 0, 1) for _ in range(places)] * per_place
    gw = [_gw_map(rng, _near(rng, centre, 3), *shape) for shape in GW.values() for centre in centres]
    gamma = [
        _gamma_map(rng, _near(rng, centre, 0.8 * w), w, nside) for w, nside in GAMMA.values() for centre in centres
    ]
    found = {(a, b): [] for a in GW for b in GAMMA}
    for masked in True, False:
        f_vis = np.full(len(gamma), (1 + np.cos(np.radians(67))) / 2 if masked else 1.0)
        maps = stored(folder, gw, gamma, hidden=not masked)
        ours = sky_overlaps(maps, slice(0, len(gw)), f_vis)(slice(0, len(gamma)), slice(0, len(gw)))
        exact = _exact(gw, gamma, masked) * f_vis[:, None]
        ours, exact = (values.reshape(len(GAMMA), len(centres), len(GW), len(centres)) for values in (ours, exact))
        for a, b in found:
            here = list(GAMMA).index(b), slice(None), list(GW).index(a)
            found[a, b].append(np.abs(ours[here] - exact[here])[exact[here] > 1] / exact[here][exact[here] > 1])
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for (gw_class, gamma_class), both in errors(Path(scratch), places=40).items():
            error = np.concatenate(both)
            cells = [f"{value:.2f}" for value in 100 * np.percentile(error, [50, 90, 99])]
            print("|", " | ".join([gw_class, gamma_class, str(len(error)), *cells]), "|")

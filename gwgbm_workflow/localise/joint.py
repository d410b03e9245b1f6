"""The joint map of a pair: the product of its two maps, with the GW map's resolution and distances."""

import gzip
import hashlib
import io
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core import atomic, distances, multiorder, sky
from ..core.columns import Array
from ..core.multiorder import MultiOrderMap
from ..formats import fits, skymaps
from ..formats.times import GPS_EPOCH_MJD, calendar_seconds, utc_from_gps

FORMAT_VERSION = 1
NEGLIGIBLE = 1e-4
"""Pixels may be merged where the density is below this share of a uniform map's, so at most this much is moved."""

_COARSE = np.arange(multiorder.FIRST_UNIQ[6])
"""Pixels of 1.8 degrees and more. They are too few to be worth merging."""
_ID_IN_NAME = 48
_LAYERS = ("DISTMU", "DISTSIGMA", "DISTNORM")
_UNITS = {"PROBDENSITY": "sr-1", "PROB": "pix-1", "DISTMU": "Mpc", "DISTSIGMA": "Mpc", "DISTNORM": "Mpc-2"}


@dataclass(frozen=True)
class JointMap:
    """Where the source is if both triggers have the same one."""

    pixels: MultiOrderMap
    """The whole sky, normalised."""
    distance: distances.Distance | None
    instruments: str = ""
    """The GW detectors, as the GW map names them."""


@dataclass(frozen=True)
class Names:
    """Which pair a map is of. The times are GPS seconds, as observed."""

    gw_id: str
    gamma_id: str
    gw_time: float
    gamma_time: float
    comments: Sequence[str] = ()
    shift: float = 0.0
    """Of the gamma-ray data in seconds, for a pair of a time slide."""
    creator: str = "gwgbm_workflow"


def combine(gw_map: Path, gamma_prob: Array, earth: sky.Earth | None) -> JointMap | None:
    """Return the product of a GW map and a flat NESTED gamma-ray map outside the Earth, or None if it is zero.

    A burst says nothing of distance, so each line of sight keeps the GW map's. The pixels of a multi-order map are
    only ever cut up. Those of a flat map are merged where they are equal or NEGLIGIBLE.
    """
    if earth is not None:
        gamma_prob = gamma_prob * sky.visible(sky.nside_of(gamma_prob), earth)
    header, pieces, total, keep = fits.read_header(gw_map), [], 0.0, _COARSE
    for piece in skymaps.read_pieces(gw_map):
        keep = _COARSE if skymaps.is_flat(header) else piece.uniq
        product = multiorder.product(piece, gamma_prob)
        total += float(product.prob.sum())  # the total so far errs on the side of merging too little
        pieces.append(product.merged(NEGLIGIBLE * total / (4 * math.pi), keep))
    if not total > 0:
        return None
    pixels = multiorder.joined(pieces)
    pixels = replace(pixels, density=pixels.density / total).merged(NEGLIGIBLE / (4 * math.pi), keep)
    if (distance := distances.marginal(pixels)) is None:
        pixels = replace(pixels, layers=pixels.layers[:0])
    return JointMap(pixels, distance, str(header.get("INSTRUME", "")))


def file_name(names: Names) -> str:
    """Name a pair's multi-order file. The digest tells pairs apart whose ids are the same, or look so here.

    >>> file_name(Names("G298048", "GRB 170817A", 1187008882.43, 1187008884.47))
    'joint_G298048_GRB-170817A_eb261f19.multiorder.fits'
    """
    ids = [str(names.gw_id), str(names.gamma_id)]
    digest = hashlib.sha256(json.dumps([*ids, f"{names.gw_time:.6f}", f"{names.gamma_time:.6f}"]).encode()).hexdigest()
    gw, gamma = (re.sub(r"[^\w.+-]+|\.{2,}", "-", text, flags=re.ASCII)[:_ID_IN_NAME] for text in ids)
    return f"joint_{gw}_{gamma}_{digest[:8]}.multiorder.fits"


def _printable(text: str) -> str:
    """Escape what a FITS header cannot hold, and an ampersand at the end, which would continue the card."""
    return re.sub(r"[^ -~]|&(?= *$)", lambda found: ascii(found[0])[1:-1].replace("&", r"\x26"), str(text))


def _cards(joint: JointMap, names: Names) -> list[tuple[Any, ...]]:
    cards: list[tuple[Any, ...]] = [
        ("OBJECT", _printable(f"{names.gw_id} + {names.gamma_id}")),
        ("GWID", _printable(names.gw_id)),
        ("GAMMAID", _printable(names.gamma_id)),
        ("GWTIME", round(names.gw_time, 6), "GPS time of the GW trigger (s)"),
        ("GAMMTIME", round(names.gamma_time, 6), "GPS time of the gamma-ray trigger (s)"),
        ("SHIFT", float(names.shift), "Time slide (s); 0 for a real coincidence"),
        ("DATE-OBS", utc_from_gps(names.gw_time), "UTC of the GW trigger"),
        ("MJD-OBS", GPS_EPOCH_MJD + float(calendar_seconds(np.array(names.gw_time))) / 86400),
        ("CREATOR", _printable(names.creator)),
        ("GWGBMVER", FORMAT_VERSION, "Version of this format"),
    ]
    if joint.instruments:
        cards.append(("INSTRUME", _printable(joint.instruments)))
    if joint.distance:
        cards.append(("DISTMEAN", joint.distance.mean_mpc, "Mean distance of the joint map (Mpc)"))
        cards.append(("DISTSTD", joint.distance.std_mpc, "Its standard deviation (Mpc)"))
    return cards + [("HISTORY", _printable(comment)) for comment in names.comments]


def _hdus(columns: Mapping[str, Array], cards: Sequence[tuple[Any, ...]]) -> Any:
    from astropy.io.fits import BinTableHDU, HDUList, PrimaryHDU

    row_type = [(name, values.dtype) for name, values in columns.items()]
    table = BinTableHDU.from_columns(np.rec.fromarrays(list(columns.values()), row_type))
    for column in table.columns:
        column.unit = _UNITS.get(column.name)
    table.header.extend([("PIXTYPE", "HEALPIX"), ("COORDSYS", "C", "Equatorial"), *cards])
    return HDUList([PrimaryHDU(), table])


def write(path: Path, joint: JointMap, names: Names) -> None:
    """Write the map as a multi-order FITS file, as ligo.skymap does."""
    pixels = joint.pixels.take(np.argsort(joint.pixels.uniq))
    layout = [("ORDERING", "NUNIQ"), ("INDXSCHM", "EXPLICIT"), ("MOCORDER", int(pixels.order[-1]))]
    columns = {"UNIQ": pixels.uniq, "PROBDENSITY": pixels.density}
    columns |= zip(_LAYERS, distances.with_norm(pixels.layers), strict=False)
    with atomic.replacing(path) as scratch:
        _hdus(columns, layout + _cards(joint, names)).writeto(scratch)


def write_flat(path: Path, joint: JointMap, names: Names, order: int) -> None:
    """Write the map at one resolution, NESTED and gzipped."""
    layout = [("ORDERING", "NESTED"), ("INDXSCHM", "IMPLICIT"), ("NSIDE", 2**order)]
    layout += [("FIRSTPIX", 0), ("LASTPIX", 12 * 4**order - 1)]
    columns = {"PROB": joint.pixels.flat(order).astype(np.float32)}
    columns |= zip(_LAYERS, distances.flat_layers(joint.pixels, order), strict=False)
    content = io.BytesIO()
    _hdus(columns, layout + _cards(joint, names)).writeto(content)
    with atomic.replacing(path) as scratch:
        scratch.write_bytes(gzip.compress(content.getbuffer(), compresslevel=1, mtime=0))

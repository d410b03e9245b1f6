"""What a pair's joint map says of its source: where it is, how energetic, and in which galaxy."""

import functools
import math

import numpy as np
from astropy.coordinates import SkyCoord
from ligo.skymap.distance import marginal_ppf

from ..core import cosmology, distances
from ..core.columns import Array
from ..localise import hosts
from ..localise.joint import JointMap
from ..sources.galaxies import Galaxies
from ..store.results import write_csv
from .document import Cell, Facts, Grid, Item, Link, Text
from .pair import Pair
from .wording import cell

_HOSTS_SHOWN = 10
_HOSTS_WRITTEN = 1000
_HOSTS_FILE = "hosts.csv"
_NOTABLE_SHARE = 0.01


def _distance_quantiles(joint: JointMap, levels: list[float]) -> Array:
    known = joint.pixels.take(np.isfinite(joint.pixels.layers[0]) & (joint.pixels.density > 0))
    return marginal_ppf(levels, known.prob / known.prob.sum(), *distances.with_norm(known.layers))


def _energies(pair: Pair, joint: JointMap) -> tuple[dict[str, str], str]:
    """Return each report's fluence and energy by their titles, and what the caption says of them."""
    reports = [(name, row) for name, row in pair.gamma_reports if "fluence_band" in row and row["fluence"] > 0]
    if not reports:
        fault = pair.search.gamma.faults.get("fluence")
        return {}, f"There is no energy, because the fluences could not be read: {fault}" if fault else ""
    facts = {}
    for name, row in reports:
        whose = f", {name}" if pair.gamma_reports[1:] else ""
        facts[f"Fluence{whose} (erg/cm²)"] = f"{row['fluence']:.3g}"
        facts[f"Its band{whose}"] = row["fluence_band"] or "not stated"
        if joint.distance:
            distance_mpc = _distance_quantiles(joint, [0.05, 0.5, 0.95])
            low, median, high = cosmology.isotropic_energy_erg(row["fluence"], distance_mpc)
            facts[f"Isotropic energy{whose} (erg)"] = f"{median:.2e} (90%: {low:.2e} to {high:.2e})"
    if not joint.distance:
        return facts, ""
    return facts, (
        f"The energy is the median of 4π d² F / (1 + z), with z from the {cosmology.NAME} cosmology. It is for the "
        "fluence's band as observed, with no k-correction, and its range comes from the distance alone."
    )


def facts(pair: Pair, joint: JointMap) -> Facts:
    """Return the best position, the distance and the burst's energy."""
    ra, dec = joint.pixels.peak()
    sexagesimal = SkyCoord(ra, dec, unit="deg").to_string("hmsdms", precision=0)
    values = {"Best position: RA, Dec (deg)": f"{ra:.3f}, {dec:+.3f}", "Best position (J2000)": sexagesimal}
    sentences = ["The position is the centre of the joint map's densest pixel."]
    if distance := joint.distance:
        digits = max(0, 1 - math.floor(math.log10(distance.std_mpc)))
        values["Distance (Mpc)"] = f"{distance.mean_mpc:.{digits}f} ± {distance.std_mpc:.{digits}f}"
        sentences.append("The luminosity distance is the mean and standard deviation over the whole joint map.")
        if distance.unknown_share >= _NOTABLE_SHARE:
            sentences.append(
                f"It leaves out {distance.unknown_share:.0%} of the probability, where the GW map has no distance."
            )
    else:
        sentences.append("The GW map gives no distance, so there is no energy either.")
    energies, remark = _energies(pair, joint)
    return Facts("The source", values | energies, " ".join([*sentences, remark]).strip())


def _account(found: hosts.Hosts, galaxies: Galaxies, joint: JointMap) -> str:
    sentences = [
        f"Galaxies in {galaxies.table.path.name}: {len(galaxies):,}, with {found.in_region:,} in the joint map's "
        f"{hosts.REGION:.0%} region."
    ]
    if not joint.distance:
        sentences.append("The GW map has no distance, so they are ranked in two dimensions, by position alone.")
        return " ".join(sentences)
    sentences.append("They are ranked in three dimensions, by the probability per volume at their place.")
    if found.without_distance:
        sentences.append(
            f"Not ranked for lack of a distance: {found.without_distance:,}, with "
            f"{found.without_distance_in_region:,} in that region."
        )
    if galaxies.from_redshift:
        sentences.append(f"Distances from a redshift, in the {cosmology.NAME} cosmology: {galaxies.from_redshift:,}.")
    if joint.distance.unknown_share >= _NOTABLE_SHARE:
        sentences.append(
            f"No galaxy is ranked where the GW map has no distance, which is {joint.distance.unknown_share:.0%} of "
            "the probability."
        )
    return " ".join(sentences)


def _grid(found: hosts.Hosts) -> Grid:
    table = {name: column[:_HOSTS_SHOWN].tolist() for name, column in found.table.items()}

    def cells(name: str, form: str) -> list[str | Cell]:
        return [cell(value, form) for value in table[name]]

    shown = {"Rank": cells("rank", "d"), "Galaxy": table["name"], "Share": cells("share", ".3g")}
    shown |= {"RA (deg)": cells("ra_deg", ".4f"), "Dec (deg)": cells("dec_deg", "+.4f")}
    shown |= {"Sky level": cells("sky_level", ".1%"), "Distance (Mpc)": cells("distance_mpc", ".1f")}
    if found.in_3d:
        pairs = zip(table["map_distance_mpc"], table["map_distance_std_mpc"], strict=True)
        shown["Map's distance there (Mpc)"] = [Cell(f"{mean:.1f} ± {std:.1f}", mean) for mean, std in pairs]
        shown["Probability per Mpc³"] = cells("prob_per_mpc3", ".3g")
    else:
        shown["Probability per deg²"] = cells("prob_per_deg2", ".3g")
    caption = (
        "The likeliest hosts. A share is the chance of being the host, if the host is among the ranked galaxies; "
        "brightness and errors of distance play no part. The sky level is the smallest credible region that holds it."
    )
    return Grid(list(shown), list(zip(*shown.values(), strict=True)), caption)


def host_items(joint: JointMap, galaxies: Galaxies) -> list[Item]:
    """Return the account of a table of galaxies, its likeliest hosts, and a file of more."""
    found = hosts.rank(joint.pixels, galaxies, _HOSTS_WRITTEN)
    table, items = found.table, list[Item]()
    items.append(Text(_account(found, galaxies, joint)))
    if not (count := len(table["rank"])):
        return [*items, Text("No galaxy can be ranked: none lies where the joint map has any probability.")]
    is_far = np.abs(table["distance_mpc"] - table["map_distance_mpc"]) > 3 * table["map_distance_std_mpc"]
    if ((table["sky_level"] > 0.99) | is_far).all():
        warning = (
            "Warning: none of these galaxies fits the map: each is outside its 99% region, or over 3 standard "
            "deviations from its distance. The host is probably not in the table, and then the shares mean nothing."
        )
        items.append(Text(warning, warning=True))
    write = functools.partial(write_csv, table=table, names=list(table))
    return [*items, _grid(found), Link(_HOSTS_FILE, _HOSTS_FILE, f"the ranking, down to rank {count:,}.", write)]

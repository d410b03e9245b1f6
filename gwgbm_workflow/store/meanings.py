"""What each column of the result tables is, and its unit. Notebooks, data releases and the manual share these words."""

from typing import NamedTuple


class Meaning(NamedTuple):
    unit: str
    text: str


MEANINGS = {
    "gw_id": Meaning("", "id of the GW trigger"),
    "gamma_id": Meaning("", "id of the gamma-ray trigger"),
    "gw_time": Meaning("s", "GPS time of the merger"),
    "gamma_time": Meaning("s", "GPS time of the gamma-ray trigger, unshifted: its bin's centre, or a catalogue's time"),
    "dt": Meaning("s", "gamma-ray time, with any shift, minus GW time"),
    "gw_ifar_yr": Meaning("yr", "inverse false-alarm rate of the GW trigger alone, from its own pipeline"),
    "ifos": Meaning("", "GW detectors that triggered"),
    "duration": Meaning("s", "length of the gamma-ray trigger's time bin"),
    "spectrum": Meaning("", "spectral template of the gamma-ray trigger"),
    "llr": Meaning("", "log likelihood ratio of the gamma-ray trigger"),
    "ln_q_g": Meaning("", "natural logarithm of the GW trigger's Bayes factor, noise over signal"),
    "ln_q_gamma": Meaning("", "natural logarithm of the gamma-ray trigger's Bayes factor, noise over signal"),
    "i_sky": Meaning("", "overlap of the two sky maps; empty if the statistic does not use the sky"),
    "ln_stat": Meaning("", "natural logarithm of the ranking statistic; -inf where the maps do not overlap"),
    "shift": Meaning("s", "time by which the gamma-ray data was slid"),
    "gw_sources": Meaning("", "named pipelines that reported the GW trigger, separated by spaces"),
    "gamma_sources": Meaning("", "named monitors that reported the gamma-ray trigger, separated by spaces"),
    "n_louder": Meaning(
        "", "background pairs at least as loud, in this pair's bin; weighted with states or a continuous background"
    ),
    "ifar_yr": Meaning("yr", "inverse false-alarm rate in Julian years, against the inclusive background"),
    "ifar_is_limit": Meaning("", "whether ifar_yr is a lower limit, since no background pair is as loud"),
    "p_value": Meaning("", "chance that noise gives this ifar_yr or more at least once in the whole search"),
    "ifar_exc_yr": Meaning("yr", "inverse false-alarm rate against the background without the loud candidates"),
    "ifar_exc_is_limit": Meaning("", "whether ifar_exc_yr is a lower limit"),
    "removed": Meaning("", "whether this pair's time was left out of the exclusive background; it is no veto"),
    "p_astro": Meaning("", "probability of a joint signal; with injections, for the loudest pair of each GW trigger"),
    "background_too_small": Meaning("", "whether this pair's bin has too few background pairs to quote its IFARs"),
    "sigma": Meaning("", "one-sided Gaussian equivalent of p_value"),
    "ifar_error_yr": Meaning("yr", "standard error of ifar_yr"),
    "ifar_exc_error_yr": Meaning("yr", "standard error of ifar_exc_yr"),
    "event": Meaning("", "number of the event, 1 for the most significant; pairs that share a GW trigger share it"),
    "gw_utc": Meaning("", "UTC of the merger, to the millisecond"),
}
"""Of foreground.csv and background.csv."""

SENSITIVITY_MEANINGS = {
    "method": Meaning("", "ranking statistic, or gw-only for the GW search alone"),
    "ifar_yr": Meaning("yr", "inverse false-alarm rate from which an injection counts as found"),
    "volume_mpc3": Meaning("Mpc3", "sensitive volume, averaged over the GW live time"),
    "volume_error_mpc3": Meaning("Mpc3", "Monte Carlo standard error of volume_mpc3"),
}

JOINT_MAP_MEANINGS = {
    "UNIQ": Meaning("", "HEALPix pixel in the NUNIQ numbering, in equatorial coordinates"),
    "PROBDENSITY": Meaning("sr-1", "probability per steradian"),
    "DISTMU": Meaning("Mpc", "location of the luminosity distance's density along this line of sight, if known"),
    "DISTSIGMA": Meaning("Mpc", "scale of that density"),
    "DISTNORM": Meaning("Mpc-2", "normalisation of that density"),
}

HOST_MEANINGS = {
    "rank": Meaning("", "place by prob_per_mpc3, or by prob_per_deg2 if the GW map has no distance"),
    "name": Meaning("", "the galaxy's name, or its row in its table"),
    "ra_deg": Meaning("deg", "its right ascension"),
    "dec_deg": Meaning("deg", "its declination"),
    "distance_mpc": Meaning("Mpc", "its luminosity distance"),
    "share": Meaning("", "chance that it is the host, if one of the ranked galaxies is and all count alike"),
    "prob_per_mpc3": Meaning("Mpc-3", "the joint map's probability per volume at its place"),
    "prob_per_deg2": Meaning("deg-2", "the joint map's probability per area in its direction"),
    "sky_level": Meaning("", "probability in the smallest credible region of the sky that holds it"),
    "map_distance_mpc": Meaning("Mpc", "the map's mean distance in its direction"),
    "map_distance_std_mpc": Meaning("Mpc", "the standard deviation of that distance"),
}

HDF_MEANINGS = {
    "foreground/*, background/*": Meaning("", "the columns of the CSV files, and the following"),
    "stat, ifar, ifar_exc, fap": Meaning("", "PyCBC's names for ln_stat, ifar_yr, ifar_exc_yr and p_value"),
    "slide, timeslide_id": Meaning("", "number of the time slide; with a continuous background, the shift's sign"),
    "shift_us": Meaning("us", "with a continuous background: the shift that makes a pair loudest"),
    "gw_row, gamma_row": Meaning("", "each trigger's place in time order, among those that passed the cuts"),
    "n_louder_exc": Meaning("", "n_louder in the background without the loud candidates"),
    "segments/*/start, end": Meaning("s", "GPS times of gw, gamma, coinc (both) and foreground_veto (loud candidates)"),
    "curve/ifar_yr": Meaning("yr", "inverse false-alarm rate"),
    "curve/expected": Meaning("", "mean number of noise pairs at or above it"),
    "curve/low_N, high_N": Meaning("", "bounds that hold that number to N sigma"),
    "summary, settings": Meaning("", "the search's size and settings, as JSON text"),
}

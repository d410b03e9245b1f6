"""The search written the plain way, one slide and one pair at a time. It shares no code with the product.

Triggers are dictionaries with the open tables' columns, ``t`` (whole microseconds) and ``prob`` (a RING map).
"""

import math
from dataclasses import dataclass, replace

import healpy as hp
import numpy as np

US = 10**6
YEAR_S = 365.25 * 86400


@dataclass(frozen=True)
class Options:
    """The ini keys of the same names."""

    nside: int = 8
    window_before: float = 30
    window_after: float = 30
    step: float = 70
    max_shift: float = 2100
    statistic: str = "full"
    sky_overlap: str = "earth-avoiding"
    cluster: bool = False
    bins: str = "none"
    max_far_per_day: float | None = None
    max_neutron_star_mass: float | None = None
    time_prior: str = "triangle"
    mean_delay: float = 2
    gw_signals_per_year: float = 3
    gamma_signal_fraction: float = 1e-4
    raven_gw_far_per_day: float = 2
    raven_gamma_far_hz: float = 1e-4
    odds_mergers_per_year: float = 3
    odds_merger_fraction: float = 0.05
    odds_bursts_per_year: float = 300
    odds_burst_fraction: float = 1e-4

    def overrides(self):
        sections = {"nside": "workflow-gamma", "step": "workflow-slides", "max_shift": "workflow-slides"}
        sections |= {
            "bins": "combine_statistic",
            "max_far_per_day": "workflow-gw",
            "max_neutron_star_mass": "workflow-gw",
        }
        values = {key: value for key, value in vars(self).items() if value is not None}
        return [f"{sections.get(key, 'coinc')}:{key.replace('_', '-')}:{value}" for key, value in values.items()]


def inside(segments, t):
    return any(start <= t < end for start, end in segments)


def cut_out(segments, vetoes):
    for low, high in vetoes:
        pieces = [piece for start, end in segments for piece in ((start, min(end, low)), (max(start, high), end))]
        segments = [(start, end) for start, end in pieces if start < end]
    return segments


def working_map(trigger, options):
    prob = trigger["prob"]
    if "earth_ra_deg" in trigger and options.sky_overlap == "earth-avoiding":
        centres = hp.pix2ang(hp.get_nside(prob), np.arange(len(prob)), lonlat=True)
        angle = hp.rotator.angdist(np.array(centres), [trigger["earth_ra_deg"], trigger["earth_dec_deg"]], lonlat=True)
        radius = math.radians(trigger["earth_radius_deg"])
        prob = prob * (angle > radius) * (1 + math.cos(radius)) / 2
    return hp.ud_grade(prob, options.nside, power=-2)


def ln(x):
    return math.log(x) if x > 0 else -math.inf


def time_prior(dt, duration, options):
    if options.time_prior == "triangle":
        return 1 - abs(dt) / (options.window_after if dt >= 0 else options.window_before)
    width, before, after = options.window_before + options.window_after, duration / 2, duration / 2 + options.mean_delay
    density = math.exp(-dt / after if dt >= 0 else dt / before) / (before + after)
    return (0.95 * density + 0.05 / width) * width / 2


def weighted_odds(gw, gamma, options):
    """Noise over signal for each trigger. The signals' density in ln FAR is a numerical derivative of their count."""

    def signals_below(far):
        return options.gw_signals_per_year * (8 / math.sqrt(64 + 2 * math.log(2 * 365.25 / far))) ** 3

    far, fraction = 1 / gw["ifar_yr"], options.gamma_signal_fraction
    density = (signals_below(far * math.exp(1e-4)) - signals_below(far * math.exp(-1e-4))) / 2e-4
    return far / density, gamma["q_gamma"] * (1 - fraction) / fraction


def raven(far_gw, far_gamma, i_sky, options):
    """Return ln of the largest joint FAR over this pair's. FARs are in Hz."""
    most_gw, most_gamma = options.raven_gw_far_per_day / 86400, options.raven_gamma_far_hz
    if far_gw > most_gw or far_gamma > most_gamma:
        return -math.inf
    width = options.window_before + options.window_after
    z, z_max = far_gw * far_gamma * width, most_gw * most_gamma * width
    return ln(z_max * i_sky / (z * (1 - math.log(z / z_max))))


class Odds:
    """The probabilities that triggers are a neutron-star merger and a short burst. A value that a row lacks is None."""

    def __init__(self, search):
        self.options, self.lists = search.options, {"gw": search.gw, "gamma": search.gamma}
        self.years = {
            side: sum(b - a for a, b in getattr(search.case, f"{side}_segments")) / US / YEAR_S for side in self.lists
        }
        self.mean_gw_real = self.mean(map(self.gw_real, search.gw), 0.01)
        self.mean_gamma_real = self.mean(map(self.gamma_real, search.gamma), 1)
        self.mean_short = self.mean(map(self.short, search.gamma), 0.25)

    @staticmethod
    def mean(values, default):
        known = [value for value in values if value is not None]
        return sum(known) / len(known) if known else default

    @staticmethod
    def real(far_per_yr, signals_per_yr, slope):
        """The signals' density in ln FAR is a numerical derivative of their count, and is constant below SNR 5."""
        if far_per_yr == 0:
            return 1.0
        snr_squared = max(64 + 2 * math.log(2 * 365.25 / far_per_yr), 25)
        low, high = (signals_per_yr * (8 / math.sqrt(snr_squared + step)) ** slope for step in (2e-4, -2e-4))
        density = (high - low) / 2e-4
        return density / (density + far_per_yr)

    def listed_far(self, side, trigger, name):
        values = [other[name] for other in self.lists[side] if other.get(name) is not None]
        if trigger.get(name) is None or len(values) <= len(self.lists[side]) / 2:
            return None
        return np.mean([value >= trigger[name] for value in values]) * len(self.lists[side]) / self.years[side]

    def neutron_star(self, gw):
        lighter = None if None in (gw.get("mass1"), gw.get("mass2")) else min(gw["mass1"], gw["mass2"])
        for mass, edge in (lighter, 3), (gw.get("chirp_mass"), 3.5), (gw.get("total_mass"), 10):
            if mass is not None:
                return 0.001 + 0.999 / (1 + (mass / edge) ** 6)
        return self.options.odds_merger_fraction

    def gw_real(self, gw):
        signals = self.options.odds_mergers_per_year / max(self.neutron_star(gw), self.options.odds_merger_fraction)
        if gw.get("p_astro") is not None:
            return gw["p_astro"]
        if gw.get("ifar_yr") is not None:
            return self.real(1 / gw["ifar_yr"], signals, 3)
        far = self.listed_far("gw", gw, "rho_hat")
        return None if far is None else self.real(far, signals, 3)

    def merger(self, gw):
        real = self.gw_real(gw)
        if real is None:
            real = self.mean_gw_real
            if gw.get("log_bci") is not None:
                real = real / (real + (1 - real) * math.exp(-gw["log_bci"]))
        real = max(real, 1e-6)
        if gw.get("p_ns") is None:
            return real * self.neutron_star(gw)
        return max(
            min(gw["p_ns"], 1 if gw.get("p_astro") is None else gw["p_astro"]), real * self.neutron_star(gw) / 1000
        )

    def gamma_real(self, gamma):
        if gamma.get("p_astro") is not None:
            return gamma["p_astro"]
        fars = [] if gamma.get("far_hz") is None else [gamma["far_hz"] * YEAR_S]
        fars += filter(None, (self.listed_far("gamma", gamma, name) for name in ("llr", "snr")))
        return self.real(fars[0], self.options.odds_bursts_per_year, 1.5) if fars else None

    @staticmethod
    def short(gamma):
        t90 = gamma.get("t90") or 4 * (gamma.get("duration") or 0)
        return 0.01 + 0.99 / (1 + (t90 / 4) ** 2) if t90 else None

    def burst(self, gamma):
        real, short, share = self.gamma_real(gamma), self.short(gamma), self.options.odds_burst_fraction
        if gamma.get("q_gamma") is not None and gamma.get("p_astro") is None and gamma.get("far_hz") is None:
            return share / (share + (1 - share) * gamma["q_gamma"]) * (short if gamma.get("t90") else 1)
        return max(self.mean_gamma_real if real is None else real, 1e-6) * (short or self.mean_short)


def rank(gw, gamma, dt, i_sky, gamma_far, options, odds=None):
    i_t = time_prior(dt, gamma.get("duration"), options)
    if options.statistic == "odds":
        return ln(i_t * i_sky * odds[id(gw)] * odds[id(gamma)])
    if options.statistic == "raven":
        return raven(1 / (gw["ifar_yr"] * YEAR_S), gamma_far, i_sky, options)
    if options.statistic == "weighted":
        odds = math.exp(-gw["log_bci"]), *weighted_odds(gw, gamma, options)
        return ln(i_t * i_sky / math.prod(1 + q for q in odds))
    if options.statistic == "full":
        q_g, q_gamma = math.exp(-gw["log_bci"]), gamma["q_gamma"]
        return ln(i_t * i_sky / (1 + q_g + q_gamma + q_g * q_gamma))
    naive = gw["rho_hat"] ** 2 / 2 + gamma["llr"] + ln(i_t)
    return {"naive-time": naive, "naive-time-sky": naive + ln(i_sky)}[options.statistic]


class Search:
    """Gives ``foreground`` and ``background`` (lists of pairs), their live times and ``trials``."""

    def __init__(self, case, options):
        self.case, self.options = case, options
        self.gw = [g for g in case.gw if inside(case.gw_segments, g["t"])]
        if options.max_far_per_day:
            self.gw = [g for g in self.gw if 1 / (g["ifar_yr"] * 365.25) < options.max_far_per_day]
        if heaviest := options.max_neutron_star_mass:
            self.gw = [g for g in self.gw if g["mass1"] <= heaviest or g["mass2"] <= heaviest]
        self.gamma = [g for g in case.gamma if inside(case.gamma_segments, g["t"])]
        self.maps = {id(g): working_map(g, options) for g in self.gw + self.gamma}
        live = sum(end - start for start, end in case.gamma_segments) / US
        self.far, self.odds = {}, None
        if options.statistic == "odds":
            odds = Odds(self)
            self.odds = {id(g): odds.merger(g) for g in self.gw} | {id(g): odds.burst(g) for g in self.gamma}
        else:
            self.far = {id(g): sum(other["llr"] >= g["llr"] for other in self.gamma) / live for g in self.gamma}
        last = int(options.max_shift // options.step)
        slides = {k: self.slide(round(k * options.step * US)) for k in range(-last, last + 1)}
        self.foreground_time, self.foreground = slides.pop(0)
        self.background_time = sum(time for time, _ in slides.values())
        self.background = [pair for _, pairs in slides.values() for pair in pairs]
        self.n_slides = len(slides)
        self.trials = 1
        if options.bins != "none":
            self.trials = len({g["spectrum"] for g in self.gamma}) * len({g["duration"] for g in self.gamma})

    def slide(self, shift):
        options = self.options
        joint = [
            (max(a, c + shift), min(b, d + shift))
            for a, b in self.case.gw_segments
            for c, d in self.case.gamma_segments
        ]
        joint = [(start, end) for start, end in joint if start < end]
        gammas = [gamma for gamma in self.gamma if inside(joint, gamma["t"] + shift)]
        pairs = []
        for gw in (gw for gw in self.gw if inside(joint, gw["t"])):
            found = []
            for gamma in gammas:
                dt = (gamma["t"] + shift - gw["t"]) / US
                if -options.window_before < dt < options.window_after:
                    i_sky = 12 * options.nside**2 * float(self.maps[id(gw)] @ self.maps[id(gamma)])
                    pair = {"gw": gw, "gamma": gamma, "shift": shift / US, "dt": dt, "i_sky": i_sky}
                    pair["bin"] = None if options.bins == "none" else (gamma["spectrum"], gamma["duration"])
                    found.append(
                        pair | {"ln_stat": rank(gw, gamma, dt, i_sky, self.far.get(id(gamma)), options, self.odds)}
                    )
            if options.cluster and found:
                found = [max(found, key=lambda pair: (pair["ln_stat"], -pair["dt"]))]
            pairs += found
        return sum(end - start for start, end in joint) / US, pairs

    def n_louder(self, pair, offset=0.0):
        return sum(
            other["bin"] == pair["bin"] and other["ln_stat"] >= pair["ln_stat"] + offset for other in self.background
        )

    def ifar_yr(self, n_louder):
        return self.background_time / YEAR_S / ((n_louder + 1) * self.trials)

    def without(self, vetoes):
        """Return the search of the same data with some time taken from both instruments."""
        segments = {name: cut_out(getattr(self.case, name), vetoes) for name in ("gw_segments", "gamma_segments")}
        search = Search(replace(self.case, **segments), self.options)
        search.trials = self.trials
        return search


def bursts(triggers):
    """Label gamma-ray triggers by burst: join any two whose times are within the mean of their covers."""
    labels, covers = list(range(len(triggers))), [max(5, row["duration"] or 0) * US for row in triggers]
    for i, one in enumerate(triggers):
        for j, other in enumerate(triggers[:i]):
            if abs(one["t"] - other["t"]) <= (covers[i] + covers[j]) / 2:
                labels = [labels[j] if label == labels[i] else label for label in labels]
    return labels

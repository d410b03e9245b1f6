"""The fast localiser beside BAYESTAR on simulated triggers, and how often its regions hold simulated sources."""

import logging
import warnings
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from gwgbm_workflow import api
from gwgbm_workflow.core import columns
from gwgbm_workflow.core.columns import Array
from gwgbm_workflow.localise import agreement
from gwgbm_workflow.localise.base import Event
from gwgbm_workflow.localise.fast import posterior, skymap, templates, window
from gwgbm_workflow.simulate import gw, localising, population
from gwgbm_workflow.simulate.detectors import Network

from . import plain_integral, snr_series
from .processes import timed

SEED = 1
INJECTIONS = 1000
_NETWORK, _TEMPLATE = ["H1", "L1", "V1"], snr_series.TEMPLATES["BNS"]
_FOUND_SNR = 8.0
_SCALES = (0.83, 1.0)
"""BAYESTAR's factor on the SNR, and the one under which its likelihood is that of the simulation."""


def _our_integral(seen: window.Window) -> Any:
    return skymap.with_layers(posterior.posterior(seen, posterior.Prior(), posterior.Effort()))


def _compare(kind: str, event: Event) -> dict[str, Any]:
    from ligo.skymap.bayestar import localize

    given = plain_integral.for_ligo_skymap(event), event.template.waveform("IMRPhenomD"), snr_series.F_LOW
    amplitude = templates.squared_amplitude(*given[1:], asdict(event.template))
    seen = window.window(event.singles, [window.band(amplitude, single.psd) for single in event.singles])
    theirs, their_s = timed(localize, *given)
    ours, our_s = timed(api.localise, *given)
    their_integral_s = their_s - timed(plain_integral.conditioned, event)[1]
    found = agreement.compare(ours, theirs)
    row = {"kind": kind, "detectors": len(event.singles), "snr": snr_series.network_snr(event)}
    row |= {"bare": event.singles[0].snr_series is None, "our_s": our_s, "bayestar_s": their_s}
    row |= {"whole_ratio": their_s / our_s, "integral_ratio": their_integral_s / timed(_our_integral, seen)[1]}
    row |= asdict(found) | {"exceeded": found.exceeded()}
    if found.exceeded() or found.total_variation > 0.01:
        for name, its_map in ("our", ours), ("bayestar", theirs):
            row[f"{name}_rms_error"] = float(np.sqrt(np.mean(plain_integral.errors(event, its_map)[0] ** 2)))
    print({name: round(value, 4) if isinstance(value, float) else value for name, value in row.items()}, flush=True)
    return row


def side_by_side() -> dict[str, Any]:
    triggers = snr_series.sample(SEED)
    first = plain_integral.for_ligo_skymap(triggers[0][1]), "TaylorF2"
    plain_integral.conditioned(triggers[0][1])  # imports, which both need
    start_up_s = timed(api.localise, *first)[1]
    rows = [_compare(kind, event) for kind, event in triggers]
    table = {
        name: np.array([row[name] for row in rows]) for name in rows[0] if name != "exceeded" and "rms" not in name
    }
    found: dict[str, Any] = {
        "triggers": len(rows),
        "under_snr_8": int((table["snr"] < 8).sum()),
        "start_up_s": start_up_s,
    }
    table["whole_ratio"] = table["whole_ratio"][~table["bare"]]
    for name in ("our_s", "bayestar_s", "integral_ratio", "whole_ratio", *agreement.TOLERANCES):
        found[name] = np.percentile(np.abs(table[name]), [0, 50, 100]).tolist()
    return found | {"beyond_tolerance": sum(bool(row["exceeded"]) for row in rows)}


def loud_glitches() -> list[dict[str, Any]]:
    """Compare the two on what only a source in a detector's blind spot can explain."""
    rng = np.random.default_rng(SEED)
    return [_compare("loud glitch", snr_series.glitch(rng, _NETWORK[:2], _TEMPLATE, snr)) for snr in (60, 100, 300)]


def _injections(count: int, seed: int) -> Iterator[tuple[snr_series.Source, Event]]:
    """Draw sources from the localiser's own prior, and keep them by what was observed."""
    rng = np.random.default_rng(seed)
    edge_mpc = max(snr_series.horizon(name, _TEMPLATE) for name in _NETWORK) / 4
    while count:
        source = snr_series.Source.random(rng, edge_mpc)
        if np.linalg.norm([source.snr(name, _TEMPLATE) for name in _NETWORK]) < _FOUND_SNR - 4.5:
            continue  # noise all but never makes up so much
        event = snr_series.observe(rng, source, _NETWORK, _TEMPLATE)
        if snr_series.network_snr(event) >= _FOUND_SNR:
            count -= 1
            yield source, event


def _levels(localise: Callable, source: snr_series.Source, event: Event, scale: float) -> tuple[float, float]:
    """Return the probability searched before the source is found: on the sky, and in distance."""
    from astropy.coordinates import SkyCoord
    from ligo.skymap import distance, moc
    from ligo.skymap.postprocess import crossmatch

    its_map = localise(plain_integral.for_ligo_skymap(event), "TaylorF2", rescale_loglikelihood=scale)
    prob = its_map["PROBDENSITY"] * moc.uniq2pixarea(its_map["UNIQ"])
    layers = (its_map[name] for name in ("DISTMU", "DISTSIGMA", "DISTNORM"))
    searched = crossmatch(its_map["UNIQ", "PROBDENSITY"], SkyCoord(source.ra, source.dec, unit="rad")).searched_prob
    return float(searched), float(distance.marginal_cdf(source.distance, prob, *layers))


def credible_levels(count: int, seed: int = SEED) -> dict[float, Array]:
    """Return by SNR scale the levels of the injections on the sky and in distance. A right posterior's are uniform."""
    injections = list(_injections(count, seed))
    return {scale: np.array([_levels(api.localise, *each, scale) for each in injections]).T for scale in _SCALES}


def levels_beside_bayestar(count: int = 20) -> dict[str, list[float]]:
    """Return the median and the greatest distance between our levels and BAYESTAR's, for the first injections."""
    from ligo.skymap.bayestar import localize

    gaps = [
        np.subtract(_levels(api.localise, *each, 1.0), _levels(localize, *each, 1.0))
        for each in _injections(count, SEED)
    ]
    return dict(zip(("sky", "distance"), np.percentile(np.abs(gaps), [50, 100], 0).T.tolist(), strict=True))


def coverage(plot: Path) -> dict[str, Any]:
    import ligo.skymap.plot  # noqa: F401  It registers the kind of axes.
    from matplotlib.figure import Figure

    found, figure, names = {}, Figure((10, 5), layout="constrained"), ("sky", "distance")
    for number, (scale, levels) in enumerate(credible_levels(INJECTIONS).items(), 1):
        axes = figure.add_subplot(1, 2, number, projection="pp_plot", title=f"Simulated signals, SNR scale {scale:g}")
        axes.add_confidence_band(INJECTIONS, color="0.9", annotate=False)
        for name, values in zip(names, levels, strict=True):
            axes.add_series(values, label=name)
            found[f"{name} at scale {scale:g}"] = {
                "within_50_and_90": [float(np.mean(values < level)) for level in (0.5, 0.9)],
                "ks_p": float(stats.kstest(values, "uniform").pvalue),
            }
        axes.set(xlabel="credible level", ylabel="share of sources within it")
        axes.legend()
    figure.savefig(plot)
    return found


def coarse_setting(count: int = 20) -> dict[str, list[float]]:
    """Return the median and the worst of the simulator's setting against the full one."""
    rng, network = np.random.default_rng(SEED), Network()
    times = population.uniform_times(rng, np.array([[1186900000, 1187900000]]) * 10**6, 100 * count)
    heard = gw.observe(rng, network, population.mergers(rng, times, 500))
    signals = columns.take(heard, np.flatnonzero(gw.is_reported(heard))[:count])
    rows = []
    for triggers in signals, gw.noise(rng, network, times[:count]), gw.glitches(rng, network, times[:count]):
        for row in range(count):
            full = localising.localise(network, triggers, row, "fast")
            coarse, cpu_s = timed(localising.coarsely, network, triggers, row)
            rows.append((cpu_s, np.abs(coarse.prob - full.prob).sum() / 2, abs(coarse.log_bci - full.log_bci)))
    return dict(zip(("cpu_s", "total_variation", "log_bci"), np.percentile(rows, [50, 100], 0).T.tolist(), strict=True))


def measure(scratch: Path) -> dict[str, Any]:
    """Each list of three holds the least, the median and the greatest value."""
    scratch.mkdir(parents=True, exist_ok=True)
    logging.getLogger("BAYESTAR").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):  # BAYESTAR's, about detectors that did not trigger
        found = side_by_side() | {"loud_glitches": loud_glitches(), "coarse": coarse_setting()}
        return found | {"coverage": coverage(scratch / "pp.png"), "levels_beside_bayestar": levels_beside_bayestar()}


def targets(found: dict[str, Any]) -> list[tuple[str, float, str, float]]:
    exact = [each["ks_p"] for name, each in found["coverage"].items() if name.endswith("scale 1")]
    return [
        ("localiser: BAYESTAR's integral over ours, median", found["integral_ratio"][1], ">=", 100),
        ("localiser: the same, at worst", found["integral_ratio"][0], ">=", 30),
        ("localiser: localize over ours, from series, at worst", found["whole_ratio"][0], ">=", 50),
        ("localiser: total variation in %, median", 100 * found["total_variation"][1], "<=", 2),
        ("localiser: triggers beyond any tolerance", found["beyond_tolerance"], "<=", 0),
        ("localiser: least p-value of the P-P plots", min(exact), ">=", 0.01),
    ]

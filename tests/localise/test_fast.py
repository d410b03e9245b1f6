"""The fast localiser against BAYESTAR, and against a plain sum that shares no code with either."""

from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import i0e

from benchmarks import plain_integral, snr_series
from benchmarks.snr_series import TEMPLATES
from gwgbm_workflow import api
from gwgbm_workflow.core import sky
from gwgbm_workflow.localise import agreement
from gwgbm_workflow.localise.base import Event, MapError, Series, Template
from gwgbm_workflow.localise.bayestar import Bayestar
from gwgbm_workflow.localise.fast import Fast, posterior, radial, templates, window
from gwgbm_workflow.localise.fast.posterior import Effort, Prior
from gwgbm_workflow.localise.fast.skymap import layers

pytestmark = pytest.mark.filterwarnings("ignore:.*converting a masked element")
DETECTORS = ["H1", "L1", "V1", "K1", "I1"]


def simulated(make, detectors, template, snr, seed=0):
    return make(np.random.default_rng(seed), detectors, TEMPLATES.get(template, template), snr)


def window_of(event):
    amplitude = templates.squared_amplitude(event.template.waveform("IMRPhenomD"), 30, asdict(event.template))
    return window.window(event.singles, [window.band(amplitude, single.psd) for single in event.singles])


@st.composite
def events(draw):
    event = simulated(
        draw(st.sampled_from([snr_series.noise, snr_series.signal, snr_series.glitch])),
        draw(st.lists(st.sampled_from(DETECTORS), min_size=1, unique=True)),
        draw(st.sampled_from(list(TEMPLATES))),
        draw(st.sampled_from([4, 6, 8, 12, 40])),
        draw(st.integers(0, 1000)),
    )
    return snr_series.bare(event) if draw(st.booleans()) else event


@given(st.floats(-3, 1.04), st.floats(0, 1000), st.integers(0, 2))
def test_the_table_holds_the_integral_over_distance(log_edge_snr, rho, moment):
    row = radial.first_cell(100**log_edge_snr, radial.ROW_SHIFT)
    column = radial.first_cell(4 + rho**2, radial.COLUMN_SHIFT)
    edge_power, level = (
        float(np.int32(2 * cell + 1 << shift - 1).view(np.float32))
        for cell, shift in ((row, radial.ROW_SHIFT), (column, radial.COLUMN_SHIFT))
    )
    edge, rho = edge_power**0.5, (level - 4) ** 0.5

    def integrand(ln_y):
        snr = edge / np.exp(ln_y)
        return 3 * np.exp((3 + moment) * ln_y - (snr - rho) ** 2 / 2) * i0e(snr * rho)

    limits = np.log(edge / np.maximum([max(rho, edge) + 12, rho, rho - 12, 0], edge))
    expected = quad(integrand, limits[0], 0, points=limits, epsabs=0, epsrel=1e-6)[0] * level**2.5
    row -= radial.first_cell(radial.EDGE_POWERS[0], radial.ROW_SHIFT)
    column -= radial.first_cell(4, radial.COLUMN_SHIFT)
    assert radial.table().moments[row * radial.COLUMNS + column, moment] == pytest.approx(expected, 2e-3, 1e-21)


@settings(max_examples=15)
@given(events())
def test_the_window_is_the_one_that_bayestar_takes(event):
    epoch, rate, first_s, polar, tensors, positions_s, horizons = plain_integral.conditioned(event)
    ours = window_of(event)

    # BAYESTAR samples a heavy template in steps of up to 1 Hz, which changes its series a little.
    assert (ours.rate, ours.series.shape) == (rate, polar.shape[:2])
    assert ours.first_s + float(ours.epoch - epoch) == pytest.approx(np.asarray(first_s), abs=1e-6)
    assert abs(float(ours.epoch - epoch)) < 1e-5 and np.abs(ours.positions_s - positions_s).max() < 1e-5
    assert np.abs(ours.series - polar[..., 0] * np.exp(1j * polar[..., 1])).max() < 3e-3 * polar[..., 0].max()
    assert ours.horizons_mpc == pytest.approx(horizons, rel=1e-3) and (ours.tensors == tensors).all()


@pytest.mark.parametrize(
    ("waveform", "arguments"),
    [
        ("o2-uberbank", {"mass1": 1.6, "mass2": 1.2, "f_final": 700}),
        ("TaylorF2", {"mass1": 9, "mass2": 1.4, "spin1z": 0.4}),
        ("IMRPhenomPv2", {"mass1": 20, "mass2": 6, "spin1x": 0.6, "spin1z": 0.2, "spin2y": None}),
        ("SEOBNRv4_opt", {"mass1": 30, "mass2": 20}),
    ],
)
def test_the_horizon_of_any_waveform_is_bayestars(waveform, arguments):
    from ligo.skymap.bayestar import condition

    event = simulated(snr_series.signal, ["L1"], "BBH", 8)
    theirs = plain_integral.for_ligo_skymap(event)
    theirs.template_args = arguments
    ours = window.band(templates.squared_amplitude(waveform, 30, arguments), event.singles[0].psd)
    assert ours.horizon_mpc == pytest.approx(condition(theirs, waveform, 30)[-1][0], rel=2e-3)


def assert_is_the_plain_sum(event, skymap, **prior):
    ln_evidence, mean, width = np.abs(plain_integral.errors(event, skymap, 3, **prior))
    assert ln_evidence.max() < 0.06 and mean.max() < 0.015 and np.nanmax(width) < 0.025


@settings(max_examples=10)
@given(events())
def test_pixels_hold_the_plain_sum(event):
    assert_is_the_plain_sum(event, Fast().localise(event))


@pytest.mark.parametrize(
    ("make", "detectors", "template", "snr"),
    [
        (snr_series.glitch, ["V1", "L1"], "BBH", 300),  # only the blind spots of L1 can explain it
        (snr_series.noise, ["H1", "V1"], "BNS", 25),
        (snr_series.signal, ["L1"], "BNS", 1000),
        (snr_series.signal, ["H1", "L1"], Template(150, 120), 9),
    ],
)
def test_extreme_triggers_hold_the_plain_sum(make, detectors, template, snr):
    event = simulated(make, detectors, template, snr)
    assert_is_the_plain_sum(event, Fast().localise(event))


@pytest.mark.parametrize(("max_distance", "scale"), [(230, 0.83), (10_000, 0.83), (None, 1)])
def test_another_prior_holds_the_plain_sum(max_distance, scale):
    event = simulated(snr_series.signal, ["H1", "L1"], "BNS", 7)
    given = plain_integral.for_ligo_skymap(event), "TaylorF2"
    skymap = api.localise(*given, max_distance=max_distance, rescale_loglikelihood=scale)
    assert_is_the_plain_sum(event, skymap, scale=scale, edge_mpc=max_distance)


@settings(max_examples=15)
@given(events())
def test_pooling_only_loses_and_no_pixel_loses_much(event):
    seen = window_of(event)
    exact, pooled = (posterior.posterior(seen, Prior(), Effort(2, 0, tolerance=each)) for each in (0, Effort.tolerance))
    matters = exact.prob > 1e-200
    ln_ratio = np.log(pooled.prob[matters] / exact.prob[matters]) + pooled.log_bsn - exact.log_bsn
    assert ln_ratio.min() > -0.05 and ln_ratio.max() < 0.01


@pytest.mark.parametrize(
    ("make", "detectors", "snr"), [(snr_series.noise, ["H1", "L1"], 6), (snr_series.glitch, ["L1", "H1"], 9)]
)
def test_weak_triggers_get_bayestars_map(make, detectors, snr):
    """The floor of quiet times is much of the first one's evidence, and one detector of the second did not trigger."""
    event = simulated(make, detectors, "NSBH", snr)
    ours, theirs = Fast().localise(event), Bayestar().localise(event)

    found = agreement.compare(ours, theirs)
    assert not found.exceeded() and found.total_variation < 0.02
    assert (ours.colnames, len(ours)) == (theirs.colnames, len(theirs)) and (np.diff(ours["UNIQ"]) > 0).all()
    assert ours.meta["instruments"] == theirs.meta["instruments"]
    assert ours.meta["gps_time"] == pytest.approx(theirs.meta["gps_time"], abs=1e-5)


@pytest.mark.parametrize("nside", [1, 16, 64, 512])
def test_a_flat_map_is_the_one_that_ligo_skymap_makes(nside):
    from astropy.table import Table
    from ligo.skymap.moc import rasterize

    seen = window_of(simulated(snr_series.signal, DETECTORS[:3], "BNS", 20))
    found = posterior.posterior(seen, Prior(), Effort(2, 4, 16))
    table = Table({"UNIQ": 4 ** (found.order + 1) + found.index, "PROBDENSITY": found.prob * 4.0**found.order})
    expected = sky.resample(np.asarray(rasterize(table, order=9)["PROBDENSITY"]) / 4**9, nside)
    assert np.abs(found.flat(nside) - expected).sum() < 1e-9


@given(st.floats(0.01, 1e5), st.floats(1e-4, 0.7))
def test_the_distance_layers_are_those_of_ligo_skymap(mean, share):
    from ligo.skymap.distance import moments_to_parameters

    moments = np.array([mean]), np.array([mean * share])
    (mu, *others), (their_mu, *theirs) = layers(*moments), moments_to_parameters(*moments)
    assert mu == pytest.approx(their_mu, abs=1e-4 * mean) and np.array(others) == pytest.approx(np.array(theirs), 1e-4)


def test_no_pixel_spoils_the_distance_of_the_whole_map():
    """For a few of these widths ligo.skymap's own DISTNORM is infinite, and then any sum over pixels is NaN."""
    from ligo.skymap.distance import conditional_cdf

    width = np.append(np.linspace(57.35, 57.45, 100_001), 81.0859820687554)
    mean = np.append(np.full(100_001, 100.0), 141.50735929155206)
    mu, sigma, norm = layers(mean, width)
    fitted = np.isfinite(mu)
    assert np.isfinite(norm).all() and not norm[~fitted].any() and fitted[:30_000].mean() > 0.9
    assert conditional_cdf(5000, mu[fitted], sigma[fitted], norm[fitted]) == pytest.approx(1, abs=0.01)


def spoil_series(change):
    return lambda single: replace(single, snr_series=replace(single.snr_series, **change(single.snr_series)))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda single: replace(single, detector="Q9"), "does not know"),
        (lambda single: replace(single, snr_series=None), "only some"),
        (lambda single: replace(single, snr=np.nan), "SNR is not finite"),
        (lambda single: replace(single, time=single.time + 0.01), "not centred"),
        (lambda single: replace(single, psd=Series(0, 1, np.ones(1))), "fewer than two"),
        (lambda single: replace(single, psd=Series(0, 1, np.zeros(1000))), "zero, negative or not a number"),
        (lambda single: replace(single, psd=Series(0, 1, np.ones(20))), "no frequencies in common"),
        (spoil_series(lambda series: {"step": series.step / 2}), "one sample rate"),
        (spoil_series(lambda series: {"values": series.values[1:]}), "even length"),
        (spoil_series(lambda series: {"values": series.values[295:306]}), "differ in length"),
        (spoil_series(lambda series: {"values": series.values * np.nan}), "not finite"),
        (spoil_series(lambda series: {"values": series.values * 1e4}), "network SNR is above 1,745"),
    ],
)
def test_what_cannot_be_localised_is_refused_with_its_cause(spoil, words):
    event = simulated(snr_series.signal, ["H1", "L1"], "BNS", 12)
    with pytest.raises(MapError, match=words):
        Fast().localise(Event([spoil(event.singles[0]), event.singles[1]], event.template))


@pytest.fixture
def upload(data):
    from ligo.skymap.io import events

    path = str(data / "gw/pycbc_sim/make_skymap_coinc.xml")
    (event,) = events.ligolw.open(path, psd_file=path).values()
    return event


def test_the_api_gives_the_map_that_pycbc_got_from_bayestar(data, upload, tmp_path):
    from ligo.skymap.io import read_sky_map, write_sky_map

    write_sky_map(str(tmp_path / "ours.fits"), api.localise(upload), nest=True)
    paths = tmp_path / "ours.fits", data / "gw/pycbc_sim/make_skymap_1187008882.fits"
    found = agreement.compare(*(read_sky_map(str(path), moc=True) for path in paths))
    assert not found.exceeded() and found.total_variation < 0.02


def test_the_api_has_the_arguments_of_localize(upload):
    import inspect

    from ligo.skymap.bayestar import localize

    ours, theirs = (inspect.signature(function).parameters.values() for function in (api.localise, localize))
    assert [(each.name, each.default) for each in ours] == [(each.name, each.default) for each in theirs]
    without = api.localise(upload, enable_snr_series=False)
    assert without.meta["instruments"] == {single.detector for single in upload.singles if single.snr is not None}
    assert without.meta["log_bsn"] != pytest.approx(api.localise(upload).meta["log_bsn"], abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"cosmology": True}, "no other cosmology"),
        ({"min_distance": 10}, "no other min_distance"),
        ({"prior_distance_power": 0}, "no other prior_distance_power"),
        ({"max_distance": 1}, "must end between"),
        ({"max_distance": 1e6}, "must end between"),
        ({"f_low": -1}, "f_low must be"),
        ({"f_high_truncate": 2}, "up to 1"),
        ({"waveform": "Unheard"}, "cannot make the waveform Unheard"),
        ({"event": "coinc.xml"}, "event is a str"),
    ],
)
def test_the_api_refuses_what_it_cannot_do(upload, arguments, words):
    with pytest.raises(api.InputError, match=words):
        api.localise(**{"event": upload} | arguments)

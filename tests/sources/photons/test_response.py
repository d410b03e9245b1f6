"""The response: the order of its axes, and when and how the atmosphere is added."""

import numpy as np
import pytest

from gwgbm_workflow.sources.gamma.photons.response import Response

DIRECTIONS = np.array([0, 700, 1633])


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Return a response, and by azimuth its tables for a few directions, with the axes in the response's order."""
    folder, rng, tables = tmp_path_factory.mktemp("templates"), np.random.default_rng(1), {}
    for azimuth in None, 355, 0, 5:
        table = rng.random((4, 1634, 8, 14), np.float32)
        for kind, own in ("nai", table[..., :12]), ("bgo", table[..., 12:]):
            path = folder / (f"direct/{kind}" if azimuth is None else f"atmo_{kind}/atmrates_az{azimuth}_zen130")
            path.parent.mkdir(exist_ok=True)
            np.save(path, own)
        tables[azimuth] = np.einsum("tsgd->dgts", table[:3, DIRECTIONS])
    return Response(folder), tables


@pytest.mark.parametrize(
    ("zenith_deg", "azimuth_deg", "weights"),
    [
        (130, 1, {0: 0.8, 5: 0.2}),
        (125.1, 359, {355: 0.2, 0: 0.8}),
        (134.9, 0, {0: 1}),
        (124.9, 1, {}),
        (135.1, 1, {}),
        (130, 6, {}),
    ],
)
def test_the_atmosphere_is_linear_in_the_earths_azimuth_at_the_usual_zenith(written, zenith_deg, azimuth_deg, weights):
    (response, tables), (zenith, azimuth) = written, np.radians([zenith_deg, azimuth_deg])
    earth = np.array([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)])

    expected = tables[None] + sum(weight * tables[own] for own, weight in weights.items())

    assert response.towards(DIRECTIONS, earth) == pytest.approx(expected, rel=1e-5)
    assert response.has_atmosphere(earth) == bool(weights)


def test_missing_azimuths_get_a_warning(written):
    assert "only 3 of the Earth's 72 azimuths" in written[0].notes()[0]
